"""What a problem knows about preconditioning its Schur complement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats
from ..errors import InputError
from ..native import compiled
from ..petsc_compat import has_package
from .blocks import dimension_of
from .operators import Assembler

Defaults = dict[str, object]


def under(prefix: str, defaults: Defaults) -> Defaults:
    return {prefix + name: value for name, value in defaults.items()}


def sor_damping(ranks: int, dimension: int) -> float:
    """SOR is Jacobi between ranks, and can diverge where three of them share a cell.

    A factor below 2 over their number is safe. This one has been enough, and is faster.
    """
    return 0.8 if ranks > 2 and dimension == 3 else 1.0


class Preconditioning:
    """Algebraic multigrid, which needs nothing but the matrix."""

    def __init__(self, dimension: int = 2) -> None:
        self.dimension = dimension

    def default_type(self) -> str:
        return "hypre" if has_package("hypre") else "gamg"

    def defaults(self, pc_type: str) -> Defaults:
        """Options that suit a PC of this type, whoever chose it. The user's own override them."""
        if pc_type == "hypre":
            return under(
                "pc_hypre_boomeramg_",
                {
                    "coarsen_type": "HMIS",
                    "interp_type": "ext+i",
                    "P_max": 4,
                    "strong_threshold": 0.25 if self.dimension < 3 else 0.5,
                    "relax_type_down": "l1-Gauss-Seidel",
                    "relax_type_up": "backward-l1-Gauss-Seidel",
                    "no_CF": 1,
                },
            )
        if pc_type == "gamg":
            return {
                "pc_gamg_threshold": 0.02,
                **under("mg_levels_", SMOOTHER),
                **under("mg_coarse_sub_", DIRECT),
            }
        if pc_type == "redundant":
            return under("redundant_", DIRECT)
        return DIRECT if pc_type in ("lu", "cholesky") else {}

    def supply(self, pc: PETSc.PC) -> None:
        """Gives the PC what its type needs, once its options are set."""

    def refresh(self, pc: PETSc.PC, blocks: Floats) -> None:
        """Follows new blocks of the first term."""


SMOOTHER: Defaults = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"}
# PETSc's test for a zero pivot is absolute, and S may have any scale.
DIRECT: Defaults = {"pc_factor_zeropivot": 1e-300, "pc_factor_mat_ordering_type": "nd"}


@dataclass
class Level:
    """One mesh of a hierarchy, on which each cell has its children as consecutive points."""

    weights: Floats
    assembler: Assembler
    interpolation: PETSc.Mat | None  # from the level below
    algebraic: Preconditioning
    unknowns: int


class Multigrid(Preconditioning):
    """PCMG on a hierarchy, coarsest level first.

    On nested meshes the Galerkin operator P^T S P is the coarse mesh's own D^T w K D with the
    children's blocks averaged, which costs a small part of the sparse triple product.
    """

    def __init__(self, levels: Sequence[Level], direct_limit: int) -> None:
        super().__init__(levels[-1].algebraic.dimension)
        self._levels = levels
        self._small = levels[0].unknowns <= direct_limit

    def default_type(self) -> str:
        return "mg"

    def defaults(self, pc_type: str) -> Defaults:
        if pc_type != "mg":
            return self._levels[-1].algebraic.defaults(pc_type)
        coarsest = self._levels[0].algebraic
        coarse_type = "redundant" if self._small else coarsest.default_type()
        return {
            "pc_mg_levels": len(self._levels),
            **under("mg_levels_", SMOOTHER),
            "mg_coarse_pc_type": coarse_type,
            **under("mg_coarse_", {**coarsest.defaults(coarse_type), **DIRECT}),
        }

    def _used(self, pc: PETSc.PC) -> Sequence[Level]:
        return self._levels[-pc.getMGLevels() :]

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() != "mg":
            self._levels[-1].algebraic.supply(pc)
            return
        if pc.getMGLevels() > len(self._levels):
            raise InputError(
                f"-{pc.getOptionsPrefix() or ''}pc_mg_levels is {pc.getMGLevels()}, "
                f"but the hierarchy has {len(self._levels)} meshes"
            )
        levels = self._used(pc)
        for index, level in enumerate(levels[1:], 1):
            pc.setMGInterpolation(index, level.interpolation)
        pc.getMGCoarseSolve().setFromOptions()
        levels[0].algebraic.supply(pc.getMGCoarseSolve().getPC())

    def refresh(self, pc: PETSc.PC, blocks: Floats) -> None:
        if pc.getType() != "mg":
            return
        levels = self._used(pc)
        for index in reversed(range(len(levels) - 1)):
            coarse, fine = levels[index].weights, levels[index + 1].weights
            averaged = np.empty((len(coarse), blocks.shape[1]))
            children = len(fine) // max(len(coarse), 1)
            d = dimension_of(blocks)
            compiled.coarsen_blocks(len(coarse), children, d, fine, blocks, coarse, averaged)
            blocks = averaged
            matrix = levels[index].assembler.assemble(blocks)
            pc.getMGSmoother(index).setOperators(matrix)
