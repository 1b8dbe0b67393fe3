"""The inner solver under a constraint: `S` on the kernel of `B`. See docs/constraints.md."""

from __future__ import annotations

import math

from petsc4py import PETSc

from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from ..runtime.parallel import total
from ..runtime.petsc_compat import options_under
from .constraint import Constraint
from .factorisation import Cost
from .fallback import TIGHT_RTOL, FallbackSolver, LinearSolveError, Strength
from .operators.matrix import Product
from .stokes_ksp import Excess, StokesKSP

_EVENT = PETSc.Log.Event("DualTPDSchur")
# An iterative solve takes about this many cycles, so a cheaper factorisation is used at once.
_USUAL_CYCLES, _SMALL = 100, 10000
# Steps in one solve: with a factorisation; before handing over to one; and without that choice.
_DIRECT_STEPS, _PATIENT_STEPS, _MOST_STEPS = 30, 200, 2000
# The residual's scaled norm misses smooth errors, so it must be this much smaller.
_MARGIN = 1e-2
_PC_TYPES = ("fieldsplit", "cholesky", "lu", "redundant")


class StokesSolver(FallbackSolver):
    """As `InnerSolver`, with a ladder of two rungs: PCFIELDSPLIT, and a factorisation."""

    is_tailored = is_proven = False
    block_name = "constrained u"

    def __init__(
        self, constraint: Constraint, prefix: str, strength: Strength, product: Product
    ) -> None:
        self._constraint, self._prefix, self._product = constraint, prefix, product
        self._users_pc = _users_pc(prefix)
        super().__init__(strength, self._users_pc is not None)
        # By prefix and type of PC, and whether each has seen the latest values of S.
        self._solvers: dict[tuple[str, str], StokesKSP] = {}
        self._current: set[tuple[str, str]] = set()
        self._cost: Cost | None = None
        self._ksp: PETSc.KSP | None = None

    def set_matrix(self, matrix: PETSc.Mat, first_blocks: Floats) -> None:
        if self._matrix is not None and matrix != self._matrix:
            self.destroy()
        self._take(matrix)
        self._current.clear()

    @property
    def ksp(self) -> PETSc.KSP | None:
        return self._ksp

    def note_check(self, was_right: bool) -> None:
        """No preconditioner of this system is ever trusted."""

    def solve(self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, if_slow: float) -> None:
        """`S out + B^T m = right` to `rtol`, and `B out = 0` to rounding."""
        self.solves += 1
        rtol = min(rtol, TIGHT_RTOL) if self.strength.solves_tightly else rtol
        self.linear_iterations += self._run(
            right, out, _MARGIN * rtol, lambda _, norm: self._project(out, norm) / rtol, True
        )[1]

    def _project(self, du: PETSc.Vec, residual_norm: float) -> float:
        """Takes `du` to the kernel of `B`, and returns its relative error in the norm of `S`.

        The projection knows nothing of `S`, and can strain a stiff region.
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

    def refine(self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, least_steps: float = 0) -> bool:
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
        """Whether it has converged, and its steps."""
        projected, steps = right.copy(), 0
        projected.array[self._constraint.fixed] = 0
        self._constraint.project(projected)
        is_users = is_step and self._users_pc is not None
        with _EVENT:
            while True:
                solver = self._solver(is_users)
                may_change = not (is_users or solver.is_direct) and self._can_factorise()
                most = self._patience() if may_change else _MOST_STEPS
                is_solved = solver.solve(
                    projected, out, rtol, excess, _DIRECT_STEPS if solver.is_direct else most
                )
                steps += solver.steps
                if is_solved or not may_change or solver.has_users_stop:
                    break
                self.strengthen(f"a solve had not converged in {solver.steps} steps")
        projected.destroy()
        self._ksp = solver.ksp if is_step else self._ksp
        if not math.isfinite(out.norm()):
            raise LinearSolveError(f"the KSP {solver.ksp.getOptionsPrefix()} broke down")
        return is_solved, steps

    def _solver(self, is_users: bool) -> StokesKSP:
        if is_users and self._users_pc:
            key = self._prefix, self._users_pc
        else:
            prefix = self._prefix + ("gap_" if self._users_pc else "")
            key = prefix, "cholesky" if self._factorises() else "fieldsplit"
            if self._factorises() and (weaker := self._solvers.pop((prefix, "fieldsplit"), None)):
                self._ksp = None if self._ksp is weaker.ksp else self._ksp
                weaker.destroy()
        if key not in self._solvers:
            self._solvers[key] = StokesKSP(self._matrix, self._constraint, *key, self._product)
        if key not in self._current:
            self._solvers[key].refresh()
            self._current.add(key)
        return self._solvers[key]

    def _is_small(self) -> bool:
        assert self._matrix is not None
        return bool(self._matrix.getSize()[0] <= _SMALL)

    def _cost_of_factorising(self) -> Cost:
        self._cost = self._cost or Cost.of(self._matrix)
        return self._cost

    def _can_factorise(self) -> bool:
        return self._is_small() or self._cost_of_factorising().fits_in_memory

    def _factorises(self) -> bool:
        if self._is_small():
            return True
        cost = self._cost_of_factorising()
        is_due = self.strength.rung > 0 or cost.multigrid_cycles <= _USUAL_CYCLES
        return is_due and cost.fits_in_memory

    def _patience(self) -> int:
        cycles = self._cost_of_factorising().multigrid_cycles
        return int(min(max(_PATIENT_STEPS, cycles), _MOST_STEPS))

    def strengthen(self, cause: str) -> bool:
        if self._factorises() or not self._can_factorise():
            return False
        self.strength.rung = 1
        self._note_move("PCFIELDSPLIT", "a factorisation", cause)
        return True

    def destroy(self) -> None:
        for solver in self._solvers.values():
            solver.destroy()
        self._solvers, self._ksp = {}, None


def _users_pc(prefix: str) -> str | None:
    """The type that the options name or imply."""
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
