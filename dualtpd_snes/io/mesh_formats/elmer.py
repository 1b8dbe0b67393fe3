"""Elmer's meshes: a folder with mesh.header, mesh.nodes, mesh.elements and mesh.boundary."""

from __future__ import annotations

import os
import re
from collections.abc import Callable

from ...runtime.arrays import rows_by_value
from ...runtime.errors import InputError
from ..text import plain_text
from .listing import Block, Listing, Numbers, Unsupported
from .numerals import Lines, misfit, numbers_in, quoted, with_e_exponents

FILES = ("mesh.header", "mesh.nodes", "mesh.elements", "mesh.boundary", "mesh.names")
# By the hundreds of an element's code. The rest of the code is its number of nodes.
_KINDS = (None, "vertex", "line", "triangle", "quad", "tetra", "pyramid", "wedge", "hexahedron")


def elmer_folder(path: str) -> str | None:
    """The folder, if `path` is that of an Elmer mesh or one of its files."""
    if os.path.basename(path) in FILES:
        return os.path.dirname(path) or "."
    return path if os.path.isdir(path) else None


def read_elmer(folder: str, read: Callable[[str], bytes]) -> Listing:
    def text(name: str) -> str:
        return plain_text(read(os.path.join(folder, name)))

    if not os.path.exists(os.path.join(folder, "mesh.header")):
        raise Unsupported("it is a folder without the mesh.header of an unpartitioned Elmer mesh")
    counts = numbers_in(" ".join(text("mesh.header").split()[:3]), int)
    if len(counts) < 3:
        raise InputError("mesh.header does not count the nodes, elements and boundary elements")
    nodes = Lines(with_e_exponents(text("mesh.nodes"))).records(5, "a node")
    has_names, unused = os.path.exists(os.path.join(folder, "mesh.names")), list[str]()
    bodies, boundaries = _names(text("mesh.names") if has_names else "", unused)
    numbers = Numbers(nodes[:, 0], "node")
    cells = _blocks(text("mesh.elements"), 2, numbers, bodies)
    facets = _blocks(text("mesh.boundary"), 4, numbers, boundaries)
    found = [len(nodes), *(sum(len(block.nodes) for block in part) for part in (cells, facets))]
    for name, announced, count in zip(FILES[1:], counts, found, strict=False):
        if announced != count:
            raise InputError(f"mesh.header announces {announced} lines, but {name} has {count}")
    return Listing(nodes[:, 2:], cells + facets, unused)


def _names(text: str, unused: list[str]) -> list[dict[int, str]]:
    """Of the bodies, and of the boundaries."""
    names, part = [dict[int, str](), {}], 0
    for line in map(str.strip, text.split("\n")):
        if match := re.match(r"\$([^=]*)=\s*-?(\d{1,15})", line):
            names[part][int(match[2])] = match[1].strip()
        elif heading := re.search(r"(?i)names for bo(dies|undaries)", line):
            part = heading[1].lower() == "undaries"
        elif line and not line.startswith("!"):
            unused.append(f"the line {quoted(line)} of mesh.names")
    return names


def _blocks(text: str, code_column: int, numbers: Numbers, names: dict[int, str]) -> list[Block]:
    blocks = []
    for lines in Lines(text, int).by_length():
        if lines.shape[1] <= code_column + 1:
            raise misfit(lines[0], "an element", "any nodes")
        for code, which in rows_by_value(lines[:, code_column]):
            kind = _KINDS[code // 100] if 100 < code < 900 else None
            if kind is None:
                raise Unsupported(f"it has elements of type {code}")
            if lines.shape[1] != code_column + 1 + code % 100:
                raise misfit(lines[which[0]], "an element", f"{code % 100} nodes")
            block = Block(kind, numbers.rows(lines[which, code_column + 1 :]))
            # ElmerGrid keeps the sign with which Gmsh reverses a group's member.
            blocks.append(block.group_by(lines[which, 1], names, is_signed=True))
    return blocks
