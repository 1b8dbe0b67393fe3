"""Parameters that have a value at each point."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Floats, Ints
from ..runtime.errors import InputError

Parameter = float | Floats
# Some of this rank's points. A single one leaves plain numbers.
Which = slice | Ints | int
V = TypeVar("V", bound="Varying")


class Varying:
    """The base of laws and densities, whose parameters may have a value at each point."""

    # The attributes that may be arrays with a row for each of this rank's points, or such laws.
    by_point: tuple[str, ...] = ()

    def at(self: V, points: Which) -> V:
        """The same law, with its array parameters restricted to these points."""
        if not varies(self):
            return self
        part = copy.copy(self)
        for name in self.by_point:
            value = getattr(self, name)
            if isinstance(value, Varying):
                vars(part)[name] = value.at(points)
            elif np.ndim(value):
                vars(part)[name] = np.asarray(value)[points]
        if isinstance(points, int | np.integer):
            # What is left of a row may be a vector, which has no entry for each point.
            part.by_point = ()
        return part


def arrays_of(law: Varying) -> Iterator[tuple[str, Any]]:
    for name in law.by_point:
        value = getattr(law, name)
        if isinstance(value, Varying):
            yield from arrays_of(value)
        elif np.ndim(value):
            yield f"{type(law).__name__}.{name}", value


def varies(law: Varying) -> bool:
    """Whether any parameter of the law is an array."""
    return bool(law.by_point) and any(True for _ in arrays_of(law))


def filled(law: Varying, value: Parameter) -> Floats:
    """An argument for the law's methods: `value` at each point if the law varies, and else once."""
    return np.full(next((len(array) for _, array in arrays_of(law)), 1), value, dtype=float)


def spread(points: int) -> list[int]:
    """A few of so many points, at which to sample a law that varies."""
    return sorted(set(np.linspace(0, points - 1, min(points, 5), dtype=int).tolist()))


def as_parameter(value: ArrayLike) -> Parameter:
    """A number or a flat array. A `float64` array is not copied, so its owner can change it."""
    array = np.asarray(value, dtype=float)
    return float(array) if array.ndim == 0 else array.reshape(-1)


def check_parameter(value: Parameter, least: float, message: str, inclusive: bool = False) -> None:
    """Raises InputError unless every value is finite and above `least`. The first bad value fills
    the `{}` of `message`."""
    array = np.asarray(value, dtype=float)
    is_sound = np.isfinite(array) & (array >= least if inclusive else array > least)
    if not is_sound.all():
        raise InputError(message.format(f"{array[~is_sound].flat[0]:g}"))
