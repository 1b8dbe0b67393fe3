"""A DM's unknowns, in the local numbers of a `Layout`."""

from __future__ import annotations

import ctypes

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import InputError
from ...runtime.layout import Layout
from ...runtime.parallel import anywhere, summed
from ...runtime.petsc_compat import INT
from .calls import closures, got
from .forms import component_offsets, elements_of

_NOT_LAGRANGE = "the cells do not all have the unknowns of one Lagrange element"


class Unknowns:
    """The DM's own numbering. An essential value is no unknown, and has the number `size`."""

    def __init__(self, dm: PETSc.DM) -> None:
        self.dm = dm
        self.plex = dm if dm.getType() == "plex" else dm.convert("plex")
        comm, vector, self._local = dm.comm.tompi4py(), dm.createGlobalVec(), dm.createLocalVec()
        start, stop = vector.getOwnershipRange()
        vector.array[:] = 1 + np.arange(start, stop)
        self._local.set(0)
        # Where the global vector has a rotated basis, the local one has the Cartesian basis.
        is_rotated = got("DMHasBasisTransform", dm, kind=ctypes.c_int)
        if is_rotated:
            graph, arrays = dm.getSectionSF(), (vector.array_r.copy(), self._local.array)
            graph.bcastBegin(MPI.DOUBLE, *arrays, MPI.REPLACE)
            graph.bcastEnd(MPI.DOUBLE, *arrays, MPI.REPLACE)
        else:
            dm.globalToLocal(vector, self._local)
        found = self._local.array_r - 1
        if comm.allreduce(bool(got("DMPlexGetAnchors", self.plex, None)) or (found % 1).any()):
            raise InputError("a mesh with hanging nodes is not supported")
        vector.destroy()
        found = found.astype(np.int64)
        is_held, is_ghost = found < 0, (found >= 0) & ((found < start) | (found >= stop))
        ghosts, places = np.unique(found[is_ghost], return_inverse=True)
        self.layout = Layout(comm, stop - start, ghosts)
        self.has_essential_values, self._is_held = anywhere(comm, is_held.any()), is_held
        found -= start
        found[is_ghost], found[is_held] = self.layout.owned + places, self.layout.size
        self._local.array[:] = found
        self.rotation = self._rotation() if is_rotated else None

    def has_whole_nodes(self, components: int) -> bool:
        """Collective. Whether each node has all its components as unknowns, or none."""
        held = self._is_held.reshape(-1, components)
        return not anywhere(self.layout.comm, (held != held[:, :1]).any())

    def of(self, cells: Ints, width: int, field: int = 0) -> Ints:
        """The `width` unknowns of a field in each of these cells."""
        values = self._closures(self._local, cells, width, field)
        if (values < 0).any():
            raise InputError(_NOT_LAGRANGE)
        return values.astype(np.int32)

    def _closures(self, local: PETSc.Vec, cells: Ints, width: int, field: int) -> Floats:
        widths = [got("PetscFEGetDimension", each, kind=INT) for each in elements_of(self.dm)]
        widths[field], first = width, sum(widths[:field])
        if (values := closures(self.plex, local, cells, sum(widths))) is None:
            raise InputError(_NOT_LAGRANGE)
        return values[:, first : first + width]

    def _rotation(self) -> Floats | None:
        """The matrix that takes a vector field's global components to its Cartesian ones, fitted in
        a few cells. The trial shows whether it is the same everywhere."""
        dm, d, elements = self.dm, self.dm.getCoordinateDim(), elements_of(self.dm)
        if d not in (sizes := np.diff(component_offsets(dm)).tolist()):
            return None
        field, cells = sizes.index(d), np.arange(*self.plex.getHeightStratum(0))[:100]
        width = got("PetscFEGetDimension", elements[field], kind=INT)
        vector, local = dm.createGlobalVec(), dm.createLocalVec()
        vector.array[:] = np.random.default_rng(0).normal(size=self.layout.owned)
        dm.globalToLocal(vector, local)
        numbers = self.of(cells, width, field).reshape(-1, d)
        is_owned = (numbers < self.layout.owned).all(axis=1)
        own = vector.array_r[numbers[is_owned]]
        turned = self._closures(local, cells, width, field).reshape(-1, d)[is_owned]
        squares, products = summed(self.layout.comm, [own.T @ own, own.T @ turned])
        return np.asarray(np.linalg.lstsq(squares, products, rcond=None)[0].T)
