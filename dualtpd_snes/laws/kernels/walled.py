"""Radial laws with a wall: `|g| <= limit`, where `Phi` is still finite."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats
from .. import radial
from ..base import Law
from ..blocks import set_isotropic, symmetric_product, times
from ..points import Fit, Floor, Points
from ..power import LinearLaw
from ..varying import Parameter, filled, varies
from .base import ROUNDING, ConstitutiveKernel, Misfit, Trait, excess_over
from .kinked import Kinked
from .smooth import Smooth, bregman_across_a_bend

_MOST_STEPS = 60
# Without a barrier, the wall's stiffness along the force is this many times that across it.
_STIFF = 1e6
# A slope by differences reaches less than this fraction beyond its strain.
_MARGIN = 2e-5


class Walled(Kinked):
    """The kernel of `F(g) + (0 if |g| <= limit else inf)`. At the wall, the flux is `Phi(limit)`
    plus any force along `g`.

    A step replaces the wall by the barrier `-mu (log(1 - x) + x)` with `x = |g| / limit`.
    """

    traits = Trait.BOUNDED_STRAIN | Trait.WALL

    def __init__(
        self, law: Law | None, limit: Parameter, levels_off: bool, stress: Parameter
    ) -> None:
        """`law` is used only up to `limit`, and None has no flux. `levels_off` says that its flux
        has a bound. `stress` is the yield stress that has been taken out of it."""
        law = law or _NoFlux()
        self._limit, self._levels_off, self._stress = limit, levels_off, stress
        top = law.phi(filled(law, 1.0) * limit)
        if not top.any():
            law = _NoFlux()
        elif not np.isfinite(law.phi(filled(law, 1 + _MARGIN) * limit)).all():
            law = _UpToTheWall(law, limit)
        self._law = law
        self._top: Parameter = top if varies(law) or np.ndim(limit) else float(top[0])

    def bound(self, dual: bool) -> Parameter:
        return np.inf if dual else self._limit

    def relaxed(self) -> ConstitutiveKernel:
        flux = np.add(self._top, self._stress)
        return Smooth(LinearLaw(np.where(flux > 0, flux, self._limit) / self._limit))

    def _phi(self, t: Floats) -> Floats:
        return self._law.phi(np.minimum(t, self._limit))

    def _inverse(self, size: Floats) -> Floats:
        is_free = (size < self._top) | (size == 0)
        free = np.minimum(self._law.inverse(size * is_free), self._limit)
        return np.where(is_free, free, self._limit)

    def _with_barrier(self, size: Floats) -> tuple[Floats, Floats]:
        """The `b` with `Phi(b) + mu b / (limit (limit - b)) = size`, and the slack `limit - b`.

        Newton's method linearises `Phi` alone, so a linear law needs one step.
        """
        limit = radial.per_point(self._limit, len(size))
        b = self._inverse(size)
        slack, low, high = limit - b, np.zeros(len(b)), b.copy()
        active = np.flatnonzero(b > 1e-150)
        for _ in range(_MOST_STEPS):
            law, t, end, target = self._law.at(active), b[active], limit[active], size[active]
            pull, phi, slope = self.mu / end, law.phi(t), np.maximum(law.slope(t), 0)
            is_above = (phi - target) * slack[active] + pull * t > 0
            high[active[is_above]], low[active[~is_above]] = t[is_above], t[~is_above]
            # The roots of (slope b - rest) (limit - b) + pull b, each without cancellation.
            rest = target - phi + slope * t
            free = slope * end - rest - pull
            root = np.sqrt(free**2 + 4 * slope * pull * end)
            new = np.minimum(2 * rest * end / (slope * end + rest + pull + root), end)
            left = np.where(free > 0, (free + root) / (2 * slope), 2 * pull * end / (root - free))
            is_settled = np.abs(law.phi(new) - phi - slope * (new - t)) <= 1e-12 * target
            is_inside = is_settled | (new > low[active]) & (new < high[active])
            b[active] = np.where(is_inside, new, (low[active] + high[active]) / 2)
            slack[active] = np.where(is_inside, left, end - b[active])
            if not len(active := active[~is_settled]):
                break
        return b, slack

    def flux(self, g: Floats) -> Floats:
        a = radial.norms(g)
        return radial.scaled(radial.ratios(self._phi(a), a), g)

    def energy(self, g: Floats) -> Floats:
        a = radial.norms(g)
        own = self._law.energy(np.minimum(a, self._limit))
        return np.where(a <= (1 + ROUNDING) * self._limit, own, np.inf)

    def misfit(self, points: Points) -> Misfit:
        law, (g, s, a, phi_a, b, size) = self._law, points
        within = np.minimum(radial.norms(g, a), self._limit)
        phi_a[:], b[:] = law.phi(within), self._inverse(radial.norms(s, size))
        own = np.minimum(size, self._top)
        gaps = bregman_across_a_bend(law, within, b, phi_a, own)
        gaps += (size - own) * (self._limit - within) + size * (a - within)
        gaps += a * size - radial.dots(g, s)
        compliance = radial.ratios(b, size)
        if self._levels_off:
            # Where Phi is flat, s says nothing of the size of g.
            by_strain = radial.ratios(within, np.maximum(phi_a, size))
            compliance = np.where(size < self._top / 2, compliance, by_strain)
        x = (g - radial.scaled(compliance, s)) * (phi_a + size > 0)[:, None]
        return Misfit(gaps, x, excess_over(a, self._limit))

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        if dual and self.mu:
            return radial.line_slope(lambda size: self._with_barrier(size)[0], weights, v, dv, t)
        return radial.line_slope(self._inverse if dual else self._phi, weights, v, dv, t)

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        g, s, a = points.g, points.s, points.a
        if not self.mu:
            self.tangent_blocks(points, floor, blocks, dual=True)
            y[:] = times(blocks, self.misfit(Points.of(g, s)).x)
            return Fit.ROUGH
        size = radial.norms(s)
        b, slack = self._with_barrier(size)
        axis = radial.scaled(radial.ratios(1.0, size), s)
        within, phi_b = np.minimum(a, self._limit), self._law.phi(b)
        inside = radial.scaled(radial.ratios(within, a), g)
        own = Points(inside, radial.scaled(phi_b, axis), within, self._phi(a), b, phi_b)
        self._law.secant_blocks(own, floor, blocks, y)
        blocks += self._wall_blocks(inside, axis, b, slack)
        y[:] = times(blocks, g - radial.scaled(b, axis))
        return Fit.ROUGH

    def _wall_blocks(self, g: Floats, axis: Floats, b: Floats, slack: Floats) -> Floats:
        """The primal-dual block: the wall's force comes from `s`, and its slack from `g`."""
        across = self.mu / (self._limit * slack)
        along = across * b / np.maximum(self._limit - radial.dots(g, axis), slack)
        return _radial_blocks(across, along, axis)

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        g, s, a, phi_a, b, size = points
        within = np.minimum(a, self._limit)
        own = Points(g, s, within, phi_a, b, np.minimum(size, self._top))
        self._law.tangent_blocks(own, floor, blocks, dual)
        force = np.maximum(size - self._top, 0) * dual / self._limit
        axis = radial.scaled(radial.ratios(1.0, size), s)
        blocks += _radial_blocks(force + 1e-10 * self._top / self._limit, _STIFF * force, axis)


