"""The terms `sum w dt W(g / dt)` of conductors and capacities, with `g = -dt E` and `J = W'(E)`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...laws.base import Law
from ...laws.bounded import TotalVariationLaw
from ...laws.composed import ScaledLaw
from ...laws.piecewise import PiecewiseLaw
from ...laws.power import LinearLaw, PowerLaw
from ...runtime.arrays import Bools, Floats, Ints
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere
from ..assembly.conductors import Conducting
from ..assembly.lower_terms import Coefficient
from ..assembly.parameter import Parameter
from ..elements.quadrature import Rule, rule
from ..elements.space import Space
from ..elements.values import WeightedPoints, values_at
from ..meshes.piece import Facets
from ..meshes.quadrature_points import CellQuadrature, FacetQuadrature
from .local_field import LocalField

# The electric field at which a superconductor carries Jc, in V/m.
CRITICAL_FIELD = 1e-4


def conduction_terms(space: Space, conducting: Sequence[Conducting]) -> list[Conduction]:
    """Collective. One term for each kind: metals or superconductors, in cells or on tapes."""
    kinds: dict[tuple[bool, bool], list[Conducting]] = {}
    for each in conducting:
        kinds.setdefault((each.is_metal, each.is_tape), []).append(each)
    terms = [Conduction(space, parts) for parts in kinds.values()]
    return [term for term in terms if anywhere(space.mesh.comm, len(term.weights))]


def _rule(space: Space, dimension: int) -> Rule:
    """At the lowest order a scalar's law holds at the vertices. The mass matrix is then diagonal,
    so a front does not oscillate, and a vertex can be pinned beside one that is not."""
    if space.degree > 1 or space.components > 1:
        return rule(dimension, 2 * space.degree)
    return np.eye(dimension + 1), np.full(dimension + 1, 1 / (dimension + 1))


class Conduction:
    """One such term. Its arrays have a row for each of this rank's points.

    A metal's `weights` hold its conductivity, so its `sigma` is `-E`. Otherwise `sigma` is `-J`.
    """

    def __init__(self, space: Space, parts: Sequence[Conducting]) -> None:
        self.space, self.parts, mesh = space, parts, space.mesh
        self.is_metal, self.is_tape = parts[0].is_metal, parts[0].is_tape
        self.rule = _rule(space, mesh.dimension - self.is_tape)
        with collectively(mesh.comm):
            found = [self._placed(index, part) for index, part in enumerate(parts)]
        cells, sides, marks, which, weights, measures = map(
            np.concatenate, zip(*found, strict=True)
        )
        places = WeightedPoints(cells, sides if self.is_tape else None, self.rule[0], weights)
        kept, self.places = places.counts.any(axis=1), places.without_empty_cells()
        self.operator, self.weights = values_at(space, self.places)
        self.counts: Bools = self.places.counts.ravel()
        self.marks: Ints = np.repeat(marks[kept], len(self.rule[1]))  # of the cells or the facets
        self.which: Ints = np.repeat(which[kept], len(self.rule[1]))  # of the `parts`
        self.measures: Floats = measures[kept].ravel() * self.counts
        self._to_density = np.divide(
            -self.weights, self.measures, out=np.zeros_like(self.weights), where=self.counts
        )
        self._exponents = sorted({part.n for part in parts})
        self._which_exponent = np.searchsorted(self._exponents, [p.n for p in parts])[self.which]
        self.exponents: Floats = np.array(self._exponents)[self._which_exponent]
        self.follows_the_field = any(part.uses_the_field for part in parts)
        self._constant: Floats | None = None

    def _placed(self, index: int, part: Conducting) -> tuple[np.ndarray, ...]:
        """For each of the part's cells or facets: its cell, side, mark and part, and its points'
        weights and volumes."""
        space, mesh = self.space, self.space.mesh
        quadrature: CellQuadrature
        if part.thickness is None:
            cells = mesh.cells_in(part.scope.marks)
            quadrature = space.quadrature(cells, *self.rule)
            sides, marks, measures = 0 * cells, mesh.cell_marks[cells], quadrature.weights
        else:
            cells, sides, marks = (
                (facets := mesh.marked(part.scope.marks)).cells,
                facets.sides,
                facets.marks,
            )
            quadrature = FacetQuadrature(mesh, space.curves, facets, self.rule)
            measures = part.thickness * quadrature.areas
        if mesh.coordinates.measure_degree and not space.is_azimuthal and space.degree == 1:
            # The row sums of the mass matrix, which leave the axis a capacity.
            measures = (measures + measures.sum(axis=1, keepdims=True)) / (measures.shape[1] + 1)
        elif space.is_azimuthal:
            measures = measures * (quadrature.radii > 0)
        factors = Coefficient(part.formula({})).at(quadrature) if self.is_metal else 1.0
        return cells, sides, marks, np.full(len(cells), index), factors * measures, measures

    @cached_property
    def quadrature(self) -> CellQuadrature:
        cells, sides = self.places.cells, self.places.sides
        if sides is None:
            return self.space.quadrature(cells, *self.rule)
        facets = Facets(cells, sides, self.marks[:: len(self.rule[1])], np.zeros(len(cells), bool))
        return FacetQuadrature(self.space.mesh, self.space.curves, facets, self.rule)

    @property
    def points(self) -> Floats:
        return self.quadrature.points.reshape(-1, self.space.mesh.dimension)

    @cached_property
    def unit_voltage(self) -> Floats:
        """On a 2D mesh, the `E` of one volt along a conductor: for each metre, or for a turn."""
        lengths = self.space.mesh.coordinates.weighted(
            np.ones(len(self.counts)), lambda: self.points
        )
        return np.divide(1, lengths, out=np.zeros_like(lengths), where=self.counts)

    def density(self, sigma: Floats) -> Floats:
        """`J`."""
        return sigma * self._to_density[:, None]

    def critical(self, time: float, local: Floats) -> Floats | None:
        """Collective. A superconductor's `Jc`, under the potential with these local values."""
        if self.is_metal or self._constant is not None:
            return self._constant
        field = LocalField(self.space, self.quadrature, local) if self.follows_the_field else None
        values = np.ones(len(self.weights))
        with collectively(self.space.mesh.comm):
            for index, part in enumerate(self.parts):
                own = np.flatnonzero((self.which == index) & self.counts)
                formula = part.formula({"t": time, **(field.names(own) if field else {})})
                values[own] = Parameter.checked(formula, self.points[own], 0)
        if not (field or any(part.is_timed for part in self.parts)):
            self._constant = values
        return values

    def law(self, dt: float, critical: Floats | None) -> Law:
        """`|sigma|` against `|g|`, for a step of this length."""
        if critical is None:
            return LinearLaw(1 / dt)
        laws = [
            ScaledLaw(TotalVariationLaw(), critical)
            if math.isinf(n)
            else ScaledLaw(PowerLaw(1 + 1 / n), critical * (dt * CRITICAL_FIELD) ** (-1 / n))
            for n in self._exponents
        ]
        return laws[0] if len(laws) == 1 else PiecewiseLaw(laws, self._which_exponent)

    def most_current(self, critical: Floats | None) -> Floats:
        """What each point can carry through a 2D mesh, which only Bean's model limits."""
        limits = np.full(len(self.weights), np.inf)
        if critical is not None:
            is_bean = np.isinf(self.exponents)
            limits[is_bean] = (critical * self.measures * self.unit_voltage)[is_bean]
        return np.where(self.counts, limits, 0)
