"""Abaqus and CalculiX input decks. meshio gives some of their element sets to the wrong cells."""

from __future__ import annotations

import os
import re
from collections.abc import Callable

import numpy as np

from ...meshes.piece import GroupKey
from ...runtime.arrays import Ints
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

# By dimension. The number in the name is that of the nodes.
_TYPES = {
    3: r"(?:DCC?|DC|AC|EMC|C)3D(\d+)\w*",
    2: r"(?:CP[SE]G?|[DA]?CG?AX|(?:DC|AC|EMC)2D|(?:SF)?M3D|R3D|D?S|STRI)(\d)\w*",
    1: r"(?:T[23]D|R2D|DC1D)(\d)\w*",
}
_STRUCTURE = ("heading", "preprint", "part", "assembly", "instance")
_INCLUDE = re.compile(r"(?im)^\*include\s*,\s*input\s*=\s*(.+)")


def included_files(data: bytes, path: str) -> list[str]:
    return [_included(match, path) for match in _INCLUDE.finditer(decode(data))]


def _included(match: re.Match[str], path: str) -> str:
    return os.path.join(os.path.dirname(path), match[1].strip('" \t'))


def read_abaqus(data: bytes, path: str, read: Callable[[str], bytes]) -> Listing:
    text = re.sub(r"(?m)^\*\*.*\n?", "", _with_includes(data, path, read))
    nodes, blocks, numbers = [], list[Block](), list[Ints]()
    sets, unused, instances = _Sets(), [], 0
    for section in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        keyword, settings, body = _parts(section)
        if keyword == "node":
            nodes.append(_nodes(body, settings))
        elif keyword == "element":
            block, labels = _elements(body, settings["type"])
            blocks.append(block)
            numbers.append(labels)
            if "elset" in settings:
                sets.add(settings["elset"], labels)
        elif keyword == "elset":
            sets.add(settings["elset"], sets.members_in(body, "generate" in settings))
        elif keyword in ("instance", "system"):
            instances += keyword == "instance"
            if instances > 1 or numbers_in(body.replace(",", " ")).any():
                raise Unsupported("it is an assembly of several parts, or moves its nodes")
        elif keyword.removeprefix("end ") not in _STRUCTURE:
            unused.append(f"*{keyword.upper()} {settings.get(keyword, '')}".strip())
    if not nodes:
        raise Unsupported("it has no *NODE")
    table = np.vstack(nodes)
    node_numbers = Numbers(table[:, 0], "node")
    for block in blocks:
        block.nodes = node_numbers.rows(block.nodes)
    empty = group_by_number(blocks, numbers, sets.members)
    unused += [f"the set {name}, which has no elements" for name, _ in empty]
    is_axisymmetric = bool(re.search(r"(?i)type\s*=\s*[DA]?CG?AX", text))
    return Listing(table[:, 1:], blocks, unused, is_axisymmetric=is_axisymmetric)


def _with_includes(data: bytes, path: str, read: Callable[[str], bytes], depth: int = 0) -> str:
    if depth > 5:
        raise InputError("its *INCLUDE files nest more than five deep")

    def contents(match: re.Match[str]) -> str:
        file = _included(match, path)
        return _with_includes(read(file), file, read, depth + 1)

    return _INCLUDE.sub(contents, decode(data))


def _parts(section: str) -> tuple[str, dict[str, str], str]:
    line, _, body = section.partition("\n")
    keyword, *pairs = (word.strip() for word in line.split(","))
    settings = {k.strip().lower(): v.strip('" ') for k, _, v in (p.partition("=") for p in pairs)}
    if "input" in settings:
        raise Unsupported(f"its *{keyword} reads from another file")
    return keyword.lower(), settings, body


def _nodes(body: str, settings: dict[str, str]) -> np.ndarray:
    if settings.get("system", "R").upper() != "R":
        raise Unsupported("its nodes are not in Cartesian coordinates")
    count = len(re.findall(r"(?m)^[ \t]*\d", body))
    table = fortran_numbers(body.replace(",", " ")).reshape(count, -1)[:, :4]
    return np.pad(table, ((0, 0), (0, 4 - table.shape[1])))


def _elements(body: str, name: str) -> tuple[Block, Ints]:
    """With the file's numbers of the nodes, and those of the elements."""
    sizes = [
        (d, int(m[1])) for d, rule in _TYPES.items() if (m := re.fullmatch(rule, name.upper()))
    ]
    sizes = [(2, 6)] if name.upper() == "STRI65" else sizes
    if beam := re.fullmatch(r"B[23]([123])H?", name.upper()):
        sizes = [(1, 3 if beam[1] == "2" else 2)]
    if not sizes:
        raise Unsupported(f"it has elements of type {name}")
    dimension, size = sizes[0]
    table = numbers_in(body.replace(",", " "), np.int64).reshape(-1, 1 + size)
    # A line's middle node stands between its ends.
    nodes = table[:, [1, 3, 2]] if (dimension, size) == (1, 3) else table[:, 1:]
    return Block(kind_of(dimension, size), nodes), table[:, 0]


class _Sets:
    """Their names ignore case, and a set that is defined again grows."""

    def __init__(self) -> None:
        self.members: dict[GroupKey, Ints] = {}
        self._keys: dict[str, GroupKey] = {}

    def add(self, name: str, numbers: Ints) -> None:
        key = self._keys.setdefault(name.lower(), (name, None))
        self.members[key] = np.union1d(self.members.get(key, numbers), numbers)

    def members_in(self, body: str, are_ranges: bool) -> Ints:
        found = [np.empty(0, np.int64)]
        if are_ranges:
            for line in filter(str.strip, body.split("\n")):
                first, last, step, *_ = *map(int, line.replace(",", " ").split()), 1
                found.append(np.arange(first, last + 1, step))
            return np.concatenate(found)
        a_name = r'"[^"]*"|[A-Za-z_][^,\n]*'
        for name in (name.strip('" ') for name in re.findall(a_name, body)):
            if name.lower() not in self._keys:
                raise InputError(f"it refers to the element set {name}, which it does not define")
            found.append(self.members[self._keys[name.lower()]])
        found.append(numbers_in(re.sub(a_name + "|,", " ", body), np.int64))
        return np.concatenate(found)
