"""`D` as a small dense table a point."""

from __future__ import annotations

from functools import partial

import numpy as np
from petsc4py import PETSc

from ...laws.blocks import unpacked
from ...native import compiled
from ...runtime.arrays import Floats, Ints
from ...runtime.layout import Layout
from ...runtime.petsc_compat import indices
from .pattern import ByCells


class CellOperator(ByCells):
    """`(D u)[p] = sum_j tables[p, j] u[dofs[p, j]]`, with `dofs` in the layout's local numbers."""

    slot_type = np.uint8

    def __init__(self, layout: Layout, dofs: Ints, tables: Floats) -> None:
        super().__init__(layout, dofs)
        self.tables = tables
        self.points, self.width, self.components = tables.shape

    def bound(self, kernel: compiled.Kernel) -> partial[int]:
        """A kernel of `cells.c` on these tables."""
        return partial(kernel, self.components, self.width, self.points, self.dofs, self.tables)

    def apply_local(self, local: Floats, out: Floats) -> None:
        self.bound(compiled.cells_apply)(local, out)

    def transposer(self, absolute: bool) -> partial[int]:
        return self.bound(
            compiled.cells_absolute_transpose if absolute else compiled.cells_transpose
        )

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
    return layout.of_originals(PETSc.Mat().createAIJ(sizes, csr=csr, comm=layout.comm))
