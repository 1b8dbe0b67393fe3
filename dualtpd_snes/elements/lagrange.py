"""Continuous piecewise linear functions."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from ..meshes.mesh import Mesh
from ..meshes.piece import Facets
from .space import Field, Rows, Space


class Lagrange(Space):
    """`D` is the gradient."""

    components = 1

    def __init__(self, mesh: Mesh) -> None:
        gradients, volumes = mesh.geometry()
        super().__init__(mesh, mesh.vertices, mesh.cells, self._tables(gradients), volumes)
        self.direct_limit = 20000 if mesh.dimension == 2 else 3000

    def _tables(self, gradients: Floats) -> Floats:
        return gradients

    def corner_values(self, local: Floats, cells: slice | Ints) -> Floats:
        return local[self.dofs[cells]][:, :, None]

    def tested(self, moments: Floats, cells: slice | Ints) -> Floats:
        return moments[:, :, 0]

    def facet_dofs(self, facets: Facets) -> Ints:
        return self.mesh.facet_vertices(facets)

    def interpolate(self, field: Field, dofs: Ints) -> Floats:
        return field(self.mesh.points[dofs])[:, 0]

    def derivative(self, gradient: Floats) -> Floats:
        return gradient[:, 0]

    def prolongation(self, coarse: Space) -> Rows:
        assert self.mesh.parents is not None
        parents = self.mesh.parents[: self.layout.owned]
        between = parents[:, 0] != parents[:, 1]
        values = np.empty(parents.shape)
        values[:, 1] = between / 2
        values[:, 0] = 1 - values[:, 1]
        return Rows.of(parents, values)

    def cell_signs(self, cells: slice | Ints) -> float:
        return 1.0


class PlanarCurl(Lagrange):
    """`u` is the component normal to the plane of a vector potential, and `D` its curl."""

    def _tables(self, gradients: Floats) -> Floats:
        return _turned(gradients)

    def derivative(self, gradient: Floats) -> Floats:
        return _turned(gradient[:, 0])


def _turned(gradients: Floats) -> Floats:
    return np.stack([gradients[..., 1], -gradients[..., 0]], axis=-1)
