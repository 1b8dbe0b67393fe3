"""Hosts that were not written for us, but from which a problem can be read."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Protocol

from petsc4py import PETSc

from ..core.system import System
from ..linalg.fallback import FallbackHistory
from ..runtime.private_memory import outer_solvers
from ..snes import outer_test
from ..snes.attachment import Attachment
from .law_options import unused_law_options
from .problem import SaddleProblem
from .variational.reader import FormSolver, form_solver_of


class Reader(Protocol):
    """Reads a problem from one kind of host. The SNES holds its reader, so the reader must not hold
    the SNES."""

    reads_law_options: bool

    @property
    def create_system(self) -> Callable[[str, FallbackHistory], System] | None:
        """For the latest problem, if that needs a system of its own."""

    @classmethod
    def of(cls, snes: PETSc.SNES) -> Reader | None:
        """Collective. A reader for this SNES, or None if the host is of another kind."""

    def problem(self, snes: PETSc.SNES) -> SaddleProblem:
        """Collective. The problem with the host's present data. It is the same object until the
        host's structure changes."""


def _readers() -> tuple[type[Reader], ...]:
    """An attached problem needs none, so they are imported here."""
    from .composed import ComposedReader
    from .petscfe.reader import PetscFEReader

    return ComposedReader, PetscFEReader


class Discovery:
    """Finds the `Reader` that fits one SNES's host, and reads the problem again at each solve."""

    def __init__(self) -> None:
        self._reader: Reader | None = None
        self._form: FormSolver | None = None  # during a solve
        self._attachment: Attachment | None = None
        # Python's collector cannot see a C program's reference to its SNES, and would clear it.
        self._outer_test: outer_test.OuterTest | None = None

    def unused_options(self, snes: PETSc.SNES) -> list[str]:
        return [] if self._reader and self._reader.reads_law_options else unused_law_options(snes)

    def default_options(self) -> Mapping[str, object]:
        return self._form.default_options if self._form else {}

    def solve(self, snes: PETSc.SNES, by_us: Callable[[], tuple[str, ...]]) -> tuple[str, ...]:
        self._form = form_solver_of(snes)
        try:
            return self._form.solve(snes, by_us) if self._form else by_us()
        finally:
            self._form = None

    def _attachment_of_form(self, snes: PETSc.SNES, form: FormSolver) -> Attachment:
        from .variational.system import system_of

        problem = form.problem(snes)
        if self._attachment is None or self._attachment.problem is not problem:
            self._attachment = Attachment(problem, "primal")
            self._attachment.create_system = partial(system_of, problem)
        if not problem.parts.rest:
            self._test_in_outer_solver(snes, self._attachment)
        return self._attachment

    def attachment(self, snes: PETSc.SNES) -> Attachment | None:
        if self._form:
            return self._attachment_of_form(snes, self._form)
        found = next(filter(None, (kind.of(snes) for kind in _readers())), None)
        if type(found) is not type(self._reader):
            self._reader, self._attachment = found, None
        if self._reader:
            problem = self._reader.problem(snes)
            if self._attachment is None or self._attachment.problem is not problem:
                self._attachment = Attachment(problem, "primal")
                self._attachment.create_system = self._reader.create_system
            self._test_in_outer_solver(snes, self._attachment)
        return self._attachment

    def _test_in_outer_solver(self, snes: PETSc.SNES, attachment: Attachment) -> None:
        *_, outer = snes, *outer_solvers(snes)
        # An outer solver need not keep to the constraints, off which the gap is infinite.
        if outer is snes or attachment.problem.is_constrained:
            return
        test = self._outer_test
        if test is None or test.attachment is not attachment:
            test = outer_test.OuterTest(attachment)
        outer_test.install_for_one_solve(test, outer)
        self._outer_test = test
