"""One kind of space on each mesh of a hierarchy, with what multigrid needs between them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ..arrays import Bools, Floats, Ints
from ..operators.base import Assembler
from ..schur.multigrid import Level, Multigrid
from ..schur.preconditioning import Preconditioning
from .space import Space


class Ladder:
    """Coarsest first. `fixed` flags each space's local unknowns. Matrices are made on demand."""

    def __init__(self, spaces: Sequence[Space], fixed: Sequence[Bools], singular: bool) -> None:
        self.spaces, self.fixed, self.singular = spaces, fixed, singular
        self._assemblers: dict[int, Assembler] = {}
        self._interpolations: dict[int, PETSc.Mat] = {}
        self._from_fixed: dict[int, tuple[Ints, Ints, Floats]] = {}

    def owned_fixed(self, level: int) -> Ints:
        return np.flatnonzero(self.fixed[level][: self.spaces[level].layout.owned])

    def assembler(self, level: int) -> Assembler:
        if level not in self._assemblers:
            space = self.spaces[level]
            self._assemblers[level] = space.operator.assembler(
                space.volumes, self.owned_fixed(level), self.singular
            )
        return self._assemblers[level]

    def interpolation(self, level: int) -> PETSc.Mat:
        """From the free unknowns of the level below to this level's free ones."""
        if level not in self._interpolations:
            coarse, fine = self.spaces[level - 1], self.spaces[level]
            rows = fine.prolongation(coarse)
            entries = np.flatnonzero(self.fixed[level - 1][rows.columns])
            in_row = np.searchsorted(rows.starts, entries, side="right") - 1
            self._from_fixed[level] = in_row, rows.columns[entries], rows.values[entries]
            rows.values[entries] = 0
            matrix = self._interpolations[level] = rows.matrix(fine.layout, coarse.layout)
            free = fine.layout.vector()
            free.array[:] = ~self.fixed[level][: fine.layout.owned]
            matrix.diagonalScale(free, None)
            free.destroy()
        return self._interpolations[level]

    def prolong(self, level: int, coarse: PETSc.Vec) -> PETSc.Vec:
        """The same function on this level, but for the fixed unknowns, which the caller sets."""
        fine = self.spaces[level].layout.vector()
        self.interpolation(level).mult(coarse, fine)
        rows, columns, weights = self._from_fixed[level]
        values = self.spaces[level - 1].layout.read(coarse)[columns]
        np.add.at(fine.array, rows, weights * values)
        return fine

    def restrict(self, level: int, load: PETSc.Vec) -> PETSc.Vec:
        """This level's load on the level below."""
        coarse = self.spaces[level - 1].layout.vector()
        self.interpolation(level).multTranspose(load, coarse)
        return coarse

    def preconditioning(self, level: int) -> Preconditioning:
        if level == 0:
            return self.spaces[0].algebraic_preconditioning(self.fixed[0])
        levels = [
            Level(
                space.volumes,
                self.assembler(index),
                self.interpolation(index) if index else None,
                space.algebraic_preconditioning(self.fixed[index]),
                space.layout.total,
            )
            for index, space in enumerate(self.spaces[: level + 1])
        ]
        return Multigrid(levels, self.spaces[0].direct_limit)
