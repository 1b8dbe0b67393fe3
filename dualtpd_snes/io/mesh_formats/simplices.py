"""From a file's elements of any shape, order and plane to triangles or tetrahedra."""

from __future__ import annotations

import numpy as np

from ...fem.meshes.arcs import Arcs
from ...fem.meshes.builder import Elements
from ...fem.meshes.piece import GroupKey
from ...fem.meshes.splitting import KINDS, split
from ...runtime.arrays import Floats, Ints, ranks_within
from ...runtime.diagnostics import Diagnostics, listed
from ...runtime.errors import InputError
from .curved_edges import curved_edges
from .listing import Block, Listing

_FARTHEST = 1e30  # so that products of coordinates stay finite
_PLURALS = {"quad": "quadrilaterals", "wedge": "prisms", "hexahedron": "hexahedra"}


def simplices(
    listing: Listing, dimension: int, diagnostics: Diagnostics
) -> tuple[Floats, Elements, Elements, Arcs]:
    """The points, which splitting may add to, the cells, the facets and the curved edges."""
    if listing.points.ndim != 2 or not 2 <= listing.points.shape[1] <= 3:
        raise InputError("its nodes do not have two or three coordinates each")
    is_finite = (np.abs(listing.points) < _FARTHEST).all(axis=1)
    for block in listing.blocks:
        if block.nodes.ndim != 2 or block.nodes.shape[1] < KINDS[block.kind].corners:
            raise InputError(f"it has a {block.kind} element with too few nodes")
        if block.nodes.min() < 0 or block.nodes.max() >= len(listing.points):
            raise InputError("it has an element with a node that it does not list")
        if not is_finite[block.nodes].all():
            raise InputError(f"it has a node whose coordinates are not finite, or over {_FARTHEST}")
    if any(((pairs < 0) | (pairs >= len(is_finite))).any() for pairs, _ in listing.links):
        raise InputError("its periodic sides have a node that it does not list")
    if listing.points.shape[1] < dimension:
        raise InputError("it has 3D cells, but only two coordinates a node")
    points = np.pad(listing.points, ((0, 0), (0, 3 - listing.points.shape[1])))
    cells, facets = (
        _merged([block for block in listing.blocks if block.dimension == own])
        for own in (dimension, dimension - 1)
    )
    _describe(cells, diagnostics)
    arcs = curved_edges(points, cells, diagnostics)
    lower = [block for block in listing.blocks if block.dimension < dimension - 1]
    keys = (key for block in lower for key in (*block.groups, *block.reversed_groups))
    listing.unused += [f"the group of points or edges {name or tag}" for name, tag in keys]

    points, split_cells = _split(points, cells, are_facets=False)
    if not len(split_cells.vertices):
        raise InputError("all its cells have zero volume")
    return points, split_cells, _split(points, facets, are_facets=True)[1], arcs


def _merged(blocks: list[Block]) -> list[Block]:
    """One for each kind and order, since a file may have one for each region."""
    alike: dict[tuple[str, int], list[Block]] = {}
    for block in blocks:
        alike.setdefault((block.kind, block.nodes.shape[1]), []).append(block)
    merged = []
    for (kind, _), parts in alike.items():
        starts = np.cumsum([0, *(len(part.nodes) for part in parts)])
        groups, reversed_groups = (
            _joined(list(zip(starts, members, strict=False)))
            for members in ([p.groups for p in parts], [p.reversed_groups for p in parts])
        )
        merged.append(Block(kind, np.vstack([p.nodes for p in parts]), groups, reversed_groups))
    return merged


def _joined(parts: list[tuple[int, dict[GroupKey, Ints]]]) -> dict[GroupKey, Ints]:
    """Each part has the row at which it starts, and its groups."""
    found: dict[GroupKey, list[Ints]] = {}
    for start, groups in parts:
        for key, rows in groups.items():
            found.setdefault(key, []).append(start + rows)
    return {key: np.concatenate(rows) for key, rows in found.items()}


def _split(points: Floats, blocks: list[Block], are_facets: bool) -> tuple[Floats, Elements]:
    arrays, parts, count = [], [], 0
    for block in blocks:
        corners = block.nodes[:, : KINDS[block.kind].corners]
        points, vertices, parents = split(block.kind, corners, points, are_facets)
        firsts = np.searchsorted(parents, np.arange(len(corners) + 1))
        arrays.append(vertices)
        parts.append((count, {key: _children(firsts, rows) for key, rows in block.groups.items()}))
        if are_facets and block.reversed_groups:
            count += len(vertices)
            arrays.append(vertices[:, ::-1])
        turned = block.reversed_groups
        parts.append((count, {key: _children(firsts, rows) for key, rows in turned.items()}))
        count += len(vertices)
    return points, Elements(np.vstack(arrays) if arrays else np.empty((0, 0), int), _joined(parts))


def _children(firsts: Ints, rows: Ints) -> Ints:
    which, place = ranks_within(firsts[rows + 1] - firsts[rows])
    return firsts[rows[which]] + place


def _describe(cells: list[Block], diagnostics: Diagnostics) -> None:
    kinds = [
        _PLURALS.get(b.kind, b.kind + "s") for b in cells if b.kind not in ("triangle", "tetra")
    ]
    if kinds:
        into = "two triangles" if cells[0].dimension == 2 else "tetrahedra"
        diagnostics.notes.append(f"The mesh's {listed(kinds)} were each split into {into}.")
