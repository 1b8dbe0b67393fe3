"""`D` as a small dense table a point."""

from __future__ import annotations

from functools import partial

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints
from ..laws.blocks import unpacked
from ..layout import Layout
from ..native import compiled
from ..petsc_compat import indices
from .base import Assembler
from .pattern import PatternAssembler


class CellOperator:
    """`(D u)[p] = sum_j tables[p, j] u[dofs[p, j]]`, with `dofs` in the layout's local numbers."""

    state = 0
    slot_type: type[np.unsignedinteger] = np.uint8

    def __init__(self, layout: Layout, dofs: Ints, tables: Floats) -> None:
        self.layout, self.dofs, self.tables = layout, dofs, tables
        self.comm = layout.comm
        self.points, self.width, self.components = tables.shape

    def bound(self, kernel: compiled.Kernel) -> partial[int]:
        """A kernel of `cells.c` on these tables."""
        return partial(kernel, self.components, self.width, self.points, self.dofs, self.tables)

    def vector(self) -> PETSc.Vec:
        return self.layout.vector()

    def apply(self, u: PETSc.Vec, out: Floats) -> None:
        self.apply_local(self.layout.read(u), out)

    def apply_local(self, local: Floats, out: Floats) -> None:
        self.bound(compiled.cells_apply)(local, out)

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        local = self.layout.zeros()
        self.bound(compiled.cells_transpose)(weights, values, local)
        self.layout.collect(local, out)

    def apply_absolute_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        local = self.layout.zeros()
        self.bound(compiled.cells_absolute_transpose)(weights, values, local)
        self.layout.collect(local, out)

    def matrix(self) -> PETSc.Mat:
        return tabulated_matrix(self.layout, self.dofs, self.tables)

    @property
    def add_to_rows(self) -> partial[int]:
        return self.bound(compiled.cells_assemble)

    def cell_matrices(self, cells: Ints, weights: Floats, blocks: Floats) -> Floats:
        tables = self.tables[cells]
        return weights[cells, None, None] * (
            tables @ unpacked(blocks[cells]) @ tables.swapaxes(1, 2)
        )

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler:
        return PatternAssembler(self, weights, fixed, singular)


def tabulated_matrix(layout: Layout, dofs: Ints, tables: Floats) -> PETSc.Mat:
    """From tables (points, unknowns, components)."""
    points, width, d = tables.shape
    columns = np.repeat(layout.global_numbers()[dofs], d, axis=0)
    csr = (
        indices(width * np.arange(points * d + 1)),
        indices(columns.ravel()),
        tables.transpose(0, 2, 1).ravel(),
    )
    sizes = ((points * d, PETSc.DECIDE), layout.sizes)
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=layout.comm)
