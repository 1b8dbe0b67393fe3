"""A prolongation from a scalar matrix alone."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..native import compiled
from ..runtime.parallel import first_index
from ..runtime.petsc_compat import indices, owned_csr

_STRONG = 0.25  # a fraction of a row's most negative entry
_WIDTH = 4  # the most entries of a prolongation's row


def prolongation(matrix: PETSc.Mat) -> PETSc.Mat:
    """The prolongation of classical algebraic multigrid. Each rank coarsens its own unknowns, so
    applying the prolongation needs no communication."""
    comm, size = matrix.comm.tompi4py(), matrix.getLocalSize()[0]
    rows = np.empty(size + 1, np.int32)
    coarse, weights = np.empty(_WIDTH * size, np.int32), np.empty(_WIDTH * size)
    ones, sums = matrix.createVecs()
    ones.set(1)
    matrix.mult(ones, sums)
    with owned_csr(matrix) as (starts, columns, values):
        count = compiled.coarsen(
            size, starts, columns, values, sums.array_r, _STRONG, _WIDTH, rows, coarse, weights
        )
    ones.destroy()
    sums.destroy()
    if count < 0:
        raise MemoryError("not enough memory to coarsen the Schur complement")
    csr = indices(rows), indices(coarse[: rows[-1]]) + first_index(comm, count), weights[: rows[-1]]
    sizes = matrix.getSizes()[0], (count, comm.allreduce(count))
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
