"""Hiptmair and Xu's auxiliary space preconditioner, from PETSc's parts.

With a smoother `R` and the interpolation `Pi` of nodal vector fields, it approximates

    S^-1 by R + Pi (Pi^T S Pi)^-1 Pi^T + G (G^T S G)^-1 G^T.

For curl-curl alone `G^T S G` is zero, and the last part is left out. With the paper's grad-div
term it is `L W L`, with `L` the Laplacian and `W` diagonal, which takes two Laplace cycles.
The parts have the prefixes `hx_smoother_`, `hx_vector_` and `hx_scalar_`.
"""

from __future__ import annotations

import itertools
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...laws.blocks import empty_blocks, set_isotropic
from ...linalg.ksp import SchurSolver
from ...linalg.multigrid import GalerkinMultigrid
from ...linalg.operators.matrix import without_columns
from ...linalg.penalty import PenalisedSchur
from ...linalg.preconditioning import Defaults, Preconditioning, sor_damping
from ...runtime.arrays import Bools
from ...runtime.errors import InputError
from ...runtime.petsc_compat import indices
from ...runtime.python_context import PythonContext
from .edge_space import EdgeSpace
from .hierarchy import SpaceHierarchy
from .space import Space


class HiptmairXu(PythonContext):
    """For curl-curl: smooth, correct in the nodal space, and smooth again."""

    smoother_type = "sor"

    def __init__(self, space: EdgeSpace, fixed: Bools) -> None:
        self._space, self._fixed = space, fixed
        self._pi = space.nodal_interpolation(fixed)
        self._nodal_right, self._nodal_step = self._pi.createVecRight(), self._pi.createVecRight()
        self._residual, self._step = self._pi.createVecLeft(), self._pi.createVecLeft()
        self._product: PETSc.Mat | None = None
        self._parts: dict[str, PETSc.PC] = {}

    def _part(self, pc: PETSc.PC, name: str, matrix: PETSc.Mat, kind: Preconditioning) -> PETSc.PC:
        if name not in self._parts:
            solver = SchurSolver.create(pc.comm, f"{pc.getOptionsPrefix() or ''}hx_{name}_", kind)
            solver.set_matrix(matrix)
            self._parts[name] = solver.ksp.getPC()
        self._parts[name].setOperators(matrix)
        return self._parts[name]

    def _nodal_matrix(self, matrix: PETSc.Mat) -> PETSc.Mat:
        self._product = matrix.ptap(self._pi, self._product)
        return made_definite(self._product)

    def _nodal_preconditioning(self) -> Preconditioning:
        return Preconditioning(3)

    def setUp(self, pc: PETSc.PC) -> None:
        self._matrix = pc.getOperators()[1]
        self._smoother = self._part(pc, "smoother", self._matrix, _OfType(self.smoother_type))
        nodal = self._nodal_matrix(self._matrix)
        self._vector = self._part(pc, "vector", nodal, self._nodal_preconditioning())

    def _add_nodal(self, residual: PETSc.Vec, x: PETSc.Vec) -> None:
        self._pi.multTranspose(residual, self._nodal_right)
        self._vector.apply(self._nodal_right, self._nodal_step)
        self._pi.multAdd(self._nodal_step, x, x)

    def _residual_of(self, x: PETSc.Vec, right: PETSc.Vec) -> PETSc.Vec:
        self._matrix.mult(x, self._residual)
        self._residual.aypx(-1, right)
        return self._residual

    def _correct(self, right: PETSc.Vec, x: PETSc.Vec) -> None:
        self._add_nodal(self._residual_of(x, right), x)

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, x: PETSc.Vec) -> None:
        damping = sor_damping(pc.comm.size, 3)
        self._smoother.apply(right, x)
        x.scale(damping)
        self._correct(right, x)
        self._smoother.apply(self._residual_of(x, right), self._step)
        x.axpy(damping, self._step)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        for name, part in self._parts.items():
            viewer.printfASCII(f"  Hiptmair-Xu, {name} part:\n")
            viewer.pushASCIITab()
            part.view(viewer)
            viewer.popASCIITab()


