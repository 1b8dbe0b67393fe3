"""The Schur preconditioner that fits a host's space."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from petsc4py import PETSc

from ...linalg.multigrid import GalerkinMultigrid
from ...linalg.operators.matrix import from_local_rows, local_rows
from ...linalg.preconditioning import Defaults, Preconditioning
from ...linalg.reused_interpolation import ScalarPreconditioning
from ...linalg.vector import VectorPreconditioning
from ...runtime.arrays import Ints
from ...runtime.petsc_compat import has_package
from .library import Host
from .space import Field


def preconditioning_for(host: Host, fixed: Ints, has_values: bool) -> Preconditioning:
    """`has_values` says that some term has `u` itself."""
    space, dimension = host.space, host.geometry.tdim
    field, *others = space.fields
    if others or not field.is_plain:
        has_edges = not others and field.has_edges and has_package("hypre")
        return (
            _AuxiliarySpace(dimension, field, fixed, has_values)
            if has_edges
            else Preconditioning(dimension)
        )
    algebraic: Preconditioning = ScalarPreconditioning(dimension, is_tailored=False)
    if field.block_size > 1:
        modes = cache(partial(space.rigid_motions, 0, host.geometry))
        algebraic = VectorPreconditioning(dimension, field.block_size, modes)
    if not (prolongations := field.prolongations()):
        return algebraic
    coarsest = space.layout.total / 2 ** (dimension * len(prolongations))
    is_small = coarsest <= (20000 if dimension < 3 else 3000)
    return GalerkinMultigrid(_among_free(prolongations, fixed), is_small, algebraic)


def _among_free(
    prolongations: list[Callable[[], PETSc.Mat]], fixed: Ints
) -> list[Callable[[], PETSc.Mat]]:
    """The prolongations without the coarse functions that touch a fixed unknown."""

    @cache
    def restricted(level: int) -> tuple[PETSc.Mat, Ints]:
        """The matrix, and which of its level's owned columns it has kept."""
        whole = prolongations[level]()
        comm, rows = whole.comm.tompi4py(), local_rows(whole)
        rows.data[np.abs(rows.data) < 1e-10] = 0
        rows.eliminate_zeros()
        is_finest = level == len(prolongations) - 1
        kept = (
            np.setdiff1d(np.arange(rows.shape[0]), fixed) if is_finest else restricted(level + 1)[1]
        )
        sizes = from_local_rows(comm, abs(rows), whole.getSizes()[1])
        touched, held = sizes.createVecs()
        held.set(1)
        held.array[kept] = 0
        sizes.multTranspose(held, touched)
        columns = np.flatnonzero(touched.array_r == 0)
        own = from_local_rows(comm, rows if is_finest else rows[kept], whole.getSizes()[1])
        all_rows = PETSc.IS().createStride(
            own.getLocalSize()[0], own.getOwnershipRange()[0], 1, comm
        )
        numbers = (touched.getOwnershipRange()[0] + columns).astype(PETSc.IntType)
        return own.createSubMatrix(all_rows, PETSc.IS().createGeneral(numbers, comm)), columns

    return [lambda level=level: restricted(level)[0] for level in range(len(prolongations))]  # type: ignore[misc]


class _AuxiliarySpace(Preconditioning):
    """hypre's AMS, for edge elements of any degree."""

    name = "auxiliary-space multigrid"

    def __init__(self, dimension: int, field: Field, fixed: Ints, has_values: bool) -> None:
        super().__init__(dimension)
        self._field, self._fixed, self._has_values = field, fixed, has_values

    def defaults(self, pc_type: str) -> Defaults:
        if pc_type != "hypre":
            return super().defaults(pc_type)
        return {"pc_hypre_type": "ams", "pc_hypre_ams_cycle_type": 1}

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() != "hypre" or pc.getHYPREType() != "ams":
            return
        gradient, interpolation = self._field.gradient.copy(), self._field.from_vectors()
        free = gradient.createVecLeft()
        free.set(1)
        free.array[self._fixed] = 0
        for matrix in (gradient, interpolation):
            matrix.diagonalScale(free, None)
        pc.setHYPREDiscreteGradient(gradient)
        pc.setHYPRESetInterpolations(self.dimension, None, None, interpolation, None)
        if not self._has_values:
            pc.setHYPRESetBetaPoissonMatrix(None)
