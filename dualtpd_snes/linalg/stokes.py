"""The inner solver under a constraint: `S` on the kernel of `B`. See docs/constraints.md."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from petsc4py import PETSc

from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from ..runtime.parallel import total
from ..runtime.petsc_compat import options_under
from .constraint import Constraint
from .factorisation import Cost, Factorisation
from .fallback import TIGHT_RTOL, Enough, FallbackChain, FallbackHistory, LinearSolveError, Stage
from .operators.matrix import Product
from .preconditioning import LinearisedTerm
from .stokes_ksp import Excess, StokesKSP

_EVENT = PETSc.Log.Event("DualTPDSchur")
# An iterative solve takes about this many cycles, so a cheaper factorisation is used at once.
_USUAL_CYCLES, _SMALL = 100, 10000
# Steps in one solve: with a factorisation; before handing over to one; and without that choice.
_DIRECT_STEPS, _PATIENT_STEPS, _MOST_STEPS = 30, 200, 2000
# The residual's scaled norm misses smooth errors, so it must be this much smaller.
_MARGIN = 1e-2
_PC_TYPES = ("fieldsplit", "cholesky", "lu", "redundant")


class StokesSolver(FallbackChain[StokesKSP]):
    """Solves `[[S, B^T], [B, 0]]` by FGMRES. Its fallback chain is PCFIELDSPLIT and then a
    factorisation, with budgets in iterations per solve."""

    block_name = "constrained u"

    def __init__(
        self,
        constraint: Constraint,
        prefix: str,
        history: FallbackHistory,
        product: Product,
        is_symmetric: bool = True,
    ) -> None:
        self._factorisation = "cholesky" if is_symmetric else "lu"
        self._constraint, self._prefix, self._product = constraint, prefix, product
        self._users_pc = _users_pc(prefix)
        super().__init__(history, self._users_pc is not None)
        self._users: StokesKSP | None = None
        self._refreshed: set[StokesKSP] = set()  # those that have seen the latest values of S
        self._cost: Cost | None = None

    def stages(self) -> list[Stage[StokesKSP]]:
        create = partial(self._create, self._prefix + "gap_" * bool(self._users_pc))
        return [
            Stage(
                "PCFIELDSPLIT",
                partial(create, "fieldsplit"),
                self._patience,
                lambda: not self._is_cheap_to_factorise(),
            ),
            Stage(
                Factorisation.name,
                partial(create, self._factorisation),
                lambda: _DIRECT_STEPS,
                self._can_factorise,
            ),
        ]

    def _create(self, prefix: str, pc_type: str) -> StokesKSP:
        kind = self._factorisation if pc_type in ("cholesky", "lu") else pc_type
        return StokesKSP(self._matrix, self._constraint, prefix, kind, self._product)

    def set_matrix(self, matrix: PETSc.Mat, terms: Sequence[LinearisedTerm] = ()) -> None:
        if self._matrix is not None and matrix != self._matrix:
            self.destroy()
        self._take(matrix)
        self._refreshed.clear()

    @property
    def ksp(self) -> PETSc.KSP | None:
        solver = self._users or (self._in_use and self._in_use[1])
        return solver.ksp if solver else None

    def solve(self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, if_slow: float) -> None:
        """`S out + B^T m = right` to `rtol`, and `B out = 0` to rounding."""
        self.solves += 1
        rtol = min(rtol, TIGHT_RTOL) if self.history.solves_tightly else rtol
        self.linear_iterations += self._run(
            right, out, _MARGIN * rtol, lambda _, norm: self._project(out, norm) / rtol, True
        )[1]

    def _project(self, du: PETSc.Vec, residual_norm: float) -> float:
        """Projects `du` on the kernel of `B`, and returns its relative error in the norm of `S`.

        The projection is Euclidean, so it can add a large energy in a stiff region.
        """
        change = du.copy()
        self._constraint.project(du)
        change.axpy(-1, du)
        error, size = max(residual_norm / _MARGIN, self._norm(change)), self._norm(du)
        change.destroy()
        return error / size if size else math.inf if error else 0.0

    def _norm(self, du: PETSc.Vec) -> float:
        assert self._matrix is not None
        image = du.duplicate()
        self._matrix.mult(du, image)
        energy = du.dot(image)
        image.destroy()
        return math.sqrt(abs(energy))

    def refine(
        self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, is_enough: Enough | None = None
    ) -> bool:
        """Reduces the plain norm of `right - S out - B^T m`."""
        goal = max(rtol * right.norm(), 1e-300)

        def excess(residual: Floats, _: float) -> float:
            return math.sqrt(total(self._constraint.comm, residual @ residual)) / goal

        return self._run(right, out, rtol, excess, is_step=False)[0]

    def precondition(self, right: PETSc.Vec, out: PETSc.Vec) -> None:
        """A loose solve, since one cycle of a block preconditioner estimates nothing."""
        self._run(right, out, 1e-3, lambda *_: 0.0, is_step=False)

    def _run(
        self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, excess: Excess, is_step: bool
    ) -> tuple[bool, int]:
        """Solves for the projected right side. Returns whether that converged, and the
        iterations."""
        projected, outcomes = right.copy(), list[tuple[bool, int]]()
        projected.array[self._constraint.fixed] = 0
        self._constraint.project(projected)

        def attempt(solver: StokesKSP, most: float) -> str | None:
            if solver not in self._refreshed:
                solver.refresh()
                self._refreshed.add(solver)
            is_solved = solver.solve(projected, out, rtol, excess, int(most))
            outcomes.append((is_solved, solver.steps))
            if is_solved or solver.has_users_stop:
                return None
            return f"a solve had not converged in {solver.steps} steps"

        with _EVENT:
            if is_step and self._users_pc:
                self._users = self._users or self._create(self._prefix, self._users_pc)
                attempt(self._users, _DIRECT_STEPS if self._users.is_direct else _MOST_STEPS)
            else:
                self._with_fallback(lambda own: attempt(own, self._stage().iteration_budget()))
        projected.destroy()
        if not math.isfinite(out.norm()):
            raise LinearSolveError(f"the KSP {self._prefix} broke down")
        return outcomes[-1][0], sum(steps for _, steps in outcomes)

    def _is_small(self) -> bool:
        assert self._matrix is not None
        return bool(self._matrix.getSize()[0] <= _SMALL)

    def _cost_of_factorising(self) -> Cost:
        self._cost = self._cost or Cost.of(self._matrix)
        return self._cost

    def _can_factorise(self) -> bool:
        return self._is_small() or self._cost_of_factorising().fits_in_memory

    def _is_cheap_to_factorise(self) -> bool:
        return self._is_small() or (
            self._can_factorise() and self._cost_of_factorising().multigrid_cycles <= _USUAL_CYCLES
        )

    def _patience(self) -> float:
        cycles = self._cost_of_factorising().multigrid_cycles if self._can_factorise() else math.inf
        return min(max(_PATIENT_STEPS, cycles), _MOST_STEPS)

    def destroy(self) -> None:
        super().destroy()
        if self._users:
            self._users.destroy()
        self._users = None


def _users_pc(prefix: str) -> str | None:
    """The PC type that the user's options name or imply, or None."""
    options = options_under(prefix)
    for name, value in options.items():
        is_for_s = name.startswith(("mg_", "pc_mg_", "pc_hypre_", "pc_gamg_"))
        if is_for_s or (name == "pc_type" and value not in _PC_TYPES):
            raise InputError(
                f"-{prefix}{name} {value} cannot serve a problem with constraints, whose Schur "
                f"system is indefinite. Its PC may be {', '.join(_PC_TYPES)}; that of its first "
                f"block takes -{prefix}fieldsplit_u_{name}"
            )
    if "pc_type" in options:
        return options["pc_type"]
    if any(name.startswith(("fieldsplit_", "pc_fieldsplit_")) for name in options):
        return "fieldsplit"
    return "cholesky" if any(name.startswith("pc_factor_") for name in options) else None
