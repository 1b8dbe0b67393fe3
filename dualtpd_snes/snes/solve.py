"""One solve of one of our SNES types: the loop, with PETSc's monitors and counters."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..core.methods.method import Method
from ..core.stopping import solved
from ..core.stopping.certificate import Certificate, certify, estimate
from ..core.stopping.rule import Kind, Request, Rule, Verdict
from ..core.system import Aim, Origin, Start, Step, System
from ..linalg.fallback import LinearSolveError
from ..runtime import petsc_compat, private_memory
from .attachment import Attachment, Results
from .outer_test import has_users_test

Reason = PETSc.SNES.ConvergedReason


class Solve:
    """It is the rule's `Evidence` too."""

    def __init__(
        self,
        snes: PETSc.SNES,
        system: System,
        create_method: Callable[[], Method],
        attachment: Attachment | None,
        sharp_gap: Callable[[float], Certificate] | None,
    ) -> None:
        self.system, self._snes, self._create_method = system, snes, create_method
        self._b, self._x, self._f = snes.getRhs() or None, snes.getSolution(), snes.getFunction()[0]
        self._attachment, self._sharp_gap = attachment, sharp_gap
        self._results = attachment.results if attachment else Results()
        self._plan = attachment.plan if attachment else None
        # On the left, the outer solver differences x - N(x), so N may depend on x alone.
        self._repeatable = bool(attachment and attachment.preconditions_on_the_left(snes))
        self._step: Step | None = None
        self._origin: Origin | None = None  # until the next step has been taken
        self._inner_steps = 0
        self.decrease = 0.0

    def run(self, request: Request, monitor: str | None) -> Verdict:
        """`monitor` is the title of our own monitor's lines."""
        snes, x, f = self._snes, self._x, self._f
        origin = self._load(self._attachment.take_start() if self._attachment else None)
        norm, iteration = self.system.publish(x, f), 0
        # The command knows where its starts come from.
        remembers = not self._plan and request.kind is not Kind.COUNT
        known_gap = solved.known_gap(x, f) if remembers else None
        rule = Rule(request, origin, self.system.load_norm(), known_gap)
        while True:
            self._announce(iteration, norm, monitor, rule)
            # A monitor may have ended the solve.
            reason = snes.getConvergedReason()
            reason = reason or rule(iteration, norm, self._usual_test(iteration, norm), self)
            if not reason and rule.abandons_the_start():
                x.set(0)
                self._load(Start())
            if reason and not self.system.confirm(snes):
                reason = min(reason, 0)
                rule.retract()
            reason = reason or self._advance(iteration, rule.goal)
            if reason:
                break
            norm, iteration = self._publish(), iteration + 1
        verdict = rule.conclude(reason, self)
        if request.kind is not Kind.COUNT:
            self.system.check_result()
        if remembers and verdict.reason > 0 and verdict.gap is not None:
            solved.remember(x, f, verdict.gap, self.system.is_smooth)
        return verdict

    def certify(self, tolerance: float) -> Certificate:
        return certify(self.system, self._step, tolerance)

    def certify_anyhow(self, tolerance: float) -> Certificate:
        found, system = self.certify(tolerance), self.system
        # No sigma of the model can make up for what the model lacks.
        if found.meets(tolerance) or system.model_error > tolerance * system.work:
            return found
        return self._sharp_gap(tolerance) if self._sharp_gap else found

    def _load(self, start: Start | None = None) -> Origin:
        start = start or Start(sigma=self._results.sigma)
        if self._repeatable:
            start = Start()
        self._origin = origin = self.system.load(self._snes, self._b, self._x, start)
        self._method, self._step = self._create_method(), None
        self._results.sigma = self.system.sigma
        return origin

    def _publish(self) -> float:
        if self._plan:
            return self.system.publish(self._x, self._f)
        update = self._snes.getSolutionUpdate()
        self._x.copy(update)
        norm = self.system.publish(self._x, self._f)
        update.axpy(-1, self._x)
        return norm

    def _announce(self, iteration: int, norm: float, monitor: str | None, rule: Rule) -> None:
        snes = self._snes
        snes.setIterationNumber(iteration)
        snes.setFunctionNorm(norm if math.isfinite(norm) else math.inf)
        snes.logConvergenceHistory(norm, self._inner_steps)
        # An inner solver's count is never reset on the left, and would reach its limit.
        if not (self.system.calls_the_host or rule.request.kind is Kind.COUNT):
            private_memory.function_evaluations.add(snes, 1)
        snes.monitor(iteration, norm)
        if monitor:
            line = f"{iteration:3d} {monitor} {self._describe(rule.goal)}"
            PETSc.Sys.Print("  " * snes.getTabLevel() + line, comm=snes.comm)

    def _describe(self, goal: float) -> str:
        with np.errstate(all="ignore"):
            gap = estimate(self.system, self._step, Aim(goal, self._origin))
        energy = self.system.energy()
        line = (
            f"estimated gap {gap:.3e}" if energy is None else f"energy {energy:.10e} gap {gap:.3e}"
        )
        if self._step:
            lengths = " ".join(f"{length:.3g}" for length in self._step.lengths)
            line += f" step {lengths} inner {self._inner_steps}"
        return line

    def _usual_test(self, iteration: int, norm: float) -> int:
        """The user's, or PETSc's."""
        snes, system = self._snes, self.system
        # With a large p a residual can overflow at an iterate that is fine otherwise, and at
        # zero, where boundary data make a steep layer, so can the gap.
        has_failed = math.isnan(norm) or math.isnan(system.fenchel_young)
        if has_failed and (self._origin is not Origin.ZERO or math.isnan(system.work)):
            return petsc_compat.DIVERGED_NAN
        is_users = has_users_test(snes)
        x_norm = self._x.norm() if snes.stol or is_users else 0.0
        norms = np.nan_to_num(
            [x_norm, self._step.norm if self._step else 0.0, norm], nan=1e300, posinf=1e300
        )
        if is_users:
            return int(snes.callConvergenceTest(iteration, *norms))
        return petsc_compat.default_convergence_test(snes, iteration, tuple(norms))

    def _advance(self, iteration: int, goal: float) -> int:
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
            with np.errstate(all="ignore"):
                self._step = self._method.step(Aim(goal, self._origin, self._repeatable))
        except LinearSolveError:
            private_memory.linear_failures.add(snes, 1)
            # The step may have left the system half way.
            self._load()
            return int(Reason.DIVERGED_LINEAR_SOLVE)
        finally:
            self._inner_steps = inner.linear_iterations - steps
            private_memory.linear_iterations.add(snes, self._inner_steps)
            self._results.schur_solves += inner.solves - solves
            self._results.linear_iterations += self._inner_steps
        self._origin, self._results.model_error = None, self.system.model_error
        self.decrease += self._step.decrease
        return 0
