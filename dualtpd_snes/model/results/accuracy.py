"""Errors against a known solution, and bounds on them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...fem.assembly.exact import Exact
from ...fem.bounds.interval import Interval
from ...fem.elements.lagrange import Lagrange
from ...fem.elements.transfer import sigma_in
from ...fem.estimates.estimator import Estimate
from ...fem.solution import Solution
from ...runtime.errors import collectively
from ...runtime.parallel import summed


def errors(solution: Solution, exact: Exact) -> dict[str, float]:
    """The L2 norms of the errors in `u`, `du`, `sigma` and `phi`. The exact `phi` is zero."""
    squares = np.zeros(3)
    with collectively(solution.comm):
        for quadrature in solution.space.quadratures():
            sigma = sigma_in(solution.space, solution.sigma, quadrature)
            computed = solution.u_in(quadrature), solution.du_in(quadrature), sigma
            for index, known in enumerate(
                (quadrature.of(exact.u), *exact.du_and_sigma(quadrature))
            ):
                error = computed[index] - known
                squares[index] += np.vdot(
                    quadrature.weights, np.einsum("cqi,cqi->cq", error, error)
                )
    norms = dict(
        zip(
            ("u_l2", "du_l2", "sigma_l2"),
            np.sqrt(summed(solution.comm, squares)).tolist(),
            strict=True,
        )
    )
    if solution.multiplier is not None:
        masses = Lagrange(solution.mesh).tested_cellwise(np.ones((len(solution.sigma), 1))).array_r
        norms["phi_l2"] = solution.comm.allreduce(masses @ solution.multiplier[:, 0] ** 2) ** 0.5
    return norms


def estimate_figures(estimates: Mapping[str, Estimate]) -> dict[str, dict[str, float]]:
    finite = (pair for pair in estimates.items() if np.isfinite(pair[1]).all())
    return {name: estimate._asdict() for name, estimate in finite}


def interval_figures(interval: Interval) -> dict[str, Any]:
    return {
        "energy_bounds": [interval.lower, interval.upper],
        "error_bound": interval.relative,
        "bounds_guaranteed": interval.is_guaranteed,
    }
