"""What a problem knows about preconditioning its Schur complement."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Floats
from ..runtime.petsc_compat import has_package
from .operators.base import Operator

Defaults = dict[str, object]


class LinearisedTerm(NamedTuple):
    """One term's part `D^T w K D` of the Schur complement."""

    operator: Operator
    weights: Floats
    blocks: Floats

    @classmethod
    def of_values(cls, operator: Operator, weights: Floats) -> LinearisedTerm:
        """The term `c u^2 / 2`, whose weights include `c`, so that its blocks are 1."""
        return cls(operator, weights, np.ones((len(weights), 1)))


def under(prefix: str, defaults: Defaults) -> Defaults:
    return {prefix + name: value for name, value in defaults.items()}


def sor_damping(ranks: int, dimension: int) -> float:
    """The damping factor of SOR, which acts as Jacobi between ranks.

    Undamped, it can diverge where three ranks share a cell. A factor below 2 over the number of
    those ranks is safe. This larger one has been enough, and is faster.
    """
    return 0.8 if ranks > 2 and dimension == 3 else 1.0


class Preconditioning:
    """A recipe for a PC: its type, its default options, and the data that it needs.

    This base class is algebraic multigrid, which needs only the matrix. `is_tailored` says that the
    PC was built for this discretisation, and so is unlikely to miss a mode.
    """

    name = "algebraic multigrid"
    # Up to this many unknowns a factorisation costs no more than setting it up.
    factorised_up_to = 3000
    # About as many inner steps as the rest of an outer step costs.
    patience = 8
    reuses_interpolation = False
    # A factor on the iterations after which it counts as weak.
    iteration_budget = 1

    def __init__(self, dimension: int = 2, is_tailored: bool = False) -> None:
        self.dimension, self.is_tailored = dimension, is_tailored

    def fallbacks(self) -> list[Preconditioning]:
        """This recipe, and then the stronger iterative ones to try if it proves weak."""
        return [self]

    def light(self) -> Preconditioning:
        """A variant whose cycle is weaker, but so much cheaper that CG is faster with it."""
        return self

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

    def tune(self, pc: PETSc.PC) -> None:
        """Makes the changes to the PC that its first set-up would have overwritten."""

    def refresh(self, pc: PETSc.PC, terms: Sequence[LinearisedTerm]) -> None:
        """Updates the PC's own operators for the terms' new blocks."""


def v_cycle(depth: int, is_coarsest_small: bool, coarsest: Preconditioning) -> Defaults:
    coarse_type = "redundant" if is_coarsest_small else coarsest.default_type()
    return {
        "pc_mg_levels": depth,
        **under("mg_levels_", SMOOTHER),
        "mg_coarse_pc_type": coarse_type,
        **under("mg_coarse_", {**coarsest.defaults(coarse_type), **DIRECT}),
    }


SMOOTHER: Defaults = {"ksp_type": "richardson", "ksp_max_it": 1, "pc_type": "sor"}
# PETSc's test for a zero pivot is absolute, and S may have any scale.
DIRECT: Defaults = {"pc_factor_zeropivot": 1e-300, "pc_factor_mat_ordering_type": "nd"}
