"""What a picture shows."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from ...runtime.errors import InputError
from ..probe_file import LENGTH_UNITS

MOST_LINES = 500
# The settings that mean nothing before the solve.
OF_SOLUTIONS = ("quantity", "range", "lines")


@dataclass(frozen=True)
class View:
    """The settings of a picture. Each has a default that suits the model.

        View(quantity="Br", range=(-1, 1), window=(70, 0, 90, 30), unit="mm")
        View(whole=True, lines=30)
        View(plane="y=0.02", mesh=True)

    quantity: What the colours show; by default `u` of a scalar problem, and else `|curl u|`.
        "u", "du" and "sigma" are in every model, and "A", "B", "H" and "mu_r" in a magnetic one.
        "J" or "source" is the source density, and "error" each cell's error indicator.
        A vector's name gives its magnitude. Add x, y, z, r or theta for a component: "Bx",
        "Htheta". r and theta are about a sector's axis, or else the z axis. A body of revolution
        has the components r and z.
    range: `(low, high)` of the colours. The default leaves out the highest 0.5 % of the area of a
        field that may be singular. A pointed end of the colour bar shows that values lie beyond.
    window: `(x0, y0, x1, y1)`, the lower left and the upper right corner, in the picture's `unit`.
        The default is the mesh, or a magnetic model's solid parts with a margin.
    plane: The slice of a 3D mesh, in metres: "z=0.01" or `("z", 0.01)`. The default is the middle
        in z. It is stored as `(2, 0.01)`.
    whole: Draw all sectors of a periodic machine, three periods of a translation or as many as
        fill the `window`, and both sides of an axis of revolution.
    mesh: Draw the cells.
    unit: "m", "cm", "mm" or "in", for the axes and the `window`. The default is the model's own.
    lines: The number of flux lines, or of level lines of a scalar; 20 by default. 0 draws none,
        and no direction arrows on a slice of a vector field.
    """

    quantity: str | None = None
    range: Sequence[float] | None = None
    window: Sequence[float] | None = None
    plane: str | tuple[int | str, float] | None = None
    whole: bool = False
    mesh: bool = False
    unit: str | None = None
    lines: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.quantity, str | None):
            raise self._refusal("quantity", "a name such as 'B' or 'u'")
        self._store_corners("range", 1, "two numbers, low and high, with low < high")
        self._store_corners("window", 2, "four numbers x0, y0, x1, y1, with x0 < x1 and y0 < y1")
        if self.plane is not None:
            try:
                object.__setattr__(self, "plane", plane_of(self.plane))
            except ValueError as expected:
                raise self._refusal("plane", str(expected)) from None
        for name in ("whole", "mesh"):
            if not isinstance(getattr(self, name), bool | np.bool_):
                raise self._refusal(name, "True or False")
        if self.unit is not None:
            metres_in(self.unit)
        lines = self.lines
        if lines is not None and not (_is_number(lines, Integral) and 0 <= lines <= MOST_LINES):
            raise self._refusal("lines", f"a whole number from 0 to {MOST_LINES}")

    def for_model(self) -> View:
        """The same view without `quantity`, `range` and `lines`, which need a solution."""
        return replace(self, quantity=None, range=None, lines=None)

    def _store_corners(self, name: str, dimension: int, expected: str) -> None:
        if (given := getattr(self, name)) is None:
            return
        values = _items(given)
        if len(values) != 2 * dimension or not all(map(_is_number, values)):
            raise self._refusal(name, expected)
        if not all(0 < values[i + dimension] - values[i] < math.inf for i in range(dimension)):
            raise self._refusal(name, expected)
        object.__setattr__(self, name, tuple(map(float, values)))

    def _refusal(self, name: str, expected: str) -> InputError:
        return InputError(f"`{name}` must be {expected}, not {getattr(self, name)!r}")


def metres_in(unit: str) -> float:
    if not (isinstance(unit, str) and unit in LENGTH_UNITS):
        raise InputError(f"`unit` must be m, cm, mm or in, not {unit!r}")
    return LENGTH_UNITS[unit].size


def plane_of(given: object) -> tuple[int, float]:
    """The normal's axis and the level. A ValueError says what was expected."""
    try:
        if isinstance(given, str):
            name, text = given.split("=")
            given = name.strip(), float(text)
        axis, level = _items(given)
        axis = axis if _is_number(axis, Integral) else ["x", "y", "z"].index(axis)
        if 0 <= axis < 3 and _is_number(level):
            return int(axis), float(level)
    except ValueError:
        pass
    raise ValueError("a plane such as z=0.01")


def _items(given: object) -> list[Any]:
    if isinstance(given, np.ndarray):
        return list(np.atleast_1d(given))
    return list(given) if isinstance(given, tuple | list) else []


def _is_number(value: Any, kind: Any = Real) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and abs(value) < 1e300
