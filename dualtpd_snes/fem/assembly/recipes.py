"""One material's law, from its options."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...cli.options import problem as o
from ...cli.options.parsed import ParsedOptions
from ...laws.base import Law
from ...laws.composed import ScaledLaw, YieldLaw
from ...laws.density import Density
from ...laws.laminated import LaminatedDensity
from ...laws.magnet import MagnetDensity
from ...laws.power import LinearLaw, PowerLaw
from ...laws.table import MU0
from ...model.building.groups import Scope
from ...model.building.named_laws import MagnetCurve, Stack, check_one_law, named_law
from ...runtime.arrays import Bools, Floats
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError
from ...runtime.option_table import Option
from ..meshes.mesh import Mesh
from .formulas import Parameter, formula_of, parameter_of, vector_on
from .magnets import Remanence

_MOST_REMANENCE = 10.0  # T
_MAGNETIC: list[Option[Any]] = [o.MU_R, o.BH, *o.BH_AXES, o.REMANENCE]


@dataclass(frozen=True, eq=False)
class Recipe:
    """A law whose parameters may be formulas. `law` has a placeholder for such an exponent, and for
    such a magnet's `direction`."""

    law: Law | Density
    p: Parameter | None = None
    coefficient: Parameter | None = None
    yield_stress: Parameter | None = None
    direction: Remanence | None = None

    @property
    def parameters(self) -> dict[str, Parameter]:
        named = {"p": self.p, "coefficient": self.coefficient, "yield_stress": self.yield_stress}
        return {name: each for name, each in named.items() if each}

    @property
    def varies(self) -> bool:
        return bool(self.direction) or any(each.varies for each in self.parameters.values())

    def at(self, points: Floats, inside: Bools, given: Mapping[str, Floats] = {}) -> Law | Density:
        """Its formulas need hold only at the points that are `inside`. `given` values take the
        place of those of the same name."""
        values = {
            name: given[name] if each.varies and name in given else each.at(points, inside)
            for name, each in self.parameters.items()
        }
        law = PowerLaw(values["p"]) if self.p and self.p.varies else self.law
        if self.direction and isinstance(law, MagnetDensity):
            directions = np.tile(law.direction, (len(points), 1))
            known = given.get("direction")
            directions[inside] = (
                self.direction.directions(points[inside]) if known is None else known[inside]
            )
            law = MagnetDensity(law.curve, directions)
        if self.coefficient:
            law = ScaledLaw(law, values["coefficient"])
        return YieldLaw(law, values["yield_stress"]) if self.yield_stress else law


@dataclass
class Material:
    scope: Scope
    recipe: Recipe
    remanence: Remanence | None

    @property
    def law(self) -> Law | Density:
        """Without its coefficient and yield stress."""
        return self.recipe.law

    @property
    def is_linear(self) -> bool:
        law = self.law.steel if isinstance(self.law, LaminatedDensity) else self.law
        return isinstance(law, LinearLaw) and not self.recipe.yield_stress

    @property
    def is_air(self) -> bool:
        is_vacuum = isinstance(self.law, LinearLaw) and self.law.coefficient == 1 / MU0
        return is_vacuum and self.is_linear and not (self.remanence or self.recipe.coefficient)


