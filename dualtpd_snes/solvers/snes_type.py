"""The life of a SNES type: options, the loop, monitors and stopping. Methods supply the step."""

from __future__ import annotations

import functools
import math
import sys
import traceback
from collections.abc import Callable
from typing import Any

from petsc4py import PETSc

from .. import petsc_compat
from ..errors import InputError
from ..option_table import Option
from ..saddle.attachment import Attachment
from ..saddle.triangular import LinearSolveError
from .method import Method, SaddleMethod
from .options import GAP_RTOL, MONITOR, SHARED, STOP
from .settings import Settings

Reason = PETSc.SNES.ConvergedReason

# rtol, atol, stol, max_it. Ours are zero, so any other value is the user's and asks for PETSc's
# residual test. A fixed step may need hundreds of iterations.
_PETSC_TOLERANCES = (1e-8, 1e-50, 1e-8, 50)
_OUR_TOLERANCES = (0.0, 0.0, 0.0, 500)
_PETSC_DIVTOL, _NO_DIVTOL = 1e4, 1e300


def _explaining_errors(method: Callable[..., None]) -> Callable[..., None]:
    """A host that is not Python would show only an error code."""

    @functools.wraps(method)
    def wrapped(self: SNESType, snes: PETSc.SNES, *arguments: Any) -> None:
        try:
            method(self, snes, *arguments)
        except Exception as error:
            if sys._getframe().f_back is None:
                is_input = isinstance(error, InputError)
                message = f"dualtpd: {error}" if is_input else traceback.format_exc()
                print(message + "\n", end="", file=sys.stderr, flush=True)
            raise

    return wrapped


class SNESType(petsc_compat.PythonContext):
    """The Python context of a registered SNES type."""

    title: str
    options: list[Option[Any]]
    method_type: type[SaddleMethod]

    def __init__(self) -> None:
        self.settings = Settings(self.options + SHARED)
        self.method: Method | None = None
        self._attachment: Attachment | None = None

    def create_method(self, snes: PETSc.SNES, attachment: Attachment | None) -> Method:
        if attachment is None:
            raise InputError(f"{snes.getType()} needs a SaddleProblem: call its attach(snes)")
        return self.method_type(attachment, snes.getOptionsPrefix() or "", self.settings)

    def create(self, snes: PETSc.SNES) -> None:
        super().create(snes)
        petsc_compat.free_dropped_objects(snes.comm)
        _swap_tolerances(snes, _PETSC_TOLERANCES, _OUR_TOLERANCES)
        # The residual may rightly grow by many orders: the two fields have unrelated units.
        if petsc_compat.divergence_tolerance(snes) == _PETSC_DIVTOL:
            petsc_compat.set_divergence_tolerance(snes, _NO_DIVTOL)

    def destroy(self, snes: PETSc.SNES) -> None:
        super().destroy(snes)
        self.reset(snes)
        _swap_tolerances(snes, _OUR_TOLERANCES, _PETSC_TOLERANCES)
        if petsc_compat.divergence_tolerance(snes) == _NO_DIVTOL:
            petsc_compat.set_divergence_tolerance(snes, _PETSC_DIVTOL)

    def reset(self, snes: PETSc.SNES) -> None:
        if self.method is not None:
            self.method.destroy()
        self.method = self._attachment = None

    @_explaining_errors
    def setFromOptions(self, snes: PETSc.SNES) -> None:
        prefix = snes.getOptionsPrefix() or ""
        self.settings.read(prefix)
        if PETSc.Options().hasName("help"):
            lines = [option.help_lines(prefix) for option in self.settings.options]
            PETSc.Sys.Print("\n".join([f"{self.title} options:", *lines]), comm=snes.comm)

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        for option in self.settings.options:
            if option is not MONITOR:
                name = option.name.split("_", 2)[2]
                viewer.printfASCII(f"  {name}: {self.settings[option]}\n")
        if self.method is not None:
            self.method.view(viewer)

    @_explaining_errors
    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        b = b or None
        if snes.hasNPC() and snes.getNPCSide() == PETSc.PC.Side.LEFT:
            raise InputError(f"{snes.getType()} takes a nonlinear preconditioner on the right only")
        attachment = Attachment.of(snes)
        if self.method is None or attachment is not self._attachment:
            self.reset(snes)
            self.method, self._attachment = self.create_method(snes, attachment), attachment
        method, f = self.method, snes.getFunction()[0]
        method.begin(snes, b, x)
        test = _StoppingTest(snes, self.settings, method)
        snes.setConvergedReason(Reason.ITERATING)
        iteration = inner_steps = 0
        while True:
            norm = method.publish(x, f)
            snes.setIterationNumber(iteration)
            snes.setFunctionNorm(norm if math.isfinite(norm) else math.inf)
            snes.logConvergenceHistory(norm, inner_steps)
            snes.monitor(iteration, norm)
            if self.settings[MONITOR]:
                line = f"{iteration:3d} {self.title} {method.describe()}"
                PETSc.Sys.Print("  " * snes.getTabLevel() + line, comm=snes.comm)
            # A monitor may have ended the solve.
            reason = snes.getConvergedReason() or test(snes, iteration, x, norm)
            if not reason:
                before = method.linear_iterations
                reason = self._step(snes, method, iteration, b, x)
                inner_steps = method.linear_iterations - before
                petsc_compat.linear_iterations.add(snes, inner_steps)
            if reason:
                break
            iteration += 1
        method.finish()
        snes.setConvergedReason(reason)

    def _step(
        self, snes: PETSc.SNES, method: Method, iteration: int, b: PETSc.Vec | None, x: PETSc.Vec
    ) -> int:
        update = snes.getUpdate()
        if update:
            update[0](snes, iteration, *update[1], **update[2])
        if snes.hasNPC():
            inner = snes.getNPC()
            inner.solve(b, x)
            if inner.getConvergedReason() < 0 and inner.reason != Reason.DIVERGED_MAX_IT:
                return int(Reason.DIVERGED_INNER)
        if update or snes.hasNPC():
            method.begin(snes, b, x)
        try:
            method.step(snes)
        except LinearSolveError:
            petsc_compat.linear_failures.add(snes, 1)
            return int(Reason.DIVERGED_LINEAR_SOLVE)
        return 0


