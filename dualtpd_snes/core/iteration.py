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
    """The solve loop: observe the iterate, ask the stopping test, and take a step.

    It also makes the measurements that the test asks for, as the test's `Evidence`. A SNES type
    overrides the hooks to call PETSc's monitors and tests.
    """

    # Whether an outer solver takes differences of the result, which must depend on `x` alone.
    is_repeatable = False

    def __init__(self, system: System, create_method: Callable[[], Method]) -> None:
        self.system, self._create_method = system, create_method
        self._decrease, self._is_quick = 0.0, False

    def begin(self, origin: Origin) -> None:
        """Starts a new method. Call it after the system has been loaded."""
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
        """Takes one step, aimed at the gap `goal`. Returns PETSc's reason for a failure, or 0."""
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
        """The residual's norm, the reason that another test gives, and whether that reason is
        final."""
        return math.nan, 0, False

    def confirm(self) -> bool:
        """Called before the solve ends. False if the host's own residual disagrees with ours."""
        return True

    def recover(self) -> None:
        """Restores a consistent iterate after a step that failed half way."""
        self.system.finish()

    def start_over(self) -> None:
        """Replaces the iterate by zero. Only a solve that starts from `Origin.GUESS` calls this."""
