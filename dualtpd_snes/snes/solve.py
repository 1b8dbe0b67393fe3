"""One solve of one of our SNES types: the loop, with PETSc's monitors and counters."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..core.certifiable import Certifiable
from ..core.certifier import GapCertifier
from ..core.iteration import LINEAR_FAILURE, Iteration
from ..core.methods.method import Method
from ..core.problem_system import ProblemSystem
from ..core.stepping import Origin
from ..core.stopping.certificate import Certificate, estimate
from ..core.stopping.criteria import Measure, Verdict
from ..core.stopping.request import Kind, Request
from ..core.stopping.stopping_test import Solved, StoppingTest
from ..core.system import Start, System
from ..linalg.fallback import LinearSolveError
from ..runtime import petsc_compat, private_memory
from .attachment import Attachment, Results
from .outer_test import has_users_test

Reason = PETSc.SNES.ConvergedReason


class Solve(Iteration):
    """The `Iteration` of one SNESSolve, which calls the SNES's monitors, tests and callbacks."""

    def __init__(
        self,
        snes: PETSc.SNES,
        system: System,
        create_method: Callable[[], Method],
        attachment: Attachment | None,
        request: Request,
        monitor: str | None,
    ) -> None:
        """`monitor` is the title of our own monitor's lines."""
        super().__init__(system, create_method)
        self._snes, self._request, self._monitor = snes, request, monitor
        self._b, self._x, self._f = snes.getRhs() or None, snes.getSolution(), snes.getFunction()[0]
        self._attachment, self._plan = attachment, attachment.plan if attachment else None
        self._results = attachment.results if attachment else Results()
        # On the left, the outer solver differences x - N(x), so N may depend on x alone.
        self.is_repeatable = bool(attachment and attachment.preconditions_on_the_left(snes))
        self._certifier: GapCertifier | None = None
        self._inner_steps = 0

    def solve(self, last: Solved | None) -> tuple[Verdict, Solved | None]:
        """Runs the solve. `last` is this SNES's previous solution. Returns the verdict, and the
        `Solved` to pass as `last` next time."""
        system, request, x, f = self.system, self._request, self._x, self._f
        try:
            origin = self._load(self._attachment.take_start() if self._attachment else None)
            self._norm = system.publish(x, f)
            request = replace(request, origin=origin, load_norm=system.load_norm())
            if system.seeks_residual and math.isinf(request.pursued_residual):
                request = replace(request, pursued_residual=request.gap_rtol)
            verdict = self.run(StoppingTest(request, last if last and last.is_at(x, f) else None))
            if request.kind is not Kind.COUNT:
                system.check_result()
        finally:
            system.finish()
            if self._certifier:
                self._certifier.destroy()
        # The command knows where its starts come from.
        if self._plan or verdict.reason <= 0 or verdict.gap is None:
            return verdict, None
        return verdict, Solved.at(x, f, verdict.gap if system.is_smooth else None)

    def measure(self, wanted: Measure) -> tuple[Certificate, Certifiable]:
        found, system = super().measure(wanted)[0], self.system
        if not (wanted.sharpen and self._attachment and isinstance(system, ProblemSystem)):
            return found, system
        # No sigma of the model can make up for what the model lacks.
        lacks = system.last_step.model_error > wanted.tolerance * system.work
        if found.gap.meets(wanted.tolerance) or lacks or not system.has_certificate:
            return found, system
        self._certifier = self._certifier or GapCertifier(system.problem, self._attachment.history)
        self._certifier.is_quick = self._request.is_quick or system.calls_the_host
        if system.calls_the_host:
            self._certifier.use(system.problem)
        found = self._results.sharply(self._certifier, self._x, self._request.gap_rtol)
        return found, self._certifier.system

    def _load(self, start: Start | None = None) -> Origin:
        start = Start() if self.is_repeatable else start or Start(sigma=self._results.sigma)
        self.begin(origin := self.system.load(self._snes, self._b, self._x, start))
        self._results.sigma = self.system.sigma
        return origin

    def recover(self) -> None:
        self._load()

    def start_over(self) -> None:
        self._x.set(0)
        self._load(Start())

    def confirm(self) -> bool:
        return self.system.confirm(self._snes)

    def _publish(self) -> float:
        if self._plan:
            return self.system.publish(self._x, self._f)
        update = self._snes.getSolutionUpdate()
        self._x.copy(update)
        norm = self.system.publish(self._x, self._f)
        update.axpy(-1, self._x)
        return norm

    def observe(self, iteration: int) -> tuple[float, int, bool]:
        snes, norm = self._snes, self._publish() if iteration else self._norm
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(norm if math.isfinite(norm) else math.inf)
        snes.logConvergenceHistory(norm, self._inner_steps)
        # An inner solver's count is never reset on the left, and would reach its limit.
        if not (self.system.calls_the_host or self._request.kind is Kind.COUNT):
            private_memory.function_evaluations.add(snes, 1)
        snes.monitor(iteration, norm)
        if self._monitor:
            line = f"{iteration:3d} {self._monitor} {self._describe()}"
            PETSc.Sys.Print("  " * snes.getTabLevel() + line, comm=snes.comm)
        # A monitor may have ended the solve.
        reason = snes.getConvergedReason()
        return norm, reason or self._usual_test(iteration, norm), bool(reason)

    def _describe(self) -> str:
        gap, energy = self.system.gap(), self.system.energy()
        if gap.work and math.isfinite(gap.relative):
            with np.errstate(all="ignore"), suppress(LinearSolveError):
                gap = estimate(self.system, self.step, self._request.gap_rtol)
        size = gap.relative if gap.work else math.inf
        line = (
            f"estimated gap {size:.3e}"
            if energy is None
            else f"energy {energy:.10e} gap {size:.3e}"
        )
        if self.step:
            lengths = " ".join(f"{length:.3g}" for length in self.step.lengths)
            line += f" step {lengths} inner {self._inner_steps}"
        return line

    def _usual_test(self, iteration: int, norm: float) -> int:
        """The reason from the user's convergence test, or else from PETSc's default test."""
        snes, system = self._snes, self.system
        # With a large p a residual can overflow at an iterate that is fine otherwise, and at
        # zero, where boundary data make a steep layer, so can the gap.
        has_failed = math.isnan(norm) or math.isnan(system.fenchel_young)
        if has_failed and (self.origin is not Origin.ZERO or math.isnan(system.work)):
            return petsc_compat.DIVERGED_NAN
        is_users = has_users_test(snes)
        x_norm = self._x.norm() if snes.stol or is_users else 0.0
        norms = np.nan_to_num(
            [x_norm, self.step.norm if self.step else 0.0, norm], nan=1e300, posinf=1e300
        )
        if is_users:
            return int(snes.callConvergenceTest(iteration, *norms))
        return petsc_compat.default_convergence_test(snes, iteration, tuple(norms))

    def advance(self, iteration: int, goal: float) -> int:
        snes, inner = self._snes, self.system.inner
        is_updated = private_memory.call_update(snes, iteration)
        if is_updated and self._attachment:
            self._attachment.problem.refresh()
        if snes.hasNPC():
            npc = snes.getNPC()
            npc.solve(self._b, self._x)
            if npc.getConvergedReason() < 0 and npc.reason != Reason.DIVERGED_MAX_IT:
                return int(Reason.DIVERGED_INNER)
        if is_updated or snes.hasNPC():
            self._load()
        solves, steps = inner.solves, inner.linear_iterations
        try:
            failure = super().advance(iteration, min(goal, self._results.goal))
        finally:
            self._inner_steps = inner.linear_iterations - steps
            private_memory.linear_iterations.add(snes, self._inner_steps)
            self._results.schur_solves += inner.solves - solves
            self._results.linear_iterations += self._inner_steps
        private_memory.linear_failures.add(snes, failure == LINEAR_FAILURE)
        self._results.last_step = self.system.last_step
        return failure
