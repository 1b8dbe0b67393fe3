"""Continuous piecewise linear functions on flat cells."""

from __future__ import annotations

import numpy as np

from ...linalg.operators.cells import CellOperator
from ...runtime.arrays import Floats, Ints
from ..meshes.lineage import Adapted
from ..meshes.mesh import Mesh
from .quadrature import rule
from .reference import GRADIENT, PLANAR_CURL, SECTION_CURL, element
from .rows import Rows
from .space import Cells, Field, Space


class Lagrange(Space):
    """P1 elements, whose operator `D` is the gradient."""

    family, is_even = GRADIENT, False

    def __init__(self, mesh: Mesh) -> None:
        layout = mesh.joined(0).unsigned if self.is_even else mesh.joined(0)
        super().__init__(mesh, element(self.family, mesh.dimension, 1), layout, mesh.cells)
        gradients, volumes = mesh.geometry()
        self.volumes = mesh.coordinates.weighted(volumes, lambda: mesh.corners().mean(axis=1))
        self.rule, self.weights = rule(mesh.dimension, 1), self.volumes
        tables = np.ascontiguousarray(self._at_centres(gradients))
        self.operator = CellOperator(self.layout, self.dofs, tables)
        self.direct_limit = 20000 if mesh.dimension == 2 else 3000

    def _at_centres(self, gradients: Floats) -> Floats:
        """`D` of each cell's basis functions, from its barycentric gradients."""
        return self.family.derivative(gradients[:, :, None])

    def reoriented(self, values: Floats, cells: Cells, matrices: Floats) -> Floats:
        return values

    def interpolate(self, field: Field, dofs: Ints) -> Floats:
        return field(self.mesh.points[dofs])[:, 0]

    def prolongation(self, coarse: Space) -> Rows:
        owned = slice(self.layout.owned)
        if isinstance(lineage := self.mesh.lineage, Adapted):
            cells, corners = self.uses()
            numbers = lineage.inherit(coarse.layout.global_numbers()[coarse.dofs])[cells]
            weights = self.prolongation_weights(
                owned,
                lineage.corners[cells, corners],
                lambda: lineage.inherit(coarse.mesh.corners())[cells],
            )
            return Rows.of_global(coarse.layout, numbers, weights)
        assert self.mesh.parents is not None
        parents = self.mesh.parents[owned]
        between = parents[:, 0] != parents[:, 1]
        values = np.empty(parents.shape)
        values[:, 1] = between / 2
        values[:, 0] = 1 - values[:, 1]
        weights = self.prolongation_weights(owned, values, lambda: coarse.mesh.points[parents])
        return Rows.of(coarse.layout, parents, weights)


class PlanarCurl(Lagrange):
    """P1 elements for a planar vector potential, with `D u = (du/dy, -du/dx)`."""

    family = PLANAR_CURL


class SectionCurl(Lagrange):
    """P1 elements in the (r, z) plane, with `D u = (-du/dz, du/dr)`."""

    family = SECTION_CURL


class EvenLagrange(Lagrange):
    """P1 elements that keep their sign across antiperiodic sides. There is no higher order."""

    is_even = True
