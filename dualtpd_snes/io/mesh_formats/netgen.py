"""Netgen's .vol files. meshio knows only their older sections."""

from __future__ import annotations

import re
from typing import NamedTuple

from ...runtime.arrays import rows_by_value
from ...runtime.errors import InputError
from ..text import plain_text
from .listing import Block, Listing, Unsupported, kind_of
from .numerals import Lines, misfit, numbers_in, quoted, whole

_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # by codimension
# The columns of a line of segments: how many, the first node's, and the tag's. Then its offset.
_SEGMENTS = {
    "edgesegments": (4, 2, 0, 0),
    "edgesegmentsgi": (6, 2, 0, 0),
    "edgesegmentsgi2": (12, 2, 0, 0),
    "edgesegmentsgi3": (7, 0, 6, 1),
}
# The dimension, and how many numbers a line has for each node.
_ELEMENTS = {
    "surfaceelements": (2, 1),
    "surfaceelementsgi": (2, 2),
    "surfaceelementsuv": (2, 3),
    "volumeelements": (3, 1),
}
_READ = (*_NAMES, *_SEGMENTS, *_ELEMENTS, "dimension", "points", "identifications")
# These restate the elements, or only serve Netgen's own refinement and drawing.
_REDUNDANT = re.compile(
    "mesh3d|geomtype|pointelements|(face|edge)descriptors|face_.*|singular_.*|identification.*"
)
# Types of identification. Close surfaces, close edges and offset points only shape thin cells.
_PERIODIC, _FOR_THE_MESHER = 2, (3, 4, 5)
_KEYWORD = re.compile(r"\n[ \t]*([A-Za-z]\w*)[ \t]*(?=\n)")
_COUNT = re.compile(r"\s*(\d{1,15})[ \t]*")


class _Section(NamedTuple):
    announced: int = 0
    body: str = ""


def read_netgen(data: bytes) -> Listing:
    text = plain_text(data)
    if "mesh3d" not in text[:1000]:
        raise Unsupported("it does not start as Netgen's text files do")
    sections, is_curved = _sections(f"\n{text}\n")
    dimension = sections.get("dimension", _Section(3)).announced
    if dimension not in (2, 3):
        raise Unsupported(f"its dimension is {dimension}")
    if "points" not in sections:
        raise InputError("it has no section points")
    points = _lines("points", sections["points"])
    # meshio writes two coordinates in 2D.
    width = 2 if (points.lengths == 2).all() else 3
    listing = Listing(points.records(width, "a point"), [])
    for name, section in sections.items():
        if name in _SEGMENTS or name in _ELEMENTS:
            listing.blocks += _blocks(name, dimension, sections)
        elif name.startswith(("surfaceelements", "volumeelements", "edgesegments")):
            raise Unsupported(f"it has the section {name}")
        elif name in _NAMES[2:]:
            given = set(_names(section.body).values()) - {"default"}
            listing.unused += [f"the edges or points {each}" for each in sorted(given)]
        elif name not in _READ and not _REDUNDANT.fullmatch(name):
            listing.unused.append(f"the section {name}")
    _add_links(listing, sections)
    # Netgen stores every edge of a 3D geometry, whether or not it has a name.
    if any(block.dimension == 3 for block in listing.blocks):
        listing.blocks = [block for block in listing.blocks if block.dimension > 1]
    if is_curved:
        listing.unused.append("the cells' curves, so results converge to those of a faceted shape")
    return listing


def _sections(text: str) -> tuple[dict[str, _Section], bool]:
    """Also whether curves follow them."""
    sections, keyword = dict[str, _Section](), _KEYWORD.search(text)
    while keyword and keyword[1] not in ("endmesh", "curvedelements"):
        name, count = keyword[1], _COUNT.match(text, keyword.end())
        start, announced = (count.end(), int(count[1])) if count else (keyword.end(), 0)
        if name in sections and name in _READ:
            raise Unsupported(f"it has more than one section {name}")
        if name == "identificationnames":
            # Each has a line to itself, and may look like a keyword.
            start += len("\n".join(text[start:].split("\n", announced + 1)[: announced + 1]))
        if keyword := _KEYWORD.search(text, start):
            body = re.sub(r"\n[ \t]*#.*", "", text[start : keyword.start()])
            if not count and name in _READ:
                raise InputError(f"its section {name} starts with {quoted(body)}, not with a count")
            sections[name] = _Section(announced, body)
    if not keyword or "endmesh" not in text[keyword.start() :]:
        raise InputError("it is truncated: it has no endmesh")
    return sections, keyword[1] == "curvedelements"


def _lines(name: str, section: _Section, dtype: type = float) -> Lines:
    if len(lines := Lines(section.body, dtype)) != section.announced:
        raise InputError(
            f"its section {name} announces {section.announced} lines, but has {len(lines)}"
        )
    return lines


def _names(body: str) -> dict[int, str]:
    names = {}
    for line in filter(None, map(str.strip, body.split("\n"))):
        if not (match := re.fullmatch(r"(\d{1,15})(?:\s+(.*))?", line)):
            raise InputError(f"it has {quoted(line)} in place of a number and its name")
        if match[2]:
            names[int(match[1])] = match[2]
    return names


def _add_links(listing: Listing, sections: dict[str, _Section]) -> None:
    lines = _lines("identifications", sections.get("identifications", _Section()), int)
    pairs = lines.records(3, "an identification")
    stated = numbers_in(sections.get("identificationtypes", _Section()).body, int)
    types = dict(enumerate(stated.tolist(), 1))
    for number, rows in rows_by_value(pairs[:, 2]):
        # Files without types are from before Netgen told them apart.
        kind = types.get(number) if types else _PERIODIC
        if kind == _PERIODIC:
            listing.links.append((pairs[rows, :2] - 1, None))
        elif kind not in _FOR_THE_MESHER:
            listing.unused.append(f"the identification {number}, whose type is not periodic")


def _blocks(name: str, dimension: int, sections: dict[str, _Section]) -> list[Block]:
    if not len(lines := _lines(name, sections[name])):
        return []
    own, each = _ELEMENTS.get(name, (1, 1))
    if own > dimension:
        raise InputError(f"its dimension is {dimension}, but it has {name}")
    names = _names(sections.get(_NAMES[dimension - own], _Section()).body)
    if name in _SEGMENTS:
        width, first, tag, offset = _SEGMENTS[name]
        rows = lines.records(max(width, lines.lengths.min()), "a segment")
        block = Block("line", whole(rows[:, first : first + 2]) - 1)
        return [block.group_by(whole(rows[:, tag]) + offset, names)]
    tag, size = (1, 4) if own == 2 else (0, 1)
    blocks = []
    for table in lines.by_length():
        count, rest = divmod(table.shape[1] - size - 1, each)
        for record in table[:1] if rest or count < 1 else table[table[:, size] != count][:1]:
            raise misfit(record, "an element", "the nodes that it announces")
        block = Block(kind_of(own, count), whole(table[:, size + 1 :][:, :count]) - 1)
        blocks.append(block.group_by(whole(table[:, tag]), names))
    return blocks
