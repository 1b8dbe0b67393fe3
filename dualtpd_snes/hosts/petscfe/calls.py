"""The parts of PETSc's C interface to meshes and elements that petsc4py does not bind."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from petsc4py import PETSc

from ...native import compiled
from ...runtime.arrays import Floats, Ints
from ...runtime.petsc_compat import INT, LIBRARY, call, indices
from ...runtime.private_memory import tabulated

Address = ctypes.c_void_p
_REAL = 1  # PETSC_DOUBLE


def sized(name: str) -> Any:
    """Our C function for this PETSc's size of integers."""
    return getattr(compiled.LIBRARY, f"{name}_{8 * ctypes.sizeof(INT)}")


def address_of(array: np.ndarray) -> Address:
    return Address(array.ctypes.data)


def got(name: str, *arguments: Any, kind: Any = Address) -> Any:
    """Calls a PETSc function, and returns the value that it writes to its last argument."""
    result = kind()
    call(name, *arguments, ctypes.byref(result))
    return result if kind is Address else result.value


def copied(pointer: Any, *shape: int) -> np.ndarray:
    count = int(np.prod(shape))
    return np.array(np.ctypeslib.as_array(pointer, (count,)) if count else []).reshape(shape)


def stratum(label: Address, value: int) -> Ints:
    """The mesh points that have this value in the label."""
    return _entries(got("DMLabelGetStratumIS", label, INT(value)))


def label_values(label: Address) -> Ints:
    return _entries(got("DMLabelGetValueIS", label))


def _entries(points: Address) -> Ints:
    """The entries of an index set, which is then destroyed."""
    if not points:
        return np.empty(0, np.int64)
    numbers = ctypes.POINTER(INT)()
    call("ISGetIndices", points, ctypes.byref(numbers))
    entries = copied(numbers, got("ISGetLocalSize", points, kind=INT)).astype(np.int64)
    call("ISRestoreIndices", points, ctypes.byref(numbers))
    call("ISDestroy", ctypes.byref(points))
    return entries


def closures(plex: PETSc.DM, local: PETSc.Vec, cells: Ints, width: int) -> Floats | None:
    """Each cell's entries of a local vector, in its element's order. None if they do not fit."""
    values, cells = np.empty((len(cells), width)), np.ascontiguousarray(cells, np.int64)
    error = sized("closures")(
        LIBRARY.DMPlexVecGetClosure,
        Address(plex.handle),
        Address(local.handle),
        ctypes.c_int64(len(cells)),
        address_of(cells),
        ctypes.c_int64(width),
        address_of(values),
    )
    return None if error else values


def cells_behind(plex: PETSc.DM, faces: Ints) -> tuple[Ints, np.ndarray]:
    """Each face's first cell, and its place among that cell's faces."""
    faces = np.ascontiguousarray(faces, np.int64)
    cells, places = np.empty_like(faces), np.empty(len(faces), np.uint8)
    error = sized("cells_behind")(
        LIBRARY.DMPlexGetSupport,
        LIBRARY.DMPlexGetCone,
        Address(plex.handle),
        ctypes.c_int64(len(faces)),
        *(address_of(array) for array in (faces, cells, places)),
    )
    if error:
        raise PETSc.Error(error)
    return cells, places


class Rule:
    """An element's quadrature and tabulation, in its cells or on their faces."""

    def __init__(self, element: Address, on_faces: bool) -> None:
        place = "Face" if on_faces else "Cell"
        self._quadrature = got(f"PetscFEGet{'Face' * on_faces}Quadrature", element)
        dimension, count = INT(), INT()
        points, weights = (ctypes.POINTER(ctypes.c_double)() for _ in range(2))
        call(
            "PetscQuadratureGetData",
            self._quadrature,
            ctypes.byref(dimension),
            None,
            ctypes.byref(count),
            ctypes.byref(points),
            ctypes.byref(weights),
        )
        self.dimension, self.weights = dimension.value, copied(weights, count.value)
        self.points = copied(points, count.value, self.dimension)
        # (faces, points, functions, components), and the same by reference direction.
        self.values, self.gradients = tabulated(
            got(f"PetscFEGet{place}Tabulation", element, INT(1))
        )

    def geometry(self, plex: PETSc.DM, places: Ints) -> tuple[Floats, Floats]:
        """The coordinates of the points of these cells or faces, and the Jacobians there."""
        x = np.empty((len(places), len(self.weights), plex.getCoordinateDim()))
        jacobians = np.empty((*x.shape, self.dimension))
        if len(places):
            chosen = PETSc.IS().createGeneral(indices(places), PETSc.COMM_SELF)
            field = got("DMGetCoordinateField", plex)
            outputs = address_of(x), address_of(jacobians) if self.dimension else None, None
            call("DMFieldEvaluateFE", field, chosen, self._quadrature, _REAL, *outputs)
            chosen.destroy()
        return x, jacobians


def values_at(element: Address, points: Floats) -> Floats:
    """(points, functions, components), at reference coordinates."""
    points = np.ascontiguousarray(points)
    arguments = INT(1), INT(len(points)), address_of(points), INT(1)
    values = tabulated(tabulation := got("PetscFECreateTabulation", element, *arguments))[0][0]
    call("PetscTabulationDestroy", ctypes.byref(tabulation))
    return np.asarray(values)
