"""Algebraic multigrid for several components a node."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Floats
from ..runtime.parallel import summed
from .preconditioning import Defaults, LinearisedTerm, Preconditioning
from .reused_interpolation import ReusedInterpolation, ReusingMultigrid


def rigid_motions(places: Floats) -> Floats:
    """Translations and rotations, one a row, of nodes at these places (nodes, dimension)."""
    count, dimension = places.shape
    pairs = list(itertools.combinations(range(dimension), 2))
    motions = np.zeros((dimension + len(pairs), count, dimension))
    motions[:dimension] = np.eye(dimension)[:, None]
    for motion, (i, j) in zip(motions[dimension:], pairs, strict=True):
        motion[:, i], motion[:, j] = -places[:, j], places[:, i]
    return motions.reshape(len(motions), count * dimension)


class VectorPreconditioning(Preconditioning):
    """Algebraic multigrid for `block_size` consecutive unknowns a node, fixed ones included.

    `modes` is collective, and returns this rank's rows of the near null space, such as rigid
    motions.
    """

    patience = 30

    def __init__(self, dimension: int, block_size: int, modes: Callable[[], Floats]) -> None:
        super().__init__(dimension)
        self._block_size, self._modes = block_size, modes

    def light(self) -> Preconditioning:
        return ReusedInterpolation(self, lambda: ReusingMultigrid(self.dimension, self._block_size))

    def defaults(self, pc_type: str) -> Defaults:
        if pc_type == "hypre":
            # It halves the set-up, which every step pays.
            return super().defaults(pc_type) | {"pc_hypre_boomeramg_agg_nl": 1}
        if pc_type != "gamg":
            return super().defaults(pc_type)
        # An aggregate too small for all modes leaves empty coarse rows, on which SOR fails.
        return {
            "pc_gamg_threshold": 0,
            "mg_levels_pc_type": "jacobi",
            # Chebyshev's bounds must follow the matrix, and the aggregation's own do not.
            "pc_gamg_use_sa_esteig": 0,
            "mg_coarse_pc_type": "redundant",
            "mg_coarse_redundant_pc_type": "svd",
        }

    def supply(self, pc: PETSc.PC) -> None:
        matrix = pc.getOperators()[1]
        if matrix.getNearNullSpace():
            return
        matrix.setBlockSize(self._block_size)
        modes, vectors = self._modes(), []
        products = summed(matrix.comm.tompi4py(), modes @ modes.T)
        for mode in np.linalg.solve(np.linalg.cholesky(products), modes):
            vectors.append(matrix.createVecRight())
            vectors[-1].array[:] = mode
        matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm))

    def refresh(self, pc: PETSc.PC, terms: Sequence[LinearisedTerm]) -> None:
        """Sets the near null space again, since the matrix may be a new one."""
        self.supply(pc)
