"""One material's law, whose parameters may vary in space."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...laws.base import Law
from ...laws.composed import ScaledLaw, StrainLimitedLaw, YieldLaw
from ...laws.density import Density
from ...laws.laminated import LaminatedDensity
from ...laws.magnet import MagnetDensity
from ...laws.power import LinearLaw, PowerLaw
from ...laws.table import MU0
from ...runtime.arrays import Bools, Floats
from ..meshes.mesh import Mesh
from .magnets import Remanence
from .parameter import Parameter
from .scope import Scope


@dataclass(frozen=True, eq=False)
class Recipe:
    """A law whose parameters may be formulas. `law` has a placeholder for such an exponent, and for
    such a magnet's `direction`."""

    law: Law | Density
    p: Parameter | None = None
    coefficient: Parameter | None = None
    yield_stress: Parameter | None = None
    direction: Remanence | None = None
    strain_limit: Parameter | None = None

    @property
    def parameters(self) -> dict[str, Parameter]:
        names = "p", "coefficient", "yield_stress", "strain_limit"
        return {name: each for name in names if (each := getattr(self, name))}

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
        if self.yield_stress:
            law = YieldLaw(law, values["yield_stress"])
        if self.strain_limit:
            assert isinstance(law, Law)
            law = StrainLimitedLaw(law, values["strain_limit"])
        return law


@dataclass
class Material:
    scope: Scope
    recipe: Recipe
    remanence: Remanence | None
    knee: float | None = None  # a magnet's B along its magnetisation, below which it is harmed

    @property
    def law(self) -> Law | Density:
        """Without its coefficient, yield stress and strain limit."""
        return self.recipe.law

    @property
    def is_linear(self) -> bool:
        law = self.law.steel if isinstance(self.law, LaminatedDensity) else self.law
        return isinstance(law, LinearLaw) and not (
            self.recipe.yield_stress or self.recipe.strain_limit
        )

    @property
    def is_air(self) -> bool:
        is_vacuum = isinstance(self.law, LinearLaw) and self.law.coefficient == 1 / MU0
        return is_vacuum and self.is_linear and not (self.remanence or self.recipe.coefficient)


def surrounding_materials(mesh: Mesh, applied: Floats | None) -> list[Material]:
    """Beyond an open boundary. The shell's remanence lets an `applied` field pass unchanged."""
    if not (outside := mesh.labels.surroundings):
        return []
    mu_r = outside.shell_permeability
    remanence = None if applied is None else Remanence.uniform((1 - mu_r) * applied)
    return [
        Material(Scope(None, (outside.air_mark,)), Recipe(LinearLaw(1 / MU0)), None),
        Material(
            Scope(None, (outside.shell_mark,)),
            Recipe(LinearLaw(1 / (MU0 * mu_r))),
            remanence,
        ),
    ]
