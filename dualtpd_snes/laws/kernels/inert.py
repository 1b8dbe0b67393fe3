"""Points whose strain no free unknown can change. Their energy is a constant of the problem."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats
from ..blocks import set_isotropic
from ..points import Fit, Floor, Points, Sums
from .base import ConstitutiveKernel, Misfit, Trait


class Inert(ConstitutiveKernel):
    """The kernel at inert points, where the flux is the law's `grad F(g)`. It adds nothing to the
    gap, the work, the floors or a line search."""

    def __init__(self, law: ConstitutiveKernel) -> None:
        self._law = law

    def flux(self, g: Floats) -> Floats:
        return np.nan_to_num(self._law.flux(g), posinf=0, neginf=0)

    def flux_at_rest(self, s: Floats) -> Floats:
        return s

    def energy(self, g: Floats) -> Floats:
        return self._law.energy(g)

    def misfit(self, points: Points) -> Misfit:
        for magnitude in points[2:]:
            magnitude[:] = 0
        return Misfit(np.zeros(len(points.g)), np.zeros(points.g.shape), np.zeros(len(points.g)))

    def evaluate(self, weights: Floats, points: Points, residual: Floats) -> Sums:
        residual[:] = self.misfit(points).x
        is_bounded = bool(self._law.traits & Trait.BOUNDED_STRAIN)
        return Sums(0, 0, 0, 0, 0, inadmissible=is_bounded and np.inf in self.energy(points.g))

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        return 0.0

    def least_stiffness(self, points: Points, floor: float, change: Floats | None) -> Floats:
        return np.full(len(points.g), np.inf)

    def start_blocks(self, blocks: Floats) -> Fit:
        set_isotropic(blocks, 1.0)
        return Fit.EXACT

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        y[:] = 0
        return self.start_blocks(blocks)

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        self.start_blocks(blocks)
