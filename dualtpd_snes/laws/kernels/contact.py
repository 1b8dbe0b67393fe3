"""The law of an inequality `g >= 0`: `F` is 0 there, and infinite elsewhere.

Its flux is `s = -l`, with the contact force `l >= 0`. Its Fenchel-Young gap is `l g`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Bools, Floats
from ..points import Fit, Floor, Points, Sums
from ..varying import Which
from .base import ConstitutiveKernel, Misfit, Trait


@dataclass
class OneSided:
    """The law `g >= 0`, for one component at each point."""

    is_pinned: Bools  # another row holds `-g >= 0`, so the force may have either sign

    def at(self, points: Which) -> OneSided:
        return OneSided(self.is_pinned[points])


class Contact(ConstitutiveKernel):
    """The kernel of `OneSided`. It has no energy, work or stiffness: a step replaces it by
    `Springs`."""

    traits = Trait.ONE_SIDED

    def __init__(self, law: OneSided) -> None:
        self._law = law

    def flux(self, g: Floats) -> Floats:
        return np.zeros_like(g)

    def energy(self, g: Floats) -> Floats:
        return np.zeros(len(g))

    def flux_at_rest(self, s: Floats) -> Floats:
        return np.where(self._law.is_pinned[:, None], s, np.minimum(s, 0))

    def misfit(self, points: Points) -> Misfit:
        for magnitude in points[2:]:
            magnitude[:] = 0
        g, s, law = points.g[:, 0], points.s[:, 0], self._law
        is_beyond = (g < 0) | (s > 0) & ~law.is_pinned
        return Misfit(np.abs(s * g), np.zeros_like(points.g), 1.0 * is_beyond)

    def evaluate(self, weights: Floats, points: Points, residual: Floats) -> Sums:
        gaps, residual[:], is_beyond = self.misfit(points)
        return Sums(float(weights @ gaps), 0, 0, 0, 0, inadmissible=is_beyond.sum())

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        return 0.0

    def start_blocks(self, blocks: Floats) -> Fit:
        blocks[:] = 0
        return Fit.SECANT

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        y[:] = 0
        return self.start_blocks(blocks)

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        self.start_blocks(blocks)


class Springs(Contact):
    """The affine law `l = preload - stiffness g`, which stands for the contact during one step."""

    def __init__(self, law: OneSided, stiffness: Floats, preload: Floats) -> None:
        super().__init__(law)
        self.stiffness, self.preload = stiffness, preload

    def flux(self, g: Floats) -> Floats:
        return (self.stiffness * g[:, 0] - self.preload)[:, None]

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        there = v + t * dv
        field = (there[:, 0] + self.preload) / self.stiffness if dual else self.flux(there)[:, 0]
        return float(field @ (weights * dv[:, 0]))
