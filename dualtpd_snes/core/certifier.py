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
# The sharp `sigma` takes this share of a tolerance, and a start with a gap this small is used.
_SHARE = 1e-2


class _Sharpening(Iteration):
    """It keeps its last certificate."""

    last = Certificate(Gap.infinite(Status.FAILED))

    def measure(self, wanted: Measure) -> tuple[Certificate, Certifiable]:
        self.last, system = super().measure(wanted)
        return self.last, system


class GapCertifier:
    """Any equilibrated `sigma` bounds the error of any `u`. DualTPD supplies a sharp one.

    After each call, `system` holds the `u` that was asked about.
    """

    def __init__(self, problem: Problem, history: FallbackHistory, is_quick: bool = False) -> None:
        self.system, self.is_quick = ProblemSystem(problem, _PREFIX, history), is_quick
        self._sharp: Certificate | None = None
        self._solution = np.empty(0)  # the `u` that goes with it
        self._b: PETSc.Vec | None = None

    def use(self, problem: Problem, b: PETSc.Vec | None = None) -> None:
        """Goes over to other data."""
        self.system.given, self._b, self._sharp = problem, b, None

    def take(self, x: PETSc.Vec, sigma: Floats | None = None, step: LastStep | None = None) -> None:
        """`sigma` replaces the one in `x`, or the one that the law gives. `step` has made it."""
        self.system.take(self._b, x, sigma, step)

    def gap(self, x: PETSc.Vec, tolerance: float) -> Gap:
        """With a `sigma` whose own share of the gap is well below `tolerance`."""
        sharp = self._sharp = self._sharp or self._solve(x, _SHARE * tolerance)
        self.take(x, sharp.sigma)
        gap = certify(self.system, None, 0.0, self.is_quick).gap
        data_error = gap.data_error + sharp.gap.data_error
        return replace(
            gap, equilibrium=sharp.gap.equilibrium, data_error=data_error, status=sharp.gap.status
        )

    def field_error(self) -> float:
        """After `gap`: the relative distance of its `u` from the sharp solve's. A law with a kink
        may have several solutions, so there it is 0."""
        system, problem = self.system, self.system.problem
        du = problem.vector()
        du.array[:] = (self._solution - system.u) * system.is_smooth
        error = field_change(system.iterate, du, problem.split_sigma(system.strain(du)))
        du.destroy()
        return error

    def equilibrated_sigma(self, x: PETSc.Vec) -> Floats | None:
        """The solution's, or None. The law's own at `x` is far off wherever the law is steep."""
        return self._solve(x, _SHARE * GAP_RTOL.default).sigma

    def _solve(self, x: PETSc.Vec, goal: float) -> Certificate:
        """From `x` if that is any good, else from zero. A confirmed one has its own `sigma`."""
        system, tolerance = self.system, max(goal, GAP_RTOL.default)
        origin = system.load(None, self._b, x, Start())
        is_good = origin is not Origin.ZERO and system.gap().relative < _SHARE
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
