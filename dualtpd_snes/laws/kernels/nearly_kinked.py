"""Radial laws that rise as a very small power, such as `t^0.002`."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats
from .. import radial
from ..base import Law
from ..points import Fit, Floor, Points
from ..power import LinearLaw
from ..varying import Parameter, filled, varies
from .base import REACH, ConstitutiveKernel, Misfit, Trait, excess_over
from .kinked import Kinked, primal_dual_blocks
from .smooth import Smooth

# A flux counts as beyond its bound if its strain is this many times the largest `|g|`.
_FAR = 2.0


class NearlyKinked(Kinked):
    """The kernel of a smooth law that steps as a yield stress does.

    `Phi^-1` overflows just above the present fluxes, so those act as a bound. Within the bound the
    gap is the law's own, and beyond it the gap is infinite. A step uses `Phi(r) t / r` with
    `r = m + sqrt(m^2 + t^2)` and `m Phi(m) = mu`, which for a constant `Phi` is the yield stress's
    barrier.
    """

    traits = Trait.NEARLY_KINKED

    def __init__(self, law: Law) -> None:
        self._law = law
        self._width: Parameter = 0.0  # m
        self.confine(REACH)

    def _at(self, t: Parameter) -> Parameter:
        values = self._law.phi(filled(self._law, t))
        return values if varies(self._law) else float(values[0])

    def confine(self, reach: float, is_rough: bool = False) -> None:
        self._reach = _FAR * reach / REACH
        self._limit = self._at(self._reach)

    def bound(self, dual: bool) -> Parameter:
        return self._limit if dual else np.inf

    def relaxed(self) -> ConstitutiveKernel:
        return Smooth(LinearLaw(self._law.start_coefficient()))

    def smoothed(self, mu: float) -> ConstitutiveKernel:
        other, m = super().smoothed(mu), filled(self._law, self._reach)
        assert isinstance(other, NearlyKinked)
        for _ in range(5):  # Newton's method, in logarithms
            phi = self._law.phi(m)
            m = m * (mu / (m * phi)) ** (1 / (1 + m * self._law.slope(m) / phi))
            m = np.maximum(m, 1e-150)
        other._width = m if varies(self._law) else float(m[0])
        return other

    def _phi(self, t: Floats) -> Floats:
        r = self._width + np.hypot(self._width, t)
        return self._law.phi(r) * radial.ratios(t, r)

    def _inverse(self, size: Floats) -> Floats:
        return self._law.inverse(np.minimum(size, self._limit))

    def flux(self, g: Floats) -> Floats:
        a = radial.norms(g)
        return radial.scaled(radial.ratios(self._phi(a), a), g)

    def energy(self, g: Floats) -> Floats:
        return self._law.energy(radial.norms(g))

    def misfit(self, points: Points) -> Misfit:
        law, (g, s, a, phi_a, b, size) = self._law, points
        phi_a[:], b[:] = law.phi(radial.norms(g, a)), self._inverse(radial.norms(s, size))
        within = np.minimum(size, self._limit)
        gaps = radial.per_point(law.bregman(a, b, phi_a, within), len(a)).copy()
        # A quadrature between the two would miss the bend.
        if len(far := np.flatnonzero(np.maximum(a, b) > 3 * np.minimum(a, b))):
            energies = law.at(far).energy(a[far]) - law.at(far).energy(b[far])
            gaps[far] = energies - within[far] * (a - b)[far]
        gaps += (size - within) * a + (a * size - radial.dots(g, s))
        x = g - radial.scaled(radial.ratios(b, size), s)
        return Misfit(gaps, x, excess_over(size, self._limit))

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        return radial.line_slope(self._inverse if dual else self._phi, weights, v, dv, t)

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        g, s, a = points.g, points.s, points.a
        m = self._width if self.mu else floor.strain or 1.0
        root = np.hypot(m, a)
        r = m + root
        phi = self._law.phi(r)
        bend = (1 - r * self._law.slope(r) / phi) * a / (root + 1e-3 * m)
        z = radial.scaled(radial.ratios(1.0, np.maximum(radial.norms(s), phi)), s)
        # Where the law stiffens, only the primal block is sure to be positive definite.
        z = np.where((bend < 0)[:, None], g / r[:, None], z)
        primal_dual_blocks(phi / r, bend, z, g, blocks)
        np.subtract(self.flux(g), s, out=y)
        return Fit.SECANT

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        self._law.tangent_blocks(points, floor, blocks, dual)
