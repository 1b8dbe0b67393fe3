"""A problem's data, with names resolved to marks and formulas parsed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...runtime.diagnostics import Diagnostics
from ..formulas.expression import Expression
from .applied_field import AppliedField
from .boundary import Boundary
from .conductors import Circuit, Conducting
from .materials import Materials
from .obstacles import Obstacle
from .scope import Scope


@dataclass(frozen=True)
class ProblemData:
    """The same data serve a mesh and every mesh that is refined or adapted from it."""

    kind: str  # plaplace, pcurl or magnetostatics
    degree: int
    is_bounded: bool  # the exact energy will be bounded, which needs finer loads
    is_refined: bool  # uniformly, from the mesh as it was read
    beta: float | None  # the multiplier's weight, in the augmented formulation alone
    materials: Materials
    boundary: Boundary
    densities: list[tuple[Scope, Expression]]
    circuits: list[Circuit]
    reactions: list[tuple[Scope, Expression]]
    obstacles: list[Obstacle]
    applied: AppliedField | None
    exact: Expression | None
    diagnostics: Diagnostics
    conducting: Sequence[Conducting] = ()
    # The data are those of one time in a transient, whose steps add the windings' currents.
    is_in_time: bool = False
