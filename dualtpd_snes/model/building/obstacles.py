"""From a model's bounds on `u` to obstacles, and to the boundary conditions that those imply."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ...fem.assembly.boundary import Condition
from ...fem.assembly.obstacles import Obstacle
from ...fem.assembly.scope import Scope
from ...fem.meshes.mesh import Mesh
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError
from ..statement.arguments import Formula
from ..statement.description import Description
from .groups import scopes
from .names import Formulas


def obstacles_of(model: Description, mesh: Mesh, formulas: Formulas) -> list[Obstacle]:
    """A region's bound replaces the global one of its side, and a boundary's adds to the cells'."""
    found = []
    for side, sign in enumerate((1, -1)):
        for scope, is_on_facets, formula, argument in _placed(model, mesh, side):
            if model.kind != "plaplace":
                raise InputError(f"`{argument}` is for the scalar u of `ScalarProblem`")
            found.append(Obstacle(sign, scope, is_on_facets, formulas.field(formula, argument, 1)))
    return found


def _placed(
    model: Description, mesh: Mesh, side: int
) -> Iterator[tuple[Scope, bool, Formula, str]]:
    """Each lower or upper bound's scope, whether that is of facets, its formula and its name."""
    argument = ("lower_bound", "upper_bound")[side]
    kinds = ("region", mesh.labels.regions), ("boundary", mesh.labels.boundaries)
    for kind, groups in kinds:
        pairs = getattr(model, f"{kind}_bounds")
        own = {name: pair[side] for name, pair in pairs.items() if pair[side] is not None}
        names = {name: f"{kind}_bounds[{name!r}][{side}]" for name in own}
        found = scopes(groups, kind, names)
        if kind == "region" and (formula := getattr(model, argument)) is not None:
            yield found[None], False, formula, argument
        yield from ((found[name], kind == "boundary", own[name], names[name]) for name in own)


def freed_for_contact(
    conditions: list[Condition], obstacles: list[Obstacle], diagnostics: Diagnostics
) -> list[Condition]:
    """Gives each boundary with a bound the natural condition, in place of a global Dirichlet
    condition, under which the bound could never act."""
    default, *own = conditions
    for obstacle in (each for each in obstacles if each.is_on_facets and not default.is_flux):
        if marks := tuple(mark for mark in obstacle.scope.marks if mark in default.scope.marks):
            rest = tuple(mark for mark in default.scope.marks if mark not in marks)
            default = replace(default, scope=replace(default.scope, marks=rest))
            argument = obstacle.formula.argument
            own.append(Condition(replace(obstacle.scope, marks=marks), True, None, None, argument))
            diagnostics.notes.append(
                f"{obstacle.scope.name} has a bound, so its flux is 0 where u does not touch that."
            )
    return [default, *own]
