"""`D` as a small dense table a point, which assembles `S` straight into a fixed pattern."""

from __future__ import annotations

from functools import partial

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints, zeros
from ..laws.blocks import unpacked
from ..layout import Layout
from ..native import compiled
from ..parallel import Delivery
from ..petsc_compat import indices, owned_values
from .base import SINGULAR_SHIFT, Assembler

_NO_SLOT = 255


class CellOperator:
    """`(D u)[p] = sum_j tables[p, j] u[dofs[p, j]]`, with `dofs` in the layout's local numbers."""

    state = 0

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
        self.bound(compiled.cells_apply)(self.layout.read(u), out)

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        local = self.layout.zeros()
        self.bound(compiled.cells_transpose)(weights, values, local)
        self.layout.collect(local, out)

    def apply_absolute_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        local = self.layout.zeros()
        self.bound(compiled.cells_absolute_transpose)(weights, values, local)
        self.layout.collect(local, out)

    def matrix(self) -> PETSc.Mat:
        points, width, d = self.tables.shape
        columns = np.repeat(self.layout.global_numbers()[self.dofs], d, axis=0)
        csr = (
            indices(width * np.arange(points * d + 1)),
            indices(columns.ravel()),
            self.tables.transpose(0, 2, 1).ravel(),
        )
        sizes = ((points * d, PETSc.DECIDE), self.layout.sizes)
        return PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler:
        return _PatternAssembler(self, weights, fixed, singular)


class _PatternAssembler:
    """Most points add into the matrix's own storage, at slots found once.

    The few that touch another rank's unknown, or a very long row, go through MatSetValues.
    """

    def __init__(
        self, operator: CellOperator, weights: Floats, fixed: Ints, singular: bool
    ) -> None:
        self._operator, self._weights = operator, weights
        self._diagonal_factor = 1 + SINGULAR_SHIFT * singular
        layout = operator.layout
        is_fixed = np.zeros(layout.size, bool)
        is_fixed[fixed] = True
        # The last entry maps -1, which stands for a fixed unknown, to itself.
        local = np.append(np.arange(layout.size, dtype=np.int32), np.int32(-1))
        local[:-1][layout.on_any_rank(is_fixed)] = -1
        dofs = local[operator.dofs]
        numbers = np.append(layout.global_numbers(), -1)

        shared = _rows_with(dofs >= layout.owned)
        foreign, all_numbers = _neighbours_points(layout, numbers[dofs[shared]])
        everything = np.vstack([dofs, foreign]) if len(foreign) else dofs
        starts, columns = self._find_pattern(everything, len(all_numbers))
        others = all_numbers[layout.owned :]
        self._matrix = layout.matrix(layout, starts, columns, zeros(len(columns)), others)
        self._matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._fixed_entries = self._starts[fixed]

        crowded = np.zeros(layout.size + 1, bool)
        crowded[: layout.owned] = np.diff(self._starts) >= _NO_SLOT
        self._slow = np.union1d(shared, _rows_with(crowded[dofs])) if crowded.any() else shared
        self._slots[self._slow] = _NO_SLOT
        self._slow_numbers = indices(numbers[dofs[self._slow]])

    def _find_pattern(self, dofs: Ints, column_count: int) -> tuple[Ints, Ints]:
        points, width = dofs.shape
        rows = self._operator.layout.owned
        around_starts, around = np.zeros(rows + 1, np.int64), np.empty(dofs.size, np.int32)
        compiled.cells_around(points, width, dofs, rows, around_starts, around)
        starts, self._starts = np.empty((2, rows + 1), np.int64)
        # An upper bound: the pages that are never written cost nothing.
        columns = np.empty(dofs.size * (width - 1) + rows, np.int32)
        self._slots = np.full((points, width, width), _NO_SLOT, np.uint8)
        seen, place = np.full((2, column_count), -1, np.int32)
        compiled.cells_pattern(
            width,
            dofs,
            rows,
            around_starts,
            around,
            seen,
            place,
            starts,
            self._starts,
            columns,
            self._slots,
        )
        return starts, columns[: starts[-1]]

    def assemble(self, blocks: Floats) -> PETSc.Mat:
        operator, matrix = self._operator, self._matrix
        matrix.zeroEntries()
        with owned_values(matrix, int(self._starts[-1])) as values:
            operator.bound(compiled.cells_assemble)(
                self._weights, blocks, self._slots, self._starts, self._diagonal_factor, values
            )
            values[self._fixed_entries] = 1
        if len(self._slow):
            tables = operator.tables[self._slow]
            local = tables @ unpacked(blocks[self._slow]) @ tables.transpose(0, 2, 1)
            local = self._weights[self._slow, None] * local.reshape(len(local), -1)
            local[:, :: tables.shape[1] + 1] *= self._diagonal_factor
            numbers = self._slow_numbers
            matrix.setValuesRCV(numbers, numbers, local, PETSc.InsertMode.ADD)
        matrix.assemble()
        return matrix


def _rows_with(flags: np.ndarray) -> Ints:
    return np.unique(np.flatnonzero(flags) // flags.shape[1])


def _neighbours_points(layout: Layout, shared: Ints) -> tuple[Ints, Ints]:
    """Trades the unknowns of shared points, so that each rank sees all that touch its rows.

    Returns the neighbours' points in local numbers, and the global number of each local one.
    """
    comm, stop = layout.comm, layout.start + layout.owned
    owners = np.searchsorted(comm.allgather(stop), shared, side="right")
    point, corner = np.nonzero((owners != comm.rank) & (shared >= 0))
    pairs = np.unique(point * comm.size + owners[point, corner])
    arrived = Delivery(comm, pairs % comm.size).send(shared[pairs // comm.size])

    outside = (arrived >= 0) & ((arrived < layout.start) | (arrived >= stop))
    others = np.concatenate([layout.ghosts, np.setdiff1d(arrived[outside], layout.ghosts)])
    order = np.argsort(others)
    local = np.where(arrived < 0, -1, arrived - layout.start)
    local[outside] = layout.owned + order[np.searchsorted(others[order], arrived[outside])]
    return local.astype(np.int32), np.concatenate([np.arange(layout.start, stop), others])
