"""Geometric multigrid on a hierarchy of meshes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from petsc4py import PETSc

from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from .operators.base import Assembler, Operator
from .preconditioning import Defaults, LinearisedTerm, Preconditioning, v_cycle
from .sweeps import smooth_by_sweeps

# From terms without derivatives on the finest level, to their lumped matrices on every level.
Lumping = Callable[[Sequence[LinearisedTerm]], Sequence[Floats]]


@dataclass
class Level:
    """One level of geometric multigrid: its `D`, its assembler, and its transfers to the level
    below."""

    operator: Operator
    assembler: Assembler
    interpolation: PETSc.Mat | None  # from the level below
    averaged: Callable[[Floats], Floats]  # this level's blocks to those of the level below
    algebraic: Preconditioning
    unknowns: int


def _add_diagonal(matrix: PETSc.Mat, values: Floats) -> None:
    diagonal = matrix.getDiagonal()
    diagonal.array[:] += values
    matrix.setDiagonal(diagonal)
    diagonal.destroy()


class Multigrid(Preconditioning):
    """PCMG on a hierarchy, coarsest level first.

    On nested meshes the Galerkin operator P^T S P is the coarse mesh's own D^T w K D with the
    children's blocks averaged, which costs a small part of the sparse triple product. Every
    term with another operator is lumped, which exceeds its Galerkin part by a bounded factor.
    """

    name = "geometric multigrid"
    factorised_up_to = 0

    def __init__(
        self, levels: Sequence[Level], direct_limit: int, has_higher: bool, lump: Lumping
    ) -> None:
        """`has_higher` says that the last level is a higher order on the mesh before it."""
        super().__init__(levels[-1].algebraic.dimension, is_tailored=True)
        self._levels, self._direct_limit, self._has_higher = levels, direct_limit, has_higher
        self._small, self._lump = levels[0].unknowns <= direct_limit, lump

    def fallbacks(self) -> list[Preconditioning]:
        """Algebraic coarsening follows stretched cells, where a point smoother fails."""
        if not self._has_higher:
            return [self, self._levels[-1].algebraic]
        two_levels = Multigrid(self._levels[-2:], 0, True, self._lump)
        two_levels.name = f"{self._levels[-2].algebraic.name} below the higher order"
        return [self, two_levels] if len(self._levels) > 2 else [self]

    def light(self) -> Preconditioning:
        return _LightMultigrid(self._levels, self._direct_limit, self._has_higher, self._lump)

    def default_type(self) -> str:
        return "mg"

    def defaults(self, pc_type: str) -> Defaults:
        if pc_type != "mg":
            return self._levels[-1].algebraic.defaults(pc_type)
        return v_cycle(len(self._levels), self._small, self._levels[0].algebraic)

    def _used(self, pc: PETSc.PC) -> Sequence[Level]:
        return self._levels[-pc.getMGLevels() :]

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() != "mg":
            self._levels[-1].algebraic.supply(pc)
            return
        _check_depth(pc, len(self._levels), "levels" if self._has_higher else "meshes")
        levels = self._used(pc)
        for index, level in enumerate(levels[1:], 1):
            pc.setMGInterpolation(index, level.interpolation)
        pc.getMGCoarseSolve().setFromOptions()
        levels[0].algebraic.supply(pc.getMGCoarseSolve().getPC())

    def refresh(self, pc: PETSc.PC, terms: Sequence[LinearisedTerm]) -> None:
        if pc.getType() != "mg":
            return
        levels = self._used(pc)
        (blocks,) = (term.blocks for term in terms if term.operator is levels[-1].operator)
        others = [term for term in terms if term.operator is not levels[-1].operator]
        masses = self._lump(others)[-len(levels) :] if others else None
        for index in reversed(range(len(levels) - 1)):
            blocks = levels[index + 1].averaged(blocks)
            matrix = levels[index].assembler.assemble(blocks)
            if masses:
                _add_diagonal(matrix, masses[index])
            pc.getMGSmoother(index).setOperators(matrix)


class _LightMultigrid(Multigrid):
    """`Multigrid` with one-way sweeps, and with reused interpolation on a large coarsest mesh."""

    iteration_budget = 2

    def __init__(
        self, levels: Sequence[Level], direct_limit: int, has_higher: bool, lump: Lumping
    ) -> None:
        coarsest = replace(levels[0], algebraic=levels[0].algebraic.light())
        super().__init__([coarsest, *levels[1:]], direct_limit, has_higher, lump)
        if coarsest.algebraic.reuses_interpolation and not self._small:
            self.name, self.reuses_interpolation = f"{self.name} with reused interpolation", True

    def tune(self, pc: PETSc.PC) -> None:
        smooth_by_sweeps(pc)


class GalerkinMultigrid(Preconditioning):
    """PCMG with Galerkin products of any interpolations, coarsest first. Each interpolation is
    assembled only when PCMG needs it."""

    name = Multigrid.name
    factorised_up_to = 0

    def __init__(
        self,
        interpolations: Sequence[Callable[[], PETSc.Mat]],
        is_coarsest_small: bool,
        algebraic: Preconditioning,
    ) -> None:
        super().__init__(algebraic.dimension)
        self._interpolations, self._algebraic = interpolations, algebraic
        self._small = is_coarsest_small

    def fallbacks(self) -> list[Preconditioning]:
        return [self, *self._algebraic.fallbacks()]

    def default_type(self) -> str:
        return "mg"

    def defaults(self, pc_type: str) -> Defaults:
        if pc_type != "mg":
            return self._algebraic.defaults(pc_type)
        cycle = v_cycle(len(self._interpolations) + 1, self._small, Preconditioning(self.dimension))
        return {"pc_mg_galerkin": "both", **cycle}

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() != "mg":
            self._algebraic.supply(pc)
            return
        _check_depth(pc, len(self._interpolations) + 1, "meshes")
        for index in range(1, pc.getMGLevels()):
            pc.setMGInterpolation(index, self._interpolations[index - pc.getMGLevels()]())


def _check_depth(pc: PETSc.PC, depth: int, levels_are: str) -> None:
    if pc.getMGLevels() > depth:
        raise InputError(
            f"-{pc.getOptionsPrefix() or ''}pc_mg_levels is {pc.getMGLevels()}, "
            f"but the hierarchy has {depth} {levels_are}"
        )
