"""The strongest Schur solver, and what it would cost."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..runtime.memory import memory_of_all_nodes
from ..runtime.petsc_compat import has_package
from .preconditioning import DIRECT, Defaults, Preconditioning

# Up to here PETSc's own factorisation is the quicker one, even if every rank does all of it.
_SMALL = 10000
_LEAST_SHIFT, _MOST_SHIFT = 2e-15, 1e-8


def uses_mumps(matrix: PETSc.Mat) -> bool:
    return matrix.getSize()[0] > _SMALL and has_package("mumps")


class Factorisation(Preconditioning):
    """Cholesky or LU of `S` with a slightly raised diagonal, which rounding cannot make
    indefinite."""

    name = "a factorisation"

    def __init__(self, matrix: PETSc.Mat, is_symmetric: bool) -> None:
        super().__init__()
        self._kind = "cholesky" if is_symmetric else "lu"
        self._mumps = uses_mumps(matrix)
        self._redundant = matrix.comm.size > 1 and not self._mumps
        self._shift = _LEAST_SHIFT
        self._copy = matrix.duplicate()
        self._copy.setOption(PETSc.Mat.Option.USE_INODES, False)

    def default_type(self) -> str:
        return "redundant" if self._redundant else self._kind

    def defaults(self, pc_type: str) -> Defaults:
        if self._mumps:
            return {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        if self._redundant:
            return {**super().defaults(pc_type), "redundant_pc_type": self._kind}
        return DIRECT

    def shifted(self, matrix: PETSc.Mat) -> PETSc.Mat:
        diagonal = matrix.getDiagonal()
        # An unknown that D never reads has an empty row.
        diagonal.array[:] = np.where(diagonal.array_r, diagonal.array_r * (1 + self._shift), 1)
        matrix.copy(self._copy, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._copy.setDiagonal(diagonal)
        self._copy.assemble()
        diagonal.destroy()
        return self._copy

    def shift_more(self) -> bool:
        """Raises the diagonal further after a breakdown. False if the shift has become too
        large."""
        self._shift *= 30
        return self._shift < _MOST_SHIFT

    def destroy(self) -> None:
        self._copy.destroy()


@dataclass(frozen=True)
class Cost:
    """The estimated time and memory of a factorisation by nested dissection."""

    multigrid_cycles: float
    fits_in_memory: bool

    @classmethod
    def of(cls, matrix: PETSc.Mat) -> Cost:
        """Collective. The cost for this matrix, from its size and the dimension of its graph."""
        comm, unknowns = matrix.comm.tompi4py(), matrix.getSize()[0]
        entries = matrix.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        if _is_three_dimensional(matrix):
            cycles, fill = unknowns / 1000, unknowns ** (1 / 3)
        else:
            cycles, fill = math.sqrt(unknowns) / 10, math.log2(unknowns + 1) / 2
        copies, slowness = (1, 1) if uses_mumps(matrix) else (comm.size, 5 * comm.size)
        fits = 16 * entries * fill * copies < 0.4 * memory_of_all_nodes(comm)
        return cls(slowness * cycles, fits)


def _is_three_dimensional(matrix: PETSc.Mat) -> bool:
    """Whether the matrix's graph is that of a 3D mesh: a ball of twice the radius has about `2^d`
    times as many nodes."""
    reached, image = matrix.createVecs()
    (start, stop), unknowns = matrix.getOwnershipRange(), matrix.getSize()[0]
    seeds = (unknowns * np.array([0.23, 0.41, 0.59, 0.83])).astype(int)
    reached.set(0)
    reached.array[seeds[(seeds >= start) & (seeds < stop)] - start] = 1
    # With equal values, the rows of a Laplacian would cancel.
    values, sizes = np.random.default_rng(0).uniform(1, 2, stop - start), []
    for _ in range(8):
        matrix.mult(reached, image)
        inside = (image.array_r != 0) | (reached.array_r != 0)
        reached.array[:] = inside * values
        sizes.append(matrix.comm.tompi4py().allreduce(int(inside.sum())))
    reached.destroy()
    image.destroy()
    return bool(sizes[7] > 5 * sizes[3])
