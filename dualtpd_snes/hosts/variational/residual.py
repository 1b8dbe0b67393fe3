"""A host's residual form: its problem, and the solve that falls back on Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from ...core.inequalities import Limits
from ...runtime.arrays import Floats
from ...runtime.errors import FormError, InputError, warn
from ...runtime.parallel import anywhere
from ...runtime.petsc_compat import indices, reason_name
from ...snes.variable_bounds import limits_of
from ..inequalities import Bound
from ..tabulation.library import Host
from .newton import Reason, solve_by_newton
from .parts import parts_of_residual
from .problem import FormProblem

_NO_CERTIFICATE = (
    "The solution has no certificate: {} is not the derivative of a convex energy. The convex "
    "terms precondition it, and the gap is an estimate."
)
_BY_NEWTON = "Newton's method takes over, and the solution has no certificate: {}."
_USUAL_MOST_STEPS = 500


class Residual:
    """A residual form with its host. Every method is collective."""

    def __init__(self, host: Host, form: Any) -> None:
        self.host, self.form = host, form
        self._problem: FormProblem | None = None
        self._allows_range = True
        self._said: set[str] = set()
        self._bounds: tuple[Any, Any] = None, None

    @cached_property
    def assembled(self) -> Callable[[], Floats]:
        return self.host.vector(self.form, is_timed=False)

    def problem(self) -> FormProblem:
        """The problem with the host's present data. Raises FormError if there is none."""
        if self._problem is None:
            self._problem = self._analysed()
            self._problem.bound(*self._bounds)
        return self._problem

    def bound(self, lower: Any, upper: Any) -> None:
        self._bounds = lower, upper
        if self._problem:
            self._problem.bound(lower, upper)

    def limits(self) -> Limits | None:
        if not anywhere(self.host.comm, any(each is not None for each in self._bounds)):
            return None
        size = len(self.host.owned_values(self.host.u))
        lower, upper = (
            Bound(name, self.host.read(f) if isinstance(f, type(self.host.u)) else f, default, size)
            for name, f, default in zip(
                ("lower", "upper"), self._bounds, (-np.inf, np.inf), strict=True
            )
        )
        return Limits.of(lower.values(), upper.values(), size)

    def _analysed(self) -> FormProblem:
        """One rule for all fields keeps their couplings symmetric, so it is tried first."""
        host = self.host

        def problem(by_blocks: bool) -> FormProblem:
            parts = parts_of_residual(host, self.form, by_blocks, self._allows_range)
            return FormProblem(host, parts, self.assembled)

        try:
            return problem(by_blocks=False)
        except FormError:
            if not host.compiler.blocks:
                raise
        return problem(by_blocks=True)

    def _once(self, message: str) -> tuple[str, ...]:
        """A time loop or an outer solver would repeat it at every step."""
        is_new = message not in self._said
        self._said.add(message)
        return (message,) * is_new

    def forget(self) -> None:
        self._problem = None

    def solve(
        self,
        snes: PETSc.SNES,
        by_dualtpd: Callable[[], tuple[str, ...]],
        give_callbacks: Callable[[PETSc.SNES], None],
    ) -> tuple[str, ...]:
        """Solves by `by_dualtpd`, and returns the warnings. If the form's terms have proved
        unsuitable, it sorts them anew and tries once more, and then calls Newton's method."""
        x, host = snes.getSolution(), self.host
        start = x.array_r.copy()
        for is_last in (False, True):
            x.array[:] = start
            host.write(start)
            was_known = self._problem is not None
            try:
                warnings = by_dualtpd()
            except InputError as error:
                has_rest = bool(self._problem and self._problem.has_rest)
                is_ours = self._problem and self._problem.has_additions
                if is_ours or not (has_rest or isinstance(error, FormError)):
                    raise
                cause, has_range = str(error), bool(self._problem and self._problem.has_range)
                self._allows_range &= not has_range
                if is_last or not (has_range or was_known and not has_rest):
                    break
                self.forget()
                continue
            assert self._problem is not None
            rest, reason = self._problem.parts.rest, snes.getConvergedReason()
            is_limited = reason == Reason.DIVERGED_MAX_IT and snes.max_it != _USUAL_MOST_STEPS
            is_inner = snes.getNormSchedule() != PETSc.SNES.NormSchedule.ALWAYS
            if reason > 0 or is_inner or self._problem.has_additions or is_limited and not rest:
                said = (
                    self._once(_NO_CERTIFICATE.format(rest.names))
                    if rest and rest.is_active
                    else ()
                )
                return warnings + said
            cause = f"{snes.getType()} has ended with {reason_name(reason)}"
            break
        # The next solve's data may suit another split.
        self.forget()
        for message in self._once(_BY_NEWTON.format(cause)):
            warn(host.comm, message)
        x.array[:] = start
        own, given = self.limits(), limits_of(snes)
        fixed = np.flatnonzero(~np.isinf(host.boundary_values()))
        solve_by_newton(
            snes, give_callbacks, own.within(given) if own and given else own or given, fixed
        )
        return ()

    # The callbacks of a SNES of our own. Its iterates must have the prescribed values.

    def evaluate(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        self.host.write(x.array_r)
        values = self.host.boundary_values()
        f.array[:] = np.where(np.isinf(values), self.assembled(), x.array_r - values)

    def give_callbacks(self, snes: PETSc.SNES, jacobian: bool = True) -> None:
        host = self.host
        snes.setFunction(self.evaluate, host.create_vector())
        if not jacobian:
            return
        fixed = np.flatnonzero(~np.isinf(host.boundary_values()))

        def fill(snes: PETSc.SNES, x: PETSc.Vec, J: PETSc.Mat, P: PETSc.Mat) -> None:
            host.write(x.array_r)
            matrix = self._jacobian()
            matrix.zeroRowsColumns(indices(fixed + matrix.getOwnershipRange()[0]))
            if matrix != J:
                J.assemble()

        snes.setJacobian(fill, self._jacobian())

    @cached_property
    def _jacobian(self) -> Callable[[], PETSc.Mat]:
        return self.host.matrix(ufl.derivative(self.form, self.host.u, self.host.argument(1)))
