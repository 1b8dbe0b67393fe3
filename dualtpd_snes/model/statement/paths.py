"""Lines and arcs along which fields are sampled."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from . import arguments as a

MOST_POINTS = 1_000_000


def _count(value: object, name: str) -> int:
    if (count := int(a.whole(2)(value, name))) > MOST_POINTS:
        raise a.refusal(name, f"at most {MOST_POINTS}", value)
    return count


@dataclass(frozen=True)
class Line:
    """`count` evenly spaced points from `start` to `end`, both included, in metres.

    >>> Line((0, 0), (0.3, 0.4), count=3).distances.tolist()
    [0.0, 0.25, 0.5]
    """

    start: Sequence[float]
    end: Sequence[float]
    count: int = 101

    def __post_init__(self) -> None:
        a.check_fields(self, {"start": a.vector(2, 3), "end": a.vector(2, 3), "count": _count})
        if len(self.start) != len(self.end) or self.start == self.end:
            raise InputError("a line needs two different ends, with as many coordinates each")

    @property
    def points(self) -> Floats:
        return np.linspace(self.start, self.end, self.count)

    @property
    def distances(self) -> Floats:
        """From `start`."""
        return np.linspace(0, math.dist(self.start, self.end), self.count)


@dataclass(frozen=True)
class Arc:
    """`count` evenly spaced points on a circle about `center`, in a plane of constant z.

    The `radius` is in metres. The angles `start` and `stop` are in degrees from the x axis. Both
    ends are included, but a whole turn leaves its end out, as a Fourier transform needs.

    >>> Arc(0.08, count=4).angles.tolist()
    [0.0, 90.0, 180.0, 270.0]
    """

    radius: float
    start: float = 0.0
    stop: float = 360.0
    count: int = 360
    _: KW_ONLY
    center: Sequence[float] = (0.0, 0.0)

    def __post_init__(self) -> None:
        checks = {"radius": a.number(0), "start": a.number(), "stop": a.number(), "count": _count}
        a.check_fields(self, checks | {"center": a.vector(2, 3)})
        if self.start == self.stop:
            raise InputError("an arc needs two different angles")

    @property
    def angles(self) -> Floats:
        """In degrees."""
        is_closed = math.isclose(abs(self.stop - self.start), 360)
        return np.linspace(self.start, self.stop, self.count, endpoint=not is_closed)

    @property
    def points(self) -> Floats:
        angles = np.radians(self.angles)
        arms = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
        return np.asarray(self.center + self.radius * arms[:, : len(self.center)])
