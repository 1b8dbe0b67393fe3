"""Operators on a field's unknowns and a few further ones, such as conductors' voltages."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...runtime.arrays import Floats, Ints, zeros
from ...runtime.layout import Layout
from ...runtime.parallel import summed
from .base import Assembler, Operator
from .matrix import MatrixOperator, from_local_rows, local_rows


class Border:
    """Vectors with `count` further unknowns after the field's. The last rank owns those, so the
    field's unknowns keep their local and their global numbers."""

    def __init__(self, layout: Layout, count: int) -> None:
        self.layout, self.comm, self.count = layout, layout.comm, count
        self.owned = count * (self.comm.rank == self.comm.size - 1)
        self.sizes = layout.owned + self.owned, layout.total + count

    def vector(self) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(zeros(self.sizes[0]), self.sizes, comm=self.comm)

    def values(self, x: PETSc.Vec) -> Floats:
        """Collective. The further unknowns, on every rank."""
        values = np.zeros(self.count)
        values[: self.owned] = x.array_r[self.layout.owned :]
        return summed(self.comm, values)

    def join(self, field: Floats, values: Floats, out: PETSc.Vec | None = None) -> PETSc.Vec:
        """The vector of this rank's part of the field, and of the further unknowns."""
        out = out or self.vector()
        out.array[: len(field)], out.array[len(field) :] = field, values[: self.owned]
        return out


class BorderedOperator:
    """`D u + H v`, for the field `u` and the further unknowns `v`.

    `H` is `columns`, a sparse matrix with a row for each component of this rank's points.
    """

    state = 0

    def __init__(self, inner: Operator, columns: sparse.csr_matrix, border: Border) -> None:
        self.inner, self.columns, self._border = inner, columns, border
        self.comm, self.points, self.components = inner.comm, inner.points, inner.components
        self._field, self._rows = inner.vector(), np.flatnonzero(np.diff(columns.indptr))
        self._row_points = self._rows // self.components
        self._filled = columns[self._rows]
        self._transposes = self._filled.T.tocsr(), abs(self._filled).T.tocsr()

    def vector(self) -> PETSc.Vec:
        return self._border.vector()

    def apply(self, u: PETSc.Vec, out: Floats) -> None:
        self._field.array[:] = u.array_r[: self._border.layout.owned]
        self.inner.apply(self._field, out)
        out.reshape(-1)[self._rows] += self._filled @ self._border.values(u)

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        self.inner.apply_transpose(weights, values, self._field)
        self._finish(self._transposes[0] @ self._weighted(weights, values), out)

    def apply_absolute_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        self.inner.apply_absolute_transpose(weights, values, self._field)
        self._finish(self._transposes[1] @ np.abs(self._weighted(weights, values)), out)

    def _weighted(self, weights: Floats, values: Floats) -> Floats:
        return np.asarray(weights[self._row_points] * values.reshape(-1)[self._rows])

    def _finish(self, contributions: Floats, out: PETSc.Vec) -> None:
        self._border.join(self._field.array_r, summed(self.comm, contributions), out)

    def inner_rows(self) -> sparse.csr_matrix:
        """This rank's rows of `D`, with global columns."""
        rows = local_rows(matrix := self.inner.matrix())
        matrix.destroy()
        return rows

    def matrix(self) -> PETSc.Mat:
        rows = sparse.hstack([self.inner_rows(), self.columns])
        return from_local_rows(self.comm, rows, self._border.sizes)

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler:
        return MatrixOperator(self.matrix(), self.components).assembler(weights, fixed, singular)
