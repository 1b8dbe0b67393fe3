"""Each term's part of the gap."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..laws.points import Sums
from ..runtime.arrays import Floats
from ..runtime.parallel import anywhere, total
from .gap import TermGap
from .iterate import Iterate
from .sensitivity import ROUNDING


def term_gaps(iterate: Iterate, sums: Sequence[Sums], sigma: Floats) -> tuple[TermGap, ...]:
    """Collective. `sums` are those of this `sigma` and the iterate's `u`, over all ranks.

    A term's work may vanish at the solution, as does that of a constant `u`'s gradient or of an
    inactive penalty. Then its misfit or its force ends as rounding, which makes it negligible.
    """
    found = []
    for index, own in enumerate(sums):
        is_negligible = len(sums) > 1 and (
            _misfit_is_rounding(iterate, index, own) or _force_is_rounding(iterate, index, sigma)
        )
        gap = math.inf if own.inadmissible else max(own.fenchel_young, 0.0)
        found.append(TermGap(gap, own.work, is_negligible))
    return tuple(found)


def _misfit_is_rounding(iterate: Iterate, index: int, sums: Sums) -> bool:
    """Whether a change of `u` below its resolution would explain `g - grad F*(s)`."""
    problem, weights = iterate.problem, iterate.problem.terms[index].weights
    strain = iterate.resolution() * problem.sensitivity(index).amplification
    return sums.residual_squares <= strain**2 * total(problem.comm, weights @ weights)


def _force_is_rounding(iterate: Iterate, index: int, sigma: Floats) -> bool:
    """At every unknown, beside all forces there, by `sigma` and by the law alike."""
    problem, term = iterate.problem, iterate.problem.terms[index]
    # A rounding share of the forces does no more of the work, which saves most checks.
    if not iterate.sums[index].work <= math.sqrt(ROUNDING) * iterate.work:
        return False
    fluxes, own = problem.split_sigma(sigma), problem.vector()
    flux = np.abs(fluxes[index]) + np.abs(iterate.states[index].law_flux())
    term.operator.apply_absolute_transpose(term.weights, flux, own)
    own.array[problem.fixed] = 0
    is_rounding = own.array_r <= ROUNDING * problem.force_sizes(fluxes)
    own.destroy()
    return not anywhere(problem.comm, not is_rounding.all())
