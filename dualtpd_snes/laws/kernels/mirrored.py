"""Laws whose conjugate is the one that is known: `g` and `s` change places."""

from __future__ import annotations

import copy

import numpy as np

from ...runtime.arrays import Floats
from .. import radial
from ..base import Law
from ..blocks import Factors, times, unpacked
from ..inverse import inverted
from ..points import Fit, Floor, Points
from ..varying import Parameter
from .base import ROUNDING, ConstitutiveKernel, Misfit, Trait
from .bounded_flux import BoundedFlux
from .smooth import Smooth

_OPPOSITES = (Trait.YIELDS, Trait.DUAL_KINK), (Trait.BOUNDED_FLUX, Trait.BOUNDED_STRAIN)


def _swapped(points: Points) -> Points:
    g, s, a, phi_a, b, phi_b = points
    return Points(s, g, phi_b, b, phi_a, a)


class Mirrored(ConstitutiveKernel):
    """The kernel of `F`, from the kernel of its conjugate `F*`."""

    def __init__(self, conjugate: ConstitutiveKernel) -> None:
        self._conjugate, self.traits = conjugate, conjugate.traits & Trait.GENERAL
        for one, other in (*_OPPOSITES, *(pair[::-1] for pair in _OPPOSITES)):
            self.traits |= other if conjugate.traits & one else Trait.NONE

    def bound(self, dual: bool) -> Parameter:
        return self._conjugate.bound(not dual)

    def smoothed(self, mu: float) -> ConstitutiveKernel:
        other = copy.copy(self)
        other._conjugate = self._conjugate.smoothed(mu)
        return other

    def relaxed(self) -> ConstitutiveKernel:
        conjugate = self._conjugate.relaxed()
        return Smooth(inverted(conjugate.law)) if isinstance(conjugate, Smooth) else self

    def start_blocks(self, blocks: Floats) -> Fit:
        fit = self._conjugate.start_blocks(blocks)
        _invert(blocks)
        return fit

    def flux(self, g: Floats) -> Floats:
        return -self._conjugate.misfit(Points.of(np.zeros_like(g), g)).x

    def energy(self, g: Floats) -> Floats:
        zeros = np.zeros_like(g)
        return self._conjugate.misfit(Points.of(zeros, g)).gaps - self._conjugate.energy(zeros)

    def misfit(self, points: Points) -> Misfit:
        gaps, _, excess = self._conjugate.misfit(_swapped(points))
        return Misfit(gaps, points.g - self._conjugate.flux(points.s), excess)

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        return self._conjugate.slope(weights, v, dv, t, not dual)

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        self._conjugate.secant_blocks(_swapped(points), floor.swapped(), blocks, y)
        _invert(blocks)
        y[:] = -times(blocks, y)
        return Fit.ROUGH

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        self._conjugate.tangent_blocks(_swapped(points), floor.swapped(), blocks, not dual)
        _invert(blocks)


class BoundedStrain(Mirrored):
    """A radial law whose strain has a bound, such as Born and Infeld's."""

    def __init__(self, law: Law, strain_bound: Parameter) -> None:
        self._law = law = _UpToThePole(law, strain_bound)
        super().__init__(BoundedFlux(inverted(law), strain_bound))

    def flux(self, g: Floats) -> Floats:
        return radial.flux(self._law, g)

    def energy(self, g: Floats) -> Floats:
        a = radial.norms(g)
        return np.where(a <= (1 + ROUNDING) * self._law.strain_bound, self._law.energy(a), np.inf)


def _invert(blocks: Floats) -> None:
    blocks[:] = Factors(unpacked(blocks), 1e-300).inverse_blocks()


class _UpToThePole(Law):
    """The law with its argument clipped just below the bound on the strain."""

    by_point = ("law", "strain_bound")

    def __init__(self, law: Law, strain_bound: Parameter) -> None:
        self.law, self.strain_bound = law, strain_bound

    def _within(self, t: Floats) -> Floats:
        return np.minimum(t, (1 - 1e-15) * self.strain_bound)

    def phi(self, t: Floats) -> Floats:
        return self.law.phi(self._within(t))

    def slope(self, t: Floats) -> Floats:
        t = self._within(t)
        if type(self.law).slope is not Law.slope or self.law.is_given_by_inverse():
            return self.law.slope(t)
        width = np.maximum(1e-4 * np.minimum(t, self.strain_bound - t), 1e-15 * t + 1e-150)
        return (self.law.phi(t) - self.law.phi(np.maximum(t - width, 0))) / width

    def inverse(self, s: Floats) -> Floats:
        return np.minimum(self.law.inverse(s), self.strain_bound)

    def energy(self, t: Floats) -> Floats:
        return self.law.energy(self._within(t))

    def bregman(self, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
        return self.law.bregman(self._within(a), self._within(b), phi_a, phi_b)
