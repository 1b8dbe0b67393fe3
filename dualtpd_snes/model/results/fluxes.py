"""The flux of B through groups of facets and through rectangles."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...fem.elements.quadrature import rule
from ...fem.elements.space import Space
from ...fem.meshes.locate import barycentric, locate, quadrature_at
from ...fem.meshes.mesh import Mesh
from ...fem.meshes.periods import Periods
from ...fem.meshes.piece import Group
from ...fem.solution import Solution
from ...runtime.arrays import Floats, Ints, chunks
from ...runtime.errors import InputError, shown
from ...runtime.parallel import anywhere, summed
from .symmetry import direction_name

_SLACK = 1e-9
_SEARCHES = 4  # each finds a crossing 16 times more closely
_MOST_PARTS = 1000  # into which periodic sides may cut one segment


class Surface:
    """Facets on the boundary count outwards, and the others along their normals in the file."""

    def __init__(self, space: Space, group: Group) -> None:
        mesh = space.mesh
        facets = mesh.facets.select(np.isin(mesh.facets.marks, group.marks))
        signs = np.where(np.isin(facets.marks, group.reversed_marks), -1.0, 1.0)
        quadrature = self._quadrature = space.facet_quadrature(facets)
        self._normals = signs[:, None, None] * quadrature.normals
        sums = [quadrature.areas.sum(), np.vdot(self._normals, quadrature.points)]
        self._area, enclosed, inner, *net = summed(
            mesh.comm, [*sums, np.sum(~facets.exterior), *self._normals.sum(axis=(0, 1))]
        )
        if not self._area:
            raise InputError(f"`flux_surfaces`: {group.key} lies on the axis, and has no area")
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
        flux = np.vdot(self._normals, solution.space.derivatives(solution.local, self._quadrature))
        return np.array([solution.comm.allreduce(flux), self._area])

    def add_load(self, space: Space, local: Floats) -> None:
        """Adds the flux's coefficient for each local unknown."""
        space.add_moments(local, self._quadrature, self._normals, of_derivatives=True)


class Rectangle:
    """The flux is the circulation of A (Stokes' theorem), which is exact for the computed field."""

    def __init__(self, space: Space, corners: tuple[float, ...], argument: str) -> None:
        mesh = space.mesh
        if len(corners) != 2 * mesh.dimension:
            raise InputError(f"`{argument}` needs {2 * mesh.dimension} numbers on this mesh")
        ends = np.reshape(corners, (2, -1))
        extent = np.abs(ends[1] - ends[0])
        if np.count_nonzero(extent) != 2 and (mesh.dimension == 3 or not extent.any()):
            raise InputError(
                f"`{argument}` needs two different corners, which in 3D share exactly one "
                "coordinate"
            )
        path, self._area = ends, float(np.linalg.norm(extent))
        towards = (ends[1] - ends[0])[1::-1] * [1, -1] / self._area
        self._area = float(mesh.coordinates.weighted(np.array(self._area), lambda: ends.mean(0)))
        if not self._area:
            raise InputError(f"`{argument}` lies on the axis, and has no area")
        if mesh.dimension == 3:
            normal = int(np.argmin(extent))
            towards = np.eye(3)[normal]
            steps = np.roll(np.diag(extent), -normal - 1, axis=0)[:2]
            path = ends.min(axis=0) + np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) @ steps
            self._area = float(extent[extent > 0].prod())
        self.direction = f"towards {direction_name(towards)}"
        near = _cells_near(space, path)
        pieces = [
            p for a, b in pairwise(path) for p in _in_all_periods(space, near, a, b, argument)
        ]
        cells, points, self._steps = map(np.concatenate, zip(*pieces, strict=True))
        self._quadrature = quadrature_at(mesh, space.curves, cells, points)
        self._steps = self._quadrature.weighted(self._steps[:, None])[:, 0]

    def flux_and_area(self, solution: Solution) -> Floats:
        if solution.mesh.dimension == 3:
            flux = np.vdot(solution.u_in(self._quadrature), self._steps)
        else:
            B = solution.space.derivatives(solution.local, self._quadrature)
            flux = np.vdot(B, self._steps[:, ::-1] * [1, -1])
        return np.array([solution.comm.allreduce(flux), self._area])

    def add_load(self, space: Space, local: Floats) -> None:
        """Adds the flux's coefficient for each local unknown."""
        is_planar = space.mesh.dimension == 2
        weighted = self._steps[:, ::-1] * [1, -1] if is_planar else self._steps
        space.add_moments(local, self._quadrature, weighted[:, None], of_derivatives=is_planar)


