"""Dirichlet and flux conditions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..elements.space import Space
from ..errors import InputError, collectively
from ..inputs.expression import Expression
from ..inputs.given import Given
from ..meshes.mesh import Mesh
from ..meshes.piece import Facets, Labels
from ..option_table import Option
from . import options as o
from .groups import Scope, overlap_error, overlaps, scopes

Parser = Callable[[Given, Option[str | None]], Expression | None]


@dataclass
class Condition:
    scope: Scope
    is_flux: bool
    data: Expression | None  # None is zero

    def selects(self, facets: Facets) -> np.ndarray:
        """A group's condition also holds on its inner facets."""
        marked = np.isin(facets.marks, self.scope.marks)
        return marked if self.scope.group else marked & facets.exterior


class Boundary:
    def __init__(
        self, given: Given, labels: Labels, parse: Parser, exact: Expression | None
    ) -> None:
        self._conditions = []
        for scope in scopes(given, o.BOUNDARY, labels.boundaries, o.CONDITIONS):
            chosen = scope.given.among(o.CONDITIONS)
            if len(chosen) > 1:
                prefix = scope.given.prefix
                raise InputError(f"-{prefix}dirichlet and -{prefix}flux exclude each other")
            data = parse(scope.given, chosen[0]) if chosen else exact
            data = None if data is None or data.is_zero else data
            self._conditions.append(Condition(scope, chosen == [o.FLUX], data))
        own = self._conditions[1:]
        for first, second in ((own[i], own[j]) for i, j in overlaps([c.scope for c in own])):
            if first.is_flux != second.is_flux or first.data or second.data:
                raise overlap_error(first.scope, second.scope, "facets", "a condition")
        self.has_data = any(c.data for c in self._conditions)
        self.has_flux = any(c.is_flux for c in self._conditions)
        self.has_load = any(c.is_flux and c.data for c in self._conditions)
        # Equal for boundaries that fix the same unknowns.
        self.key = tuple((c.scope.marks, c.is_flux) for c in self._conditions)

    def fixed_facets(self, mesh: Mesh) -> Facets:
        default, *own = self._conditions
        chosen = np.isin(
            mesh.facets.marks, [m for c in own if not c.is_flux for m in c.scope.marks]
        )
        if not default.is_flux:
            chosen |= default.selects(mesh.facets)
        return mesh.facets.select(chosen)

    def values(self, space: Space) -> Floats:
        """For each owned unknown. Where conditions meet, a group's wins over the global one."""
        values = np.zeros(space.layout.owned)
        if not any(c.data for c in self._conditions if not c.is_flux):
            return values
        facets = space.mesh.facets
        for condition in (c for c in self._conditions if not c.is_flux):
            on = space.on_facets(facets.select(condition.selects(facets)))
            dofs = np.flatnonzero(on[: len(values)])
            with collectively(space.mesh.comm):
                values[dofs] = space.interpolate(condition.data, dofs) if condition.data else 0
        return values

    def add_load(self, space: Space, local: Floats) -> None:
        facets = space.mesh.facets
        with collectively(space.mesh.comm):
            for condition in self._conditions:
                if condition.is_flux and condition.data:
                    space.add_flux(local, condition.data, facets.select(condition.selects(facets)))
