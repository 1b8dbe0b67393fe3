"""The fallback chain: a Schur solver moves on to a stronger preconditioner when one proves weak."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Generic, Protocol, TypeVar

import numpy as np
from petsc4py import PETSc

from ..runtime.parallel import anywhere
from .preconditioning import LinearisedTerm

# With a weak preconditioner and no stronger one, the Krylov method has to find the slow modes.
TIGHT_RTOL = 1e-7
# At up to this many iterations a digit, a preconditioner's estimates are taken as they are.
_FAST = 2.5


# From a solve's iterations so far, its relative residual, and a way to get that residual.
Enough = Callable[[int, float, Callable[[], PETSc.Vec]], bool]


class LinearSolveError(RuntimeError):
    """A block solver failed and left nothing usable."""


@dataclass
class FallbackHistory:
    """Which of a problem's preconditioners have proved weak. All its solvers share this record."""

    weak_stages: set[str] = field(default_factory=set)
    solves_tightly: bool = False
    changes: list[str] = field(default_factory=list)


class StageSolver(Protocol):
    def destroy(self) -> None: ...


S = TypeVar("S", bound=StageSolver)


@dataclass(frozen=True)
class Stage(Generic[S]):
    """One preconditioner of a fallback chain. Its functions are collective, and called on
    demand."""

    name: str
    create: Callable[[], S]
    # The iterations after which it counts as weak, in its solver's unit.
    iteration_budget: Callable[[], float]
    suits: Callable[[], bool] = lambda: True


class FallbackChain(ABC, Generic[S]):
    """A Schur solver that uses the first of its stages that suits `S` and has not proved weak."""

    block_name = "u"
    # Of CG with our own preconditioner in the last solve, if known.
    iterations_per_digit = 0.0

    def __init__(self, history: FallbackHistory, has_users_pc: bool) -> None:
        self.history, self._has_users_pc = history, has_users_pc
        self._matrix: PETSc.Mat | None = None
        self._in_use: tuple[str, S] | None = None
        self.solves = self.linear_iterations = 0

    @abstractmethod
    def stages(self) -> Sequence[Stage[S]]:
        """The stages, from the cheapest to the strongest."""

    @property
    @abstractmethod
    def ksp(self) -> PETSc.KSP | None:
        """The KSP that solves for the steps, once it exists."""

    @abstractmethod
    def set_matrix(self, matrix: PETSc.Mat, terms: Sequence[LinearisedTerm] = ()) -> None:
        """Takes a new `S`, which was assembled from these `terms`."""

    @abstractmethod
    def solve(self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, if_slow: float) -> float | None:
        """Solves `S out = right` for a step, and returns an estimate of `r.S^-1 r` for the final
        residual `r`, or None.

        The relative tolerance is `rtol`, or `if_slow` once the solve has taken several iterations.
        A tolerance that the user has set replaces both.
        """

    @abstractmethod
    def refine(
        self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, is_enough: Enough | None = None
    ) -> bool:
        """Solves `S out = right` for the certificate, and returns whether the solve converged.

        `rtol` applies to the residual's Euclidean norm, which no preconditioner can distort. The
        solve uses our own stages, whatever the user chose for the steps. `is_enough` may end it
        sooner.
        """

    @abstractmethod
    def precondition(self, right: PETSc.Vec, out: PETSc.Vec) -> None:
        """A cheap approximation of `S^-1 right`."""

    @property
    def is_tailored(self) -> bool:
        """Whether the preconditioner was made for this problem, and has not proved weak."""
        return False

    def _stage(self) -> Stage[S]:
        """The first suitable stage that has not proved weak, or else the last suitable stage."""
        stages, weak = self.stages(), self.history.weak_stages
        candidates = (*(each for each in stages if each.name not in weak), *reversed(stages))
        return next(each for each in candidates if each.suits())

    def _next_stage(self) -> Stage[S] | None:
        passed = self.history.weak_stages | {self._stage().name}
        return next((s for s in self.stages() if s.name not in passed and s.suits()), None)

    def _solver(self) -> S:
        stage = self._stage()
        if self._in_use is None or self._in_use[0] != stage.name:
            self._drop_solver()
            self._in_use = stage.name, stage.create()
        return self._in_use[1]

    def _drop_solver(self) -> None:
        if self._in_use:
            self._in_use[1].destroy()
        self._in_use = None

    def _with_fallback(self, attempt: Callable[[S], str | None]) -> None:
        """Tries stage after stage. `attempt` returns why its solver is too weak, or None."""
        while (cause := attempt(self._solver())) and self.strengthen(cause):
            pass

    def strengthen(self, cause: str) -> bool:
        """Moves to the next stage. False if there is none."""
        weak, stronger = self._stage(), self._next_stage()
        if stronger is None:
            return False
        self.history.weak_stages.add(weak.name)
        solver = "certificate's solver" if self._has_users_pc else "Schur solver"
        self.history.changes.append(
            f"The {solver} moved from {weak.name} to {stronger.name}, since {cause}."
        )
        return True

    def distrust(self, cause: str) -> None:
        """Reacts to an error that the preconditioner has hidden: moves to the next stage, or else
        tightens the steps' solves."""
        if (self._has_users_pc or not self.strengthen(cause)) and not self.history.solves_tightly:
            self.history.solves_tightly = True
            self.history.changes.append(f"The Schur solves became tighter, since {cause}.")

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
        """Whether `S` is set, and no other solver of the same problem has overwritten it since."""
        return self._matrix is not None and self._matrix.stateGet() == self._state

    @property
    def condition_estimate(self) -> float:
        """The condition number of the preconditioned `S`, inferred from CG's last convergence rate.

        The preconditioner's estimate of `r.S^-1 r` may be too small by this factor.
        """
        rate = self.iterations_per_digit
        return math.tanh(math.log(10) / (2 * rate)) ** -2 if rate > _FAST else 1.0

    def view(self, viewer: PETSc.Viewer) -> None:
        for change in self.history.changes:
            viewer.printfASCII(f"  {change}\n")
        if self.ksp:
            view_block_solver(viewer, self.block_name, self.ksp)

    def destroy(self) -> None:
        self._drop_solver()


def view_block_solver(viewer: PETSc.Viewer, name: str, ksp: PETSc.KSP) -> None:
    viewer.printfASCII(f"  Solver for the {name} block:\n")
    viewer.pushASCIITab()
    ksp.view(viewer)
    viewer.popASCIITab()
