"""A few rows that each read many unknowns, such as windings' flux linkages."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...runtime.arrays import Floats, Ints
from ...runtime.parallel import summed
from .base import Assembler
from .matrix import MatrixOperator, from_local_rows


class DenseRows:
    """An `Operator` with one scalar point for each row. The last rank holds all the points.

    Its `D^T w K D` would be dense, so the Schur matrix leaves it out, and `InnerSolver` adds it to
    the Krylov method's products.
    """

    state, components = 0, 1

    def __init__(self, rows: sparse.csr_matrix, like: PETSc.Vec, fixed: Ints) -> None:
        """`rows` has this rank's columns of all the rows."""
        self.comm, self.count, self._like = like.comm.tompi4py(), rows.shape[0], like
        self.points = self.count * (self.comm.rank == self.comm.size - 1)
        is_free = np.ones(rows.shape[1])
        is_free[fixed] = 0
        self._rows, self._free = rows, (rows @ sparse.diags(is_free)).tocsr()
        self._columns, self._free_columns = rows.T, self._free.T

    def vector(self) -> PETSc.Vec:
        (vector := self._like.duplicate()).set(0)
        return vector

    def shared(self, values: Floats) -> Floats:
        """Collective. The points' values, on every rank."""
        own = np.zeros(self.count)
        own[: self.points] = values.ravel()
        return summed(self.comm, own)

    def apply(self, u: PETSc.Vec, out: Floats) -> None:
        out[:, 0] = summed(self.comm, self._rows @ u.array_r)[: self.points]

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        out.array[:] = self._columns @ self.shared(weights * values[:, 0])

    def apply_absolute_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        out.array[:] = abs(self._columns) @ self.shared(weights * np.abs(values[:, 0]))

    def add_product(self, stiffness: Floats, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """`y += D^T stiffness D x` among the free unknowns. All ranks have the `stiffness`."""
        y.array[:] += self._free_columns @ (stiffness * summed(self.comm, self._free @ x.array_r))

    def matrix(self) -> PETSc.Mat:
        columns = from_local_rows(self.comm, self._columns, (self.points, self.count))
        return columns.transpose()

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler:
        return MatrixOperator(self.matrix(), 1).assembler(weights, fixed, singular)
