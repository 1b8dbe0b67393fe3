"""Netgen's .vol files. meshio knows only their older sections."""

from __future__ import annotations

import re

import numpy as np

from ...runtime.arrays import rows_by_value
from ...runtime.errors import InputError
from ..text import decode
from .listing import Block, Listing, Unsupported, kind_of, lines_by_length, numbers_in

_NAMES = ("materials", "bcnames", "cd2names", "cd3names")  # by codimension
# These restate the elements, or only serve Netgen's own refinement and drawing.
_REDUNDANT = re.compile(
    "mesh3d|dimension|geomtype|points|(face|edge)descriptors|face_.*|singular_.*|identification.*"
)


def read_netgen(data: bytes) -> Listing:
    text, ending, _ = decode(data).partition("endmesh")
    text, curved, _ = text.partition("\ncurvedelements")
    if "mesh3d" not in text[:1000]:
        raise Unsupported("it does not start as Netgen's text files do")
    if not ending:
        raise InputError("it is truncated: it has no endmesh")
    _, *parts = re.split(r"(?m)^[ \t]*([a-z]\w*)[ \t]*$", re.sub(r"(?m)^[ \t]*#.*", "", text))
    sections = {name: _counted(body) for name, body in zip(parts[::2], parts[1::2], strict=True)}
    dimension = sections.get("dimension", (3, ""))[0]
    count, body = sections["points"]
    listing = Listing(numbers_in(body).reshape(count, -1), [])
    if "identifications" in sections:
        pairs = numbers_in(sections["identifications"][1], int).reshape(-1, 3)
        listing.links = [(pairs[rows, :2] - 1, None) for _, rows in rows_by_value(pairs[:, 2])]
    for name, (count, body) in sections.items():
        if name.startswith(("surfaceelements", "volumeelements", "edgesegments")):
            listing.blocks += _blocks(name, count, body, dimension, sections)
        elif name in _NAMES[2:]:
            given = set(_names(body).values()) - {"default"}
            listing.unused += [f"the edges or points {each}" for each in sorted(given)]
        elif name not in (*_NAMES, "pointelements") and not _REDUNDANT.fullmatch(name):
            listing.unused.append(f"the section {name}")
    # Netgen stores every edge of a 3D geometry, whether or not it has a name.
    if any(block.dimension == 3 for block in listing.blocks):
        listing.blocks = [block for block in listing.blocks if block.dimension > 1]
    if curved:
        listing.unused.append("the cells' curves, so results converge to those of a faceted shape")
    return listing


def _counted(body: str) -> tuple[int, str]:
    count, _, rest = body.strip().partition("\n")
    return int(count or 0), rest


def _names(body: str) -> dict[int, str]:
    return {int(n): name.strip() for n, name in re.findall(r"(?m)^\s*(\d+)[ \t]+(\S.*)", body)}


def _blocks(
    section: str, count: int, body: str, dimension: int, sections: dict[str, tuple[int, str]]
) -> list[Block]:
    own = {"edge": 1, "surf": 2, "volu": 3}[section[:4]]
    if not count:
        return []
    names = _names(sections.get(_NAMES[dimension - own], (0, ""))[1])
    if own == 1:
        rows = numbers_in(body).reshape(count, -1)
        if section == "edgesegmentsgi3":
            nodes, tags = rows[:, :2], rows[:, 6] + 1
        elif section in ("edgesegments", "edgesegmentsgi", "edgesegmentsgi2"):
            nodes, tags = rows[:, 2:4], rows[:, 0]
        else:
            raise Unsupported(f"it has the section {section}")
        return [Block("line", nodes.astype(int) - 1).group_by(tags.astype(int), names)]
    tag, size = (1, 4) if own == 2 else (0, 1)
    blocks = []
    for lines in lines_by_length(body):
        for nodes_each, which in rows_by_value(lines[:, size].astype(int)):
            numbers = lines[which, : size + 1 + nodes_each].astype(int)
            block = Block(kind_of(own, nodes_each), numbers[:, size + 1 :] - 1)
            blocks.append(block.group_by(numbers[:, tag], names))
    if (found := np.sum([len(block.nodes) for block in blocks])) != count:
        raise InputError(f"its section {section} announces {count} elements, but has {found}")
    return blocks
