"""How often to bisect each cell, from its error indicator."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats, Ints
from ...runtime.parallel import largest, summed

# Of the indicators' logarithms, so that all ranks together can choose a threshold in one step.
_BINS_AN_OCTAVE, _OCTAVES = 8, 80


def bisections(
    comm: MPI.Comm, indicators: Floats, dimension: int, degree: int, goal: float, growth: float
) -> Ints:
    """Evens out the indicators until their sum is `goal` times what it is, with at most `growth`
    times the cells. It supposes a smooth solution, so singular cells come up again."""
    top = largest(comm, [indicators.max(initial=0)])[0] or 1.0
    count = _BINS_AN_OCTAVE * _OCTAVES
    # The half keeps equal indicators away from the edge of a bin.
    bins = 0.5 - _BINS_AN_OCTAVE * np.log2(np.maximum(indicators / top, 1e-300))
    bins = np.minimum(bins, count - 1).astype(int)
    cells, errors = summed(
        comm, [np.bincount(bins, each, count) for each in (None, indicators / top)]
    )

    # A bisection leaves this many octaves less of the error, in twice the cells.
    gain = 2 * degree / dimension
    # By how far a bin is above the threshold, so the sums for all thresholds are convolutions.
    times = np.maximum(np.ceil(np.arange(2 - count, count) / (_BINS_AN_OCTAVE * (1 + gain))), 0)
    is_enough = np.convolve(np.exp2(-gain * times), errors, "valid") <= goal * errors.sum()
    times = np.minimum(times, 2 * dimension)
    is_too_many = np.convolve(np.exp2(times), cells, "valid") > growth * cells.sum()
    last = (is_enough | np.append(is_too_many[1:], True)).argmax()
    return np.asarray(times[last + count - 1 - bins], np.int32)
