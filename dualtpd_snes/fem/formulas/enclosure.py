"""Bounds on a formula over whole simplices: its range, and its distance from polynomials."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Bools, Floats
from . import majorants
from .expression import Expression
from .majorants import UNBOUNDED, Majorant, rough


class Switch(NamedTuple):
    """A function whose zeros are a formula's jump or kink."""

    crosses: Bools  # whether it may change its sign in each simplex
    vertices: Floats
    bend: Floats  # as in `Majorant`: zero for a plane
    noise: Floats
    is_jump: bool


def enclosed(
    formula: Expression, coordinates: Sequence[Majorant]
) -> tuple[list[Majorant], list[Switch]]:
    """Each component, and the switches that cross some simplex."""
    arithmetic = _Arithmetic(coordinates[0].order)
    with np.errstate(all="ignore"):
        values = formula.evaluated(coordinates, arithmetic.apply)
    return [arithmetic.lifted(value) for value in values], arithmetic.switches


def enclosed_in_box(formula: Expression, box: Floats) -> list[Majorant]:
    """Between a lowest and a highest corner, with the terms up to the second."""
    corners = np.array(list(itertools.product(*box.T))).T[:, :, None]
    axes = [
        Majorant(low, high, (high - low)[None] / 2, own, np.zeros(1), order=2)
        for low, high, own in zip(*box[:, :, None], corners, strict=True)
    ]
    return enclosed(formula, axes)[0]


