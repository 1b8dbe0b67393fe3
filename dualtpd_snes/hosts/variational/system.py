"""The steps on the problem of a residual, in the host's own vector.

With a rest `N(u)` whose Jacobian is `J`, a step solves `(S + J) du = f - N(u) - D^T w (s + y)`.
That `du` is DualTPD's direction for the convex terms under the load `f - N(u) - J du`, so their
line searches apply, up to the full step. Without convex nonlinear terms this is Newton's method.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ...core.problem import Problem
from ...core.stepping import Direction, Linearisation, Origin
from ...core.stopping.criteria import is_stagnant
from ...core.system import Start
from ...laws.points import Fit
from ...linalg.fallback import FallbackHistory
from ...runtime.arrays import Floats
from ...runtime.errors import FormError
from ..multipliers import StatedSystem
from .problem import FormProblem

# After so many steps without a gain, the host's Newton solver is the better hope.
_PATIENCE = 15


class FormSystem(StatedSystem):
    """The `System` of a residual without a rest."""

    given: FormProblem

    def __init__(self, problem: FormProblem, prefix: str, history: FallbackHistory) -> None:
        super().__init__(problem, prefix, history, is_symmetric=self.has_certificate)
        self.multipliers, self.signs = problem.parts.multipliers, problem.parts.signs

    def fits(self, problem: Problem) -> bool:
        return super().fits(problem) and self.given.has_rest != self.has_certificate

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        if b is not None:
            raise FormError("the SNES has a right side")
        return super().load(snes, b, x, start)


class RestSystem(FormSystem):
    """The `System` of a residual with a rest, whose value is a part of the load."""

    has_certificate = False

    def __init__(self, problem: FormProblem, prefix: str, history: FallbackHistory) -> None:
        assert problem.parts.rest is not None
        self._rest_of_host, self._is_in_a_step = problem.parts.rest, False
        super().__init__(problem, prefix, history)

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        self._gaps: list[list[float]] = []
        origin = super().load(snes, b, x, start)
        self.last_step = replace(self.last_step, model_error=math.inf)
        return origin

    def start_over(self) -> None:
        super().start_over()
        self._follow_host()
        self.evaluate()

    def _follow_host(self) -> None:
        given, rest = self.given, self._rest_of_host
        given.host.write(self.u)
        if rest.lags:
            given.refresh()
        problem = given.with_own_data()
        problem.load.array[:] -= rest.residual()
        self._use(problem)
        self.iterate.update_strain()
        self.solver.coupling = rest.jacobian

    def linearise_at_zero(self) -> Linearisation | None:
        # The first blocks of a power law have no unit, so `J` cannot be added to their `S`.
        if self.fill_start_blocks() == Fit.UNSIZED and not self.is_singular:
            self.solver.coupling = None
        return super().linearise_at_zero()

    def _extend_boundary_data(self) -> bool:
        is_extended, coupling = super()._extend_boundary_data(), self.solver.coupling
        self._follow_host()
        self.solver.coupling = coupling
        self.evaluate()
        return is_extended

    def equilibrium_residual(self, y: Floats) -> PETSc.Vec:
        self._is_in_a_step = True
        return super().equilibrium_residual(y)

    def solve_schur(
        self, right: PETSc.Vec, rtol: float, if_slow: float = 0.0
    ) -> tuple[PETSc.Vec, float | None]:
        du = super().solve_schur(right, rtol, if_slow)[0]
        if self._is_in_a_step and (change := self.solver.coupled(du)):
            right.axpy(-1, change)
            self.problem.load.axpy(-1, change)
            change.destroy()
        self._is_in_a_step = False
        return du, None

    def move(self, direction: Direction, primal: float, dual: float) -> bool:
        if self.solver.coupling:
            primal, dual = min(primal, 1), min(dual, 1)
        # Half the energy of the correction estimates the error that it was made for.
        decrement = abs(direction.right.dot(direction.du)) / 2 if self.solver.coupling else math.inf
        super().move(direction, primal, dual)
        self._follow_host()
        self.evaluate()
        self.last_step = replace(self.last_step, model_error=decrement)
        self._gaps.append([self.gap().relative])
        if is_stagnant(self._gaps, _PATIENCE) or not np.isfinite(self.work):
            raise FormError(f"the steps do not converge with the terms {self._rest_of_host.names}")
        return False


def system_of(problem: FormProblem, prefix: str, history: FallbackHistory) -> FormSystem:
    return (RestSystem if problem.has_rest else FormSystem)(problem, prefix, history)
