"""How often to bisect each cell, from its error indicator."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats, Ints
from ...runtime.parallel import largest, summed
from ..meshes.lineage import Adapted

# Of the indicators' logarithms, so that all ranks together can choose a threshold in one step.
_BINS_AN_OCTAVE, _OCTAVES = 8, 80
# A singular cell holds this much of what is left of its parent's error.
_MOSTLY = 0.7
# The octaves by which its error is taken to fall with each bisection, at least, and the most
# bisections in one refinement.
_LEAST_RATE, _DEEPEST = 0.5, 12


def bisections(
    comm: MPI.Comm, indicators: Floats, dimension: int, degree: int, goal: float, growth: float
) -> tuple[Ints, float]:
    """Evens out the indicators until their sum is `goal` times what it is, with at most `growth`
    times the cells. It supposes a smooth solution. Returns the counts, and the indicator
    above which a cell is bisected."""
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
    threshold = top * 2 ** (-(last + 0.5) / _BINS_AN_OCTAVE)
    return np.asarray(times[last + count - 1 - bins], np.int32), float(threshold)


class Singularities:
    """Finds the vertices at which a refinement has left most of a cell's error.

    There the error falls by far less with each bisection than a smooth solution's, and cells are
    graded towards the vertex in one refinement, where they would else take many.
    """

    def __init__(self, lineage: Adapted, coarse_indicators: Floats) -> None:
        self._lineage, self._before = lineage, lineage.inherit(coarse_indicators)

    def graded(self, times: Ints, indicators: Floats, threshold: float, degree: int) -> Ints:
        """Collective. `times` for each vertex of each triangle."""
        lineage, counts = self._lineage, np.repeat(times[:, None], 3, axis=1)
        together = lineage.inherit(lineage.summed(indicators[:, None]))[:, 0]
        cells = np.flatnonzero((indicators > threshold) & (indicators > _MOSTLY * together))
        corners = lineage.corners[cells]
        depths, is_old = np.round(-np.log2(np.abs(np.linalg.det(corners)))), corners.max(2) == 1
        falls = np.log2(np.maximum(self._before[cells] / indicators[cells], 1))
        is_singular = (is_old.sum(axis=1) == 1) & (2 * falls < (1 + degree) * depths)
        rates = np.maximum(falls[is_singular] / depths[is_singular], _LEAST_RATE)
        cells, vertices = cells[is_singular], is_old[is_singular].argmax(axis=1)
        wanted = np.minimum(np.log2(indicators[cells] / threshold) / rates, _DEEPEST)
        counts[cells, vertices] = np.maximum(times[cells], np.ceil(wanted))
        return counts
