"""The one loop that steps a system until its stopping test ends the solve."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ..linalg.fallback import LinearSolveError
from .certifiable import Certifiable
from .methods.method import Method
from .stepping import Aim, Origin, Step
from .stopping.certificate import Certificate, certify
from .stopping.criteria import Measure, Observation, Verdict
from .stopping.stopping_test import StoppingTest
from .system import System

LINEAR_FAILURE = int(PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE)


class Iteration:
    """It is its test's `Evidence` too. A SNES type overrides the hooks with PETSc's own."""

    # An outer solver takes differences of the result.
    is_repeatable = False

    def __init__(self, system: System, create_method: Callable[[], Method]) -> None:
        self.system, self._create_method = system, create_method
        self._decrease, self._is_quick = 0.0, False

    def begin(self, origin: Origin) -> None:
        """After the system has been loaded."""
        self.origin: Origin | None = origin  # until the next step has been taken
        self.step: Step | None = None
        self._method = self._create_method()

    def run(self, test: StoppingTest) -> Verdict:
        iteration, self._is_quick = 0, test.request.is_quick
        while True:
            norm, reason, is_final = self.observe(iteration)
            verdict = test(Observation(iteration, norm, reason, is_final, self._decrease), self)
            if verdict.reason and not self.confirm():
                verdict = Verdict(min(verdict.reason, 0), goal=test.request.gap_rtol)
                test.restart()
            if verdict.reason:
                return verdict
            if verdict.abandons_the_start:
                self.start_over()
                test.restart(Origin.ZERO)
            if failure := self.advance(iteration, verdict.goal):
                return test.conclude(failure, self)
            iteration += 1

    def measure(self, wanted: Measure) -> tuple[Certificate, Certifiable]:
        return certify(self.system, self.step, wanted.tolerance, self._is_quick), self.system

    def advance(self, iteration: int, goal: float) -> int:
        """One step. Returns the reason of a failure, or 0."""
        try:
            with np.errstate(all="ignore"):
                self.step = self._method.step(Aim(goal, self.origin, self.is_repeatable))
        except LinearSolveError:
            self.recover()
            return LINEAR_FAILURE
        self.origin, self._decrease = None, self._decrease + self.step.decrease
        return 0

    # Hooks.

    def observe(self, iteration: int) -> tuple[float, int, bool]:
        """The residual's norm, the reason that another test gives, and whether that is final."""
        return math.nan, 0, False

    def confirm(self) -> bool:
        """Before the solve ends. False if the residuals so far were not the host's."""
        return True

    def recover(self) -> None:
        """After a step that may have left the system half way."""
        self.system.finish()

    def start_over(self) -> None:
        """Replaces a guess by zero. A solve whose request has another origin is never asked to."""
