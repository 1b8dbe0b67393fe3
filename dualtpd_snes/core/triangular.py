"""The paper's `B^-1`: a transform and a triangular solve with two block solvers."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from ..laws.blocks import empty_blocks, unpacked
from ..laws.radial import scaled
from ..linalg.complement import CoupledSchur
from ..linalg.fallback import FallbackChain, FallbackHistory, view_block_solver
from ..linalg.inner import InnerSolver, check_solve
from ..linalg.stokes import StokesSolver
from ..native import compiled
from ..runtime.arrays import Floats
from ..runtime.petsc_compat import options_under
from ..runtime.python_context import PythonContext
from .problem import Problem

_ASSEMBLY = PETSc.Log.Event("DualTPDAssemble")


def _add_flux(blocks: list[Floats], strains: list[Floats], out: list[Floats]) -> None:
    for term_blocks, strain, target in zip(blocks, strains, out, strict=True):
        count, components = strain.shape
        compiled.add_flux(count, components, term_blocks, strain, target)


def _schur_product(problem: Problem, blocks: list[Floats], x: PETSc.Vec, y: PETSc.Vec) -> None:
    strain, flux = np.zeros((2, problem.sigma_size))
    x.copy(y)
    y.array[problem.fixed] = 0
    _add_flux(blocks, problem.strains(y, strain), problem.split_sigma(flux))
    problem.transposed(problem.split_sigma(flux), y)
    y.array[problem.fixed] = x.array_r[problem.fixed]


class _Blocks(PythonContext):
    """The context of a shell matrix: `K / w`, or its inverse `I_sigma`."""

    def __init__(self, problem: Problem, blocks: list[Floats], inverted: bool) -> None:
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
                _add_flux([blocks], [source], [target])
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


class TriangularSolver:
    """The two block solvers of a step: for the pointwise `sigma` block, and for `S = D^T w K D`.

    Fill `blocks` with each term's `K`, call `refresh`, and then solve. Unless `is_symmetric`, the
    matrix that `coupling` assembles is added to `S`.
    """

    def __init__(
        self, problem: Problem, prefix: str, history: FallbackHistory, is_symmetric: bool = True
    ) -> None:
        self.problem, self._sum = problem, None if is_symmetric else CoupledSchur(problem.fixed)
        self.coupling: Callable[[], PETSc.Mat] | None = None
        comm, size = problem.comm, problem.sigma_size
        self.blocks = [empty_blocks(*term.shape) for term in problem.terms]
        self._prefix, self._constraint = prefix + "fieldsplit_u_", problem.constraint
        self.schur = self._create_schur(history)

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

    def _create_schur(self, history: FallbackHistory) -> FallbackChain[Any]:
        problem = self.problem
        product = self._sum.multiply if self._sum else partial(_schur_product, problem, self.blocks)
        if self._constraint:
            return StokesSolver(self._constraint, self._prefix, history, product, not self._sum)
        kind = problem.preconditioning
        return InnerSolver(problem.comm, self._prefix, kind, history, product, not self._sum)

    def use(self, problem: Problem) -> None:
        """Switches to a problem that differs in its data. A new constraint gets a new solver."""
        self.problem = problem
        if problem.constraint is not self._constraint:
            self.schur.destroy()
            self._constraint = problem.constraint
            self.schur = self._create_schur(self.schur.history)

    def refresh(self) -> None:
        """Assembles `S` from the present `blocks`."""
        with _ASSEMBLY:
            self.sigma_block.assemble()
            matrix = self.problem.schur.assemble(self.blocks)
            if self._sum:
                matrix = self._sum.assemble(matrix, self.coupling() if self.coupling else None)
            self.schur.set_matrix(matrix, self.problem.linearised(self.blocks))

    def coupled(self, du: PETSc.Vec) -> PETSc.Vec | None:
        """The product with what the last `refresh` has added to `S`, or None."""
        return self._sum.coupled(du) if self._sum else None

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
    ) -> float | None:
        """As `InnerSolver.solve`, but exact in the fixed rows."""
        remainder = self.schur.solve(right, out, rtol, if_slow)
        out.array[self.problem.fixed] = right.array_r[self.problem.fixed]
        return remainder

    def add_exact_flux(self, strains: list[Floats], out: Floats) -> None:
        """`out += K strains`, with `out` flat, whatever solver the user has given that block."""
        _add_flux(self.blocks, strains, self.problem.split_sigma(out))

    def add_flux(self, strains: list[Floats], out: Floats) -> None:
        """`out += K strains`, with `out` flat."""
        if self._sigma_is_default:
            # The same as the KSP's result, without three passes and two arrays.
            self.add_exact_flux(strains, out)
            return
        weighted = [scaled(t.weights, g) for t, g in zip(self.problem.terms, strains, strict=True)]
        solved = np.empty_like(out)
        self.solve_sigma(np.concatenate([each.ravel() for each in weighted]), solved)
        out += solved

    def view(self, viewer: PETSc.Viewer) -> None:
        view_block_solver(viewer, "sigma", self.sigma_ksp)
        self.schur.view(viewer)

    def destroy(self) -> None:
        solvers = self.sigma_ksp, self.schur
        for owned in (*solvers, self.sigma_block, self.sigma_inverse, self._source, self._target):
            owned.destroy()
