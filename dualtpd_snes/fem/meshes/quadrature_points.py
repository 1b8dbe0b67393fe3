"""Points in cells, and how fields are carried from the reference cell to them.

A cell is first mapped affinely to the flat simplex between its vertices. A curved one is then
warped by the deformation gradient `F`.
"""

from __future__ import annotations

from collections.abc import Callable
from enum import Enum, auto
from functools import cached_property

import numpy as np

from ...native import compiled
from ...runtime.arrays import Bools, Floats, Ints
from . import polynomials
from .curves import Curves
from .mesh import Mesh, local_sides
from .piece import Facets

_NO_RULE = np.empty(0)


class Form(Enum):
    """How a field maps from the reference cell: unchanged, or by one of the two Piola maps."""

    SCALAR = auto()
    COVECTOR = auto()  # keeps its circulations, as a gradient does
    FLUX = auto()  # keeps its fluxes, as a curl does

    @property
    def partner(self) -> Form:
        """The form whose product with this form has the same integral on the flat and the curved
        cell."""
        return {Form.COVECTOR: Form.FLUX, Form.FLUX: Form.COVECTOR}[self]


def transformed(matrices: Floats, vectors: Floats) -> Floats:
    """`matrix @ vector`, with one matrix for each vector or for each row of vectors."""
    matrices, vectors = np.ascontiguousarray(matrices), np.ascontiguousarray(vectors)
    d, out = vectors.shape[-1], np.empty(vectors.shape)
    if count := matrices.size // d**2:
        compiled.transform(d, count, vectors.size // (count * d), matrices, vectors, out)
    return out


def _cofactors(matrices: Floats) -> Floats:
    if matrices.shape[-1] == 2:
        return matrices[..., ::-1, ::-1] * np.array([[1.0, -1.0], [-1.0, 1.0]])
    result = np.empty(matrices.shape)
    for i, j in np.ndindex(3, 3):
        a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
        result[..., i, j] = (
            matrices[..., a, c] * matrices[..., b, d] - matrices[..., a, d] * matrices[..., b, c]
        )
    return result


class CellQuadrature:
    """Quadrature points in some cells, with their weights and maps.

    `barycentric` is an array (points, d + 1) for all cells alike, or (cells, points, d + 1). Fields
    are arrays (cells, points, components).
    """

    def __init__(
        self,
        mesh: Mesh,
        curves: Curves | None,
        cells: slice | Ints,
        barycentric: Floats,
        rule_weights: Floats = _NO_RULE,
    ) -> None:
        """`rule_weights` are the reference rule's weights, which add up to 1."""
        self.mesh, self.cells, self.barycentric, self.rule_weights = (
            mesh,
            cells,
            barycentric,
            rule_weights,
        )
        self._curves, self.curved = curves, np.empty(0, np.int64)
        if curves is not None:
            self.curved, self._rows = curves.among(self.listed())

    @cached_property
    def geometry(self) -> tuple[Floats, Floats]:
        """The flat cells' barycentric gradients and volumes."""
        return self.mesh.geometry(self.cells)

    @cached_property
    def points(self) -> Floats:
        points = polynomials.evaluate(1, self.mesh.corners(self.cells), self.barycentric)
        if len(self.curved):
            points[self.curved] += self._on_curved(self._bulges)
        return points

    @cached_property
    def arms(self) -> Floats:
        """The vectors from the flat cells' centres to the points."""
        return polynomials.evaluate(1, self.mesh.arms(self.cells), self.barycentric)

    @property
    def marks(self) -> Ints:
        """The cell's mark for each point, as a flat array."""
        return np.repeat(self.mesh.cell_marks[self.cells], self.barycentric.shape[-2])

    @cached_property
    def flat_weights(self) -> Floats:
        return np.outer(self.geometry[1], self.rule_weights)

    @property
    def radii(self) -> Floats:
        """The points' radii on a body of revolution. A radius at the level of rounding error is
        0."""
        radii, widths = self.points[:, :, 0], self.mesh.corners(self.cells)[:, :, 0].max(axis=1)
        return np.where(radii > 1e-11 * widths[:, None], radii, 0.0)

    @cached_property
    def circumferences(self) -> Floats:
        """The lengths of the circles that the points of a revolved mesh stand for."""
        return 2 * np.pi * self.points[:, :, 0]

    def weighted(self, measures: Floats) -> Floats:
        """The body's measures from those of the mesh at these points."""
        return self.mesh.coordinates.weighted(measures, lambda: self.points)

    @cached_property
    def weights(self) -> Floats:
        return self.weighted(self.section_weights)

    @cached_property
    def section_weights(self) -> Floats:
        """The quadrature weights of the cells as they are drawn, without any factor `2 pi r`."""
        if not len(self.curved):
            return self.flat_weights
        weights = self.flat_weights.copy()
        weights[self.curved] *= self.stretch
        return weights

    @cached_property
    def _bulges(self) -> Floats:
        assert self._curves is not None
        return self._curves.bulges(self._rows)

    def _on_curved(self, nodal: Floats) -> Floats:
        assert self._curves is not None
        points = self.barycentric if self.barycentric.ndim == 2 else self.barycentric[self.curved]
        return polynomials.evaluate(self._curves.degree, nodal, points)

    @cached_property
    def _deformation(self) -> Floats:
        assert self._curves is not None
        points = self.barycentric if self.barycentric.ndim == 2 else self.barycentric[self.curved]
        slopes = polynomials.slopes(self._curves.degree, self._bulges, points)
        return transformed(self.frames(Form.COVECTOR)[self.curved], slopes) + np.eye(
            self.mesh.dimension
        )

    @cached_property
    def _adjugate(self) -> Floats:
        return _cofactors(self._deformation)

    @cached_property
    def stretch(self) -> Floats:
        """`det F` in the curved cells."""
        return np.einsum("cqi,cqi->cq", self._deformation[:, :, 0], self._adjugate[:, :, 0])

    def frames(self, form: Form) -> Floats:
        """The matrices that take reference vectors to the flat cells."""
        inverse = self.geometry[0][:, 1:].transpose(0, 2, 1)
        return inverse if form is Form.COVECTOR else _cofactors(inverse)

    def warps(self, form: Form) -> Floats:
        """The matrices that take flat vectors to the curved cells' points."""
        matrices = self._adjugate if form is Form.COVECTOR else self._deformation
        return matrices / self.stretch[:, :, None, None]

    def warped(self, form: Form, flat: Floats) -> Floats:
        """Maps a field from the flat cells to the curved cells, in place."""
        if len(self.curved) and form is not Form.SCALAR:
            flat[self.curved] = transformed(self.warps(form), flat[self.curved])
        return flat

    def flattened(self, form: Form, field: Floats) -> Floats:
        """Undoes `warped`."""
        if not len(self.curved) or form is Form.SCALAR:
            return field
        matrices, flat = (
            self._deformation if form is Form.COVECTOR else self._adjugate,
            field.copy(),
        )
        flat[self.curved] = transformed(matrices.swapaxes(2, 3), field[self.curved])
        return flat

    def pushed(self, form: Form, reference: Floats) -> Floats:
        """Maps a field from the reference cell to the cells."""
        if form is Form.SCALAR:
            return reference
        return self.warped(form, transformed(self.frames(form), reference))

    def pulled(self, form: Form, field: Floats) -> Floats:
        """Undoes `pushed`."""
        if form is Form.SCALAR:
            return field
        return transformed(np.linalg.inv(self.frames(form)), self.flattened(form, field))

    def paired(self, form: Form, weighted: Floats) -> Floats:
        """The transpose of `pushed`."""
        if form is Form.SCALAR:
            return weighted
        if len(self.curved):
            weighted = self.flattened(form.partner, weighted)
            weighted[self.curved] /= self.stretch[:, :, None]
        return transformed(self.frames(form).swapaxes(1, 2), weighted)

    def of(self, field: Callable[[Floats], Floats]) -> Floats:
        """The values of a function of points (n, dimension)."""
        values = field(self.points.reshape(-1, self.mesh.dimension))
        return values.reshape(*self.points.shape[:2], values.shape[1])

    def part(self, places: Ints | Bools) -> CellQuadrature:
        """The same quadrature on the cells at these places."""
        points = self.barycentric if self.barycentric.ndim == 2 else self.barycentric[places]
        return CellQuadrature(
            self.mesh, self._curves, self.listed()[places], points, self.rule_weights
        )

    def listed(self) -> Ints:
        if isinstance(self.cells, slice):
            return np.arange(*self.cells.indices(len(self.mesh.cells)))
        return self.cells

    def constant(self, by_cell: Floats) -> Floats:
        """The field that has one value in each of the mesh's cells."""
        return np.repeat(by_cell[self.cells, None], self.barycentric.shape[-2], axis=1)

    def integrals(self, field: Floats) -> Floats:
        """The field's integral over each cell."""
        return np.einsum("cq,cq...->c...", self.weights, field)

    def flat_means(self, form: Form, field: Floats) -> Floats:
        """Each cell's mean of the field, after mapping it back to the flat cell."""
        return np.einsum("q,cqi->ci", self.rule_weights, self.flattened(form, field))


class FacetQuadrature(CellQuadrature):
    """A quadrature rule on facets, as points of their cells. Each may have its own points."""

    def __init__(
        self, mesh: Mesh, curves: Curves | None, facets: Facets, rule: tuple[Floats, Floats]
    ) -> None:
        sides = np.eye(mesh.dimension + 1)[local_sides(mesh.dimension)][facets.sides]
        super().__init__(mesh, curves, facets.cells, rule[0] @ sides, rule[1])
        self.sides = facets.sides
        # Outwards, and as long as the points' weights.
        self.normals = mesh.facet_normals(facets)[:, None] * rule[1][:, None]
        if len(self.curved):
            self.normals[self.curved] = transformed(self._adjugate, self.normals[self.curved])
        self.section_areas = np.linalg.norm(self.normals, axis=2)
        self.normals, self.areas = self.weighted(self.normals), self.weighted(self.section_areas)
