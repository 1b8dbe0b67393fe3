"""The Schur system under a constraint: `[[S, B^T], [B, 0]]`."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..runtime.arrays import Floats, Ints
from ..runtime.parallel import first_index, summed
from ..runtime.petsc_compat import indices
from .constraint import Constraint
from .operators.matrix import Product, from_local_rows, local_rows

# Relative shifts of the diagonal of `S`: in general, and for an unknown that `D` never reads.
_SHIFT, _SHIFT_OF_EMPTY_ROW = 2e-15, 1e-8


class StokesMatrix:
    """The matrix `[[S, B^T], [B, 0]]`, with each rank's unknowns before its multipliers.

    `scale` gives a unit diagonal to `S` and to `B diag(S)^-1 B^T`. For a flow, the second matrix is
    about the pressure's mass matrix over the viscosity.
    """

    def __init__(self, S: PETSc.Mat, constraint: Constraint) -> None:
        self.S, self._constraint, self._comm = S, constraint, constraint.comm
        self.unknowns, multipliers = constraint.transposed.getLocalSize()
        self.is_multiplier = np.arange(self.unknowns + multipliers) >= self.unknowns
        B = local_rows(constraint.matrix)
        self._squares = from_local_rows(self._comm, B.multiply(B), S.getSizes()[1])
        self._u, self._image = S.createVecs()
        self._multipliers = constraint.matrix.createVecLeft()
        self._find_pattern(B)
        self.scale: Floats = np.ones(len(self.is_multiplier))

    def _find_pattern(self, B: sparse.csr_matrix) -> None:
        transposed, size = self._constraint.transposed, len(self.is_multiplier)
        u_starts = self.S.getOwnershipRanges()
        multiplier_starts = self._constraint.matrix.getOwnershipRanges()

        def of_u(numbers: Ints) -> Ints:
            owners = np.searchsorted(u_starts, numbers, side="right") - 1
            return np.asarray(numbers + multiplier_starts[owners])

        def of_multipliers(numbers: Ints) -> Ints:
            owners = np.searchsorted(multiplier_starts, numbers, side="right") - 1
            return np.asarray(numbers + u_starts[owners + 1])

        corner, upper, lower = local_rows(self.S).tocoo(), local_rows(transposed).tocoo(), B.tocoo()
        own = np.arange(self.unknowns, size)
        rows = np.concatenate([corner.row, upper.row, self.unknowns + lower.row, own])
        diagonal = first_index(self._comm, size) + own
        columns = np.concatenate(
            [of_u(corner.col), of_multipliers(upper.col), of_u(lower.col), diagonal]
        )
        shape = size, self._comm.allreduce(size)
        places = sparse.csr_matrix((np.arange(len(rows)), (rows, columns)), shape)
        self._pattern, self._sources = (
            (indices(places.indptr), indices(places.indices)),
            places.data,
        )
        self._constants = np.concatenate([upper.data, lower.data, np.zeros(len(own))])
        self.matrix = from_local_rows(self._comm, places.astype(float), shape)
        self.matrix.setOption(PETSc.Mat.Option.USE_INODES, False)

    def rescale(self) -> None:
        """Computes `scale` for the present values of `S`."""
        self.S.getDiagonal(self._u)
        diagonal = self._u.array_r.copy()
        is_read = diagonal > 0
        is_read[self._constraint.fixed] = False
        logarithms, count = summed(self._comm, [np.log(diagonal[is_read]).sum(), is_read.sum()])
        self._diagonal = np.where(diagonal > 0, diagonal, np.exp(logarithms / max(count, 1)))
        self._shifted = np.where(diagonal > 0, 1 + _SHIFT, _SHIFT_OF_EMPTY_ROW) * self._diagonal
        self._u.array[:] = 1 / self._diagonal
        self._squares.mult(self._u, self._multipliers)
        schur = self._multipliers.array_r
        self.scale = np.concatenate([self._diagonal, np.where(schur > 0, schur, 1)]) ** -0.5

    def assemble(self, scale: Floats, shift: float) -> None:
        """Fills `matrix`, scaled on both sides, with `-shift` in the multipliers' diagonal."""
        values = np.concatenate([self.S.getValuesCSR()[2], self._constants])
        self.matrix.setValuesCSR(*self._pattern, values[self._sources])
        self.matrix.assemble()
        work = self.matrix.createVecRight()
        work.array[:] = scale
        self.matrix.diagonalScale(work, work)
        work.array[: self.unknowns] = self._shifted * scale[: self.unknowns] ** 2
        work.array[self.unknowns :] = -shift
        self.matrix.setDiagonal(work)
        self.matrix.assemble()
        work.destroy()

    def multiply(self, product: Product, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """`y = scale [[S, B^T], [B, 0]] scale x`, without any shift. `product` multiplies by
        `S`."""
        self._u.array[:], self._multipliers.array[:] = np.split(
            self.scale * x.array_r, [self.unknowns]
        )
        product(self._u, self._image)
        self._constraint.transposed.multAdd(self._multipliers, self._image, self._image)
        self._constraint.matrix.mult(self._u, self._multipliers)
        y.array[:] = self.scale * np.concatenate([self._image.array_r, self._multipliers.array_r])

    def fields(self, block_size: int) -> list[tuple[str, PETSc.IS]]:
        start, stop = self.matrix.getOwnershipRange()
        middle = start + self.unknowns
        u = PETSc.IS().createStride(self.unknowns, start, 1, self._comm)
        u.setBlockSize(block_size)
        return [
            ("u", u),
            ("multiplier", PETSc.IS().createStride(stop - middle, middle, 1, self._comm)),
        ]

    def destroy(self) -> None:
        for owned in (self.matrix, self._squares, self._u, self._image, self._multipliers):
            owned.destroy()
