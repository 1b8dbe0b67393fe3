"""What a mesh file lists, before anything is split or checked."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from ...meshes.piece import GroupKey
from ...meshes.splitting import KINDS
from ...runtime.arrays import Floats, Ints, rows_by_value
from ...runtime.errors import InputError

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
    """Finds the rows of things that a file refers to by number."""

    def __init__(self, numbers: np.ndarray, thing: str) -> None:
        self._order, self._thing = np.argsort(numbers), thing
        self._sorted = numbers[self._order].astype(np.int64)
        for twice in self._sorted[:-1][np.diff(self._sorted) == 0][:1]:
            raise InputError(f"{thing} {twice} is listed twice")

    def find(self, wanted: np.ndarray) -> Ints:
        """With -1 for a number that is not there."""
        if not len(self._sorted):
            return np.full(wanted.shape, -1)
        places = np.minimum(np.searchsorted(self._sorted, wanted), len(self._sorted) - 1)
        return np.where(self._sorted[places] == wanted, self._order[places], -1)

    def rows(self, wanted: np.ndarray) -> Ints:
        rows = self.find(wanted)
        for missing in wanted[rows < 0][:1]:
            raise InputError(f"it refers to {self._thing} {missing:.0f}, which it does not list")
        return rows


def group_by_number(
    blocks: list[Block], numbers: list[Ints], members: Mapping[GroupKey, Ints]
) -> list[GroupKey]:
    """Puts elements in the groups that list their `numbers`. Returns the groups that got none."""
    elements = Numbers(np.concatenate([np.empty(0), *numbers]), "element")
    starts, empty = np.cumsum([0, *map(len, numbers)]), []
    for key, wanted in members.items():
        rows = elements.find(wanted)
        rows = rows[rows >= 0]
        empty += [] if len(rows) else [key]
        for block, which in rows_by_value(np.searchsorted(starts, rows, side="right") - 1):
            blocks[block].groups[key] = rows[which] - starts[block]
    return empty


def numbers_in(text: str, dtype: type = float) -> np.ndarray:
    """Those that white space separates. Anything else raises ValueError."""
    return np.array(text.split(), dtype=dtype)


def fortran_numbers(text: str) -> Floats:
    """Whose exponents may start with D."""
    return numbers_in(text.upper().replace("D", "E"))


def lines_by_length(text: str) -> Iterator[Floats]:
    """The lines of numbers, as one array for each length of line."""
    codes = np.frombuffer(f" {text}\n".encode(), np.uint8)
    word_starts = np.flatnonzero((codes[1:] > 32) & (codes[:-1] <= 32))
    ends = np.searchsorted(word_starts, np.flatnonzero(codes == 10))
    values = numbers_in(text)
    for length, lines in rows_by_value(np.diff(ends, prepend=0)):
        if length:
            yield values[ends[lines, None] - np.arange(length, 0, -1)]
