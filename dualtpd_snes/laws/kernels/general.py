"""Any convex density. Its conjugate is found at each point, by Newton's method."""

from __future__ import annotations

import copy

import numpy as np

from ...runtime.arrays import Floats
from ..base import GAUSS_NODES, GAUSS_WEIGHTS
from ..blocks import Factors, dimension_of, packed, set_isotropic, symmetric_product, times
from ..density import Density, FluxDensity, energy_of, gradient_of
from ..points import Fit, Floor, Points
from ..radial import dots, norms, ratios, scaled
from .base import REACH, ConstitutiveKernel, Misfit, Trait
from .conjugate import hessian_of, solved

_GAUSS = 0.5 - 12**-0.5, 0.5 + 12**-0.5


class General(ConstitutiveKernel):
    """The kernel of a `Density`. It stores the last `grad F*(s)`, from which the next search
    starts."""

    traits = Trait.GENERAL
    _least = 0.0  # stiffness

    def __init__(self, density: Density) -> None:
        self._density, self._reach = density, 1.0
        # The last `g`, and the last `h = grad F*(s)`. The next search starts from one of them.
        self._known: list[Floats] = []
        self._s = self._left = np.empty(0)

    def confine(self, reach: float) -> None:
        if reach != self._reach:
            self._reach, self._s = reach, np.empty(0)

    def flux(self, g: Floats) -> Floats:
        return gradient_of(self._density, g)

    def energy(self, g: Floats) -> Floats:
        return energy_of(self._density, g)

    def _strain(self, s: Floats, g: Floats) -> Floats:
        """`grad F*(s)`."""
        if self._known and np.array_equal(s, self._s) and np.array_equal(g, self._known[0]):
            return self._known[1]
        closed = self._density.inverse(s)
        starts = [*self._known[1:], *([] if closed is None else [np.reshape(closed, s.shape)])]
        best, least = np.zeros_like(s), self.energy(np.zeros_like(s))
        for start in (g, *starts):
            values = self.energy(start) - dots(s, start)
            # Near the solution they differ by rounding, and the later start is the better one.
            is_better = values <= np.nan_to_num(least, nan=np.inf) + 1e-14 * np.abs(values)
            is_better &= (norms(np.ascontiguousarray(start)) < self._reach) & np.isfinite(values)
            best[is_better], least = start[is_better], np.where(is_better, values, least)
        h, self._left = solved(self._density, s, best, g, self._reach)
        self._known, self._s = [g.copy(), h], s.copy()
        return h

    def misfit(self, points: Points) -> Misfit:
        g, s, a, phi_a, b, phi_b = points
        h, flux = self._strain(s, g), self.flux(g)
        a[:], phi_a[:], b[:], phi_b[:] = map(norms, (g, flux, h, s))
        x, gaps = g - h, self._gaps(g, h, s, flux)
        gaps = np.abs(gaps) + self._left * (b < self._reach)
        return Misfit(gaps, x * (b < self._reach)[:, None], np.zeros(len(a)))

    def _gaps(self, g: Floats, h: Floats, s: Floats, flux: Floats) -> Floats:
        """`F(g) - F(h) - s.(g - h)`."""
        x = g - h
        if isinstance(self._density, FluxDensity):
            slopes = [dots(self.flux(h + node * x) - s, x) for node in GAUSS_NODES]
            return np.asarray(GAUSS_WEIGHTS @ np.array(slopes))
        at_g, at_h = self.energy(g), self.energy(h)
        gaps, sizes = at_g - at_h - dots(s, x), np.abs(at_g) + np.abs(at_h) + norms(g) * norms(flux)
        # Where the energies cancel, Simpson's rule takes over.
        by_slopes = dots((self.flux(h) - s) + 4 * (self.flux(g - x / 2) - s) + (flux - s), x) / 6
        return np.where(gaps < 1e-10 * sizes, by_slopes, gaps)

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        there = v + t * dv
        field = self._strain(there, self._known[0]) if dual else self.flux(there)
        slope = float(weights @ dots(field, dv))
        return np.inf if np.isnan(slope) else slope

    def start_blocks(self, blocks: Floats) -> Fit:
        """The mean chord through zero along the axes, over a length at which it is finite."""
        units, chords = np.eye(dimension_of(blocks)), np.zeros(len(blocks))
        for length in (1, 1e-1, 1e1, 1e-3, 1e3, 1e-6, 1e-9):
            steps = (np.tile(length * unit, (len(blocks), 1)) for unit in units)
            with np.errstate(all="ignore"):
                found = sum(dots(self.flux(step) - self.flux(-step), step) for step in steps)
            chords = np.where(chords > 0, chords, np.nan_to_num(found, posinf=0) / length**2)
            if (chords > 0).all():
                break
        set_isotropic(blocks, np.where(chords > 0, chords / (2 * len(units)), 1e-30))
        return Fit.UNSIZED

    def _mean_hessian(self, places: list[Floats], floor: Floor) -> Floats:
        dense = sum(hessian_of(self._density, each, floor.strain) for each in places) / len(places)
        least = self._least_stiffness(floor)
        dense = np.nan_to_num(dense, nan=1e9 * least, posinf=1e21 * least, neginf=0.0)
        return Factors(dense, least).blocks()

    def _least_stiffness(self, floor: Floor) -> float:
        # The floors are fractions of the largest strain and flux.
        return max(1e-12 * floor.flux / floor.strain, self._least, 1e-300)

    def _stiffen(self, blocks: Floats, floor: Floor) -> None:
        """Adds a small multiple of `I`, since positive pivots still allow a far smaller
        eigenvalue."""
        blocks += self._least_stiffness(floor) * packed(np.eye(dimension_of(blocks))[None])

    def softened(self, flux: float) -> ConstitutiveKernel:
        other = copy.copy(self)
        other._least = flux * REACH / self._reach
        return other

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        g, s = points.g, points.s
        np.subtract(self.flux(g), s, out=y)
        if not (floor.strain and floor.flux):
            return self.start_blocks(blocks)
        x = (g - self._strain(s, g)) * (points.b < self._reach)[:, None]
        blocks[:] = self._mean_hessian([g - fraction * x for fraction in _GAUSS], floor)
        # A rank-two update makes K x = y.
        kx = times(blocks, x)
        xy, xkx = dots(x, y), dots(x, kx)
        fits = (norms(x) > 1e-5 * points.a) & (xy > 1e-3 * xkx) & (xy < 1e3 * xkx) & (xkx > 1e-290)
        fits &= norms(x) > floor.strain
        blocks += symmetric_product(y, scaled(ratios(1.0 * fits, xy), y))
        blocks -= (1 - 1e-10) * symmetric_product(kx, scaled(ratios(1.0 * fits, xkx), kx))
        self._stiffen(blocks, floor)
        return Fit.SECANT

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        if floor.strain and floor.flux:
            place = self._strain(points.s, points.g) if dual else points.g
            blocks[:] = self._mean_hessian([place], floor)
            self._stiffen(blocks, floor)
        else:
            self.start_blocks(blocks)
