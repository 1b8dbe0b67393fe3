"""The inner solver of a method, which grows stronger when it proves weak."""

from __future__ import annotations

import math
from collections.abc import Callable

from mpi4py import MPI
from petsc4py import PETSc

from ..runtime.arrays import Floats
from .factorisation import Cost, Factorisation
from .fallback import TIGHT_RTOL, FallbackSolver, LinearSolveError, Strength
from .ksp import SchurSolver, chooses_the_pc, solver_options, suited
from .operators.matrix import Product
from .preconditioning import Preconditioning
from .stage import MOST_TIGHT_STEPS, Rung
from .sweeps import is_worth_sweeping

_EVENT = PETSc.Log.Event("DualTPDSchur")
_REASON = PETSc.KSP.ConvergedReason
_TOO_MANY_STEPS = -3  # renamed in 3.19
_INDEFINITE = (_REASON.DIVERGED_INDEFINITE_PC, _REASON.DIVERGED_INDEFINITE_MAT)
# Too few steps, or rounding near the kernel, still leave a direction that a step can use.
_USABLE = (_TOO_MANY_STEPS, *_INDEFINITE)
_STOPPING = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_convergence_test", "ksp_norm", "ksp_type")
# A preconditioner that needs more steps than this for one digit is weak.
_STEPS_A_DIGIT = 30
# A residual that grows by this factor from its least will not come back.
_RUN_OFF = 1e6
# A solve that gets this far need not take its `least_steps`.
_PLENTY = 1e-3


