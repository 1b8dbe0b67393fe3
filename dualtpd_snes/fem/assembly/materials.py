"""The law and the remanence of each cell."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from weakref import WeakKeyDictionary

import numpy as np

from ...laws.base import Law
from ...laws.density import Density
from ...laws.piecewise import PiecewiseLaw
from ...laws.power import PowerLaw
from ...runtime.arrays import Floats, Ints, chunks
from ...runtime.errors import collectively
from ...runtime.parallel import largest
from ..elements.space import Space
from ..meshes.mesh import Mesh
from ..meshes.quadrature_points import CellQuadrature
from .averages import averaged
from .parameter import Parameter
from .recipes import Material, surrounding_materials


class Materials:
    def __init__(
        self, materials: list[Material], mesh: Mesh, applied: Floats | None, is_bounded: bool
    ) -> None:
        """The `materials` cover the mesh as it was drawn. `applied` is any uniform field."""
        self.magnetic_marks = {m for each in materials if not each.is_air for m in each.scope.marks}
        self.all = materials + surrounding_materials(mesh, applied)
        self._used = list(dict.fromkeys(material.recipe for material in self.all))
        places = {recipe: place for place, recipe in enumerate(self._used)}
        count = 1 + max(max(material.scope.marks) for material in self.all)
        self._index: Ints = np.zeros(count, np.int16 if len(places) < 2**15 else np.int32)
        self._offsets = np.zeros((count, mesh.dimension))
        magnets = [(each.scope.marks, each.remanence) for each in self.all if each.remanence]
        self.has_magnet = bool(magnets)
        self.varying_magnets = [(marks, each) for marks, each in magnets if each.varies]
        self.has_varying_offset = bool(self.varying_magnets)
        for material in self.all:
            self._index[list(material.scope.marks)] = places[material.recipe]
        for marks, remanence in (pair for pair in magnets if not pair[1].varies):
            self._offsets[list(marks)] -= remanence.at(np.zeros((1, 3)))
        self.varies = any(recipe.varies for recipe in self._used)
        nowhere = np.empty((0, mesh.dimension)), np.empty(0, bool)
        self._laws = [recipe.at(*nowhere) for recipe in self._used]
        self.exponent = self._largest_exponent(mesh)
        self._rough_coefficients = [
            (marks, parameter)
            for marks, name, parameter in self.varying_parameters()
            if name == "coefficient" and is_bounded and math.isinf(parameter.formula.degree)
        ]
        self._known_offsets: WeakKeyDictionary[Space, Floats | None] = WeakKeyDictionary()
        self._coefficients: WeakKeyDictionary[Space, Floats] = WeakKeyDictionary()

    def _law(
        self, marks: Ints, points: Callable[[], Floats], values: Mapping[str, Floats] = {}
    ) -> Law | Density:
        laws, which = (
            self._laws,
            self._index[marks] if len(self._laws) > 1 or self.varies else marks,
        )
        if self.varies:
            places = points()
            laws = [
                recipe.at(places, which == index, values) if recipe.varies else law
                for index, (recipe, law) in enumerate(zip(self._used, laws, strict=True))
            ]
        return laws[0] if len(laws) == 1 else PiecewiseLaw(laws, which)

    def law_in(
        self, quadrature: CellQuadrature, values: Mapping[str, Floats] = {}
    ) -> Law | Density:
        """At its points, with any `values` in the place of the formulas of those names. Only the
        ranks that meet a formula's bad value raise InputError."""
        d = quadrature.mesh.dimension
        law = self._law(quadrature.marks, lambda: quadrature.points.reshape(-1, d), values)
        return law.at(slice(None))

    def law_of(self, space: Space, for_dual: bool = False) -> Law | Density:
        """Collective. At the points of `sigma`. With bounds, a rough coefficient is averaged there;
        `for_dual` averages its reciprocal."""
        marks, values = space.at_points(space.mesh.cell_marks), {}
        if self._rough_coefficients:
            known = {} if for_dual else self._coefficients
            if space not in known:
                known[space] = self._averaged_coefficients(space, for_dual)
            values["coefficient"] = known[space]
        with collectively(space.mesh.comm):
            return self._law(marks, lambda: _points_of(space), values)

    def _averaged_coefficients(self, space: Space, for_dual: bool) -> Floats:
        points, values = _points_of(space), np.ones(len(space.weights))
        for marks, name, parameter in self.varying_parameters():
            if name == "coefficient":
                inside = space.at_points(space.mesh.in_group(marks))
                with collectively(space.mesh.comm):
                    values = np.where(inside, parameter.at(points, inside), values)
        for marks, parameter in self._rough_coefficients:
            cells, own = averaged(
                space, parameter, space.mesh.cells_in(marks), -1 if for_dual else 1
            )
            values.reshape(-1, space.points_per_cell)[cells] = own
        return values

    def varying_parameters(self) -> list[tuple[tuple[int, ...], str, Parameter]]:
        """Each with the marks of its cells, and its name in a recipe."""
        found: dict[tuple[str, Parameter], tuple[int, ...]] = {}
        for material in self.all:
            for name, parameter in material.recipe.parameters.items():
                if parameter.varies:
                    found[name, parameter] = found.get((name, parameter), ()) + material.scope.marks
        return [(marks, *key) for key, marks in found.items()]

    def _offset(self, marks: Ints, points: Callable[[], Floats]) -> Floats | None:
        """A magnet's law holds for `B - remanence`."""
        if not self.has_magnet:
            return None
        offsets, places = self._offsets[marks], points() if self.has_varying_offset else None
        for own, remanence in self.varying_magnets:
            assert places is not None
            inside = np.isin(marks, own)
            offsets[inside] = -remanence.at(places[inside])
        return offsets

    def offset_in(self, quadrature: CellQuadrature) -> Floats | None:
        """As `law_in`."""
        return self._offset(
            quadrature.marks, lambda: quadrature.points.reshape(-1, quadrature.mesh.dimension)
        )

    def offset_of(self, space: Space) -> Floats | None:
        """As `law_of`."""
        if space not in self._known_offsets:
            marks = space.at_points(space.mesh.cell_marks)
            with collectively(space.mesh.comm):
                offsets = self._offset(marks, lambda: _points_of(space))
            # Only the latest space's are kept, as a solve and its results need the same.
            self._known_offsets = WeakKeyDictionary({space: offsets})
        return self._known_offsets[space]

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


def _points_of(space: Space) -> Floats:
    parts = [s.points.reshape(-1, s.mesh.dimension) for s in space.quadratures(space.rule)]
    return np.vstack([np.empty((0, space.mesh.dimension)), *parts])