class _UpToTheWall(Law):
    """A law that is infinite beyond the wall, with a slope that is finite at the wall."""

    by_point = ("_law", "_limit")

    def __init__(self, law: Law, limit: Parameter) -> None:
        self._law, self._limit, self.has_scale = law, limit, law.has_scale

    def phi(self, t: Floats) -> Floats:
        return self._law.phi(np.minimum(t, self._limit))

    def slope(self, t: Floats) -> Floats:
        return self._law.slope(np.minimum(t, (1 - _MARGIN) * self._limit))

    def inverse(self, s: Floats) -> Floats:
        return np.minimum(self._law.inverse(s), self._limit)

    def energy(self, t: Floats) -> Floats:
        return self._law.energy(t)

    def bregman(self, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
        return self._law.bregman(a, b, phi_a, phi_b)


class _NoFlux(Law):
    """What is left of the total variation without its yield stress."""

    def phi(self, t: Floats) -> Floats:
        return np.zeros_like(t)

    slope = energy = phi

    def inverse(self, s: Floats) -> Floats:
        return np.zeros_like(s)

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        blocks[:] = 0
        return Fit.ROUGH

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        blocks[:] = 0


def _radial_blocks(across: Floats, along: Floats, axis: Floats) -> Floats:
    """`across I + along axis axis^T`."""
    blocks = symmetric_product(axis, radial.scaled(along, axis))
    set_isotropic(isotropic := np.empty_like(blocks), across)
    return blocks + isotropic
