"""Multigrid for a program's DM: on its coarser meshes, or else algebraic."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from petsc4py import PETSc

from ...linalg.multigrid import GalerkinMultigrid
from ...linalg.preconditioning import Preconditioning
from ...linalg.reused_interpolation import ScalarPreconditioning
from ...linalg.vector import VectorPreconditioning
from ...runtime.arrays import Floats, Ints
from ...runtime.errors import warn
from ...runtime.parallel import anywhere
from ...runtime.petsc_compat import INT, call, ignoring_errors, object_at, region_of
from .calls import Address, Rule, got, values_at
from .forms import elements_of
from .unknowns import Unknowns

_ROUNDING = 1e-10


def preconditioning_of(finest: Unknowns, components: int) -> Preconditioning:
    """Collective. Geometric multigrid on the coarser DMs that have the field and some unknowns, or
    else algebraic multigrid."""
    interpolations, fine, algebraic = [], finest, _algebraic(finest, components)
    while (dm := object_at(got("DMGetCoarseDM", fine.dm))) and len(elements_of(dm)) == 1:
        coarse = Unknowns(dm)
        if not (coarse.layout.total and (interpolation := _interpolation(coarse, fine))):
            break
        interpolations.append(interpolation)
        fine = coarse
    if not interpolations:
        return algebraic
    is_small = fine.layout.total <= (20000 if algebraic.dimension < 3 else 3000)
    return GalerkinMultigrid(interpolations[::-1], is_small, algebraic)


def _algebraic(unknowns: Unknowns, components: int) -> Preconditioning:
    dimension = unknowns.dm.getDimension()
    if components == 1:
        return ScalarPreconditioning(dimension, is_tailored=False)
    if unknowns.rotation is not None or not unknowns.has_whole_nodes(components):
        return Preconditioning(dimension)
    return VectorPreconditioning(
        dimension, components, cache(partial(_modes, unknowns, components))
    )


def _modes(unknowns: Unknowns, components: int) -> Floats:
    """The rigid motions of a displacement, or else the constants."""
    if not components == unknowns.dm.getDimension() == unknowns.dm.getCoordinateDim():
        return np.tile(np.eye(components), unknowns.layout.owned // components)
    address = got("DMPlexCreateRigidBody", unknowns.dm, INT(0))
    modes = np.array([motion.array_r for motion in object_at(address).getVecs()])
    call("MatNullSpaceDestroy", ctypes.byref(address))
    return modes


def _interpolation(coarse: Unknowns, fine: Unknowns) -> Callable[[], PETSc.Mat] | None:
    """A function that returns the prolongation, or None if PETSc cannot make one.

    We assemble that of a regular refinement ourselves, since PETSc's stores many zeros and may
    refuse tetrahedra.
    """
    comm, element = fine.layout.comm, _element_of_all_cells(fine.dm)
    is_regular = got("DMPlexGetRegularRefinement", fine.plex, kind=ctypes.c_int)
    is_regular = (
        is_regular and element and _width(element) == _width(_element_of_all_cells(coarse.dm))
    )
    local = _to_children(element) if is_regular else None
    parents, children = (len(_cells(each.plex)) for each in (coarse, fine))
    if not anywhere(comm, local is None or children != len(local) * parents):
        assert local is not None
        return cache(partial(_assembled, coarse, fine, local))
    with ignoring_errors():
        matrix = coarse.dm.createInterpolation(fine.dm)[0]
        return lambda: matrix
    warn(
        comm,
        f"PETSc cannot interpolate to the mesh with {fine.layout.total} unknowns, so the "
        "coarser ones are not used.",
    )
    return None


def _element_of_all_cells(dm: PETSc.DM) -> Address:
    is_one = got("DMGetNumDS", dm, kind=INT) == 1 and not region_of(dm, 0)[0]
    return got("DMGetField", dm, INT(0), None) if is_one else Address()


def _width(element: Address) -> int:
    return int(got("PetscFEGetDimension", element, kind=INT)) if element else 0


def _cells(plex: PETSc.DM) -> Ints:
    return np.arange(*plex.getHeightStratum(0))


def _assembled(coarse: Unknowns, fine: Unknowns, local: Floats) -> PETSc.Mat:
    parents, children = _cells(coarse.plex), _cells(fine.plex)
    count, width, _ = local.shape
    # Any one cell of an unknown gives its row. A parent's children follow each other.
    place = np.zeros(fine.layout.size + 1, np.int64)
    place[fine.of(children, width).ravel()] = np.arange(len(children) * width)
    parent, row = np.divmod(place[: fine.layout.owned], count * width)
    columns, values = coarse.of(parents, width)[parent], local.reshape(-1, width)[row]
    is_entry = (np.abs(values) > _ROUNDING) & (columns < coarse.layout.size)
    rows, columns, values = np.nonzero(is_entry)[0], columns[is_entry], values[is_entry]
    order, starts = np.lexsort((columns, rows)), np.append(0, np.cumsum(is_entry.sum(axis=1)))
    return fine.layout.matrix(coarse.layout, starts, columns[order], values[order])


def _to_children(element: Address) -> Floats | None:
    """The local prolongation, an array (children, child's functions, parent's functions). None if
    the element's quadrature points do not determine its functions."""
    cell = got("PetscDualSpaceGetDM", got("PetscFEGetDualSpace", element))
    refined = object_at(cell).refine()
    rule = Rule(element, on_faces=False)
    x = rule.geometry(refined, _cells(refined))[0]
    refined.destroy()
    width = rule.values.shape[2]
    own = rule.values[0].swapaxes(1, 2).reshape(-1, width)
    if np.linalg.matrix_rank(own) < width:
        return None
    parents = values_at(element, x.reshape(-1, x.shape[2])).swapaxes(1, 2)
    return np.asarray(np.linalg.pinv(own) @ parents.reshape(len(x), -1, width))
