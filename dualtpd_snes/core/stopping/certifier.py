"""The gap of a `u` that any solver has produced."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ...linalg.fallback import LinearSolveError, Strength
from ...runtime.arrays import Floats
from ..methods.dualtpd import DualTPDMethod
from ..methods.options import ALL, GAP_RTOL
from ..methods.settings import Settings
from ..problem import Problem
from ..problem_system import ProblemSystem
from ..system import Aim, Origin, Start
from .certificate import Certificate, certify, combined

_PREFIX = "certificate_"
_MOST_STEPS, _MOST_IDLE_STEPS = 150, 20


class GapCertifier:
    """Any equilibrated `sigma` bounds the error of any `u`. DualTPD supplies a sharp one.

    After each call, `system` holds the `u` that was asked about.
    """

    def __init__(self, problem: Problem, strength: Strength) -> None:
        self.system = ProblemSystem(problem, _PREFIX, strength)
        self._sharp: Certificate | None = None
        self._b: PETSc.Vec | None = None

    def use(self, problem: Problem, b: PETSc.Vec | None = None) -> None:
        """Goes over to other data."""
        self.system.given, self._b, self._sharp = problem, b, None

    def take(self, x: PETSc.Vec, sigma: Floats | None = None) -> None:
        """`sigma` replaces the one in `x`, or the one that the law gives."""
        self.system.take(self._b, x, sigma)

    def gap(self, x: PETSc.Vec, tolerance: float) -> Certificate:
        """With a `sigma` whose own share of the gap is well below `tolerance`."""
        sharp = self._sharp = self._sharp or self._solve(x, max(tolerance / 100, 1e-20))
        self.take(x, sharp.sigma)
        system = self.system
        if system.is_at_rest():
            return Certificate(0.0, is_confirmed=True)
        gap = system.relative(combined(system.fenchel_young, sharp.imbalance))
        if math.isnan(gap) or not sharp.is_confirmed:
            return Certificate(math.inf, is_stuck=not sharp.is_confirmed)
        return Certificate(gap, is_confirmed=True)

    def equilibrated_sigma(self, x: PETSc.Vec) -> Floats | None:
        """That of `x`, corrected into equilibrium, if it is close to the solution's.

        The law's own is not, wherever the law is steep. Then DualTPD supplies one.
        """
        self.take(x)
        found = certify(self.system, None, GAP_RTOL.default)
        if not found.meets(GAP_RTOL.default):
            found = self._solve(x, GAP_RTOL.default / 100)
        return found.sigma if found.is_confirmed else None

    def _solve(self, x: PETSc.Vec, tolerance: float) -> Certificate:
        """From `x` if that is any good, else from zero."""
        settings, system = Settings(ALL), self.system
        settings.give(GAP_RTOL, tolerance)
        settings.read(_PREFIX)
        origin = system.load(None, self._b, x, Start())
        if origin is not Origin.ZERO and system.fenchel_young_gap < 1e-2:
            found = self._iterate(settings, origin)
            if found.meets(1e-8):
                return found
        system.start_over()
        return self._iterate(settings, Origin.ZERO)

    def _iterate(self, settings: Settings, origin: Origin) -> Certificate:
        """The best certificate on the way. Its `sigma` is a copy."""
        system, tolerance = self.system, settings[GAP_RTOL]
        method, aim, step = DualTPDMethod(system, settings), Aim(tolerance, origin), None
        best, least, idle = Certificate(math.inf), math.inf, 0
        for _ in range(_MOST_STEPS):
            # Short of the tolerance, a gap that no longer falls is the best there will be.
            accepted = max(tolerance, 3 * least) if idle >= 2 and least < 1e-8 else tolerance
            found = certify(system, step, accepted)
            if found.is_confirmed and found.gap < best.gap:
                best = _with_own_sigma(found)
            if best.meets(accepted) or idle > _MOST_IDLE_STEPS:
                break
            if step:
                least, idle = (found.gap, 0) if found.gap < 0.7 * least else (least, idle + 1)
            try:
                with np.errstate(all="ignore"):
                    step, aim = method.step(aim), Aim(tolerance)
            except LinearSolveError:
                break
        return best if best.is_confirmed else _with_own_sigma(certify(system, None, 1.0))

    def destroy(self) -> None:
        self.system.destroy()


def _with_own_sigma(found: Certificate) -> Certificate:
    return replace(found, sigma=None if found.sigma is None else found.sigma.copy())