class InnerSolver(FallbackSolver):
    """`solve` is for steps, and follows the user's options. `refine` is for the certificate, and
    has one of our own preconditioners whatever the user chose."""

    def __init__(
        self,
        comm: MPI.Comm,
        prefix: str,
        preconditioning: Preconditioning,
        strength: Strength,
        product: Product | None = None,
    ) -> None:
        """`product` multiplies by `S` factor by factor, which keeps soft modes that rounding
        takes from the assembled matrix."""
        self._comm, self._prefix, self._product = comm, prefix, product
        self._ladder = preconditioning.fallbacks()
        self._light = suited(prefix, self._ladder[0])
        self._options = solver_options(prefix)
        self._users: SchurSolver | None = None
        if chooses_the_pc(self._options):
            self._users = SchurSolver.create(comm, prefix, preconditioning)
        self._own: Rung | None = None
        self._cost: Cost | None = None
        self.is_symmetric = True
        super().__init__(strength, self._users is not None)

    def set_matrix(self, matrix: PETSc.Mat, first_blocks: Floats) -> None:
        is_new = matrix != self._matrix
        self._take(matrix)
        if self._own and self._own.is_factorisation and is_new:
            self._drop_own()
        self._blocks = first_blocks
        if self._own:
            self._own.is_current = False
        if self._users:
            if not self.is_symmetric and "ksp_type" not in self._options:
                self._users.ksp.setType("gmres")
            self._users.set_matrix(matrix, first_blocks)
        else:
            self._current()

    @property
    def is_tailored(self) -> bool:
        """Whether the preconditioner was made for this problem, and has not proved weak."""
        is_first = not (self.strength.rung or self.strength.solves_tightly)
        return self._ladder[0].is_tailored and is_first

    @property
    def is_proven(self) -> bool:
        return self.strength.proven == self._current().name

    def note_check(self, was_right: bool) -> None:
        """Of the preconditioner's estimate against the truth."""
        self.strength.proven = self._current().name if was_right else None

    @property
    def ksp(self) -> PETSc.KSP | None:
        solver = self._users or (self._own and self._own.solver)
        return solver.ksp if solver else None

    def solve(self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, if_slow: float) -> float | None:
        """`S out = right` to `rtol`, or to `if_slow`, unless the user has set a tolerance.

        Returns the preconditioner's estimate of the residual's squared `S^-1` norm, if it has one.
        """
        self.solves += 1
        while True:
            solver = self._users or self._current().solver
            ksp = solver.ksp
            test, may_change = self._limit(ksp, rtol, if_slow)
            self._run(ksp, test, right, out)
            self.linear_iterations += ksp.getIterationNumber()
            if ksp.reason > 0 or not (
                self._repaired(solver, ksp) or may_change and self._failed(ksp)
            ):
                break
        check_solve(ksp)
        natural = ksp.getType() == "cg" and ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        is_measured = natural and ksp.reason > 0 and not self._users
        self.iterations_per_digit = test.iterations_per_digit if test and is_measured else 0.0
        return float(ksp.getResidualNorm()) ** 2 if is_measured else None

    def refine(self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, least_steps: float = 0) -> bool:
        """Reduces the plain norm of the residual, which no preconditioner can distort."""
        while True:
            own, digits = self._current(), max(-math.log10(rtol), 1)
            ksp = own.refiner()
            test = _Test(rtol, rtol, digits, self._steps_a_digit)
            test.least_steps = least_steps
            self._run(ksp, test, right, out)
            if test.last_step == 0:
                # The kernel's part spoils CG's step length, but not the factorisation's own step.
                self.precondition(right, out)
            if ksp.reason > 0 or not (self._repaired(own.solver, ksp) or self._failed(ksp)):
                return bool(ksp.reason > 0)

    def _run(self, ksp: PETSc.KSP, test: _Test | None, right: PETSc.Vec, out: PETSc.Vec) -> None:
        if test:
            # A factorisation is shifted, and the product with S is not. Once only rounding is
            # left of the residual, its part in the kernel of S makes CG run off.
            own = self._own
            test.may_run_off = bool(own and own.is_factorisation and own.solver.ksp.pc == ksp.pc)
            ksp.setConvergenceTest(test)
        with _EVENT:
            ksp.solve(right, out)
            if test and test.last_step is not None:
                ksp.solve(right, out)

    def precondition(self, right: PETSc.Vec, out: PETSc.Vec) -> None:
        with _EVENT:
            self._current().solver.ksp.getPC().apply(right, out)

    def strengthen(self, cause: str) -> bool:
        own = self._current()
        if self._is_on_a_kept_coarsening:
            self.strength.may_be_light = False
            self._drop_own()
        elif own.is_factorisation or (
            own.rung == len(self._ladder) - 1 and not self._can_factorise()
        ):
            return False
        else:
            self.strength.rung = own.rung + 1
        self._note_move(own.name, self._current().name, cause)
        return True

    @property
    def _is_on_a_kept_coarsening(self) -> bool:
        """If so, the next to try is the same rung with a coarsening at each step."""
        return self._own is not None and self._own.kind.reuses_interpolation

    def destroy(self) -> None:
        self._drop_own()
        if self._users:
            self._users.destroy()

    def _drop_own(self) -> None:
        if self._own:
            self._own.destroy()
        self._own = None

    def _current(self) -> Rung:
        """Our own solver on the rung that has been reached, with the latest matrix."""
        matrix, last = self._matrix, len(self._ladder) - 1
        assert matrix is not None
        rung = self.strength.rung
        if matrix.getSize()[0] <= self._ladder[min(rung, last)].factorised_up_to:
            rung = last + 1
        if rung > last and not self._can_factorise():
            rung = last
        if self._own is None or self._own.rung != min(rung, last + 1):
            self._drop_own()
            kind = self._ladder[rung] if rung <= last else Factorisation(matrix, self.is_symmetric)
            kind = self._light if rung == 0 and self.strength.may_be_light else kind
            prefix = self._prefix + ("gap_" if self._users else "")
            solver = SchurSolver.create(self._comm, prefix, kind)
            solver.ksp.setType("cg" if self.is_symmetric else "gmres")
            self._own = Rung(min(rung, last + 1), kind, solver, self._prefix + "gap_")
        self._own.take(matrix, self._blocks, self._product)
        return self._own

    def _can_factorise(self) -> bool:
        assert self._matrix is not None
        if "aij" not in self._matrix.getType():
            return False
        is_small = self._matrix.getSize()[0] <= Preconditioning.factorised_up_to
        return is_small or self._cost_of_factorising().fits_in_memory

    def _cost_of_factorising(self) -> Cost:
        self._cost = self._cost or Cost.of(self._matrix)
        return self._cost

    def _steps_a_digit(self) -> float:
        """The most that are worth taking, given what the next preconditioner would cost."""
        assert self._own is not None
        is_last = self._own.rung == len(self._ladder) - 1 and not self._is_on_a_kept_coarsening
        if not is_last:
            iteration_budget = self._own.kind.iteration_budget
            is_swept = iteration_budget > 1 and is_worth_sweeping(self._matrix)
            return _STEPS_A_DIGIT * (iteration_budget if is_swept else 1)
        if not self._can_factorise():
            return MOST_TIGHT_STEPS
        return max(_STEPS_A_DIGIT, self._cost_of_factorising().multigrid_cycles / 3)

    def _limit(self, ksp: PETSc.KSP, rtol: float, if_slow: float) -> tuple[_Test | None, bool]:
        """Where a step's solve ends; and False if the user set that, so it is not our fault."""
        is_tight = self.strength.solves_tightly
        if is_tight:
            rtol = if_slow = min(rtol, TIGHT_RTOL)
        if "ksp_rtol" not in self._options:
            ksp.setTolerances(rtol=rtol)
        if is_tight and not {"ksp_max_it", "pc_type"} & set(self._options):
            ksp.setTolerances(max_it=MOST_TIGHT_STEPS)
        if any(name.startswith(_STOPPING) for name in self._options):
            return None, False
        if_slow, may_change = max(rtol, if_slow), not self._options.keys() & {"ksp_max_it"}
        may_change = may_change and not self._users
        limit = self._steps_a_digit if may_change else lambda: math.inf
        test = _Test(rtol, if_slow, max(-math.log10(if_slow), 1), limit)
        test.patience = self._ladder[0].patience
        return test, may_change

    def _repaired(self, solver: SchurSolver, ksp: PETSc.KSP) -> bool:
        """Whether a breakdown had a cure that keeps the preconditioner."""
        if ksp.reason == _TOO_MANY_STEPS:
            return False
        if self._own and solver is self._own.solver and self._own.is_factorisation:
            return ksp.reason != _REASON.DIVERGED_INDEFINITE_MAT and self._own.shift_more()
        return ksp.reason == _REASON.DIVERGED_INDEFINITE_PC and solver.damp_more()

    def _failed(self, ksp: PETSc.KSP) -> bool:
        """Whether a stronger preconditioner has taken over."""
        if ksp.reason == _TOO_MANY_STEPS:
            return self.strengthen(f"a solve had not converged in {ksp.getIterationNumber()} steps")
        return self.strengthen("a solve broke down")


