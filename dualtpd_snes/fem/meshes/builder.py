"""From the elements that a file lists to a checked mesh with its facets, in a local order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...native import compiled
from ...runtime.arrays import Floats, Ints
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError, shown
from .arcs import Arcs
from .faceting import note_faceting
from .mesh import local_sides
from .piece import Facets, Group, GroupKey, Labels, Piece
from .serial_mesh import Link, SerialMesh
from .soundness import check_soundness


@dataclass
class Elements:
    """The cells or the facets that a file lists, with the rows in each physical group."""

    vertices: Ints
    groups: dict[GroupKey, Ints]  # rows


def connect(
    points: Floats, cells: Elements, facets: Elements, arcs: Arcs, links: Sequence[Link] = ()
) -> SerialMesh:
    """The checked `SerialMesh` of these elements. An element that the file lists once for each of
    its groups becomes one element."""
    _check_volumes(points, cells.vertices)
    _, first, distinct = np.unique(_keys(cells.vertices), return_index=True, return_inverse=True)
    marks, marks_of = _marks(len(first), [distinct[rows] for rows in cells.groups.values()])
    regions = [Group(*key, own) for key, own in zip(cells.groups, marks_of, strict=True)]
    order = _along_curve(points[cells.vertices[first]].mean(axis=1))
    vertices = cells.vertices[first[order]]
    if points.shape[1] == 3:
        vertices = _with_short_diagonal(points, vertices)
    sides = _Sides(points, vertices, facets)
    found, boundaries = sides.facets_and_groups()

    vertices = np.ascontiguousarray(vertices, dtype=np.int32)
    renumbered, old = np.full(len(points), -1, np.int32), np.empty(len(points), np.int32)
    compiled.renumber_by_first_use(vertices.size, vertices, renumbered, old)
    points = points[old[: vertices.max() + 1]]
    piece = Piece(points, np.arange(len(points)), vertices, marks[order], found)
    labels = Labels(_in_order(regions), _in_order(boundaries))
    neighbours = sides.neighbours()
    labels.diagnostics.warnings = check_soundness(piece, labels, neighbours) + sides.strays()
    if not len(arcs.ends):
        note_faceting(piece, labels, neighbours)
    pairs = [renumbered[link.pairs] for link in links]
    renumbered_links = [
        Link(own[(own >= 0).all(axis=1)], link.motion)
        for own, link in zip(pairs, links, strict=True)
    ]
    return SerialMesh(piece, labels, Arcs(renumbered[arcs.ends], arcs.bulges), renumbered_links)


def _in_order(groups: list[Group]) -> list[Group]:
    return sorted((group for group in groups if group.marks), key=lambda group: group.tag or 0)


def _keys(elements: Ints) -> Ints:
    """A key for each element, equal exactly for elements that have the same vertices."""
    columns = np.sort(elements, axis=1).T
    keys, base = columns[0].astype(np.int64), int(elements.max(initial=0)) + 1
    for column in columns[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def _marks(count: int, members: list[Ints]) -> tuple[Ints, list[tuple[int, ...]]]:
    """One mark for each combination of the sets of `members`, and the marks of each set."""
    marks, used = np.zeros(count, np.int32), 0
    for rows in members:
        before, which = np.unique(marks[rows], return_inverse=True)
        marks[rows] = used + 1 + which
        used += len(before)
    return marks, [tuple(np.unique(marks[rows]).tolist()) for rows in members]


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
    """Reorders each tetrahedron so that the midpoints of its edges 02 and 13 are nearest.

    Refinement joins those midpoints, and the shortest diagonal keeps the children well shaped.
    """
    orders = np.array([[0, 1, 2, 3], [0, 2, 1, 3], [0, 1, 3, 2]])
    corners = points[cells]
    lengths = [
        ((corners[:, a] + corners[:, c] - corners[:, b] - corners[:, d]) ** 2).sum(axis=1)
        for a, b, c, d in orders
    ]
    # The factors settle ties the same way on every machine.
    best = np.argmin(np.array(lengths) * [[1], [1 + 1e-9], [1 + 2e-9]], axis=0)
    return np.take_along_axis(cells, orders[best], axis=1)


class _Sides:
    """The cells' sides, numbered `corners * cell + side`, and the facets that a file lists."""

    def __init__(self, points: Floats, cells: Ints, in_file: Elements) -> None:
        self._points, self._cells, self._groups = points, cells, in_file.groups
        width = cells.shape[1] - 1
        self._listed = in_file.vertices.reshape(len(in_file.vertices), width)
        sides = cells[:, local_sides(width)].reshape(-1, width)
        side_keys, listed_keys = np.split(_keys(np.vstack([sides, self._listed])), [len(sides)])
        self._order = np.argsort(side_keys, kind="stable")
        self._starts = np.flatnonzero(np.diff(side_keys[self._order], prepend=-1))
        self._counts = np.diff(self._starts, append=len(sides))
        self._firsts = self._order[self._starts]  # the side that stands for each facet
        if (most := self._counts.max()) > 2:
            place = _place(points[sides[self._firsts[self._counts.argmax()]]])
            raise InputError(f"cells overlap: {most} of them share the facet at {place} m")
        keys = side_keys[self._firsts]
        self._places = np.minimum(np.searchsorted(keys, listed_keys), len(keys) - 1)
        self._places[keys[self._places] != listed_keys] = -1

    def neighbours(self) -> Ints:
        starts = self._starts[self._counts == 2]
        return np.array([self._order[starts], self._order[starts + 1]])

    def facets_and_groups(self) -> tuple[Facets, list[Group]]:
        places, points, vertices = self._places, self._points, self._listed
        is_inner = (places >= 0) & (self._counts[places] == 2)
        opposite = self._cells.ravel()[self._firsts[places]]
        spans = points[np.column_stack([opposite, vertices[:, 1:]])] - points[vertices[:, :1]]
        is_reversed = is_inner & (np.linalg.det(spans) > 0)
        is_forward = (places >= 0) & ~is_reversed
        members = [
            places[rows[flags[rows]]]
            for rows in self._groups.values()
            for flags in (is_forward, is_reversed)
        ]
        marks, marks_of = _marks(len(self._firsts), members)
        groups = [
            Group(*key, tuple(sorted({*forward, *back})), back, self._twist(rows[is_inner[rows]]))
            for (key, rows), forward, back in zip(
                self._groups.items(), marks_of[::2], marks_of[1::2], strict=True
            )
        ]
        chosen = np.flatnonzero((self._counts == 1) | (marks > 0))
        chosen = chosen[np.argsort(self._firsts[chosen])]
        cell, side = np.divmod(self._firsts[chosen], self._cells.shape[1])
        return Facets(cell, side, marks[chosen], self._counts[chosen] == 1), groups

    def _twist(self, rows: Ints) -> str | None:
        """A place at which two neighbouring facets of a group face opposite ways, or None.

        Facets that face the same way pass their common vertex or edge in opposite senses.
        """
        if len(rows) < 2:
            return None
        vertices = self._listed[rows[np.unique(self._places[rows], return_index=True)[1]]]
        if vertices.shape[1] == 2:
            ridges, senses = vertices.reshape(-1, 1), np.tile([-1, 1], len(vertices))
        else:
            ridges = vertices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
            senses = np.sign(ridges[:, 1] - ridges[:, 0])
        _, which, counts = np.unique(_keys(ridges), return_inverse=True, return_counts=True)
        twisted = ((counts == 2) & (np.bincount(which, senses) != 0))[which]
        return _place(self._points[ridges[twisted.argmax()]]) if twisted.any() else None

    def strays(self) -> list[str]:
        """A warning of listed facets that are no side of any cell."""
        is_stray = self._places < 0
        if not is_stray.any():
            return []
        names = [n or tag for (n, tag), rows in self._groups.items() if is_stray[rows].any()]
        return [
            f"{is_stray.sum()} of its facets, such as that at "
            f"{_place(self._points[self._listed[is_stray.argmax()]])} m, are no side of a cell, "
            f"and are left out{f' of {listed(names)}' if names else ''}. Embed them in the "
            "cells round them (in Gmsh, use BooleanFragments)."
        ]
