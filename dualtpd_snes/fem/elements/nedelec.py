"""Lowest-order edge elements on tetrahedra.

An unknown is the integral of `u` along an edge, towards the vertex with the higher key.
The basis function of the edge from `i` to `j` is `lambda_i grad lambda_j - lambda_j grad lambda_i`.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...linalg.operators.cells import CellOperator
from ...linalg.preconditioning import Preconditioning
from ...runtime.arrays import Bools, Floats, Ints, chunks
from ...runtime.petsc_compat import indices
from ..meshes.lineage import Adapted
from ..meshes.mesh import Mesh, local_edges
from ..meshes.refinement import child_corners
from .edge_preconditioning import EdgePreconditioning
from .quadrature import rule
from .reference import CURL, element
from .rows import Rows
from .space import Cells, Field, Space

_TAILS, _HEADS = local_edges(3).T


def _circulations(tails: Floats, heads: Floats) -> Floats:
    """The integrals of a cell's six basis functions along segments between barycentric points."""
    return tails[..., _TAILS] * heads[..., _HEADS] - tails[..., _HEADS] * heads[..., _TAILS]


class Nedelec(Space):
    """Lowest-order Nedelec elements of the first kind, whose operator `D` is the curl."""

    family = CURL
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
        super().__init__(mesh, element(CURL, 3, 1), mesh.joined(1), edges.of_cells)
        self.operator = CellOperator(self.layout, self.dofs, curls)
        self.rule, self.weights, self.volumes = rule(3, 1), volumes, volumes

    def reoriented(self, values: Floats, cells: Cells, matrices: Floats) -> Floats:
        return values * self._signs[cells]

    def interpolate(self, field: Field, dofs: Ints) -> Floats:
        ends = self.mesh.points[self.mesh.edges.ends[dofs]]
        barycentric, weights = rule(1)
        values = field((barycentric @ ends).reshape(-1, 3)).reshape(len(ends), len(weights), 3)
        return np.einsum("q,eqi,ei->e", weights, values, ends[:, 1] - ends[:, 0])

    def prolongation(self, coarse: Space) -> Rows:
        # Any one of an edge's cells will do: tangential components are continuous.
        assert isinstance(coarse, Nedelec)
        cells, edges = self.uses()
        signs = self._signs[cells, edges, None]
        if isinstance(lineage := self.mesh.lineage, Adapted):
            ends = (lineage.corners[cells, end[edges]] for end in (_TAILS, _HEADS))
            values = _circulations(*ends) * signs * lineage.inherit(coarse._signs)[cells]
            numbers = lineage.inherit(coarse.layout.global_numbers()[coarse.dofs])[cells]
            return Rows.of_global(coarse.layout, numbers, values)
        of_children = _circulations(child_corners(3)[:, _TAILS], child_corners(3)[:, _HEADS])
        pieces = []
        for run in chunks(len(cells)):
            parents, child = np.divmod(cells[run], 8)
            values = of_children[child, edges[run]] * signs[run] * coarse._signs[parents]
            pieces.append(Rows.of(coarse.layout, coarse.dofs[parents], values))
        return Rows.stacked(coarse.layout, pieces)

    def gradient(self, without: Bools | None = None) -> PETSc.Mat:
        """The edge unknowns of a nodal function's gradient; rows in `without` are left empty.

        Like those of `nodal_interpolation`, its vertices are not joined across periodic sides.
        """
        ends = self.mesh.edges.ends[: self.layout.owned]
        values = np.tile([-1.0, 1.0], (len(ends), 1))
        if without is not None:
            values[without[: len(ends)]] = 0
        return Rows.of(self.mesh.vertices, ends, values).matrix(self.layout)

    def nodal_interpolation(self, without: Bools) -> PETSc.Mat:
        """The matrix from a P1 vector field, with three values a vertex, to its edge unknowns. Rows
        in `without` are zero."""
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
        """The operator from the unknowns to the integral of `u` over each cell."""
        gradients, volumes = self.mesh.geometry()
        factors = (self._signs * volumes[:, None] / 4)[:, :, None]
        tables = factors * (gradients[:, _HEADS] - gradients[:, _TAILS])
        return CellOperator(self.layout, self.dofs, np.ascontiguousarray(tables))

    def algebraic_preconditioning(self, fixed: Bools) -> Preconditioning:
        return EdgePreconditioning(self, fixed)