class _WithGradDiv(HiptmairXu):
    """The paper's: additive, with a Jacobi smoother."""

    smoother_type = "jacobi"

    def __init__(
        self, space: EdgeSpace, fixed: Bools, schur: PenalisedSchur, nodal: SpaceHierarchy
    ) -> None:
        super().__init__(space, fixed)
        self._sum, self._hierarchy = schur.parts, nodal
        self._gradient = without_columns(space.gradient(fixed), nodal.owned_fixed(-1))
        self._scalar_right, self._scalar_step = (self._gradient.createVecRight() for _ in range(2))
        self._divergence = self._sum.D.matMult(self._pi)
        self._weights = self._sum.weights.duplicate()
        self._wide: PETSc.Mat | None = None
        self._total: PETSc.Mat | None = None
        self._scalar: PETSc.PC | None = None

    def _nodal_matrix(self, matrix: PETSc.Mat) -> PETSc.Mat:
        if self._wide is None or not self._weights.equal(self._sum.weights):
            self._sum.weights.copy(self._weights)
            weighted = self._divergence.copy()
            weighted.diagonalScale(self._weights, None)
            self._wide = self._divergence.transposeMatMult(weighted, self._wide)
            weighted.destroy()
        self._product = self._sum.first.ptap(self._pi, self._product)
        if self._total is None:
            self._total = self._wide.copy()
            self._total.axpy(1, self._product, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._total.zeroEntries()
        for part in (self._wide, self._product):
            self._total.axpy(1, part, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        return made_definite(self._total)

    def _nodal_preconditioning(self) -> Preconditioning:
        spaces = self._hierarchy.spaces
        if len(spaces) == 1:
            return Preconditioning(3)
        interpolations = [
            partial(_vector_prolongation, *pair) for pair in itertools.pairwise(spaces)
        ]
        return GalerkinMultigrid(interpolations, spaces[0].layout.total < 1000, Preconditioning(3))

    def setUp(self, pc: PETSc.PC) -> None:
        super().setUp(pc)
        if self._scalar is None:
            finest, nodal = len(self._hierarchy.spaces) - 1, self._hierarchy.spaces[-1]
            blocks = empty_blocks(len(nodal.dofs), 3)
            set_isotropic(blocks, 1.0)
            prefix = f"{pc.getOptionsPrefix() or ''}hx_scalar_"
            solver = SchurSolver.create(pc.comm, prefix, self._hierarchy.preconditioning(finest))
            solver.set_matrix(
                self._hierarchy.assembler(finest).assemble(blocks),
                [self._hierarchy.linearised(finest, blocks)],
            )
            self._scalar = self._parts["scalar"] = solver.ksp.getPC()
            self._masses = nodal.tested_cellwise(np.ones((len(nodal.dofs), 1)))

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, x: PETSc.Vec) -> None:
        assert self._scalar is not None
        self._smoother.apply(right, x)
        self._add_nodal(right, x)
        self._gradient.multTranspose(right, self._scalar_right)
        self._scalar.apply(self._scalar_right, self._scalar_step)
        self._scalar_step.array[:] *= self._masses.array_r**2 / self._weights.array_r
        self._scalar.apply(self._scalar_step, self._scalar_right)
        self._gradient.multAdd(self._scalar_right, x, x)


class AugmentedPreconditioning(Preconditioning):
    name = "auxiliary-space multigrid"

    def __init__(
        self, space: EdgeSpace, fixed: Bools, schur: PenalisedSchur, nodal: SpaceHierarchy
    ) -> None:
        super().__init__(3, is_tailored=True)
        self._arguments = space, fixed, schur, nodal

    def default_type(self) -> str:
        return "python"

    def defaults(self, pc_type: str) -> Defaults:
        if pc_type not in ("python", "jacobi", "none"):
            raise InputError(
                "`formulation='augmented'` does not assemble its Schur complement, so it cannot "
                f"use the PC {pc_type}. Leave the PC out, or use `formulation='saddle'`, which can"
            )
        return {}

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() == "python":
            pc.setPythonContext(_WithGradDiv(*self._arguments))


class _OfType(Preconditioning):
    def __init__(self, pc_type: str) -> None:
        super().__init__(3)
        self._type = pc_type

    def default_type(self) -> str:
        return self._type


def _vector_prolongation(coarse: Space, fine: Space) -> PETSc.Mat:
    """For three components a vertex."""
    from scipy import sparse

    scalar = fine.prolongation(coarse).matrix(fine.layout)
    (rows, _), (columns, all_columns) = scalar.getSizes()
    local = sparse.csr_matrix(scalar.getValuesCSR()[::-1], (rows, all_columns))
    tripled = sparse.kron(local, sparse.identity(3, format="csr"), "csr")
    csr = indices(tripled.indptr), indices(tripled.indices), tripled.data
    sizes = (3 * rows, PETSc.DECIDE), (3 * columns, PETSc.DECIDE)
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=scalar.comm)


def made_definite(matrix: PETSc.Mat) -> PETSc.Mat:
    """`Pi` has a kernel, and at the boundary even empty columns."""
    diagonal = matrix.getDiagonal()
    floor = 1e-14 * diagonal.max()[1] or 1.0
    diagonal.array[:] = np.where(diagonal.array_r > 0, diagonal.array_r * (1 + 1e-8), floor)
    matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
    matrix.setDiagonal(diagonal)
    diagonal.destroy()
    return matrix
