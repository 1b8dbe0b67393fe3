"""A KSP for `[[S, B^T], [B, 0]]`, with a factorisation, PCFIELDSPLIT or the user's choice."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere
from ..runtime.petsc_compat import (
    SCHUR_PRE_TYPE,
    clear_hypre_errors,
    default_options,
    options_under,
    petsc_cause,
)
from ..runtime.python_context import PythonContext
from .constraint import Constraint
from .indefinite import SymmetricFactor
from .operators.matrix import Product, block_diagonal, shell_matrix
from .preconditioning import Defaults, Preconditioning, under
from .stokes_matrix import StokesMatrix

# The multipliers' diagonal, which lets dependent rows be factorised. The Krylov method undoes it.
_LEAST_SHIFT, _MOST_SHIFT = 1e-12, 1e-5
_MOST_ROUNDS = 5
_BREAKDOWNS = (-9, -11)  # not a number, and a failed PC; their names vary with the version
_STOPPING = ("ksp_rtol", "ksp_atol", "ksp_convergence_test", "ksp_max_it")

# From the residual's first block and its whole scaled norm, to how many times too large it is.
Excess = Callable[[Floats, float], float]


class StokesKSP:
    """FGMRES on the scaled system, in whose residual stiff and soft regions count alike."""

    def __init__(
        self, S: PETSc.Mat, constraint: Constraint, prefix: str, pc_type: str, product: Product
    ) -> None:
        """`product` applies `D^T w K D` one factor at a time, which preserves its soft modes."""
        self._system = system = StokesMatrix(S, constraint)
        self._prefix, self.is_direct = prefix, pc_type in ("lu", "cholesky")
        self._shift, self.steps = _LEAST_SHIFT, 0
        multiply = partial(system.multiply, product if self.is_direct else S.mult)
        self._operator = shell_matrix(constraint.comm, system.matrix.getSizes()[0], multiply)
        self._defaults: Defaults = {"ksp_gmres_restart": 100, "ksp_atol": 1e-300}
        self._pc: PETSc.PC | SymmetricFactor
        if self.is_direct:
            self._pc = SymmetricFactor(system.matrix, prefix, system.is_multiplier, pc_type)
        else:
            self._pc = pc = PETSc.PC().create(S.comm)
            pc.setOptionsPrefix(prefix)
            pc.setType(pc_type)
            pc.setOperators(system.matrix)
            if pc_type == "fieldsplit":
                self._split(pc, _components(S, constraint))
        self._scaled = _Scaled(self._pc, system.matrix.createVecRight())
        self.ksp = PETSc.KSP().create(S.comm)
        self.ksp.setOptionsPrefix(prefix)
        self.ksp.setType("fgmres")
        given = options_under(prefix)
        self._users_stop = {name for name in _STOPPING if name in given}
        self.has_users_stop = bool(self._users_stop)
        self._is_configured = False

    def _split(self, pc: PETSc.PC, components: int) -> None:
        """One multigrid cycle for `S`. The scale has made the Schur complement about `-I`."""
        pc.setFieldSplitIS(*self._system.fields(components))
        pc.setFieldSplitType(PETSc.PC.CompositeType.SCHUR)
        self._defaults["pc_fieldsplit_schur_fact_type"] = "upper"
        minus_ones = np.full((int(self._system.is_multiplier.sum()), 1, 1), -1.0)
        approximation = block_diagonal(pc.comm.tompi4py(), [minus_ones])
        pc.setFieldSplitSchurPreType(SCHUR_PRE_TYPE.USER, approximation)
        # Between P2 unknowns, weak couplings are many, as they are in 3D.
        multigrid = Preconditioning(dimension=3)
        kind = options_under(self._prefix).get("fieldsplit_u_pc_type", multigrid.default_type())
        first = {"ksp_type": "preonly", "pc_type": kind, **multigrid.defaults(kind)}
        self._defaults |= under("fieldsplit_u_", first)
        self._defaults |= under(
            "fieldsplit_multiplier_", {"ksp_type": "preonly", "pc_type": "jacobi"}
        )

    def refresh(self) -> None:
        """Rescales the system and sets the PC up again, for new values in `S`."""
        system = self._system
        system.rescale()
        # Multigrid needs S unscaled, since it takes constants to be smooth.
        scale = np.where(system.is_multiplier | self.is_direct, system.scale, 1.0)
        self._scaled.factors = scale / system.scale
        system.assemble(scale, self._shift)
        clear_hypre_errors()
        if self._is_configured:
            self._pc.setUp()
            return
        try:
            with default_options(self._prefix, self._defaults):
                self._configure()
        except PETSc.Error as error:
            if not (options := options_under(self._prefix)):
                raise
            given = " ".join(f"-{self._prefix}{n} {v}".strip() for n, v in options.items())
            raise InputError(
                f"PETSc cannot set up the constrained Schur solver with {given}: "
                + petsc_cause(error)
            ) from None
        self._is_configured = True

    def _configure(self) -> None:
        if isinstance(self._pc, PETSc.PC):
            self._pc.setFromOptions()
        self._pc.setUp()
        if isinstance(self._pc, PETSc.PC) and self._pc.getType() == "fieldsplit":
            for block in self._pc.getFieldSplitSubKSP():
                block.setUp()
                block.setUpOnBlocks()
        # The KSP reads its options first, so that those of the PC do not replace this wrapper.
        self.ksp.setFromOptions()
        wrapper = PETSc.PC().createPython(self._scaled, self.ksp.comm)
        self.ksp.setPC(wrapper)
        wrapper.destroy()
        self.ksp.setOperators(self._operator)
        self.ksp.setUp()

    def solve(
        self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, excess: Excess, most_steps: int
    ) -> bool:
        """For the right side `(right, 0)`: to `rtol`, and on until `excess` is at most 1.

        `out` is not finite if the solver breaks down.
        """
        self.steps = 0
        while True:
            is_solved = self._iterate(right, out, rtol, excess, most_steps)
            has_failed = not math.isfinite(out.norm())
            if not (has_failed and self.is_direct and self._shift < _MOST_SHIFT):
                return is_solved and not has_failed
            self._shift *= 100
            self.refresh()

    def _iterate(
        self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, excess: Excess, most_steps: int
    ) -> bool:
        ksp, unknowns = self.ksp, self._system.unknowns
        scale, limit = self._system.scale[:unknowns], self.steps + most_steps
        b, x, residual, change = (self._system.matrix.createVecRight() for _ in range(4))
        b.array[:unknowns] = scale * right.array_r
        # PETSc's GMRES has absolute thresholds.
        size = b.norm() or 1.0
        b.scale(1 / size)
        b.copy(residual)
        is_solved, norm = False, 1.0
        for _ in range(_MOST_ROUNDS):
            if "ksp_rtol" not in self._users_stop:
                ksp.setTolerances(rtol=rtol)
            if "ksp_max_it" not in self._users_stop:
                ksp.setTolerances(max_it=limit - self.steps)
            ksp.solve(residual, change)
            self.steps += ksp.getIterationNumber()
            x.axpy(1, change)
            out.array[:] = size * scale * x.array_r[:unknowns]
            if ksp.reason in _BREAKDOWNS:
                out.array[:] = np.nan
                break
            self._operator.mult(x, residual)
            residual.aypx(-1, b)
            before, norm = norm, residual.norm()
            left = excess(size * residual.array_r[:unknowns] / scale, size * norm)
            is_solved = left <= 1 or (self.has_users_stop and ksp.reason > 0)
            if is_solved or self.has_users_stop or self.steps >= limit or norm > 0.5 * before:
                break
            rtol = min(max(0.3 / left, 1e-8), 0.1)
        for owned in (b, x, residual, change):
            owned.destroy()
        return is_solved

    def destroy(self) -> None:
        for owned in (self.ksp, self._pc, self._operator, self._system):
            owned.destroy()


class _Scaled(PythonContext):
    """A preconditioner of a matrix that has another scale than the Krylov method's."""

    def __init__(self, pc: PETSc.PC | SymmetricFactor, work: PETSc.Vec) -> None:
        self._pc, self._work = pc, work
        self.factors: Floats = np.ones(work.getLocalSize())

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, out: PETSc.Vec) -> None:
        self._work.array[:] = self.factors * right.array_r
        self._pc.apply(self._work, out)
        out.array[:] *= self.factors

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        self._pc.view(viewer)


def _components(S: PETSc.Mat, constraint: Constraint) -> int:
    """The number of components at a node, detected from `S`, which multigrid must coarsen apart.

    If a vector field is stored node by node, a constant in one component is in the kernel of most
    rows of `S`.
    """
    comm, (constant, image), found = constraint.comm, S.createVecs(), 1
    diagonal = S.getDiagonal()
    for count in (2, 3):
        if anywhere(comm, constant.getLocalSize() % count):
            continue
        constant.array[:] = np.arange(constant.getLocalSize()) % count == 0
        S.mult(constant, image)
        is_smooth = np.abs(image.array_r) <= 1e-8 * diagonal.array_r
        if comm.allreduce(int(is_smooth[::count].sum())) > 0.3 * image.getSize() / count:
            found = count
    for owned in (constant, image, diagonal):
        owned.destroy()
    return found
