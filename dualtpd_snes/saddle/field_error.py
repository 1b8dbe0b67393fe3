"""The error in `D u` where the law is too soft for the energy to notice."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from mpi4py import MPI

from ..arrays import Floats
from ..laws.points import Sums
from ..parallel import summed, total
from .part import Part


def field_error(
    comm: MPI.Comm,
    part: Part,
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
    ones = np.ones(part.g.shape[1])
    with np.errstate(all="ignore"):
        stiffness, misfit = part.stiffness_and_misfit()
        stiffness = np.maximum(stiffness, 1e-280)
        held, moved = (
            at_unknowns(np.outer(values, ones)) for values in (stiffness, stiffness * misfit)
        )
    means = moved[held > 0] / held[held > 0]
    squares, count = summed(comm, [means @ means, len(means)])
    volume = total(comm, part.weights.sum())
    return math.sqrt(squares / max(count, 1) * volume / sums.strain_squares)
