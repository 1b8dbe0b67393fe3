"""Algebraic multigrid that keeps its prolongations from one matrix to the next.

Coarsening costs as much as a dozen cycles, and most steps change `S` too little to need it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from ..runtime.python_context import PythonContext
from .coarsening import coarse_components, prolongation
from .ksp import SchurSolver
from .preconditioning import Defaults, LinearisedTerm, Preconditioning, v_cycle
from .sweeps import smooth_by_sweeps

_COARSEST = 600
# A level that keeps more than this fraction of its unknowns is mostly borders between ranks.
_STAGNATION = 0.75
# Cycles count as excess beyond this many a matrix, or beyond the first matrix's number if larger.
# A vector field needs more, whatever its coarsening.
_USUAL_CYCLES = 6
_RENEWAL = 12  # the cost of a new coarsening, in cycles


class ScalarPreconditioning(Preconditioning):
    """Algebraic multigrid for scalar elements, whose light variant reuses its
    interpolation."""

    def __init__(self, dimension: int, is_tailored: bool = True) -> None:
        super().__init__(dimension, is_tailored)

    def light(self) -> Preconditioning:
        return ReusedInterpolation(self, lambda: ReusingMultigrid(self.dimension))


class ReusedInterpolation(Preconditioning):
    """A Python PC with that `context`. It replaces the `full` recipe, which coarsens at every
    step."""

    reuses_interpolation = True

    def __init__(self, full: Preconditioning, context: Callable[[], PythonContext]) -> None:
        super().__init__(full.dimension, is_tailored=True)
        self._context, self.factorised_up_to = context, full.factorised_up_to
        self.name = f"{full.name} with reused interpolation"

    def default_type(self) -> str:
        return "python"

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() == "python" and pc.getPythonContext() is None:
            pc.setPythonContext(self._context())


class ReusingMultigrid(PythonContext):
    """The Python PC that reuses its prolongations. It coarsens again once the excess cycles since
    the last coarsening add up to `_RENEWAL`."""

    def __init__(self, dimension: int, block_size: int = 1) -> None:
        self._dimension, self._block_size = dimension, block_size
        self._solver: SchurSolver | None = None
        self._hierarchy: _Hierarchy | None = None
        self._cycles = self._usual = self._excess = self.coarsenings = 0

    def setUp(self, pc: PETSc.PC) -> None:
        matrix = pc.getOperators()[1]
        self._usual = self._usual or max(self._cycles, _USUAL_CYCLES * self._block_size**2)
        self._excess += max(self._cycles - self._usual, 0)
        self._cycles = 0
        if self._hierarchy and self._excess < _RENEWAL and self._hierarchy.fits(matrix):
            self._hierarchy.multiply()
        else:
            self._drop()
            self._hierarchy = _Hierarchy(matrix, self._dimension, self._block_size)
            kind = self._hierarchy if self._hierarchy.links else Preconditioning(self._dimension)
            self._solver = SchurSolver.create(pc.comm, f"{pc.getOptionsPrefix() or ''}amg_", kind)
            self._usual = self._excess = 0
            self.coarsenings += 1
        assert self._solver is not None
        self._solver.set_matrix(matrix)

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, x: PETSc.Vec) -> None:
        assert self._solver is not None
        self._cycles += 1
        self._solver.ksp.getPC().apply(right, x)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"  Reused interpolation; times made: {self.coarsenings}\n")
        if self._solver:
            viewer.pushASCIITab()
            self._solver.ksp.getPC().view(viewer)
            viewer.popASCIITab()

    def _drop(self) -> None:
        for owned in (self._solver, self._hierarchy):
            if owned:
                owned.destroy()


class _GalerkinProduct:
    """`P^T S P` of one `S` whose values change. Two products take half the time of MatPtAP."""

    def __init__(self, fine: PETSc.Mat, up: PETSc.Mat) -> None:
        self.fine, self.up, self.down = fine, up, up.transpose(PETSc.Mat())
        self._half = fine.matMult(up)
        self.coarse = self.down.matMult(self._half)
        self.coarse.setOption(PETSc.Mat.Option.USE_INODES, False)

    def multiply(self) -> None:
        self.fine.matMult(self.up, self._half)
        self.down.matMult(self._half, self.coarse)
        self.coarse.assemble()  # or SOR would keep the old diagonal

    def destroy(self) -> None:
        for matrix in (self.coarse, self._half, self.down, self.up):
            matrix.destroy()


class _Hierarchy(Preconditioning):
    def __init__(self, matrix: PETSc.Mat, dimension: int, block_size: int) -> None:
        super().__init__(dimension)
        self._finest, self._entries = matrix, matrix.getInfo()["nz_used"]
        self.links: list[_GalerkinProduct] = []  # finest first
        numbers = np.arange(matrix.getLocalSize()[0])
        components = (numbers % block_size).astype(np.int8) if block_size > 1 else None
        while (size := matrix.getSize()[0]) > _COARSEST:
            up = prolongation(matrix, components)
            if not 0 < up.getSize()[1] <= _STAGNATION * size:
                up.destroy()
                break
            self.links.append(_GalerkinProduct(matrix, up))
            matrix = self.links[-1].coarse
            components = None if components is None else coarse_components(up, components)
        self._is_coarsest_small = size <= self.factorised_up_to

    def fits(self, matrix: PETSc.Mat) -> bool:
        return bool(matrix == self._finest and matrix.getInfo()["nz_used"] == self._entries)

    def multiply(self) -> None:
        for link in self.links:
            link.multiply()

    def default_type(self) -> str:
        return "mg"

    def defaults(self, pc_type: str) -> Defaults:
        coarsest = Preconditioning(self.dimension)
        return v_cycle(len(self.links) + 1, self._is_coarsest_small, coarsest)

    def supply(self, pc: PETSc.PC) -> None:
        for index, link in enumerate(reversed(self.links)):
            pc.setMGInterpolation(index + 1, link.up)

    def tune(self, pc: PETSc.PC) -> None:
        smooth_by_sweeps(pc)

    def refresh(self, pc: PETSc.PC, terms: Sequence[LinearisedTerm]) -> None:
        for index, link in enumerate(reversed(self.links)):
            pc.getMGSmoother(index).setOperators(link.coarse)

    def destroy(self) -> None:
        for link in self.links:
            link.destroy()
