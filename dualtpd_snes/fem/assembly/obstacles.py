"""Lower and upper bounds on a scalar `u`, which hold at the elements' nodes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...core.inequalities import NO_BOUND, Limits
from ...hosts.problem import SaddleProblem
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError, collectively, shown
from ...runtime.parallel import anywhere
from ..elements.hierarchy import SpaceHierarchy
from ..elements.space import Space
from ..formulas.expression import Expression
from ..meshes.mesh import Mesh
from ..meshes.piece import Facets
from .scope import Scope


@dataclass(frozen=True)
class Obstacle:
    """The bound `sign u >= sign formula` on some cells, or on a boundary's facets."""

    sign: int  # 1 for a lower bound, and -1 for an upper one
    scope: Scope
    is_on_facets: bool
    formula: Expression

    def where(self, mesh: Mesh) -> Ints | Facets:
        """This rank's cells or facets."""
        return (mesh.marked if self.is_on_facets else mesh.cells_in)(self.scope.marks)

    def heights(self, space: Space) -> Floats:
        """Collective. `sign formula` at each local unknown, and minus infinity where it does not
        apply. A periodic copy has its own value."""
        where, heights = self.where(space.mesh), np.full(space.layout.size, -np.inf)
        own = np.zeros(space.layout.size, bool)
        if isinstance(where, Facets):
            own[space.dofs[where.cells[:, None], space.element.on_sides[where.sides]]] = True
        else:
            own[space.dofs[where]] = True
        with collectively(space.mesh.comm):
            heights[own] = self.sign * space.interpolate(self._values, np.flatnonzero(own))
        return np.where(heights > -NO_BOUND, heights, -np.inf)

    def _values(self, points: Floats) -> Floats:
        with np.errstate(all="ignore"):
            values = self.formula.unchecked(points).T
        for at in np.flatnonzero(~(self.sign * values < np.inf))[:1]:
            raise InputError(f"`{self.formula.argument}` is {values[at, 0]} at {shown(points[at])}")
        return values


class Obstacles:
    """It is false if there are none. Where several apply to a node, the tightest holds."""

    def __init__(self, obstacles: Sequence[Obstacle], hierarchy: SpaceHierarchy) -> None:
        self.all, self._hierarchy, self.diagnostics = obstacles, hierarchy, Diagnostics()
        self._limits: dict[int, Limits] = {}
        space, is_free = hierarchy.spaces[-1], ~hierarchy.fixed[-1]
        for each in obstacles:
            if not anywhere(space.mesh.comm, (np.isfinite(each.heights(space)) & is_free).any()):
                self.diagnostics.warnings.append(
                    f"`{each.formula.argument}` bounds no free unknown: u has a Dirichlet "
                    "condition there, or each region has a bound of its own."
                )

    def __bool__(self) -> bool:
        return bool(self.all)

    def heights(self, obstacle: Obstacle, level: int) -> tuple[Floats, Floats]:
        """Collective. That obstacle's lower bounds on `u` and on `-u`, at the owned unknowns.

        Across an odd periodic side, a copy's lower bound is an upper bound on its original.
        """
        space = self._hierarchy.spaces[level]
        layout, heights = space.layout, obstacle.heights(space)
        is_kept = layout.signs() * obstacle.sign
        on_u, on_opposite = (
            layout.largest(np.where(sign * is_kept >= 0, heights, -np.inf))[: layout.owned]
            for sign in (1, -1)
        )
        copies = layout.copies[layout.copies < layout.owned]
        on_u[copies] = on_opposite[copies] = -np.inf
        return on_u, on_opposite

    def limits(self, level: int) -> Limits:
        """Collective."""
        if level not in self._limits:
            lower, opposite = np.max([self.heights(each, level) for each in self.all], axis=0)
            self._limits[level] = Limits(lower, -opposite)
        return self._limits[level]

    def check(self, values: Floats) -> None:
        """Collective. Refuses bounds that cross, or that exclude these Dirichlet `values` of the
        finest level."""
        level = len(self._hierarchy.spaces) - 1
        space, fixed = self._hierarchy.spaces[level], self._hierarchy.owned_fixed(level)
        limits, place = self.limits(level), partial(_place, space)
        limits.check(space.mesh.comm, place)
        limits.check_prescribed(space.mesh.comm, fixed, values[fixed], place)

    def touch(self) -> Bools:
        """Collective. The coarsest level's owned unknowns near which some unknown has a bound."""
        hierarchy, finest = self._hierarchy, len(self._hierarchy.spaces) - 1
        flags = hierarchy.spaces[finest].layout.vector()
        flags.array[:] = np.isfinite(self.limits(finest)).any(axis=0)
        for level in range(finest, 0, -1):
            flags = hierarchy.restrict(level, flags)
        return np.asarray(flags.array_r != 0)

    def add_to(self, problem: SaddleProblem, level: int, base: Floats | float = 0.0) -> None:
        """The problem's unknown is `u - base`."""
        if self:
            problem.name_places(partial(_place, self._hierarchy.spaces[level]))
            problem.bound(*(each - base for each in self.limits(level)))


def _place(space: Space, unknown: int) -> str:
    cell, function = (each[unknown] for each in space.uses())
    point = space.quadrature(np.array([cell]), space.element.nodes).points[0, function]
    return f"at {shown(point)} m"
