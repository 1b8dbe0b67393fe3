"""What the SNES loop asks of a method, and the correction that the methods build on."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import partial

from ...laws.points import Fit
from ..stepping import Aim, Direction, Line, Linearisation, Step
from ..system import System
from .line_search import minimise
from .settings import Settings

# A line search ends when the slope has fallen to this fraction of its first value.
SEARCH_TOLERANCE = 0.05


class Method(ABC):
    """An iteration, with any state that it carries from step to step. Each load of the system
    creates a new one."""

    def __init__(self, system: System, settings: Settings) -> None:
        self.system, self.settings = system, settings

    @abstractmethod
    def step(self, aim: Aim) -> Step:
        """Moves the system by one step. Raises LinearSolveError on every rank if a solver fails."""


def correction(
    system: System, model: Linearisation, rtol: float, if_slow: float = 0.0
) -> tuple[Direction, float | None]:
    """DualTPD's direction `(du, ds)`, from `y = K (g - grad F*(s))` and `S = D^T w K D`.

    Also returns the Schur solve's estimate of `r.S^-1 r` for its final residual `r`, or None.
    """
    right = system.equilibrium_residual(model.y)  # f - D^T w (s + y)
    du, remainder = system.solve_schur(right, rtol, if_slow)  # S du = right
    dg, ds = system.strain(du), model.y
    system.add_flux(dg, ds)  # ds = y + K D du
    return Direction(right, du, dg, ds), remainder


def primal_length(line: Line, tolerance: float = SEARCH_TOLERANCE) -> float:
    """The step length that minimises the energy on this line, or 0 if the energy rises."""
    length = 0.0 if line.initial > 0 else minimise(line.slope, line.initial, tolerance)
    # An exponential's slope falls by the tolerance long before the minimum.
    while line.may_be_steep and 2 < length < 1e6 and (slope := line.slope(1.1 * length)) < 0:
        length *= 1.1 * (1 + minimise(partial(_slope_beyond, line, 1.1 * length), slope, tolerance))
    return length


def _slope_beyond(line: Line, start: float, t: float) -> float:
    return line.slope(start * (1 + t))


def take(
    system: System,
    direction: Direction,
    lengths: tuple[float, float],
    remainder: float | None,
    blocks_fit: bool = True,
) -> Step:
    """Moves the system by `u += lengths[0] du` and `s += lengths[1] ds`, and records the step."""
    primal, dual = lengths
    norm, decrease = direction.du.norm(), abs(direction.right.dot(direction.du))
    is_plain = system.move(direction, primal, dual) and dual == 1
    return Step(
        lengths, primal * norm, primal * decrease, remainder if is_plain else None, blocks_fit
    )


def inner_tolerance(system: System, aim: Aim, fit: Fit, gap: float = 1.0) -> float:
    """The Schur solve's relative tolerance. It is tighter than usual for a linear problem, which
    one solve can finish, and for an outer solver that takes differences of the result."""
    if aim.repeatable:
        return 1e-6
    if fit == Fit.EXACT:
        return min(max(tolerance_to_finish(aim, gap), 1e-8), system.usual_rtol)
    return system.usual_rtol


def tolerance_to_finish(aim: Aim, gap: float) -> float:
    """The relative tolerance at which a linear solve lowers `gap` to about a tenth of `aim.gap`."""
    return 0.3 * math.sqrt(aim.gap / max(gap, 1e-300))


def start_from_zero(system: System, aim: Aim) -> Step:
    """The first step from zero: a linear solve with constant blocks gives an equilibrated `s`, and
    its `u` is scaled to minimise the energy."""
    model = system.linearise_at_zero()
    if model is None:
        step = Step((1.0, 1.0), math.inf, math.inf, blocks_fit=False)
    else:
        direction, remainder = correction(system, model, inner_tolerance(system, aim, model.fit))
        line = system.primal_line(direction, model.fit)
        lengths = primal_length(line, 1e-3) if line else 1.0, 1.0
        step = take(system, direction, lengths, remainder, blocks_fit=model.fit == Fit.EXACT)
    system.check_range()
    return step
