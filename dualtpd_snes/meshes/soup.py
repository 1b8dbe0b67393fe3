"""From the elements that a file lists to a checked mesh with its facets, in a local order."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError, shown
from ..native import compiled
from .mesh import local_sides
from .piece import Facets, Group, Labels, Piece


@dataclass
class Elements:
    vertices: Ints
    groups: dict[tuple[str | None, int | None], Ints]  # rows, by the group's name and tag


def connect(points: Floats, cells: Elements, facets: Elements) -> tuple[Piece, Labels]:
    """An element that is listed once for each of its groups becomes one."""
    _check_volumes(points, cells.vertices)
    _, first, distinct = np.unique(_keys(cells.vertices), return_index=True, return_inverse=True)
    marks, regions = _marks(len(first), distinct, cells)
    order = _along_curve(points[cells.vertices[first]].mean(axis=1))
    vertices = cells.vertices[first[order]]
    if points.shape[1] == 3:
        vertices = _with_short_diagonal(points, vertices)
    found, boundaries = _facets(points, vertices, facets)

    vertices = np.ascontiguousarray(vertices, dtype=np.int32)
    renumbered, old = np.full(len(points), -1, np.int32), np.empty(len(points), np.int32)
    compiled.renumber_by_first_use(vertices.size, vertices, renumbered, old)
    points = points[old[: vertices.max() + 1]]
    piece = Piece(points, np.arange(len(points)), vertices, marks[order], found)
    return piece, Labels(regions, boundaries, _crack_notes(piece))


def _keys(elements: Ints) -> Ints:
    """Equal exactly for the elements that have the same vertices."""
    columns = np.sort(elements, axis=1).T
    keys, base = columns[0].astype(np.int64), int(elements.max(initial=0)) + 1
    for column in columns[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def _marks(count: int, places: Ints, elements: Elements) -> tuple[Ints, list[Group]]:
    """One mark for each combination of groups. Element `i` stands at `places[i]`, if not -1."""
    members = {key: places[rows][places[rows] >= 0] for key, rows in elements.groups.items()}
    marks, used = np.zeros(count, np.int32), 0
    for rows in members.values():
        before, which = np.unique(marks[rows], return_inverse=True)
        marks[rows] = used + 1 + which
        used += len(before)
    groups = [
        Group(name, tag, tuple(np.unique(marks[rows]).tolist()))
        for (name, tag), rows in members.items()
        if len(rows)
    ]
    return marks, sorted(groups, key=lambda group: group.tag or 0)


def _place(corners: Floats) -> str:
    return shown(corners.mean(axis=0))


def _check_volumes(points: Floats, cells: Ints) -> None:
    sides = points[cells[:, 1:]] - points[cells[:, :1]]
    flat = np.abs(np.linalg.det(sides)) <= 1e-13 * np.abs(sides).max(axis=(1, 2)) ** sides.shape[1]
    if flat.any():
        cell = int(np.argmax(flat))
        raise InputError(
            f"cell {cell + 1} of {len(cells)}, at {_place(points[cells[cell]])}, has zero volume"
            + (f", as have {flat.sum() - 1} more" if flat.sum() > 1 else "")
        )


def _along_curve(centres: Floats) -> Ints:
    """Morton's order, whose runs are compact enough for caches and for partitions."""
    dimension = centres.shape[1]
    low = centres.min(axis=0)
    scale = (2**20 - 1) / (np.ptp(centres, axis=0).max() or 1.0)
    spread = sum((np.arange(1024) >> bit & 1) << (dimension * bit) for bit in range(10))
    keys = np.zeros(len(centres), np.int64)
    for axis, column in enumerate(((centres - low) * scale).astype(np.int64).T):
        keys |= (
            np.take(spread, column >> 10) << 10 * dimension | np.take(spread, column & 1023)
        ) << axis
    return np.argsort(keys, kind="stable")


def _with_short_diagonal(points: Floats, cells: Ints) -> Ints:
    """Refinement joins the middles of the edges 02 and 13; the shortest choice keeps shapes."""
    orders = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
    corners = points[cells]
    lengths = [
        ((corners[:, a] + corners[:, c] - corners[:, b] - corners[:, d]) ** 2).sum(axis=1)
        for a, b, c, d in orders
    ]
    # The factors settle ties the same way on every machine.
    best = np.argmin(np.array(lengths) * [[1], [1 + 1e-9], [1 + 2e-9]], axis=0)
    return np.take_along_axis(cells, orders[best], axis=1)


def _facets(points: Floats, cells: Ints, listed: Elements) -> tuple[Facets, list[Group]]:
    corners = cells.shape[1]
    sides = cells[:, local_sides(corners - 1)].reshape(-1, corners - 1)
    side_keys, listed_keys = np.split(_keys(np.vstack([sides, listed.vertices])), [len(sides)])
    order = np.argsort(side_keys, kind="stable")
    starts = np.flatnonzero(np.diff(side_keys[order], prepend=-1))
    keys, counts = side_keys[order[starts]], np.diff(starts, append=len(sides))
    if counts.max() > 2:
        place = _place(points[sides[order[starts[counts.argmax()]]]])
        raise InputError(f"cells overlap: {counts.max()} of them share the facet at {place}")

    places = np.minimum(np.searchsorted(keys, listed_keys), len(keys) - 1)
    places[keys[places] != listed_keys] = -1
    marks, groups = _marks(len(keys), places, listed)

    inner = (places >= 0) & (counts[places] == 2)
    vertices, owner = listed.vertices[inner], order[starts[places[inner]]]
    spans = points[np.column_stack([cells.ravel()[owner], vertices[:, 1:]])]
    points_inward = np.linalg.det(spans - points[vertices[:, :1]]) > 0
    starts[np.unique(places[inner][points_inward])] += 1

    kept = np.flatnonzero((counts == 1) | (marks > 0))
    kept = kept[np.argsort(order[starts[kept]])]
    cell, side = np.divmod(order[starts[kept]], corners)
    return Facets(cell, side, marks[kept], counts[kept] == 1), groups


def _crack_notes(piece: Piece) -> list[str]:
    facets = piece.facets.select(piece.facets.exterior)
    sides = local_sides(piece.points.shape[1])[facets.sides]
    points = piece.points[np.unique(piece.cells[facets.cells[:, None], sides])]
    rounded = np.round(points / (1e-10 * np.ptp(points, axis=0).max())) + 0.0
    _, first, counts = np.unique(rounded, axis=0, return_index=True, return_counts=True)
    if counts.max() == 1:
        return []
    return [
        f"Warning: {np.sum(counts > 1)} places, such as {_place(points[first[counts > 1][:1]])}, "
        "have two nodes. The parts are not joined there, and each side counts as boundary "
        "(in Gmsh, use BooleanFragments or Coherence)."
    ]
