"""Unbounded air beyond a circle or a sphere, as layers of cells that are added to a whole mesh.

The last layer is a shell whose permeability lets a dipole's field pass as if the air went on. That
is the first of Meeker's improvised asymptotic boundary conditions (IEEE Trans. Magn. 49, 2013).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.errors import InputError, shown
from .creases import smooth_patches
from .mesh import Mesh, local_sides
from .piece import Facets, Group, Piece, Surroundings
from .serial_mesh import SerialMesh

# Where the shell begins, in radii, on a circle and on a sphere. It reflects a third of a
# quadrupole's field, of which this distance leaves under 0.2 % on the open boundary.
_REACH = {2: 4.0, 3: 3.0}
_GROWTH = 1.2  # of the layers' thickness
_ROUND = 1e-3  # of the radius
_MOST_PATCHES = 16  # of the boundary, that are tried for the outer sphere


class _Rim(NamedTuple):
    """Where the open facets end, and another boundary goes on."""

    facets: Ints  # among the open ones
    columns: Ints  # each one's vertex that is not on the rim
    marks: Ints  # of that other boundary
    exterior: Bools


def surround(serial: SerialMesh, group: Group | None) -> None:
    """Adds the layers of cells beyond that group of facets, or else beyond the outermost facets."""
    mesh, labels = serial.mesh(), serial.labels
    is_ball = mesh.body_dimension == 3
    shape = "sphere" if mesh.dimension == 3 else "circle"
    rows = _open_rows(mesh, group, shape)
    facets = mesh.facets.select(rows)
    vertices = mesh.facet_vertices(facets)
    centre, radius = _sphere(mesh, facets, shape)
    # Taking each prism's columns in this order makes neighbours, and periodic images, fit.
    vertices = np.take_along_axis(vertices, np.argsort(mesh.vertex_keys()[vertices]), axis=1)
    rim = _rim(mesh, rows, vertices, centre, radius)
    edges = np.linalg.norm(mesh.points[vertices[:, 0]] - mesh.points[vertices[:, 1]], axis=1)
    scales = _scales(min(float(edges.mean()) / radius, 0.3), _REACH[2 + is_ball])

    known = (mark for region in labels.regions for mark in region.marks)
    air, ratio = 1 + max([int(mesh.cell_marks.max()), *known]), scales[-1] / scales[-2]
    labels.surroundings = Surroundings(
        air_mark=air,
        shell_mark=air + 1,
        shell_permeability=(ratio**3 + 2) / (ratio**3 - 1)
        if is_ball
        else (ratio**2 + 1) / (ratio**2 - 1),
        open_marks=serial.set_apart(rows),
        far_mark=serial.new_facet_mark(),
        inner_box=mesh.bounds,
    )
    serial.piece = _extended(serial.piece, vertices, rim, centre, scales, labels.surroundings)
    labels.faceted_boundary = None
    labels.diagnostics.notes.append(
        f"Open boundary: radius {radius:.6g} m about {shown(np.round(centre, 9))} m, with "
        f"{len(scales) - 1} layers of cells added beyond it."
    )


def _open_rows(mesh: Mesh, group: Group | None, shape: str) -> Ints:
    """The rows of the open facets: the group's, or else the outer sphere's. Raises InputError if
    they are not round."""
    rows = np.flatnonzero(mesh.facets.exterior)
    if group:
        rows = rows[np.isin(mesh.facets.marks[rows], group.marks)]
        if not len(rows):
            raise InputError(f"`open_boundary`: {group} has no facet on the mesh's boundary")
    elif not len(rows):
        raise InputError("`open_boundary`: all of the mesh's boundary is periodic")
    facets = mesh.facets.select(rows)
    if not (misses := _misses(mesh, facets, *_fitted(mesh, facets))).any():
        return rows
    if not (outer := _outer_sphere(mesh)):
        raise InputError(
            f"`open_boundary` needs an outer {shape}, or a part of one, but the boundary at "
            f"{shown(mesh.facet_centres(facets)[misses.argmax()])} m is not on it"
            + ". If only a part is round, give that group's name"
            * (group is None)
        )
    is_off = _misses(mesh, facets, *outer) > 0
    if not (group and is_off.any()):
        return rows[~is_off]
    strays, (centre, radius) = facets.select(is_off), outer
    heights = _heights(mesh, strays, centre)
    is_inner = heights.min() < -10 * _ROUND * radius
    other = "an inner boundary, such as a shaft or a hole," if is_inner else "another boundary"
    other += f" at {shown(mesh.facet_centres(strays)[heights.argmin()])} m"
    sphere = f"the outer {shape}, of radius {radius:.6g} m"
    held = f"{other}, and not {sphere}" if is_off.all() else f"{sphere}, but also {other}"
    raise InputError(
        f"`open_boundary`: {group} holds {held}. Give `open_boundary` without a name, or a group "
        f"of the outer {shape} alone"
    )


def _fitted(mesh: Mesh, facets: Facets) -> tuple[Floats, float]:
    """The centre and the radius of the sphere that is nearest to their vertices."""
    points = mesh.points[mesh.facet_vertices(facets).ravel()]
    arms = points - points.mean(axis=0)
    squares = (arms**2).sum(axis=1)
    centre = np.linalg.lstsq(2 * arms, squares - squares.mean(), rcond=1e-10)[0]
    return centre + points.mean(axis=0), float(np.median(np.linalg.norm(arms - centre, axis=1)))


def _misses(mesh: Mesh, facets: Facets, centre: Floats, radius: float) -> Floats:
    """Zero for the facets on that sphere, and for the others larger the farther off they are."""
    distances = np.linalg.norm(mesh.points[mesh.facet_vertices(facets)] - centre, axis=2)
    misses = np.abs(distances - radius).max(axis=1)
    # A square's corners lie on a circle too, and a hole's vertices.
    is_off = (misses > _ROUND * radius) | (_heights(mesh, facets, centre) < 0.75 * radius)
    return np.asarray(is_off * (misses + radius))


def _outer_sphere(mesh: Mesh) -> tuple[Floats, float] | None:
    """The centre and radius of a sphere that contains the mesh, and on which part of the boundary
    lies; or None.

    The candidates are the boundary's farthest part from the origin, and its smooth patches. Each
    needs three facets or more, since any two chords lie on some circle.
    """
    facets = mesh.facets.select(mesh.facets.exterior)
    vertices, normals = mesh.facet_vertices(facets), mesh.facet_normals(facets)
    distances, sizes = (
        np.linalg.norm(mesh.points[vertices], axis=2),
        np.linalg.norm(normals, axis=1),
    )
    patches = smooth_patches(vertices, normals / sizes[:, None])
    largest = np.argsort(-np.bincount(patches, sizes))[:_MOST_PATCHES]
    is_farthest = distances.min(axis=1) > (1 - _ROUND) * distances.max()
    for part in map(facets.select, [is_farthest, *(patches == each for each in largest)]):
        if len(part.cells) > 2:
            centre, radius = _fitted(mesh, part)
            reach = np.linalg.norm(mesh.points - centre, axis=1).max()
            if reach < (1 + _ROUND) * radius and not _misses(mesh, part, centre, radius).any():
                return centre, radius
    return None


def _heights(mesh: Mesh, facets: Facets, centre: Floats) -> Floats:
    """The signed distance of each facet's plane from the centre, positive outwards."""
    arms, normals = mesh.facet_centres(facets) - centre, mesh.facet_normals(facets)
    return np.asarray((arms * normals).sum(axis=1) / np.linalg.norm(normals, axis=1))


