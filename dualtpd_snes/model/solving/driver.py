"""Solves a problem with the SNES that the options describe, from the coarser levels up."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

from petsc4py import PETSc

from ...core.admissible import NoSolution
from ...core.gap import Status
from ...core.iterate import Iterate, State
from ...core.methods.options import CERTIFICATE, GAP_RTOL, SHARED
from ...core.methods.settings import Overrides, Settings
from ...core.problem import Problem
from ...core.problem_system import ProblemSystem
from ...core.stepping import Origin
from ...core.stopping.criteria import UNCERTIFIED, Observation, Verdict, decide
from ...core.stopping.request import Kind, Request, SNESTolerances, decode
from ...core.system import Start
from ...fem.assembly.discretisation import Discretisation
from ...hosts import snes_types  # noqa: F401  PETSc would import it within the first solve.
from ...linalg.fallback import FallbackHistory
from ...linalg.preconditioning import Preconditioning
from ...runtime import petsc_compat
from ...runtime.registration import TYPES
from ...snes import outer_test
from ...snes.attachment import Attachment, Plan
from ...snes.formulations import attach
from ...snes.variable_bounds import VI_TYPES, set_limits
from .compositions import (
    check_combination,
    check_takes_bounds,
    composition_defaults,
    is_newton_on_the_left,
    needs_jacobian,
)

STOPPED = "STOPPED_BY_SIGNAL"
# What only the finest level's solve should see.
_FINEST_ONLY = re.compile("monitor|view|converged_reason|snes_test_|pc_mg_levels$|error_if_not")
# A solve on so few unknowns costs little but its set-up, so no coarser one can save it time.
_FEW_UNKNOWNS = 1000
_QUICK: Overrides = {CERTIFICATE.name: "quick"}

# Called with the level, the step, a way to get the state, and the gap if it is known for free.
# True stops the solve.
Watcher = Callable[[int, int, Callable[[], State], float | None], bool]


@dataclass
class Guess:
    """A state to start from."""

    state: State
    origin: Origin


@dataclass
class Outcome:
    state: State
    reason: str
    converged: bool
    energy: float
    gap: float
    absolute_gap: float
    gap_guaranteed: bool
    work: float  # at rest, that which the flux would do with no yield stress
    steps: int
    schur_solves: int
    linear_iterations: int
    unknowns: int
    certificate_seconds: float
    solver_changes: list[str]
    warnings: list[str]

    @property
    def has_results(self) -> bool:
        return math.isfinite(self.energy) and self.reason != STOPPED


def solve(
    model: Discretisation,
    formulation: str,
    guess: Guess | None,
    nested: bool,
    watch: Watcher,
    gap: float | None = None,
    is_rough: bool = False,
) -> Outcome:
    """`gap` replaces the solver's own tolerance. That of a rough solve need not be guaranteed."""
    check_solver(model, formulation)
    with solver_defaults(formulation):
        overrides = with_gap(_QUICK if is_rough else {}, gap)
        return _solve_levels(model, formulation, guess, nested, watch, overrides)


def check_solver(model: Discretisation, formulation: str) -> None:
    options = petsc_compat.options_under("")
    check_combination(options, formulation)
    if model.obstacles:
        check_takes_bounds(options, formulation)


def solver_defaults(formulation: str) -> AbstractContextManager[object]:
    defaults = composition_defaults(petsc_compat.options_under(""), formulation)
    return petsc_compat.default_options("", defaults)


def _solve_levels(
    model: Discretisation,
    formulation: str,
    guess: Guess | None,
    nested: bool,
    watch: Watcher,
    overrides: Overrides,
) -> Outcome:
    finest, certificate_seconds, history = model.levels - 1, 0.0, FallbackHistory()
    sizes = [space.layout.total for space in model.hierarchy.spaces[:finest]]
    first = max(sum(size <= _FEW_UNKNOWNS for size in sizes) - 1, 0)
    for level in range(first, finest if nested else 0):
        # A coarse level only gives a start, so its gap need not be guaranteed.
        tolerance = max(_request(overrides).gap_rtol, model.coarse_tolerance(level))
        coarse = with_gap(_QUICK, tolerance)
        with petsc_compat.changed_options(_hidden_from_coarse_levels(GAP_RTOL.name in coarse)):
            run = SNESRun(model.problem(level), formulation, guess, history, coarse)
            is_solvable = run.attempt(level, watch)
        certificate_seconds += run.results.certificate_seconds
        guess = None
        if is_solvable and run.is_usable():
            guess = Guess(model.prolong(level + 1, run.state()), Origin.COARSER_MESH)
        run.destroy()
    run = SNESRun(model.problem(finest), formulation, guess, history, overrides)
    run.solve(finest, watch)
    outcome = run.outcome()
    outcome.certificate_seconds += certificate_seconds
    run.destroy()
    return outcome


