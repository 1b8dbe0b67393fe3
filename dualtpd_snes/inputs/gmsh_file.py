"""Gmsh files. meshio reads the nodes and elements; the physical groups are read here.

meshio loses an entity's second group, and a name that two dimensions share, and it refuses a
file in which only some entities are in groups. So it gets a copy without those sections.
"""

from __future__ import annotations

import codecs
import re
import struct
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Ints
from ..errors import InputError
from .text import decode, wide_encoding

# For each block of cells, the rows that are in each group, by the group's name and tag.
Membership = list[dict[tuple[str | None, int | None], Ints]]


def read_gmsh(data: bytes, path: str) -> tuple[Any, Membership]:
    import meshio

    data = decode(data).encode() if wide_encoding(data) else data.removeprefix(codecs.BOM_UTF8)
    header = re.search(rb"\$MeshFormat\s+(\d[\d.]*)\s+([01])\s+(\d+)", data[:100_000])
    if not header:
        raise InputError(f"{path} is not a Gmsh mesh of format 2.2 or 4.1: it has no $MeshFormat")
    version, is_binary = header[1].decode(), header[2] == b"1"
    if version[0] != "2" and version != "4.1":
        raise InputError(f"{path} has Gmsh's format {version}; save it as 4.1 or 2.2")
    if not is_binary and b"\r" in data:
        data = re.sub(rb"\r*\n|\r", b"\n", data)
    if b"$PartitionedEntities" in data:
        raise InputError(f"{path} is partitioned; save it whole, since dualtpd partitions it")

    def section(name: str, required: bool = True) -> bytes:
        start = re.compile(rb"\$%b[ \t\r]*\n" % name.encode()).search(data)
        stop = data.find(b"$End" + name.encode(), start.end()) if start else -1
        if stop < 0 and (required or start):
            raise InputError(f"the mesh file {path} is truncated: it has no $End{name}")
        return data[start.end() : stop] if start else b""

    names = {
        (int(dimension), int(tag)): name.strip().strip('"')
        for dimension, tag, name in re.findall(
            r"(?m)^\s*(\d)[ \t]+(\d+)[ \t]+(.*)", decode(section("PhysicalNames", False))
        )
    }
    with tempfile.NamedTemporaryFile(suffix=".msh") as copy:
        for name in ("MeshFormat", "Nodes", "Elements"):
            body = section(name)
            if not is_binary:
                body = re.sub(rb"\n\s*\n", b"\n", body).strip() + b"\n"
            copy.writelines([f"${name}\n".encode(), body, f"$End{name}\n".encode()])
        copy.flush()
        mesh = meshio.gmsh.read(copy.name)

    entities = section("Entities", False) if version == "4.1" else b""
    physical = _physical_tags(_reader(entities, is_binary, int(header[3]))) if entities else {}
    tags = mesh.cell_data.get("gmsh:geometrical" if version == "4.1" else "gmsh:physical")
    membership: Membership = [{} for _ in mesh.cells]
    for block, block_tags, groups in zip(mesh.cells, tags or [], membership, strict=False):
        for value in np.unique(block_tags).tolist():
            for tag in physical.get((block.dim, value), []) if version == "4.1" else [value]:
                if tag:
                    key = names.get((block.dim, abs(tag))), abs(tag)
                    groups[key] = np.flatnonzero(block_tags == value)
    return mesh, membership


def _reader(section: bytes, is_binary: bool, size: int) -> Callable[[str, int], list[Any]]:
    """Returns a function that takes the next ints (i), doubles (d) or sizes (n)."""
    words, position = [] if is_binary else section.split(), 0

    def take(kind: str, count: int) -> list[Any]:
        nonlocal position
        start = position
        if not is_binary:
            position += count
            return [float(w) if kind == "d" else int(w) for w in words[start:position]]
        layout = f"={count}" + kind.replace("n", "Q" if size == 8 else "I")
        position += struct.calcsize(layout)
        return list(struct.unpack_from(layout, section, start))

    return take


def _physical_tags(take: Callable[[str, int], list[Any]]) -> dict[tuple[int, int], list[int]]:
    tags = {}
    for dimension, count in enumerate(take("n", 4)):
        for _ in range(count):
            (entity,) = take("i", 1)
            take("d", 6 if dimension else 3)
            tags[dimension, entity] = take("i", take("n", 1)[0])
            if dimension:
                take("i", take("n", 1)[0])
    return tags
