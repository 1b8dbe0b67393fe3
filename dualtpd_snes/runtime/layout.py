"""Which unknowns a rank owns, and which it only reads."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .arrays import Bools, Floats, Ints, zeros
from .parallel import first_index
from .petsc_compat import indices


class Layout:
    """Local numbers: first the `owned` unknowns, in their global order, then the `ghosts`.

    A cell's unknown that the host has eliminated has the number `size`. The work array goes on
    for that one entry, which reads as zero and is never collected.
    """

    # Those that only repeat others, across periodic sides. See `JoinedLayout`.
    copies: Ints = np.empty(0, np.int64)

    def __init__(self, comm: MPI.Comm, owned: int, ghosts: Ints) -> None:
        self.comm, self.owned, self.ghosts = comm, owned, ghosts
        self.start = first_index(comm, owned)
        self.total = int(comm.allreduce(owned))
        self.size = owned + len(ghosts)

    @property
    def sizes(self) -> tuple[int, int]:
        return self.owned, self.total

    def global_numbers(self) -> Ints:
        return np.concatenate([np.arange(self.start, self.start + self.owned), self.ghosts])

    @property
    def unsigned(self) -> Layout:
        """This layout without the sign changes of antiperiodic sides, for sizes and counts."""
        return self

    def original_numbers(self) -> Ints:
        """The global numbers, in which a periodic copy has the number of its original."""
        return self.global_numbers()

    def signs(self) -> Floats:
        """The factor in `unknown = factor * original` for each local unknown."""
        return np.ones(self.size)

    def of_originals(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Collective. The matrix with the periodic copies' columns added to their originals'. It
        takes over the given matrix."""
        return matrix

    def vector(self) -> PETSc.Vec:
        return PETSc.Vec().createWithArray(zeros(self.owned), self.sizes, comm=self.comm)

    def matrix(
        self, of: Layout, starts: Ints, columns: Ints, values: Floats, others: Ints | None = None
    ) -> PETSc.Mat:
        """An AIJ matrix that takes these arrays over, since PETSc's copying is slow.

        Each row's `columns` are sorted local numbers of the layout `of`. Beyond its owned ones,
        they stand for the global numbers `others`, or for its ghosts.
        """
        outer = np.flatnonzero(columns >= of.owned)
        rows = np.searchsorted(starts, outer, side="right") - 1
        numbers = (of.ghosts if others is None else others)[columns[outer] - of.owned]
        order = np.lexsort((numbers, rows))
        outer_starts = np.zeros(len(starts), PETSc.IntType)
        off_diagonal = outer_starts, indices(numbers[order]), values[outer[order]]
        if len(outer):
            runs = np.diff(rows, prepend=-1, append=self.owned)
            outer_starts[:] = np.repeat(np.arange(len(runs), dtype=PETSc.IntType), runs)
            starts = starts - outer_starts
            columns, values = np.delete(columns, outer), np.delete(values, outer)
        diagonal = indices(starts), indices(columns), values
        return PETSc.Mat().createAIJWithArrays(
            (self.sizes, of.sizes), (diagonal, off_diagonal), comm=self.comm
        )

    @cached_property
    def _work(self) -> Floats:
        return zeros(self.size + 1)

    @cached_property
    def _ghosted(self) -> tuple[Floats, PETSc.Vec]:
        vector = PETSc.Vec().createGhostWithArray(
            indices(self.ghosts), self._work, self.sizes, comm=self.comm
        )
        return self._work[: self.size], vector

    def read(self, vector: PETSc.Vec) -> Floats:
        """The local values of `vector`, in a work array that the next call overwrites."""
        array, ghosted = self._ghosted
        array[: self.owned], self._work[-1] = vector.array_r, 0
        ghosted.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        return array

    def zeros(self) -> Floats:
        """The same work array, cleared, to add contributions to."""
        array, _ = self._ghosted
        array[:] = 0
        return array

    def collect(self, contributions: Floats, out: PETSc.Vec | None = None) -> PETSc.Vec:
        """Sums the ranks' local contributions at their owners."""
        array, ghosted = self._ghosted
        if contributions is not array:
            array[:] = contributions
        ghosted.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        out = out or self.vector()
        out.array[:] = array[: self.owned]
        return out

    def _combined(self, values: np.ndarray, mode: int) -> Floats:
        array, ghosted = self._ghosted
        array[:] = values
        ghosted.ghostUpdate(mode, PETSc.ScatterMode.REVERSE)
        ghosted.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        return array

    def summed(self, values: np.ndarray) -> Floats:
        """For each local unknown, the sum over the ranks that hold it."""
        return self._combined(values, PETSc.InsertMode.ADD).copy()

    def largest(self, values: np.ndarray) -> Floats:
        return self._combined(values, PETSc.InsertMode.MAX).copy()

    def as_owned(self, values: np.ndarray) -> Floats:
        """For each local unknown, its owner's value."""
        array, ghosted = self._ghosted
        array[: self.owned] = values[: self.owned]
        ghosted.ghostUpdate(PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD)
        return array.copy()

    def on_any_rank(self, flags: Bools) -> Bools:
        return self._combined(flags, PETSc.InsertMode.ADD) > 0
