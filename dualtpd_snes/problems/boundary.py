"""Dirichlet, flux and Robin conditions."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats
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
    robin: Expression | None = None  # the c of a flux condition sigma . n + c u = data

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
            if len(chosen) > 1 and o.DIRICHLET in chosen:
                prefix, other = scope.given.prefix, chosen[1].name
                raise InputError(f"-{prefix}dirichlet and -{prefix}{other} exclude each other")
            is_flux = o.FLUX in chosen or o.ROBIN in chosen
            data = parse(scope.given, o.FLUX if is_flux else o.DIRICHLET) if chosen else exact
            data = None if data is None or data.is_zero else data
            self._conditions.append(Condition(scope, is_flux, data, parse(scope.given, o.ROBIN)))
        own = self._conditions[1:]
        for first, second in ((own[i], own[j]) for i, j in overlaps([c.scope for c in own])):
            has_data = first.data or second.data or first.robin or second.robin
            if first.is_flux != second.is_flux or has_data:
                raise overlap_error(first.scope, second.scope, "facets", "a condition")
        self.has_data = any(c.data for c in self._conditions)
        self.has_values = any(c.data and not c.is_flux for c in self._conditions)
        self.has_flux = any(c.is_flux for c in self._conditions)
        self.has_load = any(c.is_flux and c.data for c in self._conditions)
        # Equal for boundaries that fix the same unknowns.
        self.key = tuple((c.scope.marks, c.is_flux) for c in self._conditions)

    def _are_fixed(self, facets: Facets) -> Bools:
        default, *own = self._conditions
        chosen = np.isin(facets.marks, [m for c in own if not c.is_flux for m in c.scope.marks])
        return chosen if default.is_flux else chosen | default.selects(facets)

    def fixed_facets(self, mesh: Mesh) -> Facets:
        return mesh.facets.select(self._are_fixed(mesh.facets))

    def free_facets(self, mesh: Mesh, without_data: bool = False) -> Facets:
        """The rest of the boundary."""
        chosen = mesh.facets.exterior & ~self._are_fixed(mesh.facets)
        for condition in (c for c in self._conditions if without_data and c.data):
            chosen &= ~condition.selects(mesh.facets)
        return mesh.facets.select(chosen)

    def fixed(self, space: Space) -> Bools:
        return space.fixed_by(self.fixed_facets(space.mesh))

    def flux_data(self, mesh: Mesh) -> Iterator[tuple[Facets, Expression]]:
        for condition in self._conditions:
            if condition.is_flux and condition.data:
                yield mesh.facets.select(condition.selects(mesh.facets)), condition.data

    def robin_data(self, mesh: Mesh) -> Iterator[tuple[Facets, Expression]]:
        for condition in self._conditions:
            if condition.robin:
                yield mesh.facets.select(condition.selects(mesh.facets)), condition.robin

    def dirichlet_data(self, mesh: Mesh) -> Iterator[tuple[Facets, Expression | None]]:
        """None is zero. Where conditions meet, a later one wins: a group's over the global one."""
        for condition in self._conditions:
            if not condition.is_flux:
                yield mesh.facets.select(condition.selects(mesh.facets)), condition.data

    def values(self, space: Space) -> Floats:
        """For each owned unknown."""
        values = np.zeros(space.layout.owned)
        for facets, data in self.dirichlet_data(space.mesh) if self.has_values else []:
            dofs = np.flatnonzero(space.on_facets(facets)[: len(values)])
            with collectively(space.mesh.comm):
                values[dofs] = space.interpolate(data, dofs) if data else 0
        return values

    def add_load(self, space: Space, local: Floats) -> None:
        with collectively(space.mesh.comm):
            for facets, data in self.flux_data(space.mesh):
                space.add_flux(local, data, facets)
