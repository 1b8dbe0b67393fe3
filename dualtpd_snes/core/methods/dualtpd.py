"""DualTPD.

With `g = D u`, blocks `K` for `I_sigma^-1` and `S = D^T w K D`, one step is

    y  = K (g - grad F*(s))             which the secant block makes grad F(g) - s
    S du = f - D^T w (s + y)
    ds = y + K D du
    u += t_u du,  s += t_s ds           one fixed step, or a line search for each field
"""

from __future__ import annotations

import math

from ...laws.points import Fit
from ..stepping import Aim, Direction, Origin, PaperBlocks, Step
from .line_search import minimise
from .method import (
    SEARCH_TOLERANCE,
    Method,
    correction,
    inner_tolerance,
    primal_length,
    start_from_zero,
    take,
    tolerance_to_finish,
)
from .options import EPSILON0, LAMBDA, PRECONDITIONER, STEP

# A step this short has met points whose `sigma` is at the tip of `F*`.
_JAMMED_LENGTH = 0.5
_SHORTEST, _LONGEST = 0.1, 10.0


class DualTPDMethod(Method):
    _has_jammed = False
    # The gap that set the last regularisation. It limits the next, since a few points whose sigma
    # overshoots can raise the gap.
    _smoothed_for = math.inf

    def step(self, aim: Aim) -> Step:
        system, length = self.system, self.settings[STEP]
        if aim.origin is Origin.ZERO and length == "auto":
            return start_from_zero(system, aim)
        # A density's barrier also leads the way back into its domain.
        self._has_jammed |= system.is_smooth and system.is_beyond_a_bound() and system.work > 0
        if self._has_jammed:
            system.soften(min(max(system.fenchel_young_gap, aim.gap / 10), 1.0) * system.work)
        if self.settings[PRECONDITIONER] == "secant":
            self._smoothed_for = system.smooth(aim, self._smoothed_for)
        model = system.linearise(aim, self._paper_blocks())
        rtol = self._inner_tolerance(aim, model.fit)
        # The error of a loose solve would push sigma across a kink.
        if_slow = 0.0 if model.fit == Fit.EXACT or not system.is_smooth else 10 * rtol
        direction, remainder = correction(system, model, rtol, if_slow)
        lengths = (
            self._search(direction, model.fit) if isinstance(length, str) else (length, length)
        )
        if length == "auto" and self.settings[PRECONDITIONER] == "secant" and not system.has_kinks:
            self._has_jammed |= min(lengths) < _JAMMED_LENGTH
        if lengths[0] < _SHORTEST:
            self._smoothed_for *= 10
        return take(system, direction, lengths, remainder)

    def _paper_blocks(self) -> PaperBlocks | None:
        kind = self.settings[PRECONDITIONER]
        if kind == "secant":
            return None
        return PaperBlocks(kind == "jacobian", self.settings[LAMBDA], self.settings[EPSILON0])

    def _inner_tolerance(self, aim: Aim, fit: Fit) -> float:
        """The Schur solve's tolerance, which is tighter when this step can end the solve."""
        system, gap = self.system, self.system.fenchel_young_gap
        if fit == Fit.EXACT and aim.origin is not Origin.GUESS:
            gap += system.relative(system.estimated_equilibrium())
            return inner_tolerance(system, aim, fit, min(1.0, gap))
        usual = inner_tolerance(system, aim, fit)
        if self.settings[STEP] != "auto" or not gap <= 1e-4:
            return usual
        return min(max(tolerance_to_finish(aim, gap), 1e-3), usual)

    def _search(self, direction: Direction, fit: Fit) -> tuple[float, float]:
        """The step lengths `(t_u, t_s)`. `t_u` minimises the energy along `du`, and `t_s` the
        Lagrangian at `u + du` along `ds`. A field with a bound takes a feasible step instead."""
        primal_limit, dual_limit = self.system.feasible_steps(direction)
        energy = self.system.primal_line(direction, fit) if primal_limit is None else None
        dual = self._dual_length(direction) if dual_limit is None else _within(dual_limit)
        if primal_limit is not None:
            # Beyond its bound, `u + du` leaves the Lagrangian no minimum.
            return _within(primal_limit), min(dual, 1.0)
        primal = primal_length(energy) if energy else dual
        # Smoothing lowers a bounded flux, which may then not carry the load.
        return primal if dual_limit is None else min(primal, _LONGEST), dual

    def _dual_length(self, direction: Direction) -> float:
        lagrangian, by_equilibrium = self.system.dual_line(direction)
        # Only a full step removes the equilibrium residual. While that residual causes much of the
        # slope, a loose search accepts the full step unless it overshoots grossly.
        is_far = abs(by_equilibrium) > 0.1 * abs(lagrangian.initial)
        return minimise(lagrangian.slope, lagrangian.initial, 1e3 if is_far else SEARCH_TOLERANCE)


def _within(limit: float) -> float:
    """The step length for a field whose largest feasible step is `limit`.

    A tiny `limit` would stall the iteration. The field then takes the full step beyond its bound,
    and later steps bring it back.
    """
    return min(0.95 * limit, 1.0) if limit > _SHORTEST else 1.0
