"""The potential `A` round an axis of revolution, with `B = (-dA/dz, dA/dr + A/r)`.

The unknowns are the values of `A` at the nodes. Between them `A = psi / r` and
`B = (-dpsi/dz, dpsi/dr) / r`, with the polynomials `psi` of `flux_function.py`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...linalg.operators.mapped import MappedOperator
from ...runtime.arrays import Bools, Floats, Ints, chunks
from ..meshes import bernstein
from ..meshes.quadrature_points import CellQuadrature, Form
from .flux_function import FluxFunctions, lowest_basis, lowest_gradients
from .higher import HigherSpace
from .lagrange import SectionCurl
from .quadrature import rule
from .space import Cells, Field, Space

# On the axis the field is a limit, which is taken this far towards the cell's centre.
_INWARDS = 1e-8


class _ByFluxFunction(Space):
    """A space of azimuthal potentials `A = psi / r`, with `psi` a polynomial in each cell."""

    is_azimuthal = True

    @cached_property
    def _functions(self) -> FluxFunctions:
        return FluxFunctions(self.mesh, self.curves, self.degree)

    @cached_property
    def _radii(self) -> Floats:
        """The radius of each local unknown's node."""
        radii = np.full(self.layout.size, np.nan)
        for quadrature in self.quadratures_at(self.element.nodes):
            radii[self.dofs[quadrature.cells]] = quadrature.radii
        return radii

    def vanishing(self) -> Bools:
        return self._radii == 0

    def prolongation_weights(
        self, dofs: slice, barycentric: Floats, vertices: Callable[[], Floats]
    ) -> Floats:
        radii = vertices()[:, :, 0]
        return _over(radii * lowest_basis(radii, barycentric), self._radii[dofs, None])

    def values(self, local: Floats, quadrature: CellQuadrature) -> Floats:
        return _potentials(self._functions.degree, self._psi(local, quadrature.cells), quadrature)

    def derivatives(self, local: Floats, quadrature: CellQuadrature) -> Floats:
        return self._fields(self._psi(local, quadrature.cells), quadrature)[:, :, 0]

    def value_tables(self, cells: Ints, points: Floats, kinds: Ints) -> tuple[Floats, Ints]:
        tables = np.empty((len(cells), points.shape[1], self.element.size))
        for run in chunks(len(cells), 2000):
            tables[run] = self._basis_values(self.quadrature(cells[run], points[kinds[run]]))
        return tables, np.arange(len(cells))

    def _basis_values(self, quadrature: CellQuadrature) -> Floats:
        """The basis functions' `A`, an array (cells, points, functions)."""
        return _potentials(
            self._functions.degree, self._functions.matrices(quadrature.cells), quadrature
        )

    def _basis_derivatives(self, quadrature: CellQuadrature) -> Floats:
        """The basis functions' `B`, an array (cells, points, functions, components)."""
        return self._fields(self._functions.matrices(quadrature.cells), quadrature)

    def _psi(self, local: Floats, cells: Cells) -> Floats:
        return self._functions.matrices(cells) @ local[self.dofs[cells], None]

    def _fields(self, psi: Floats, quadrature: CellQuadrature) -> Floats:
        """`B` for each column of Bernstein coefficients."""
        degree, points, is_on_axis = (
            self._functions.degree,
            quadrature.barycentric,
            quadrature.radii == 0,
        )
        if is_on_axis.any():
            inside = (1 - _INWARDS) * np.maximum(points, 0) + _INWARDS / 3
            points = np.where(is_on_axis[:, :, None], inside, points)
            quadrature = self.quadrature(quadrature.cells, points)
        slopes = bernstein.basis(degree - 1, points) @ (
            bernstein.differentiation(2, degree)[:, None] @ psi
        )
        reference = self.family.derivative(np.moveaxis(slopes, 0, -1)[..., None, :])
        fields = np.stack(
            [quadrature.pushed(Form.FLUX, own) for own in np.moveaxis(reference, 2, 0)], 2
        )
        fields[is_on_axis, :, 0] = 0
        return np.asarray(fields / quadrature.points[:, :, :1, None])

    def derivatives_of(self, field: Field, gradient: Field, points: Floats) -> Floats:
        curls = super().derivatives_of(field, gradient, points)
        radii = points[:, 0]
        curls[:, 1] += np.where(radii > 0, _over(field(points)[:, 0], radii), curls[:, 1])
        return curls

    def add_moments(
        self,
        local: Floats,
        quadrature: CellQuadrature,
        weighted: Floats,
        of_derivatives: bool = False,
    ) -> None:
        basis = (
            self._basis_derivatives(quadrature)
            if of_derivatives
            else self._basis_values(quadrature)[..., None]
        )
        self.add(local, quadrature.cells, np.einsum("cqfi,cqi->cf", basis, weighted))

    def _masses(self, cells: Cells) -> Floats:
        quadrature = self.quadrature(cells, *rule(2, self.load_degree))
        return np.einsum("cq,cqf->cf", quadrature.weights, self._basis_values(quadrature))

    def as_polynomials(self, local: Floats) -> Floats:
        parts = [self._psi(local, run)[:, :, 0] for run in chunks(len(self.dofs), 4000)]
        return np.vstack([self._psi(local, slice(0))[:, :, 0], *parts])

    def in_children(self, parents: Floats, cells: slice, corners: Floats) -> Floats:
        at_nodes = bernstein.basis(self._functions.degree, self.element.nodes @ corners)
        return _over(np.einsum("cnm,cm->cn", at_nodes, parents), self._radii[self.dofs[cells]])

    def of_degree(self, degree: int, coefficients: Floats) -> Floats:
        source, own = FluxFunctions(self.mesh, self.curves, degree), np.empty(self.dofs.shape)
        for quadrature in self.quadratures_at(self.element.nodes):
            psi = source.matrices(quadrature.cells) @ coefficients[quadrature.cells, :, None]
            own[quadrature.cells] = _potentials(source.degree, psi, quadrature)[:, :, 0]
        return own


class _HigherAzimuthal(_ByFluxFunction, HigherSpace):
    @cached_property
    def operator(self) -> MappedOperator:  # type: ignore[override]
        tables = np.empty((len(self.dofs), self.points_per_cell, 2, self.element.size))
        for quadrature in self.quadratures(self.rule):
            tables[quadrature.cells] = self._basis_derivatives(quadrature).swapaxes(2, 3)
        return MappedOperator.of_own_tables(self.layout, self.dofs, tables)


class Azimuthal(_ByFluxFunction, SectionCurl):
    """The lowest-order space for the azimuthal potential `A`."""

    higher_type = _HigherAzimuthal

    @cached_property
    def _radii(self) -> Floats:
        return self.mesh.points[:, 0]

    def _at_centres(self, gradients: Floats) -> Floats:
        """The basis functions' `B` at the cells' centres, where `B` equals its mean over the
        ring."""
        for run in chunks(len(gradients)):
            radii = self._radii[self.dofs[run]]
            scales = (radii / radii.mean(axis=1, keepdims=True))[:, :, None]
            gradients[run] = scales * lowest_gradients(radii, gradients[run])
        return super()._at_centres(gradients)


def _potentials(degree: int, psi: Floats, quadrature: CellQuadrature) -> Floats:
    """`A` for each column of Bernstein coefficients."""
    return _over(
        bernstein.basis(degree, quadrature.barycentric) @ psi, quadrature.radii[:, :, None]
    )


def _over(values: Floats, radii: Floats) -> Floats:
    """`values / radii`, and 0 on the axis."""
    return np.asarray(values * np.divide(1, radii, out=np.zeros_like(radii), where=radii > 0))
