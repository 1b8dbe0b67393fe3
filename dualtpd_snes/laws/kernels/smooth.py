"""Radial laws whose `Phi` rises from zero without a bound."""

from __future__ import annotations

import numpy as np

from ...native import compiled
from ...runtime.arrays import Floats
from .. import radial
from ..base import Law
from ..points import Fit, Floor, Points, Sums
from ..softened import softened
from .base import ConstitutiveKernel, Misfit


def bregman_across_a_bend(law: Law, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
    """`Law.bregman`, by the energies where a quadrature from `b` to `a` could miss a bend."""
    gaps = radial.per_point(law.bregman(a, b, phi_a, phi_b), len(a)).copy()
    if len(far := np.flatnonzero(np.maximum(a, b) > 3 * np.minimum(a, b))):
        energies = law.at(far).energy(a[far]) - law.at(far).energy(b[far])
        gaps[far] = energies - phi_b[far] * (a - b)[far]
    return gaps


class Smooth(ConstitutiveKernel):
    """The kernel of a radial law without a kink or a bound."""

    def __init__(self, law: Law) -> None:
        self.law = law

    def flux(self, g: Floats) -> Floats:
        return radial.flux(self.law, g)

    def energy(self, g: Floats) -> Floats:
        return self.law.energy(radial.norms(g))

    def _bregman(self, points: Points) -> Floats:
        law, (g, s, a, phi_a, b, phi_b) = self.law, points
        phi_a[:], b[:] = law.phi(radial.norms(g, a)), law.inverse(radial.norms(s, phi_b))
        return radial.per_point(law.bregman(a, b, phi_a, phi_b), len(a))

    def misfit(self, points: Points) -> Misfit:
        g, s, a, _, b, phi_b = points
        gaps = self._bregman(points) + (a * phi_b - radial.dots(g, s))
        return Misfit(gaps, g - radial.scaled(radial.ratios(b, phi_b), s), np.zeros(len(a)))

    def evaluate(self, weights: Floats, points: Points, residual: Floats) -> Sums:
        bregman, sums = self._bregman(points), np.zeros(len(Sums._fields))
        compiled.mismatch(*residual.shape, weights, *points, bregman, residual, sums)
        return Sums._make(sums)

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        return radial.line_slope(self.law.inverse if dual else self.law.phi, weights, v, dv, t)

    def least_stiffness(self, points: Points, floor: float, change: Floats | None) -> Floats:
        flux, strain = points.phi_b, points.b
        if change is not None:
            return change / np.maximum(self.law.inverse(flux + change) - strain, 0)
        if flux.min(initial=floor) < floor:
            strain = self.law.inverse(flux := np.maximum(flux, floor))
        return flux / strain

    def start_blocks(self, blocks: Floats) -> Fit:
        return self.law.start_blocks(blocks)

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        return self.law.secant_blocks(points, floor, blocks, y)

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        self.law.tangent_blocks(points, floor, blocks, dual)

    def softened(self, flux: float) -> ConstitutiveKernel:
        return Smooth(softened(self.law, flux))