class _Arithmetic:
    def __init__(self, order: int) -> None:
        self._order = order
        self.switches: list[Switch] = []
        self._operations: dict[str, Callable[..., Majorant]] = {
            "Add": operator.add,
            "Sub": operator.sub,
            "Mult": operator.mul,
            "Div": self._quotient,
            "Pow": self._power,
            "USub": operator.neg,
            "UAdd": lambda f: f,
            "Gt": lambda a, b: self._step(a - b, at_zero=0),
            "GtE": lambda a, b: self._step(a - b, at_zero=1),
            "Lt": lambda a, b: self._step(b - a, at_zero=0),
            "LtE": lambda a, b: self._step(b - a, at_zero=1),
            "sin": majorants.sin,
            "cos": majorants.cos,
            "tan": lambda f: self._quotient(majorants.sin(f), majorants.cos(f)),
            "asin": majorants.asin,
            "acos": lambda f: self.lifted(math.pi / 2) - majorants.asin(f),
            "atan": majorants.atan,
            "atan2": self._angle,
            "sinh": majorants.sinh,
            "cosh": majorants.cosh,
            "tanh": majorants.tanh,
            "exp": majorants.exp,
            "log": majorants.log,
            "log10": lambda f: majorants.log(f) * self.lifted(1 / math.log(10)),
            "sqrt": partial(majorants.power, exponent=np.array([0.5])),
            "abs": self._size,
            "sign": lambda f: self._step(f, at_zero=0) - self._step(-f, at_zero=0),
            "floor": self._floor,
            "hypot": self._hypot,
            "min": lambda a, b: -self._larger(-a, -b),
            "max": self._larger,
            "pow": self._power,
        }

    def lifted(self, value: Majorant | float | Floats) -> Majorant:
        return value if isinstance(value, Majorant) else Majorant.constant(value, self._order)

    def apply(self, name: str, *arguments: Majorant | float) -> Majorant:
        f = self._operations[name](*map(self.lifted, arguments))
        is_known = ~(np.isnan(f.low) | np.isnan(f.high))
        if is_known.all():
            return f
        infinite = np.full(len(is_known), np.inf)
        return f.where(is_known, rough(-infinite, infinite, self._order))

    @staticmethod
    def _signs(f: Majorant) -> tuple[Bools, Bools]:
        """Where `f > 0` almost everywhere, and where `f < 0`.

        An analytic function that is positive at a vertex has its zeros in a null set. A plane that
        only rounding keeps from a side of the simplex is taken to lie on it.
        """
        noise, is_analytic = _noise(f), f.bend < UNBOUNDED
        above = is_analytic & (f.low >= -noise) & (f.vertices.max(axis=0) > 2 * noise)
        below = is_analytic & (f.high <= noise) & (f.vertices.min(axis=0) < -2 * noise)
        return above | (f.low > noise), below | (f.high < -noise)

    def _note(self, f: Majorant, crosses: Bools, is_jump: bool = True) -> None:
        if crosses.any():
            self.switches.append(Switch(crosses, f.vertices, f.bend, _noise(f), is_jump))

    def _step(self, f: Majorant, at_zero: int) -> Majorant:
        """1 where `f > 0`, and 0 where `f < 0`."""
        above, below = self._signs(f)
        if at_zero:
            above |= f.low >= _noise(f)
        else:
            below |= f.high <= -_noise(f)
        self._note(f, ~(above | below))
        return rough(1.0 * above, 1.0 * ~below, self._order)

    def _floor(self, f: Majorant) -> Majorant:
        low, high = np.floor(f.low - _noise(f)), np.floor(f.high + _noise(f))
        low += self._signs(f - self.lifted(low + 1))[0]
        high -= self._signs(f - self.lifted(high))[1]
        self._note(f - self.lifted(np.ceil((low + high) / 2)), low < high)
        return rough(low, high, self._order)

    def _larger(self, a: Majorant, b: Majorant) -> Majorant:
        excess = a - b
        is_first, is_second = excess.low >= -_noise(excess), excess.high <= _noise(excess)
        self._note(excess, ~(is_first | is_second), is_jump=False)
        slope = np.maximum(a.padded(self._order)[0], b.padded(self._order)[0])
        kinked = rough(np.maximum(a.low, b.low), np.maximum(a.high, b.high), self._order, slope)
        return a.where(is_first, b.where(is_second, kinked))

    def _size(self, f: Majorant) -> Majorant:
        return replace(self._larger(f, -f), low=f.near, high=f.far)

    def _quotient(self, a: Majorant, b: Majorant) -> Majorant:
        return a * majorants.power(b, np.array([-1.0]))

    def _power(self, base: Majorant, exponent: Majorant) -> Majorant:
        is_fixed = exponent.low == exponent.high
        if len(base.low) < len(is_fixed):
            base = base + self.lifted(np.zeros(len(is_fixed)))
        fixed = majorants.power(base, np.where(is_fixed, exponent.low, 1))
        if is_fixed.all():
            return fixed
        varying = majorants.exp(exponent * majorants.log(base))
        # A negative base has powers only at whole exponents.
        unknown = self.lifted(math.nan)
        return fixed.where(is_fixed, varying.where(base.low >= -_noise(base), unknown))

    def _hypot(self, a: Majorant, b: Majorant) -> Majorant:
        squares = majorants.power(a, np.array([2.0])) + majorants.power(b, np.array([2.0]))
        f = majorants.power(squares, np.array([0.5]))
        slope = np.hypot(a.padded(self._order)[0], b.padded(self._order)[0])
        f.terms[:1] = np.minimum(f.terms[:1], slope)
        return f

    def _angle(self, y: Majorant, x: Majorant) -> Majorant:
        """The imaginary part of `log(x + i y)`, which jumps across the negative x axis."""
        above, below = self._signs(y)
        if len(y.terms) <= 1:
            # On a facet along that axis, the sign of a zero decides.
            is_zero, signs = y.far == 0, np.signbit(y.vertices)
            above, below = above | is_zero & ~signs.any(axis=0), below | is_zero & signs.all(axis=0)
        crosses = (x.low < 0) & ~(above | below)
        self._note(y, crosses)

        def on_its_side(heights: Floats) -> Floats:
            return np.where(above, np.abs(heights), np.where(below, -np.abs(heights), heights))

        ends = [np.arctan2(on_its_side(b), a) for a in (x.low, x.high) for b in (y.low, y.high)]
        count, orders = max(len(x.terms), len(y.terms)), np.arange(1.0, self._order + 1)[:, None]
        both = replace(x, terms=np.hypot(x.padded(count), y.padded(count)), noise=x.noise + y.noise)
        smooth = both.composed(
            np.min(ends, axis=0),
            np.max(ends, axis=0),
            np.arctan2(on_its_side(y.vertices), x.vertices),
            np.hypot(x.near, y.near) ** -orders / orders,
        )
        half_turn = np.full(len(crosses), math.pi)
        return rough(-half_turn, half_turn, self._order).where(crosses, smooth)


def _noise(f: Majorant) -> Floats:
    """Only an affine function has one slope, which turns a shift into a change of value."""
    return np.where(f.bend == 0, f.noise, 0.0)
