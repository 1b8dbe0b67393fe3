"""Sparse matrices by rows, such as prolongations."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ...native import compiled
from ...runtime.arrays import Floats, Ints
from ...runtime.layout import Layout


@dataclass
class Rows:
    """This rank's rows of a sparse matrix, as the rows' lengths and their flat columns and
    values."""

    source: Layout  # whose local numbers the columns are
    lengths: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, source: Layout, columns: Ints, values: Floats) -> Rows:
        """The rows in arrays (rows, k) of local columns and of values. Zero values are dropped."""
        is_nonzero = values != 0
        lengths = sum(column.astype(np.int32) for column in is_nonzero.T)
        return cls(source, np.asarray(lengths), columns[is_nonzero], values[is_nonzero])

    @classmethod
    def of_global(cls, owners: Layout, numbers: Ints, values: Floats) -> Rows:
        """Collective. As `of`, with global column `numbers`, which any rank may own."""
        columns = numbers - owners.start
        is_outer = ((columns < 0) | (columns >= owners.owned)) & (values != 0)
        ghosts, places = np.unique(numbers[is_outer], return_inverse=True)
        columns[is_outer] = owners.owned + places
        return cls.of(Layout(owners.comm, owners.owned, ghosts), columns, values)

    @classmethod
    def stacked(cls, source: Layout, parts: Iterable[Rows]) -> Rows:
        parts = [cls(source, np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0)), *parts]
        return cls(
            source,
            np.concatenate([rows.lengths for rows in parts]),
            np.concatenate([rows.columns for rows in parts]),
            np.concatenate([rows.values for rows in parts]),
        )

    @cached_property
    def starts(self) -> Ints:
        starts = np.zeros(len(self.lengths) + 1, np.int64)
        np.cumsum(self.lengths, out=starts[1:])
        return starts

    def matrix(self, rows: Layout) -> PETSc.Mat:
        """The AIJ matrix with this layout of rows. It takes over the arrays."""
        self.columns = np.ascontiguousarray(self.columns, dtype=np.int32)
        compiled.sort_rows(len(self.lengths), self.starts, self.columns, self.values)
        return rows.matrix(self.source, self.starts, self.columns, self.values)
