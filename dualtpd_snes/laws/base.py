"""What a radial law `|sigma| = Phi(|D u|)` provides, with everything derived from `Phi` alone."""

from __future__ import annotations

from abc import ABC

import numpy as np

from ..runtime.arrays import Floats
from . import radial
from .blocks import set_isotropic
from .inversion import inverse_of
from .points import Fit, Floor, Points
from .varying import Parameter, Varying, filled, varies

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
GAUSS_NODES, GAUSS_WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# A tanh-sinh rule on [0, 1]: laws such as t^0.05 are singular at the origin.
_LEVELS = np.arange(-38, 39) / 12
_SINGULAR_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_LEVELS)))
_SINGULAR_WEIGHTS = np.pi / 12 * np.cosh(_LEVELS) * _SINGULAR_NODES * _SINGULAR_NODES[::-1]


class Law(Varying, ABC):
    """A radial material law `|sigma| = Phi(|g|)`, for the strain `g = D u` and the flux `sigma`.

    `sigma` is parallel to `g`, and the energy density `F` is the integral of `Phi` from 0 to `|g|`.
    `Phi` must be increasing. It may start at a yield stress, level off, or have a pole.

    Subclass this, and define `phi` or else `inverse`. The other of the two, `slope` and `energy`
    are then computed numerically; define them too for speed. Every method takes and returns a 1D
    array of values >= 0. Cache nothing that depends on a parameter, since parameters may change
    between solves. List any parameter that has a value at each point in `by_point`.

    >>> import numpy as np
    >>> class Cubic(Law):
    ...     def phi(self, t):
    ...         return t + t**3
    >>> Cubic().inverse(np.array([2.0, 10.0])).round(9).tolist()
    [1.0, 2.0]
    >>> Cubic().energy(np.array([2.0])).round(9).tolist()  # t^2 / 2 + t^4 / 4
    [6.0]
    """

    # Whether Phi(t) / t has one size for all t, which `start_coefficient` then gives.
    has_scale = False

    def phi(self, t: Floats) -> Floats:
        """`|sigma|` where `|D u| = t`."""
        if type(self).inverse is Law.inverse:
            raise NotImplementedError("a law must define phi or inverse")
        return Flipped(self).inverse(t)

    def is_given_by_inverse(self) -> bool:
        return type(self).phi is Law.phi and "phi" not in vars(self)

    def slope(self, t: Floats) -> Floats:
        """`Phi'(t)`, by central differences unless a subclass defines it."""
        t = np.maximum(t, 1e-150)
        if self.is_given_by_inverse():
            return 1 / Flipped(self).slope(self.phi(t))
        return (self.phi(t * (1 + 1e-5)) - self.phi(t * (1 - 1e-5))) / (2e-5 * t)

    def inverse(self, s: Floats) -> Floats:
        """The `t` with `Phi(t) = s`."""
        return inverse_of(self, s, varies(self))

    def energy(self, t: Floats) -> Floats:
        """`F(t)`, the integral of `Phi` from 0."""
        if self.is_given_by_inverse():
            s = self.phi(t)
            return t * s - Flipped(self).energy(s)
        total = np.zeros_like(t)
        for node, weight in zip(_SINGULAR_NODES, _SINGULAR_WEIGHTS, strict=True):
            total += weight * self.phi(node * t)
        return total * t

    def bregman(self, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
        """`F(a) - F(b) - Phi(b) (a - b)`: the radial part of the Fenchel-Young gap."""
        if type(self).energy is not Law.energy:
            return self.energy(a) - self.energy(b) - phi_b * (a - b)
        if self.is_given_by_inverse():
            return Flipped(self).bregman(phi_b, phi_a, b, a)
        # The difference of two quadratures from 0 would drown a gap of 1e-8.
        total = -phi_b
        for node, weight in zip(GAUSS_NODES, GAUSS_WEIGHTS, strict=True):
            total = total + weight * self.phi(b + node * (a - b))
        return total * (a - b)

    def check_parameters(self) -> None:
        """Raises InputError for values that the law does not allow."""

    def start_coefficient(self) -> Parameter:
        """The constant `Phi(t) / t` for the linear solve that starts from zero."""
        values = self.phi(filled(self, 1))
        # A dead zone or an overflow may hide the law at the size 1.
        for exponent in range(1, 30):
            if (is_seen := (values > 0) & (values < 1e100)).all():
                break
            t = np.where(values == 0, 10.0**exponent, 10.0**-exponent)
            with np.errstate(all="ignore"):
                values = np.where(is_seen, values, self.phi(t) / t)
        return values if varies(self) else float(values[0])

    def start_blocks(self, blocks: Floats) -> Fit:
        """The blocks `K` of the linear solve that starts from zero."""
        set_isotropic(blocks, self.start_coefficient())
        return Fit.ROUGH if self.has_scale else Fit.UNSIZED

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        """The blocks `K` of a step, and `y = K (g - grad F*(s))`."""
        if floor.is_blank:
            return radial.frozen_blocks(self, points, blocks, y)
        return self.blocks_like_own(self, points, self._floored(floor, len(y)), blocks, y)

    def blocks_like_own(
        self, law: Law, points: Points, floored: radial.Floored, blocks: Floats, y: Floats
    ) -> Fit:
        """Fills the secant blocks for `law`, which is this law or a scaled or softened form of it.
        A subclass overrides this to choose its own kind of block."""
        radial.secant_blocks(law, points, floored, blocks, y)
        return Fit.SECANT

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        """The Hessian of `F` at `g`, or with `dual` at `grad F*(s)`, floored where degenerate."""
        if floor.is_blank:
            self.start_blocks(blocks)
        else:
            radial.tangent_blocks(self, points, self._floored(floor, len(blocks)), blocks, dual)

    def _floored(self, floor: Floor, count: int) -> tuple[Floats, Floats]:
        """The `t` below which blocks treat the law as linear, and `Phi` there, at each point."""
        # A coarser sigma is off by about h. Where it is smaller, a degenerate block overshoots.
        flux = floor.flux if self.has_scale else max(floor.flux, floor.flux_error)
        t = np.maximum(floor.strain, self.inverse(filled(self, flux)))
        return radial.per_point(t, count), radial.per_point(self.phi(t), count)


class Flipped(Law):
    """The law with `phi = law.inverse`. Its other methods are derived numerically from that
    `phi`."""

    by_point = ("law",)

    def __init__(self, law: Law) -> None:
        self.law = law

    def phi(self, t: Floats) -> Floats:
        return self.law.inverse(t)