def outer_settings(overrides: Overrides) -> Settings:
    """Those of the outermost solver."""
    settings = Settings(SHARED)
    settings.read("")
    settings.override(overrides)
    return settings


def _request(overrides: Overrides) -> Request:
    options = petsc_compat.options_under("")
    is_ours = options.get("snes_type", "dualtpd") in TYPES or "npc_snes_type" in options
    return decode(
        outer_settings(overrides), SNESTolerances(max_it=0), is_ours, seeks_residual=False
    )


def with_gap(overrides: Overrides, tolerance: float | None) -> Overrides:
    """Unless a tolerance for the gap would change the kind of stop."""
    applies = tolerance and _request({}).kind is Kind.GAP
    return {**overrides, GAP_RTOL.name: tolerance} if applies else overrides


def _hidden_from_coarse_levels(stops_by_gap: bool) -> dict[str, None]:
    names = filter(_FINEST_ONLY.search, petsc_compat.options_under(""))
    return dict.fromkeys([*names, *["snes_rtol"] * stops_by_gap])


class SNESRun:
    """One SNES on one level."""

    def __init__(
        self,
        problem: Problem,
        formulation: str,
        guess: Guess | None,
        history: FallbackHistory,
        overrides: Overrides,
    ) -> None:
        options = petsc_compat.options_under("")
        self._problem, self._snes = problem, PETSc.SNES().create(problem.comm)
        self._warnings: list[str] = []
        self._is_stopped, self._overrides = False, overrides
        snes, snes_type = self._snes, options.get("snes_type") or "dualtpd"
        self._is_ours, is_primal = snes_type in TYPES, formulation == "primal"
        if snes_type in VI_TYPES:
            # Their matrices lack the contact set's rows, and so do not fit the mesh's hierarchy.
            problem.preconditioning = Preconditioning(problem.preconditioning.dimension)
        start = self._start_of(guess, is_primal)
        has_one_writer = self._is_ours and not any(name.startswith("npc_") for name in options)
        # PETSc's own types have callbacks that read the problem's laws only once.
        self.can_repeat = has_one_writer
        self._watch: tuple[int, Watcher] | None = None
        plan = Plan(
            start,
            history,
            has_one_writer,
            self._warnings.append,
            lambda: self._is_stopped,
            overrides,
        )
        self._attachment = Attachment(problem, "primal" if is_primal else "saddle", plan)
        self.results = self._attachment.results
        self._x = attach(self._attachment, snes, needs_jacobian(options))
        if guess:
            self._start_from(guess.state, is_primal)
        self._test = outer_test.install(self._attachment, snes)
        snes.setType(snes_type)
        snes.setFromOptions()
        if problem.inequalities and snes_type in VI_TYPES:
            set_limits(snes, problem.inequalities.limits, problem.fixed)
        # The exit status says so already, and the report must be written.
        snes.setErrorIfNotConverged(False)
        self._needs_first_step = is_newton_on_the_left(options) and not guess
        if is_newton_on_the_left(options):
            snes.setUseMF(True)

    def _start_of(self, guess: Guess | None, is_primal: bool) -> Start:
        if guess is None:
            return Start(Origin.ZERO)
        return Start(guess.origin, guess.state.flat_sigma(self._problem) if is_primal else None)

    def repeat(self, guess: Guess) -> None:
        """Prepares another solve, for the problem's present data."""
        is_primal = self._attachment.formulation == "primal"
        self.results = self._attachment.begin_again(self._start_of(guess, is_primal))
        self._warnings.clear()
        self._start_from(guess.state, is_primal)

    def _start_from(self, state: State, is_primal: bool) -> None:
        problem, values = self._problem, self._x.array
        size = len(values) - problem.sizes[0]
        values[size:] = state.u.array_r
        values[size + problem.fixed] = problem.values
        if not is_primal:
            state.flat_sigma(problem, values[:size])
        # The caller's reference would keep a copy of sigma through the whole solve.
        state.sigmas = []

    def _monitor(self, snes: PETSc.SNES, step: int, norm: float) -> None:
        assert self._watch is not None
        level, watch = self._watch
        gap = snes.getPythonContext().system.fenchel_young_gap if self._is_ours else None
        if watch(level, step, self.state, gap):
            self._is_stopped = True
            if self._is_ours:
                snes.setConvergedReason(PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT)

    def solve(self, level: int, watch: Watcher) -> None:
        if self._watch is None:
            self._snes.setMonitor(self._monitor)
        self._watch = level, watch
        if self._needs_first_step:
            # N jumps at zero, where it starts with a linear solve.
            self._snes.setUp()
            self._snes.getNPC().solve(None, self._x)
        try:
            self._snes.solve(None, self._x)
        except PETSc.Error as error:
            if (reason := petsc_compat.reason_of_breakdown(error)) is None:
                raise
            self._snes.setConvergedReason(reason)
        finally:
            self._test.abandon()

    def attempt(self, level: int, watch: Watcher) -> bool:
        """False if this mesh has no solution, which a finer one may have."""
        try:
            with petsc_compat.refusals_as_input_errors():
                self.solve(level, watch)
        except NoSolution:
            return False
        return True

    def _system(self) -> ProblemSystem:
        system: ProblemSystem = (
            self._snes.getPythonContext().system if self._is_ours else self._test.certifier.system
        )
        return system

    def _iterate(self) -> Iterate:
        if not self._is_ours:
            is_primal = self._attachment.formulation == "primal"
            self._test.certifier.take(self._x, self.results.sigma if is_primal else None)
        return self._system().iterate

    def state(self) -> State:
        return self._iterate().state()

    def is_usable(self) -> bool:
        """As a start for the next level."""
        iterate = self._iterate()
        return iterate.fenchel_young <= 10 * iterate.work

    def outcome(self) -> Outcome:
        snes, results = self._snes, self.results
        verdict, system = self._verdict()
        iterate = system.iterate
        is_stopped = self._is_stopped and verdict.reason <= 0
        reason = petsc_compat.reason_name(verdict.reason)
        reason = (
            "DIVERGED_DUALITY_GAP" if verdict.reason == UNCERTIFIED and verdict.warnings else reason
        )
        inner_steps = results.linear_iterations
        if not self._is_ours and self._attachment.formulation == "primal" and results.schur_solves:
            inner_steps += snes.getLinearSolveIterations()
        assert verdict.gap is not None
        return Outcome(
            state=replace(iterate.state(), u=iterate.u.copy(), contact=system.contact_forces()),
            reason=STOPPED if is_stopped else reason,
            converged=verdict.reason > 0,
            energy=iterate.energy(),
            gap=verdict.gap.relative,
            absolute_gap=verdict.gap.absolute,
            gap_guaranteed=verdict.gap.status is Status.BOUND,
            work=iterate.work if verdict.gap.terms else iterate.unyielding_work(),
            steps=snes.getIterationNumber(),
            schur_solves=results.schur_solves,
            linear_iterations=inner_steps,
            unknowns=self._x.getSize(),
            certificate_seconds=results.certificate_seconds,
            solver_changes=self._attachment.history.changes,
            warnings=list(dict.fromkeys([*self._warnings, *verdict.warnings])),
        )

    def _verdict(self) -> tuple[Verdict, ProblemSystem]:
        """With a gap, whatever ended the solve; and a system with the best `sigma` for its `u`."""
        verdict = self.results.verdict or Verdict(self._snes.getConvergedReason())
        iterate, request = self._iterate(), _request(self._overrides)
        if self._is_stopped and verdict.reason <= 0:
            return replace(verdict, gap=self._system().gap()), self._system()
        has_sigma = self._is_ours or self.results.sigma is not None
        if verdict.gap and has_sigma and verdict.gap.meets(request.gap_rtol):
            if not self._is_ours:
                self._test.certifier.take(self._x, self.results.sigma)
            if (at_rest := self._system().flux_at_rest()) is not None:
                # A steep law turns the rounding of `u` into a flux.
                iterate.sigma[:] = at_rest
                iterate.evaluate()
                return verdict, self._system()
            if iterate.fenchel_young <= request.acceptable_gap * iterate.work:
                return verdict, self._system()
        certifier = self._test.certifier
        certifier.is_quick = request.is_quick
        sharp = self.results.sharply(certifier, self._x, request.gap_rtol).gap
        own = verdict.gap if verdict.gap and verdict.gap.is_confirmed else sharp
        gap = min(sharp, own, key=lambda each: each.relative)
        if verdict.reason > 0:
            # On the command a count of steps, too, must have solved the problem.
            ended = Observation(1, math.nan, verdict.reason, True, gap=gap, certified_to=math.inf)
            final = decide(request, [ended])
            assert isinstance(final, Verdict)
            verdict = replace(final, warnings=final.warnings or verdict.warnings)
        # The solver's own sigma may be far worse than its u.
        if sharp.meets(request.acceptable_gap):
            return replace(verdict, gap=gap), certifier.system
        self._iterate()
        return replace(verdict, gap=gap), self._system()

    def destroy(self) -> None:
        self._snes.destroy()
        self._x.destroy()
        del self._attachment, self._test, self.results
        petsc_compat.free_dropped_objects(self._problem.comm)
