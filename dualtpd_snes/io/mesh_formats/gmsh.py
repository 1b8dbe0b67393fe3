"""Gmsh files: their sections and physical groups.

meshio is not used. It loses an entity's second group, its sign, and a name that two dimensions
share, and its memory follows the largest tag of a node.
"""

from __future__ import annotations

import codecs
import re
import struct

import numpy as np

from ...runtime.arrays import rows_by_value
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..text import decode, plain_text, wide_encoding
from .gmsh_elements import read_elements, read_nodes
from .gmsh_links import read_links
from .gmsh_words import Encoding, Words
from .listing import Listing, Numbers, Unsupported
from .numerals import quoted

_READ = (
    *("MeshFormat", "PhysicalNames", "Entities", "Nodes", "ParametricNodes", "Elements"),
    "Periodic",
)
# These only serve to mesh the geometry again, or to draw it.
_REDUNDANT = ("Comments", "Comment", "Parametrizations", "InterpolationScheme")
_ENTITIES = ("point", "curve", "surface", "volume")
_HEADER = re.compile(rb"\$MeshFormat\s+(\d[\d.]{0,9})\s+([01])\s+(\d{1,2})")
_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
# Format 2.2 has no entities for partitions, so the copy is one mesh.
_RESAVE = "run: gmsh {file} -save -format msh22 -o converted.msh"


def read_gmsh(data: bytes) -> Listing:
    data = decode(data).encode() if wide_encoding(data) else data.removeprefix(codecs.BOM_UTF8)
    encoding = _encoding(data)
    if not encoding.is_binary and (b"\r" in data or not data.isascii()):
        data = plain_text(data).encode()
    sections, unused = _sections(data)
    if "PartitionedEntities" in sections:
        raise Unsupported("it is partitioned, and dualtpd partitions a whole mesh itself", _RESAVE)
    is_parametric = "ParametricNodes" in sections
    of_nodes = "ParametricNodes" if is_parametric else "Nodes"
    for name in (name for name in (of_nodes, "Elements") if name not in sections):
        raise InputError(f"it is truncated: it has no ${name}")

    tags, points = read_nodes(sections[of_nodes], encoding, is_parametric)
    nodes = Numbers(tags, "node", points)
    listing = Listing(points, read_elements(sections["Elements"], encoding), unused)
    for block in listing.blocks:
        block.nodes = nodes.rows(block.nodes)
    physical = _physical_tags(sections, encoding) if encoding.is_version_4 else None
    _add_groups(listing, _names(sections.get("PhysicalNames", b""), unused), physical)
    if "Periodic" in sections:
        top = max((block.dimension for block in listing.blocks), default=0)
        listing.links = read_links(sections["Periodic"], encoding, nodes, top - 1)
    return listing


def _encoding(data: bytes) -> Encoding:
    header = _HEADER.search(data, 0, 100_000)
    if not header and data.lstrip().startswith(b"$NOD"):
        raise Unsupported("it has Gmsh's format 1", _RESAVE)
    if not header:
        raise Unsupported("it has no $MeshFormat, as Gmsh's formats 2.2 and 4.1 do")
    version, is_binary, size = header[1].decode(), header[2] == b"1", int(header[3])
    if version[0] != "2" and version != "4.1":
        raise Unsupported(f"it has Gmsh's format {version}", _RESAVE)
    if is_binary and size not in (4, 8):
        raise InputError(f"its $MeshFormat gives numbers a size of {size} bytes")
    if is_binary and struct.pack("=i", 1) not in data[header.end() : header.end() + 8]:
        raise Unsupported("its bytes are not in this machine's order", _RESAVE)
    return Encoding(version == "4.1", is_binary, size)


def _sections(data: bytes) -> tuple[dict[str, bytes], list[str]]:
    """Their bodies by name, and what is not used."""
    sections, outside, position = {}, [], 0
    while start := _SECTION.search(data, position):
        name, stop = start[1].decode(), data.find(b"$End" + start[1], start.end())
        if stop < 0:
            raise InputError(f"it is truncated: it has no $End{name[:40]}")
        if name in sections and name in _READ:
            raise Unsupported(f"it has more than one ${name}")
        outside.append(data[position : start.start()].strip())
        sections[name], position = data[start.end() : stop], stop + len("$End" + name)
    outside.append(data[position:].strip(b" \t\r\n\0\x1a"))
    unused = [f"${name}" for name in sections if name not in _READ + _REDUNDANT]
    return sections, unused + [f"the text {quoted(text)}" for text in outside if text]


def _names(section: bytes, unused: list[str]) -> dict[tuple[int, int], str]:
    names = {}
    for line in decode(section).strip().split("\n")[1:]:
        if match := re.match(r"\s*(\d)\s+(\d{1,15})\s+(.*)", line):
            names[int(match[1]), int(match[2])] = match[3].strip().strip('"')
        elif line.strip():
            unused.append(f"the line {quoted(line)} of $PhysicalNames")
    return names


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


def _physical_tags(
    sections: dict[str, bytes], encoding: Encoding
) -> dict[tuple[int, int], list[int]]:
    if "Entities" not in sections:
        return {}
    tags, words = {}, Words("Entities", sections["Entities"], encoding)
    for dimension, count in enumerate(words.sizes(4)):
        for _ in range(count):
            (entity,) = words.ints(1).tolist()
            words.doubles(6 if dimension else 3)
            tags[dimension, entity] = words.ints(words.size()).tolist()
            if dimension:
                words.ints(words.size())
    words.check_end()
    return tags
