"""A Schur complement with a second term that is too wide to assemble."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Floats, Ints
from ..runtime.python_context import PythonContext
from .operators.base import Assembler, Operator
from .operators.matrix import without_columns


class PenalisedSchur:
    """`S = first + D^T diag(weights) D` as a shell, for a second term with one component."""

    def __init__(self, assembler: Assembler, D: Operator, weights: Floats, fixed: Ints) -> None:
        self._assembler, self._weights = assembler, weights
        self.parts = _Parts(without_columns(D.matrix(), fixed))
        sizes = self.parts.D.getSizes()[1]
        self._shell = PETSc.Mat().createPython((sizes, sizes), self.parts, self.parts.D.comm)
        self._shell.setUp()

    def assemble(self, blocks: Sequence[Floats]) -> PETSc.Mat:
        self.parts.first = self._assembler.assemble(blocks[0])
        self.parts.weights.array[:] = self._weights * blocks[1][:, 0]
        self._shell.assemble()
        return self._shell


class _Parts(PythonContext):
    def __init__(self, D: PETSc.Mat) -> None:
        self.D, self.weights, self._work = D, D.createVecLeft(), D.createVecLeft()
        self.first = PETSc.Mat()
        starts, columns, values = D.getValuesCSR()
        csr = starts, columns, np.square(values)
        self._squares = PETSc.Mat().createAIJ(D.getSizes(), csr=csr, comm=D.comm)

    def mult(self, matrix: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self.D.mult(x, self._work)
        self._work.pointwiseMult(self._work, self.weights)
        self.first.mult(x, y)
        self.D.multTransposeAdd(self._work, y, y)

    multTranspose = mult

    def getDiagonal(self, matrix: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        self.first.getDiagonal(diagonal)
        self._squares.multTransposeAdd(self.weights, diagonal, diagonal)
