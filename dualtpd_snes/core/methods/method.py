"""What the SNES loop asks of a method, and the correction that the methods build on."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

from ...laws.points import Fit
from ..stepping import Aim, Direction, Line, Linearisation, Step
from ..system import System
from .line_search import minimise
from .settings import Settings

# A line search ends when the slope has fallen to this share of its first value.
SEARCH_TOLERANCE = 0.05


class Method(ABC):
    """It lives from one load of its system to the next."""

    def __init__(self, system: System, settings: Settings) -> None:
        self.system, self.settings = system, settings

    @abstractmethod
    def step(self, aim: Aim) -> Step:
        """Raises LinearSolveError, on every rank, if a block solver fails."""


def correction(
    system: System, model: Linearisation, rtol: float, if_slow: float = 0.0
) -> tuple[Direction, float | None]:
    """With `y = K (g - grad F*(s))` and `S = D^T w K D`. Returns the solve's remainder too."""
    right = system.equilibrium_residual(model.y)  # f - D^T w (s + y)
    du, remainder = system.solve_schur(right, rtol, if_slow)  # S du = right
    dg, ds = system.strain(du), model.y
    system.add_flux(dg, ds)  # ds = y + K D du
    return Direction(right, du, dg, ds), remainder


def primal_length(line: Line, tolerance: float = SEARCH_TOLERANCE) -> float:
    return 0.0 if line.initial > 0 else minimise(line.slope, line.initial, tolerance)


def take(
    system: System,
    direction: Direction,
    lengths: tuple[float, float],
    remainder: float | None,
    blocks_fit: bool = True,
) -> Step:
    primal, dual = lengths
    norm, decrease = direction.du.norm(), abs(direction.right.dot(direction.du))
    is_plain = system.move(direction, primal, dual) and dual == 1
    return Step(
        lengths, primal * norm, primal * decrease, remainder if is_plain else None, blocks_fit
    )


def inner_tolerance(system: System, aim: Aim, fit: Fit, gap: float = 1.0) -> float:
    """The usual one, unless the problem is linear, so that one solve can end it."""
    if aim.repeatable:
        return 1e-6
    if fit == Fit.EXACT:
        return min(max(tolerance_to_finish(aim, gap), 1e-8), system.usual_rtol)
    return system.usual_rtol


def tolerance_to_finish(aim: Aim, gap: float) -> float:
    return 0.3 * math.sqrt(aim.gap / max(gap, 1e-300))


def start_from_zero(system: System, aim: Aim) -> Step:
    """A correction with constant blocks gives `s`. Its `u` is scaled to minimise the energy."""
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
