"""Radial laws whose flux has a bound, such as the minimal surface's and Huber's."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats
from .. import radial
from ..base import Law
from ..points import Fit, Floor, Points
from ..power import LinearLaw
from ..varying import Parameter, filled, varies
from .base import ConstitutiveKernel, Misfit, Trait, excess_over
from .kinked import Kinked, primal_dual_blocks
from .smooth import Smooth, bregman_across_a_bend

_ALMOST = 1 - 1e-15
# Up to this fraction of the bound, the inverse is as well conditioned as a smooth law's.
_MILD = 0.5


class BoundedFlux(Kinked):
    """The kernel of a radial law with `Phi <= limit`."""

    traits = Trait.BOUNDED_FLUX

    def __init__(self, law: Law, limit: Parameter) -> None:
        self._law, self._limit = law, limit
        with np.errstate(all="ignore"):
            sizes = (law.inverse(filled(law, fraction * limit)) for fraction in (_MILD, _ALMOST))
            # Where Phi is half way, and from where on it is constant.
            self._middle, self._knee = (size if varies(law) else size[0] for size in sizes)

    def bound(self, dual: bool) -> Parameter:
        return self._limit if dual else np.inf

    def relaxed(self) -> ConstitutiveKernel:
        return Smooth(LinearLaw(_MILD * self._limit / self._middle))

    def _margin(self, t: Floats) -> Floats:
        """The fraction by which smoothing lowers `Phi(t)`, which keeps `s` away from its bound."""
        return self.mu / (self.mu + self._limit * (t + self._middle))

    def phi(self, t: Floats) -> Floats:
        return self._law.phi(np.minimum(t, self._knee)) * (1 - self._margin(t))

    def _inverse(self, size: Floats) -> Floats:
        return np.minimum(self._law.inverse(np.minimum(size, _ALMOST * self._limit)), self._knee)

    def flux(self, g: Floats) -> Floats:
        a = radial.norms(g)
        return radial.scaled(radial.ratios(self.phi(a), a), g)

    def energy(self, g: Floats) -> Floats:
        a = radial.norms(g)
        below = np.minimum(a, self._knee)
        return self._law.energy(below) + self._limit * (a - below)

    def misfit(self, points: Points) -> Misfit:
        law, (g, s, a, phi_a, b, size) = self._law, points
        below = np.minimum(radial.norms(g, a), self._knee)
        phi_a[:], b[:] = law.phi(below), self._inverse(radial.norms(s, size))
        within = np.minimum(size, self._limit)
        gaps = bregman_across_a_bend(law, below, b, phi_a, within)
        gaps += (self._limit - within) * (a - below) + (a * size - radial.dots(g, s))
        # Near the bound, s says nothing of the size of g.
        by_strain = radial.ratios(a, phi_a)
        compliance = np.where(size < _MILD * self._limit, radial.ratios(b, size), by_strain)
        return Misfit(gaps, g - radial.scaled(compliance, s), excess_over(size, self._limit))

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        return radial.line_slope(self._inverse if dual else self.phi, weights, v, dv, t)

    def _tangent(self, t: Floats) -> tuple[Floats, Floats]:
        """`nu = Phi(t) / t` and `1 - Phi'(t) / nu`, for the smoothed `Phi`."""
        phi, margin = self.phi(t), self._margin(t)
        slope = np.where(t < self._knee, self._law.slope(np.minimum(t, self._knee)), 0)
        of_margin = margin * t / (t + self._middle)
        return phi / t, 1 - radial.ratios(slope * t * (1 - margin), phi) - of_margin

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        g, s, a, phi_a, b, size = points
        t = np.maximum(a, floor.strain or self._middle)
        across, bend = self._tangent(t)
        z = radial.scaled(radial.ratios(1.0, np.maximum(size, across * t)), s)
        primal_dual_blocks(across, np.maximum(bend, 0), z, g, blocks)
        is_mild = (bend < -1e-6) | (np.maximum(size, phi_a) < _MILD * self._limit)
        if len(mild := np.flatnonzero(is_mild)):
            own, law = blocks[mild], self._law.at(mild)
            law.secant_blocks(points.gathered(mild), floor, own, y[mild])
            blocks[mild] = own
        np.subtract(self.flux(g), s, out=y)
        return Fit.SECANT

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        t, axis = (points.b, points.s) if dual else (points.a, points.g)
        across, bend = self._tangent(np.maximum(t, floor.strain or self._middle))
        z = radial.scaled(radial.ratios(1.0, radial.norms(axis)), axis)
        primal_dual_blocks(across, np.minimum(bend, 1 - 1e-10), z, axis, blocks)
