"""`F(g) = stress |g| + F0(g)`: the flux is `stress z + s0`, with `|z| <= 1`."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats
from .. import radial
from ..points import Fit, Floor, Points
from ..power import LinearLaw
from ..varying import Parameter
from .base import ConstitutiveKernel, Misfit, Trait, excess_over
from .kinked import Kinked, primal_dual_blocks
from .smooth import Smooth


class Yielding(Kinked):
    """The kernel of a law with a yield stress."""

    def __init__(self, stress: Parameter, base: ConstitutiveKernel | None) -> None:
        """`base` is `F0`. Without one this is the total variation."""
        self._stress, self._base = stress, base
        self.traits = Trait.YIELDS | (base.traits if base else Trait.BOUNDED_FLUX)

    def bound(self, dual: bool) -> Parameter:
        if self._base is None:
            return self._stress if dual else np.inf
        return self._base.bound(dual) + dual * self._stress

    def confine(self, reach: float, is_rough: bool = False) -> None:
        if self._base:
            self._base.confine(reach, is_rough)

    def relaxed(self) -> ConstitutiveKernel:
        return self._base.relaxed() if self._base else Smooth(LinearLaw(self._stress))

    def smoothed(self, mu: float) -> ConstitutiveKernel:
        other = Yielding(self._stress, self._base and self._base.smoothed(mu))
        other.mu = mu
        return other

    def _stiffness(self, a: Floats, mu: Parameter) -> Floats:
        """`stress^2 / (mu + sqrt(mu^2 + stress^2 a^2))`: the yield term's flux over `a = |g|`,
        under a logarithmic barrier on `|z| <= 1`."""
        return radial.ratios(self._stress**2, mu + np.hypot(mu, self._stress * a))

    def flux(self, g: Floats) -> Floats:
        own = radial.scaled(self._stiffness(radial.norms(g), self.mu), g)
        return own + self._base.flux(g) if self._base else own

    def flux_at_rest(self, s: Floats) -> Floats:
        centre = self._base.flux_at_rest(s) if self._base else np.zeros_like(s)
        sizes = np.maximum(radial.norms(s - centre), self._stress)
        return centre + radial.scaled(radial.ratios(self._stress, sizes), s - centre)

    def energy(self, g: Floats) -> Floats:
        return self._stress * radial.norms(g) + (self._base.energy(g) if self._base else 0)

    def _split(self, points: Points) -> tuple[Floats, Points]:
        """Splits `s = stress z + s0`. Returns `z`, and the points with the flux `s0`."""
        if self._base and self.traits & Trait.GENERAL:
            # Any such split bounds the gap, and this one is right at the solution.
            own = points.s - self._base.flux(points.g)
            z = radial.scaled(radial.ratios(1.0, np.maximum(radial.norms(own), self._stress)), own)
            rest = points.s - np.reshape(self._stress, (-1, 1)) * z
            return z, points._replace(s=rest, phi_a=points.phi_a.copy(), phi_b=radial.norms(rest))
        size = radial.norms(points.s)
        z = radial.scaled(radial.ratios(1.0, np.maximum(size, self._stress)), points.s)
        beyond = np.maximum(size - self._stress, 0)
        phi_a = np.maximum(points.phi_a - self._stress, 0)
        return z, points._replace(s=radial.scaled(beyond, z), phi_a=phi_a, phi_b=beyond)

    def misfit(self, points: Points) -> Misfit:
        g, s, a, phi_a, b, size = points
        z, own = self._split(points)
        radial.norms(s, size)
        if self._base:
            gaps, x, excess = self._base.misfit(own)
            phi_a[:] = own.phi_a + self._stress
        else:
            b[:], phi_a[:] = radial.norms(g, a), self._stress
            gaps, x, excess = (
                own.phi_b * a,
                g - radial.scaled(a, z),
                excess_over(size, self._stress),
            )
        return Misfit(gaps + self._stress * (a - radial.dots(z, g)), x, excess)

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        if dual:
            there = v + t * dv
            fractions = 1 - radial.ratios(
                self._stress, np.maximum(radial.norms(there), self._stress)
            )
            beyond = radial.scaled(fractions, there)
            return self._base.slope(weights, beyond, dv, 0, True) if self._base else 0.0
        own = radial.line_slope(lambda a: a * self._stiffness(a, self.mu), weights, v, dv, t)
        return own + (self._base.slope(weights, v, dv, t, False) if self._base else 0)

    def _kink_blocks(self, points: Points, z: Floats, mu: Parameter, blocks: Floats) -> None:
        pulled = self._stress * points.a
        root = np.hypot(mu, pulled)
        # A z on the sphere would leave too little stiffness along g.
        bend = radial.ratios(pulled, root + 1e-3 * mu)
        primal_dual_blocks(self._stiffness(points.a, mu), bend, z, points.g, blocks)

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        z, own = self._split(points)
        self._kink_blocks(points, z, self.mu or self._stress * (floor.strain or 1.0), blocks)
        if self._base:
            more = np.empty_like(blocks)
            self._base.secant_blocks(own, floor, more, y)
            blocks += more
        if not self.traits & Trait.BOUNDED_STRAIN:
            np.subtract(self.flux(points.g), points.s, out=y)
            return Fit.SECANT
        # Near its bound, or beyond it, the base's strain says nothing of its flux, so its y stays.
        y += radial.scaled(self._stiffness(points.a, self.mu), points.g)
        y -= points.s - own.s
        return Fit.ROUGH

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        z, own = self._split(points)
        self._kink_blocks(points, z, self._stress * (1e4 * floor.strain or 1.0), blocks)
        if self._base:
            more = np.empty_like(blocks)
            self._base.tangent_blocks(own, floor, more, dual)
            blocks += more
