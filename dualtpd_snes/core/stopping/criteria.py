"""When a solve ends, and whether it has converged: a pure function of what has been observed.

Our own SNES types, PETSc's types round them, the gap certifier and the command all ask `decide`.
See docs/certificate.md.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from petsc4py import PETSc

from ...runtime.petsc_compat import DIVERGED_NAN
from ..gap import ROUNDING_GAP, Gap, Status, ratio
from ..stepping import Origin
from .request import Kind, Request, field_tolerance

Reason = PETSc.SNES.ConvergedReason

# PETSc has no reason for a gap that is large or unknown. The command's report has a name for it.
UNCERTIFIED = int(Reason.DIVERGED_LOCAL_MIN)
_MET, _AT_REST = int(Reason.CONVERGED_FNORM_RELATIVE), int(Reason.CONVERGED_FNORM_ABS)
_OUT_OF_STEPS, _LINEAR_FAILURE = int(Reason.DIVERGED_MAX_IT), int(Reason.DIVERGED_LINEAR_SOLVE)

# A step is a gain if some measure falls to this fraction of its least value so far.
_GAIN = 0.7
# After so many steps without a gain, the criteria are abandoned; and the initial guess is.
_PATIENCE, _PATIENCE_WITH_A_GUESS = 3, 30
# A criterion on the fields or the residual multiplies the gap by this: two digits of the fields.
_FURTHER = 1e-4
# The gap is linear in the slacks of inequalities. Below this they are the rounding of `u`, and a
# further step would only disturb the contact forces.
_ROUNDING_OF_SLACKS = 1e-16
# A warm start needs `gap <= _RESOLVED * decrease / work`, which resolves a tenth of the change in
# the fields. It aims at `gap <= (gap_rtol / _RESOLVED) * decrease / work`.
_RESOLVED = 1e-2
# Up to p = 8, `|E|` is at least the work over this. Beyond that the tolerance follows `|E|`, by at
# most the second factor, since `E` may also vanish by cancellation.
_WORK_OVER_ENERGY, _MOST_TIGHTENING = 8, 20


_UNSETTLED = (
    "The energy is converged, but the field has not settled: D u is uncertain by about {:.1%} of "
    "its mean size. The energy does not notice errors where a law is far softer than elsewhere."
)
_UNRESOLVED = (
    "The gap stays at {:.2g}, which is not small beside the change from the start: that change is "
    "not resolved."
)
_UNCONFIRMED = (
    "The gap cannot be confirmed: no solver at hand brings sigma into equilibrium. The problem may "
    "be too ill-conditioned for double precision, or its load may act on the kernel of D."
)
_BEYOND_A_BOUND = (
    "The solve has ended with sigma or D u beyond the law's bound. The problem may have no "
    "solution on this mesh."
)
_ONLY_THE_PAPERS = (
    "The paper's stopping test is met, but the duality gap is {:.2g}: the solution is no more "
    "accurate than that."
)
_UNSOLVED = (
    "The solver's stopping test is met, but the duality gap is {:.2g}: the problem is not solved. "
    "For a looser stop, set -snes_dualtpd_gap_rtol."
)


@dataclass(frozen=True)
class Observation:
    """What is known of one iterate. The fields from `gap` on are filled in on demand."""

    iteration: int
    residual_norm: float
    reason: int = 0  # by the SNES's own test, or the one with which the solver has ended
    is_final: bool = False  # whether the solver has ended
    decrease: float = math.inf  # about twice the fall in energy since the start, if known
    # The rest is measured only on demand.
    gap: Gap | None = None
    certified_to: float = 0.0  # the tolerance for which a certificate has been sought
    energy: float = math.inf  # if known, for a smooth law
    field_error: float = 0.0
    residual_scale: float = math.inf
    is_beyond_a_bound: bool = False
    has_moved: bool = True  # whether the last step changed `u` by more than rounding


@dataclass(frozen=True)
class Measure:
    """A request from `decide` to measure the gap, and to confirm it if it is within `tolerance`."""

    tolerance: float = 0.0
    sharpen: bool = False  # a better `sigma` than the solver's is worth a solve of its own


@dataclass(frozen=True)
class Verdict:
    """The decision on one iterate: whether the solve ends, and with which reason and warnings."""

    reason: int  # PETSc's; 0 goes on
    gap: Gap | None = None  # at the end, if it was measured
    warnings: tuple[str, ...] = ()
    goal: float = math.inf  # the overall gap that the next step should aim at
    abandons_the_start: bool = False


class Criterion(NamedTuple):
    """A demand beyond the tolerance on the gap, which the solve pursues while its steps gain."""

    goal: float  # the gap that it asks for
    warning: str = ""
    is_missed: bool = False  # by so much that giving it up needs the warning


def decide(request: Request, history: Sequence[Observation]) -> Verdict | Measure:
    """The verdict on the last observation, or the `Measure` that is needed first. After a
    `Measure`, call again with that observation completed.

    The gap must meet the tolerance: `gap_rtol`, or `acceptable_gap` if another test claims
    convergence. It must also meet each `Criterion`, until no step is left or the steps stagnate.
    """
    now, claim = history[-1], _claim(request, history)
    is_last = now.is_final or now.iteration >= request.max_it or claim < 0
    unless_met = min(claim, 0) or _OUT_OF_STEPS * is_last
    if request.kind is Kind.COUNT:
        return Verdict(claim or unless_met, goal=request.gap_rtol)
    if not _gap_decides(request, history, claim):
        return Verdict(unless_met, goal=request.gap_rtol)
    if now.gap is None:
        return Measure()

    gap = now.gap
    tolerance = request.acceptable_gap if claim > 0 else _tolerance(request, now.energy, gap)
    criteria = _criteria(request, history, gap, tolerance) if gap.relative <= tolerance else []
    has_stalled = is_stagnant(_measures(history, tolerance), _PATIENCE)
    has_stalled |= gap.complementarity > 0 and gap.relative < _ROUNDING_OF_SLACKS
    is_over = is_last or claim > 0 and not (request.kind is Kind.RESIDUAL and request.can_improve)
    goal = tolerance if is_over or has_stalled else min([tolerance, *(c.goal for c in criteria)])

    if gap.meets(goal):
        missed = tuple(each.warning for each in criteria if each.is_missed)
        is_cut_short = bool(missed) and claim <= 0 and is_last and not has_stalled
        met = max(claim, 0) or (_MET if gap.terms else _AT_REST)
        return Verdict(unless_met if is_cut_short else met, gap, missed)
    sharpen = claim > 0 or now.is_final
    if now.certified_to < goal and (sharpen or gap.relative <= goal):
        return Measure(goal, sharpen)
    if is_over:
        return _unsolved(request, now, gap, claim or unless_met)
    return _going_on(request, history, goal * gap.overall_per_relative)


def is_stagnant(measures: Sequence[Sequence[float]], patience: int) -> bool:
    """Whether `patience` steps in a row have ever failed to gain in any of the measures."""
    least, idle, longest = dict[int, float](), 0, 0
    for row in measures:
        gains = {i: value for i, value in enumerate(row) if value < _GAIN * least.get(i, math.inf)}
        least, idle = least | gains, 0 if gains else idle + 1
        longest = max(longest, idle)
    return longest >= patience


def _measures(history: Sequence[Observation], tolerance: float) -> list[tuple[float, ...]]:
    """The measures of progress at each iterate after the start whose gap is within the
    tolerance. A step that changes only the last digits of `u` has none, since those are noise."""
    return [
        (
            ratio(gap.fenchel_young, gap.work),
            gap.relative,
            o.residual_norm,
            o.field_error or math.inf,
        )
        if o.has_moved
        else ()
        for o in history
        if (gap := o.gap) and o.iteration and gap.relative <= tolerance
    ]


def _first_norm(history: Sequence[Observation]) -> float:
    return next((o.residual_norm for o in history if math.isfinite(o.residual_norm)), math.nan)


def _claim(request: Request, history: Sequence[Observation]) -> int:
    """The converged reason that the requested test gives, before the gap is checked; or 0."""
    now = history[-1]
    # On the way to a small gap, the residual may rightly grow by many orders.
    is_ignored = request.kind is Kind.GAP and now.reason == Reason.DIVERGED_DTOL
    is_ignored |= request.kind in (Kind.GAP, Kind.PAPER) and now.reason > 0
    if now.reason and (now.is_final or not is_ignored):
        return now.reason
    # Without a load the paper's test has no scale; the first residual gives one.
    scale = request.kind is Kind.PAPER and request.load_norm or _first_norm(history)
    return _MET * (request.residual_rtol > 0 and now.residual_norm <= request.residual_rtol * scale)


def _gap_decides(request: Request, history: Sequence[Observation], claim: int) -> bool:
    """Whether the gap can end the solve at the last observation, and so must be measured."""
    now, by_gap = history[-1], request.kind is Kind.GAP
    if now.is_final:
        # An outer solver's line search or linear solve fails too where little is left to gain.
        # The gap alone would pass a warm start that has not moved.
        is_search = claim == Reason.DIVERGED_LINE_SEARCH
        has_moved = now.residual_norm < _RESOLVED * _first_norm(history)
        has_moved |= request.origin is not Origin.GUESS or is_search and request.can_improve
        return claim > 0 or by_gap and has_moved and (is_search or claim == _LINEAR_FAILURE)
    # New data may differ from the start's by less than the tolerance, which only a step can tell.
    is_new = by_gap and request.origin is not Origin.SAME_PROBLEM and request.max_it > 0
    if claim == DIVERGED_NAN or not now.iteration and (is_new or request.forces_a_step):
        return False
    # Once PETSc's test has been met too early, it may never be met again.
    was_overruled = request.kind is Kind.RESIDUAL and any(each.gap for each in history[:-1])
    return by_gap or claim > 0 or was_overruled


def _tolerance(request: Request, energy: float, gap: Gap) -> float:
    """`gap_rtol * 8 |E| / work`, clipped to between `gap_rtol / 20` and `gap_rtol`."""
    fraction = ratio(_WORK_OVER_ENERGY * abs(energy), gap.work)
    return request.gap_rtol * min(max(fraction, 1 / _MOST_TIGHTENING), 1.0)


def _criteria(
    request: Request, history: Sequence[Observation], gap: Gap, tolerance: float
) -> list[Criterion]:
    """The criteria that apply to the last observation."""
    now, size, first = history[-1], gap.relative, _first_norm(history)
    is_by_gap = request.kind is Kind.GAP and now.iteration > 0
    is_warm = is_by_gap and request.origin is Origin.GUESS
    further, change = _FURTHER * max(size, ROUNDING_GAP), ratio(now.decrease, gap.work)
    fraction = min(max(request.gap_rtol, math.sqrt(ROUNDING_GAP)) / _RESOLVED, _RESOLVED)
    fall = request.pursued_residual
    if is_warm and math.isinf(now.decrease):
        # An outer solver shows the change from the start only by its residual.
        fall = min(fall, math.sqrt(_RESOLVED * fraction))

    field = Criterion(further, _UNSETTLED.format(now.field_error), is_missed=True)
    is_unresolved = size > max(_RESOLVED * change, ROUNDING_GAP / _FURTHER)
    warm_start = Criterion(
        max(fraction * change, ROUNDING_GAP), _UNRESOLVED.format(size), is_unresolved
    )
    has_large_residual = now.residual_norm > fall * min(first, now.residual_scale)
    conditions = [
        (field, gap.scale is None and now.field_error > field_tolerance(tolerance)),
        (warm_start, is_warm),
        (Criterion(further), is_by_gap and has_large_residual),
        (Criterion(request.pursued_gap), is_by_gap),
    ]
    return [criterion for criterion, applies in conditions if applies]


def _going_on(request: Request, history: Sequence[Observation], goal: float) -> Verdict:
    """The verdict for a solve that is not done: go on, restart from zero, or give up on a gap that
    cannot be confirmed."""
    gaps = [each.gap for each in history if each.gap]
    if [gap.status for gap in gaps[-_PATIENCE:]] == [Status.FAILED] * _PATIENCE:
        return Verdict(UNCERTIFIED, warnings=(_UNCONFIRMED,))
    # The rounding of a guess may swamp a much smaller solution.
    is_lost = request.origin is Origin.GUESS and is_stagnant(
        [[gap.relative] for gap in gaps], _PATIENCE_WITH_A_GUESS
    )
    return Verdict(0, goal=goal, abandons_the_start=is_lost)


def _unsolved(request: Request, now: Observation, gap: Gap, reason: int) -> Verdict:
    """The verdict for a solve that ends with too large a gap."""
    if reason < 0:
        is_beyond = now.is_beyond_a_bound and request.can_improve
        return Verdict(reason, gap, (_BEYOND_A_BOUND,) * is_beyond)
    if request.kind is Kind.PAPER and math.isfinite(gap.relative):
        return Verdict(reason, gap, (_ONLY_THE_PAPERS.format(gap.relative),))
    reason = reason if request.kind is Kind.USERS else UNCERTIFIED
    return Verdict(reason, gap, (_UNSOLVED.format(gap.relative),))
