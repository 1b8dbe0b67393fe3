"""Gradients by finite differences of order 6, with a step and a stencil for each point.

A stencil is central, or one-sided beside a kink or the end of the function's domain. Its highest
differences estimate its error, and the step shrinks until that estimate is small.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats
from .majorants import EPSILON

# Of the extent along the axis. They are not round, so that no usual period divides them.
_STEPS = 1.13e-3 / 7.3 ** np.arange(14)
# Relative to the slope. The estimate is that of a lower order, and the true error is far less.
_TOLERANCE = 1e-8
# An estimate below this share of the slope, which grows as the step shrinks, is rounding.
_RESOLVED = 1e-2
Field = Callable[[Floats], Floats]  # from (points, dimension) to (components, points)


class _Stencil(NamedTuple):
    offsets: tuple[int, ...]  # in steps, from the farthest, which is the first to leave a domain
    weights: Floats  # of `f(x + offset h) - f(x)`: a row for `h f'`, and rows for its error


# Each has the fifth and the sixth difference, since either may vanish by chance.
_FORWARD = (
    np.array(
        [[-10, 72, -225, 400, -450, 360], [0, 3, -15, 30, -30, 15], [10, -60, 150, -200, 150, -60]]
    )
    / 60
)
_CENTRAL = np.array([[1, -1, -9, 9, 45, -45], [1, -1, -4, 4, 5, -5], [1, 1, -6, -6, 15, 15]]) / 60
_STENCILS = (
    _Stencil((3, -3, 2, -2, 1, -1), _CENTRAL),
    _Stencil((6, 5, 4, 3, 2, 1), _FORWARD),
    _Stencil((-6, -5, -4, -3, -2, -1), -_FORWARD),
)


def gradient(field: Field, points: Floats, values: Floats, bounds: Floats) -> Floats:
    """(dimension, components, points), and NaN where no stencil has values. `values` are the
    field's at the points. No stencil leaves the box with the corners `bounds`."""
    with np.errstate(all="ignore"):
        axes = range(points.shape[1])
        return np.array([_partial(field, points, values, axis, bounds[:, axis]) for axis in axes])


def _partial(field: Field, points: Floats, values: Floats, axis: int, ends: Floats) -> Floats:
    best, least = np.full(values.shape, np.nan), np.full(len(points), np.inf)
    is_open, is_resolved = np.isfinite(values).all(axis=0), np.zeros(len(points), bool)
    for step in _STEPS * (ends[1] - ends[0]):
        is_noisy, is_done = is_resolved.copy(), np.zeros(len(points), bool)
        for stencil in _STENCILS:
            if not len(rows := np.flatnonzero(is_open)):
                return best
            changes, steps = _changes(
                field, points[rows], values[:, rows], axis, ends, step, stencil
            )
            slope, *highest = np.tensordot(stencil.weights, changes, 1) / steps
            size = np.abs(changes[-2:]).max(axis=(0, 1)) / steps
            rounding = EPSILON * np.abs(values[:, rows]).max(axis=0) / steps
            rounding *= np.abs(stencil.weights[0]).sum()
            error = np.abs(highest).sum(axis=0).max(axis=0) + rounding
            is_noisy[rows] &= ~(error < 2 * least[rows])
            is_good = error <= _TOLERANCE * size + 3 * rounding
            is_better = (error < least[rows]) | is_good & ~is_resolved[rows]
            better = rows[is_better]
            best[:, better], least[better] = slope[:, is_better], error[is_better]
            is_resolved[better] = (error < _RESOLVED * size)[is_better]
            is_done[rows[is_good]] = True
            # Very near a kink both sides look good, and the better one is the point's own.
            is_open &= ~(is_done & (stencil is _STENCILS[0]))
        is_open &= ~(is_done | is_noisy)
    return best


def _changes(
    field: Field,
    points: Floats,
    values: Floats,
    axis: int,
    ends: Floats,
    step: float,
    stencil: _Stencil,
) -> tuple[Floats, Floats]:
    """`f(x + offset h) - f(x)` as (offsets, components, points), and each point's `h`."""
    x = points[:, axis]
    # A multiple of the spacing of floats, so that the stencil's points are exact.
    spacing = np.spacing(np.abs(x) + 6 * step)
    steps = np.ceil(step / spacing) * spacing
    first, last = (x + end(stencil.offsets) * steps for end in (min, max))
    # A curved cell may bulge out of the box of the vertices.
    is_left = (first >= ends[0]) & (last <= ends[1]) | (x < ends[0]) | (x > ends[1])
    changes = np.full((len(stencil.offsets), *values.shape), np.nan)
    for change, offset in zip(changes, stencil.offsets, strict=True):
        rows = slice(None) if is_left.all() else np.flatnonzero(is_left)
        moved = points[rows].copy()
        moved[:, axis] += offset * steps[rows]
        change[:, rows] = field(moved) - values[:, rows]
        is_left &= np.isfinite(change).all(axis=0)
    changes[:, :, ~is_left] = np.nan
    return changes, steps
