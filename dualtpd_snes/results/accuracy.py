"""Errors against a known solution."""

from __future__ import annotations

import numpy as np

from ..elements.lagrange import Lagrange
from ..elements.quadrature import rule
from ..errors import collectively
from ..parallel import summed
from ..problems.exact import Exact
from .solution import Solution


def errors(solution: Solution, exact: Exact) -> dict[str, float]:
    """L2 norms. The exact multiplier is zero."""
    space, (barycentric, weights) = solution.space, rule(solution.mesh.dimension)
    local, du, squares = solution.local, solution.du, np.zeros(3)
    with collectively(solution.comm):
        for cells, points, exact_du, exact_sigma in exact.sampled():
            computed = (
                barycentric @ space.corner_values(local, cells),
                du[cells, None],
                solution.sigma[cells, None],
            )
            for index, known in enumerate((exact.u(points), exact_du, exact_sigma)):
                error = computed[index] - known.reshape(-1, len(weights), known.shape[1])
                squares[index] += (
                    space.volumes[cells] @ np.einsum("cqi,cqi->cq", error, error) @ weights
                )
    norms = dict(
        zip(
            ("u_l2", "du_l2", "sigma_l2"),
            np.sqrt(summed(solution.comm, squares)).tolist(),
            strict=True,
        )
    )
    if solution.multiplier is not None:
        masses = Lagrange(solution.mesh).tested_cellwise(np.ones((len(du), 1))).array_r
        norms["phi_l2"] = solution.comm.allreduce(masses @ solution.multiplier[:, 0] ** 2) ** 0.5
    return norms
