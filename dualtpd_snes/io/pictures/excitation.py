"""A model's source density and remanence at any points, as arrays (cells, components).

Each quadrature has one point in each of its cells.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...fem.assembly.conductors import VaryingConductor, Winding
from ...fem.assembly.discretisation import Discretisation
from ...fem.formulas.expression import Expression
from ...fem.meshes.quadrature_points import CellQuadrature
from ...fem.solution import Solution
from ...runtime.arrays import Floats, Ints, found_in
from ...runtime.errors import InputError


class SourceDensity:
    """That of the formulas, and of the windings with the currents `current_of`."""

    def __init__(
        self,
        model: Discretisation,
        current_of: Callable[[Winding], float] = lambda winding: winding.current,
        with_solids: bool = True,
    ) -> None:
        self._by_cell = np.zeros((len(model.mesh.cells), model.space.components))
        self._coils: list[tuple[VaryingConductor, float]] = []
        self._formulas: list[tuple[Ints, Expression]] = []
        for winding in model.sources.windings.values():
            for side in (each for each in winding.sides if with_solids or not each.is_solid):
                if isinstance(side, VaryingConductor):
                    self._coils.append((side, current_of(winding)))
                else:
                    self._by_cell[side.cells] += current_of(winding) * side.density
        for cells, formula in model.sources.densities:
            if formula.is_constant:
                self._by_cell[cells] += formula(np.zeros((1, 3)))
            else:
                self._formulas.append((cells, formula))

    def __call__(self, quadrature: CellQuadrature) -> Floats:
        cells = quadrature.listed()
        values = self._by_cell[cells]
        for coil, current in self._coils:
            if len(own := found_in(coil.cells, cells)[0]):
                values[own] += coil.density_in(quadrature.part(own), current)[:, 0]
        for region, formula in self._formulas:
            if len(own := found_in(region, cells)[0]):
                values[own] += _where_defined(formula, quadrature.points[own, 0], values.shape[1])
        return values


class CurrentDensity:
    """A solution's sources with its conduction currents, for any quadrature: an array (cells,
    points, components)."""

    def __init__(self, solution: Solution) -> None:
        self._space, self._currents = solution.space, solution.currents
        self._sources = SourceDensity(solution.model, with_solids=False)

    def __call__(self, quadrature: CellQuadrature) -> Floats:
        points = np.moveaxis(quadrature.barycentric, -2, 0)[..., None, :]
        singles = (self._space.quadrature(quadrature.cells, point) for point in points)
        values = np.stack([self._sources(each) for each in singles], axis=1)
        return values + self._currents.density_in(quadrature) if self._currents else values


def magnet_marks(model: Discretisation) -> set[int]:
    marks = {mark for each in model.materials.all if each.remanence for mark in each.scope.marks}
    return marks - set(model.mesh.labels.surrounding_marks)


def remanence_in(model: Discretisation, quadrature: CellQuadrature) -> Floats:
    points, marks = quadrature.points[:, 0], quadrature.marks
    values = np.zeros(points.shape)
    for material in model.materials.all:
        if material.remanence and (own := np.isin(marks, material.scope.marks)).any():
            values[own] = _where_defined(material.remanence.at, points[own], points.shape[1])
    return values


def _where_defined(formula: Callable[[Floats], Floats], points: Floats, components: int) -> Floats:
    """Zero elsewhere. A formula may have no value at a pixel that the solve does not use."""
    try:
        return formula(points)
    except InputError:
        if len(points) == 1:
            return np.zeros((1, components))
        return np.vstack(
            [_where_defined(formula, p, components) for p in np.array_split(points, 2)]
        )
