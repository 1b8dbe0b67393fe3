"""I-DEAS universal files, as Salome, Gmsh and NX write them."""

from __future__ import annotations

import re

import numpy as np

from ...meshes.piece import GroupKey
from ...runtime.arrays import Ints, rows_by_value
from ...runtime.errors import InputError
from ..text import decode
from .listing import (
    Block,
    Listing,
    Numbers,
    Unsupported,
    fortran_numbers,
    group_by_number,
    kind_of,
    numbers_in,
)

_TITLE, _UNITS, _NODES, _ELEMENTS, _FRAMES = 151, 164, 2411, 2412, 2420
_GROUPS = (2435, 2452, 2467, 2477)
_BEAMS = range(11, 40)  # whose records have three more numbers
_SURFACES, _SOLIDS = range(41, 100), (101, 102, 104, 105, *range(111, 120), 312)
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
_AN_ELEMENT = 8  # among the kinds of a group's members


def read_unv(data: bytes) -> Listing:
    parts = re.split(r"(?m)^[ \t]*-1[ \t]*$", decode(data))
    if len(parts) < 3:
        raise Unsupported("it has none of a universal file's datasets")
    if len(parts) % 2 == 0:
        raise InputError("it is truncated: its last dataset has no end")
    datasets: dict[int, str] = {}
    for part in parts[1::2]:
        number, _, body = part.lstrip().partition("\n")
        datasets[int(number.split()[0])] = datasets.get(int(number.split()[0]), "") + body
    if not {_NODES, _ELEMENTS} <= datasets.keys():
        raise Unsupported(f"it lacks the dataset {_NODES} or {_ELEMENTS}")

    nodes = fortran_numbers(datasets.pop(_NODES)).reshape(-1, 7)
    records = _records(numbers_in(datasets.pop(_ELEMENTS), np.int64))
    node_numbers = Numbers(nodes[:, 0], "node")
    listing = Listing(nodes[:, 4:], [_block(rows, node_numbers) for rows in records])
    members = _groups("".join(datasets.pop(number, "") for number in _GROUPS))
    empty = group_by_number(listing.blocks, [rows[:, 0] for rows in records], members)
    listing.unused += [f"the group {name}, which has no elements" for name, _ in empty]
    for block, rows in zip(listing.blocks, records, strict=True):
        # Gmsh puts its entities there, which would pass for its groups.
        block.fields = {"unv:property": rows[:, 2], "unv:material": rows[:, 3]}
    listing.is_axisymmetric = any(80 < rows[0, 1] < 90 for rows in records)
    _check_frame_and_unit(datasets, listing)
    listing.unused += [f"the dataset {number}" for number in datasets if number != _TITLE]
    return listing


def _records(numbers: Ints) -> list[Ints]:
    """One array for each type of element, with a record in each row."""
    runs: dict[tuple[int, int], list[Ints]] = {}
    start, window = 0, 1
    while start < len(numbers):
        descriptor, size = int(numbers[start + 1]), int(numbers[start + 5])
        width = 6 + 3 * (descriptor in _BEAMS) + size
        count = min(window, (len(numbers) - start) // width) if size > 0 else 0
        if not count:
            raise InputError(f"the record of element {numbers[start]} is incomplete")
        rows = numbers[start : start + count * width].reshape(count, width)
        alike = int(np.append((rows[:, 1] == descriptor) & (rows[:, 5] == size), False).argmin())
        runs.setdefault((descriptor, size), []).append(rows[:alike])
        start, window = start + alike * width, 2 * alike
    return [np.vstack(rows) for rows in runs.values()]


def _block(records: Ints, numbers: Numbers) -> Block:
    descriptor, size = map(int, records[0, [1, 5]])
    dimensions = [
        d for d, known in enumerate((_BEAMS, _SURFACES, _SOLIDS), 1) if descriptor in known
    ]
    if not dimensions and size > 2:
        raise Unsupported(f"it has elements of type {descriptor}")
    kind = kind_of(dimensions[0] if dimensions else size - 1, size)
    corners = _CORNERS.get((kind, size), list(range(size)))
    order = [*corners, *(node for node in range(size) if node not in corners)]
    return Block(kind, numbers.rows(records[:, -size:][:, order]))


def _groups(text: str) -> dict[GroupKey, Ints]:
    members: dict[GroupKey, Ints] = {}
    lines, at = text.split("\n"), 0
    while at < len(lines):
        if not lines[at].strip():
            at += 1
            continue
        tag, *_, count = map(int, lines[at].split())
        name, end = lines[at + 1].strip(), at + 2 + (count + 1) // 2
        entities = numbers_in(" ".join(lines[at + 2 : end]), np.int64).reshape(count, 4)
        kinds = dict(rows_by_value(entities[:, 0]))
        elements, key = entities[kinds.get(_AN_ELEMENT, []), 1], (name or None, tag)
        members[key], at = np.append(members.get(key, elements[:0]), elements), end
    return members


def _check_frame_and_unit(datasets: dict[int, str], listing: Listing) -> None:
    """Salome writes both datasets, with metres whatever the model's unit, and no transformation."""
    if _UNITS in datasets:
        per_metre = fortran_numbers(datasets.pop(_UNITS).split("\n")[1])[0]
        listing.unit = 1 / per_metre if per_metre != 1 else None
    if _FRAMES in datasets:
        lines = datasets[_FRAMES].strip().split("\n")
        if len(lines) == 8 and lines[2].split()[1] == "0":
            matrix = fortran_numbers(" ".join(lines[4:])).reshape(4, 3)
            if (matrix == np.eye(4, 3)).all():
                del datasets[_FRAMES]
