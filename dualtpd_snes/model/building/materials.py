"""From a model's materials to the law and the remanence of each region."""

from __future__ import annotations

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from ...fem.assembly.magnets import Remanence
from ...fem.assembly.parameter import Parameter
from ...fem.assembly.recipes import Material as RegionMaterial
from ...fem.assembly.recipes import Recipe
from ...fem.assembly.scope import Scope, overlap_error, overlaps
from ...fem.meshes.mesh import Mesh
from ...laws.base import Law
from ...laws.checks import check_law
from ...laws.density import Density
from ...laws.laminated import LaminatedDensity
from ...laws.magnet import MagnetDensity
from ...laws.orthotropic import OrthotropicDensity
from ...laws.power import LinearLaw, PowerLaw
from ...laws.table import MU0
from ...laws.varying import varies
from ...runtime.arrays import Floats
from ...runtime.diagnostics import Diagnostics, listed
from ...runtime.errors import InputError, collectively
from ..statement.description import Description, MagneticDescription, materials_of
from ..statement.materials import ELECTRIC, MODIFIERS, BHCurve
from .groups import argument_name, scopes
from .names import Formulas

_MOST_REMANENCE = 10.0  # T
_MAGNETIC = ("mu_r", "bh", "remanence")
_STACKING = ("stacking_factor", "stacking_axis")
# A region's name, or None for the model's `material`.
Region = str | None


class _Stack(NamedTuple):
    factor: float
    normal: tuple[float, ...]


def _argument(region: Region, field: str) -> str:
    return f"{argument_name('material', 'materials', region)}.{field}"


