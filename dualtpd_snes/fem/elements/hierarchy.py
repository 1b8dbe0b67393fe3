"""One kind of space on each mesh of a hierarchy, with what multigrid needs between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...laws.blocks import dimension_of
from ...linalg.multigrid import Level, Multigrid
from ...linalg.operators.base import Assembler
from ...linalg.operators.matrix import absolute
from ...linalg.preconditioning import LinearisedTerm, Preconditioning
from ...native import compiled
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.layout import Layout
from ...runtime.reuse import Memory
from ..meshes.lineage import Adapted
from ..meshes.mesh import Mesh
from .higher import HigherSpace, higher_space
from .space import LOWEST, Order, Space

SpaceType = Callable[[Mesh], Space]


class SpaceHierarchy:
    """The spaces on a hierarchy of meshes, coarsest first, with their prolongations and assemblers.

    `fixed` flags each space's fixed local unknowns. The last space may have a higher order, on the
    same mesh as the space before it. Matrices are assembled on demand.
    """

    def __init__(self, spaces: Sequence[Space], fixed: Sequence[Bools], singular: bool) -> None:
        self.spaces, self.fixed, self.singular = spaces, fixed, singular
        self.has_higher = isinstance(spaces[-1], HigherSpace)
        self.meshes = [space.mesh for space in spaces[: len(spaces) - self.has_higher]]
        self.lowest = spaces[len(self.meshes) - 1]  # of the finest mesh
        self._assemblers: dict[tuple[int, bool], Assembler] = {}
        self.memory = Memory()  # of auxiliary solutions that no law or load affects
        self._interpolations: dict[int, PETSc.Mat] = {}
        self._from_fixed: dict[int, tuple[Layout, Ints, Ints, Floats]] = {}

    @classmethod
    def on(
        cls,
        meshes: Sequence[Mesh],
        space_type: SpaceType,
        fixed: Callable[[Space], Bools],
        order: Order = LOWEST,
    ) -> SpaceHierarchy:
        """Lowest-order spaces on all meshes, and a space of that `order` on the finest. The
        operator is taken to be singular."""
        spaces = [space_type(mesh) for mesh in meshes]
        if not order.is_lowest:
            spaces.append(higher_space(spaces[-1], order))
        return cls(spaces, [fixed(space) for space in spaces], singular=True)

    def left_out(self, level: int) -> Bools:
        """Flags the local unknowns that a solve omits: the fixed ones, and the periodic copies."""
        flags = self.fixed[level]
        if len(copies := self.spaces[level].layout.copies):
            flags = flags.copy()
            flags[copies] = True
        return flags

    def owned_fixed(self, level: int) -> Ints:
        """The positions of the owned unknowns that are `left_out`."""
        return np.flatnonzero(self.left_out(level)[: self.spaces[level].layout.owned])

    def assembler(self, level: int) -> Assembler:
        # In a sweep, a reaction may hold the problem in only some of the cases.
        if (key := (level, self.singular)) not in self._assemblers:
            space = self.spaces[level]
            self._assemblers[key] = space.operator.assembler(
                space.weights, self.owned_fixed(level), self.singular
            )
        return self._assemblers[key]

    def interpolation(self, level: int) -> PETSc.Mat:
        """The prolongation from the free unknowns of the level below to those of this level."""
        if level not in self._interpolations:
            coarse, fine = self.spaces[level - 1], self.spaces[level]
            rows, is_fixed = fine.prolongation(coarse), self.fixed[level - 1]
            if rows.source is not coarse.layout:
                is_fixed = rows.source.as_owned(is_fixed) > 0
            entries = np.flatnonzero(is_fixed[rows.columns])
            in_row = np.searchsorted(rows.starts, entries, side="right") - 1
            self._from_fixed[level] = (
                rows.source,
                in_row,
                rows.columns[entries],
                rows.values[entries],
            )
            rows.values[entries] = 0
            matrix = coarse.layout.of_originals(rows.matrix(fine.layout))
            self._interpolations[level] = matrix
            free = fine.layout.vector()
            free.array[:] = ~self.left_out(level)[: fine.layout.owned]
            matrix.diagonalScale(free, None)
            free.destroy()
        return self._interpolations[level]

    def prolong(self, level: int, coarse: PETSc.Vec) -> PETSc.Vec:
        """The coarse function on this level. The caller must set the fixed unknowns."""
        fine = self.spaces[level].layout.vector()
        self.interpolation(level).mult(coarse, fine)
        source, rows, columns, weights = self._from_fixed[level]
        layout, whole = self.spaces[level - 1].layout, coarse
        if source is not layout:
            whole = layout.vector()
            whole.array[:] = layout.read(coarse)[: layout.owned]
        np.add.at(fine.array, rows, weights * source.read(whole)[columns])
        return fine

    def restrict(self, level: int, load: PETSc.Vec) -> PETSc.Vec:
        """`P^T load`: this level's load vector, restricted to the level below."""
        coarse = self.spaces[level - 1].layout.vector()
        self.interpolation(level).multTranspose(load, coarse)
        return coarse

    def inherit(self, level: int, rows: np.ndarray) -> np.ndarray:
        """Copies each row of the level below's cells to this level's quadrature points in that
        cell."""
        space = self.spaces[level]
        if level == len(self.meshes):
            return space.at_points(rows)
        assert space.mesh.lineage is not None
        return space.mesh.lineage.inherit(rows)

    def on_finest(self, rows: np.ndarray) -> np.ndarray:
        """Copies each row of the coarsest mesh's cells to the cell's descendants in the finest
        mesh."""
        for level in range(1, len(self.meshes)):
            rows = self.inherit(level, rows)
        return rows

    def preconditioning(self, level: int) -> Preconditioning:
        if level == 0:
            return self.spaces[0].algebraic_preconditioning(self.left_out(0))
        levels = [
            Level(
                space.operator,
                self.assembler(index),
                self.interpolation(index) if index else None,
                partial(_averaged, space, self.spaces[index - 1]),
                space.algebraic_preconditioning(self.left_out(index)),
                space.layout.total,
            )
            for index, space in enumerate(self.spaces[: level + 1])
        ]
        has_higher, lump = level == len(self.meshes), partial(self.lumped, level)
        return Multigrid(levels, self.spaces[0].direct_limit, has_higher, lump)

    def linearised(self, level: int, blocks: Floats) -> LinearisedTerm:
        """The term `D^T w K D` of that level's own `D`, with these blocks `K`."""
        return LinearisedTerm(self.spaces[level].operator, self.spaces[level].weights, blocks)

    def lumped(self, level: int, terms: Sequence[LinearisedTerm]) -> list[Floats]:
        """The row sums of these reaction or Robin terms on `level`, and their restrictions to each
        coarser level. The coarsest comes first."""
        # The sums on the two sides of an odd periodic boundary would cancel.
        is_odd = any(periodic.sign < 0 for periodic in self.meshes[-1].labels.periodic_boundaries)
        vectors = [self.spaces[index].layout.vector() for index in range(level + 1)]
        ones, own = vectors[-1].duplicate(), vectors[-1].duplicate()
        ones.set(1)
        for operator, weights, blocks in terms:
            if is_odd:
                operator.apply_absolute_transpose(weights, blocks, own)
            else:
                operator.apply(ones, values := np.empty_like(blocks))
                operator.apply_transpose(weights, blocks * values, own)
            vectors[-1].axpy(1, own)
        for index in range(level, 0, -1):
            up = self.interpolation(index)
            (absolute(up) if is_odd else up).multTranspose(vectors[index], vectors[index - 1])
        return [np.maximum(vector.array_r, 0) for vector in vectors]


def _averaged(fine: Space, coarse: Space, blocks: Floats) -> Floats:
    """The weighted mean of the blocks in each coarse cell."""
    if fine.mesh is not coarse.mesh and isinstance(lineage := fine.mesh.lineage, Adapted):
        return lineage.summed(blocks * fine.weights[:, None]) / coarse.weights[:, None]
    count = len(coarse.weights)
    means, children = np.empty((count, blocks.shape[1])), len(blocks) // max(count, 1)
    compiled.coarsen_blocks(
        count, children, dimension_of(blocks), fine.weights, blocks, coarse.weights, means
    )
    return means
