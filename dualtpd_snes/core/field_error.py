"""The error in `D u` where the law is too soft for the energy to notice."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..laws.kernels.base import Trait
from ..laws.points import Sums
from ..runtime.arrays import Floats
from ..runtime.parallel import anywhere, summed, total
from .gap import ROUNDING_GAP, Gap, ratio
from .iterate import Iterate
from .term_state import TermState

# The work may sit at a few points, so a bound on the fields counts only this far below their goal.
_CERTAIN = 1e-2


def field_error(
    comm: MPI.Comm,
    state: TermState,
    sums: Sums,
    at_unknowns: Callable[[Floats], Floats],
    negligible: float,
) -> float:
    """`rms(g - grad F*(s)) / rms(g)` for one term, or 0 if that is well below `negligible`.

    Stiff points hold a soft point between them in place. So the numerator is first averaged over
    the points of each unknown, weighted by their stiffness. `at_unknowns(v)` is `|D|^T w v`.
    """
    if not sums.misfit_squares > (negligible / 3) ** 2 * sums.strain_squares:
        return 0.0
    ones = np.ones(state.g.shape[1])
    with np.errstate(all="ignore"):
        stiffness, misfit = state.stiffness_and_misfit()
        stiffness = np.maximum(stiffness, 1e-280)
        held, moved = (
            at_unknowns(np.outer(values, ones)) for values in (stiffness, stiffness * misfit)
        )
    means = moved[held > 0] / held[held > 0]
    squares, count = summed(comm, [means @ means, len(means)])
    volume = total(comm, state.weights.sum())
    return math.sqrt(squares / max(count, 1) * volume / sums.strain_squares)


def field_change(iterate: Iterate, du: PETSc.Vec, strains: list[Floats]) -> float:
    """Collective. The largest relative change of `u` or its derivatives under the step `du`.

    `strains` holds each term's `D du`. Terms that are not derivatives are skipped, since their
    strain may rightly be zero.
    """
    problem, is_alone = iterate.problem, len(iterate.energy_states) == 1
    if du.norm(PETSc.NormType.INFINITY) <= iterate.resolution():
        return 0.0
    changes = [0.0 if is_alone or problem.singular else ratio(du.norm(), iterate.u.norm())]
    for index, (state, dg) in enumerate(zip(iterate.energy_states, strains, strict=False)):
        if is_alone or problem.sensitivity(index).is_derivative:
            squares = total(iterate.comm, state.dot(dg, dg))
            changes.append(math.sqrt(ratio(squares, iterate.sums[index].strain_squares)))
    return max(changes)


def error_of_terms(
    iterate: Iterate, gap: Gap, last_change: float, negligible: float, scratch: PETSc.Vec
) -> float:
    """The largest `field_error` of a problem's terms. `last_change` is the `field_change` of the
    last step."""
    problem, is_alone = iterate.problem, len(iterate.energy_states) == 1
    # A large term's error can move a small term's field by up to `sqrt(unseen)`. If that is not
    # negligible, the last step's change estimates the error.
    is_rounding = is_alone or gap.overall <= ROUNDING_GAP
    unseen = 0.0 if is_rounding else ratio(gap.fenchel_young, gap.least_work)
    errors = [last_change if unseen > (_CERTAIN * negligible) ** 2 else 0.0]
    for index, term in enumerate(gap.terms):
        if not term.is_negligible and iterate.sums[index].strain_squares:
            error = _error_of_term(iterate, index, negligible, scratch)
            if error > negligible and not (is_alone or problem.sensitivity(index).is_derivative):
                # A penalty's law may be flat. Its misfit counts if that moves u or exerts a force.
                error = min(
                    error, max(last_change, _force_misfit(iterate, index, scratch) / _CERTAIN)
                )
            errors.append(error)
    return max(errors)


def _force_misfit(iterate: Iterate, index: int, misfit: PETSc.Vec) -> float:
    """The root mean square, over the unknowns, of one term's `D^T w (grad F(g) - s)` divided by the
    size of all forces there. It is 0 for a law with a kink, where `grad F` is noise."""
    problem, term, state = iterate.problem, iterate.problem.terms[index], iterate.states[index]
    if anywhere(iterate.comm, state.traits & Trait.KINKED):
        return 0.0
    with np.errstate(all="ignore"):
        term.operator.apply_transpose(term.weights, state.law_flux() - state.s, misfit)
        misfit.array[problem.fixed] = 0
        fractions = np.nan_to_num(
            misfit.array_r / problem.force_sizes([s.s for s in iterate.states])
        )
    return math.sqrt(total(iterate.comm, np.sum(np.clip(fractions, -1, 1) ** 2)) / problem.sizes[1])


def _error_of_term(iterate: Iterate, index: int, negligible: float, sizes: PETSc.Vec) -> float:
    term, state, sums = iterate.problem.terms[index], iterate.states[index], iterate.sums[index]

    def at_unknowns(values: Floats) -> Floats:
        term.operator.apply_absolute_transpose(term.weights, values, sizes)
        sizes.array[iterate.problem.fixed] = 0
        return np.array(sizes.array_r)

    return field_error(iterate.comm, state, sums, at_unknowns, negligible)