class MaterialBuilder:
    """Regions of one material share its law, which is then evaluated once."""

    def __init__(
        self, model: Description, mesh: Mesh, formulas: Formulas, diagnostics: Diagnostics
    ) -> None:
        self._given, self._is_magnetic = materials_of(model), isinstance(model, MagneticDescription)
        self._mesh, self._formulas, self._diagnostics = mesh, formulas, diagnostics
        self._laws: dict[Hashable, Law | Density] = {}
        self._recipes: dict[Hashable, Recipe] = {}

    def materials(self) -> list[RegionMaterial]:
        """Collective. Of the regions that have cells."""
        names = {name: f"materials[{name!r}]" for name in self._given if name is not None}
        found = scopes(self._mesh.labels.regions, "region", names)
        own = [found[name] for name in names]
        for first, second in overlaps(own):
            raise overlap_error(own[first], own[second], "cells", "a material")
        built = {region: self._material(region, scope) for region, scope in found.items()}
        if not self._mesh.has_cells(found[None].marks):
            del built[None]
            self._diagnostics.warnings += [
                f"`material.{field}` applies to no cell, since every region has its own material."
                for field in self._given[None]._given()
                # Formulas can use p.
                if field not in ("p", *ELECTRIC)
                and all(self._source(name, field) is not None for name in names)
            ]
        self._describe_stacks({region: each.scope for region, each in built.items()})
        return list(built.values())

    def _source(self, region: Region, field: str) -> Region:
        """Whose material supplies this field: the region's own, or the model's."""
        given = self._given[region]._given
        # An empty material is air, or p = 2.
        is_own = given(field) if field in MODIFIERS else set(given() or [""]) - set(MODIFIERS)
        return region if is_own else None

    def _material(self, region: Region, scope: Scope) -> RegionMaterial:
        source = self._source(region, "law")
        given, formulas = self._given[source], self._formulas
        for each in () if self._is_magnetic else (source, region):
            for field in self._given[each]._given(*_MAGNETIC, *_STACKING):
                raise InputError(f"`{_argument(each, field)}` needs `Magnetostatics`")
        p = None if given.p is None else formulas.exponent(given.p, _argument(source, "p"))
        remanence = self._remanence(source)
        coefficient, stress, limit = (self._modifier(region, field) for field in MODIFIERS[:3])
        stress = stress if stress and (stress.varies or stress.value) else None
        self._check_curves(source)
        stack = self._stack(region)
        if isinstance(given.bh, BHCurve) and given.bh.remanence:
            assert remanence is not None
            self._refuse_a_limit(region, limit)
            remanence = Remanence(remanence.formula, given.bh.remanence)
            density = MagnetDensity(given.bh._law(), self._some_direction(scope, remanence))
            recipe = Recipe(
                density, p, coefficient, stress, remanence if remanence.varies else None
            )
            return RegionMaterial(scope, recipe, remanence, given.knee)
        key = stack, id(given.law), _identity(p), given.mu_r, given.bh
        if key not in self._laws:
            self._laws[key] = self._law(source, p, stack)
        if isinstance(self._laws[key], Density):
            self._refuse_a_limit(region, limit)
        recipe = self._recipes.setdefault(
            (key, _identity(coefficient), _identity(stress), _identity(limit)),
            Recipe(self._laws[key], p, coefficient, stress, strain_limit=limit),
        )
        return RegionMaterial(scope, recipe, remanence, given.knee)

    def _refuse_a_limit(self, region: Region, limit: Parameter | None) -> None:
        if limit:
            argument = _argument(self._source(region, "strain_limit"), "strain_limit")
            raise InputError(f"`{argument}` needs a law that depends on |D u| alone")

    def _modifier(self, region: Region, field: str) -> Parameter | None:
        given = self._given[source := self._source(region, field)]
        if (formula := getattr(given, field)) is None:
            return None
        parsed = self._formulas.field(formula, _argument(source, field), 1, given.p)
        return Parameter(parsed, 0, inclusive=field == "yield_stress")

    def _remanence(self, source: Region) -> Remanence | None:
        given, argument = self._given[source], _argument(source, "remanence")
        if given.remanence is None:
            return None
        remanence = Remanence(self._formulas.vector(given.remanence, argument, given.p))
        if not (remanence.varies or given._given("p", "law", "bh")):
            size = np.linalg.norm(remanence.at(np.zeros((1, 3))))
            self._diagnostics.warnings += [
                f"`{argument}` is {size:.4g} T, far more than any magnet's."
            ] * bool(size > _MOST_REMANENCE)
        return remanence

    def _check_curves(self, source: Region) -> None:
        given, diagnostics = self._given[source], self._diagnostics
        curves = [given.bh] if isinstance(given.bh, BHCurve) else given.bh or []
        if len(curves) > 1 and len(curves) != self._mesh.dimension:
            raise InputError(
                f"`{_argument(source, 'bh')}` needs one curve, or {self._mesh.dimension} on this "
                "mesh"
            )
        for curve in (each._data for each in curves):
            diagnostics.notes += filter(None, [curve.understood])
            diagnostics.warnings += curve.warnings
            if curve.remanence and (given.remanence is None or len(curves) > 1):
                raise InputError(
                    f"{curve.source} is a magnet's curve of the second quadrant. It needs "
                    f"`{_argument(source, 'bh')}` alone, and the direction as "
                    f"`{_argument(source, 'remanence')}`, such as 0,1"
                )
            if given.remanence is not None and not curve.remanence:
                diagnostics.warnings.append(
                    f"{curve.source} rises from the origin, so it is taken for H against "
                    "|B - remanence|. Give a magnet's own curve in the second quadrant, from its "
                    "remanence at H = 0."
                )

    def _law(self, source: Region, p: Parameter | None, stack: _Stack | None) -> Law | Density:
        """Sheets that lie in the plane of a 2D mesh are only in parallel with their gaps."""
        given = self._given[source]
        if stack and any(normal := stack.normal[: self._mesh.dimension]):
            if not isinstance(steel := self._law(source, p, None), Law):
                raise InputError(
                    "sheets that the flux can cross need isotropic steel: `bh` or `mu_r`"
                )
            return LaminatedDensity(steel, stack.factor, np.divide(normal, np.linalg.norm(normal)))
        factor = stack.factor if stack else 1.0
        if isinstance(given.bh, BHCurve):
            return given.bh._law(factor)
        if given.bh:
            return OrthotropicDensity([curve._law(factor) for curve in given.bh])
        if given.law is not None:
            return self._checked(given.law, _argument(source, "law"))
        if p or not self._is_magnetic:
            return PowerLaw(p.value if p else 2)
        return LinearLaw(1 / (MU0 * (factor * (given.mu_r or 1) + (1 - factor))))

    def _checked(self, law: Law | Density, argument: str) -> Law | Density:
        with collectively(self._mesh.comm):
            if varies(law):
                raise InputError(
                    f"`{argument}` has arrays with a value at each point, which only a "
                    "SaddleProblem takes. Give `p`, `coefficient` or `yield_stress` a function"
                )
            try:
                check_law(law, (100, self._mesh.dimension))
            except InputError as error:
                raise InputError(f"`{argument}` cannot be used: {error}") from None
        return law

    def _some_direction(self, scope: Scope, remanence: Remanence) -> Floats:
        mesh = self._mesh
        own = mesh.corners(mesh.cells_in(scope.marks)[:1]).mean(axis=1)
        for place in np.vstack(mesh.comm.allgather(own))[:1]:
            self._diagnostics.warnings += remanence.doubts(place)
            return np.asarray(remanence.directions(place[None])[0])
        return np.eye(mesh.dimension)[0]

    def _stack(self, region: Region) -> _Stack | None:
        law, sheets, axes = (self._source(region, field) for field in ("law", *_STACKING))
        factor, normal = self._given[sheets].stacking_factor, self._given[axes].stacking_axis
        is_oblique = self._mesh.dimension == 2 and normal and any(normal[:2]) and normal[2]
        if normal and (is_oblique or not any(normal)):
            raise InputError(
                f"`{_argument(axes, 'stacking_axis')}` needs a direction: in 2D, one in the plane "
                "or z"
            )
        is_steel = self._given[law]._given(*_MAGNETIC) in (["mu_r"], ["bh"])
        for field in self._given[region]._given(*_STACKING):
            if region is not None and not (is_steel and factor):
                raise InputError(
                    f"`{_argument(region, field)}` is for a stack of steel: a `bh` or a `mu_r` "
                    "with a stacking factor, and without a remanence"
                )
        is_stack = factor and factor < 1 and is_steel
        return _Stack(factor, tuple(normal or (0, 0, 1))) if factor and is_stack else None

    def _describe_stacks(self, found: dict[Region, Scope]) -> None:
        stacks = {region: stack for region in found if (stack := self._stack(region))}
        if stacks:
            factors = (f"{found[region].name} {stack.factor:g}" for region, stack in stacks.items())
            self._diagnostics.notes.append(f"Stacking factors: {listed(factors)}.")
        for field in self._given[None]._given(*_STACKING):
            is_used = any(self._source(region, field) is None for region in stacks)
            if not is_used and self._given[None].stacking_factor != 1:
                self._diagnostics.warnings.append(
                    f"`material.{field}` applies to no stack of steel."
                )


def _identity(parameter: Parameter | None) -> Hashable:
    """Equal for parameters with the same values, as far as their texts show."""
    return parameter and (parameter.formula.text, parameter.value)
