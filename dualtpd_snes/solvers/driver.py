"""Solves a problem with the SNES that the options describe, from the coarser levels up."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

from petsc4py import PETSc

from .. import petsc_compat
from ..registration import TYPES
from ..saddle.attachment import Attachment
from ..saddle.formulations import attach
from ..saddle.iterate import Iterate, State
from ..saddle.problem import SaddleProblem
from .certify import Certifier
from .method import SaddleMethod
from .options import GAP_RTOL, SHARED, STOP
from .outer import (
    OuterTest,
    check_combination,
    composition_defaults,
    is_newton_on_the_left,
    needs_jacobian,
)
from .settings import Settings

# Under any stop but the paper's, a larger gap than this is not a solution.
ACCEPTABLE_GAP = 1e-6
STOPPED = "STOPPED_BY_SIGNAL"
_UNSOLVED = "the problem is not solved. For a looser stop, set -snes_dualtpd_gap_rtol."
# What only the finest level's solve should see.
_FINEST_ONLY = re.compile("monitor|view|converged_reason|snes_test_|pc_mg_levels$")


class Levels(Protocol):
    levels: int

    def problem(self, level: int) -> SaddleProblem: ...

    def prolong(self, level: int, coarse: State) -> State: ...

    def coarse_tolerance(self, level: int) -> float: ...


# Called with the level, the step, a way to get the state, and the gap if it is known for free.
# True stops the solve.
Watcher = Callable[[int, int, Callable[[], State], float | None], bool]


@dataclass
class Outcome:
    state: State
    reason: str
    converged: bool
    energy: float
    gap: float
    steps: int
    schur_solves: int
    linear_iterations: int
    unknowns: int
    certificate_seconds: float
    warnings: list[str] = field(default_factory=list)


def solve(
    model: Levels, formulation: str, start: State | None, nested: bool, watch: Watcher
) -> Outcome:
    options = petsc_compat.options_under("")
    check_combination(options, formulation)
    with petsc_compat.default_options("", composition_defaults(options, formulation)):
        return _solve_levels(model, formulation, start, nested, watch)


def _solve_levels(
    model: Levels, formulation: str, start: State | None, nested: bool, watch: Watcher
) -> Outcome:
    options = petsc_compat.options_under("")
    finest, certificate_seconds = model.levels - 1, 0.0
    for level in range(finest if nested else 0):
        changes: dict[str, str | None] = dict.fromkeys(filter(_FINEST_ONLY.search, options))
        settings = _settings()
        if settings[STOP] in ("auto", "gap") and _stops_by_gap(options, settings):
            changes[GAP_RTOL.name] = str(max(settings[GAP_RTOL], model.coarse_tolerance(level)))
        with petsc_compat.changed_options(changes):
            run = _Run(model.problem(level), formulation, level, watch)
            run.solve(start, prolonged=True)
        certificate_seconds += run.certifier_seconds
        start = model.prolong(level + 1, run.state()) if run.is_usable() else None
        run.destroy()
    run = _Run(model.problem(finest), formulation, finest, watch)
    run.solve(start, prolonged=nested)
    outcome = run.outcome()
    outcome.certificate_seconds += certificate_seconds
    run.destroy()
    return outcome


def _settings() -> Settings:
    settings = Settings(SHARED)
    settings.read("")
    return settings


def _stops_by_gap(options: dict[str, str], settings: Settings) -> bool:
    """If not, setting the gap's tolerance would change the kind of stop."""
    ours = options.get("snes_type", "dualtpd") in TYPES or "npc_snes_type" in options
    return settings[STOP] == "gap" or settings.is_given(GAP_RTOL) or ours


