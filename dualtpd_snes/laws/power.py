"""Power laws and linear laws."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..native import compiled
from . import radial
from .base import Law
from .points import Fit, Floor, Points


def power(t: Floats, exponent: float) -> Floats:
    """`t ** exponent` for `t >= 0`."""
    t = np.ascontiguousarray(t, dtype=float)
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
    """`Phi(t) = t^(p - 1)`, so `F = |D u|^p / p`."""

    def __init__(self, p: float) -> None:
        if not 1 < p < math.inf:
            raise InputError(f"p must be finite and greater than 1, not {p:g}")
        self.p = float(p)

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
        return Fit.EXACT if self.p == 2 else fit

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        if self.p == 2:
            return radial.frozen_blocks(self, points, blocks, y)
        return super().secant_blocks(points, floor, blocks, y)

    def blocks_like_own(
        self, law: Law, points: Points, floored: radial.Floored, blocks: Floats, y: Floats
    ) -> Fit:
        return radial.power_blocks(law, self.p, points, floored, blocks, y)


class LinearLaw(Law):
    """`Phi(t) = coefficient t`."""

    has_scale = True

    def __init__(self, coefficient: float = 1.0) -> None:
        if not 0 < coefficient < math.inf:
            raise InputError(f"a linear law needs a positive coefficient, not {coefficient:g}")
        self.coefficient = float(coefficient)

    def phi(self, t: Floats) -> Floats:
        return self.coefficient * t

    def slope(self, t: Floats) -> Floats:
        return np.full_like(t, self.coefficient)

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
