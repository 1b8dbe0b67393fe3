"""Elmer's meshes: a folder with mesh.header, mesh.nodes, mesh.elements and mesh.boundary."""

from __future__ import annotations

import os
import re
from collections.abc import Callable

import numpy as np

from ...runtime.arrays import rows_by_value
from ...runtime.errors import InputError
from ..text import decode
from .listing import Block, Listing, Numbers, Unsupported, fortran_numbers, lines_by_length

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
        return decode(read(os.path.join(folder, name)))

    if not os.path.exists(os.path.join(folder, "mesh.header")):
        raise Unsupported("it is a folder without the mesh.header of an unpartitioned Elmer mesh")
    counts = [int(word) for word in text("mesh.header").split()[:3]]
    nodes = fortran_numbers(text("mesh.nodes")).reshape(-1, 5)
    has_names = os.path.exists(os.path.join(folder, "mesh.names"))
    bodies, boundaries = _names(text("mesh.names") if has_names else "")
    numbers = Numbers(nodes[:, 0], "node")
    cells = _blocks(text("mesh.elements"), 2, numbers, bodies)
    facets = _blocks(text("mesh.boundary"), 4, numbers, boundaries)
    found = [len(nodes), *(sum(len(block.nodes) for block in part) for part in (cells, facets))]
    for name, announced, count in zip(FILES[1:], counts, found, strict=False):
        if announced != count:
            raise InputError(f"mesh.header announces {announced} lines, but {name} has {count}")
    return Listing(nodes[:, 2:], cells + facets)


def _names(text: str) -> tuple[dict[int, str], dict[int, str]]:
    """Of the bodies, and of the boundaries."""
    parts = [*re.split(r"(?i)names for boundaries", text, maxsplit=1), ""]
    bodies, boundaries = (
        {abs(int(tag)): name for name, tag in re.findall(r"\$\s*(.*?)\s*=\s*(-?\d+)", part)}
        for part in parts[:2]
    )
    return bodies, boundaries


def _blocks(text: str, code_column: int, numbers: Numbers, names: dict[int, str]) -> list[Block]:
    blocks = []
    for lines in (each.astype(np.int64) for each in lines_by_length(text)):
        for code, which in rows_by_value(lines[:, code_column]):
            kind = _KINDS[code // 100] if 100 < code < 900 else None
            if kind is None or lines.shape[1] != code_column + 1 + code % 100:
                raise Unsupported(f"it has elements of type {code} in {lines.shape[1]} columns")
            block = Block(kind, numbers.rows(lines[which, code_column + 1 :]))
            # ElmerGrid keeps the sign with which Gmsh reverses a group's member.
            blocks.append(block.group_by(lines[which, 1], names, is_signed=True))
    return blocks
