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
    source: Layout  # whose local numbers the columns are
    lengths: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, source: Layout, columns: Ints, values: Floats) -> Rows:
        """From arrays (rows, k) padded with zero values."""
        kept = values != 0
        lengths = sum(column.astype(np.int32) for column in kept.T)
        return cls(source, np.asarray(lengths), columns[kept], values[kept])

    @classmethod
    def of_global(cls, owners: Layout, numbers: Ints, values: Floats) -> Rows:
        """Collective. The same with global `numbers`, which may be any rank's."""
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
        """It takes the arrays over."""
        self.columns = np.ascontiguousarray(self.columns, dtype=np.int32)
        compiled.sort_rows(len(self.lengths), self.starts, self.columns, self.values)
        return rows.matrix(self.source, self.starts, self.columns, self.values)
