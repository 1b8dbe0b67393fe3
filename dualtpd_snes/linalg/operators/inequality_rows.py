"""The operator `C` of inequalities `C u >= c`, and its part of the Schur complement."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ...runtime.arrays import Floats, Ints
from ..complement import Schur
from .base import Assembler
from .matrix import MatrixOperator, from_local_rows, local_rows

_PATTERNS = PETSc.Mat.Structure


class InequalityRows:
    """An `Operator` with one component. Its rows give `u[below]`, then `-u[above]`, then `B u`.

    `below` and `above` are positions among this rank's unknowns, each without repeats.
    """

    components, state = 1, 0

    def __init__(self, like: PETSc.Vec, below: Ints, above: Ints, B: PETSc.Mat | None) -> None:
        self._like, self.comm, self.below, self.above = like, like.comm.tompi4py(), below, above
        self._B, self.general = B, MatrixOperator(B, 1) if B else None
        self.bound_count = len(below) + len(above)
        self.points = self.bound_count + (self.general.points if self.general else 0)

    def are(self, below: Ints, above: Ints, B: PETSc.Mat | None) -> bool:
        """Whether these arguments would give the same rows on this rank."""
        is_same = np.array_equal(below, self.below) and np.array_equal(above, self.above)
        return is_same and B is self._B

    def parts(self, values: np.ndarray) -> list[np.ndarray]:
        """Views of the values of the lower bounds, of the upper bounds and of `B`."""
        return np.split(values, [len(self.below), self.bound_count])

    def vector(self) -> PETSc.Vec:
        return self._like.duplicate()

    def apply(self, u: PETSc.Vec, out: Floats) -> None:
        lower, upper, rest = self.parts(out[:, 0])
        lower[:], upper[:] = u.array_r[self.below], -u.array_r[self.above]
        if self.general:
            self.general.apply(u, rest[:, None])

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        rest = slice(self.bound_count, None)
        if self.general:
            self.general.apply_transpose(weights[rest], values[rest], out)
        else:
            out.set(0)
        self.add_at_unknowns(weights * values[:, 0], out.array, upper_sign=-1)

    def apply_absolute_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        rest = slice(self.bound_count, None)
        if self.general:
            self.general.apply_absolute_transpose(weights[rest], values[rest], out)
        else:
            out.set(0)
        self.add_at_unknowns(weights * np.abs(values[:, 0]), out.array)

    def add_at_unknowns(self, values: Floats, out: Floats, upper_sign: int = 1) -> None:
        """Adds each bound's value to its unknown's entry of `out`."""
        lower, upper, _ = self.parts(values)
        out[self.below] += lower
        out[self.above] += upper_sign * upper

    def means(self, at_unknowns: PETSc.Vec) -> Floats:
        """`sum_j C_ij^2 at_unknowns_j` for each row `i`. The rows have length 1."""
        values, rest = at_unknowns.array_r, np.empty(0)
        if self.general:
            squares = self.general.matrix()
            own = local_rows(squares)
            squares.destroy()
            squares = from_local_rows(self.comm, own.multiply(own), at_unknowns.getSizes())
            rest = np.array((squares * at_unknowns).array_r)
            squares.destroy()
        return np.concatenate([values[self.below], values[self.above], rest])

    def matrix(self) -> PETSc.Mat:
        start, sizes = self._like.getOwnershipRange()[0], self._like.getSizes()
        signs = np.repeat([1.0, -1.0], [len(self.below), len(self.above)])
        csr = signs, start + np.append(self.below, self.above), np.arange(self.bound_count + 1)
        rows = [sparse.csr_matrix(csr, (self.bound_count, sizes[1]))]
        rows += [local_rows(self.general.matrix())] if self.general else []
        return from_local_rows(self.comm, sparse.vstack(rows), sizes)

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler:
        return MatrixOperator(self.matrix(), 1).assembler(weights, fixed, singular)


class SchurWithRows:
    """`S + C^T K C`, for the `S` of the other terms. The last term's blocks are that `K`."""

    def __init__(self, others: Schur, rows: InequalityRows, fixed: Ints) -> None:
        self.others, self._rows, self._fixed = others, rows, fixed
        general = rows.general
        self._general = general and general.assembler(np.ones(general.points), fixed, False)
        self._waiting: PETSc.Mat | None = None
        self._sum: PETSc.Mat | None = None

    def fits(self, others: Schur, rows: InequalityRows) -> bool:
        return others is self.others and rows is self._rows

    def diagonal_of_others(self, blocks: Sequence[Floats]) -> PETSc.Vec:
        """The next `assemble` adds to the matrix that this call assembles."""
        self._waiting = self.others.assemble(blocks[:-1])
        return self._waiting.getDiagonal()

    def assemble(self, blocks: Sequence[Floats]) -> PETSc.Mat:
        matrix, self._waiting = self._waiting or self.others.assemble(blocks[:-1]), None
        if self._general:
            part = self._general.assemble(blocks[-1][self._rows.bound_count :])
            matrix = self._summed(matrix, part)
        diagonal = matrix.getDiagonal()
        self._rows.add_at_unknowns(blocks[-1][:, 0], diagonal.array)
        diagonal.array[self._fixed] = 1
        matrix.setDiagonal(diagonal)
        diagonal.destroy()
        return matrix

    def _summed(self, first: PETSc.Mat, second: PETSc.Mat) -> PETSc.Mat:
        if self._sum is None:
            self._sum = first.duplicate()
            self._sum.axpy(1, second, _PATTERNS.DIFFERENT_NONZERO_PATTERN)
            self._sum.setOption(PETSc.Mat.Option.USE_INODES, False)
        self._sum.zeroEntries()
        for part in (first, second):
            self._sum.axpy(1, part, _PATTERNS.SUBSET_NONZERO_PATTERN)
        return self._sum
