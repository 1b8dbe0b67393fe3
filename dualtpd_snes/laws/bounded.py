"""Laws whose flux or strain has a bound. `ScaledLaw` gives the flux another size."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Floats
from .base import Law
from .varying import Parameter, as_parameter, check_parameter


class TotalVariationLaw(Law):
    """`F = t`."""

    def phi(self, t: Floats) -> Floats:
        return np.ones_like(t)

    def energy(self, t: Floats) -> Floats:
        return t.copy()


class MinimalSurfaceLaw(Law):
    """`F = sqrt(1 + t^2) - 1`."""

    def phi(self, t: Floats) -> Floats:
        return t / np.hypot(1, t)

    def slope(self, t: Floats) -> Floats:
        return np.asarray(np.hypot(1, t) ** -3)

    def inverse(self, s: Floats) -> Floats:
        return _over_root(s)

    def energy(self, t: Floats) -> Floats:
        return t * (t / (1 + np.hypot(1, t)))


class _WithStrain(Law):
    by_point = ("strain",)

    def __init__(self, strain: ArrayLike = 1.0) -> None:
        self.strain: Parameter = as_parameter(strain)
        self.check_parameters()

    def check_parameters(self) -> None:
        message = type(self).__name__ + " needs a positive and finite strain, not {}"
        check_parameter(self.strain, 0, message)


class HuberLaw(_WithStrain):
    """`Phi(t) = min(t, strain)`."""

    def phi(self, t: Floats) -> Floats:
        return np.minimum(t, self.strain)

    def slope(self, t: Floats) -> Floats:
        return 1.0 * (t < self.strain)

    def inverse(self, s: Floats) -> Floats:
        return np.where(s <= self.strain, s, np.inf)

    def energy(self, t: Floats) -> Floats:
        return self.phi(t) * (t - self.phi(t) / 2)


class BornInfeldLaw(_WithStrain):
    """`Phi(t) = t / sqrt(1 - (t / strain)^2)`."""

    def phi(self, t: Floats) -> Floats:
        return self.strain * _over_root(t / self.strain)

    def slope(self, t: Floats) -> Floats:
        return np.asarray(np.hypot(1, _over_root(t / self.strain)) ** 3)

    def inverse(self, s: Floats) -> Floats:
        return s / np.hypot(1, s / self.strain)

    def energy(self, t: Floats) -> Floats:
        share = t / self.strain
        root = np.sqrt(np.maximum((1 - share) * (1 + share), 0))
        return np.where(share <= 1, t * t / (1 + root), np.inf)


def _over_root(x: Floats) -> Floats:
    """`x / sqrt(1 - x^2)`, which is infinite from 1 on."""
    root = np.sqrt(np.maximum((1 - x) * (1 + x), 0))
    return np.divide(x, root, out=np.full(x.shape, np.inf), where=root > 0)
