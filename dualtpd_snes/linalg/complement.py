"""The Schur complement `S` of several terms."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Floats, Ints, digest
from ..runtime.parallel import anywhere
from .operators.base import Assembler, Operator
from .operators.matrix import from_local_rows, local_rows

_SUBSET = PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN
_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN
_DIFFERENT = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN


class Schur(Protocol):
    def assemble(self, blocks: Sequence[Floats]) -> PETSc.Mat:
        """`S` for each term's blocks; always the same Mat. Those of `DenseRows` come last, and
        are left out."""


class SchurMatrix:
    """`sum D^T w K D` over the terms. A fixed row holds 1 on its diagonal and nothing else."""

    def __init__(
        self, assemblers: Sequence[Assembler], weights: Sequence[Floats], fixed: Ints
    ) -> None:
        self._assemblers, self._weights, self._fixed = assemblers, weights, fixed
        self._parts: dict[int, tuple[tuple[int, int], PETSc.Mat]] = {}
        self._sum: PETSc.Mat | None = None

    def assemble(self, blocks: Sequence[Floats]) -> PETSc.Mat:
        first = self._assemblers[0].assemble(blocks[0])
        if len(self._assemblers) == 1:
            return first
        others = [self._part(index, blocks[index]) for index in range(1, len(self._assemblers))]
        if self._sum is None:
            self._sum = first.duplicate()
            for part in others:
                self._sum.axpy(1, part, _DIFFERENT)
            self._sum.setOption(PETSc.Mat.Option.USE_INODES, False)
        self._sum.zeroEntries()
        for part in (first, *others):
            self._sum.axpy(1, part, _SUBSET)
        diagonal = self._sum.getDiagonal()
        diagonal.array[self._fixed] = 1
        self._sum.setDiagonal(diagonal)
        diagonal.destroy()
        return self._sum

    def _part(self, index: int, blocks: Floats) -> PETSc.Mat:
        """A further term's `D^T w K D`. Such a term is mostly linear, so its matrix is reused while
        its blocks and weights stay the same."""
        key, cached = (digest(blocks), digest(self._weights[index])), self._parts.get(index)
        if cached is None or anywhere(cached[1].comm.tompi4py(), cached[0] != key):
            cached = self._parts[index] = key, self._assemblers[index].assemble(blocks)
        return cached[1]


class CoupledSchur:
    """`S + J`, for the Jacobian `J` of terms that are not in the energy."""

    def __init__(self, fixed: Ints) -> None:
        self._fixed = fixed
        self._coupling: PETSc.Mat | None = None
        self._sum: PETSc.Mat | None = None
        self._parts: tuple[PETSc.Mat, bool] | None = None

    def assemble(self, S: PETSc.Mat, J: PETSc.Mat | None) -> PETSc.Mat:
        """It zeroes the fixed rows and columns of `J`. The result is the same Mat as long as its
        pattern suffices."""
        self._coupling = J
        if J:
            free = J.createVecLeft()
            free.set(1)
            free.array[self._fixed] = 0
            J.diagonalScale(free, free)
            free.destroy()
        if (
            self._sum is None
            or self._parts is None
            or self._parts[0] != S
            or J
            and not self._parts[1]
        ):
            self._sum, self._parts = (
                from_local_rows(S.comm.tompi4py(), local_rows(S), S.getSizes()[1]),
                (S, bool(J)),
            )
            if J:
                self._sum.axpy(1, J, _DIFFERENT)
            self._sum.setOption(PETSc.Mat.Option.USE_INODES, False)
        self._sum.zeroEntries()
        for part in (S, J) if J else (S,):
            self._sum.axpy(1, part, _SUBSET)
        return self._sum

    def multiply(self, x: PETSc.Vec, y: PETSc.Vec) -> None:
        assert self._sum is not None
        self._sum.mult(x, y)

    def coupled(self, x: PETSc.Vec) -> PETSc.Vec | None:
        """`J x`, or None without a `J`."""
        if not self._coupling:
            return None
        self._coupling.mult(x, y := x.duplicate())
        return y


class SchurWithin:
    """`S` for further terms whose nonzeros lie within the first term's pattern.

    The further terms are summed once, in that pattern, so a step adds just one array to another.
    """

    def __init__(
        self, first: Assembler, others: Sequence[tuple[Operator, Floats]], fixed: Ints
    ) -> None:
        """`others` are operators with their weights."""
        self._first, self._others, self._fixed = first, others, fixed
        self._blocks: list[Floats] = []
        self._rest: PETSc.Mat | None = None
        # Kept only once the blocks have changed, since most such terms are linear.
        self._assemblers: list[Assembler] = []

    def assemble(self, blocks: Sequence[Floats]) -> PETSc.Mat:
        matrix = self._first.assemble(blocks[0])
        if not self._others:
            return matrix
        own = blocks[1 : 1 + len(self._others)]
        is_unchanged = all(map(np.array_equal, self._blocks, own))
        if self._rest is None or anywhere(matrix.comm.tompi4py(), not is_unchanged):
            self._blocks = [each.copy() for each in own]
            self._rest = self._summed(matrix)
        matrix.axpy(1, self._rest, _SAME)
        return matrix

    def with_linear_terms(self, first_blocks: Floats) -> PETSc.Mat:
        """`S` with these blocks for the first term, and `K = 1` for the further, scalar terms."""
        ones = (np.ones((len(weights), 1)) for _, weights in self._others)
        return self.assemble([first_blocks, *ones])

    def _summed(self, like: PETSc.Mat) -> PETSc.Mat:
        assemblers = self._assemblers or [
            operator.assembler(weights, self._fixed, False) for operator, weights in self._others
        ]
        self._assemblers = assemblers if self._rest else []
        rest = self._rest or like.duplicate()
        rest.zeroEntries()
        for assembler, blocks in zip(assemblers, self._blocks, strict=True):
            part = assembler.assemble(blocks)
            is_whole = part.getInfo()["nz_used"] == rest.getInfo()["nz_used"]
            rest.axpy(1, part, _SAME if is_whole else _SUBSET)
            if not self._assemblers:
                part.destroy()
        diagonal = rest.getDiagonal()
        diagonal.array[self._fixed] = 0
        rest.setDiagonal(diagonal)
        diagonal.destroy()
        return rest
