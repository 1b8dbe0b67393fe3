"""A field's own values at points, as an operator like `D`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...linalg.operators.cells import CellOperator
from ...linalg.operators.mapped import MappedOperator
from ...linalg.operators.pattern import ByCells
from ...runtime.arrays import Bools, Floats, Ints, chunks
from ...runtime.layout import Layout
from ..meshes.mesh import local_sides
from .space import Space

# The solvers divide by weights.
_LEAST_WEIGHT = 1e-200


@dataclass
class WeightedPoints:
    """The same `points` in each of some cells, or on one side of each. `weights` has a row for
    each cell, and may hold zeros."""

    cells: Ints
    sides: Ints | None
    points: Floats
    weights: Floats

    @property
    def counts(self) -> Bools:
        """Which points have a weight."""
        return self.weights > _LEAST_WEIGHT

    def without_empty_cells(self) -> WeightedPoints:
        has_weight = self.counts.any(axis=1)
        sides = None if self.sides is None else self.sides[has_weight]
        return WeightedPoints(self.cells[has_weight], sides, self.points, self.weights[has_weight])


def values_at(space: Space, places: WeightedPoints) -> tuple[ByCells, Floats]:
    """The operator that evaluates `u` at these points, and positive weights for them.

    A point of zero weight stays in its cell with a dummy weight, and the operator gives 0 there.
    """
    if space.components > 1:
        return _vectors_at(space, places)
    element, d, count = space.element, space.mesh.dimension, len(places.cells)
    # For each kind of place: its points in the cell, and the functions that are not zero there.
    points, functions = places.points[None], np.arange(element.size)[None]
    kinds = np.zeros(count, np.int64)
    if places.sides is not None:
        points, functions = places.points @ np.eye(d + 1)[local_sides(d)], element.on_sides
        kinds = places.sides
    dofs = space.dofs[places.cells[:, None], functions[kinds]]
    tables, rows = space.value_tables(places.cells, points, kinds)
    own = np.empty((len(tables), functions.shape[1]), np.int64)
    own[:] = functions[0]
    own[rows] = functions[kinds]
    tables = np.take_along_axis(tables, own[:, None], axis=2)
    weights, counts = places.weights, places.counts
    starts, maps = np.arange(count + 1), np.ones(count)
    if not counts.all():
        weights = np.where(counts, weights, weights.max(axis=1, keepdims=True))
        starts, maps = starts * len(places.points), 1.0 * counts
    operator = MappedOperator(
        space.layout, dofs, rows, tables[:, :, None], starts, maps.reshape(-1, 1, 1)
    )
    return operator, weights.ravel()


def _vectors_at(space: Space, places: WeightedPoints) -> tuple[ByCells, Floats]:
    element, cells, counts = space.element, places.cells, places.counts
    tables = np.empty((len(cells), len(places.points), space.components, element.size))
    reference, to_own = element.at(element.values, places.points), element.to_own
    for run in chunks(len(cells), 2000):
        quadrature = space.quadrature(cells[run], places.points)
        for function, unit in enumerate(np.eye(element.size)):
            own = space.reoriented(np.tile(unit, (len(cells[run]), 1)), cells[run], to_own)
            values = (own @ reference).reshape(tables[run].shape[:3])
            tables[run, ..., function] = quadrature.pushed(space.family.form, values)
    tables *= counts[:, :, None, None]
    weights = np.where(counts, places.weights, places.weights.max(axis=1, keepdims=True))
    return MappedOperator.of_own_tables(space.layout, space.dofs[cells], tables), weights.ravel()


def nodal_values(layout: Layout, masses: Floats) -> tuple[ByCells, Floats]:
    """The operator that picks the owned unknowns with a positive lumped mass, and those masses."""
    dofs = np.flatnonzero(masses > _LEAST_WEIGHT).astype(np.int32)
    return CellOperator(layout, dofs[:, None], np.ones((len(dofs), 1, 1))), masses[dofs]


def add_mass_product(terms: Sequence[tuple[ByCells, Floats]], u: PETSc.Vec, out: PETSc.Vec) -> None:
    """`out += sum D^T w D u`, over such operators with their weights."""
    for operator, weights in terms:
        values, part = np.empty((len(weights), 1)), operator.vector()
        operator.apply(u, values)
        operator.apply_transpose(weights, values, part)
        out.axpy(1, part)
        part.destroy()
