"""A DM's unknowns, in the local numbers of a `Layout`."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Ints
from ...runtime.errors import InputError
from ...runtime.layout import Layout
from ...runtime.parallel import anywhere
from .calls import closures, got


class Unknowns:
    """The DM's own numbering. An essential value is no unknown, and has the number `size`."""

    def __init__(self, dm: PETSc.DM) -> None:
        self.dm = dm
        self.plex = dm if dm.getType() == "plex" else dm.convert("plex")
        numbers, self._local = dm.createGlobalVec(), dm.createLocalVec()
        start, stop = numbers.getOwnershipRange()
        numbers.array[:] = 1 + np.arange(start, stop)
        self._local.set(0)
        dm.globalToLocal(numbers, self._local)
        numbers.destroy()
        found = self._local.array_r - 1
        comm = dm.comm.tompi4py()
        if comm.allreduce(bool(got("DMPlexGetAnchors", self.plex, None)) or (found % 1).any()):
            raise InputError("a mesh with hanging nodes or a rotated basis is not supported")
        found = found.astype(np.int64)
        is_held, is_ghost = found < 0, (found >= 0) & ((found < start) | (found >= stop))
        ghosts, places = np.unique(found[is_ghost], return_inverse=True)
        self.layout = Layout(comm, stop - start, ghosts)
        self.has_essential_values, self._is_held = anywhere(comm, is_held.any()), is_held
        found -= start
        found[is_ghost], found[is_held] = self.layout.owned + places, self.layout.size
        self._local.array[:] = found

    def has_whole_nodes(self, components: int) -> bool:
        """Collective. Whether each node has all its components as unknowns, or none."""
        held = self._is_held.reshape(-1, components)
        return not anywhere(self.layout.comm, (held != held[:, :1]).any())

    def of(self, cells: Ints, width: int) -> Ints:
        values = closures(self.plex, self._local, cells, width)
        if values is None or (values < 0).any():
            raise InputError("the cells do not all have the unknowns of one Lagrange element")
        return values.astype(np.int32)
