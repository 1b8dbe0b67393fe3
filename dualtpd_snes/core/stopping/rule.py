"""When a solve ends, and whether it may be called converged. See docs/certificate.md.

Our own SNES types, PETSc's types round them, and the command all stop by this rule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Protocol

from petsc4py import PETSc

from ...runtime.petsc_compat import DIVERGED_NAN
from ..methods.options import GAP_RTOL, STOP
from ..methods.settings import Settings
from ..system import Origin, System
from .certificate import Certificate, is_solved_to_rounding

Reason = PETSc.SNES.ConvergedReason

# Under any stop but the paper's, a larger gap than this is not a solution.
ACCEPTABLE_GAP = 1e-6
# PETSc has no reason for a gap that is large or unknown. The command's report has a name for it.
UNCERTIFIED = int(Reason.DIVERGED_LOCAL_MIN)
_MET = int(Reason.CONVERGED_FNORM_RELATIVE)
_LINEAR_FAILURE = int(Reason.DIVERGED_LINEAR_SOLVE)
# A change in the data whose gap is below this is rounding.
_LEAST_GAP = 1e-24
# The gap over the work of `D u` alone may be this many times the tolerance.
_SLACK = 10
_IDLE_STEPS, _LOST_STEPS = 3, 30


class Kind(Enum):
    GAP = auto()
    RESIDUAL = auto()  # PETSc's test, and then an acceptable gap
    PAPER = auto()
    USERS = auto()  # a test of the user's own, whose word stands
    COUNT = auto()  # an inner solver or a smoother takes its steps


@dataclass(frozen=True)
class Request:
    """What the user has asked of one solve."""

    kind: Kind
    gap_rtol: float
    max_it: int
    # A fall of the residual besides PETSc's test. GAP goes on for it while steps gain.
    residual_rtol: float = 0.0
    # Whether it is worth going on when PETSc's test is met too early.
    can_improve: bool = True
    forces_a_step: bool = False

    @property
    def acceptable_gap(self) -> float:
        return max(self.gap_rtol, ACCEPTABLE_GAP)


def kind_of_stop(settings: Settings, has_tolerances: bool, is_ours: bool) -> Kind:
    """`is_ours` says that one of our types takes state."""
    if settings[STOP] != "auto":
        return Kind[settings[STOP].upper()]
    by_gap = settings.is_given(GAP_RTOL) or (is_ours and not has_tolerances)
    return Kind.GAP if by_gap else Kind.RESIDUAL


class Evidence(Protocol):
    """What is known of the latest iterate. Nothing need be computed before it is asked for."""

    @property
    def system(self) -> System: ...

    @property
    def decrease(self) -> float | None:
        """About twice the fall in energy since the start, if the steps tell it."""

    def certify(self, tolerance: float) -> Certificate:
        """With the `sigma` at hand."""

    def certify_anyhow(self, tolerance: float) -> Certificate:
        """With a sharper `sigma` too, at the cost of a solve."""


@dataclass
class Verdict:
    reason: int
    gap: float | None = None  # if it has been confirmed
    warnings: list[str] = field(default_factory=list)


class Rule:
    """For one solve."""

    def __init__(
        self, request: Request, origin: Origin, load_norm: float, known_gap: float | None = None
    ) -> None:
        """`known_gap` is that of the start, if an earlier solve has confirmed it."""
        self.request, self._load_norm, self._known_gap = request, load_norm, known_gap
        self._origin = origin if known_gap is None else Origin.SAME_PROBLEM
        # The relative gap that the next step should aim at.
        self.goal = request.gap_rtol
        self._first_norm = self._norm = math.nan
        self._gap: float | None = None
        self._warnings: list[str] = []
        # On the way to the tolerance, and beyond it.
        self._approach, self._progress = _Progress(_LOST_STEPS), _Progress(_IDLE_STEPS)
        self._times_stuck = 0
        self._overruled = 0  # the reason that PETSc's test has given

    def __call__(self, iteration: int, norm: float, usual: int, evidence: Evidence) -> int:
        """The reason to stop, or 0. `usual` is the answer of the SNES's own test."""
        request, self._gap, self._warnings, self._norm = self.request, None, [], norm
        if iteration == 0 or not math.isfinite(self._first_norm):
            self._first_norm = norm
        if request.kind is Kind.GAP:
            reason = self._by_gap(iteration, usual, evidence)
        elif request.kind is Kind.RESIDUAL:
            is_met = usual == 0 and norm <= request.residual_rtol * self._first_norm
            reason = self._by_residual(_MET if is_met else usual, evidence)
        elif request.kind is Kind.PAPER:
            # Without a load the paper's test has no scale; the first residual gives one.
            is_met = norm <= request.residual_rtol * (self._load_norm or self._first_norm)
            reason = _MET if is_met else min(usual, 0)
        else:
            reason = usual
        if reason > 0 and iteration == 0 and request.forces_a_step:
            reason = 0
        return int(Reason.DIVERGED_MAX_IT) if not reason and iteration >= request.max_it else reason

    def retract(self) -> None:
        """The residuals so far were not the host's, so they have met nothing."""
        self._overruled, self._progress = 0, _Progress(_IDLE_STEPS)

    def abandons_the_start(self) -> bool:
        """True once, if a guess leads nowhere. Its rounding may swamp a much smaller solution."""
        is_lost = self._origin is Origin.GUESS and self._approach.is_stalled
        self._origin = Origin.ZERO if is_lost else self._origin
        return is_lost

    def conclude(self, reason: int, evidence: Evidence) -> Verdict:
        """The last word, also on a reason that an outer solver has set without asking."""
        request = self.request
        if request.kind is Kind.COUNT:
            return Verdict(reason)
        gave_up = self._may_have_failed_at_the_solution(reason)
        if self._gap is None and (reason > 0 or gave_up):
            tolerance = request.gap_rtol if gave_up else request.acceptable_gap
            found = evidence.certify_anyhow(tolerance)
            self._gap = found.gap if found.is_confirmed else None
            if gave_up and found.meets(tolerance):
                reason = _MET
            elif not gave_up and not found.meets(tolerance):
                is_users = request.kind is Kind.USERS or _is_papers(request.kind, found.gap)
                warning = _unsolved(request.kind, found.gap)
                return Verdict(reason if is_users else UNCERTIFIED, self._gap, [warning])
        if reason < 0 and request.can_improve and evidence.system.is_beyond_a_bound():
            self._warnings.append(
                "The solve has ended with sigma or D u beyond the law's bound. The problem may "
                "have no solution on this mesh."
            )
        return Verdict(reason, self._gap, self._warnings)

    def _may_have_failed_at_the_solution(self, reason: int) -> bool:
        """An outer solver's line search or linear solve fails too where little is left to gain."""
        is_search = reason == Reason.DIVERGED_LINE_SEARCH
        if self.request.kind is not Kind.GAP or not (is_search or reason == _LINEAR_FAILURE):
            return False
        # The gap alone would pass a warm start that has not moved.
        has_moved = self._norm < 1e-2 * self._first_norm or is_search and self.request.can_improve
        return has_moved or self._origin is not Origin.GUESS

    def _by_residual(self, usual: int, evidence: Evidence) -> int:
        if usual > 0:
            tolerance = self.request.acceptable_gap
            found, self._overruled = evidence.certify_anyhow(tolerance), usual
        elif self._overruled and not usual:
            # The test may never be met again, so from here on the gap decides.
            tolerance = self.request.gap_rtol
            found = evidence.certify(tolerance)
        else:
            return usual
        if found.meets(tolerance):
            self._gap, system = found.gap, evidence.system
            # The gap may be that of a sharper sigma than the system's.
            if system.fenchel_young_gap <= tolerance:
                self._warnings = _loose_field(system, found.gap)
            self._warnings = self._warnings or _hidden_field(system, found.gap, tolerance)
            return self._overruled
        if self.request.can_improve:
            return self._unless_stuck(found)
        self._warnings = [_unsolved(Kind.RESIDUAL, found.gap)]
        return UNCERTIFIED

    def _by_gap(self, iteration: int, usual: int, evidence: Evidence) -> int:
        system, request = evidence.system, self.request
        if usual == DIVERGED_NAN:
            return usual
        if iteration == 0 and self._known_gap is not None and self._known_gap <= request.gap_rtol:
            self._gap = self._known_gap
            return _MET
        if system.is_at_rest():
            self._gap = 0.0
            return int(Reason.CONVERGED_FNORM_ABS)
        # The residual may rightly grow by many orders on the way.
        otherwise = 0 if usual > 0 or usual == Reason.DIVERGED_DTOL else usual
        is_last = iteration >= request.max_it or otherwise < 0
        is_new = self._origin is not Origin.SAME_PROBLEM
        if iteration == 0 and is_new and not (is_last or is_solved_to_rounding(system)):
            return 0
        if system.fenchel_young_gap > request.gap_rtol and not self._progress.has_begun:
            self._approach.note(gap=system.fenchel_young_gap)
            return otherwise

        tolerance = request.gap_rtol * _energy_share(system)
        goals = self._further_goals(evidence) if iteration else []
        if (share := _SLACK * system.strain_share()) < 1:
            # The work of c u^2 may dwarf that of D u, whose errors the gap would then hide.
            goals.append(max(share * request.gap_rtol, _LEAST_GAP))
        insists = not (is_last or self._progress.is_stalled)
        self.goal = min([tolerance, *goals]) if insists else tolerance
        found = evidence.certify(self.goal)
        if found.meets(self.goal):
            self._gap = found.gap
            return self._final_reason(evidence, found.gap, is_last)
        if (goals and found.gap <= tolerance) or self._progress.has_begun:
            self._progress.note(rough=system.fenchel_young_gap, gap=found.gap, norm=self._norm)
        if self.goal < tolerance and self._progress.is_stalled:
            return self._by_gap(iteration, usual, evidence)
        return otherwise or (self._unless_stuck(found) if self.goal == tolerance else 0)

    def _further_goals(self, evidence: Evidence) -> list[float]:
        """Smaller gaps that are worth having, though the tolerance does not ask for them."""
        system, request, goals = evidence.system, self.request, []
        gap, fall = max(system.fenchel_young_gap, _LEAST_GAP), request.residual_rtol
        if self._origin is Origin.GUESS:
            # The change in the data may be small beside the solution, and is to be resolved.
            share = min(max(100 * request.gap_rtol, 1e-8), 1e-2)
            if evidence.decrease is None:
                fall = min(fall or 1.0, 0.1 * math.sqrt(share))
            elif (resolved := share * system.relative(evidence.decrease)) < request.gap_rtol:
                goals.append(max(resolved, _LEAST_GAP))
        if fall and self._norm > fall * min(self._first_norm, system.residual_scale()):
            goals.append(min(gap, request.gap_rtol) * 1e-4)
        if _loose_field(system, request.gap_rtol):
            goals.append(gap * 1e-4)
        return goals

    def _final_reason(self, evidence: Evidence, gap: float, is_last: bool) -> int:
        """The gap is within the tolerance, but a further goal may have been given up."""
        system = evidence.system
        self._warnings = _loose_field(system, self.request.gap_rtol)
        self._warnings = self._warnings or _hidden_field(system, gap, self.request.acceptable_gap)
        if self._origin is not Origin.GUESS or not evidence.decrease:
            return _MET
        if gap > max(1e-2 * system.relative(evidence.decrease), 1e4 * _LEAST_GAP):
            if is_last:
                return int(Reason.DIVERGED_MAX_IT)
            self._warnings.append(
                f"The gap stays at {gap:.2g}, which is not small beside the change from the start: "
                "that change is not resolved."
            )
        return _MET

    def _unless_stuck(self, found: Certificate) -> int:
        self._times_stuck += found.is_stuck
        if self._times_stuck < _IDLE_STEPS:
            return 0
        self._warnings = [
            "The gap cannot be confirmed: no solver at hand brings sigma into equilibrium. The "
            "problem may be too ill-conditioned for double precision, or its load may act on "
            "the kernel of D."
        ]
        return UNCERTIFIED


