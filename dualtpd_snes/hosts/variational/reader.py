"""Finds the residual form of a SNES: Firedrake's, or one that `from_ufl` has put there."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Protocol

from petsc4py import PETSc

if TYPE_CHECKING:
    from .problem import FormProblem

KEY = "dualtpd_form"


class FormSolver(Protocol):
    """The residual of one SNES."""

    # Options that the host sets on every solver, which the program has not asked for.
    default_options: dict[str, Any]

    def problem(self, snes: PETSc.SNES) -> FormProblem: ...

    def solve(self, snes: PETSc.SNES, by_dualtpd: Callable[[], tuple[str, ...]]) -> tuple[str, ...]:
        """As `Residual.solve`."""


def form_solver_of(snes: PETSc.SNES) -> FormSolver | None:
    """It imports no library that the program has not."""
    if (found := snes.getDM().getAttr(KEY)) or "firedrake" not in sys.modules:
        return found  # type: ignore[no-any-return]
    from ..libraries.firedrake_solver import FiredrakeSolver

    return FiredrakeSolver.of(snes)
