"""The Schur solver without constraints: CG, on a chain from multigrid to a factorisation."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial

from mpi4py import MPI
from petsc4py import PETSc

from .dense_part import DensePart
from .factorisation import Cost, Factorisation
from .fallback import TIGHT_RTOL, Enough, FallbackChain, FallbackHistory, LinearSolveError, Stage
from .ksp import SchurSolver, chooses_the_pc, solver_options, suited
from .operators.matrix import Product
from .preconditioned import MOST_TIGHT_STEPS, Preconditioned
from .preconditioning import LinearisedTerm, Preconditioning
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


class InnerSolver(FallbackChain[Preconditioned]):
    """Solves with `S` by CG, on a fallback chain whose budgets are in iterations per digit."""

    def __init__(
        self,
        comm: MPI.Comm,
        prefix: str,
        preconditioning: Preconditioning,
        history: FallbackHistory,
        product: Product | None = None,
        is_symmetric: bool = True,
    ) -> None:
        """`product` applies `D^T w K D` one factor at a time. That preserves the soft modes which
        rounding removes from the assembled matrix."""
        self._comm, self._prefix, self._product = comm, prefix, product
        self._preconditioning, kinds = preconditioning, preconditioning.fallbacks()
        # Only a light kind with a coarsening of its own can fail where the full one does not.
        light = suited(prefix, kinds[0]) if is_symmetric else kinds[0]
        self._kinds = [light, *(kinds if light.reuses_interpolation else kinds[1:])]
        self._options = solver_options(prefix)
        self._users: SchurSolver | None = None
        if chooses_the_pc(self._options):
            self._users = SchurSolver.create(comm, prefix, preconditioning)
        self._cost: Cost | None = None
        self._dense = DensePart()
        self.is_symmetric = is_symmetric
        super().__init__(history, self._users is not None)

    def stages(self) -> list[Stage[Preconditioned]]:
        iterative = (
            Stage(
                kind.name,
                partial(self._create, kind),
                partial(self._iteration_budget, kind),
                partial(self._is_worth_iterating, kind),
            )
            for kind in self._kinds
        )
        direct = Stage(
            Factorisation.name,
            lambda: self._create(Factorisation(self._matrix, self.is_symmetric)),
            lambda: _STEPS_A_DIGIT,
            self._can_factorise,
        )
        return [*iterative, direct]

    def _create(self, kind: Preconditioning) -> Preconditioned:
        solver = SchurSolver.create(self._comm, self._prefix + "gap_" * bool(self._users), kind)
        solver.ksp.setType("cg" if self.is_symmetric else "gmres")
        return Preconditioned(kind, solver, self._prefix + "gap_")

    def _iteration_budget(self, kind: Preconditioning) -> float:
        """The iterations per digit that this stage may take, given the cost of the next stage."""
        if kind is not self._kinds[-1]:
            is_swept = kind.iteration_budget > 1 and is_worth_sweeping(self._matrix)
            return _STEPS_A_DIGIT * (kind.iteration_budget if is_swept else 1)
        if not self._can_factorise():
            return MOST_TIGHT_STEPS
        return max(_STEPS_A_DIGIT, self._cost_of_factorising().multigrid_cycles / 3)

    def _is_worth_iterating(self, kind: Preconditioning) -> bool:
        assert self._matrix is not None
        return self._matrix.getSize()[0] > kind.factorised_up_to or not self._can_factorise()

    def _can_factorise(self) -> bool:
        assert self._matrix is not None
        if "aij" not in self._matrix.getType():
            return False
        is_small = self._matrix.getSize()[0] <= Preconditioning.factorised_up_to
        return is_small or self._cost_of_factorising().fits_in_memory

    def _cost_of_factorising(self) -> Cost:
        self._cost = self._cost or Cost.of(self._matrix)
        return self._cost

    def _solver(self) -> Preconditioned:
        """The present stage's solver, set up for the latest matrix."""
        own = super()._solver()
        own.take(self._matrix, self._terms, self._product, self._dense.whole)
        return own

    def set_matrix(self, matrix: PETSc.Mat, terms: Sequence[LinearisedTerm] = ()) -> None:
        if self._in_use and self._in_use[1].is_factorisation and matrix != self._matrix:
            self._drop_solver()
        self._take(matrix)
        self._terms = terms = self._dense.take(matrix, terms)
        if self._in_use:
            self._in_use[1].is_current = False
        if self._users:
            if not self.is_symmetric and "ksp_type" not in self._options:
                self._users.ksp.setType("gmres")
            self._users.set_matrix(matrix, terms, self._dense.whole)
        else:
            self._solver()

    @property
    def is_tailored(self) -> bool:
        is_weak = self._preconditioning.name in self.history.weak_stages
        return self._preconditioning.is_tailored and not (is_weak or self.history.solves_tightly)

    @property
    def ksp(self) -> PETSc.KSP | None:
        solver = self._users or (self._in_use and self._in_use[1].solver)
        return solver.ksp if solver else None

    def solve(self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, if_slow: float) -> float | None:
        def attempt(solver: SchurSolver) -> str | None:
            while True:
                test, may_change = self._limit(solver.ksp, rtol, if_slow)
                self._run(solver.ksp, test, right, out)
                self.linear_iterations += solver.ksp.getIterationNumber()
                if not self._repaired(solver, solver.ksp):
                    break
            self.iterations_per_digit = test.iterations_per_digit if test else 0.0
            return _weakness(solver.ksp) if may_change else None

        self.solves += 1
        if self._users:
            attempt(self._users)
        else:
            self._with_fallback(lambda own: attempt(own.solver))
        ksp = self.ksp
        assert ksp is not None
        check_solve(ksp)
        natural = ksp.getType() == "cg" and ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        if natural and ksp.reason > 0 and not self._users:
            return float(ksp.getResidualNorm()) ** 2
        self.iterations_per_digit = 0.0
        return None

    def refine(
        self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, is_enough: Enough | None = None
    ) -> bool:
        def attempt(own: Preconditioned) -> str | None:
            while True:
                test = _Test(rtol, rtol, max(-math.log10(rtol), 1), self._stage().iteration_budget)
                test.is_enough = is_enough
                self._run(own.refiner(), test, right, out)
                if test.last_step == 0:
                    # The kernel's part spoils CG's step length, but not the factorisation's own.
                    self.precondition(right, out)
                if not self._repaired(own.solver, own.refiner()):
                    return _weakness(own.refiner())

        self._with_fallback(attempt)
        return bool(self._solver().refiner().reason > 0)

    def _run(self, ksp: PETSc.KSP, test: _Test | None, right: PETSc.Vec, out: PETSc.Vec) -> None:
        if test:
            # A factorisation is shifted, and the product with S is not. Once only rounding is
            # left of the residual, its part in the kernel of S makes CG run off.
            test.may_run_off = self._factorisation_of(ksp) is not None
            ksp.setConvergenceTest(test)
        with _EVENT:
            ksp.solve(right, out)
            if test and test.last_step is not None:
                ksp.solve(right, out)

    def _factorisation_of(self, ksp: PETSc.KSP) -> Preconditioned | None:
        own = self._in_use[1] if self._in_use else None
        return own if own and own.is_factorisation and own.solver.ksp.pc == ksp.pc else None

    def precondition(self, right: PETSc.Vec, out: PETSc.Vec) -> None:
        with _EVENT:
            self._solver().solver.ksp.getPC().apply(right, out)

    def destroy(self) -> None:
        super().destroy()
        if self._users:
            self._users.destroy()

    def _limit(self, ksp: PETSc.KSP, rtol: float, if_slow: float) -> tuple[_Test | None, bool]:
        """Sets a step's tolerances. Returns our convergence test, if it applies, and whether a slow
        solve may move the chain on. It may not if the user has set the PC or the limits."""
        is_tight = self.history.solves_tightly
        if is_tight:
            rtol = if_slow = min(rtol, TIGHT_RTOL)
        if "ksp_rtol" not in self._options:
            ksp.setTolerances(rtol=rtol)
        if is_tight and not {"ksp_max_it", "pc_type"} & set(self._options):
            ksp.setTolerances(max_it=MOST_TIGHT_STEPS)
        if any(name.startswith(_STOPPING) for name in self._options):
            return None, False
        if_slow, may_change = max(rtol, if_slow), not (self._users or "ksp_max_it" in self._options)
        budget = self._stage().iteration_budget if may_change else lambda: math.inf
        test = _Test(rtol, if_slow, max(-math.log10(if_slow), 1), budget)
        test.patience, test.outliers = self._preconditioning.patience, self._dense.rank
        return test, may_change

    def _repaired(self, solver: SchurSolver, ksp: PETSc.KSP) -> bool:
        """After a breakdown, raises a factorisation's shift or damps the smoother. Returns whether
        the solve should be repeated."""
        if ksp.reason > 0 or ksp.reason == _TOO_MANY_STEPS:
            return False
        if factorisation := self._factorisation_of(ksp):
            is_cured = ksp.reason != _REASON.DIVERGED_INDEFINITE_MAT and factorisation.shift_more()
            factorisation.take(self._matrix, self._terms, self._product, self._dense.whole)
            return is_cured
        return ksp.reason == _REASON.DIVERGED_INDEFINITE_PC and solver.damp_more()