def judged(verdict: Verdict, gap: float, settings: Settings) -> Verdict:
    """For the command, on which a count of steps, too, must have solved the problem."""
    kind = Kind.PAPER if settings[STOP] == "paper" else Kind.RESIDUAL
    is_solved = gap <= max(settings[GAP_RTOL], ACCEPTABLE_GAP)
    if verdict.reason <= 0 or is_solved or _is_papers(kind, gap):
        return replace(verdict, gap=gap)
    return Verdict(UNCERTIFIED, gap, [_unsolved(kind, gap)])


def _is_papers(kind: Kind, gap: float) -> bool:
    return kind is Kind.PAPER and math.isfinite(gap)


def _unsolved(kind: Kind, gap: float) -> str:
    if _is_papers(kind, gap):
        whose, consequence = "paper", "the solution is no more accurate than that."
    else:
        whose = "solver"
        consequence = "the problem is not solved. For a looser stop, set -snes_dualtpd_gap_rtol."
    return f"The {whose}'s stopping test is met, but the duality gap is {gap:.2g}: {consequence}"


def _energy_share(system: System) -> float:
    """For an extreme exponent, `|E|` is a small part of the work that the gap is divided by."""
    energy = system.energy() if system.is_smooth else None
    return 1.0 if energy is None else min(max(system.relative(8 * abs(energy)), 0.05), 1.0)


