"""The residual of one of Firedrake's variational solvers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import firedrake
import numpy as np
from firedrake import dmhooks
from petsc4py import PETSc

from ...runtime.errors import FormError
from ...runtime.parallel import anywhere
from ..variational.problem import FormProblem
from ..variational.residual import Residual
from .firedrake import Firedrake

_SOLVERS = firedrake.NonlinearVariationalSolver, firedrake.LinearVariationalSolver
_CALLBACKS = "_pre_function_callback", "_post_function_callback"


class FiredrakeSolver:
    """A `FormSolver` for the solver whose context is on the DM, which all solvers on one function
    space share."""

    def __init__(self, context: Any) -> None:
        self._context, problem = context, context._problem
        kind = _SOLVERS[bool(problem.is_linear)]
        self.default_options = {**kind.DEFAULT_SNES_PARAMETERS, **kind.DEFAULT_KSP_PARAMETERS}
        if context.mat_type in ("matfree", "nest", "global"):
            self.default_options |= {"ksp_type": "gmres", "pc_type": "jacobi"}
        # `solve(F == 0, ...)` makes a new solver at each call, so the form keeps its analysis.
        known = getattr(problem.F, "_cache", vars(context)).setdefault("dualtpd", {})
        key = id(problem.u_restrict), repr(context.fcp)
        if key not in known:
            known[key] = Residual(Firedrake(problem.u_restrict, context.fcp), problem.F)
        self._residual: Residual = known[key]

    @classmethod
    def of(cls, snes: PETSc.SNES) -> FiredrakeSolver | None:
        context = dmhooks.get_appctx(snes.getDM())
        return cls(context) if hasattr(context, "_problem") else None

    def problem(self, snes: PETSc.SNES) -> FormProblem:
        context, residual = self._context, self._residual
        if any(getattr(context, name) for name in _CALLBACKS):
            raise FormError("the solver has a callback that may change its residual")
        problem = residual.problem()
        prescribed = np.flatnonzero(~np.isinf(residual.host.boundary_values()))
        if anywhere(problem.comm, not np.array_equal(prescribed, problem.prescribed)):
            residual.forget()
        return residual.problem()

    def solve(self, snes: PETSc.SNES, by_dualtpd: Callable[[], tuple[str, ...]]) -> tuple[str, ...]:
        context, conditions = self._context, self._context._problem.bcs

        def give_callbacks(newton: PETSc.SNES) -> None:
            newton.setDM(snes.getDM())
            context.set_function(newton)
            context.set_jacobian(newton)

        def checked() -> tuple[str, ...]:
            self._residual.host.use_conditions(conditions)
            return by_dualtpd()

        self._residual.host.use_conditions([])
        return self._residual.solve(snes, checked, give_callbacks)
