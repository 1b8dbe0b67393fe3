"""Laws that are convex only on a range, with a convex extension beyond that range."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Floats
from .base import Law
from .density import Density, FluxDensity, energy_of, gradient_of
from .radial import dots, norms, ratios, scaled
from .varying import Parameter, filled, varies


class ExtendedLaw(Law):
    """A radial law up to the strain `end`, and the chord through zero beyond it."""

    by_point = ("law", "end", "_chord")

    def __init__(self, law: Law, end: Parameter, is_undefined: bool) -> None:
        """`end` may be infinite. `is_undefined` says that `phi` is NaN beyond it, and does not
        fall."""
        self.law, self.end, self.is_undefined, self.has_scale = law, end, is_undefined, False
        t = filled(law, np.where(np.isfinite(end), end, 1.0))
        chord = law.phi(t) / t
        self._chord: Parameter = chord if varies(law) else float(chord[0])

    def _split(self, t: Floats) -> tuple[Floats, Floats]:
        within = np.minimum(t, self.end)
        return within, t - within

    def phi(self, t: Floats) -> Floats:
        within, beyond = self._split(t)
        return self.law.phi(within) + self._chord * beyond

    def energy(self, t: Floats) -> Floats:
        within, beyond = self._split(t)
        return self.law.energy(within) + self._chord * beyond * (within + beyond / 2)


class Extended(Density):
    """A density on its range, and a convex extension beyond. The base of two kinds of range."""

    density: Density

    def nearest(self, g: Floats) -> Floats:
        """The nearest strains within the range."""
        raise NotImplementedError


class OnInterval(Extended):
    """A density of one component on `[low, high]`, where one end may be infinite.

    Beyond a single end, the flux is reflected in its value there, which needs no scale: `u^5`
    becomes `|u|^5`. Beyond two ends, the flux goes on with the slope of the chord between them.
    """

    by_point = ("density", "low", "high", "_chord")

    def __init__(self, density: Density, low: Parameter, high: Parameter, has_others: bool) -> None:
        """`has_others` says that the density is convex on other intervals too."""
        self.density, self.low, self.high, self.has_others = density, low, high, has_others
        is_closed = np.isfinite(np.subtract(high, low))
        ends = [filled(density, np.where(is_closed, end, 0.0))[:, None] for end in (low, high)]
        rise = gradient_of(density, ends[1]) - gradient_of(density, ends[0])
        chord = np.where(is_closed, np.abs(ratios(rise, ends[1] - ends[0])[:, 0]), 0.0)
        self._chord: Parameter = chord if varies(density) else float(chord[0])

    def nearest(self, g: Floats) -> Floats:
        return np.clip(g[:, 0], self.low, self.high)[:, None]

    def _parts(self, g: Floats) -> tuple[Floats, Floats, Floats]:
        """The nearest strain in the range, the way from there to `g`, and the mirror image."""
        way = g - (edge := self.nearest(g))
        return edge, way, edge - way * np.reshape(np.equal(self._chord, 0), (-1, 1))

    def gradient(self, g: Floats) -> Floats:
        edge, way, image = self._parts(g)
        flux = gradient_of(self.density, edge)
        if len(out := np.flatnonzero(way)):
            flux[out] += flux[out] - gradient_of(self.density.at(out), image[out])
        return flux + np.reshape(self._chord, (-1, 1)) * way

    def energy(self, g: Floats) -> Floats:
        edge, way, image = self._parts(g)
        energy = energy_of(self.density, image) + self._chord * way[:, 0] ** 2 / 2
        if len(out := np.flatnonzero(way)):
            energy[out] += dots(gradient_of(self.density.at(out), edge[out]), (g - image)[out])
        return np.asarray(energy)

    def hessian(self, g: Floats) -> Floats | None:
        _, way, image = self._parts(g)
        if (own := self.density.hessian(image)) is None:
            return None
        is_linear = (way[:, 0] != 0) & (self._chord > 0)
        return np.where(is_linear, self._chord, np.ravel(own)).reshape(-1, 1, 1)


class OnBall(Extended):
    """A density for `|g| <= radius`. Beyond that, its tangent plane at the nearest strain, plus
    `stiffness / 2` times the squared distance."""

    by_point = ("density",)

    def __init__(self, density: Density, radius: float, stiffness: float) -> None:
        self.density, self.radius, self._stiffness = density, radius, stiffness

    def nearest(self, g: Floats) -> Floats:
        g = np.ascontiguousarray(g)
        return scaled(self.radius / np.maximum(norms(g), self.radius), g)

    def gradient(self, g: Floats) -> Floats:
        way = g - (edge := self.nearest(g))
        flux = gradient_of(self.density, edge)
        if len(out := np.flatnonzero(way.any(axis=1))):
            own, place, normal = self.density.at(out), edge[out], edge[out] / self.radius
            # The tangent plane turns as the nearest strain moves along the sphere.
            turn = gradient_of(own, 1.0001 * place) - gradient_of(own, 0.9999 * place)
            turn -= scaled(dots(turn, normal), normal)
            flux[out] += scaled(norms(way[out]) / (2e-4 * norms(g[out])), turn)
        return flux + self._stiffness * way

    def energy(self, g: Floats) -> Floats:
        way = g - (edge := self.nearest(g))
        energy = energy_of(self.density, edge) + self._stiffness * dots(way, way) / 2
        if len(out := np.flatnonzero(way.any(axis=1))):
            energy[out] += dots(gradient_of(self.density.at(out), edge[out]), way[out])
        return energy


class FluxOnInterval(OnInterval, FluxDensity):
    """For a density that is given by its gradient alone."""


class FluxOnBall(OnBall, FluxDensity):
    """For a density that is given by its gradient alone."""
