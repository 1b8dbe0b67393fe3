"""Interval arithmetic for functions on simplices, with bounds on all their derivatives.

Each array has a last axis for the simplices. Rounding is not directed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints

# A derivative without a bound. It is finite, so that a factor of exactly zero removes it.
UNBOUNDED = 1e300
# Other bounds are kept between these, so no product underflows or hides an unbounded factor.
_LEAST, _MOST = 1e-100, 1e100
EPSILON = float(np.finfo(float).eps)


@dataclass
class Majorant:
    """`low <= f <= high`, and `|D^k f(x)[v, ..., v]| / k! <= terms[k - 1]`, for each `x` of the
    simplex and each `v` of at most half its extent along every axis. Missing terms are zero."""

    low: Floats
    high: Floats
    terms: Floats
    vertices: Floats  # the values there, which mean nothing where `f` may jump
    noise: Floats  # what the coordinates' rounding may change an affine `f` by
    order: int  # the number of terms that are kept

    @classmethod
    def constant(cls, value: float | Floats, order: int) -> Majorant:
        values = np.atleast_1d(value)
        return cls(values, values, np.zeros((0, 1)), values[None], np.zeros(1), order)

    @property
    def far(self) -> Floats:
        """An upper bound on `|f|` in each simplex."""
        return np.maximum(self.high, -self.low)

    @property
    def near(self) -> Floats:
        """A lower bound on `|f|` in each simplex."""
        return np.maximum(np.maximum(self.low, -self.high), 0) + 0.0

    @property
    def bend(self) -> Floats:
        """A bound on the distance from the affine function through the vertices."""
        return self.terms[1] if len(self.terms) > 1 else np.zeros(1)

    def padded(self, count: int) -> Floats:
        missing = np.zeros((count - len(self.terms), self.terms.shape[1]))
        return np.vstack([self.terms, missing]) if len(missing) else self.terms

    def part(self, rows: Ints) -> Majorant:
        arrays = self.low, self.high, self.terms, self.vertices, self.noise
        low, high, terms, vertices, noise = (each[..., rows] for each in arrays)
        return Majorant(low, high, terms, vertices, noise, self.order)

    def remainders(self, reach: Floats) -> Floats:
        """For each degree below the order, a bound on the distance from a polynomial: Taylor's, at
        a point that is within `reach` times half the extent of all others."""
        bounds = self.padded(self.order) * reach ** _orders(self)
        bounds[0] = np.fmin(bounds[0], (self.high - self.low) / 2)
        return np.minimum.accumulate(bounds, axis=0)

    def slope_remainders(self, reach: Floats) -> Floats:
        """The same for `D f[v]`, with one degree less."""
        orders = _orders(self)
        bounds = orders * self.padded(self.order) * reach ** (orders - 1)
        return np.minimum.accumulate(bounds, axis=0)[1:]

    def tightened(self) -> Majorant:
        """The vertices undo most of the overestimate of a variable that occurs twice."""
        is_smooth = self.bend < _MOST
        low = np.fmax(self.low, np.where(is_smooth, self.vertices.min(0) - self.bend, -np.inf))
        high = np.fmin(self.high, np.where(is_smooth, self.vertices.max(0) + self.bend, np.inf))
        return replace(self, low=np.minimum(low, high), high=np.maximum(low, high))

    def __neg__(self) -> Majorant:
        return replace(self, low=-self.high, high=-self.low, vertices=-self.vertices)

    def __add__(self, other: Majorant) -> Majorant:
        count = max(len(self.terms), len(other.terms))
        noise, vertices = self.noise + other.noise, self.vertices + other.vertices
        noise = noise + (noise > 0) * EPSILON * np.abs(vertices).max(axis=0)
        terms = self.padded(count) + other.padded(count)
        low, high = self.low + other.low, self.high + other.high
        return Majorant(low, high, tidied(terms), vertices, noise, self.order).tightened()

    def __sub__(self, other: Majorant) -> Majorant:
        return self + -other

    def __mul__(self, other: Majorant) -> Majorant:
        ends = np.array([a * b for a in (self.low, self.high) for b in (other.low, other.high)])
        # Zero times a function that is finite almost everywhere.
        ends[np.isnan(ends)] = 0
        first, second = (_with_size(each) for each in (self, other))
        terms = _product(first, second, self.order + 1)[1:]
        noise = first[0] * other.noise + second[0] * self.noise
        vertices = self.vertices * other.vertices
        return Majorant(ends.min(0), ends.max(0), terms, vertices, noise, self.order).tightened()

    def composed(self, low: Floats, high: Floats, vertices: Floats, slopes: Floats) -> Majorant:
        """`phi(f)`, given its range, its vertex values, and `|phi^(j)| / j! <= slopes[j - 1]`."""
        slopes, count = tidied(slopes), min(len(slopes) * len(self.terms), self.order)
        terms, power = np.zeros((count, len(low))), self.terms
        for j, slope in enumerate(slopes[:count]):
            # The terms of `(f(x + v) - f(x))^(j + 1)` begin at that order.
            power = _product(power, self.terms, count - j) if j else power
            terms[j : j + len(power)] += slope * power
        noise = slopes[0] * self.noise
        return Majorant(low, high, tidied(terms), vertices, noise, self.order).tightened()

    def where(self, chosen: Bools, other: Majorant) -> Majorant:
        """This function on the `chosen` simplices, and the other one on the rest."""
        count = max(len(self.terms), len(other.terms))
        return Majorant(
            np.where(chosen, self.low, other.low),
            np.where(chosen, self.high, other.high),
            np.where(chosen, self.padded(count), other.padded(count)),
            np.where(chosen, self.vertices, other.vertices),
            np.where(chosen, self.noise, other.noise),
            self.order,
        )


def tidied(terms: Floats) -> Floats:
    return np.where(terms <= _MOST, np.maximum(terms, _LEAST * (terms > 0)), UNBOUNDED)


def _with_size(f: Majorant) -> Floats:
    size = tidied(f.far)
    return np.vstack([size, np.broadcast_to(f.terms, (len(f.terms), len(size)))])


def _product(first: Floats, second: Floats, most: int) -> Floats:
    """The first terms of the product of two series."""
    short, long = sorted((first, second), key=len)
    count = min(len(short) + len(long) - 1, most)
    result = np.zeros((count, max(short.shape[1], long.shape[1])))
    for j, term in enumerate(short[:count]):
        result[j : j + len(long)] += term * long[: count - j]
    return tidied(result)


def rough(low: Floats, high: Floats, order: int, slope: Floats | float = UNBOUNDED) -> Majorant:
    """A function with a jump, or with a kink if its `slope` has a bound."""
    terms = np.full((order, len(low)), UNBOUNDED)
    terms[0] = slope
    return Majorant(low, high, terms * (low != high), low[None], np.zeros(1), order)


def _orders(f: Majorant) -> Floats:
    return np.arange(1.0, f.order + 1)[:, None]


def _over_factorials(f: Majorant, size: Floats) -> Floats:
    return size / np.cumprod(_orders(f), axis=0)


def _rising(function: Callable[[Floats], Floats], f: Majorant, slopes: Floats) -> Majorant:
    return f.composed(function(f.low), function(f.high), function(f.vertices), slopes)


def _clipped(f: Majorant, least: float, most: float) -> Majorant:
    """To a function's domain, beyond which the formula would be refused."""
    low, high, vertices = (np.clip(each, least, most) for each in (f.low, f.high, f.vertices))
    return replace(f, low=low, high=high, vertices=vertices)


