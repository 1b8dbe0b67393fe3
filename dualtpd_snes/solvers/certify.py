"""The true duality gap of a `u` that any solver has produced."""

from __future__ import annotations

import math
import time

from petsc4py import PETSc

from ..petsc_compat import default_options
from ..saddle.attachment import Attachment
from ..saddle.iterate import Certificate, Iterate
from ..saddle.problem import SaddleProblem
from ..saddle.triangular import LinearSolveError
from .dualtpd import DualTPDMethod
from .options import ALL, GAP_RTOL
from .settings import Settings

_PREFIX = "certificate_"
_MOST_STEPS = 60


class Certifier:
    """Any equilibrated `sigma` bounds the error of any `u`. DualTPD supplies a sharp one."""

    def __init__(self, problem: SaddleProblem, gap_rtol: float) -> None:
        self._problem, self._gap_rtol = problem, gap_rtol
        self._sharp: Certificate | None = None
        self.iterate = Iterate(problem)
        self.seconds = 0.0

    def gap_with(self, certificate: Certificate, x: PETSc.Vec) -> float:
        """Leaves the pair in `iterate`."""
        self.iterate.load(x)
        self.iterate.sigma[:] = certificate.sigma
        self.iterate.evaluate()
        if certificate.imbalance is None:
            return math.inf
        return self.iterate.relative_gap(certificate.imbalance)

    def gap(self, x: PETSc.Vec) -> float:
        began = time.perf_counter()
        self._sharp = self._sharp or self._solve(x)
        gap = self.gap_with(self._sharp, x)
        self.seconds += time.perf_counter() - began
        return gap

    def _solve(self, x: PETSc.Vec) -> Certificate:
        """From `x` if that is any good, else from zero."""
        settings = Settings(ALL)
        with default_options(_PREFIX, {GAP_RTOL.name: max(self._gap_rtol / 30, 1e-14)}):
            settings.read(_PREFIX)
        method = DualTPDMethod(Attachment(self._problem, "primal"), _PREFIX, settings)
        for start in (x, self._problem.vector()):
            method.begin(None, None, start)
            if start is x and not method.iterate.relative_gap() < 1e-2:
                continue
            if self._converges(method, settings[GAP_RTOL]):
                break
        balanced = math.isfinite(method.iterate.residual_norm)
        certificate = Certificate(
            method.iterate.sigma, method.measure_imbalance() if balanced else None
        )
        method.destroy()
        return certificate

    @staticmethod
    def _converges(method: DualTPDMethod, tolerance: float) -> bool:
        for _ in range(_MOST_STEPS):
            gap = method.gap()
            if gap <= tolerance or not math.isfinite(method.iterate.residual_norm):
                return gap <= tolerance
            try:
                method.step(None)
            except LinearSolveError:
                break
        return False
