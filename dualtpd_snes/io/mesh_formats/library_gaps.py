"""What meshio would pass over in silence, or misread, in the formats that it reads for us."""

from __future__ import annotations

import binascii
import os
import re

import numpy as np

from ...runtime.errors import InputError
from ..text import check_expansion
from .listing import Listing, Unsupported
from .numerals import Lines

GMSH_TAGS_BY_ENTITY = (
    "in this format Gmsh tags elements by entity, not by physical group, unless "
    "Mesh.SaveElementTagType is 2. Check what each tag means."
)
_SAME_FORMAT = {".dat": ".tec", ".dato": ".post"}
# What starts a piece of the mesh. meshio would keep one piece alone.
_PIECES = {
    ".vtu": rb"<Piece",
    ".su2": rb"NDIME[ \t]*=",
    ".tec": rb"(?im)^[ \t]*ZONE\b",
    ".mdpa": rb"Begin Nodes",
    ".post": rb"(?im)^\$COOR",
}
# A keyword that meshio does not know, and does not mention.
_PASSED_OVER = {
    ".su2": rb"(?m)^[ \t]*(?!(?:NDIME|NELEM|NPOIN|NMARK|MARKER_TAG|MARKER_ELEMS)=)(\w+)[ \t]*=",
    ".mdpa": rb"(?m)^[ \t]*Begin (?!Nodes|Elements|Conditions|ModelPartData|Properties 0)(\w+)",
    ".post": rb"(?im)^[ \t]*(\$(?!COOR|ELEMENT|ENTER|STRUCTURE|END|EXIT|FIN)\w+)",
    ".obj": rb"(?m)^[ \t]*(?!(?:v|vn|vt|f|s|g)\s)([a-z]\w*)",
    ".f3grid": rb"(?m)^(?!(?:G|Z|F|ZGROUP|FGROUP)\s)([A-Z]+)\s",
}
# The keyword that ends a file, where meshio does not miss it.
_LAST = {".mesh": "End", ".post": "$FIN"}


def side_files(path: str) -> list[str]:
    """The others that meshio reads with it: TetGen's second, or the tags of DOLFIN's XML."""
    stem, ending = os.path.splitext(path)
    if ending in (".node", ".ele"):
        return [stem + (".ele" if ending == ".node" else ".node")]
    folder, name = os.path.split(stem)
    others = os.listdir(folder or ".") if ending == ".xml" else []
    pattern = re.escape(name) + r"_[^.]+\.xml"
    return [os.path.join(folder, other) for other in others if re.match(pattern, other)]


def prepared(data: bytes, ending: str) -> bytes:
    """`data` itself if meshio can take it as it is. Refuses what it would misread."""
    ending = _SAME_FORMAT.get(ending, ending)
    if ending in _PIECES and len(re.findall(_PIECES[ending], data.split(b"<AppendedData")[0])) > 1:
        raise Unsupported("it is stored in several pieces")
    if ending == ".mdpa":
        nodes = data.partition(b"Begin Nodes")[2].partition(b"\n")[2].partition(b"End Nodes")[0]
        numbers = Lines(nodes).columns(1)[:, 0]
        if (numbers != 1 + np.arange(len(numbers))).any():
            raise Unsupported("its nodes are not numbered 1, 2, 3 and so on")
    if ending == ".mesh" and (word := re.search(rb"\n[ \t]*([A-Z][a-z]+[PQ]\d)\b", data)):
        raise Unsupported(f"it has {word[1].decode()}")
    if ending == ".vtu" and b"compressor=" in data[:2000]:
        check_expansion(_unpacked_vtu_size(data), len(data), "it unpacks to")
    if ending == ".su2":
        _check_su2_counts(data)
    if ending == ".xml":
        _check_dolfin_counts(data)
    if ending == ".f3grid" and b"\0" not in data[:8]:
        return _with_small_flac3d_numbers(data)
    return data + b"\n" if ending == ".vtk" and not data.endswith(b"\n") else data


def complete(listing: Listing, data: bytes, ending: str) -> None:
    """Adds to what meshio has read the warnings that it owes, and mends its FLAC3D groups."""
    ending = _SAME_FORMAT.get(ending, ending)
    if ending in _PASSED_OVER and b"\0" not in data[:8]:
        keywords = dict.fromkeys(re.findall(_PASSED_OVER[ending], data))
        listing.unused += [f"the keyword {word.decode()}" for word in keywords]
    if ending in _LAST and _LAST[ending].encode().lower() not in data.rstrip()[-1000:].lower():
        listing.warnings.append(f"it has no {_LAST[ending]}, so it may be incomplete.")
    if re.match(rb" MeshVersionFormatted 2\s+Dimension[ \t]*[\r\n]", data):
        listing.warnings.append(GMSH_TAGS_BY_ENTITY)
    start = 0
    for block in listing.blocks if ending == ".f3grid" else []:
        # Here alone, it counts a group's rows through all blocks.
        block.groups = {key: rows - start for key, rows in block.groups.items()}
        start += len(block.nodes)


def _unpacked_vtu_size(data: bytes) -> int:
    """At least. Each compressed array starts with the number and the size of its blocks."""
    head, _, appended = data.partition(b"<AppendedData")
    settings, _, appended = appended.partition(b"_")
    starts = re.findall(rb'format="binary"[^<>]*>\s*([\w+/]{16,24})', head)
    offsets = map(int, re.findall(rb'offset="\s*(\d{1,15})', head))
    headers = [appended[offset : offset + 24] for offset in offsets]
    if b'"raw"' not in settings:
        starts, headers = starts + re.findall(rb"(?m)^[\w+/]{16,24}", b"\n".join(headers)), []
    headers += [binascii.a2b_base64(start[: len(start) // 4 * 4]) for start in starts]
    width = 8 if b'header_type="UInt64"' in head else 4
    dtype = (">" if b"BigEndian" in head else "<") + f"u{width}"
    counts = (np.frombuffer(each, dtype, 2).tolist() for each in headers if len(each) >= 2 * width)
    return sum(max(blocks - 1, 0) * size for blocks, size in counts)


def _check_su2_counts(data: bytes) -> None:
    for name, count, body in re.findall(rb"(NELEM|MARKER_ELEMS)= *(\d{1,15})([^=]*)", data):
        if (found := len(re.findall(rb"\n[ \t]*\d", body))) != int(count):
            raise InputError(f"its {name.decode()} announces {int(count)} lines, but has {found}")


def _check_dolfin_counts(data: bytes) -> None:
    """meshio would fill the place of a missing entry with whatever its memory holds."""
    for name, count in re.findall(rb"<(vertices|cells)\s+size=.(\d{1,15})", data):
        entry = rb"vertex" if name == b"vertices" else rb"(?:triangle|tetrahedron)"
        found = set(re.findall(rb"<%b\s[^<>]*?index=.(\d+)" % entry, data))
        if len(found) != int(count):
            raise InputError(f"it announces {int(count)} {name.decode()}, but has {len(found)}")


def _with_small_flac3d_numbers(data: bytes) -> bytes:
    """meshio's memory follows the largest number of a zone or face. Groups list those numbers."""
    small: dict[int, bytes] = {}

    def number(match: re.Match[bytes]) -> bytes:
        return small.setdefault(int(match[0]), b"%d" % (len(small) + 1))

    def line(match: re.Match[bytes]) -> bytes:
        return (match[1] or b"") + re.sub(rb"\d+", number, match[2] or match[0])

    return re.sub(rb"(?m)^([ZF][ \t]+\w+[ \t]+)(\d+)|^[ \t\d]+\r?$", line, data)