class _Test:
    """Settles for `if_slow` after a few steps, and gives up on a weak preconditioner."""

    def __init__(
        self, rtol: float, if_slow: float, digits: float, steps_a_digit: Callable[[], float]
    ) -> None:
        self._rtol, self._if_slow, self._digits = rtol, if_slow, digits
        self._steps_a_digit, self._first = steps_a_digit, 0.0
        self.patience = Preconditioning.patience
        self.least_steps = self.iterations_per_digit = 0.0
        self.may_run_off, self._best = False, (math.inf, 0)
        self.last_step: int | None = None  # the best of a solve that ran off, for its repetition

    def __call__(self, ksp: PETSc.KSP, step: int, norm: float) -> int:
        if not math.isfinite(norm):
            return int(_REASON.DIVERGED_NANORINF)
        self._first = self._first if step else norm
        self.iterations_per_digit = (
            step / math.log10(self._first / norm) if 0 < norm < self._first else 0.0
        )
        rtol = self._rtol if step < self.patience else self._if_slow
        if norm <= (rtol if step >= self.least_steps else min(rtol, _PLENTY)) * self._first:
            return int(_REASON.CONVERGED_RTOL)
        self._best = min(self._best, (norm, step))
        if self.may_run_off and norm > _RUN_OFF * self._best[0]:
            self.last_step = self._best[1]
        if self.last_step is not None and step >= self.last_step:
            return int(_REASON.CONVERGED_ITS)
        steps = step / self._digits
        return _TOO_MANY_STEPS if steps > _STEPS_A_DIGIT and steps > self._steps_a_digit() else 0


def check_solve(ksp: PETSc.KSP) -> None:
    reason = ksp.getConvergedReason()
    if reason < 0 and (reason not in _USABLE):
        raise LinearSolveError(f"the KSP {ksp.getOptionsPrefix()} failed with reason {reason}")
