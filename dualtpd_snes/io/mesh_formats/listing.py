"""What a mesh file lists, before anything is split or checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ...fem.meshes.piece import GroupKey
from ...fem.meshes.splitting import KINDS
from ...runtime.arrays import Floats, Ints, rows_by_value
from ...runtime.errors import InputError
from .numerals import whole

# By the dimension and the number of nodes, for formats that give no more.
_KIND_OF_SIZE = {
    1: {2: "line", 3: "line"},
    2: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"},
    3: {
        **dict.fromkeys((4, 10), "tetra"),
        **dict.fromkeys((5, 13, 14), "pyramid"),
        **dict.fromkeys((6, 12, 15, 18), "wedge"),
        **dict.fromkeys((8, 20, 27), "hexahedron"),
    },
}


class Unsupported(Exception):
    """A file that may well be sound. The message names what we do not read."""

    def __init__(self, cause: str, advice: str | None = None) -> None:
        """`advice` says how to convert it, if there is a better way than a new export."""
        super().__init__(cause)
        self.advice = advice


@dataclass
class Block:
    """Elements of one kind."""

    kind: str  # one of `KINDS`
    nodes: Ints  # rows of the points: the corners, then those on edges, then any others
    groups: dict[GroupKey, Ints] = field(default_factory=dict)
    # Groups that hold the elements with their orientation reversed.
    reversed_groups: dict[GroupKey, Ints] = field(default_factory=dict)
    fields: dict[str, np.ndarray] = field(default_factory=dict)  # by element; any may hold tags

    @property
    def dimension(self) -> int:
        return KINDS[self.kind].dimension

    def group_by(self, tags: Ints, names: Mapping[int, str], is_signed: bool = False) -> Block:
        for tag, rows in rows_by_value(tags):
            is_reversed = is_signed and tag < 0
            groups = self.reversed_groups if is_reversed else self.groups
            tag = -tag if is_reversed else tag
            groups[names.get(tag), tag] = rows
        return self


@dataclass
class Listing:
    points: Floats
    blocks: list[Block]
    unused: list[str] = field(default_factory=list)  # the parts of the file that were passed over
    warnings: list[str] = field(default_factory=list)
    # Of its periodic section: pairs of a point and its image, and any 4 x 4 matrix between them.
    links: list[tuple[Ints, Floats | None]] = field(default_factory=list)
    is_axisymmetric: bool = False
    unit: float | None = None  # in metres, where the file states one
    # Of the tags in the blocks' fields, by dimension and tag.
    tag_names: dict[tuple[int, int], str] = field(default_factory=dict)


def kind_of(dimension: int, nodes: int) -> str:
    if dimension and nodes not in _KIND_OF_SIZE[dimension]:
        raise Unsupported(f"it has {dimension}D elements with {nodes} nodes")
    return _KIND_OF_SIZE[dimension][nodes] if dimension else "vertex"


class Numbers:
    """Finds the rows of things that a file refers to by number, however large the numbers are."""

    def __init__(self, numbers: np.ndarray, thing: str, values: Floats | None = None) -> None:
        """A number may be repeated if its row of `values` is too."""
        self._order, self._thing = np.argsort(numbers, kind="stable"), thing
        self._sorted = whole(numbers)[self._order]
        twice = np.flatnonzero(np.diff(self._sorted) == 0)
        self._is_range = not len(twice) and len(numbers) and np.ptp(numbers) == len(numbers) - 1
        if values is not None:
            twice = twice[(values[self._order[twice]] != values[self._order[twice + 1]]).any(1)]
        for number in self._sorted[twice[:1]]:
            raise InputError(f"{thing} {number} is listed twice")

    def find(self, wanted: Ints) -> Ints:
        """With -1 for a number that is not there."""
        if not len(self._sorted):
            return np.full(wanted.shape, -1)
        places = (
            wanted - self._sorted[0] if self._is_range else np.searchsorted(self._sorted, wanted)
        ).clip(0, len(self._sorted) - 1)
        return np.where(self._sorted[places] == wanted, self._order[places], -1)

    def rows(self, wanted: Ints) -> Ints:
        rows = self.find(wanted)
        for missing in wanted[rows < 0][:1]:
            raise InputError(f"it refers to {self._thing} {missing}, which it does not list")
        return rows

    def rows_in_range(self, first: int, last: int, step: int) -> Ints:
        """Of those of the numbers first, first + step, ..., last that are there."""
        inside = slice(*np.searchsorted(self._sorted, [first, last + 1]))
        return self._order[inside][(self._sorted[inside] - first) % step == 0]


def add_group(listing: Listing, key: GroupKey, rows: Ints) -> None:
    """`rows` count through all blocks. -1 stands for a member that is in none of them."""
    starts = np.cumsum([0, *(len(block.nodes) for block in listing.blocks)])
    found, name = np.unique(rows[rows >= 0]), key[0] or key[1]
    if not len(found):
        listing.unused.append(f"the group {name}, which has no elements")
    elif (rows < 0).any():
        listing.unused.append(f"the members of the group {name} that are no elements of the mesh")
    for block, which in rows_by_value(np.searchsorted(starts, found, side="right") - 1):
        listing.blocks[block].groups[key] = found[which] - starts[block]
