"""Estimates of a Python function's range, remainders and jumps on simplices, from samples.

The samples lie on chords: the edges and the medians of a slightly smaller simplex. The distance
from the polynomials of degree `n` is taken as twice the largest `sum_{k > n} |c_k|` over the
chords, with Chebyshev's coefficients `c_k`. A feature between the samples is missed, so nothing
here is a bound.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints
from ..meshes.mesh import local_edges
from .enclosure import Switch
from .expression import Expression
from .majorants import EPSILON, UNBOUNDED
from .simplices import Hosts, Simplices

# The share by which a simplex shrinks. A jump or a pole may lie on its sides.
_INSET = 1e-4
# The fewest coefficients beyond the highest degree: some of them vanish by symmetry.
_TAIL = 3
_SAFETY = 2.0
# A jump is looked for where the last remainder is above this share of the first.
_SUSPECT = 1e-2
# They locate a jump to about 1e-10 of a chord.
_BISECTIONS = 30
# In barycentric coordinates, the distances from a plane of a flat jump and of a barely smooth one.
_FLAT, _CROOKED = 1e-7, 0.1
_Field = Callable[[Floats], Floats]  # from (points, dimension) to an array with the points last


class Ranges(NamedTuple):
    """A formula's ranges on some simplices; not finite where the formula may be singular."""

    low: Floats  # (simplices, components)
    high: Floats
    remainders: Floats  # (simplices, degrees)
    switches: list[Switch]


def sampled(
    formula: Expression, hosts: Hosts, simplices: Simplices, degrees: int, of_gradient: bool
) -> Ranges:
    """With the remainders for so many `degrees`, of the formula or of its gradient."""
    nodes, transform = _chebyshev(degrees + of_gradient + _TAIL)
    values = _on_chords(formula.unchecked, hosts, simplices, nodes)
    low, high = values.min(axis=(2, 3)).T, values.max(axis=(2, 3)).T

    vertices, ranges = hosts.flat_vertices(simplices), np.linalg.norm(high - low, axis=1)
    # The rounding of the coordinates, over the simplex's extent.
    blur = EPSILON * np.abs(vertices).max(axis=(1, 2)) / np.ptp(vertices, axis=1).max(axis=1)
    noise = 4 * (EPSILON * np.maximum(high, -low).max(axis=1) + blur * ranges)
    sizes = np.hypot.reduce(np.abs(values @ transform), axis=0)
    sizes[sizes <= noise[:, None, None]] = 0
    if of_gradient:
        # grad f = sum D f[edge] grad lambda, and the slope of T_k along a chord is about 2 k.
        slopes = 2 * np.arange(len(nodes)) * hosts.gradient_sizes(simplices)[:, None, None]
        remainders = _tails(sizes * slopes)[:, 2 : degrees + 2]
    else:
        remainders = np.minimum(_tails(sizes)[:, 1 : degrees + 1], ranges[:, None] / 2)

    switches = []
    if len(rows := np.flatnonzero(remainders[:, -1] > _SUSPECT * remainders[:, 0])):
        field = formula.unchecked_gradient if of_gradient else formula.unchecked
        own = _on_chords(field, hosts, simplices[rows], nodes) if of_gradient else values[:, rows]
        places, heights = _jumps(field, hosts, simplices[rows], nodes, own)
        remainders[rows] = np.maximum(remainders[rows], heights.max(axis=1)[:, None] / 2)
        switches.append(_switch(places, heights > 0, rows, _FLAT + 100 * blur))
    return Ranges(low, high, remainders, switches)


def _tails(sizes: Floats) -> Floats:
    """From (simplices, chords, k) to the largest sum over the chords from each `k` on."""
    return np.asarray(_SAFETY * np.cumsum(sizes[:, :, ::-1], axis=2).max(axis=1)[:, ::-1])


