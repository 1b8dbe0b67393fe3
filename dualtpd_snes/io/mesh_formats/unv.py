"""I-DEAS universal files, as Salome, Gmsh and NX write them."""

from __future__ import annotations

import re

import numpy as np

from ...fem.meshes.piece import GroupKey
from ...fem.meshes.splitting import KINDS
from ...runtime.arrays import Ints
from ...runtime.errors import InputError
from ..text import plain_text
from .listing import Block, Listing, Numbers, Unsupported, add_group, kind_of
from .numerals import Lines, numbers_in, quoted, records_by_header, with_e_exponents

_TITLE, _UNITS, _NODES, _ELEMENTS, _FRAMES = 151, 164, 2411, 2412, 2420
_GROUPS = (2435, 2452, 2467, 2477)
_BEAMS = range(11, 40)  # whose records have three more numbers
_SURFACES, _SOLIDS = range(41, 100), (101, 102, 104, 105, *range(111, 120), 312)
_CUBIC_TRIANGLES = (43, 53, 63, 73, 93)  # with as many nodes as a quadrilateral of order 2
# Second-order elements list their nodes round each face in turn.
_CORNERS = {
    ("line", 3): [0, 2],
    ("triangle", 6): [0, 2, 4],
    ("quad", 8): [0, 2, 4, 6],
    ("quad", 9): [0, 2, 4, 6],
    ("tetra", 10): [0, 2, 4, 9],
    ("pyramid", 13): [0, 2, 4, 6, 12],
    ("wedge", 15): [0, 2, 4, 9, 11, 13],
    ("hexahedron", 20): [0, 2, 4, 6, 12, 14, 16, 18],
}
# Gmsh writes elements that the format lacks under a linear type, with their corners first.
_CORNERS_FIRST = {(94, 9): "quad", (111, 20): "tetra", (112, 18): "wedge", (115, 27): "hexahedron"}
_AN_ELEMENT = 8  # among the kinds of a group's members


def read_unv(data: bytes) -> Listing:
    datasets, unused = _datasets(plain_text(data))
    if not {_NODES, _ELEMENTS} <= datasets.keys():
        raise Unsupported(f"it lacks the dataset {_NODES} or {_ELEMENTS}")
    nodes = Lines(with_e_exponents(datasets.pop(_NODES))).records(7, "a node")
    records = records_by_header(numbers_in(datasets.pop(_ELEMENTS), int), 6, [1, 5], _width)
    node_numbers = Numbers(nodes[:, 0], "node")
    listing = Listing(nodes[:, 4:], [_block(rows, node_numbers) for rows in records], unused)
    elements = Numbers(np.concatenate([np.empty(0, int), *(r[:, 0] for r in records)]), "element")
    for key, members in _groups("".join(datasets.pop(n, "") for n in _GROUPS)).items():
        is_element = members[:, 0] == _AN_ELEMENT
        add_group(listing, key, np.where(is_element, elements.find(members[:, 1]), -1))
    for block, rows in zip(listing.blocks, records, strict=True):
        # Gmsh puts its entities there, which would pass for its groups.
        block.fields = {"unv:property": rows[:, 2], "unv:material": rows[:, 3]}
    listing.is_axisymmetric = any(80 < rows[0, 1] < 90 for rows in records)
    _check_frame_and_unit(datasets, listing)
    listing.unused += [f"the dataset {number}" for number in datasets if number != _TITLE]
    return listing


def _datasets(text: str) -> tuple[dict[int, str], list[str]]:
    """Their bodies by number, and any text between them."""
    parts = re.split(r"\n[ \t]*-1[ \t]*(?=\n)", f"\n{text}\n")
    if len(parts) < 3:
        raise Unsupported("it has none of a universal file's datasets")
    if len(parts) % 2 == 0:
        raise InputError("it is truncated: its last dataset has no end")
    bodies: dict[int, list[str]] = {}
    for part in parts[1::2]:
        line, _, body = part.lstrip().partition("\n")
        if not (number := re.match(r"\d{1,6}", line)):
            raise InputError(f"one of its datasets starts with {quoted(line)}, not with a number")
        bodies.setdefault(int(number[0]), []).append(body + "\n")
    outside = [f"the text {quoted(part)}" for part in map(str.strip, parts[::2]) if part]
    return {number: "".join(own) for number, own in bodies.items()}, outside


def _width(descriptor: int, size: int) -> int:
    return 6 + 3 * (descriptor in _BEAMS) + size if size > 0 else 0


def _block(records: Ints, numbers: Numbers) -> Block:
    descriptor, size = map(int, records[0, [1, 5]])
    if (descriptor, size) in _CORNERS_FIRST:
        return Block(_CORNERS_FIRST[descriptor, size], numbers.rows(records[:, -size:]))
    dimensions = [
        d for d, known in enumerate((_BEAMS, _SURFACES, _SOLIDS), 1) if descriptor in known
    ]
    if descriptor in _CUBIC_TRIANGLES or (not dimensions and size > 2):
        raise Unsupported(f"it has elements of type {descriptor}")
    kind = kind_of(dimensions[0] if dimensions else size - 1, size)
    corners = _CORNERS.get((kind, size), list(range(size)))
    if len(corners) != KINDS[kind].corners:
        raise Unsupported(f"it has elements of type {descriptor} with {size} nodes")
    order = [*corners, *(node for node in range(size) if node not in corners)]
    return Block(kind, numbers.rows(records[:, -size:][:, order]))


def _groups(text: str) -> dict[GroupKey, Ints]:
    """Each member is a row that starts with its kind and its number."""
    members: dict[GroupKey, Ints] = {}
    lines, at = text.split("\n"), 0
    while at < len(lines):
        if not lines[at].strip():
            at += 1
            continue
        header = numbers_in(lines[at], int).tolist()
        if len(header) < 2 or header[-1] < 0:
            raise InputError(f"one of its groups starts with {quoted(lines[at])}")
        name, end = lines[at + 1].strip(), at + 2 + (header[-1] + 1) // 2
        entities, key = numbers_in("\n".join(lines[at + 2 : end]), int), (name or None, header[0])
        if len(entities) != 4 * header[-1]:
            raise InputError(
                f"its group {quoted(name)} does not have the members that it announces"
            )
        members[key], at = np.append(members.get(key, entities[:0]), entities).reshape(-1, 4), end
    return members


def _check_frame_and_unit(datasets: dict[int, str], listing: Listing) -> None:
    """Salome writes both datasets, with metres whatever the model's unit, and no transformation."""
    if _UNITS in datasets:
        per_metre = numbers_in(with_e_exponents(datasets.pop(_UNITS).partition("\n")[2]))[:1]
        if not (per_metre > 0).any():
            raise InputError(f"its dataset {_UNITS} has no unit of length")
        listing.unit = 1 / float(per_metre[0]) if per_metre[0] != 1 else None
    if _FRAMES in datasets:
        lines = datasets.pop(_FRAMES).strip().split("\n")
        is_one_cartesian = len(lines) == 8 and lines[2].split()[1:2] == ["0"]
        if not is_one_cartesian or not np.array_equal(
            numbers_in(with_e_exponents("\n".join(lines[4:]))), np.eye(4, 3).ravel()
        ):
            listing.unused.append(
                f"the coordinate systems of the dataset {_FRAMES}, so all nodes are taken in one"
            )
