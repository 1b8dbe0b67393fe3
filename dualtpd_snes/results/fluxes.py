"""The flux of B through groups of facets and through rectangles."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from ..arrays import Floats, Ints, chunks
from ..errors import InputError, shown
from ..meshes.locate import barycentric
from ..meshes.mesh import Mesh
from ..meshes.piece import Group
from ..parallel import summed
from .solution import Solution
from .symmetry import direction_name

_SLACK = 1e-9


class Surface:
    """Facets on the boundary count outwards, and the others along their normals in the file."""

    def __init__(self, mesh: Mesh, group: Group) -> None:
        facets = self._facets = mesh.facets.select(np.isin(mesh.facets.marks, group.marks))
        signs = np.where(np.isin(facets.marks, group.reversed_marks), -1.0, 1.0)
        self._normals = signs[:, None] * mesh.facet_normals(facets)
        centres = mesh.points[mesh.facet_vertices(facets)].mean(axis=1)
        sums = [np.linalg.norm(self._normals, axis=1).sum(), np.vdot(self._normals, centres)]
        self._area, enclosed, inner, *net = summed(
            mesh.comm, [*sums, np.sum(~facets.exterior), *self._normals.sum(axis=0)]
        )
        size = np.linalg.norm(net)
        if size > 1e-3 * self._area:
            self.direction = f"towards {direction_name(np.array(net) / size)}"
            self.direction += "" if size > 0.999 * self._area else " on average"
        elif group.twist:
            self.direction = "along each facet's normal"
        else:
            self.direction = "outwards" if enclosed > 0 or not inner else "inwards"
        self.warnings = []
        if group.twist:
            self.warnings.append(
                f"the facets of {group.key} face opposite ways at {group.twist} m, so their fluxes "
                "count against each other. In Gmsh, a minus sign reverses a member of a group."
            )

    def flux_and_area(self, solution: Solution) -> Floats:
        flux = np.vdot(self._normals, solution.du[self._facets.cells])
        return np.array([solution.comm.allreduce(flux), self._area])


class Rectangle:
    """By Stokes' theorem, so the flux is exact for the computed field, whatever the mesh."""

    def __init__(self, mesh: Mesh, corners: tuple[float, ...], option: str) -> None:
        if len(corners) != 2 * mesh.dimension:
            raise InputError(f"-{option} needs {2 * mesh.dimension} numbers on this mesh")
        ends = np.reshape(corners, (2, -1))
        extent = np.abs(ends[1] - ends[0])
        if np.count_nonzero(extent) != 2 and (mesh.dimension == 3 or not extent.any()):
            raise InputError(
                f"-{option} needs two different corners, which in 3D share exactly one coordinate"
            )
        path, self._area = ends, float(np.linalg.norm(extent))
        towards = (ends[1] - ends[0])[1::-1] * [1, -1] / self._area
        if mesh.dimension == 3:
            normal = int(np.argmin(extent))
            towards = np.eye(3)[normal]
            steps = np.roll(np.diag(extent), -normal - 1, axis=0)[:2]
            path = ends.min(axis=0) + np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) @ steps
            self._area = float(extent[extent > 0].prod())
        self.direction = f"towards {direction_name(towards)}"
        near = _cells_near(mesh, path)
        pieces = [_pieces(mesh, near, start, end, option) for start, end in pairwise(path)]
        self._cells, self._middles, self._steps = map(np.concatenate, zip(*pieces, strict=True))

    def flux_and_area(self, solution: Solution) -> Floats:
        if solution.mesh.dimension == 3:
            flux = np.vdot(solution.u_at(self._cells, self._middles), self._steps)
        else:
            flux = np.vdot(solution.du[self._cells], self._steps[:, ::-1] * [1, -1])
        return np.array([solution.comm.allreduce(flux), self._area])


def _cells_near(mesh: Mesh, path: Floats) -> Ints:
    """Those that are not wholly to one side of the path's box."""
    margin = _SLACK * np.ptp(mesh.bounds, axis=0).max()
    beyond = np.hstack(
        [mesh.points < path.min(axis=0) - margin, mesh.points > path.max(axis=0) + margin]
    )
    sides = np.packbits(beyond, axis=1)[:, 0]
    found = [np.empty(0, np.int64)]
    for run in chunks(len(mesh.cells), 2**18):
        found.append(
            run.start + np.flatnonzero(np.bitwise_and.reduce(sides[mesh.cells[run].T]) == 0)
        )
    return np.concatenate(found)


def _pieces(
    mesh: Mesh, cells: Ints, start: Floats, end: Floats, option: str
) -> tuple[Ints, Floats, Floats]:
    """Cuts a segment where it changes cells. Returns this rank's pieces: cell, middle, vector."""
    first, last = (barycentric(mesh, cells, point) + _SLACK for point in (start, end))
    with np.errstate(all="ignore"):
        crossing = first / (first - last)
    enter = np.where(first < 0, crossing, 0).max(axis=1)
    leave = np.where(last < 0, crossing, 1).min(axis=1)
    met = ((first >= 0) | (last >= 0)).all(axis=1) & (enter < leave)
    gathered = mesh.comm.allgather((mesh.first_cell + cells[met], enter[met], leave[met]))
    numbers, enter, leave = map(np.concatenate, zip(*gathered, strict=True))

    cuts = np.unique(np.concatenate([[0, 1], enter, leave]))
    middles = (cuts[:-1] + cuts[1:]) / 2
    # Along a facet several cells hold a piece; they agree on its part of the integral.
    covers = (enter <= middles[:, None]) & (middles[:, None] <= leave)
    if not covers.any(axis=1).all():
        point = start + middles[np.argmin(covers.any(axis=1))] * (end - start)
        raise InputError(f"-{option} leaves the mesh at {shown(point)}; its corners are in metres")
    holders = numbers[covers.argmax(axis=1)] - mesh.first_cell
    own = (holders >= 0) & (holders < len(mesh.cells))
    step = end - start
    return holders[own], start + middles[own, None] * step, np.diff(cuts)[own, None] * step
