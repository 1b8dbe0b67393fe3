"""The life of a SNES type: its options, and the system that it keeps from solve to solve."""

from __future__ import annotations

import functools
import sys
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from petsc4py import PETSc

from ..core.gap import Gap, Status
from ..core.methods.method import Method
from ..core.methods.options import COMPOSED, MONITOR, SHARED
from ..core.methods.settings import Settings
from ..core.problem_system import ProblemSystem
from ..core.stopping.criteria import Verdict
from ..core.stopping.stopping_test import Solved
from ..core.system import System
from ..runtime import petsc_compat
from ..runtime.errors import InputError, warn
from ..runtime.option_table import Option
from ..runtime.private_memory import error_trace, variable_bounds
from ..runtime.python_context import PythonContext
from .attachment import Attachment
from .conventions import Tolerances, ignored_settings, refuse_what_cannot_work
from .refusals import explaining_errors, refuse_foreign_residual
from .residual_system import ResidualSystem
from .solve import Solve
from .variable_bounds import limits_on_u


class HostReader(Protocol):
    """Reads the problem from a host that has attached none."""

    def attachment(self, snes: PETSc.SNES) -> Attachment | None: ...

    def unused_options(self, snes: PETSc.SNES) -> list[str]:
        """A warning for each option that describes another kind of host."""

    def default_options(self) -> Mapping[str, object]:
        """The options that the host sets on each of its solvers."""

    def solve(self, snes: PETSc.SNES, by_us: Callable[[], tuple[str, ...]]) -> tuple[str, ...]:
        """Calls `by_us`, and any solver of the host's own if that fails. Returns the warnings."""


