"""Which vertices, edges or faces of a periodic mesh are images of each other.

The pairs are found from coordinates, so any refinement that treats both sides alike preserves them.
Every rank lists the entities of the whole periodic sides.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Ints, found_in
from ...runtime.errors import InputError, shown
from ...runtime.joined_layout import JoinedLayout
from ...runtime.layout import Layout
from .motion import Motion
from .piece import PeriodicBoundary

# Of the shortest edge nearby. Files round their coordinates.
TOLERANCE = 1e-2
# No translation or rotation of a usual mesh is at right angles to this.
_SKEW = np.array([0.8314159265, 0.4717320508, 0.2907071067])
_MOST_IMAGES = 64


class Side(NamedTuple):
    """The entities of one dimension on a periodic side: their global numbers, centres and sizes."""

    numbers: Ints
    centres: Floats
    sizes: Floats


def misses(first: Side, second: Side, motion: Motion) -> tuple[Ints, Floats]:
    """For the image of each entity of `first`: the nearest entity of `second`, and the distance to
    that entity over their size."""
    from scipy.spatial import cKDTree

    if not (len(first.numbers) and len(second.numbers)):
        return np.zeros(len(first.numbers), np.int64), np.full(len(first.numbers), np.inf)
    distances, nearest = cKDTree(second.centres).query(motion(first.centres))
    return nearest, distances / np.minimum(first.sizes, second.sizes[nearest])


def _paired(first: Side, second: Side, motion: Motion, thing: str) -> Ints:
    """An array (2, pairs): the global numbers of the first side's entities, and of their images.
    Raises InputError if the sides do not match."""
    for own, other, there in ((second, first, motion.inverse()), (first, second, motion)):
        nearest, distances = misses(own, other, there)
        if len(strays := np.flatnonzero(distances > TOLERANCE)):
            centre = own.centres[strays[0]]
            raise InputError(
                f"the periodic sides do not match: under {motion}, the {thing} at {shown(centre)} "
                f"m has no image at {shown(np.round(there(centre), 12))} m"
                + (f", nor have {len(strays) - 1} more" if len(strays) > 1 else "")
                + ". Mesh both sides alike (in Gmsh, with Periodic Curve or Periodic Surface)"
            )
    return np.array([first.numbers, second.numbers[nearest]])


class PeriodicDofMap:
    """The classes of entities that the periodic boundaries identify, each with one original.

    `sides` has this rank's part of the two sides of each periodic boundary, with any repeats. The
    constructor is collective.
    """

    def __init__(
        self,
        layout: Layout,
        periodic_boundaries: Sequence[PeriodicBoundary],
        sides: list[list[Side]],
        thing: str,
    ) -> None:
        from scipy.sparse import coo_matrix, csgraph

        self._layout = layout
        whole = [[_gathered(layout, side) for side in pair] for pair in sides]
        self.pairs = [
            _paired(first, second, periodic.motion, thing)
            for (first, second), periodic in zip(whole, periodic_boundaries, strict=True)
        ]
        everything = _once(*map(np.concatenate, zip(*sum(whole, []), strict=True)))
        self._numbers, count = everything.numbers, len(everything.numbers)
        self._heights = everything.centres @ _SKEW[: everything.centres.shape[1]]

        # Each is two nodes, for its value and the opposite one.
        tails, heads = 2 * np.searchsorted(self._numbers, np.hstack(self.pairs))
        heads += np.repeat(
            [j.sign < 0 for j in periodic_boundaries], [p.shape[1] for p in self.pairs]
        )
        links = np.append(tails, tails ^ 1), np.append(heads, heads ^ 1)
        graph = coo_matrix((np.ones(len(links[0]), bool), links), (2 * count + 1,) * 2)
        parts = csgraph.connected_components(graph, directed=False)[1][:-1].reshape(-1, 2)
        _, firsts, classes = np.unique(parts.min(axis=1), return_index=True, return_inverse=True)
        self._originals = firsts[classes]
        self._factors = (parts == parts[self._originals, :1]) @ np.array([1.0, -1.0])

    def joined(self) -> JoinedLayout:
        is_copy = (self._originals != np.arange(len(self._numbers))) | (self._factors == 0)
        copies, rows = found_in(self._numbers[is_copy], self._layout.global_numbers())
        originals = self._numbers[self._originals[is_copy][rows]]
        return JoinedLayout(self._layout, copies, originals, self._factors[is_copy][rows])

    def keys(self) -> Ints:
        """A key for each local vertex, which orders the vertices of an edge or a face as it orders
        those of the image."""
        order = np.lexsort((self._heights, self._originals))
        keys = np.empty(len(order), np.int64)
        keys[order] = np.arange(len(order)) - np.searchsorted(*[self._originals[order]] * 2)
        keys += _MOST_IMAGES * self._numbers[self._originals]
        local = self._layout.global_numbers()
        places, rows = found_in(self._numbers, local)
        local *= _MOST_IMAGES
        local[places] = keys[rows]
        return local

    def partners(self) -> Ints:
        """For each local entity, the global number of its image across each side, or -1."""
        local = self._layout.global_numbers()
        partners = np.full((len(local), 2 * len(self.pairs)), -1)
        ways = (way for pair in self.pairs for way in (pair, pair[::-1]))
        for column, (own, other) in enumerate(ways):
            order = np.argsort(own)
            places, rows = found_in(own[order], local)
            partners[places, column] = other[order[rows]]
        return partners


def _once(numbers: Ints, centres: Floats, sizes: Floats) -> Side:
    """The distinct entities in rising order, each with its least size."""
    order = np.lexsort((sizes, numbers))
    firsts = order[np.unique(numbers[order], return_index=True)[1]]
    return Side(numbers[firsts], centres[firsts], sizes[firsts])


def _gathered(layout: Layout, side: Side) -> Side:
    return _once(*map(np.concatenate, zip(*layout.comm.allgather(_once(*side)), strict=True)))