class _Run:
    """One SNES on one level."""

    def __init__(
        self, problem: SaddleProblem, formulation: str, level: int, watch: Watcher
    ) -> None:
        self._problem, self._level, self._watch = problem, level, watch
        self._settings, options = _settings(), petsc_compat.options_under("")
        self._snes = snes = PETSc.SNES().create(problem.comm)
        vector = "primal" if formulation == "primal" else "saddle"
        self._x = attach(problem, snes, vector, needs_jacobian(options))
        attachment = Attachment.of(snes)
        assert attachment is not None
        self._attachment, self._stopped = attachment, False
        self._certifier: Certifier | None = None
        self._test: OuterTest | None = None
        snes.setType(options.get("snes_type") or "dualtpd")
        if snes.getType() not in TYPES:
            self._test = OuterTest(
                attachment, self.certifier, self._settings, options, lambda: self._stopped
            )
            snes.setConvergenceTest(self._test)
        is_alone = self._test is None and not any(name.startswith("npc_") for name in options)
        attachment.lends_arrays = is_alone and vector == "saddle"
        snes.setFromOptions()
        self._by_differences = is_newton_on_the_left(options)
        if self._by_differences:
            snes.setUseMF(True)

    @property
    def certifier(self) -> Certifier:
        self._certifier = self._certifier or Certifier(self._problem, self._settings[GAP_RTOL])
        return self._certifier

    @property
    def _method(self) -> SaddleMethod:
        method: SaddleMethod = self._snes.getPythonContext().method
        return method

    @property
    def certifier_seconds(self) -> float:
        return self._certifier.seconds if self._certifier else 0.0

    def solve(self, start: State | None, prolonged: bool) -> None:
        problem, values = self._problem, self._x.array
        if start is not None:
            self._attachment.start_is_prolonged = prolonged
            size = len(values) - problem.sizes[0]
            values[size:] = start.u.array_r
            values[size + problem.fixed] = problem.values
            if self._attachment.formulation == "saddle":
                start.flat_sigma(problem, values[:size])
            else:
                self._attachment.start_sigma = start.flat_sigma(problem)
            # The caller's reference would keep a copy of sigma through the whole solve.
            start.sigmas = []

        def monitor(snes: PETSc.SNES, step: int, norm: float) -> None:
            gap = None if self._test else self._method.iterate.relative_gap()
            if self._watch(self._level, step, self.state, gap):
                self._stopped = True
                if self._test is None:
                    snes.setConvergedReason(PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT)

        self._snes.setMonitor(monitor)
        if self._by_differences and start is None:
            # N jumps at zero, where it starts with a linear solve.
            self._snes.setUp()
            self._snes.getNPC().solve(None, self._x)
        try:
            self._snes.solve(None, self._x)
        except PETSc.Error as error:
            if not petsc_compat.is_mixing_breakdown(error):
                raise
            self._snes.setConvergedReason(petsc_compat.DIVERGED_NAN)

    def _iterate(self) -> Iterate:
        if self._test is None:
            return self._method.iterate
        iterate, certificate = self.certifier.iterate, self._attachment.certificate
        if not iterate.load(self._x):
            iterate.follow_law()
            if certificate:
                iterate.sigma[:] = certificate.sigma
        return iterate

    def state(self) -> State:
        iterate = self._iterate()
        return State([part.s for part in iterate.parts], iterate.u)

    def is_usable(self) -> bool:
        """As a start for the next level."""
        iterate = self._iterate()
        if self._test is not None:
            iterate.evaluate()
        return iterate.relative_gap() < 10

    def outcome(self) -> Outcome:
        snes, attachment = self._snes, self._attachment
        reason, gap_rtol = snes.getConvergedReason(), self._settings[GAP_RTOL]
        iterate, gap = self._iterate(), self._own_gap()
        if gap is None:
            gap = self.certifier.gap(self._x)
            # An outer solver's own sigma may be far worse than its u.
            iterate = self.certifier.iterate if gap <= ACCEPTABLE_GAP else self._iterate()
        solves, inner = attachment.schur_solves, attachment.linear_iterations
        if self._test is not None and attachment.formulation == "primal" and solves:
            inner += snes.getLinearSolveIterations()
        outcome = Outcome(
            State([part.s for part in iterate.parts], iterate.u.copy()),
            STOPPED if self._stopped and reason <= 0 else petsc_compat.reason_name(reason),
            *(reason > 0, iterate.energy(), gap, snes.getIterationNumber(), solves, inner),
            *(self._x.getSize(), self.certifier_seconds),
        )
        if reason > 0 and not gap <= max(gap_rtol, ACCEPTABLE_GAP):
            is_papers = self._settings[STOP] == "paper" and math.isfinite(gap)
            outcome.warnings.append(
                f"The {'paper' if is_papers else 'solver'}'s stopping test is met, but the duality "
                f"gap is {gap:.2g}: "
                + ("the solution is no more accurate than that." if is_papers else _UNSOLVED)
            )
            if not is_papers:
                outcome.converged, outcome.reason = False, "DIVERGED_DUALITY_GAP"
        return outcome

    def _own_gap(self) -> float | None:
        """The gap that the solve itself established, if it can be relied on."""
        if self._test is not None:
            gap = self._test.gap
            return gap if gap is not None and self._snes.getConvergedReason() > 0 else None
        method = self._method
        if self._stopped or not math.isfinite(method.iterate.residual_norm):
            return method.iterate.relative_gap(method.imbalance or 0.0)
        by_gap = self._snes.getConvergedReason() > 0 and method.gap() <= self._settings[GAP_RTOL]
        return method.gap() if by_gap and self._snes.getType() == "dualtpd" else None

    def destroy(self) -> None:
        self._snes.destroy()
        self._x.destroy()
        self._test = self._certifier = None
        del self._attachment
        petsc_compat.free_dropped_objects(self._problem.comm)
