"""Nastran's bulk data: its elements. meshio misreads several of their cards."""

from __future__ import annotations

import re

import numpy as np

from ...fem.meshes.splitting import KINDS
from ...runtime.arrays import Ints
from ...runtime.errors import InputError
from ..text import plain_text
from .includes import Includes
from .library_gaps import GMSH_TAGS_BY_ENTITY
from .listing import Block, Listing, Numbers, Unsupported
from .nastran_cards import Cards, bulk_data
from .nastran_frames import NODE_CARDS, Grids
from .numerals import quoted

# By kind: the cards that list corners alone, and those that may add nodes on the edges.
_CARDS = {
    "line": ("CBAR CBEAM CROD", ""),
    "triangle": (
        "CTRIA3 CTRIAR CTRAX3 CPLSTN3 CPLSTS3",
        "CTRIA6 CTRAX6 CTRIAX CTRIAX6 CPLSTN6 CPLSTS6",
    ),
    "quad": (
        "CQUAD4 CQUADR CSHEAR CQUADX4 CPLSTN4 CPLSTS4",
        "CQUAD8 CQUAD9 CQUAD CQUADX CQUADX8 CPLSTN8 CPLSTS8",
    ),
    "tetra": ("", "CTETRA"),
    "pyramid": ("", "CPYRAM CPYRA"),
    "wedge": ("", "CPENTA"),
    "hexahedron": ("", "CHEXA"),
}
# The corners of the edges, in the order of their nodes.
_EDGES = {
    "triangle": "01 12 20",
    "quad": "01 12 23 30",
    "tetra": "01 12 20 03 13 23",
    "pyramid": "01 12 23 30 04 14 24 34",
    "wedge": "01 12 20 03 14 25 34 45 53",
    "hexahedron": "01 12 23 30 04 15 26 37 45 56 67 74",
}
_ELEMENTS = {
    name: (kind, _EDGES[kind].split() if has_edges else [])
    for kind, both in _CARDS.items()
    for has_edges, names in enumerate(both)
    for name in names.split()
}
_AXISYMMETRIC = ("CTRAX", "CTRIAX", "CQUADX")
# Other cells, replication, and superelements: without them the mesh would have holes.
_INDISPENSABLE = re.compile(r"C(?:I?HEX|PENT|TETR|PYR|WEDGE|TR[IAM]|QUAD|QD|[TQ]AXI)|=|BEGIN")


def read_nastran(data: bytes, includes: Includes) -> Listing:
    text, unused = plain_text(data), list[str]()
    is_from_gmsh = "Created by Gmsh" in text[:100]
    text, *after = re.split(r"(?i)\n[ \t]*ENDDATA.*", bulk_data(text, includes, unused), maxsplit=1)
    if not re.search(r"(?i)\n[ \t]*GRID", text):
        raise Unsupported("it has no GRID cards")
    if is_from_gmsh and not after:
        raise InputError("it is truncated: it has no ENDDATA")
    cards = Cards(text)
    for name, own in cards.by_name.items():
        if name in _ELEMENTS or name in NODE_CARDS:
            continue
        if _INDISPENSABLE.match(name) or name.split()[:1] == ["GRID"]:
            raise Unsupported(f"it has the card {cards.shown(own[0])}")
        unused.append(f"the {name} cards" if name.isalnum() else f"the line {cards.shown(own[0])}")
    if "GRID" not in cards.by_name:
        raise Unsupported("it has no GRID cards")

    grids = Grids(cards)
    listing = Listing(grids.points(), [], unused)
    for name in (name for name in cards.by_name if name in _ELEMENTS):
        _add_elements(listing, cards, name, grids.numbers)
        listing.is_axisymmetric |= name.startswith(_AXISYMMETRIC)
    if not after:
        listing.warnings.append("it has no ENDDATA, so it may be incomplete.")
    elif rest := re.sub(r"(?i)ENDDATA.*", "", after[0]).strip():
        listing.unused.append(f"all that follows ENDDATA, from {quoted(rest)} on")
    if is_from_gmsh:
        listing.warnings.append(GMSH_TAGS_BY_ENTITY)
    return listing


def _add_elements(listing: Listing, cards: Cards, name: str, nodes: Numbers) -> None:
    own, (kind, edges) = cards.by_name[name], _ELEMENTS[name]
    count = KINDS[kind].corners
    # CTRIAX6 alone lists its nodes round the triangle.
    fields = [2, 4, 6, 3, 5, 7] if name == "CTRIAX6" else range(2, 2 + count + len(edges))
    corners = nodes.rows(np.column_stack([cards.integers(own, k) for k in fields[:count]]))
    middles = np.array([cards.integers(own, k, 0) for k in fields[count:]], int)
    middles = middles.reshape(len(edges), len(own)).T
    # Without a property, an element takes its own number for one.
    tags = cards.integers(own, 1, cards.integers(own, 0))
    is_linear = ~middles.any(axis=1)
    listing.blocks.append(Block(kind, corners[is_linear], fields={"nastran:ref": tags[is_linear]}))
    if not is_linear.all():
        corners = corners[~is_linear]
        ends = corners[:, [list(map(int, edge)) for edge in edges]]
        rows = np.hstack([corners, _edge_nodes(listing, middles[~is_linear], ends, nodes)])
        listing.blocks.append(Block(kind, rows, fields={"nastran:ref": tags[~is_linear]}))


def _edge_nodes(listing: Listing, numbers: Ints, ends: Ints, nodes: Numbers) -> Ints:
    """An edge whose node is left out is straight, and gets a point at its middle."""
    rows, is_omitted = np.empty_like(numbers), numbers == 0
    rows[~is_omitted] = nodes.rows(numbers[~is_omitted])
    rows[is_omitted] = len(listing.points) + np.arange(is_omitted.sum())
    listing.points = np.vstack([listing.points, listing.points[ends[is_omitted]].mean(axis=1)])
    return rows