def _weakness(ksp: PETSc.KSP) -> str | None:
    if ksp.reason == _TOO_MANY_STEPS:
        return f"a solve had not converged in {ksp.getIterationNumber()} steps"
    return None if ksp.reason > 0 else "a solve broke down"


class _Test:
    """A KSP's convergence test. The tolerance is `rtol` at first, and `if_slow` after `patience`
    iterations. The test fails once the iterations per digit exceed the stage's budget."""

    def __init__(
        self, rtol: float, if_slow: float, digits: float, steps_a_digit: Callable[[], float]
    ) -> None:
        self._rtol, self._if_slow, self._digits = rtol, if_slow, digits
        self._steps_a_digit, self._first = steps_a_digit, 0.0
        self.patience = Preconditioning.patience
        # Eigenvalues that the preconditioner leaves far above the rest. The norm overrates the
        # error until CG has spent an iteration on each.
        self.outliers = 0
        self.iterations_per_digit = 0.0
        self.is_enough: Enough | None = None
        self.may_run_off, self._best = False, (math.inf, 0)
        self.last_step: int | None = None  # the best of a solve that ran off, for its repetition

    def __call__(self, ksp: PETSc.KSP, step: int, norm: float) -> int:
        if not math.isfinite(norm):
            return int(_REASON.DIVERGED_NANORINF)
        if step <= self.outliers:
            self._first = min(self._first, norm) if step else norm
        self.iterations_per_digit = (
            step / math.log10(self._first / norm) if 0 < norm < self._first else 0.0
        )
        rtol = self._rtol if step < self.patience else self._if_slow
        if norm <= rtol * self._first:
            return int(_REASON.CONVERGED_RTOL)
        if step and self.is_enough and self.is_enough(step, norm / self._first, ksp.buildResidual):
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
