"""Convex energies that need not be radial."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Floats
from .base import GAUSS_NODES, GAUSS_WEIGHTS
from .radial import dots, norms, ratios, scaled
from .varying import Varying, as_parameter


class Density(Varying, ABC):
    """A convex and differentiable `F(g)`. Methods take arrays (points, components)."""

    @abstractmethod
    def energy(self, g: Floats) -> Floats:
        """`F(g)`, one value a point."""

    @abstractmethod
    def gradient(self, g: Floats) -> Floats:
        """`sigma`, of the shape of `g`."""

    def hessian(self, g: Floats) -> Floats | None:
        """An array (points, components, components). Without it, differences stand in."""
        return None

    def inverse(self, s: Floats) -> Floats | None:
        """The `g` whose gradient is `s`, if that has a closed form. It only saves time."""
        return None


class FluxDensity(Density):
    """One of which only the gradient is known. Its energy is good to a few digits."""

    def energy(self, g: Floats) -> Floats:
        # Powers below 1 are smooth in the root of the distance.
        nodes, weights = GAUSS_NODES**2, 2 * GAUSS_NODES * GAUSS_WEIGHTS
        slopes = [dots(self.gradient(node * g), g) for node in nodes]
        return np.asarray(weights @ np.array(slopes))


def energy_of(density: Density, g: Floats) -> Floats:
    return np.asarray(density.energy(g), dtype=float).reshape(len(g))


def gradient_of(density: Density, g: Floats) -> Floats:
    values = np.array(density.gradient(g), dtype=float, order="C").reshape(g.shape)
    if g.shape[1] == 1 and not isinstance(density, FluxDensity):
        # A barrier's formula goes on beyond its pole. For reactions that is cheap to see.
        values[np.isnan(energy_of(density, g))] = np.nan
    return values


class ScaledDensity(Density):
    """What `ScaledLaw` makes of a density."""

    by_point = ("density", "coefficient")

    def __init__(self, density: Density, coefficient: ArrayLike) -> None:
        self.density, self.coefficient = density, as_parameter(coefficient)

    def energy(self, g: Floats) -> Floats:
        return self.coefficient * np.ravel(self.density.energy(g))

    def gradient(self, g: Floats) -> Floats:
        return np.reshape(self.coefficient, (-1, 1)) * self.density.gradient(g)

    def hessian(self, g: Floats) -> Floats | None:
        own = self.density.hessian(g)
        if own is None:
            return None
        return np.reshape(self.coefficient, (-1, 1, 1)) * np.reshape(own, (*g.shape, g.shape[1]))

    def inverse(self, s: Floats) -> Floats | None:
        return self.density.inverse(s / np.reshape(self.coefficient, (-1, 1)))


class YieldingDensity(Density):
    """`stress |g|` plus a density. It is what `YieldLaw` makes of one."""

    by_point = ("density", "stress")

    def __init__(self, density: Density, stress: ArrayLike) -> None:
        self.density, self.stress = density, as_parameter(stress)

    def energy(self, g: Floats) -> Floats:
        return self.stress * norms(g) + np.ravel(self.density.energy(g))

    def gradient(self, g: Floats) -> Floats:
        return scaled(ratios(self.stress, norms(g)), g) + self.density.gradient(g)
