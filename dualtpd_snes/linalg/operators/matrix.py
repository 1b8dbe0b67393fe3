"""`D` given as any PETSc matrix."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from ...laws.blocks import unpacked
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.parallel import first_index
from ...runtime.petsc_compat import indices
from ...runtime.python_context import PythonContext
from .base import SINGULAR_SHIFT, Assembler, Operator

# Writes the product with the first vector into the second.
Product = Callable[[PETSc.Vec, PETSc.Vec], None]


class MatrixOperator:
    """`D` as a PETSc matrix whose rows run through the components of one point after another."""

    def __init__(self, matrix: PETSc.Mat, components: int) -> None:
        self._matrix = matrix
        self.comm = matrix.comm.tompi4py()
        self.components = components
        self.points = matrix.getLocalSize()[0] // components
        self._values = matrix.createVecLeft()

    @property
    def state(self) -> int:
        return int(self._matrix.stateGet())

    def vector(self) -> PETSc.Vec:
        return self._matrix.createVecRight()

    def apply(self, u: PETSc.Vec, out: Floats) -> None:
        self._matrix.mult(u, self._values)
        out[:] = self._values.array_r.reshape(out.shape)

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        self._values.array[:] = (weights[:, None] * values).ravel()
        self._matrix.multTranspose(self._values, out)

    def apply_absolute_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        self._values.array[:] = (weights[:, None] * np.abs(values)).ravel()
        sizes = absolute(self._matrix)
        sizes.multTranspose(self._values, out)
        sizes.destroy()

    def matrix(self) -> PETSc.Mat:
        return self._matrix.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler:
        return _ProductAssembler(self, weights, fixed, singular)


class _Shell(PythonContext):
    def __init__(self, product: Product) -> None:
        self._product = product

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._product(x, y)


def shell_matrix(comm: MPI.Comm, sizes: tuple[int, int], product: Product) -> PETSc.Mat:
    matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(product), comm)
    matrix.setUp()
    return matrix


def absolute(matrix: PETSc.Mat) -> PETSc.Mat:
    """A new AIJ matrix of the entries' sizes."""
    copy = matrix.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
    starts, columns, values = copy.getValuesCSR()
    copy.destroy()
    csr = starts, columns, np.abs(values)
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def multiplied(matrix: PETSc.Mat, values: Floats | Bools, transposed: bool = False) -> Floats:
    """This rank's entries of the product with the matrix, or with its transpose."""
    source, image = matrix.createVecs()[:: -1 if transposed else 1]
    source.array[:] = values
    (matrix.multTranspose if transposed else matrix.mult)(source, image)
    result = np.array(image.array_r)
    source.destroy()
    image.destroy()
    return result


def local_rows(matrix: PETSc.Mat) -> sparse.csr_matrix:
    """A copy of this rank's rows of an AIJ matrix, with global columns."""
    shape = matrix.getLocalSize()[0], matrix.getSize()[1]
    return sparse.csr_matrix(matrix.getValuesCSR()[::-1], shape)


def from_local_rows(comm: MPI.Comm, rows: sparse.spmatrix, columns: tuple[int, int]) -> PETSc.Mat:
    """The inverse of `local_rows`. `columns` are their local and global number."""
    rows = sparse.csr_matrix(rows)
    rows.sum_duplicates()
    csr = indices(rows.indptr), indices(rows.indices), rows.data
    sizes = (rows.shape[0], comm.allreduce(rows.shape[0])), columns
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)


def block_diagonal(comm: MPI.Comm, dense: list[Floats], out: PETSc.Mat | None = None) -> PETSc.Mat:
    """An AIJ matrix of arrays (points, d, d), one after the other. `out` is refilled."""
    lengths = np.concatenate([np.full(len(b) * b.shape[1], b.shape[1]) for b in dense])
    first, columns = first_index(comm, len(lengths)), []
    for blocks in dense:
        points, d, _ = blocks.shape
        numbers = first + np.arange(points * d).reshape(points, 1, d)
        columns.append(np.broadcast_to(numbers, blocks.shape).ravel())
        first += points * d
    csr = (
        indices(np.append(0, np.cumsum(lengths))),
        indices(np.concatenate(columns)),
        np.concatenate([blocks.ravel() for blocks in dense]),
    )
    if out is None:
        sizes = (len(lengths), PETSc.DECIDE)
        return PETSc.Mat().createAIJ((sizes, sizes), csr=csr, comm=comm)
    out.setValuesCSR(*csr)
    out.assemble()
    return out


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
            # With inodes, LU meets false zero pivots on vector problems.
            self._result.setOption(PETSc.Mat.Option.USE_INODES, False)
        self._result.zeroEntries()
        self._result.axpy(1, self._product, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
        diagonal = self._result.getDiagonal()
        diagonal.scale(self._diagonal_factor)
        diagonal.array[self._fixed] = 1
        self._result.setDiagonal(diagonal)
        diagonal.destroy()
        return self._result
