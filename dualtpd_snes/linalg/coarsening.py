"""A prolongation from a matrix alone."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..native import compiled
from ..runtime.arrays import Ints
from ..runtime.parallel import first_index
from ..runtime.petsc_compat import indices, owned_csr
from .operators.matrix import multiplied

_STRONG = 0.25  # a fraction of a row's most negative entry
_WIDTH = 4  # the most entries of a prolongation's row
# The couplings between components fill a vector field's coarse matrices, so it coarsens faster.
_STRONG_FOR_VECTORS = 0.1


def prolongation(matrix: PETSc.Mat, components: Ints | None = None) -> PETSc.Mat:
    """The prolongation of classical algebraic multigrid. Each rank coarsens its own unknowns, so
    applying the prolongation needs no communication.

    `components` has each unknown's component of a vector field. The components are then coarsened
    apart, from the couplings within each.
    """
    comm, size = matrix.comm.tompi4py(), matrix.getLocalSize()[0]
    rows = np.empty(size + 1, np.int32)
    strong, width = _STRONG, _WIDTH
    if components is None:
        sums = multiplied(matrix, np.ones(size))
    else:
        kinds = range(1 + comm.allreduce(int(components.max(initial=0)), max))
        sums = np.sum([(components == k) * multiplied(matrix, components == k) for k in kinds], 0)
        strong, width = _STRONG_FOR_VECTORS, min(max(len(kinds), 2), _WIDTH)
    coarse, weights = np.empty(width * size, np.int32), np.empty(width * size)
    with owned_csr(matrix) as (starts, columns, values):
        if components is not None:
            is_kept = np.repeat(components, np.diff(starts)) == components[columns]
            values = values * is_kept
        count = compiled.coarsen(
            size, starts, columns, values, sums, strong, width, rows, coarse, weights
        )
    if count < 0:
        raise MemoryError("not enough memory to coarsen the Schur complement")
    csr = indices(rows), indices(coarse[: rows[-1]]) + first_index(comm, count), weights[: rows[-1]]
    sizes = matrix.getSizes()[0], (count, comm.allreduce(count))
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)


def coarse_components(up: PETSc.Mat, components: Ints) -> Ints:
    """The component of each coarse unknown of this prolongation."""
    found = np.zeros(up.getLocalSize()[1], components.dtype)
    with owned_csr(up) as (starts, columns, _):
        found[columns] = np.repeat(components, np.diff(starts))
    return found
