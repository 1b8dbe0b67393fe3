"""A power law that is linear for small strains, as most programs write theirs."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Floats
from . import radial
from .base import Law
from .points import Fit, Points
from .power import power

_MOST_STEPS = 50


class RegularisedPowerLaw(Law):
    """`Phi(t) = t (floor^2 + t^2)^(p / 2 - 1)`, with `p > 1` and `floor > 0`."""

    def __init__(self, p: float, floor: float) -> None:
        self.p, self.floor = p, floor

    def phi(self, t: Floats) -> Floats:
        return t * power(self.floor**2 + t * t, self.p / 2 - 1)

    def slope(self, t: Floats) -> Floats:
        least, squares = self.floor**2, t * t
        return (least + (self.p - 1) * squares) * power(least + squares, self.p / 2 - 2)

    def energy(self, t: Floats) -> Floats:
        rise = self.p / 2 * np.log1p((t / self.floor) ** 2)
        return np.asarray(-np.expm1(-rise) * power(self.floor**2 + t * t, self.p / 2) / self.p)

    def inverse(self, s: Floats) -> Floats:
        """In logarithms `Phi` bends one way, so Newton from an asymptote never overshoots."""
        p, s = self.p, np.asarray(s, dtype=float)
        nearer = np.fmax if p < 2 else np.fmin
        with np.errstate(all="ignore"):
            t = nearer(power(s, 1 / (p - 1)), s * np.float64(self.floor) ** (2 - p))
        active = np.flatnonzero((t > 1e-9 * self.floor) & (t < 1e9 * self.floor))
        for _ in range(_MOST_STEPS):
            here = t[active]
            order = 1 + (p - 2) / (1 + (self.floor / here) ** 2)
            step = np.log(s[active] / self.phi(here)) / order
            t[active] = here * np.exp(step)
            if not len(active := active[np.abs(step) > 1e-8]):
                break
        return np.asarray(t)

    def blocks_like_own(
        self, law: Law, points: Points, floored: radial.Floored, blocks: Floats, y: Floats
    ) -> Fit:
        return radial.power_blocks(law, self.p, points, floored, blocks, y)
