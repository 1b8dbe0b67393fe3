"""Several materials in one problem."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..runtime.arrays import Floats, Ints, rows_by_value
from .base import Law
from .points import Fit, Floor, Points
from .varying import Which


class PiecewiseLaw(Law):
    """Several materials: the law at this rank's quadrature point `i` is `laws[which[i]]`.

    Every rank passes the same `laws`, and its own `which`.

    >>> import numpy as np
    >>> from dualtpd_snes import LinearLaw, PowerLaw
    >>> law = PiecewiseLaw([LinearLaw(10), PowerLaw(3)], which=np.array([0, 1, 0]))
    >>> law.phi(np.array([1.0, 2.0, 3.0])).tolist()
    [10.0, 4.0, 30.0]
    """

    def __init__(self, laws: Sequence[Any], which: Ints) -> None:
        """Each of `laws` is a `Law` or a `Density`. An array parameter has a row for every
        point."""
        self.laws = list(laws)
        self.which = np.asarray(which)

    def at(self, points: Which) -> Any:
        which = np.atleast_1d(self.which[points])
        if len(which) and (which == which[0]).all():
            return self.laws[which[0]].at(points)
        return _Mixture([law.at(points) for law in self.laws], which)

    def groups(self) -> list[tuple[Any, Ints]]:
        """For each law that occurs: the law restricted to its points, and those points' indices."""
        return [(self.laws[index].at(own), own) for index, own in rows_by_value(self.which)]

    def _each(self, evaluate: Callable[..., Floats], *arrays: Floats) -> Floats:
        result = np.empty(len(self.which))
        for law, points in self.groups():
            result[points] = evaluate(law, *(array.take(points) for array in arrays))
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

    def start_blocks(self, blocks: Floats) -> Fit:
        fit = Fit.EXACT
        for law, which in self.groups():
            own_blocks = np.empty((len(which), blocks.shape[1]))
            fit = min(fit, law.start_blocks(own_blocks))
            _scatter(own_blocks, which, blocks)
        return fit

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        fit = Fit.EXACT
        for law, which in self.groups():
            own_blocks, own_y = (np.empty((len(which), out.shape[1])) for out in (blocks, y))
            fit = min(fit, law.secant_blocks(points.gathered(which), floor, own_blocks, own_y))
            _scatter(own_blocks, which, blocks)
            _scatter(own_y, which, y)
        return fit

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        for law, which in self.groups():
            own_blocks = np.empty((len(which), blocks.shape[1]))
            law.tangent_blocks(points.gathered(which), floor, own_blocks, dual)
            _scatter(own_blocks, which, blocks)


class _Mixture(PiecewiseLaw):
    """A `PiecewiseLaw` on a chunk of points. It lives for one solve, and so caches its groups."""

    def __init__(self, laws: Sequence[Any], which: Ints) -> None:
        super().__init__(laws, which)
        self._groups = super().groups()

    def groups(self) -> list[tuple[Any, Ints]]:
        return self._groups


def _scatter(rows: Floats, which: Ints, out: Floats) -> None:
    """`out[which] = rows`, several times as fast for short rows."""
    row = np.dtype((np.void, out.itemsize * out.shape[1]))
    out.view(row)[:, 0][which] = rows.view(row)[:, 0]
