"""Each term's part of the gap."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..laws.points import Sums
from ..runtime.arrays import Floats
from ..runtime.parallel import anywhere, total
from .gap import Gap, TermGap
from .iterate import Iterate
from .sensitivity import ROUNDING


def gap_of_terms(iterate: Iterate, sums: Sequence[Sums], sigma: Floats, data_error: float) -> Gap:
    """Collective. The gap with each term's part. `sums` are the global sums for `sigma` and the
    iterate's `u`.

    A term's work may vanish at the solution, as for the gradient of a constant `u` or an inactive
    penalty. Its misfit or its force is then rounding error, and the term is marked as negligible.
    """
    gaps = [math.inf if own.inadmissible else max(own.fenchel_young, 0.0) for own in sums]
    found, count = [], len(iterate.energy_states)
    scale_of = iterate.problem.gap_scale
    for index, own in enumerate(sums[:count]):
        is_negligible = (
            count > 1
            and not scale_of
            and (
                _misfit_is_rounding(iterate, index, own)
                or _force_is_rounding(iterate, index, sigma)
            )
        )
        found.append(TermGap(gaps[index], own.work, is_negligible))
    scale = scale_of([term.work for term in found]) if scale_of else None
    return Gap(tuple(found), data_error=data_error, complementarity=sum(gaps[count:]), scale=scale)


def _misfit_is_rounding(iterate: Iterate, index: int, sums: Sums) -> bool:
    """Whether a change of `u` below its resolution would explain `g - grad F*(s)`."""
    problem, weights = iterate.problem, iterate.problem.terms[index].weights
    strain = iterate.resolution() * problem.sensitivity(index).amplification
    return sums.residual_squares <= strain**2 * total(problem.comm, weights @ weights)


def _force_is_rounding(iterate: Iterate, index: int, sigma: Floats) -> bool:
    """Whether that term's `|D|^T w (|sigma| + |grad F(g)|)` is rounding error beside all forces, at
    every unknown."""
    problem, term = iterate.problem, iterate.problem.terms[index]
    # Forces at the level of rounding error do almost no work, so most terms need no check.
    if not iterate.sums[index].work <= math.sqrt(ROUNDING) * iterate.work:
        return False
    fluxes, own = problem.split_sigma(sigma), problem.vector()
    flux = np.abs(fluxes[index]) + np.abs(iterate.states[index].law_flux())
    term.operator.apply_absolute_transpose(term.weights, flux, own)
    own.array[problem.fixed] = 0
    is_rounding = own.array_r <= ROUNDING * problem.force_sizes(fluxes)
    own.destroy()
    return not anywhere(problem.comm, not is_rounding.all())
