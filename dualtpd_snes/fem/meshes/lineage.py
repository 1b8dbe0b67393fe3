"""How the cells of a mesh lie in those of a coarser one. Children are consecutive."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats, Ints
from ...runtime.parallel import Window


class Lineage(Protocol):
    """The relation between the cells of a mesh and their parents in a coarser mesh."""

    def inherit(self, rows: np.ndarray) -> np.ndarray:
        """Collective. From a row for each coarse cell, its parent's row for each fine cell."""


class Uniform:
    """The lineage of uniform refinement: each cell has so many children, on its own rank."""

    def __init__(self, children: int) -> None:
        self._children = children

    def inherit(self, rows: np.ndarray) -> np.ndarray:
        return np.repeat(rows, self._children, axis=0)


class Adapted:
    """The lineage of adaptive refinement: a cell has any number of children, on any ranks."""

    def __init__(self, comm: MPI.Comm, coarse_cells: int, parents: Ints, corners: Floats) -> None:
        """`coarse_cells` is this rank's count. `parents` holds global numbers, and `corners`
        the barycentric coordinates of each cell's vertices in its parent."""
        self.parents, self.corners = parents, corners
        self._comm, self._coarse_cells = comm, coarse_cells
        wanted, self._firsts, self._places = np.unique(parents, True, True)
        self._window = Window(comm, coarse_cells, wanted)

    def inherit(self, rows: np.ndarray) -> np.ndarray:
        return np.take(self._window.read(rows), self._places, axis=0)

    def summed(self, rows: Floats) -> Floats:
        """Collective. For each coarse cell, the sum of its children's rows."""
        return self._window.summed(np.add.reduceat(rows, self._firsts) if len(rows) else rows)

    def after(self, earlier: Adapted) -> Adapted:
        """The lineage over two refinements: first `earlier`, and then this one."""
        corners = self.corners @ self.inherit(earlier.corners)
        return Adapted(self._comm, earlier._coarse_cells, self.inherit(earlier.parents), corners)
