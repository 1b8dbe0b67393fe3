"""The domain of a density: a strain inside it, and with one component its edges and a barrier."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints
from ..density import Density, gradient_of
from ..radial import norms
from ..varying import varies
from .hessian import hessian_of

# A flux above this is on its way to overflow, which is no edge.
_HUGE = 1e100


def is_inside(flux: Floats) -> Bools:
    """Whether each flux is a number, and small enough to be squared."""
    return norms(flux) < 1e150


def strains_inside(density: Density, shape: tuple[int, int], tries_zero: bool) -> Floats:
    """A strain in the domain at each point: zero, or else one with equal components."""
    found, points = np.zeros(shape), np.arange(shape[0])
    exponents = sorted(range(-30, 31), key=abs)
    for size in (
        *[0.0] * tries_zero,
        *(sign * 0.5 * 10.0**k for k in exponents for sign in (1, -1)),
    ):
        trial = np.full((len(points), shape[1]), size)
        is_found = is_inside(gradient_of(density.at(points), trial))
        found[points[is_found]] = size
        if not len(points := points[~is_found]):
            break
    return found


class Edges(NamedTuple):
    """The ends of the domain of a density with one component. They are infinite where it has
    none."""

    low: Floats
    high: Floats

    @classmethod
    def of(cls, density: Density, g: Floats) -> Edges | None:
        """None if no point has an edge. `g` is any strain, and saves time if it is inside."""
        if g.shape[1] > 1:
            return None
        start = (g if varies(density) else g[:1]).copy()
        if len(out := np.flatnonzero(~is_inside(gradient_of(density, start)))):
            start[out] = strains_inside(density.at(out), (len(out), 1), True)
        ends = [_edge(density, start[:, 0].copy(), side * _HUGE) for side in (-1, 1)]
        if np.isinf(ends).all():
            return None
        return cls(*(np.broadcast_to(end, len(g)) for end in ends))

    def ahead(self, points: Ints, g: Floats, directions: Floats) -> Floats:
        """The distance from `g` to the edge that each direction points at."""
        below, above = g[:, 0] - self.low[points], self.high[points] - g[:, 0]
        return np.where(directions[:, 0] < 0, below, above)

    def distances(self, g: Floats) -> Floats:
        return np.asarray(np.minimum(g[:, 0] - self.low, self.high - g[:, 0]))


def _edge(density: Density, inside: Floats, far: float) -> Floats:
    """The domain's last number towards `far`, by bisection of the floating point numbers."""

    def sizes(points: Ints, g: Floats) -> Floats:
        return np.abs(gradient_of(density.at(points), g[:, None])[:, 0])

    points, beyond = np.arange(len(inside)), np.full(len(inside), far)
    edges = beyond * np.inf
    points = points[~np.isfinite(sizes(points, beyond))]
    for trial in range(70):
        if not len(points):
            break
        ends = inside[points], beyond[points]
        first, second = (np.sign(v).astype(np.int64) * np.abs(v).view(np.int64) for v in ends)
        ranks = (first >> 1) + (second >> 1) + (first & second & 1)
        middle = np.sign(ranks) * np.abs(ranks).view(float)
        if trial < 2:
            # Most edges are at zero.
            near_zero = np.copysign(1 / _HUGE, far * (1 - 2 * trial))
            middle[(np.minimum(*ends) < near_zero) & (near_zero < np.maximum(*ends))] = near_zero
        found = sizes(points, middle)
        is_in = np.isfinite(found)
        inside[points[is_in]], beyond[points[~is_in]] = middle[is_in], middle[~is_in]
        is_zero = np.maximum(np.abs(inside[points]), np.abs(beyond[points])) <= 1 / _HUGE
        is_done = is_zero | (ranks == first) | (ranks == second)
        edges[points[is_done]] = np.where(is_zero, 0.0, inside[points])[is_done]
        is_overflow = is_in & (found > _HUGE) & (np.abs(middle) > 1e-30)
        points = points[~(is_done | is_overflow)]
    return edges


class Barrier(Density):
    """`F(g) - mu ln(distance)`, for the distance to each edge. It keeps a step off an edge at which
    the flux is finite, or grows too slowly to matter in double precision."""

    by_point = ("density", "low", "high")

    def __init__(self, density: Density, edges: Edges, mu: float) -> None:
        self.density, (self.low, self.high), self.mu = density, edges, mu

    def _reciprocals(self, g: Floats) -> tuple[Floats, Floats]:
        below, above = g[:, 0] - self.low, self.high - g[:, 0]
        return 1 / np.where(below > 0, below, np.nan), 1 / np.where(above > 0, above, np.nan)

    def energy(self, g: Floats) -> Floats:
        logarithms = (np.log(np.where(r == 0, 1, r)) for r in self._reciprocals(g))
        return np.asarray(np.ravel(self.density.energy(g)) + self.mu * sum(logarithms))

    def gradient(self, g: Floats) -> Floats:
        below, above = self._reciprocals(g)
        return np.reshape(self.density.gradient(g), g.shape) + self.mu * (above - below)[:, None]

    def hessian(self, g: Floats) -> Floats:
        below, above = self._reciprocals(g)
        own = hessian_of(self.density, g, 1e-9 / np.maximum(np.maximum(below, above), 1))
        return own + self.mu * (below**2 + above**2)[:, None, None]
