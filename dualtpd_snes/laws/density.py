"""Convex energies that need not be radial."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError
from .base import Law
from .outline import bounds_of, without_yield
from .varying import Varying, as_parameter, varies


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


class ScaledDensity(Density):
    """For the command's `-coefficient`."""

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


class OrthotropicDensity(Density):
    """The sum of `laws[i]`'s energy of the component `i`."""

    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = list(laws)
        for law in self.laws:
            is_plain = isinstance(law, Law) and not (varies(law) or hasattr(law, "which"))
            if not is_plain or without_yield(law)[1] or min(bounds_of(law)) < np.inf:
                raise InputError(
                    "each axis needs a radial law with no yield stress, no bound and no arrays"
                )

    def _by_axis(self, method: str, v: Floats) -> Floats:
        if v.shape[1] != len(self.laws):
            raise ValueError(f"it has {len(self.laws)} laws for {v.shape[1]} components")
        sizes = np.ascontiguousarray(np.abs(v).T)
        return np.column_stack(
            [getattr(law, method)(t) for law, t in zip(self.laws, sizes, strict=True)]
        )

    def energy(self, g: Floats) -> Floats:
        return np.asarray(self._by_axis("energy", g).sum(axis=1))

    def gradient(self, g: Floats) -> Floats:
        return np.sign(g) * self._by_axis("phi", g)

    def hessian(self, g: Floats) -> Floats:
        return np.asarray(self._by_axis("slope", g)[:, :, None] * np.eye(g.shape[1]))

    def inverse(self, s: Floats) -> Floats:
        return np.sign(s) * self._by_axis("inverse", s)