def _on_chords(field: _Field, hosts: Hosts, simplices: Simplices, nodes: Floats) -> Floats:
    """(components, simplices, chords, nodes)."""
    starts, ends = _chords(hosts.dimension)
    points = starts[:, None] + nodes[:, None] * (ends - starts)[:, None]
    values = _values(field, hosts, simplices, points.reshape(-1, points.shape[2]))
    return values.reshape(*values.shape[:2], *points.shape[:2])


def _values(field: _Field, hosts: Hosts, simplices: Simplices, points: Floats) -> Floats:
    """(components, simplices, points). The points are barycentric in the simplices."""
    if hosts.are_curved[simplices.hosts].any():
        shares = np.ones(points.shape[-2])
        places = hosts.quadrature(simplices.hosts, (points @ simplices.corners, shares)).points
    else:
        places = points @ hosts.flat_vertices(simplices)
    return field(places.reshape(-1, places.shape[2])).reshape(-1, *places.shape[:2])


def _jumps(
    field: _Field, hosts: Hosts, simplices: Simplices, nodes: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Bisects the largest change along each chord. Returns the barycentric points, and the heights
    of the jumps there: zero where the change shrinks with the interval."""
    starts, ends = _chords(hosts.dimension)
    changes = np.linalg.norm(np.diff(values, axis=3), axis=0)
    first = changes.argmax(axis=2)
    left, right = (
        np.take_along_axis(values, (first + k)[None, :, :, None], 3)[..., 0] for k in (0, 1)
    )
    start, width = nodes[first], np.diff(nodes)[first]
    for _ in range(_BISECTIONS):
        width = width / 2
        points = starts + (start + width)[:, :, None] * (ends - starts)
        middle = _values(field, hosts, simplices, points)
        is_beyond = ((right - middle) ** 2).sum(axis=0) > ((middle - left) ** 2).sum(axis=0)
        left, right = np.where(is_beyond, middle, left), np.where(is_beyond, right, middle)
        start = start + width * is_beyond
    heights = np.linalg.norm(right - left, axis=0)
    is_jump = np.isfinite(heights) & (heights > _SUSPECT * changes.max(axis=(1, 2))[:, None])
    return points, np.where(is_jump, heights, 0)


def _switch(places: Floats, is_jump: Bools, rows: Ints, noise: Floats) -> Switch:
    """The plane that is nearest to the `places` of the jumps, in those `rows` of all simplices."""
    count, dimension = len(noise), places.shape[2] - 1
    crosses, vertices = np.zeros(count, bool), np.zeros((dimension + 1, count))
    places, bends = places * is_jump[:, :, None], np.full(count, UNBOUNDED)
    _, spans, directions = np.linalg.svd(places)
    normals = directions[:, -1]
    misses = np.abs(np.einsum("sci,si->sc", places, normals)).max(axis=1)
    is_fit = (spans[:, dimension - 1] > _INSET / 10) & (misses < _CROOKED)
    bends[rows[is_fit]] = np.where(misses > noise[rows], misses, 0)[is_fit]
    crosses[rows], vertices[:, rows] = is_jump.any(axis=1), normals.T
    return Switch(crosses, vertices, bends, noise, is_jump=True)


@cache
def _chords(dimension: int) -> tuple[Floats, Floats]:
    """Their first and last points, barycentric."""
    corners, (first, second) = np.eye(dimension + 1), local_edges(dimension).T
    starts, ends = corners[first], corners[second]
    if dimension > 1:
        starts, ends = np.vstack([starts, corners]), np.vstack([ends, (1 - corners) / dimension])
    centre = _INSET / (dimension + 1)
    return (1 - _INSET) * starts + centre, (1 - _INSET) * ends + centre


@cache
def _chebyshev(count: int) -> tuple[Floats, Floats]:
    """The extrema of `T_(count - 1)` on [0, 1], and the map from values there to coefficients."""
    angles = np.linspace(np.pi, 0, count)
    return (1 + np.cos(angles)) / 2, np.linalg.inv(np.cos(np.outer(np.arange(count), angles)))
