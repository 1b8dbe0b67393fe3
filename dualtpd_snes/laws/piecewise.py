"""Several materials in one problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Floats, Ints
from .base import Law


class PiecewiseLaw(Law):
    """`laws[which[i]]` at this rank's point `i`. Every rank passes the same `laws`."""

    def __init__(self, laws: Sequence[Law], which: Ints) -> None:
        self.laws = list(laws)
        self.which = np.asarray(which)
        self.linear = all(law.linear for law in laws)
        self.has_scale = all(law.has_scale for law in laws)
        self._runs: dict[tuple[int, int], Law] = {}
        self._points: list[tuple[Law, Ints]] | None = None

    def at(self, points: slice) -> Law:
        key = (points.start, points.stop)
        if key not in self._runs:
            which = self.which[points]
            uniform = len(which) and (which == which[0]).all()
            self._runs[key] = self.laws[which[0]] if uniform else PiecewiseLaw(self.laws, which)
        return self._runs[key]

    def _each(self, evaluate: Callable[..., float | Floats], *arrays: Floats) -> Floats:
        if self._points is None:
            found = [(law, np.flatnonzero(self.which == i)) for i, law in enumerate(self.laws)]
            self._points = [(law, points) for law, points in found if len(points)]
        result = np.empty(len(self.which))
        for law, points in self._points:
            result[points] = evaluate(law, *(array[points] for array in arrays))
        return result

    def phi(self, t: Floats) -> Floats:
        return self._each(lambda law, t: law.phi(t), t)

    def slope(self, t: Floats) -> Floats:
        return self._each(lambda law, t: law.slope(t), t)

    def inverse(self, s: Floats) -> Floats:
        return self._each(lambda law, s: law.inverse(s), s)

    def energy(self, t: Floats) -> Floats:
        return self._each(lambda law, t: law.energy(t), t)

    def bregman(self, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
        return self._each(lambda law, *arrays: law.bregman(*arrays), a, b, phi_a, phi_b)

    def start_coefficient(self) -> Floats:
        return self._each(lambda law: law.start_coefficient())

    def floor(self, largest_g: float, largest_s: float) -> tuple[Floats, Floats]:
        floors = np.array([law.floor(largest_g, largest_s) for law in self.laws])
        return floors[self.which, 0, 0], floors[self.which, 1, 0]
