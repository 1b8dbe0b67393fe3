"""The check that the parts which were read from a form add up to the host's own residual."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...core.problem import Problem
from ...linalg.operators.matrix import multiplied
from ...runtime.arrays import Floats, chunks, peak
from ...runtime.parallel import largest
from .parts import Parts

# The form compiler rounds small entries of its tables.
AGREEMENT = 1e-7


def trial_values(problem: Problem, around: Floats | float = 0.0) -> Floats:
    """Collective. A random `u` whose strains differ from those of `around` by less than 1, as many
    laws need."""
    u = problem.vector()
    u.array[:] = np.random.default_rng(u.getOwnershipRange()[0]).uniform(0.5, 1, u.getLocalSize())
    strains = problem.strains(u, np.empty(problem.sigma_size))
    values = around + u.array_r * 0.3 / (largest(problem.comm, [max(map(peak, strains))])[0] or 1)
    u.destroy()
    return np.asarray(values)


def difference(
    problem: Problem,
    parts: Parts,
    values: Floats,
    load: tuple[Floats, Floats],
    residual: Callable[[], Floats],
) -> float:
    """Collective. The largest difference between a row of our residual and of the host's, over the
    size of that row's summands. The host's `u` must have these `values`. `load` holds the load and
    the sizes of its summands."""
    u, theirs, rows = problem.vector(), parts.signs * residual(), problem.fixed
    u.array[:] = values
    fluxes = [term.strain(u) for term in problem.terms]
    for term, g in zip(problem.terms, fluxes, strict=True):
        assert term.stands_for is not None
        for run in chunks(len(g)):
            g[run] = term.stands_for.at(run).gradient(g[run])
    others = np.zeros(len(values)) + (parts.rest.residual() if parts.rest else 0.0)
    if multipliers := parts.multipliers:
        others += multipliers.force(values)
        others[multipliers.places] += multiplied(multipliers.B, values)
        rows = np.setdiff1d(rows, multipliers.places)
    problem.transposed(fluxes, u, absolute=True)
    sizes = u.array_r + load[1] + np.abs(others)
    problem.transposed(fluxes, u)
    with np.errstate(all="ignore"):
        misfit = np.abs(u.array_r + others - load[0] - theirs)
        misfit[rows] = 0
        typical = largest(problem.comm, [peak(sizes[np.isfinite(sizes)])])[0]
        fractions = misfit / (sizes + 1e-6 * typical + 1e-300)
    u.destroy()
    # A formula may be undefined here, or 0 / 0 where ours takes the limit.
    return float(largest(problem.comm, [peak(fractions[np.isfinite(misfit)])])[0])
