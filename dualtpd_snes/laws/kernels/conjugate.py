"""The strain `h = grad F*(s)` at which a density has a given flux, by Newton's method."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...native import compiled
from ...runtime.arrays import Floats, Ints
from ..density import Density, gradient_of
from ..radial import dots, norms
from ..varying import Parameter
from .domain import Edges, is_inside, strains_inside
from .hessian import hessian_of

_ROUGH_STEPS, _FULL_STEPS, _MOST_STEPS, _MOST_TRIALS = 6, 4, 40, 60
# A point is done when its last Hessian predicts a gain below the first fraction of its gap. For the
# certificate, a step with a new Hessian must have gained less than the second.
_ROUGHLY_SETTLED, _SETTLED = 1e-4, 1e-3
# A line search ends when the slope has fallen to this fraction.
_FALL = 0.2
# A flux this many times `s` may lie high on an exponential.
_STEEP = 10
# The numbers in a `Search` of native/kernels/densities.c.
_SEARCH_SIZE = 8


class Inversion:
    """Minimises `F(h) - s.h` at each point, for `|h|` up to about `reach`.

    A new one has taken a few damped Newton steps from `g`, which is enough for a secant.
    `finish` makes `h` accurate. `gaps + left` is about the Fenchel-Young gap of `(g, s)`, of which
    `left` is the estimated distance of `h` from the minimum.
    """

    def __init__(
        self, density: Density, edges: Edges | None, g: Floats, s: Floats, reach: float
    ) -> None:
        self._density, self._edges, self.reach = density, edges, reach
        self.g, self.s, self.is_finished = g.copy(), s.copy(), False
        self.flux, self._start = gradient_of(density, g), self.g
        # Where `g` is not inside the density's domain, the search starts from a strain that is.
        is_in = is_inside(self.flux) & (edges.distances(g) > 0 if edges else True)
        self.outside = out = np.flatnonzero(~is_in)
        if len(out):
            self._start = g.copy()
            self._start[out] = strains_inside(density.at(out), (len(out), g.shape[1]), not edges)
            self.flux[out] = gradient_of(density.at(out), self._start[out])
        self.h, self._y = self._start.copy(), self.flux - s
        self.excess = self._y.copy()  # grad F(h) - s
        sizes = norms(self.s)
        self._negligible, self._rounding = 1e-24 * reach * sizes, 1e-15 * sizes
        self.gaps, self.left = np.zeros((2, len(g)))
        if self._y.any():
            self._approach(_STEEP * sizes)
        # Next to an edge, a rough `h` would give a block of quite the wrong size.
        if edges or len(out):
            self.finish()
            self.gaps = np.abs(dots(self._start - self.h, self._y + self.excess)) / 2

    @cached_property
    def tangent(self) -> Floats:
        """The Hessian at `g`."""
        least: Parameter = 1e-15 * self.reach
        if self._edges:
            least = np.minimum(least, 1e-3 * self._edges.distances(self._start))
        return hessian_of(self._density, self._start, least, self.flux)

    @cached_property
    def x(self) -> Floats:
        """`g - h`, or 0 where `s` is beyond the fluxes that the law has within reach."""
        x = self.g - self.h
        x[np.flatnonzero(norms(self.h) >= self.reach)] = 0
        return x

    def _approach(self, steep_flux: Floats) -> None:
        """One Newton step at every point, and a few more where there is still much to gain."""
        points = np.arange(len(self.h))
        if (closed := self._density.inverse(self.s)) is None:
            self._search(points, self._newton_steps(points, self.tangent))
        else:
            self._take(np.array(closed, dtype=float, order="C").reshape(self.s.shape))
        self.gaps, self.left = self._progress(points, self.tangent)
        is_open = self.left > _ROUGHLY_SETTLED * self.gaps + self._negligible
        # Down an exponential, each step would gain only a constant factor.
        if len(steep := np.flatnonzero(norms(self.excess) > steep_flux)):
            is_open[self._restart_from_zero(steep)] = True
        points = np.flatnonzero(is_open)
        for _ in range(_ROUGH_STEPS - 1):
            if not len(points):
                break
            dense = self._hessian(points)
            self._search(points, self._newton_steps(points, dense))
            self.gaps[points], self.left[points] = gaps, left = self._progress(points, dense)
            points = points[left > _ROUGHLY_SETTLED * gaps + self._negligible[points]]

    def least(self, points: Ints | slice, size: float) -> Parameter:
        """`size`, or less where `h` is near an edge, as the floor of a Hessian's argument."""
        if self._edges is None:
            return size
        return np.minimum(size, 1e-3 * self._edges.distances(self.h)[points])

    def _take(self, h: Floats) -> None:
        """Takes a closed form's `h`, where that is in the domain and within reach."""
        excess = gradient_of(self._density, h) - self.s
        is_sound = (np.isfinite(norms(excess)) & (norms(h) < self.reach))[:, None]
        np.copyto(self.h, h, where=is_sound)
        np.copyto(self.excess, excess, where=is_sound)

    def _restart_from_zero(self, points: Ints) -> Ints:
        """Takes `h = 0` where the trapezoidal rule shows it to be lower. Returns those points."""
        h = self.h[points]
        excess = gradient_of(self._density.at(points), np.zeros_like(h)) - self.s[points]
        is_lower = (dots(h, excess + self.excess[points]) > 0) & is_inside(excess)
        points = points[is_lower]
        self.h[points], self.excess[points] = 0, excess[is_lower]
        return points

    def finish(self) -> None:
        """Goes on until a step gains only a tiny fraction of each point's gap."""
        if self.is_finished:
            return
        self.is_finished, self.left[:] = True, 0
        vars(self).pop("x", None)
        points = np.flatnonzero(norms(self.excess) > self._rounding)
        steep_flux = _STEEP * np.maximum(sizes := norms(self.s), sizes.mean())
        for number in range(_MOST_STEPS):
            if not len(points):
                break
            dense = self._hessian(points)
            if number < _FULL_STEPS or dense.shape[1] == 1:
                steps = self._newton_steps(points, dense)
                full = np.minimum(self._room(points, steps) / norms(steps), 1)
                slopes, lengths = self._search(points, steps, 1e-3)
                gain = -slopes * np.maximum(lengths, full)
            else:
                gain = self._search_by_eigenvector(points, dense)
            fields = self.h, self.excess, self._y, self._start
            h, excess, y, g = (field.take(points, 0) for field in fields)
            is_met = (misses := norms(excess)) <= self._rounding[points]
            self.left[points], least = np.where(is_met, 0, gain), self._negligible[points]
            is_open = gain > _SETTLED * np.abs(dots(y, g - h)) + least
            # Beside a pole or a singular Hessian, steps gain little while the flux is far off.
            is_off = misses > (steep_flux[points] if self._edges else _FALL * norms(y))
            is_open |= is_off & (gain > least)
            points = points[is_open & ~is_met & (norms(h) < self.reach)]
        self.left[points] *= _MOST_STEPS

    def _hessian(self, points: Ints) -> Floats:
        least = self.least(points, 1e-17 * self.reach)
        dense = hessian_of(self._density.at(points), self.h.take(points, 0), least)
        if not np.isfinite(dense.sum()):
            np.nan_to_num(dense, copy=False, posinf=1e300, neginf=0.0)
        return dense

    def _newton_steps(self, points: Ints, dense: Floats) -> Floats:
        steps = np.empty(dense.shape[:2])
        compiled.newton_steps(*steps.shape, points, dense, self.excess, self.reach, steps)
        return steps

    def _progress(self, points: Ints, dense: Floats) -> tuple[Floats, Floats]:
        gaps, left = np.empty((2, len(points)))
        fields = self._start, self._y, self.h, self.excess
        compiled.newton_progress(*dense.shape[:2], points, dense, *fields, self.reach, gaps, left)
        return gaps, left

    def _search_by_eigenvector(self, points: Ints, dense: Floats) -> Floats:
        """A Newton step along each eigenvector in turn, since one length cannot suit directions in
        which the density has quite different powers. Returns the gains."""
        values, axes = np.linalg.eigh(dense / 2 + dense.swapaxes(1, 2) / 2)
        gain = np.zeros(len(points))
        for value, axis in zip(values.T, np.moveaxis(axes, 2, 0), strict=True):
            along = dots(self.excess[points], axis)
            sizes = -along / np.maximum(value, np.abs(along) / self.reach + 1e-300)
            steps = np.ascontiguousarray(sizes[:, None] * axis)
            slopes, lengths = self._search(points, steps, 1e-3)
            gain -= slopes * lengths
        return gain

    def _room(self, points: Ints, steps: Floats) -> Floats:
        """How far `h` may move along the steps."""
        if self._edges is None:
            return np.full(len(points), 2 * self.reach)
        ahead = self._edges.ahead(points, h := self.h[points], steps)
        # Any nearer to an edge, rounding would hide the Hessian.
        return np.asarray(np.clip((1 - 1e-4) * ahead - 1e-14 * np.abs(h[:, 0]), 0, 2 * self.reach))

    def _search(self, points: Ints, steps: Floats, width: float = 0.1) -> tuple[Floats, Floats]:
        """Moves `h` by a line search at each point. Returns the initial slopes, and the lengths.

        A search that meets the edge of the domain ends within the relative `width` of it.
        """
        (count, d), fields = steps.shape, (self.h, self.excess, steps)
        searches, rows = np.empty((count, _SEARCH_SIZE)), np.empty(count, np.int64)
        state = searches, rows, (places := np.empty_like(steps))
        left = compiled.begin_searches(count, d, points, *fields, self._room(points, steps), *state)
        for trial in range(_MOST_TRIALS):
            if not left:
                break
            found = gradient_of(self._density.at(points[rows[:left]]), places[:left])
            left = compiled.continue_searches(
                left, d, points, self.s, *fields, found, trial, _FALL, width, *state
            )
        compiled.end_searches(count, d, points, steps, searches, self.h)
        return searches[:, 0], searches[:, 1]