def _loose_field(system: System, gap: float) -> list[str]:
    """A warning, if `D u` is much less accurate than such a gap suggests."""
    expected = max(30 * math.sqrt(gap), 3e-3)
    error = system.field_error(expected)
    if not error > expected:
        return []
    return [
        f"The energy is converged, but the field has not settled: D u is uncertain by about "
        f"{error:.1%} of its mean size. The law is so soft where D u is small that the energy "
        "does not notice errors there."
    ]


def _hidden_field(system: System, gap: float, acceptable: float) -> list[str]:
    """A warning, if the gap is small only beside the work of reactions and Robin terms."""
    share = system.strain_share()
    if not gap > 10 * _SLACK * acceptable * share:
        return []
    return [
        f"The gap of {gap:.2g} says little of D u, which does only {share:.2g} of the work; the "
        "rest is that of c u^2. Lower -snes_dualtpd_gap_rtol, or take a constant out of u."
    ]


class _Progress:
    """Whether steps still gain anything."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._least: dict[str, float] = {}
        self._idle = 0

    @property
    def has_begun(self) -> bool:
        return bool(self._least)

    @property
    def is_stalled(self) -> bool:
        return self._idle >= self._patience

    def note(self, **measures: float) -> None:
        better = {n: v for n, v in measures.items() if v < 0.7 * self._least.get(n, math.inf)}
        self._least |= better
        self._idle = 0 if better and not self.is_stalled else self._idle + 1