class _StoppingTest:
    def __init__(self, snes: PETSc.SNES, settings: Settings, method: Method) -> None:
        self._method, self._gap_rtol = method, settings[GAP_RTOL]
        self._rtol, atol, self._stol, self._max_it = snes.getTolerances()
        self._forced = petsc_compat.forces_iteration(snes)
        self._tolerances_set = bool(self._rtol or atol or self._stol)
        database = PETSc.Options(snes.getOptionsPrefix())
        # An inner solver takes its steps whatever the gap: the outer one decides when to stop.
        self._users_own = (
            snes.getConvergenceTest() is not None
            or database.getString("snes_convergence_test", "default") != "default"
            or snes.getNormSchedule() != PETSc.SNES.NormSchedule.ALWAYS
        )
        self._kind = settings[STOP]
        self._default_rtol = self._kind == "residual" and not self._tolerances_set
        if self._kind == "auto":
            by_residual = self._users_own or (
                self._tolerances_set and not settings.is_given(GAP_RTOL)
            )
            self._kind = "residual" if by_residual else "gap"
        self._scale = method.load_norm() if self._kind == "paper" else 0.0
        self._initial_norm = 0.0
        self.gap: float | None = None

    def __call__(self, snes: PETSc.SNES, iteration: int, x: PETSc.Vec, norm: float) -> int:
        self.gap = self._method.gap() if self._kind == "gap" else None
        # With a large p the primal residual can overflow at an iterate that is fine otherwise.
        if math.isnan(norm) or (math.isinf(norm) and self.gap is None):
            return petsc_compat.DIVERGED_NAN
        if self.gap is not None and math.isnan(self.gap):
            return petsc_compat.DIVERGED_NAN
        if iteration == 0:
            self._initial_norm = norm
        reason = self._reason(snes, iteration, x, min(norm, 1e300))
        if reason > 0 and iteration == 0 and self._forced:
            reason = 0
        if not reason and iteration >= self._max_it:
            reason = Reason.DIVERGED_MAX_IT
        return int(reason)

    def _reason(self, snes: PETSc.SNES, iteration: int, x: PETSc.Vec, norm: float) -> int:
        if norm == 0 and not self._users_own:
            return int(Reason.CONVERGED_FNORM_ABS)
        if self._kind == "paper":
            # Without a load the paper's test has no scale; the first residual gives one.
            met = norm <= (self._rtol or 1e-6) * (self._scale or self._initial_norm)
        elif self.gap is not None:
            met = self.gap <= self._gap_rtol
        else:
            unset = self._default_rtol or not (self._tolerances_set or self._users_own)
            met = unset and norm <= 1e-8 * self._initial_norm
        if met:
            return int(Reason.CONVERGED_FNORM_RELATIVE)
        x_norm = x.norm() if self._stol or self._users_own else 0.0
        reason = int(snes.callConvergenceTest(iteration, x_norm, self._method.step_norm, norm))
        by_residual = self._kind != "paper" and self.gap is None
        return reason if by_residual else min(reason, 0)


def _swap_tolerances(snes: PETSc.SNES, old: tuple[float, ...], new: tuple[float, ...]) -> None:
    current = snes.getTolerances()
    snes.setTolerances(*(n if c == o else c for c, o, n in zip(current, old, new, strict=True)))
