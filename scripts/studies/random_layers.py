"""Seeded runs of the command above 10,000 unknowns, with a soft layer that multigrid cannot see.

The layer is one cell thick and surrounds a weakly loaded core, or cuts off the end of a slab. The
answer is that of SciPy's direct solver on a matrix that is assembled here, from the mesh alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from random_problems import log_uniform
from scipy import sparse
from scipy.sparse.linalg import splu

INNER_OPTIONS = [
    "",
    "-nested_iteration 0",
    "-fieldsplit_u_ksp_rtol 0.1",
    "-fieldsplit_u_ksp_rtol 0.5 -nested_iteration 0",
    "-fieldsplit_u_ksp_max_it 2",
    "-fieldsplit_u_ksp_type richardson -fieldsplit_u_ksp_max_it 1",
    "-fieldsplit_u_pc_type gamg -fieldsplit_u_ksp_rtol 0.1",
    "-options_file options/solvers/newton.opts",
    "-snes_type ngmres -npc_snes_type dualtpd",
    "-snes_rtol 1e-4",
]


@dataclass
class Job:
    """On the unit square, by the distance `d` from the centre or from the right side."""

    cells: int
    is_shell: bool
    layer: int  # its place, in cells of `d`
    softness: float
    core_load: float
    inner_options: str

    @classmethod
    def random(cls, seed: int) -> Job:
        rng = np.random.default_rng([seed, 4])
        cells, softness = 16 * rng.integers(7, 10), log_uniform(rng, 1e-12, 1e-3)
        # The core then holds between 1e-8 and 10 times the energy of the rest.
        load = np.sqrt(softness * log_uniform(rng, 1e-6, 1e3))
        inner = INNER_OPTIONS[seed % len(INNER_OPTIONS)]
        return cls(
            cells, rng.random() < 0.7, rng.integers(cells // 8, cells // 3), softness, load, inner
        )

    @property
    def options(self) -> str:
        d, low, high = (
            "max(abs(x-.5),abs(y-.5))",
            self.layer / self.cells,
            (self.layer + 1) / self.cells,
        )
        boundary = "" if self.is_shell else "-flux 0 -boundary_left_dirichlet 0"
        return (
            f"-mesh_cells {self.cells} -define_d {d if self.is_shell else '1-x'} {boundary} "
            f"-coefficient {self.softness}+(d<{low})+(d>{high}) "
            f"-source (d>{high})+{self.core_load}*(d<{low}) -snes_max_it 40 {self.inner_options}"
        )

    def errors(self, points: NDArray, cells: NDArray, u: NDArray) -> tuple[float, float]:
        """`E(u) - min E` over the work, and the relative error of `u`."""
        corners = points[cells]
        sides, centres = corners[:, 1:] - corners[:, :1], corners.mean(axis=1)
        areas = np.abs(np.linalg.det(sides)) / 2
        entries = np.linalg.inv(sides) @ np.array([[-1, 1, 0], [-1, 0, 1.0]])
        rows = np.repeat(np.arange(2 * len(cells)), 3)
        D = sparse.csr_matrix((entries.ravel(), (rows, np.repeat(cells, 2, 0).ravel())))
        d = self.cells * (np.abs(centres - 0.5).max(axis=1) if self.is_shell else 1 - centres[:, 0])
        weights = np.repeat(areas * (self.softness + (d < self.layer) + (d > self.layer + 1)), 2)
        source = (d > self.layer + 1) + self.core_load * (d < self.layer)
        load = np.bincount(cells.ravel(), np.repeat(areas * source / 3, 3))
        free = (points % 1 != 0).all(axis=1) if self.is_shell else points[:, 0] > 0
        exact = _solution(D[:, free], weights, load[free])
        error = u[free] - exact
        excess = weights @ (D[:, free] @ error) ** 2 / 2
        return float(excess / (load[free] @ exact)), float(
            np.linalg.norm(error) / np.linalg.norm(exact)
        )


def _solution(D: Any, weights: NDArray, load: NDArray) -> NDArray:
    """Refined in extended precision, since the layer is near the matrix's rounding."""
    factors, exact = splu((D.T @ sparse.diags(weights) @ D).tocsc()), D.astype(np.longdouble)
    u = np.zeros(len(load), np.longdouble)
    for _ in range(100):
        u += (step := factors.solve((load - exact.T @ (weights * (exact @ u))).astype(float)))
        if np.abs(step).max() < 1e-7 * np.abs(u).max():
            return u.astype(float)
    raise RuntimeError("the direct solve has not found the solution")
