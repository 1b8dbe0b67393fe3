"""Which cells of a whole mesh each rank gets."""

from __future__ import annotations

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ...runtime.arrays import Ints, rows_by_value
from ...runtime.parallel import even_run
from ...runtime.petsc_compat import graph_parts, has_usable_scotch, indices
from .mesh import Mesh
from .piece import Labels, Piece

# With fewer cells a rank, a graph partitioner may leave one with none.
_LEAST_CELLS = 100


def in_runs(comm: MPI.Comm, whole: Piece) -> list[Piece]:
    """A piece for each rank, with equal consecutive ranges of the cells."""
    runs = (even_run(comm, len(whole.cells), rank) for rank in range(comm.size))
    return [whole.part(np.arange(*run)) for run in runs] if comm.size > 1 else [whole]


def by_graph(comm: MPI.Comm, whole: Piece, labels: Labels) -> list[Piece]:
    """A piece for each rank, from Scotch where that pays, and otherwise from `in_runs`.

    On a graded mesh, ranges along Morton's curve have two to four times as many ghosts as Scotch's
    parts. On two ranks the ghosts are too few to repay the partitioner's time.
    """
    is_large = len(whole.cells) >= _LEAST_CELLS * comm.size
    if not (comm.size > 2 and is_large and has_usable_scotch()):
        return in_runs(comm, whole)
    parts = [cells for _, cells in rows_by_value(graph_ranks(whole, labels, comm.size))]
    if len(parts) < comm.size:
        return in_runs(comm, whole)
    pieces = list(map(whole.part, parts))
    for piece, cells in zip(pieces, parts, strict=True):
        piece.order = cells
    return pieces


def graph_ranks(whole: Piece, labels: Labels, count: int) -> Ints:
    """Scotch's partition of the cells into `count` parts, with few facets between the parts."""
    sides = Mesh.join(MPI.COMM_SELF, whole, labels).sides.of_cells
    places = np.argsort(sides.ravel(), kind="stable")
    shared = np.flatnonzero(np.diff(sides.ravel()[places]) == 0)
    beyond = np.full(sides.shape, -1)
    beyond.flat[places[shared]] = places[shared + 1] // sides.shape[1]
    beyond.flat[places[shared + 1]] = places[shared] // sides.shape[1]
    beyond.sort(axis=1)
    starts, others = np.append(0, np.cumsum((beyond >= 0).sum(axis=1))), beyond[beyond >= 0]
    csr = indices(starts), indices(others), np.ones(len(others))
    graph = PETSc.Mat().createAIJ(len(sides), csr=csr, comm=MPI.COMM_SELF)
    ranks = graph_parts(graph, count)
    graph.destroy()
    return ranks
