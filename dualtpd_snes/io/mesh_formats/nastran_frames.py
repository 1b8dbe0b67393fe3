"""Nastran's nodes, from the coordinate systems in which they are given to the basic one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Floats, Ints, rows_by_value
from ...runtime.errors import InputError
from .frames import Frame, from_cylindrical, from_spherical, orthonormal_axes
from .listing import Numbers, Unsupported
from .nastran_cards import Cards

_CARTESIAN: dict[str, Callable[[Floats], Floats]] = {
    "R": np.asarray,
    "C": from_cylindrical,
    "S": from_spherical,
}
_SYSTEMS = tuple(f"CORD{way}{shape}" for way in "12" for shape in _CARTESIAN)
NODE_CARDS = ("GRID", "GRDSET", *_SYSTEMS)
_DEEPEST = 100


class Grids:
    """A CORD2 system has three points in another system, and a CORD1 system three nodes: the
    origin, one on the z axis, and one in the xz plane."""

    def __init__(self, cards: Cards) -> None:
        self._cards, grids = cards, cards.by_name["GRID"]
        defaults = cards.integers(cards.by_name.get("GRDSET", grids[:0]), 1, 0)
        self._systems = cards.integers(grids, 1, int(defaults[-1]) if len(defaults) else 0)
        self._local = cards.points(grids, 2)
        given = np.column_stack([self._systems, self._local])
        self.numbers = Numbers(cards.integers(grids, 0), "node", given)
        self._frames: dict[int, Frame] = {}
        self._pending: list[int] = []
        # Each with the name of its card, that card, and its first field there.
        self._definitions: dict[int, tuple[str, Ints, int]] = {}
        for name in _SYSTEMS:
            own = cards.by_name.get(name, grids[:0])
            for field in (0, 4) if "1" in name else (0,):
                for index, system in enumerate(cards.integers(own, field, 0).tolist()):
                    self._definitions[system] = name, own[index : index + 1], field

    def points(self, rows: Ints | slice = slice(None)) -> Floats:
        points = self._local[rows].copy()
        for system, which in rows_by_value(self._systems[rows]):
            points[which] = self._to_basic(system, points[which])
        return points

    def _to_basic(self, system: int, points: Floats) -> Floats:
        if not system:
            return points
        if system not in self._definitions:
            raise Unsupported(f"no CORD1 or CORD2 card defines its coordinate system {system}")
        if system not in self._frames:
            self._frames[system] = self._frame(system)
        return self._frames[system].to_global(_CARTESIAN[self._definitions[system][0][-1]](points))

    def _frame(self, system: int) -> Frame:
        if system in self._pending or len(self._pending) > _DEEPEST:
            raise InputError(
                f"its coordinate system {system} is defined by itself, or by over {_DEEPEST} others"
            )
        self._pending.append(system)
        cards, (name, card, field) = self._cards, self._definitions[system]
        if "1" in name:
            nodes = np.concatenate([cards.integers(card, field + k) for k in (1, 2, 3)])
            points = self.points(self.numbers.rows(nodes))
        else:
            given = np.vstack([cards.points(card, first) for first in (2, 5, 8)])
            points = self._to_basic(int(cards.integers(card, 1, 0)[0]), given)
        self._pending.pop()
        along_z, in_plane = points[1:] - points[0]
        axes = orthonormal_axes(along_z, in_plane, f"its coordinate system {system}")
        return Frame(points[0], np.roll(axes, -1, axis=0))