def _sphere(mesh: Mesh, facets: Facets, shape: str) -> tuple[Floats, float]:
    """The centre and radius of these round facets, with the centre exactly on any axis of
    symmetry."""
    fitted, radius = _fitted(mesh, facets)
    centre = mesh.coordinates.symmetric_part(fitted)
    if np.linalg.norm(fitted - centre) > _ROUND * radius:
        raise InputError(
            f"`open_boundary`: the circle's centre, {shown(fitted)} m, is off the axis"
        )
    for motion in (periodic.motion for periodic in mesh.labels.periodic_boundaries):
        if np.linalg.norm(motion(centre) - centre) > _ROUND * radius:
            raise InputError(f"`open_boundary`: {motion} does not keep the {shape} in its place")
        axis, origin = motion.axis[: mesh.dimension], motion.centre[: mesh.dimension]
        centre = origin + (centre - origin) @ axis * axis
    return centre, radius


def _rim(mesh: Mesh, rows: Ints, vertices: Ints, centre: Floats, radius: float) -> _Rim:
    d, labels = mesh.dimension, mesh.labels

    def ridges(corners: Ints) -> Ints:
        own = np.sort(corners[:, local_sides(d - 1)].astype(np.int64), axis=2).reshape(-1, d - 1)
        return np.asarray((own[:, 0] << 32) + own[:, -1])

    keys, places, counts = np.unique(ridges(vertices), return_index=True, return_counts=True)
    is_other = mesh.facets.exterior | np.isin(
        mesh.facets.marks, labels.joined_marks + labels.axis_marks
    )
    is_other[rows] = False
    others = mesh.facets.select(is_other)
    _, own, beside = np.intersect1d(
        keys[counts == 1], ridges(mesh.facet_vertices(others)), return_indices=True
    )
    others = others.select(beside // d)
    heights, middles = _heights(mesh, others, centre), mesh.facet_centres(others)
    for stray in np.flatnonzero(np.abs(heights) > 10 * _ROUND * radius)[:1]:
        raise InputError(
            f"`open_boundary`: the boundary at {shown(middles[stray])} m meets the open "
            "one, so it must be a plane through the centre"
        )
    facet, column = np.divmod(places[counts == 1][own], d)
    return _Rim(facet, column, others.marks, others.exterior)


def _scales(first: float, reach: float) -> Floats:
    """The layers' radii, from 1."""
    scales, step = [1.0, 1 + first], first
    while scales[-2] < reach:
        step *= _GROWTH
        scales.append(scales[-1] + step)
    return np.array(scales)


def _extended(
    piece: Piece, vertices: Ints, rim: _Rim, centre: Floats, scales: Floats, marks: Surroundings
) -> Piece:
    """The piece with a column of prisms on each open facet, cut into simplices.

    Simplex `i` of a prism has the lower ends of the prism's edges 0 to `i`, and the upper ends from
    `i` on.
    """
    (count, d), layers, old = vertices.shape, len(scales) - 1, len(piece.points)
    used, columns = np.unique(vertices, return_inverse=True)
    added = centre + scales[1:, None, None] * (piece.points[used] - centre)
    numbers = np.vstack([used, old + np.arange(layers * len(used)).reshape(layers, -1)])
    ends = numbers[:, columns.reshape(count, d)].swapaxes(0, 1)
    simplices = [np.concatenate([ends[:, :-1, : i + 1], ends[:, 1:, i:]], axis=2) for i in range(d)]
    cells = np.stack(simplices, axis=2).reshape(-1, d + 1)
    rows = len(piece.cells) + np.arange(len(cells)).reshape(count, layers, d)
    cell_marks = np.full(rows.shape, marks.air_mark, np.int32)
    cell_marks[:, -1] = marks.shell_mark

    own, layer, i = np.nonzero(
        np.ones((layers, 1), bool) & (np.arange(d) != rim.columns[:, None, None])
    )
    column = rim.columns[own]
    sideways = (
        rows[rim.facets[own], layer, i],
        column + (column > i),
        rim.marks[own],
        rim.exterior[own],
    )
    far = rows[:, -1, 0], np.zeros(count, int), np.full(count, marks.far_mark), np.ones(count, bool)
    points = np.vstack([piece.points, added.reshape(-1, d)])
    return Piece(
        points,
        np.arange(len(points)),
        np.vstack([piece.cells, cells]).astype(np.int32),
        np.append(piece.cell_marks, cell_marks),
        piece.facets + Facets(*sideways) + Facets(*far),
    )
