"""Conforming refinement of chosen cells, by bisecting longest edges.

The result and the order of its cells do not depend on the number of ranks.
"""

from __future__ import annotations

import numpy as np

from ...native import compiled
from ...runtime.arrays import Floats, Ints
from ...runtime.parallel import Delivery, Window, anywhere, even_run
from .lineage import Adapted
from .mesh import Mesh
from .subdivision import point_names, subdivided

_ARRAYS_FULL = 1


def bisect(mesh: Mesh, times: Ints) -> Mesh:
    """Bisects each cell at least `times` times, and partitions the new cells evenly. With a count
    for each vertex of each cell, the cell is graded towards the vertices with the higher ones."""
    times = np.broadcast_to(times.T, mesh.cells.T.shape).T
    comm, forest, neighbours = mesh.comm, _Forest(mesh, times), _neighbours(mesh)
    announced = np.empty(0, np.int64)
    while True:
        middles, images = forest.grow(announced)
        if not anywhere(comm, len(middles) + len(images)):
            break
        delivery = Delivery(comm, np.repeat(neighbours, len(middles)))
        arrived = delivery.send(np.tile(middles, len(neighbours)))
        across = comm.allgather(images) if mesh.labels.periodic_boundaries else []
        announced = np.concatenate([announced, arrived, *across])
    ancestors, corners = forest.leaves()
    window = Window(
        comm, len(ancestors), np.arange(*even_run(comm, comm.allreduce(len(ancestors))))
    )
    parents = window.read(mesh.first_cell + ancestors.astype(np.int64))
    return subdivided(mesh, Adapted(comm, len(mesh.cells), parents, window.read(corners)))


def _neighbours(mesh: Mesh) -> Ints:
    """The ranks that may share an edge with this one."""
    shared = mesh.points[mesh.shared_vertices]
    box = shared.min(axis=0, initial=np.inf), shared.max(axis=0, initial=-np.inf)
    lows, highs = np.array(mesh.comm.allgather(box)).swapaxes(0, 1)
    touches = ((lows <= box[1]) & (highs >= box[0])).all(axis=1)
    touches[mesh.comm.rank] = False
    return np.flatnonzero(touches)


def _image_names(mesh: Mesh) -> Ints:
    """The name of each vertex's periodic image across each side, or 0 if it has none."""
    if not mesh.labels.periodic_boundaries:
        return np.empty((len(mesh.points), 0), np.int64)
    partners = mesh.periodic_map(0).partners()
    names = point_names(partners.reshape(-1, 1), np.ones((partners.size, 1, 1)))
    return np.where(partners < 0, 0, names.reshape(partners.shape))


class _Forest:
    """This rank's cells and their descendants, in the arrays of `bisect.c`."""

    def __init__(self, mesh: Mesh, times: Ints) -> None:
        self._dimension, count, self._old = mesh.dimension, len(mesh.cells), len(mesh.points)
        self._counts = np.array([count, self._old])
        is_shared = np.zeros(self._old, np.uint8)
        is_shared[mesh.shared_vertices] = 1
        numbers = mesh.vertices.global_numbers()[:, None]
        self._vertices: list[np.ndarray] = [
            mesh.points,
            point_names(numbers, np.ones((self._old, 1, 1))),
            is_shared,
            _image_names(mesh),
        ]
        # A periodic face and its image must be cut alike.
        turns = [
            j.motion
            for j in mesh.labels.periodic_boundaries
            if j.motion.turns and mesh.dimension == 3
        ]
        self._axis = np.ravel([(turn.axis, turn.centre) for turn in turns[:1]])
        self._cells: list[np.ndarray] = [
            mesh.cells,
            times.astype(np.int32),
            np.arange(count, dtype=np.int32),
            np.broadcast_to(np.eye(mesh.dimension + 1), (count, *[mesh.dimension + 1] * 2)),
            np.full(count, 2**62),
        ]
        self._reserve(2 * int(np.exp2(times.min(axis=1)).sum()) + self._old + 100)

    def _reserve(self, capacity: int) -> None:
        self._capacity = capacity
        for arrays, used in zip((self._cells, self._vertices), self._counts, strict=True):
            for index, old in enumerate(arrays):
                arrays[index] = np.empty((capacity, *old.shape[1:]), old.dtype)
                arrays[index][:used] = old[:used]

    def grow(self, announced: Ints) -> tuple[Ints, Ints]:
        """Bisects, given the new vertices that other ranks have `announced`. Returns the names of
        the new vertices that other ranks may need, and of the images that opposite periodic sides
        need."""
        before = self._counts[1]
        while status := compiled.bisect(
            self._dimension,
            self._capacity,
            self._counts,
            self._old,
            *self._vertices,
            *self._cells,
            len(announced),
            announced,
            self._vertices[-1].shape[1],
            len(self._axis),
            self._axis,
        ):
            if status != _ARRAYS_FULL:
                raise MemoryError
            self._reserve(2 * self._capacity)
        _, names, is_shared, images = (array[before : self._counts[1]] for array in self._vertices)
        return names[is_shared > 0], images[images != 0]

    def leaves(self) -> tuple[Ints, Floats]:
        """Each cell's ancestor, and its corners in that, depth first."""
        *_, ancestors, corners, paths = (array[: self._counts[0]] for array in self._cells)
        order = np.lexsort((paths, ancestors))
        return ancestors[order], np.take(corners, order, axis=0)
