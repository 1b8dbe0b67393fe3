"""The gap of a `u` that any solver has produced."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ..linalg.fallback import FallbackHistory
from ..runtime.arrays import Floats
from .certifiable import Certifiable
from .field_error import field_change
from .gap import Gap, Status
from .iteration import Iteration
from .methods.dualtpd import DualTPDMethod
from .methods.options import ALL, GAP_RTOL
from .methods.settings import Settings
from .problem import Problem
from .problem_system import ProblemSystem
from .stepping import Origin
from .stopping.certificate import Certificate, certify
from .stopping.criteria import Measure
from .stopping.request import Kind, Request
from .stopping.stopping_test import StoppingTest
from .system import LastStep, Start

_PREFIX = "certificate_"
# Several times what hard problems take. A solve that is cut short still bounds the gap, loosely.
_MOST_STEPS = 150
# The accurate `sigma` adds this fraction of the tolerance to the gap. A `u` with a relative gap
# below this serves as the initial guess for that `sigma`.
_FRACTION = 1e-2


class _Sharpening(Iteration):
    """The DualTPD iteration for an accurate `sigma`. `last` is its latest certificate."""

    last = Certificate(Gap.infinite(Status.FAILED))

    def measure(self, wanted: Measure) -> tuple[Certificate, Certifiable]:
        self.last, system = super().measure(wanted)
        return self.last, system


class GapCertifier:
    """Computes the duality gap of a `u` from any solver.

    Any equilibrated `sigma` bounds `E(u) - min E`, and the solution's `sigma` makes that bound
    sharp. So the certifier solves the problem by DualTPD, once for each set of data. After each
    call, `system` holds the `u` that was asked about.
    """

    def __init__(self, problem: Problem, history: FallbackHistory, is_quick: bool = False) -> None:
        self.system, self.is_quick = ProblemSystem(problem, _PREFIX, history), is_quick
        self._sharp: Certificate | None = None
        self._solution = np.empty(0)  # the `u` that goes with it
        self._b: PETSc.Vec | None = None

    def use(self, problem: Problem, b: PETSc.Vec | None = None) -> None:
        """Switches to this problem with the right side `b`, and discards the stored `sigma`."""
        self.system.given, self._b, self._sharp = problem, b, None

    def take(self, x: PETSc.Vec, sigma: Floats | None = None, step: LastStep | None = None) -> None:
        """Loads `x` into `system`. A given `sigma`, which `step` has produced, replaces the flux in
        `x` or the law's flux."""
        self.system.take(self._b, x, sigma, step)

    def gap(self, x: PETSc.Vec, tolerance: float) -> Gap:
        """The gap of `x`, by a `sigma` whose own error adds far less than `tolerance` to it."""
        sharp = self._sharp = self._sharp or self._solve(x, _FRACTION * tolerance)
        self.take(x, sharp.sigma)
        gap = certify(self.system, None, 0.0, self.is_quick).gap
        data_error = gap.data_error + sharp.gap.data_error
        return replace(
            gap, equilibrium=sharp.gap.equilibrium, data_error=data_error, status=sharp.gap.status
        )

    def field_error(self) -> float:
        """The relative distance between the fields of the `u` last given to `gap` and those of the
        certifier's solution. It is 0 for a law with a kink, whose solution need not be unique."""
        system, problem = self.system, self.system.problem
        du = problem.vector()
        du.array[:] = (self._solution - system.u) * system.is_smooth
        error = field_change(system.iterate, du, problem.split_sigma(system.strain(du)))
        du.destroy()
        return error

    def equilibrated_sigma(self, x: PETSc.Vec) -> Floats | None:
        """The solution's equilibrated flux, solved for from `x`, or None if that fails.

        `grad F(D u)` at `x` would be far off wherever the law is steep.
        """
        return self._solve(x, _FRACTION * GAP_RTOL.default).sigma

    def _solve(self, x: PETSc.Vec, goal: float) -> Certificate:
        """Solves to the gap `goal`: from `x` if its gap is small, and otherwise from zero.

        A confirmed certificate holds its own copy of `sigma`.
        """
        system, tolerance = self.system, max(goal, GAP_RTOL.default)
        origin = system.load(None, self._b, x, Start())
        is_good = origin is not Origin.ZERO and system.gap().relative < _FRACTION
        if not (is_good and (found := self._iterate(origin, tolerance, goal)).gap.meets(tolerance)):
            system.start_over()
            found = self._iterate(Origin.ZERO, tolerance, goal)
        found = found if found.gap.is_confirmed else certify(system, None, 1.0, self.is_quick)
        self._solution = system.u.copy()
        if found.sigma is None or not found.gap.is_confirmed:
            return Certificate(Gap((), math.inf, status=Status.FAILED))
        return replace(found, sigma=found.sigma.copy())

    def _iterate(self, origin: Origin, tolerance: float, goal: float) -> Certificate:
        settings = Settings(ALL)
        settings.read(_PREFIX)
        system = self.system
        loop = _Sharpening(system, lambda: DualTPDMethod(system, settings))
        loop.begin(origin)
        request = Request(
            Kind.GAP, tolerance, _MOST_STEPS, pursued_gap=goal, is_quick=self.is_quick
        )
        loop.run(StoppingTest(request))
        return loop.last

    def destroy(self) -> None:
        self.system.destroy()
