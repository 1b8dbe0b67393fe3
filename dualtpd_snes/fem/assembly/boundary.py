"""Dirichlet, flux and Robin conditions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...runtime.arrays import Bools, Floats, peak
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError, collectively, shown
from ...runtime.parallel import largest
from ..elements.space import Space
from ..formulas.expression import Expression
from ..meshes import polynomials
from ..meshes.mesh import Mesh
from ..meshes.piece import Facets, Group, Labels
from .loads import add_subdivided, needs_subdivision
from .scope import Scope, overlap_error, overlaps


@dataclass
class Condition:
    scope: Scope
    is_flux: bool
    data: Expression | None  # None is zero
    robin: Expression | None = None  # the c of a flux condition sigma . n + c u = data
    argument: str = ""  # what messages call it

    def selects(self, facets: Facets) -> np.ndarray:
        """A group's condition also holds on its inner facets."""
        marked = np.isin(facets.marks, self.scope.marks)
        return marked if self.scope.group else marked & facets.exterior


class Boundary:
    """The axis, periodic sides and an open boundary take no condition of the user's."""

    def __init__(
        self,
        conditions: Sequence[Condition],
        labels: Labels,
        holds_axis: bool,
        applied: Expression | None = None,
    ) -> None:
        """The first condition holds wherever no other does. A potential round an axis is zero on
        it (`holds_axis`), and a scalar is free. The `applied` potential is added to all Dirichlet
        data."""
        self._conditions, self._labels, self.diagnostics = list(conditions), labels, Diagnostics()
        self._holds_axis = holds_axis
        for condition in conditions[1:]:
            self._keep_off_other_roles(condition)
        if outside := labels.surroundings:
            far = Group(None, None, (outside.far_mark,))
            self._conditions.append(Condition(Scope(far, far.marks), False, None))
        if applied:
            for condition in (c for c in self._conditions if not c.is_flux):
                condition.data = condition.data + applied if condition.data else applied
        own = self._conditions[1:]
        for first, second in ((own[i], own[j]) for i, j in overlaps([c.scope for c in own])):
            has_data = first.data or second.data or first.robin or second.robin
            if first.is_flux != second.is_flux or has_data:
                raise overlap_error(first.scope, second.scope, "facets", "a condition")
        self.has_data = any(c.data for c in self._conditions)
        self.has_values = any(c.data and not c.is_flux for c in self._conditions)
        self.has_flux = any(c.is_flux for c in self._conditions)
        self.has_load = any(c.is_flux and c.data for c in self._conditions)
        self.robin_marks = [c.scope.marks for c in conditions if c.robin and not c.robin.is_zero]
        # Equal for boundaries that fix the same unknowns.
        self.key = tuple((c.scope.marks, c.is_flux) for c in self._conditions), self._holds_axis

    def _keep_off_other_roles(self, condition: Condition) -> None:
        labels, name, argument = self._labels, condition.scope.name, condition.argument
        roles = {
            "the axis": labels.axis_marks,
            "a periodic side": labels.joined_marks,
            "the open boundary": labels.surroundings.open_marks if labels.surroundings else (),
        }
        is_axis_own = condition.is_flux != self._holds_axis and not (
            condition.data or condition.robin
        )
        for role, marks in roles.items():
            own = condition.scope.marks
            if (rest := tuple(mark for mark in own if mark not in marks)) == own:
                continue
            condition.scope = replace(condition.scope, marks=rest)
            if role == "the axis" and is_axis_own:
                continue
            if not rest:
                raise InputError(f"`{argument}`: {name} is {role}, which takes no condition")
            self.diagnostics.warnings.append(f"`{argument}` does not hold where {name} is {role}.")

    def _are_fixed(self, facets: Facets) -> Bools:
        default, *own = self._conditions
        marks = [mark for c in own if not c.is_flux for mark in c.scope.marks]
        chosen = np.isin(facets.marks, [*marks, *self._labels.axis_marks * self._holds_axis])
        return chosen if default.is_flux else chosen | default.selects(facets)

    def fixed_facets(self, mesh: Mesh) -> Facets:
        return mesh.facets.select(self._are_fixed(mesh.facets))

    def free_facets(self, mesh: Mesh, without_data: bool = False) -> Facets:
        """The rest of the boundary, but for periodic sides."""
        chosen = mesh.facets.exterior | np.isin(mesh.facets.marks, self._labels.axis_marks)
        chosen &= ~self._are_fixed(mesh.facets)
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
        if self.has_values and (self._labels.periodic_boundaries or space.is_azimuthal):
            self._fit_symmetry(space, values)
        return values

    def _fit_symmetry(self, space: Space, values: Floats) -> None:
        """Refuses values that break it by more than rounding."""
        layout, vector = space.layout, space.layout.vector()
        vector.array[:] = values
        wanted = layout.read(vector)[: layout.owned].copy()
        cause = "are not periodic: they differ from those of the other side"
        self._refuse_change(space, values, wanted, cause)
        wanted[space.vanishing()[: layout.owned]] = 0
        self._refuse_change(space, values, wanted, "must be zero on the axis, but are not")
        values[:] = wanted

    @staticmethod
    def _refuse_change(space: Space, values: Floats, wanted: Floats, cause: str) -> None:
        mesh = space.mesh
        # A formula's rounding is not relative to its values where those are all zero.
        allowed = 1e-6 * largest(mesh.comm, [peak(values)])[0] + 1e-14
        with collectively(mesh.comm):
            for dof in np.flatnonzero(np.abs(wanted - values) > allowed)[:1]:
                cell, function = (each[dof] for each in space.uses())
                entity = polynomials.entities(mesh.dimension)[space.element.entities[function]]
                place = mesh.points[mesh.cells[cell, list(entity)]].mean(axis=0)
                raise InputError(
                    f"the Dirichlet data, with those of any `applied_field`, {cause} at "
                    f"{shown(place)} m"
                )

    def add_load(self, space: Space, local: Floats, is_bounded: bool) -> None:
        for facets, data in self.flux_data(space.mesh):
            if is_bounded and needs_subdivision(space, data):
                add_subdivided(space, local, data, facets)
            else:
                with collectively(space.mesh.comm):
                    space.add_flux(local, data, facets)
