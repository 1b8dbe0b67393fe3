"""What a radial law `|sigma| = Phi(|D u|)` provides, with everything derived from `Phi` alone."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ..arrays import Floats
from . import radial
from .blocks import set_isotropic
from .points import Fit, Floor, Points

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
# A tanh-sinh rule on [0, 1]: laws such as t^0.05 are singular at the origin.
_LEVELS = np.arange(-38, 39) / 12
_SINGULAR_NODES = 1 / (1 + np.exp(-np.pi * np.sinh(_LEVELS)))
_SINGULAR_WEIGHTS = np.pi / 12 * np.cosh(_LEVELS) * _SINGULAR_NODES * _SINGULAR_NODES[::-1]
# They bracket the inverse over the whole floating-point range, and are finest round 1.
_SAMPLES = np.exp2(np.union1d(np.arange(-1000, 1001.0), np.arange(-20 * 64, 20 * 64) / 64))


class Law(ABC):
    """An increasing `Phi` with `Phi(0) = 0`. Methods take and return 1D arrays of values >= 0.

    Only `phi` is required. Closed forms of the others are faster. A law keeps nothing that depends
    on its parameters, since they may change between solves.
    """

    # Whether Phi(t) / t has one size for all t, which `start_coefficient` then gives.
    has_scale = False

    @abstractmethod
    def phi(self, t: Floats) -> Floats:
        """`|sigma|` where `|D u| = t`."""

    def slope(self, t: Floats) -> Floats:
        """`Phi'(t)`."""
        t = np.maximum(t, 1e-150)
        return (self.phi(t * (1 + 1e-5)) - self.phi(t * (1 - 1e-5))) / (2e-5 * t)

    def inverse(self, s: Floats) -> Floats:
        """The `t` with `Phi(t) = s`, by Newton's method inside a shrinking bracket."""
        arguments, values = self._brackets()
        result = np.where(s <= values[-1], 0.0, np.inf)
        active = np.flatnonzero((s > 0) & (s <= values[-1]))
        target = s[active]
        above = np.searchsorted(values, target)
        low, high = arguments[above - 1], arguments[above]
        t = low + (high - low) * ((target - values[above - 1]) / np.diff(values)[above - 1])
        for step in range(200):
            excess = self.phi(t) - target
            low, high = np.where(excess < 0, t, low), np.where(excess > 0, t, high)
            result[active] = t
            unsettled = (np.abs(excess) > 4e-16 * target) & (high - low > 1e-15 * high)
            if not unsettled.any():
                break
            active, target, t, excess, low, high = (
                array[unsettled] for array in (active, target, t, excess, low, high)
            )
            with np.errstate(all="ignore"):
                newton = t - excess / self.slope(t)
            # Newton can cycle round an inflection, so late steps alternate with bisection.
            trusted = (newton > low) & (newton < high) & (step < 6 or step % 2 == 1)
            settled = np.abs(newton - t) <= 4e-16 * t
            low, high = np.where(settled, t, low), np.where(settled, t, high)
            t = np.where(trusted, newton, (low + high) / 2)
        return result

    def energy(self, t: Floats) -> Floats:
        """`F(t)`, the integral of `Phi` from 0."""
        total = np.zeros_like(t)
        for node, weight in zip(_SINGULAR_NODES, _SINGULAR_WEIGHTS, strict=True):
            total += weight * self.phi(node * t)
        return total * t

    def bregman(self, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
        """`F(a) - F(b) - Phi(b) (a - b)`: the radial part of the Fenchel-Young gap."""
        if type(self).energy is not Law.energy:
            return self.energy(a) - self.energy(b) - phi_b * (a - b)
        # The difference of two quadratures from 0 would drown a gap of 1e-8.
        total = -phi_b
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            total = total + weight * self.phi(b + node * (a - b))
        return total * (a - b)

    def start_coefficient(self) -> float:
        """The `Phi(t) / t` of the linear solve that starts from zero."""
        return float(self.phi(np.ones(1))[0])

    def at(self, points: slice) -> Law:
        """The law on a run of this rank's points, which differs only for several materials."""
        return self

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
        """This law's kind of secant block, for itself or for a `law` that differs little."""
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
        t = np.maximum(floor.strain, self.inverse(np.array([flux])))
        return radial.per_point(t, count), radial.per_point(self.phi(t), count)

    def _brackets(self) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            values = np.nan_to_num(self.phi(_SAMPLES), nan=0.0, posinf=0.0)
        rising = values > np.maximum.accumulate(np.append(0.0, values[:-1]))
        return np.append(0.0, _SAMPLES[rising]), np.append(0.0, values[rising])
