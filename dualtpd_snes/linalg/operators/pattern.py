"""Operators that go by cells, and their assembly of `S` straight into a fixed pattern."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from ...native import compiled
from ...runtime.arrays import Floats, Ints, zeros
from ...runtime.joined_layout import JoinedLayout
from ...runtime.layout import Layout
from ...runtime.parallel import Delivery
from ...runtime.petsc_compat import indices, owned_values
from .base import SINGULAR_SHIFT, Assembler


class ByCells(ABC):
    """An `Operator` whose kernels go through cells, each of which reads the local `dofs`."""

    state = 0
    points: int
    components: int
    slot_type: type[np.unsignedinteger]  # holds an entry's place within its row

    def __init__(self, layout: Layout, dofs: Ints) -> None:
        self.layout, self.comm, self.dofs = layout, layout.comm, dofs

    @abstractmethod
    def apply_local(self, local: Floats, out: Floats) -> None: ...

    @abstractmethod
    def transposer(self, absolute: bool) -> Callable[..., int]:
        """A kernel that takes weights and values, and adds to a local array."""

    @property
    @abstractmethod
    def add_to_rows(self) -> Callable[..., int]:
        """A kernel that takes weights, blocks, slots, row starts, a diagonal factor and values."""

    @abstractmethod
    def cell_matrices(self, cells: Ints, weights: Floats, blocks: Floats) -> Floats: ...

    @abstractmethod
    def matrix(self) -> PETSc.Mat: ...

    def vector(self) -> PETSc.Vec:
        return self.layout.vector()

    def apply(self, u: PETSc.Vec, out: Floats) -> None:
        self.apply_local(self.layout.read(u), out)

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        _collect(self.layout, self.transposer(absolute=False), weights, values, out)

    def apply_absolute_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        _collect(self.layout.unsigned, self.transposer(absolute=True), weights, values, out)

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler:
        return PatternAssembler(self, weights, fixed, singular)


def _collect(
    layout: Layout, kernel: Callable[..., int], weights: Floats, values: Floats, out: PETSc.Vec
) -> None:
    local = layout.zeros()
    kernel(weights, values, local)
    layout.collect(local, out)


class PatternAssembler:
    """Assembles `D^T w K D` straight into the matrix's value array, at positions that are found
    once.

    The few cells that touch another rank's unknown, a periodic copy or a very long row go through
    MatSetValues instead.
    """

    def __init__(self, operator: ByCells, weights: Floats, fixed: Ints, singular: bool) -> None:
        self._operator, self._weights = operator, weights
        self._diagonal_factor = 1 + SINGULAR_SHIFT * singular
        layout = own = operator.layout
        if isinstance(own, JoinedLayout):
            layout = own.wide
        self._no_slot = np.iinfo(operator.slot_type).max
        is_fixed = np.zeros(layout.size, bool)
        is_fixed[fixed] = True
        # The last entry maps -1, which stands for a fixed unknown, to itself.
        local = np.append(np.arange(layout.size, dtype=np.int32), np.int32(-1))
        local[:-1][layout.on_any_rank(is_fixed)] = -1
        if isinstance(own, JoinedLayout):
            local[own.copies] = local[own.targets]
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
        crowded[: layout.owned] = np.diff(self._starts) >= self._no_slot
        self._slow = np.union1d(shared, _rows_with(crowded[dofs])) if crowded.any() else shared
        self._slow_signs = None
        if len(own.copies):
            on_copies = _rows_with(np.isin(operator.dofs, own.copies))
            self._slow = np.union1d(self._slow, on_copies)
            self._slow_signs = own.signs()[operator.dofs[self._slow]]
        self._slots[self._slow] = self._no_slot
        self._slow_numbers = indices(numbers[dofs[self._slow]])

    def _find_pattern(self, dofs: Ints, column_count: int) -> tuple[Ints, Ints]:
        points, width = dofs.shape
        rows = self._operator.layout.owned
        around_starts, around = np.zeros(rows + 1, np.int64), np.empty(dofs.size, np.int32)
        compiled.cells_around(points, width, dofs, rows, around_starts, around)
        starts, self._starts = np.empty((2, rows + 1), np.int64)
        # An upper bound: the pages that are never written cost nothing.
        columns = np.empty(dofs.size * (width - 1) + rows, np.int32)
        self._slots = np.full((points, width, width), self._no_slot, self._operator.slot_type)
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
            self._slots.itemsize > 1,
            self._slots.view(np.uint8),
        )
        return starts, columns[: starts[-1]]

    def assemble(self, blocks: Floats) -> PETSc.Mat:
        operator, matrix = self._operator, self._matrix
        matrix.zeroEntries()
        with owned_values(matrix, int(self._starts[-1])) as values:
            operator.add_to_rows(
                self._weights, blocks, self._slots, self._starts, self._diagonal_factor, values
            )
            values[self._fixed_entries] = 1
        if len(self._slow):
            local = operator.cell_matrices(self._slow, self._weights, blocks)
            if self._slow_signs is not None:
                local *= self._slow_signs[:, :, None] * self._slow_signs[:, None]
            local = local.reshape(len(local), -1)
            local[:, :: operator.dofs.shape[1] + 1] *= self._diagonal_factor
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
