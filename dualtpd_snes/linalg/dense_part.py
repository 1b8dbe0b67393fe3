"""The terms of `DenseRows`, which the Schur matrix leaves out and the Krylov method adds."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

from petsc4py import PETSc

from ..runtime.arrays import Floats
from .operators.dense_rows import DenseRows
from .operators.matrix import shell_matrix
from .preconditioning import LinearisedTerm

_Parts = list[tuple[DenseRows, Floats]]


class DensePart:
    """`whole` applies `S` with those terms, and is None if there are none."""

    def __init__(self) -> None:
        self.whole: PETSc.Mat | None = None
        self._matrix: PETSc.Mat | None = None
        self._parts: _Parts = []

    @property
    def rank(self) -> int:
        return sum(rows.count for rows, _ in self._parts)

    def take(self, matrix: PETSc.Mat, terms: Sequence[LinearisedTerm]) -> list[LinearisedTerm]:
        """Collective. Returns the other terms, of which the `matrix` was assembled."""
        self._parts[:] = [
            (rows, rows.shared(weights * blocks[:, 0]))
            for rows, weights, blocks in terms
            if isinstance(rows, DenseRows)
        ]
        if self._parts and matrix is not self._matrix:
            product, self._matrix = partial(_multiply, matrix, self._parts), matrix
            self.whole = shell_matrix(matrix.comm, matrix.getSizes()[0], product)
        return [term for term in terms if not isinstance(term.operator, DenseRows)]


def _multiply(matrix: PETSc.Mat, parts: _Parts, x: PETSc.Vec, y: PETSc.Vec) -> None:
    matrix.mult(x, y)
    for rows, stiffness in parts:
        rows.add_product(stiffness, x, y)
