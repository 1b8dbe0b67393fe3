"""Any convex density. Its conjugate is found at each point, by Newton's method."""

from __future__ import annotations

import copy
import math

import numpy as np

from ...native import compiled
from ...runtime.arrays import Floats, peak
from ..base import GAUSS_NODES, GAUSS_WEIGHTS
from ..blocks import dimension_of, empty_blocks, packed, set_isotropic, times
from ..density import Density, FluxDensity, energy_of, gradient_of
from ..points import Fit, Floor, Points
from ..radial import dots, norms, scaled
from ..varying import varies
from .base import REACH, ConstitutiveKernel, Misfit, Trait
from .conjugate import Inversion
from .domain import Barrier, Edges, strains_inside
from .hessian import chords_through_zero, hessian_of, regular_at_zero

_GAUSS = 0.5 - 12**-0.5, 0.5 + 12**-0.5
# The tangent serves for a secant whose slope is within this fraction of its own.
_STRAIGHT = 0.02
# A secant is shortened if its slope is below this fraction of the secant modulus.
_PLATEAU = 1 / 3


class General(ConstitutiveKernel):
    """The kernel of a `Density`. It stores its last search for `grad F*(s)`."""

    traits = Trait.GENERAL
    _least = 0.0  # stiffness

    def __init__(self, density: Density) -> None:
        self._density, self._reach, self._is_rough = density, 1.0, False
        self._last: Inversion | None = None
        self._edges: Edges | None = None  # known after the first search

    def confine(self, reach: float, is_rough: bool = False) -> None:
        self._reach, self._is_rough = reach, is_rough

    def flux(self, g: Floats) -> Floats:
        return gradient_of(self._density, g)

    def energy(self, g: Floats) -> Floats:
        return energy_of(self._density, g)

    def _inversion(self, g: Floats, s: Floats) -> Inversion:
        last = self._last
        is_known = last and last.reach == self._reach and np.array_equal(s, last.s)
        if not (last and is_known and np.array_equal(g, last.g)):
            if last is None:
                self._edges = self._edges or Edges.of(self._density, g)
            self._last = last = Inversion(self._density, self._edges, g, s, self._reach)
        if not self._is_rough:
            last.finish()
        return last

    def misfit(self, points: Points) -> Misfit:
        g, s, a, phi_a, b, phi_b = points
        found = self._inversion(g, s)
        a[:], phi_a[:], b[:], phi_b[:] = map(norms, (g, found.flux, found.h, s))
        gaps = found.gaps if self._is_rough else np.abs(self._gaps(g, found.h, s, found.flux))
        gaps, excess = gaps + np.where(b < self._reach, found.left, 0), np.zeros(len(a))
        gaps[found.outside], excess[found.outside] = found.gaps[found.outside], 1
        return Misfit(gaps, found.x, excess)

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
        if dual:
            field = self._inversion(self._last.g if self._last else np.zeros_like(v), there).h
        else:
            field = self.flux(there)
        slope = _weighted_dot(weights, field, dv)
        # From outside the domain every step gains, and from inside none that leaves it.
        return slope if math.isfinite(slope) else math.inf if t else -math.inf

    def dual_slope(
        self, weights: Floats, points: Points, ds: Floats, dg: Floats, t: float
    ) -> float:
        """By the step's own linear model, in which `grad F*` goes from `h` to `g + dg`."""
        x = self._inversion(points.g, points.s).x
        along_g, along_dg, along_x = (_weighted_dot(weights, v, ds) for v in (points.g, dg, x))
        return along_g + t * along_dg - (1 - t) * along_x

    def start_blocks(self, blocks: Floats) -> Fit:
        """The Hessian at zero where it is regular, such as an elastic law's. Elsewhere the mean
        chord through zero along the axes, over a length at which that is finite."""
        shape = len(blocks) if varies(self._density) else 1, dimension_of(blocks)
        own, chords = empty_blocks(*shape), np.zeros(shape[0])
        with np.errstate(all="ignore"):
            for length in (1, 1e-1, 1e1, 1e-3, 1e3, 1e-6, 1e-9):
                found = np.einsum("pii->p", chords_through_zero(self._density, shape, length))
                chords = np.where(chords > 0, chords, np.nan_to_num(found, posinf=0) / shape[1])
                if (chords > 0).all():
                    break
            if len(out := np.flatnonzero(~(chords > 0))):
                inside = strains_inside(part := self._density.at(out), (len(out), shape[1]), False)
                found = np.einsum("pii->p", hessian_of(part, inside, 1e-9))
                chords[out] = np.nan_to_num(found, posinf=0) / shape[1]
            set_isotropic(own, np.where(chords > 0, chords, 1e-30))
            regular, dense = regular_at_zero(self._density, shape)
        own[regular] = packed(dense)
        blocks[:] = own
        return Fit.UNSIZED

    def _fill(
        self, blocks: Floats, dense: Floats, x: Floats, y: Floats, shortest: Floats, floor: Floor
    ) -> None:
        """Positive definite blocks near `dense`, with `K x = y` where `|x| > shortest`."""
        # The floors are fractions of the largest strain and flux.
        least = max(1e-12 * floor.flux / floor.strain, self._least, 1e-300)
        compiled.density_blocks(*x.shape, dense, x, y, shortest, least, blocks)

    def softened(self, flux: float) -> ConstitutiveKernel:
        other = copy.copy(self)
        other._least = flux * REACH / self._reach
        if self._edges:
            mu = flux * self._reach / REACH
            other._density, other._last = Barrier(self._density, self._edges, mu), None
        return other

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        found = self._inversion(points.g, points.s)
        np.subtract(found.flux, points.s, out=y)
        if len(out := found.outside) and not floor.strain:
            floor = floor._replace(strain=1e-12 * peak(found.h))
        if not floor.strain:
            return self.start_blocks(blocks)
        if not floor.flux:
            self.start_blocks(blocks)
            floor = floor._replace(flux=1e3 * floor.strain * blocks[:, 0].min())
        shortest = np.maximum(1e-5 * points.a, least := found.least(slice(None), floor.strain))
        if self._edges:
            shortest = np.minimum(shortest, 1e-5 * self._edges.distances(found.h))
        x, change, dense = found.x.copy(), y - found.excess, found.tangent.copy()
        if x.shape[1] == 1:
            chords = np.flatnonzero((np.abs(x[:, 0]) > shortest) & (change[:, 0] * x[:, 0] > 0))
            dense[chords, 0] = change[chords] / x[chords]
        else:
            self._average(found, x, change, dense, floor)
        if len(out):
            # The law has no value at these `g`, so it is linearised at `h`.
            least, change[out] = np.broadcast_to(least, len(x))[out], 0
            dense[out] = hessian_of(self._density.at(out), found.h[out], least)
        self._fill(blocks, dense, x, change, shortest, floor)
        if not len(out):
            return Fit.SECANT
        y[out] = found.excess[out] + times(blocks[out], found.x[out])
        return Fit.ROUGH

    def _average(
        self, found: Inversion, x: Floats, change: Floats, dense: Floats, floor: Floor
    ) -> None:
        """Replaces the tangents `dense` by the mean Hessian from `g - x` to `g`, where that
        differs. `change` is the flux's on that segment. Both it and `x` may be shortened."""
        g, (to_tangent, to_modulus) = found.g, np.empty((2, len(x)))
        compiled.compare_secants(*x.shape, dense, g, found.flux, x, change, to_tangent, to_modulus)
        to_tangent[found.outside] = to_modulus[found.outside] = 1
        # On a plateau, as in plasticity, a small error of `s` puts `h` far beyond the solution.
        if len(flat := np.flatnonzero((to_modulus > 0) & (to_modulus < _PLATEAU))):
            x[flat] = short = scaled(to_modulus[flat] / _PLATEAU, x.take(flat, 0))
            there = gradient_of(self._density.at(flat), g.take(flat, 0) - short)
            change[flat] = found.flux.take(flat, 0) - there
        if len(curved := np.flatnonzero(np.abs(to_tangent - 1) > _STRAIGHT)):
            own, g, x = self._density.at(curved), g.take(curved, 0), x.take(curved, 0)
            first, second = (hessian_of(own, g - part * x, floor.strain) for part in _GAUSS)
            dense[curved] = (first + second) / 2

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        if floor.strain and floor.flux:
            place = self._inversion(points.g, points.s).h if dual else points.g
            dense, zeros = hessian_of(self._density, place, floor.strain), np.zeros(place.shape)
            self._fill(blocks, dense, zeros, zeros, np.zeros(len(place)), floor)
        else:
            self.start_blocks(blocks)


def _weighted_dot(weights: Floats, first: Floats, second: Floats) -> float:
    result, arrays = np.empty(1), map(np.ascontiguousarray, (weights, first, second))
    compiled.weighted_dot(*first.shape, *arrays, result)
    return float(result[0])