def exp(f: Majorant) -> Majorant:
    return _rising(np.exp, f, _over_factorials(f, np.exp(f.high)))


def log(f: Majorant) -> Majorant:
    f = _clipped(f, 0, np.inf)
    return _rising(np.log, f, f.near ** -_orders(f) / _orders(f))


def sinh(f: Majorant) -> Majorant:
    return _rising(np.sinh, f, _over_factorials(f, np.cosh(f.far)))


def cosh(f: Majorant) -> Majorant:
    most = np.cosh(f.far)
    return f.composed(np.cosh(f.near), most, np.cosh(f.vertices), _over_factorials(f, most))


def tanh(f: Majorant) -> Majorant:
    # Cauchy's estimate on a disk of radius pi / 4, where |tanh| <= 1 and |1 - tanh| <= 2 |e^-2z|.
    size = np.minimum(2 * np.exp(np.pi / 2 - 2 * f.near), 1)
    return _rising(np.tanh, f, size * (4 / np.pi) ** _orders(f))


def atan(f: Majorant) -> Majorant:
    return _rising(np.arctan, f, np.hypot(1, f.near) ** -_orders(f) / _orders(f))


def asin(f: Majorant) -> Majorant:
    f = _clipped(f, -1, 1)
    slopes = (1 - f.far) ** (1 - _orders(f)) / _orders(f) / np.sqrt(1 - f.far**2)
    return _rising(np.arcsin, f, slopes)


def sin(f: Majorant) -> Majorant:
    return _wave(np.sin, math.pi / 2, f)


def cos(f: Majorant) -> Majorant:
    return _wave(np.cos, 0, f)


def _wave(function: Callable[[Floats], Floats], crest: float, f: Majorant) -> Majorant:
    def misses(place: float) -> Bools:
        first, last = ((end - place) / (2 * math.pi) for end in (f.low, f.high))
        return np.asarray(np.ceil(first) > last)

    ends = function(np.array([f.low, f.high]))
    low = np.where(misses(crest + math.pi), ends.min(axis=0), -1.0)
    high = np.where(misses(crest), ends.max(axis=0), 1.0)
    return f.composed(low, high, function(f.vertices), _over_factorials(f, np.ones(1)))


def power(f: Majorant, exponent: Floats) -> Majorant:
    """With one exponent for each simplex, or one for all."""
    is_whole = exponent == np.round(exponent)
    if not is_whole.all():
        f = f.where(is_whole, _clipped(f, 0, np.inf))
    ends = np.array([(f.low + 0.0) ** exponent, (f.high + 0.0) ** exponent, f.near**exponent])
    # `near` is a value only where it is 0. An odd pole there has both signs.
    ends[2] = np.where(f.near == 0, ends[2], ends[0])
    is_pole = (f.near == 0) & (exponent < 0) & (f.low < 0) & (exponent % 2 == 1)
    orders = _orders(f)
    if is_whole.all() and exponent.min() >= 0:
        orders = orders[: int(min(max(exponent.max(), 1), f.order))]
    binomials = np.abs(np.cumprod((exponent - orders + 1) / orders, axis=0))
    sizes = np.where(exponent >= orders, f.far, f.near) ** (exponent - orders)
    slopes = binomials * tidied(sizes)
    low = np.where(is_pole, -np.inf, ends.min(axis=0))
    return f.composed(low, ends.max(axis=0), f.vertices**exponent, slopes)
