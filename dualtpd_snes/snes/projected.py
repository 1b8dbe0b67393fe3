"""The primal Jacobian under a constraint, for PETSc's Newton methods.

With `P` the projection on the kernel of `B`, it is `P S P + (I - P)`.
"""

from __future__ import annotations

from petsc4py import PETSc

from ..core.triangular import TriangularSolver
from ..runtime.arrays import Floats
from ..runtime.python_context import PythonContext
from .attachment import Attachment

_RTOL = 1e-3


class ProjectedJacobian:
    """The shell matrix `P S P + (I - P)`. The Jacobian's callback fills `blocks` with `Hess F`."""

    def __init__(self, attachment: Attachment, blocks: list[Floats]) -> None:
        self._attachment, self._problem, self._blocks = attachment, attachment.problem, blocks

    def update(self) -> None:
        self._S = self._problem.schur.assemble(self._blocks)

    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        inside = x.copy()
        self._problem.project(inside)
        self._S.mult(inside, y)
        self._problem.project(y)
        y.array[:] += x.array_r - inside.array_r
        inside.destroy()

    def configure(self, ksp: PETSc.KSP) -> None:
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Inverse(self._attachment, self._blocks))


class _Inverse(PythonContext):
    """The PC that inverts the projected Jacobian, by one constrained Schur solve."""

    def __init__(self, attachment: Attachment, blocks: list[Floats]) -> None:
        self._attachment, self._problem, self._blocks = attachment, attachment.problem, blocks
        self._solver: TriangularSolver | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        self._solver = self._solver or TriangularSolver(
            self._problem, pc.getOptionsPrefix() or "", self._attachment.history
        )
        self._solver.use(self._problem)
        for target, source in zip(self._solver.blocks, self._blocks, strict=True):
            target[:] = source
        self._solver.refresh()

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, out: PETSc.Vec) -> None:
        assert self._solver is not None
        inside, inner, results = right.copy(), self._solver.schur, self._attachment.results
        self._problem.project(inside)
        before = inner.linear_iterations
        self._solver.solve_schur(inside, out, _RTOL)
        results.schur_solves += 1
        results.linear_iterations += inner.linear_iterations - before
        out.array[:] += right.array_r - inside.array_r
        inside.destroy()

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        if self._solver:
            self._solver.schur.view(viewer)

    def reset(self, pc: PETSc.PC) -> None:
        if self._solver:
            self._solver.destroy()
        self._solver = None
