"""Problems with a `Density`. Each density has a Hessian, which Newton's method needs."""

from __future__ import annotations

import dualtpd_snes

# isort: split
import shlex

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray
from scipy import sparse

from dualtpd_snes.cli.job import Job
from dualtpd_snes.cli.options import table as o
from dualtpd_snes.cli.options.files import OptionReader
from dualtpd_snes.core.problem import Problem
from dualtpd_snes.linalg.vector import VectorPreconditioning, rigid_motions
from dualtpd_snes.model.building.data import discretise
from dualtpd_snes.runtime.reuse import Memory


class AxisPowers(dualtpd_snes.Density):
    """`F = sum r_i^p_i / p_i`, with `r_i^2 = epsilon^2 + g_i^2`. Only Newton sets an `epsilon`."""

    epsilon = 0.0

    def __init__(self, *p: float) -> None:
        self.p = p

    def _sizes(self, g: NDArray) -> NDArray:
        return np.sqrt(self.epsilon**2 + g * g) if self.epsilon else np.abs(g)

    def energy(self, g: NDArray) -> NDArray:
        return np.asarray(sum(self._sizes(x) ** p / p for x, p in zip(g.T, self.p, strict=True)))

    def gradient(self, g: NDArray) -> NDArray:
        flux = np.empty_like(g)
        for i, p in enumerate(self.p):
            flux[:, i] = g[:, i] * (self._sizes(g[:, i]) + 1e-100) ** (p - 2)
        return flux

    def hessian(self, g: NDArray) -> NDArray:
        dense = np.zeros((*g.shape, g.shape[1]))
        for i, p in enumerate(self.p):
            r = self._sizes(g[:, i]) + 1e-14
            bend = 1 + (p - 2) * (g[:, i] / r) ** 2 if self.epsilon else p - 1
            dense[:, i, i] = bend * r ** (p - 2)
        return dense


class VonMises(dualtpd_snes.Density):
    """One load step from rest, in plane strain, with linear hardening. `g` is
    `(e_xx, e_yy, sqrt(2) e_xy)`, and stresses are in MPa."""

    _TRACE = np.array([1.0, 1.0, 0.0])
    _DEVIATOR = np.eye(3) - np.outer(_TRACE, _TRACE) / 3

    def __init__(self, young: float, poisson: float, stress: float, hardening: float) -> None:
        shear, bulk = young / (2 + 2 * poisson), young / (3 - 6 * poisson)
        self._elastic = bulk * np.outer(self._TRACE, self._TRACE) + 2 * shear * self._DEVIATOR
        self._knee = (2 / 3) ** 0.5 * stress / (2 * shear)  # of the deviator's norm
        self._loss = 2 * shear / (1 + hardening / (3 * shear))  # of stiffness beyond it

    def _deviator(self, g: NDArray) -> tuple[NDArray, NDArray]:
        """The deviator, and its norm or the knee."""
        e = g @ self._DEVIATOR
        return e, np.sqrt(np.maximum(np.einsum("pi,pi->p", e, g), self._knee**2))

    def energy(self, g: NDArray) -> NDArray:
        beyond = self._deviator(g)[1] - self._knee
        return (np.einsum("pi,pi->p", g @ self._elastic, g) - self._loss * beyond**2) / 2

    def gradient(self, g: NDArray) -> NDArray:
        e, size = self._deviator(g)
        return g @ self._elastic - (self._loss * (1 - self._knee / size))[:, None] * e

    def hessian(self, g: NDArray) -> NDArray:
        e, size = self._deviator(g)
        across, along = 1 - self._knee / size, (size > 1.000001 * self._knee) * self._knee / size**3
        dense = np.einsum("pi,pj->pij", (-self._loss * along)[:, None] * e, e)
        dense -= (self._loss * across)[:, None, None] * self._DEVIATOR
        return np.add(dense, self._elastic, out=dense)


def powers(cells: int, p: tuple[float, float]) -> Problem:
    """The gallery's problem, with the command's operator and multigrid."""
    words = shlex.split(f"-options_file options/gallery/axis_powers.opts -mesh_cells {cells}")
    options = OptionReader(o.is_known, o.is_formula).command_line(words)
    model = discretise(Job.parse(options, MPI.COMM_WORLD, Memory())[0])
    problem = model.problem(model.levels - 1)
    problem.terms[0].law = AxisPowers(*p)
    return problem


def punch(cells: int, pressure: float, hardening: float) -> Problem:
    """Half of a steel block, under a pressure on a quarter of its top. Its bottom is clamped.

    Without hardening it would collapse at about 700 MPa. The elements are linear triangles.
    """
    n, line = cells + 1, np.linspace(0, 1, cells + 1)
    x, y = (each.ravel() for each in np.meshgrid(line, line))
    corners = np.arange(n * n).reshape(n, n)[:-1, :-1].ravel()

    def slope(ahead: NDArray, behind: NDArray) -> sparse.csr_matrix:
        nodes = sparse.identity(n * n, format="csr")
        return cells * (nodes[ahead.ravel()] - nodes[behind.ravel()])

    # Each square has a triangle below its rising diagonal, and one above.
    dx = slope(corners[:, None] + [1, n + 1], corners[:, None] + [0, n])
    dy = slope(corners[:, None] + [n + 1, n], corners[:, None] + [1, 0])
    half = 0.5**0.5
    D = sparse.kron(dx, sparse.csr_matrix([[1, 0], [0, 0], [0, half]]))
    D += sparse.kron(dy, sparse.csr_matrix([[0, 0], [0, 1], [half, 0]]))
    load = np.zeros((n * n, 2))
    load[:, 1] = -pressure * (y == 1) * np.clip(0.25 - x + 0.5 / cells, 0, 1 / cells)
    load[x == 0] /= 2
    fixed = np.column_stack([(x == 0) | (y == 0), y == 0]).ravel()
    weights, law = np.full(dx.shape[0], 0.5 / cells**2), VonMises(2e5, 0.3, 250.0, hardening)
    problem = dualtpd_snes.SaddleProblem(D, weights, law, load.ravel(), fixed=fixed)
    places = np.column_stack([x, y])
    problem.preconditioning = VectorPreconditioning(2, 2, lambda: rigid_motions(places))
    return problem
