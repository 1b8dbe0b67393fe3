"""A Gauss-Seidel smoother that costs less than half of PETSc's symmetric one with its residual.

It sweeps forward before the coarse correction and backward after it, reads only the lower triangle,
and has the residual as a by-product. Between ranks it is Jacobi's, with the diagonal raised as in
the l1 smoother of Baker, Falgout, Kolev and Yang, so it converges however many ranks meet.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..native import compiled
from ..runtime.arrays import Floats
from ..runtime.petsc_compat import indices, outer_csr, owned_csr, set_residual_routine
from ..runtime.python_context import PythonContext

# Below this many entries a rank, calls into Python cost more than the sweeps save.
LEAST_ENTRIES = 100_000


class Sweeps:
    """Forward and backward Gauss-Seidel sweeps for symmetric AIJ matrices of one size. It copies
    the lower triangle again whenever the matrix has changed."""

    def __init__(self, like: PETSc.Mat) -> None:
        self.matrix, self._state = like, -1
        self.residual = like.createVecLeft()
        self._size = size = like.getLocalSize()[0]
        self._starts, self._inverse = np.empty(size + 1, np.int32), np.empty(size)
        self._columns, self._values = np.empty(0, np.int32), np.empty(0)
        self._border: _Border | None = None

    def forward(self, matrix: PETSc.Mat, right: PETSc.Vec, x: PETSc.Vec) -> None:
        """One forward sweep from `x = 0`. It leaves `right - matrix x` in `residual`."""
        if matrix != self.matrix or self._state != matrix.stateGet():
            self.matrix = matrix
            self._refresh()
        compiled.sweep_forward(*self._triangle, right.array_r, x.array, self.residual.array)
        if self._border:
            self._border.correct(x, self.residual)

    def backward(self, right: PETSc.Vec, x: PETSc.Vec) -> None:
        """The adjoint of `forward`, from `x`. It overwrites `residual`."""
        right.copy(self.residual)
        if self._border:
            self._border.correct(x, self.residual)
        compiled.sweep_backward(*self._triangle, self.residual.array, x.array)

    @property
    def _triangle(self) -> tuple[object, ...]:
        return self._size, self._starts, self._columns, self._values, self._inverse

    def _refresh(self) -> None:
        diagonal = self.residual.array
        with owned_csr(self.matrix) as (starts, columns, values):
            # The kernel writes one entry ahead.
            if len(self._values) <= (capacity := len(values) // 2):
                self._columns, self._values = (
                    np.empty(capacity + 1, np.int32),
                    np.empty(capacity + 1),
                )
            lower = self._starts, self._columns, self._values
            if compiled.copy_lower(self._size, starts, columns, values, capacity, *lower, diagonal):
                raise ValueError("the Schur complement's pattern is not symmetric")
        if self._border:
            self._border.destroy()
        if self.matrix.comm.size > 1:
            self._border = _Border(self.matrix, self.residual)
        self._inverse[:] = 0
        np.divide(1, diagonal, out=self._inverse, where=diagonal > 0)
        self._state = self.matrix.stateGet()


class _Border:
    """This rank's rows with entries in other ranks' columns."""

    def __init__(self, matrix: PETSc.Mat, diagonal: PETSc.Vec) -> None:
        """It raises the `diagonal` where those entries outweigh half of it."""
        starts, columns, self._values = outer_csr(matrix)
        self._rows = np.flatnonzero(starts[1:] != starts[:-1])
        self._starts, self._outer = (
            starts[self._rows],
            PETSc.Vec().createSeq(len(columns), comm=PETSc.COMM_SELF),
        )
        numbers = PETSc.IS().createGeneral(indices(columns), PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(diagonal, numbers, self._outer, None)
        numbers.destroy()
        # Scaled to a unit diagonal, so that the sizes of the cells do not matter.
        own = diagonal.array_r[self._rows]
        scaled = np.abs(self._values) / np.sqrt(np.maximum(self._gathered(diagonal), 1e-300))
        self._rises = np.maximum(np.sqrt(np.abs(own)) * self._summed(scaled) / 2 - own / 4, 0)
        diagonal.array[self._rows] += self._rises

    def correct(self, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        """Adds what a sweep within this rank, on the raised diagonal, leaves out."""
        outer = self._summed(self._values * self._gathered(x))
        residual.array[self._rows] += self._rises * x.array_r[self._rows] - outer

    def _gathered(self, vector: PETSc.Vec) -> Floats:
        """For each entry, the value in its column."""
        self._scatter.scatter(vector, self._outer)
        return np.asarray(self._outer.array_r)

    def _summed(self, entries: Floats) -> Floats:
        return np.add.reduceat(entries, self._starts) if len(entries) else entries

    def destroy(self) -> None:
        for owned in (self._scatter, self._outer):
            owned.destroy()


class _Smoother(PythonContext):
    """One of the two sweeps, as the context of a KSP."""

    def __init__(self, sweeps: Sweeps, is_forward: bool) -> None:
        self._sweeps, self._is_forward = sweeps, is_forward

    def solve(self, ksp: PETSc.KSP, right: PETSc.Vec, x: PETSc.Vec) -> None:
        if self._is_forward:
            self._sweeps.forward(ksp.getOperators()[1], right, x)
        else:
            self._sweeps.backward(right, x)
        ksp.setConvergedReason(PETSc.KSP.ConvergedReason.CONVERGED_ITS)

    def view(self, ksp: PETSc.KSP, viewer: PETSc.Viewer) -> None:
        way = "forward" if self._is_forward else "backward"
        viewer.printfASCII(f"  One {way} sweep of l1 Gauss-Seidel\n")


def is_worth_sweeping(matrix: PETSc.Mat) -> bool:
    return bool(matrix.getInfo()["nz_used"] >= LEAST_ENTRIES * matrix.comm.size)


def smooth_by_sweeps(pc: PETSc.PC) -> None:
    """Installs the sweeps on the large levels of a V-cycle. The PC must be set up, and its
    operators must stay the same Mats."""
    for level in range(1, pc.getMGLevels()):
        matrix = pc.getMGSmoother(level).getOperators()[1]
        if not is_worth_sweeping(matrix):
            continue
        sweeps = Sweeps(matrix)
        for ksp, is_up in ((pc.getMGSmootherUp(level), True), (pc.getMGSmoother(level), False)):
            ksp.setType("python")
            ksp.setPythonContext(_Smoother(sweeps, is_forward=not is_up))
            ksp.getPC().setType("none")
            ksp.setNormType(PETSc.KSP.NormType.NORM_DEFAULT)
            ksp.setInitialGuessNonzero(is_up)
            ksp.setOperators(matrix)
        pc.setMGR(level, sweeps.residual)
        set_residual_routine(pc, level, compiled.LIBRARY.keep_residual, matrix)
