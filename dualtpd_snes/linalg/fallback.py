"""What the inner solvers share: they move to a stronger preconditioner when one proves weak."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from ..runtime.parallel import anywhere

# With a weak preconditioner and no stronger one, the Krylov method has to find the slow modes.
TIGHT_RTOL = 1e-7
# At up to this many steps a digit, a preconditioner's estimates are taken as they are.
_BRISK = 2.5


class LinearSolveError(RuntimeError):
    """A block solver failed and left nothing usable."""


@dataclass
class Strength:
    """What has been learnt of a problem's preconditioners. All its solvers share this."""

    rung: int = 0  # of the ladder of preconditioners, which ends with a factorisation
    may_be_light: bool = True  # of the first rung
    solves_tightly: bool = False
    # The preconditioner whose estimate was last checked and found right, as on a coarser mesh.
    proven: str | None = None
    changes: list[str] = field(default_factory=list)


class FallbackSolver(ABC):
    block_name = "u"
    # The steps that CG with our own preconditioner took for a digit in the last solve, if known.
    iterations_per_digit = 0.0

    def __init__(self, strength: Strength, has_users_pc: bool) -> None:
        self.strength, self._has_users_pc = strength, has_users_pc
        self._matrix: PETSc.Mat | None = None
        self.solves = self.linear_iterations = 0

    @property
    @abstractmethod
    def ksp(self) -> PETSc.KSP | None:
        """That of the steps."""

    @abstractmethod
    def strengthen(self, cause: str) -> bool:
        """Moves to the next preconditioner. False if there is none."""

    def _take(self, matrix: PETSc.Mat) -> None:
        diagonal = matrix.getDiagonal()
        is_finite = np.isfinite(diagonal.array_r.sum())
        diagonal.destroy()
        # hypre crashes on such a matrix.
        if anywhere(matrix.comm.tompi4py(), not is_finite):
            raise LinearSolveError("the Schur complement is not finite")
        self._matrix, self._state = matrix, matrix.stateGet()

    @property
    def has_matrix(self) -> bool:
        """False too once another solver of the same problem has assembled its own `S` there."""
        return self._matrix is not None and self._matrix.stateGet() == self._state

    @property
    def slack(self) -> float:
        """By how much the preconditioner's estimate of a squared `S^-1` norm may fall short: the
        condition number for which CG's bound has that `iterations_per_digit`."""
        return (
            math.tanh(math.log(10) / (2 * self.iterations_per_digit)) ** -2
            if self.iterations_per_digit > _BRISK
            else 1.0
        )

    def _note_move(self, old: str, new: str, cause: str) -> None:
        solver = "certificate's solver" if self._has_users_pc else "Schur solver"
        self.strength.changes.append(f"The {solver} moved from {old} to {new}, since {cause}.")

    def distrust(self, cause: str) -> None:
        """The steps' solves leave more error than they show."""
        if (self._has_users_pc or not self.strengthen(cause)) and not self.strength.solves_tightly:
            self.strength.solves_tightly = True
            self.strength.changes.append(f"The Schur solves became tighter, since {cause}.")

    def view(self, viewer: PETSc.Viewer) -> None:
        for change in self.strength.changes:
            viewer.printfASCII(f"  {change}\n")
        if self.ksp:
            view_block_solver(viewer, self.block_name, self.ksp)


def view_block_solver(viewer: PETSc.Viewer, name: str, ksp: PETSc.KSP) -> None:
    viewer.printfASCII(f"  Solver for the {name} block:\n")
    viewer.pushASCIITab()
    ksp.view(viewer)
    viewer.popASCIITab()
