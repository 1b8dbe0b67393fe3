"""The paper's `B^-1`: a transform and a triangular solve with two block solvers."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats
from ..native import compiled
from ..petsc_compat import PythonContext, options_under
from .blocks import empty_blocks, unpacked
from .part import scaled
from .problem import SaddleProblem
from .schur import SchurSolver

_ASSEMBLY = PETSc.Log.Event("DualTPDAssemble")
_SOLVE = PETSc.Log.Event("DualTPDSchur")
_REASON = PETSc.KSP.ConvergedReason
# Too few steps, or rounding near the kernel, still leave a direction that a step can use.
_USABLE = (-3, _REASON.DIVERGED_INDEFINITE_PC, _REASON.DIVERGED_INDEFINITE_MAT)
_STOPPING = ("ksp_rtol", "ksp_atol", "ksp_divtol", "ksp_convergence_test", "ksp_norm", "ksp_type")
# About as many inner steps as the rest of an outer step costs.
_PATIENCE = 8


class _ImpatientTest:
    def __init__(self, rtol: float, if_slow: float) -> None:
        self._rtol, self._if_slow, self._first = rtol, if_slow, 0.0

    def __call__(self, ksp: PETSc.KSP, step: int, norm: float) -> int:
        if not math.isfinite(norm):
            return int(_REASON.DIVERGED_NANORINF)
        self._first = self._first if step else norm
        rtol = self._rtol if step < _PATIENCE else self._if_slow
        return int(_REASON.CONVERGED_RTOL) if norm <= rtol * self._first else 0


class LinearSolveError(RuntimeError):
    """A block solver failed and left nothing usable."""


class _Blocks(PythonContext):
    """The context of a shell matrix: `K / w`, or its inverse `I_sigma`."""

    def __init__(self, problem: SaddleProblem, blocks: list[Floats], inverted: bool) -> None:
        self._problem, self._blocks, self._inverted = problem, blocks, inverted

    def _terms(self, *vectors: Floats) -> zip[tuple[Floats, ...]]:
        weights = [term.weights for term in self._problem.terms]
        return zip(self._blocks, weights, *map(self._problem.split_sigma, vectors), strict=True)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        for blocks, weights, source, target in self._terms(x.array_r, y.array):
            if self._inverted:
                solved = np.linalg.solve(unpacked(blocks), source[:, :, None])
                target[:] = weights[:, None] * solved[:, :, 0]
            else:
                target[:] = 0
                compiled.add_flux(*source.shape, blocks, source, target)
                target /= weights[:, None]

    multTranspose = mult

    def getDiagonal(self, matrix: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        for blocks, weights, target in self._terms(diagonal.array):
            dense = unpacked(blocks) / weights[:, None, None]
            target[:] = np.einsum("pii->pi", np.linalg.inv(dense) if self._inverted else dense)


class _ApplyInverse(PythonContext):
    """The default PC of the `sigma` block."""

    def __init__(self, inverse: PETSc.Mat) -> None:
        self._inverse = inverse

    def apply(self, pc: PETSc.PC, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._inverse.mult(x, y)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  applies the block-diagonal inverse of I_sigma exactly\n")


def sigma_solver(prefix: str, block: PETSc.Mat, inverse: PETSc.Mat) -> PETSc.KSP:
    ksp = PETSc.KSP().create(block.comm)
    ksp.setOptionsPrefix(prefix + "fieldsplit_sigma_")
    ksp.setOperators(block)
    ksp.setType("preonly")
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(_ApplyInverse(inverse))
    ksp.setFromOptions()
    return ksp


def view_block_solvers(viewer: PETSc.Viewer, sigma: PETSc.KSP, u: PETSc.KSP) -> None:
    for name, ksp in (("sigma", sigma), ("u", u)):
        viewer.printfASCII(f"  Solver for the {name} block:\n")
        viewer.pushASCIITab()
        ksp.view(viewer)
        viewer.popASCIITab()


class TriangularSolver:
    """Fill `blocks` with each term's `K`, call `refresh`, then solve."""

    def __init__(self, problem: SaddleProblem, prefix: str) -> None:
        self.problem = problem
        comm, size = problem.comm, problem.sigma_size
        self.blocks = [empty_blocks(*term.shape) for term in problem.terms]
        self.schur = SchurSolver.create(comm, prefix + "fieldsplit_u_", problem.preconditioning)
        self.matrix: PETSc.Mat | None = None
        self.solves = self.linear_iterations = 0

        sizes = (size, comm.allreduce(size))
        self.sigma_block, self.sigma_inverse = (
            PETSc.Mat().createPython((sizes, sizes), _Blocks(problem, self.blocks, inverted), comm)
            for inverted in (True, False)
        )
        self.sigma_block.setUp()
        self.sigma_inverse.setUp()
        self.sigma_ksp = sigma_solver(prefix, self.sigma_block, self.sigma_inverse)
        self._sigma_is_default = not options_under(prefix + "fieldsplit_sigma_")
        self._source, self._target = (
            PETSc.Vec().createWithArray(np.empty(size), sizes, comm=comm) for _ in range(2)
        )

    def refresh(self) -> None:
        with _ASSEMBLY:
            self.sigma_block.assemble()
            self.matrix = self.problem.schur.assemble(self.blocks)
            self.schur.set_matrix(self.matrix, self.blocks[0])

    def solve_sigma(self, right: Floats, out: Floats) -> None:
        """`out = I_sigma^-1 right`, both flat."""
        self._source.placeArray(right)
        self._target.placeArray(out)
        try:
            self.sigma_ksp.solve(self._source, self._target)
        finally:
            self._source.resetArray()
            self._target.resetArray()
        check_solve(self.sigma_ksp)

    def solve_schur(
        self, right: PETSc.Vec, out: PETSc.Vec, rtol: float, if_slow: float = 0.0
    ) -> None:
        """`S out = right` to `rtol`, or to `if_slow`, unless the user has set a tolerance."""
        ksp = self.schur.ksp
        if "ksp_rtol" not in self.schur.user_options:
            ksp.setTolerances(rtol=rtol)
        if not any(name.startswith(_STOPPING) for name in self.schur.user_options):
            ksp.setConvergenceTest(_ImpatientTest(rtol, max(rtol, if_slow)))
        with _SOLVE:
            ksp.solve(right, out)
            while ksp.reason == _REASON.DIVERGED_INDEFINITE_PC and self.schur.damp_more():
                self.linear_iterations += ksp.getIterationNumber()
                ksp.solve(right, out)
        self.solves += 1
        self.linear_iterations += ksp.getIterationNumber()
        check_solve(ksp)
        out.array[self.problem.fixed] = right.array_r[self.problem.fixed]

    def add_flux(self, strains: list[Floats], out: Floats) -> None:
        """`out += K strains`, with `out` flat."""
        if self._sigma_is_default:
            # The same as the KSP's result, without three passes and two arrays.
            targets = self.problem.split_sigma(out)
            for blocks, strain, target in zip(self.blocks, strains, targets, strict=True):
                compiled.add_flux(*strain.shape, blocks, strain, target)
            return
        weighted = [scaled(t.weights, g) for t, g in zip(self.problem.terms, strains, strict=True)]
        solved = np.empty_like(out)
        self.solve_sigma(np.concatenate([part.ravel() for part in weighted]), solved)
        out += solved

    def last_imbalance(self) -> float | None:
        """The squared `S^-1` norm of the last solve's residual, if the KSP measured it."""
        ksp = self.schur.ksp
        natural = ksp.getType() == "cg" and ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        if self.schur.is_trusted and natural and ksp.getConvergedReason() > 0:
            return float(ksp.getResidualNorm()) ** 2
        return None

    def imbalance(self, residual: PETSc.Vec) -> float:
        """An estimate of `residual . S^-1 residual` that no option of the user's can weaken."""
        solved = residual.duplicate()
        with _SOLVE:
            self.schur.trusted_pc(self.matrix, self.blocks[0]).apply(residual, solved)
        result = abs(residual.dot(solved))
        solved.destroy()
        return float(result) if math.isfinite(result) else math.inf

    def view(self, viewer: PETSc.Viewer) -> None:
        view_block_solvers(viewer, self.sigma_ksp, self.schur.ksp)

    def destroy(self) -> None:
        solvers = self.sigma_ksp, self.schur
        for owned in (*solvers, self.sigma_block, self.sigma_inverse, self._source, self._target):
            owned.destroy()


def check_solve(ksp: PETSc.KSP) -> None:
    reason = ksp.getConvergedReason()
    if reason < 0 and (reason not in _USABLE):
        raise LinearSolveError(f"the KSP {ksp.getOptionsPrefix()} failed with reason {reason}")
