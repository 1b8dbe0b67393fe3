"""The operator `D` from unknowns to vectors at points, and `D` given as any PETSc matrix."""

from __future__ import annotations

from typing import Protocol

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..arrays import Floats, Ints
from .blocks import block_diagonal, unpacked

# A singular but consistent S gets its diagonal raised by this share. That is far below what
# changes a step, and enough for a factorisation or a coarse solve to survive rounding.
SINGULAR_SHIFT = 1e-10


class Assembler(Protocol):
    def assemble(self, blocks: Floats) -> PETSc.Mat:
        """`D^T w K D` with the identity in the fixed rows and columns; always the same Mat."""


class Operator(Protocol):
    """Point values are arrays (points, components) of this rank's points."""

    comm: MPI.Comm
    points: int
    components: int

    def vector(self) -> PETSc.Vec:
        """A new vector of unknowns."""

    def apply(self, u: PETSc.Vec, out: Floats) -> None:
        """`out = D u`."""

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        """`out = D^T w values`."""

    def matrix(self) -> PETSc.Mat:
        """A new AIJ copy of `D`."""

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler: ...


class MatrixOperator:
    """`D` as a PETSc matrix whose rows run through the components of one point after another."""

    def __init__(self, matrix: PETSc.Mat, components: int) -> None:
        self._matrix = matrix
        self.comm = matrix.comm.tompi4py()
        self.components = components
        self.points = matrix.getLocalSize()[0] // components
        self._values = matrix.createVecLeft()

    def vector(self) -> PETSc.Vec:
        return self._matrix.createVecRight()

    def apply(self, u: PETSc.Vec, out: Floats) -> None:
        self._matrix.mult(u, self._values)
        out[:] = self._values.array_r.reshape(out.shape)

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        self._values.array[:] = (weights[:, None] * values).ravel()
        self._matrix.multTranspose(self._values, out)

    def matrix(self) -> PETSc.Mat:
        return self._matrix.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler:
        return _ProductAssembler(self, weights, fixed, singular)


def without_columns(matrix: PETSc.Mat, fixed: Ints) -> PETSc.Mat:
    """Zeroes the columns of this rank's `fixed` unknowns, in place."""
    free = matrix.createVecRight()
    free.set(1)
    free.array[fixed] = 0
    matrix.diagonalScale(None, free)
    free.destroy()
    return matrix


class _ProductAssembler:
    def __init__(self, operator: Operator, weights: Floats, fixed: Ints, singular: bool) -> None:
        self._comm, self._weights, self._fixed = operator.comm, weights, fixed
        self._diagonal_factor = 1 + SINGULAR_SHIFT * singular
        self._d = without_columns(operator.matrix(), fixed)
        self._blocks: PETSc.Mat | None = None
        self._product: PETSc.Mat | None = None
        self._result: PETSc.Mat | None = None

    def assemble(self, blocks: Floats) -> PETSc.Mat:
        weighted = self._weights[:, None, None] * unpacked(blocks)
        self._blocks = block_diagonal(self._comm, [weighted], self._blocks)
        self._product = self._blocks.ptap(self._d, self._product)
        if self._result is None:
            # An unknown that D never reads has no diagonal entry in the product.
            ones = np.ones((self._d.getLocalSize()[1], 1, 1))
            self._result = block_diagonal(self._comm, [ones])
            self._result.axpy(1, self._product, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._result.zeroEntries()
        self._result.axpy(1, self._product, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        diagonal = self._result.getDiagonal()
        diagonal.scale(self._diagonal_factor)
        diagonal.array[self._fixed] = 1
        self._result.setDiagonal(diagonal)
        diagonal.destroy()
        return self._result
