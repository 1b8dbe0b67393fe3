"""A permanent magnet that may be driven past the knee of its curve."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Floats
from .density import Density
from .radial import dots
from .table import TableLaw


class MagnetDensity(Density):
    """A magnet's energy as a function of `g = B - remanence`.

    Against the unit `direction`, the `curve` gives the opposing `H` for each loss of `B`. In all
    other directions the law is linear, with the curve's initial slope.
    """

    def __init__(self, curve: TableLaw, direction: Floats) -> None:
        """`direction` is one unit vector, or has a row for each point."""
        self.curve, self.direction = curve, direction
        self.by_point = ("direction",) if direction.ndim > 1 else ()
        self._recoil = float(curve.slope(np.zeros(1))[0])

    def _loss(self, v: Floats) -> Floats:
        return np.asarray(np.maximum(-(v * self.direction).sum(axis=1), 0))

    def energy(self, g: Floats) -> Floats:
        rest = g + (loss := self._loss(g))[:, None] * self.direction
        return self._recoil * dots(rest, rest) / 2 + self.curve.energy(loss)

    def gradient(self, g: Floats) -> Floats:
        loss = self._loss(g)
        return (
            self._recoil * g
            + (self._recoil * loss - self.curve.phi(loss))[:, None] * self.direction
        )

    def hessian(self, g: Floats) -> Floats:
        along = self.direction[..., :, None] * self.direction[..., None, :]
        change = self.curve.slope(self._loss(g)) - self._recoil
        return self._recoil * np.eye(g.shape[1]) + change[:, None, None] * along

    def inverse(self, s: Floats) -> Floats:
        opposing = self._loss(s)
        beyond = self.curve.inverse(opposing) - opposing / self._recoil
        return s / self._recoil - beyond[:, None] * self.direction