def _cells_near(space: Space, path: Floats) -> Ints:
    """The cells that do not lie wholly to one side of the path's bounding box."""
    mesh = space.mesh
    margin = _SLACK * np.ptp(mesh.bounds, axis=0).max()
    margin += space.curves.reaches.max(initial=0) if space.curves else 0
    beyond = np.hstack(
        [mesh.points < path.min(axis=0) - margin, mesh.points > path.max(axis=0) + margin]
    )
    sides = np.packbits(beyond, axis=1)[:, 0]
    found = [np.empty(0, np.int64)]
    for run in chunks(len(mesh.cells), 2**18):
        found.append(
            run.start + np.flatnonzero(np.bitwise_and.reduce(sides[mesh.cells[run].T]) == 0)
        )
    near, drawn = np.concatenate(found), mesh.drawn_cells()
    return near if drawn is None else np.intersect1d(near, drawn)


def _in_all_periods(
    space: Space, near: Ints, start: Floats, end: Floats, argument: str
) -> Iterator[tuple[Ints, Floats, Floats]]:
    """The segment's quadrature. A part outside the mesh is taken in by its middle's motion."""
    mesh, step = space.mesh, end - start
    cells, points, shares, gaps = _pieces(space, near, start, end)
    yield cells, points, shares
    if not gaps:
        return
    periods = Periods(mesh, space.curves)
    for count, (low, high) in enumerate(gaps):
        if count == _MOST_PARTS:
            raise InputError(
                f"periodic sides cut `{argument}` into more than the limit of {count} parts; its "
                "corners are in metres"
            )
        middle = start + (low + high) / 2 * step
        own = periods.locate(middle[None])
        found = mesh.comm.allreduce(list(zip(own.images, own.signs, own.rotations, strict=True)))
        if not found:
            raise InputError(
                f"`{argument}` leaves the mesh at {shown(middle)}; its corners are in metres"
            )
        image, sign, rotation = found[0]
        ends = image + np.outer([-0.5, 0.5], (high - low) * step @ rotation)
        cells, points, shares, rest = _pieces(space, _cells_near(space, ends), *ends)
        yield cells, points, sign * shares
        # The loop comes to these too.
        gaps += [gap for gap in low + (high - low) * np.array(rest) if np.ptp(gap) > _SLACK]


def _pieces(
    space: Space, cells: Ints, start: Floats, end: Floats
) -> tuple[Ints, Floats, Floats, list[Floats]]:
    """Quadrature on a segment that is cut where it changes cells. Returns this rank's points with
    their cells and their shares of the segment's vector, and the intervals that no cell holds."""
    mesh, step = space.mesh, end - start
    cuts, holders = _cuts(mesh, cells, start, end)
    if space.curves and anywhere(mesh.comm, len(space.curves.among(cells)[0])):
        cuts, holders = _curved_cuts(space, cells, cuts, start, step)
    gaps = list(np.column_stack([cuts[:-1], cuts[1:]])[holders < 0])
    holders, (nodes, weights) = (
        holders - mesh.first_cell,
        rule(1, space.degree + 2 * bool(space.curves)),
    )
    own = np.flatnonzero((holders >= 0) & (holders < len(mesh.cells)))
    along = np.column_stack([cuts[own], cuts[own + 1]]) @ nodes.T
    shares = np.outer(np.diff(cuts)[own], weights)
    return (
        np.repeat(holders[own], len(weights)),
        start + np.outer(along, step),
        np.outer(shares, step),
        gaps,
    )


def _cuts(mesh: Mesh, cells: Ints, start: Floats, end: Floats) -> tuple[Floats, Ints]:
    """Of the flat cells, from 0 to 1, and the global cell between each two, or -1."""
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
    covers = np.column_stack([covers, np.ones(len(covers), bool)])
    return cuts, np.append(numbers, -1)[covers.argmax(axis=1)]


def _curved_cuts(
    space: Space, near: Ints, cuts: Floats, start: Floats, step: Floats
) -> tuple[Floats, Ints]:
    """The same for curved cells, by searching between points that lie in different ones."""

    def holders_at(along: Floats) -> Ints:
        rows, cells = locate(space.mesh, start + np.outer(along, step), space.curves, near)
        numbers = np.zeros(len(along))
        numbers[rows] = 1 + space.mesh.first_cell + cells
        return summed(space.mesh.comm, numbers).astype(np.int64) - 1

    along = np.concatenate([[0], (cuts[:-1] + cuts[1:]) / 2, [1]])
    holders = holders_at(along)
    for _ in range(_SEARCHES):
        if not len(changes := np.flatnonzero(np.diff(holders))):
            break
        between = (
            along[changes, None] + np.outer(np.diff(along)[changes], np.arange(1, 16) / 16)
        ).ravel()
        along, firsts = np.unique(np.append(along, between), return_index=True)
        holders = np.append(holders, holders_at(between))[firsts]
    changes = np.flatnonzero(np.diff(holders))
    cuts = np.concatenate([[0], (along[changes] + along[changes + 1]) / 2, [1]])
    return cuts, holders[np.append(changes, -1)]
