"""The error in `D u` where the law is too soft for the energy to notice."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..laws.points import Sums
from ..runtime.arrays import Floats
from ..runtime.parallel import summed, total
from .iterate import Iterate
from .term_state import TermState


def field_error(
    comm: MPI.Comm,
    state: TermState,
    sums: Sums,
    at_unknowns: Callable[[Floats], Floats],
    negligible: float,
) -> float:
    """The misfit between `g` and `grad F*(s)`, over the size of `g`, both as root mean squares.

    `at_unknowns` is `|D|^T w` for point vectors. A soft point among stiff ones is held in place by
    them, so each unknown gets the mean misfit of its points, weighted by their stiffness.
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


def error_of_terms(
    iterate: Iterate, last_change: float, negligible: float, scratch: PETSc.Vec
) -> float:
    """The largest `field_error` of a problem's terms. `last_change` is the last step's, of `u`."""
    error = _error_of_term(iterate, 0, negligible, scratch)
    # A further term, such as a penalty, may rightly have no strain. So it counts only for as long
    # as the steps still change u.
    if not last_change > negligible:
        return error
    for index in range(1, len(iterate.states)):
        if iterate.sums[index].strain_squares:
            own = _error_of_term(iterate, index, negligible, scratch)
            error = max(error, min(last_change, own))
    return error


def _error_of_term(iterate: Iterate, index: int, negligible: float, sizes: PETSc.Vec) -> float:
    term, state, sums = iterate.problem.terms[index], iterate.states[index], iterate.sums[index]

    def at_unknowns(values: Floats) -> Floats:
        term.operator.apply_absolute_transpose(term.weights, values, sizes)
        sizes.array[iterate.problem.fixed] = 0
        return np.array(sizes.array_r)

    return field_error(iterate.comm, state, sums, at_unknowns, negligible)