class SNESType(PythonContext):
    """The Python context of a registered SNES type."""

    own_options: list[Option[Any]]
    method_type: type[Method]
    reader_type: type[HostReader]

    def __init__(self) -> None:
        self.title = type(self).__name__
        self.settings = Settings(self.own_options + SHARED + COMPOSED)
        self.system: System | None = None
        # What `system` was made for. After a failure it is nothing, so that all is made anew.
        self._made_for: tuple[Attachment | None, bool] | None = None
        self._solved: Solved | None = None
        self._gap: Gap | None = None  # of the last solve, if it was confirmed
        self._warned: set[str] = set()
        self._reader = self.reader_type()

    @property
    def gap_guaranteed(self) -> bool:
        """Whether the last solve has ended with a gap that is a bound, and not an estimate."""
        return self._gap is not None and self._gap.status is Status.BOUND

    def system_from_callbacks(self, snes: PETSc.SNES) -> System:
        raise InputError(f"{snes.getType()} needs a SaddleProblem: call its attach(snes)")

    def create(self, snes: PETSc.SNES) -> None:
        super().create(snes)
        petsc_compat.free_dropped_objects(snes.comm)
        self._tolerances = Tolerances(snes)

    def destroy(self, snes: PETSc.SNES) -> None:
        super().destroy(snes)
        self.reset(snes)
        self._tolerances.restore(snes)
        if sys._getframe().f_back is None:
            # A C program expects all to be freed now, and Python ends too late for that.
            self._reader = self.reader_type()
            petsc_compat.free_dropped_objects(snes.comm)

    def reset(self, snes: PETSc.SNES) -> None:
        error_trace.restore()
        if self.system is not None:
            self.system.destroy()
        self.system = self._made_for = None

    @explaining_errors
    def setFromOptions(self, snes: PETSc.SNES) -> None:
        prefix = snes.getOptionsPrefix() or ""
        self.settings.read(prefix)
        if PETSc.Options().hasName("help"):
            lines = [option.help_lines(prefix) for option in self.settings.options]
            PETSc.Sys.Print("\n".join([f"{self.title} options:", *lines]), comm=snes.comm)

    def setUp(self, snes: PETSc.SNES) -> None:
        # A program that sets up before it solves may go on to use the matrices that Newton makes.
        if not (snes.getSolution() or snes.getJacobian()[1] or snes.getDM().getType() == "shell"):
            petsc_compat.create_jacobian(snes)

    def view(self, snes: PETSc.SNES, viewer: PETSc.Viewer) -> None:
        if viewer.getType() != PETSc.Viewer.Type.ASCII:
            return
        for option in self.settings.options:
            if option is not MONITOR and self.settings[option] is not None:
                name = option.name.split("_", 2)[2]
                viewer.printfASCII(f"  {name}: {self.settings[option]}\n")
        if self._gap:
            kind = "true" if self.gap_guaranteed else "false (the gap is an estimate)"
            viewer.printfASCII(f"  duality gap: {self._gap.relative:.2g}\n")
            viewer.printfASCII(f"  gap_guaranteed: {kind}\n")
        if self.system is not None:
            self.system.view(viewer)

    @explaining_errors
    def solve(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        refuse_what_cannot_work(snes)
        petsc_compat.free_dropped_objects(snes.comm)
        attachment, by_us = Attachment.of(snes), functools.partial(self._solve, snes)
        say = attachment.warn if attachment else functools.partial(warn, snes.comm.tompi4py())
        self._gap = None
        for message in by_us() if attachment else self._reader.solve(snes, by_us):
            say(message)

    def _solve(self, snes: PETSc.SNES) -> tuple[str, ...]:
        """Returns the warnings on the result."""
        snes.setConvergedReason(0)
        attachment = Attachment.of(snes) or self._reader.attachment(snes)
        is_foreign = attachment is not None and attachment.has_foreign_residual(snes)
        if attachment and is_foreign:
            refuse_foreign_residual(attachment.problem.is_constrained)
        if attachment and is_foreign and attachment.formulation == "saddle":
            attachment = None
        say = attachment.warn if attachment else functools.partial(warn, snes.comm.tompi4py())
        unused = self._reader.unused_options(snes)
        for message in (
            ignored_settings(snes, attachment is None, self._reader.default_options()) + unused
        ):
            if message not in self._warned:
                self._warned.add(message)
                say(message)
        if attachment and not attachment.plan:
            attachment.problem.solver_limits = limits_on_u(snes, attachment.problem.sizes[0])
            attachment.problem.refresh()
        if attachment and attachment.problem.inequalities and snes.hasNPC():
            raise InputError(
                "with bounds or inequalities, dualtpd takes no nonlinear preconditioner"
            )
        if self._made_for != (attachment, is_foreign) or not self._fits(snes, attachment):
            self.reset(snes)
            self.system = self._create_system(snes, attachment, is_foreign)

        self._made_for = None
        verdict = self._run(snes, attachment)
        snes.setConvergedReason(verdict.reason)
        if verdict.reason > 0 or verdict.reason == PETSc.SNES.ConvergedReason.DIVERGED_MAX_IT:
            self._made_for = attachment, is_foreign
        if attachment and attachment.is_outermost(snes):
            attachment.results.verdict = verdict
        return verdict.warnings

    def _fits(self, snes: PETSc.SNES, attachment: Attachment | None) -> bool:
        """Whether the system was made for the inequalities that the problem now has."""
        if attachment and isinstance(self.system, ProblemSystem):
            return self.system.fits(attachment.problem)
        return self.system is not None and self.system.is_smooth == (not variable_bounds(snes))

    def _create_system(
        self, snes: PETSc.SNES, attachment: Attachment | None, is_foreign: bool
    ) -> System:
        if attachment is None:
            return self.system_from_callbacks(snes)
        problem, prefix = attachment.problem, snes.getOptionsPrefix() or ""
        if not attachment.plan:
            attachment.results.sigma = None
        if attachment.create_system:
            return attachment.create_system(prefix, attachment.history)
        if is_foreign:
            return ResidualSystem(problem, prefix, attachment.history)
        return ProblemSystem(problem, prefix, attachment.history, attachment.arrays)

    def _run(self, snes: PETSc.SNES, attachment: Attachment | None) -> Verdict:
        system, monitor = self.system, self.title if self.settings[MONITOR] else None
        assert system is not None
        seeks = bool(attachment and attachment.seeks_residual)
        if attachment and attachment.plan and attachment.is_outermost(snes):
            self.settings.override(attachment.plan.overrides)
        request = self._tolerances.request(snes, self.settings, seeks)
        method = functools.partial(self.method_type, system, self.settings)
        last, self._solved, self._gap = self._solved, None, None
        verdict, self._solved = Solve(snes, system, method, attachment, request, monitor).solve(
            last
        )
        self._gap = verdict.gap if verdict.gap and verdict.gap.is_confirmed else None
        return verdict
