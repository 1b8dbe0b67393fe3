"""The law and the remanence of each cell."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np

from ..arrays import Bools, Floats, Ints, chunks
from ..elements.space import Space
from ..errors import InputError, collectively
from ..inputs.expression import Expression
from ..inputs.given import Given
from ..laws.base import Law
from ..laws.composed import ScaledLaw, YieldLaw
from ..laws.density import Density
from ..laws.piecewise import PiecewiseLaw
from ..laws.power import LinearLaw, PowerLaw
from ..laws.table import MU0
from ..meshes.mesh import Mesh
from ..meshes.sample import Sample
from ..parallel import largest
from ..remarks import Remarks
from . import options as o
from .formulas import Parameter, parameter_of
from .groups import Scope, overlap_error, overlaps, scopes
from .named_laws import check_one_law, named_law


@dataclass(frozen=True, eq=False)
class Recipe:
    """A law whose parameters may be formulas. `law` has a stand-in for such an exponent."""

    law: Law | Density
    p: Parameter | None
    coefficient: Parameter | None
    yield_stress: Parameter | None

    @property
    def parameters(self) -> list[Parameter]:
        return [each for each in (self.p, self.coefficient, self.yield_stress) if each]

    @property
    def varies(self) -> bool:
        return any(each.varies for each in self.parameters)

    def at(self, points: Floats, inside: Bools) -> Law | Density:
        """Its formulas need hold only at the points that are `inside`."""
        law = PowerLaw(self.p.at(points, inside)) if self.p and self.p.varies else self.law
        if self.coefficient:
            law = ScaledLaw(law, self.coefficient.at(points, inside))
        return YieldLaw(law, self.yield_stress.at(points, inside)) if self.yield_stress else law


@dataclass
class Material:
    scope: Scope
    recipe: Recipe
    remanence: tuple[float, ...] | None

    @property
    def law(self) -> Law | Density:
        """Without its coefficient and yield stress."""
        return self.recipe.law

    @property
    def is_linear(self) -> bool:
        return isinstance(self.law, LinearLaw) and not self.recipe.yield_stress

    @property
    def is_air(self) -> bool:
        is_vacuum = isinstance(self.law, LinearLaw) and self.law.coefficient == 1 / MU0
        return is_vacuum and self.is_linear and not (self.remanence or self.recipe.coefficient)


class Materials:
    def __init__(self, given: Given, mesh: Mesh, magnetic: bool) -> None:
        self.remarks, self._given = Remarks(), given
        self._known: dict[Hashable, Law | Density] = {}
        self._recipes: dict[Hashable, Recipe] = {}
        default, *own = scopes(given, o.REGION, mesh.labels.regions, o.MATERIAL)
        for first, second in overlaps(own):
            raise overlap_error(own[first], own[second], "cells", "a material")
        self.all = [self._material(scope, mesh, magnetic) for scope in (default, *own)]
        if not mesh.has_cells(default.marks):
            del self.all[0]
            # Formulas can use p.
            for option in (option for option in given.among(o.MATERIAL) if option is not o.P):
                if not any(self._source(scope.given, option) is given for scope in own):
                    self.remarks.warnings.append(
                        f"-{option.name} applies to no cell, since every region has its own "
                        "material."
                    )
        self._used = list(dict.fromkeys(material.recipe for material in self.all))
        places = {recipe: place for place, recipe in enumerate(self._used)}
        count = 1 + max(max(material.scope.marks) for material in self.all)
        self._index: Ints = np.zeros(count, np.int16 if len(places) < 2**15 else np.int32)
        self._offsets = np.zeros((count, mesh.dimension))
        self.has_magnet = any(material.remanence for material in self.all)
        for material in self.all:
            self._index[list(material.scope.marks)] = places[material.recipe]
            self._offsets[list(material.scope.marks)] -= material.remanence or 0
        self.varies = any(recipe.varies for recipe in self._used)
        nowhere = np.empty((0, mesh.dimension)), np.empty(0, bool)
        self._laws = [recipe.at(*nowhere) for recipe in self._used]
        self.exponent = self._largest_exponent(mesh)

    def _law(self, marks: Ints, points: Callable[[], Floats]) -> Law | Density:
        laws, which = (
            self._laws,
            self._index[marks] if len(self._laws) > 1 or self.varies else marks,
        )
        if self.varies:
            places = points()
            laws = [
                recipe.at(places, which == index) if recipe.varies else law
                for index, (recipe, law) in enumerate(zip(self._used, laws, strict=True))
            ]
        return laws[0] if len(laws) == 1 else PiecewiseLaw(laws, which)

    def law_in(self, sample: Sample) -> Law | Density:
        """At its points. Only the ranks that meet a formula's bad value raise InputError."""
        law = self._law(sample.marks, lambda: sample.points.reshape(-1, sample.mesh.dimension))
        return law.at(slice(None))

    def law_of(self, space: Space) -> Law | Density:
        """Collective. At the points of `sigma`."""

        def points() -> Floats:
            parts = [s.points.reshape(-1, s.mesh.dimension) for s in space.samples(space.rule)]
            return np.vstack([np.empty((0, space.mesh.dimension)), *parts])

        with collectively(space.mesh.comm):
            return self._law(space.at_points(space.mesh.cell_marks), points)

    def jumping_formulas(self) -> list[tuple[tuple[int, ...], Expression]]:
        """Each with the marks of its cells."""
        return [
            (material.scope.marks, each.formula)
            for material in self.all
            for each in material.recipe.parameters
            if each.varies and each.formula.may_jump
        ]

    def offset(self, marks: Ints) -> Floats | None:
        """A magnet's law holds for `B - remanence`."""
        return self._offsets[marks] if self.has_magnet else None

    def _largest_exponent(self, mesh: Mesh) -> float:
        """Of a power law."""
        fixed = [float(r.law.p) for r in self._used if isinstance(r.law, PowerLaw)]
        found = fixed or [2.0]
        with collectively(mesh.comm):
            for index, recipe in enumerate(self._used):
                for run in chunks(len(mesh.cells)) if recipe.p and recipe.p.varies else []:
                    assert recipe.p is not None
                    inside = self._index[mesh.cell_marks[run]] == index
                    found.append(float(np.max(recipe.p.at(mesh.corners(run).mean(axis=1), inside))))
        return float(largest(mesh.comm, [max(found)])[0])

    @property
    def magnetic_marks(self) -> set[int]:
        return {mark for each in self.all if not each.is_air for mark in each.scope.marks}

    def _source(self, own: Given, option: object) -> Given:
        """The options, a region's own or the global ones, from which it takes this one."""
        if option is o.COEFFICIENT or option is o.YIELD_STRESS:
            return own if option in own else self._given
        return own if own.among([*o.LAWS, o.REMANENCE]) else self._given

    def _material(self, scope: Scope, mesh: Mesh, magnetic: bool) -> Material:
        given = self._source(scope.given, o.LAW)
        for option in [] if magnetic else given.among([o.MU_R, o.BH, *o.BH_AXES, o.REMANENCE]):
            raise InputError(f"-{given.spelled(option)} needs -problem magnetostatics")
        check_one_law(given)
        remanence = given[o.REMANENCE]
        if remanence and (len(remanence) < mesh.dimension or any(remanence[mesh.dimension :])):
            raise InputError(
                f"-{given.spelled(o.REMANENCE)} needs {mesh.dimension} components on this mesh"
            )
        p, coefficient, stress = (
            parameter_of(self._source(scope.given, option), option, self._given, mesh)
            for option in (o.P, o.COEFFICIENT, o.YIELD_STRESS)
        )
        # Regions of one material share its law, which is then read and evaluated once.
        key = tuple(given.values.get(each.name) for each in o.LAWS)
        if key not in self._known:
            self._known[key] = named_law(
                given, p.value if p else None, mesh, magnetic, self.remarks
            )
        stress = stress if stress and (stress.varies or stress.value) else None
        recipe = self._recipes.setdefault(
            (key, *(each and (each.text, each.value) for each in (coefficient, stress))),
            Recipe(self._known[key], p, coefficient, stress),
        )
        return Material(scope, recipe, remanence and remanence[: mesh.dimension])
