"""Lowest-order edge elements on tetrahedra.

An unknown is the integral of `u` along an edge, towards the vertex with the higher global number.
The basis function of the edge from `i` to `j` is `lambda_i grad lambda_j - lambda_j grad lambda_i`.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from petsc4py import PETSc

from ..arrays import Bools, Floats, Ints, chunks
from ..meshes.mesh import Mesh, local_edges
from ..meshes.piece import Facets
from ..meshes.refinement import child_vertices
from ..operators.cells import CellOperator
from ..petsc_compat import indices
from ..schur.preconditioning import Preconditioning
from .edge_preconditioning import EdgePreconditioning
from .quadrature import rule
from .space import Field, Rows, Space

_TAILS, _HEADS = local_edges(3).T
# _CIRCULATION[i, j] @ (a cell's six values) is the integral of u from its vertex i to j.
_CIRCULATION = np.zeros((4, 4, 6))
_CIRCULATION[_TAILS, _HEADS, range(6)] = 1
_CIRCULATION[_HEADS, _TAILS, range(6)] = -1
_SIDE_EDGES = np.array([np.flatnonzero((s != _TAILS) & (s != _HEADS)) for s in range(4)])


@cache
def _child_circulations() -> Floats:
    """Each child's six values in terms of its parent's, (8, 6, 6)."""
    ends = child_vertices(3)
    return _CIRCULATION[ends[:, _TAILS, :, None], ends[:, _HEADS, None, :]].mean(axis=(2, 3))


class Nedelec(Space):
    """`D` is the curl."""

    components = 3
    direct_limit = 3000

    def __init__(self, mesh: Mesh) -> None:
        edges, count = mesh.edges, len(mesh.cells)
        self._signs = np.empty((count, 6), np.int8)
        curls, volumes = np.empty((count, 6, 3)), np.empty(count)
        for run in chunks(count, 4000):
            forward = edges.ends[:, 0][edges.of_cells[run]] == mesh.cells[run][:, _TAILS]
            self._signs[run] = np.where(forward, 1, -1)
            gradients, volumes[run] = mesh.geometry(run)
            crossed = np.cross(gradients[:, _TAILS], gradients[:, _HEADS])
            curls[run] = 2 * self._signs[run, :, None] * crossed
        super().__init__(mesh, edges.layout, edges.of_cells, curls, volumes)

    def cell_signs(self, cells: slice | Ints) -> Floats:
        return self._signs[cells].astype(float)

    def corner_values(self, local: Floats, cells: slice | Ints) -> Floats:
        values = local[self.dofs[cells]] * self._signs[cells]
        circulations = (values @ _CIRCULATION.reshape(16, 6).T).reshape(-1, 4, 4)
        return circulations @ self.mesh.geometry(cells)[0]

    def tested(self, moments: Floats, cells: slice | Ints) -> Floats:
        products = moments @ self.mesh.geometry(cells)[0].transpose(0, 2, 1)
        return products.reshape(-1, 16) @ _CIRCULATION.reshape(16, 6) * self._signs[cells]

    def facet_dofs(self, facets: Facets) -> Ints:
        return self.dofs[facets.cells[:, None], _SIDE_EDGES[facets.sides]]

    def interpolate(self, field: Field, dofs: Ints) -> Floats:
        ends = self.mesh.points[self.mesh.edges.ends[dofs]]
        barycentric, weights = rule(1)
        values = field((barycentric @ ends).reshape(-1, 3)).reshape(len(ends), len(weights), 3)
        return np.einsum("q,eqi,ei->e", weights, values, ends[:, 1] - ends[:, 0])

    def derivative(self, gradient: Floats) -> Floats:
        return gradient[:, [2, 0, 1], [1, 2, 0]] - gradient[:, [1, 2, 0], [2, 0, 1]]

    def prolongation(self, coarse: Space) -> Rows:
        # Any one of an edge's cells will do: tangential components are continuous.
        use = np.empty(self.layout.size, np.int64)
        for run in chunks(len(self.dofs)):
            use[self.dofs[run].ravel()] = np.arange(6 * run.start, 6 * run.stop)
        pieces = []
        for run in chunks(self.layout.owned) if self.layout.owned else [slice(0, 0)]:
            cells, edge = np.divmod(use[run], 6)
            parents, child = np.divmod(cells, 8)
            values = _child_circulations()[child, edge] * self._signs[cells, edge, None]
            pieces.append(Rows.of(coarse.dofs[parents], values * coarse.cell_signs(parents)))
        return Rows(
            np.concatenate([rows.lengths for rows in pieces]),
            np.concatenate([rows.columns for rows in pieces]),
            np.concatenate([rows.values for rows in pieces]),
        )

    def gradient(self, without: Bools | None = None) -> PETSc.Mat:
        """The edge unknowns of a nodal function's gradient; rows in `without` are left empty."""
        ends = self.mesh.edges.ends[: self.layout.owned]
        values = np.tile([-1.0, 1.0], (len(ends), 1))
        if without is not None:
            values[without[: len(ends)]] = 0
        return Rows.of(ends, values).matrix(self.layout, self.mesh.vertices)

    def nodal_interpolation(self, without: Bools) -> PETSc.Mat:
        """The edge unknowns of a vector field with three values a vertex."""
        vertices, ends = self.mesh.vertices, self.mesh.edges.ends[: self.layout.owned]
        halves = np.diff(self.mesh.points[ends], axis=1) / 2 * ~without[: len(ends), None, None]
        columns = 3 * vertices.global_numbers()[ends][:, :, None] + np.arange(3)
        csr = (
            indices(6 * np.arange(len(ends) + 1)),
            indices(columns.ravel()),
            np.tile(halves, 2).ravel(),
        )
        sizes = self.layout.sizes, (3 * vertices.owned, 3 * vertices.total)
        return PETSc.Mat().createAIJ(sizes, (1, 3), csr=csr, comm=self.mesh.comm)

    def cell_integrals(self) -> CellOperator:
        """From the unknowns to the integral of `u` over each cell."""
        gradients, volumes = self.mesh.geometry()
        factors = (self._signs * volumes[:, None] / 4)[:, :, None]
        tables = factors * (gradients[:, _HEADS] - gradients[:, _TAILS])
        return CellOperator(self.layout, self.dofs, np.ascontiguousarray(tables))

    def algebraic_preconditioning(self, fixed: Bools) -> Preconditioning:
        return EdgePreconditioning(self, fixed)
