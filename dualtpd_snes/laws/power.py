"""Power laws and linear laws."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..native import compiled
from ..runtime.arrays import Floats
from . import radial
from .base import Law
from .points import Fit, Floor, Points
from .varying import Parameter, as_parameter, check_parameter


def power(t: Floats, exponent: Parameter) -> Floats:
    """`t ** exponent` for `t >= 0`."""
    t = np.ascontiguousarray(t, dtype=float)
    if np.ndim(exponent):
        with np.errstate(divide="ignore"):
            return np.asarray(t**exponent)
    if exponent == 1:
        return t.copy()
    if exponent == 2:
        return t * t
    if exponent == 3:
        return t * t * t
    if exponent == 0.5:
        return np.sqrt(t)
    result = np.empty_like(t)
    compiled.power(t.size, t, exponent, result)
    return result


class PowerLaw(Law):
    """The p-Laplacian's law `Phi(t) = t^(p - 1)`, with the energy density `F = |g|^p / p`.

    `p > 1` is a number, or an array with a value for each of this rank's quadrature points.

    >>> import numpy as np
    >>> PowerLaw(4).phi(np.array([1.0, 2.0])).tolist()
    [1.0, 8.0]
    >>> PowerLaw([2, 3]).phi(np.array([5.0, 5.0])).tolist()
    [5.0, 25.0]
    """

    by_point = ("p",)

    def __init__(self, p: ArrayLike) -> None:
        self.p: Parameter = as_parameter(p)
        self.check_parameters()

    def check_parameters(self) -> None:
        check_parameter(self.p, 1, "p must be finite and greater than 1, not {}")

    def phi(self, t: Floats) -> Floats:
        return power(t, self.p - 1)

    def slope(self, t: Floats) -> Floats:
        return (self.p - 1) * power(t, self.p - 2)

    def inverse(self, s: Floats) -> Floats:
        return power(s, 1 / (self.p - 1))

    def energy(self, t: Floats) -> Floats:
        return t * self.phi(t) / self.p

    def bregman(self, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
        return (a * phi_a - b * phi_b) / self.p - phi_b * (a - b)

    def start_blocks(self, blocks: Floats) -> Fit:
        fit = super().start_blocks(blocks)
        return Fit.EXACT if np.all(self.p == 2) else fit

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        if np.all(self.p == 2):
            return radial.frozen_blocks(self, points, blocks, y)
        return super().secant_blocks(points, floor, blocks, y)

    def blocks_like_own(
        self, law: Law, points: Points, floored: radial.Floored, blocks: Floats, y: Floats
    ) -> Fit:
        return radial.power_blocks(law, self.p, points, floored, blocks, y)


class LinearLaw(Law):
    """The linear law `Phi(t) = coefficient t`, with the energy density `F = coefficient |g|^2 / 2`.

    `coefficient > 0` is a number, or an array with a value for each of this rank's points.

    >>> import numpy as np
    >>> LinearLaw(3).energy(np.array([2.0])).tolist()
    [6.0]
    """

    has_scale = True
    by_point = ("coefficient",)

    def __init__(self, coefficient: ArrayLike = 1.0) -> None:
        self.coefficient: Parameter = as_parameter(coefficient)
        self.check_parameters()

    def check_parameters(self) -> None:
        message = "a linear law needs a positive coefficient, not {}"
        check_parameter(self.coefficient, 0, message)

    def phi(self, t: Floats) -> Floats:
        return self.coefficient * t

    def slope(self, t: Floats) -> Floats:
        return np.full(t.shape, self.coefficient)

    def inverse(self, s: Floats) -> Floats:
        return s / self.coefficient

    def energy(self, t: Floats) -> Floats:
        return self.coefficient / 2 * t * t

    def bregman(self, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
        return self.energy(a - b)

    def start_blocks(self, blocks: Floats) -> Fit:
        super().start_blocks(blocks)
        return Fit.EXACT

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        return radial.frozen_blocks(self, points, blocks, y)


class PowerAtEachPoint(Law):
    """`Phi(t) = size (t / strain)^exponent`."""

    by_point = ("_size", "_strain", "_exponent")

    def __init__(self, fit: Floats, p: float) -> None:
        """`fit` has the rows `size`, `strain` and `exponent`. `p` is `1 + exponent` if all points
        have one exponent, and otherwise 2."""
        self._p, (self._size, self._strain, self._exponent) = p, fit

    def blocks_like_own(
        self, law: Law, points: Points, floored: radial.Floored, blocks: Floats, y: Floats
    ) -> Fit:
        return radial.power_blocks(law, self._p, points, floored, blocks, y)

    def phi(self, t: Floats) -> Floats:
        return self._size * (t / self._strain) ** self._exponent

    def slope(self, t: Floats) -> Floats:
        return self._exponent * self.phi(t) / t

    def inverse(self, s: Floats) -> Floats:
        return self._strain * (s / self._size) ** (1 / self._exponent)

    def energy(self, t: Floats) -> Floats:
        return t * self.phi(t) / (1 + self._exponent)
