"""Gmsh files. meshio reads the nodes and elements; the physical groups are read here.

meshio loses an entity's second group, its sign, and a name that two dimensions share. It refuses
parametric nodes, and a file in which only some entities are in groups. So it gets a plain copy.
"""

from __future__ import annotations

import codecs
import re
import struct

import numpy as np

from ...runtime.arrays import rows_by_value
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..text import decode, wide_encoding
from .gmsh_links import read_links
from .gmsh_words import Words
from .library import as_file, read_with_meshio
from .listing import Listing, Unsupported

_READ = ("MeshFormat", "PhysicalNames", "Entities", "Nodes", "ParametricNodes", "Elements")
# These only serve to mesh the geometry again, or to draw it.
_REDUNDANT = ("Comments", "Comment", "Parametrizations", "InterpolationScheme", "Periodic")
_ENTITIES = ("point", "curve", "surface", "volume")


def read_gmsh(data: bytes) -> Listing:
    data = decode(data).encode() if wide_encoding(data) else data.removeprefix(codecs.BOM_UTF8)
    header = re.search(rb"\$MeshFormat\s+(\d[\d.]*)\s+([01])\s+(\d+)", data[:100_000])
    if not header:
        raise Unsupported("it has no $MeshFormat, as Gmsh's formats 2.2 and 4.1 do")
    version, is_binary, size = header[1].decode(), header[2] == b"1", int(header[3])
    if version[0] != "2" and version != "4.1":
        raise Unsupported(f"it has Gmsh's format {version}")
    if not is_binary and b"\r" in data:
        data = re.sub(rb"\r*\n|\r", b"\n", data)
    sections = _sections(data, is_binary)
    if "PartitionedEntities" in sections:
        raise Unsupported("it is partitioned, and dualtpd partitions a whole mesh itself")

    if "ParametricNodes" in sections:
        sections["Nodes"] = _plain_nodes_2(sections["ParametricNodes"], is_binary)
    for name in {"Nodes", "Elements"} - sections.keys():
        raise InputError(f"it is truncated: it has no ${name}")
    if version == "4.1":
        sections["Nodes"] = _plain_nodes_4(sections["Nodes"], is_binary, size)
    plain = b"".join(
        b"$%b\n%b$End%b\n" % (name.encode(), sections[name], name.encode())
        for name in ("MeshFormat", "Nodes", "Elements")
    )
    with as_file(plain, "plain.msh") as copy:
        listing = read_with_meshio(copy, "gmsh")

    entities = sections.get("Entities")
    physical = {} if entities is None else _physical_tags(Words(entities, is_binary, size))
    _add_groups(listing, _names(sections), physical if version == "4.1" else None)
    if "Periodic" in sections:
        top = max((block.dimension for block in listing.blocks), default=0)
        listing.links = read_links(sections, version == "4.1", is_binary, size, top - 1)
    listing.unused += [f"${name}" for name in sections if name not in _READ + _REDUNDANT]
    return listing


def _sections(data: bytes, is_binary: bool) -> dict[str, bytes]:
    sections, position = {}, 0
    while start := re.compile(rb"\$(\w+)[ \t\r]*\n").search(data, position):
        name, stop = start[1].decode(), data.find(b"$End" + start[1], start.end())
        if stop < 0:
            raise InputError(f"it is truncated: it has no $End{name}")
        if name in sections and name in _READ:
            raise Unsupported(f"it has more than one ${name}")
        body, position = data[start.end() : stop], stop + 4
        sections[name] = body if is_binary else re.sub(rb"\n\s*\n", b"\n", body).strip() + b"\n"
    return sections


def _names(sections: dict[str, bytes]) -> dict[tuple[int, int], str]:
    text = decode(sections.get("PhysicalNames", b""))
    return {
        (int(dimension), int(tag)): name.strip().strip('"')
        for dimension, tag, name in re.findall(r"(?m)^\s*(\d)[ \t]+(\d+)[ \t]+(.*)", text)
    }


def _add_groups(
    listing: Listing,
    names: dict[tuple[int, int], str],
    physical: dict[tuple[int, int], list[int]] | None,
) -> None:
    """In format 2 each element has its group. In format 4 each entity has its `physical` ones."""
    grouped, meshed = set(), set()
    for block in listing.blocks:
        dimension, own = block.dimension, block.fields.pop("gmsh:physical", np.empty(0, int))
        values = own if physical is None else block.fields["gmsh:geometrical"]
        for value, rows in rows_by_value(values):
            meshed.add((dimension, value))
            tags = [value] if physical is None else physical.get((dimension, value), [])
            for tag in filter(None, tags):
                groups = block.groups if tag > 0 else block.reversed_groups
                groups[names.get((dimension, abs(tag))), abs(tag)] = rows
                grouped.add(dimension)
    if empty := [name for (d, _), name in names.items() if d not in grouped]:
        listing.warnings.append(
            f"its groups {listed(empty)} have no elements. In format 2.2, -save_all drops them."
        )
    top = max((dimension for dimension, _ in meshed), default=0)
    if left_out := [tag for d, tag in physical or {} if d == top and (d, tag) not in meshed]:
        listing.warnings.append(
            f"the geometry's {_ENTITIES[top]} {listed(left_out)} has no cells, so it is a hole "
            "with a boundary, not air. Gmsh saves only what is in a physical group."
        )


def _physical_tags(words: Words) -> dict[tuple[int, int], list[int]]:
    tags, take = {}, words.take
    for dimension, count in enumerate(take("n", 4)):
        for _ in range(count):
            (entity,) = take("i", 1)
            take("d", 6 if dimension else 3)
            tags[dimension, entity] = take("i", take("n", 1)[0])
            if dimension:
                take("i", take("n", 1)[0])
    return tags


def _plain_nodes_2(section: bytes, is_binary: bool) -> bytes:
    """Without each node's entity and its place on that."""
    if not is_binary:
        return re.sub(rb"(?m)^([ \t]*(?:\S+[ \t]+){3}\S+)[ \t].*", rb"\1", section)
    position = section.index(b"\n") + 1
    kept = [section[:position]]
    for _ in range(int(kept[0])):
        kept.append(section[position : position + 28])
        (dimension,) = struct.unpack_from("=i", section, position + 28)
        position += 36 + 8 * (dimension % 3)
    return b"".join(kept) + b"\n"


def _plain_nodes_4(section: bytes, is_binary: bool, size: int) -> bytes:
    """Without the nodes' places on their entities."""
    if not is_binary:
        if not re.search(rb"\n[0-3] -?\d+ 1 \d+ *\n", section):
            return section
        lines, at = section.split(b"\n"), 1
        for _ in range(int(lines[0].split()[0])):
            dimension, entity, is_parametric, count = map(int, lines[at].split())
            lines[at], at = b"%d %d 0 %d" % (dimension, entity, count), at + 1 + 2 * count
            if is_parametric:
                lines[at - count : at] = [b" ".join(x.split()[:3]) for x in lines[at - count : at]]
        return b"\n".join(lines)
    words = Words(section, True, size)
    blocks = words.take("n", 4)[0]
    kept = [section[: words.position]]
    for _ in range(blocks):
        dimension, entity, is_parametric = words.take("i", 3)
        start, (count,) = words.position, words.take("n", 1)
        middle, width = words.position + count * size, 3 + dimension * is_parametric
        points = np.frombuffer(section, float, count * width, middle).reshape(count, width)
        header = struct.pack("=3i", dimension, entity, 0)
        kept += [header, section[start:middle], points[:, :3].tobytes()]
        words.position = middle + points.nbytes
    return b"".join(kept) + b"\n"