class Recipes:
    """Regions of one material share its law, which is then read and evaluated once."""

    def __init__(self, given: ParsedOptions, mesh: Mesh, diagnostics: Diagnostics) -> None:
        self._given, self._mesh, self._diagnostics = given, mesh, diagnostics
        self._is_magnetic = given[o.PROBLEM] == "magnetostatics"
        self._laws: dict[Hashable, Law | Density | MagnetCurve] = {}
        self._known: dict[Hashable, Recipe] = {}

    def source(self, own: ParsedOptions, option: Option[Any]) -> ParsedOptions:
        """The options, a region's own or the global ones, from which it takes this one."""
        deciding = [option] if option in o.MODIFIERS else [*o.LAWS, o.REMANENCE]
        return own if own.among(deciding) else self._given

    def material(self, scope: Scope) -> Material:
        given, mesh = self.source(scope.given, o.LAW), self._mesh
        for each in [] if self._is_magnetic else [given, scope.given]:
            for option in each.among([*_MAGNETIC, o.STACKING_FACTOR, o.STACKING_AXIS]):
                raise InputError(f"-{each.spelled(option)} needs -problem magnetostatics")
        check_one_law(given)
        formula = formula_of(given, o.REMANENCE, self._given, mesh)
        remanence = Remanence(vector_on(mesh, formula)) if formula else None
        if remanence and not (remanence.varies or given.among([o.P, o.LAW, o.BH])):
            size = np.linalg.norm(remanence.at(np.zeros((1, 3))))
            self._diagnostics.warnings += [
                f"-{given.spelled(o.REMANENCE)} is {size:.4g} T, far more than any magnet's."
            ] * bool(size > _MOST_REMANENCE)
        p, coefficient, stress = (
            parameter_of(self.source(scope.given, option), option, self._given, mesh)
            for option in (o.P, o.COEFFICIENT, o.YIELD_STRESS)
        )
        stress, stack = (
            stress if stress and (stress.varies or stress.value) else None,
            self.stack(scope),
        )
        key = stack, bool(remanence), *(given.values.get(each.name) for each in o.LAWS)
        if key not in self._laws:
            self._laws[key] = named_law(
                given, p.value if p else None, mesh, self._is_magnetic, stack, self._diagnostics
            )
        if isinstance(law := self._laws[key], MagnetCurve):
            assert remanence is not None
            remanence = Remanence(remanence.formula, law.remanence)
            density = MagnetDensity(law.loss, self._some_direction(scope, remanence))
            varying = remanence if remanence.varies else None
            return Material(scope, Recipe(density, p, coefficient, stress, varying), remanence)
        recipe = self._known.setdefault(
            (key, *(each and (each.text, each.value) for each in (coefficient, stress))),
            Recipe(law, p, coefficient, stress),
        )
        return Material(scope, recipe, remanence)

    def _some_direction(self, scope: Scope, remanence: Remanence) -> Floats:
        mesh = self._mesh
        own = mesh.corners(mesh.cells_in(scope.marks)[:1]).mean(axis=1)
        for place in np.vstack(mesh.comm.allgather(own))[:1]:
            self._diagnostics.warnings += remanence.doubts(place)
            return np.asarray(remanence.directions(place[None])[0])
        return np.eye(mesh.dimension)[0]

    def stack(self, scope: Scope) -> Stack | None:
        given, sheets, axes = (
            self.source(scope.given, option)
            for option in (o.LAW, o.STACKING_FACTOR, o.STACKING_AXIS)
        )
        share, normal = sheets[o.STACKING_FACTOR], axes[o.STACKING_AXIS]
        if normal and (
            not any(normal) or (self._mesh.dimension == 2 and any(normal[:2]) and normal[2])
        ):
            raise InputError(
                f"-{axes.spelled(o.STACKING_AXIS)} needs a direction: in 2D, one in the plane or z"
            )
        is_steel = o.REMANENCE not in given and bool(given.among(_MAGNETIC))
        for option in scope.given.among([o.STACKING_FACTOR, o.STACKING_AXIS]):
            if scope.group and not (is_steel and share):
                raise InputError(
                    f"-{scope.given.spelled(option)} is for a stack of steel: a -bh or a -mu_r "
                    "with a stacking factor, and without a remanence"
                )
        return Stack(share, normal or (0, 0, 1)) if share and share < 1 and is_steel else None


def surrounding_materials(
    given: ParsedOptions, mesh: Mesh, applied: Floats | None
) -> list[Material]:
    """Beyond an open boundary. The shell's remanence lets an `applied` field pass unchanged."""
    if not (outside := mesh.labels.surroundings):
        return []
    mu_r = outside.shell_permeability
    remanence = None if applied is None else Remanence.uniform((1 - mu_r) * applied)
    return [
        Material(Scope(given, None, (outside.air_mark,)), Recipe(LinearLaw(1 / MU0)), None),
        Material(
            Scope(given, None, (outside.shell_mark,)),
            Recipe(LinearLaw(1 / (MU0 * mu_r))),
            remanence,
        ),
    ]
