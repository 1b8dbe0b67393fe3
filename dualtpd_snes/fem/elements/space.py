"""A finite element space on a mesh: its fields at any points, and its loads."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ...linalg.operators.pattern import ByCells
from ...linalg.preconditioning import Preconditioning
from ...linalg.reused_interpolation import ScalarPreconditioning
from ...runtime.arrays import Bools, Floats, Ints, chunks
from ...runtime.errors import collectively
from ...runtime.layout import Layout
from ..meshes import polynomials
from ..meshes.curves import Curves
from ..meshes.mesh import Mesh
from ..meshes.piece import Facets
from ..meshes.quadrature_points import CellQuadrature, FacetQuadrature, Form, transformed
from .quadrature import Rule, rule
from .reference import Element, element
from .rows import Rows

# Maps points (n, dimension) to values (n, components).
Field = Callable[[Floats], Floats]
Cells = slice | Ints


class Order(NamedTuple):
    """The degree of the elements, the curved cells, and the quadrature for `sigma`."""

    degree: int = 1
    curves: Curves | None = None  # without them the cells are flat
    quadrature: int = 0  # the degree of the rule for sigma, if not twice the elements'

    @property
    def is_lowest(self) -> bool:
        return self.degree == 1 and self.curves is None


LOWEST = Order()


class Space(ABC):
    """A finite element space on a mesh, with its operator `D`.

    A `local` array holds a value for each unknown of the layout, ghosts included. `sigma` is stored
    at the points of `rule`, cell after cell, and `weights` holds those points' quadrature weights.
    """

    operator: ByCells
    rule: Rule
    weights: Floats
    volumes: Floats
    direct_limit: int  # unknowns up to which a factorisation is the better coarse solver
    # Makes the same elements at a higher order, where `HigherSpace` does not.
    higher_type: Callable[[Space, Order], Space] | None = None
    is_azimuthal = False  # `u` is a vector's component round an axis of revolution

    def __init__(
        self, mesh: Mesh, element: Element, layout: Layout, dofs: Ints, order: Order = LOWEST
    ) -> None:
        self.mesh, self.element, self.layout, self.dofs = mesh, element, layout, dofs
        self.order, self.degree, self.curves = order, order.degree, order.curves
        self.family = element.family
        self.has_constant_derivatives = order.is_lowest and not self.is_azimuthal
        self.components: int = element.values.shape[2]  # of u
        self.load_degree = 2 * self.degree + 2

    @abstractmethod
    def reoriented(self, values: Floats, cells: Cells, matrices: Floats) -> Floats:
        """Multiplies each cell's row of `values` by the matrix for that cell's kind."""

    @abstractmethod
    def prolongation(self, coarse: Space) -> Rows:
        """The rows of the prolongation from `coarse` to this space's owned unknowns."""

    def prolongation_weights(
        self, dofs: slice, barycentric: Floats, vertices: Callable[[], Floats]
    ) -> Floats:
        """For a scalar space, the weights of these unknowns on the lowest-order unknowns of a
        simplex.

        The simplex has the `vertices`, and each unknown's node has the coordinates `barycentric` in
        it.
        """
        return barycentric

    def algebraic_preconditioning(self, fixed: Bools) -> Preconditioning:
        return ScalarPreconditioning(self.mesh.dimension)

    @property
    def points_per_cell(self) -> int:
        return len(self.rule[1])

    def at_points(self, by_cell: np.ndarray) -> np.ndarray:
        return by_cell if self.points_per_cell == 1 else np.repeat(by_cell, self.points_per_cell, 0)

    def by_cell(self, at_points: Floats) -> Floats:
        return at_points.reshape(len(self.dofs), self.points_per_cell, at_points.shape[1])

    def _flagged(self, dofs: Ints) -> Bools:
        flags = np.zeros(self.layout.size, bool)
        flags[dofs] = True
        return self.layout.on_any_rank(flags)

    def on_facets(self, facets: Facets) -> Bools:
        """Which local unknowns lie on some rank's facets."""
        return self._flagged(self.dofs[facets.cells[:, None], self.element.on_sides[facets.sides]])

    def on_cells(self, cells: Bools) -> Bools:
        return self._flagged(self.dofs[cells])

    def fixed_by(self, facets: Facets) -> Bools:
        """Flags the unknowns that a Dirichlet condition on these facets fixes. The `vanishing`
        unknowns and an edge element's gradient functions are always fixed."""
        fixed = self.on_facets(facets) | self.vanishing()
        fixed[self.dofs[:, self.element.active :]] = True
        return fixed

    def vanishing(self) -> Bools:
        """Which local unknowns are zero in every function of the space."""
        return np.zeros(self.layout.size, bool)

    def quadrature(
        self, cells: Cells, barycentric: Floats, *rule_weights: Floats
    ) -> CellQuadrature:
        return CellQuadrature(self.mesh, self.curves, cells, barycentric, *rule_weights)

    def quadratures(
        self, reference_rule: Rule | None = None, cells: Ints | None = None
    ) -> Iterator[CellQuadrature]:
        """A `CellQuadrature` for each chunk of the cells, by default with the rule for loads."""
        points, rule_weights = reference_rule or rule(self.mesh.dimension, self.load_degree)
        for run in chunks(len(self.dofs) if cells is None else len(cells), 24000 // len(points)):
            yield self.quadrature(run if cells is None else cells[run], points, rule_weights)

    def quadratures_at(
        self, barycentric: Floats, cells: Ints | None = None
    ) -> Iterator[CellQuadrature]:
        return self.quadratures((barycentric, np.empty(0)), cells)

    def facet_quadrature(self, facets: Facets) -> FacetQuadrature:
        reference_rule = rule(self.mesh.dimension - 1, self.load_degree)
        return FacetQuadrature(self.mesh, self.curves, facets, reference_rule)

    def coefficients(self, local: Floats, cells: Cells) -> Floats:
        """The function's coefficients in each cell's own basis, which no mesh numbering affects."""
        return self.reoriented(local[self.dofs[cells]], cells, self.element.to_own)

    def assign(self, local: Floats, cells: Cells, coefficients: Floats) -> None:
        local[self.dofs[cells]] = self.reoriented(coefficients, cells, self.element.from_own)

    def reference_values(self, coefficients: Floats, nodal: Floats, points: Floats) -> Floats:
        """The function with these coefficients at reference points. `nodal` is the element's
        `values` or its `derivatives`."""
        if points.ndim == 2:
            values = coefficients @ self.element.at(nodal, points)
            return values.reshape(len(coefficients), len(points), nodal.shape[2])
        return polynomials.evaluate(self.degree, np.tensordot(coefficients, nodal, 1), points)

    def values(self, local: Floats, quadrature: CellQuadrature) -> Floats:
        return self._field(local, quadrature, self.element.values, self.family.form)

    def derivatives(self, local: Floats, quadrature: CellQuadrature) -> Floats:
        return self._field(local, quadrature, self.element.derivatives, self.family.derivative_form)

    def derivatives_of(self, field: Field, gradient: Field, points: Floats) -> Floats:
        """`D` of a known field, whose gradient is (points, components, dimension)."""
        return self.family.derivative(gradient(points))

    def value_tables(self, cells: Ints, points: Floats, kinds: Ints) -> tuple[Floats, Ints]:
        """A scalar's basis at `points[kinds]` in these cells: an array (tables, points, functions),
        and the number of each cell's table."""
        return polynomials.basis(self.degree, points), kinds

    def _field(
        self, local: Floats, quadrature: CellQuadrature, nodal: Floats, form: Form
    ) -> Floats:
        coefficients = self.coefficients(local, quadrature.cells)
        return quadrature.pushed(
            form, self.reference_values(coefficients, nodal, quadrature.barycentric)
        )

    def as_polynomials(self, local: Floats) -> Floats:
        """A row for each cell, from which `in_children` finds the function in the cell's parts."""
        return self.coefficients(local, slice(None))

    def in_children(self, parents: Floats, cells: slice, corners: Floats) -> Floats:
        """The coefficients in cells that have these `corners` in their parents."""
        reference, coefficients = self.element, parents.copy()
        divided = (corners != np.eye(corners.shape[1])).any(axis=(1, 2))
        corners = corners[divided]
        nodal = self.reference_values(parents[divided], reference.values, reference.nodes @ corners)
        if self.family.form is Form.COVECTOR:
            nodal = transformed(corners[:, 1:, 1:] - corners[:, :1, 1:], nodal)
        coefficients[divided] = reference.fit(nodal)
        return coefficients

    def of_degree(self, degree: int, coefficients: Floats) -> Floats:
        """The interpolant of a function that has these coefficients in elements of that degree."""
        source = element(self.family, self.mesh.dimension, degree)
        points, matrix = self.element.interpolation
        return np.asarray(coefficients @ (source.at(source.values, points) @ matrix))

    def interpolate(self, field: Field, dofs: Ints) -> Floats:
        wanted, local = np.zeros(self.layout.size, bool), np.zeros(self.layout.size)
        wanted[dofs] = True
        points, matrix = self.element.interpolation
        for quadrature in self.quadratures_at(
            points, np.flatnonzero(wanted[self.dofs].any(axis=1))
        ):
            if self.family.form is Form.SCALAR:
                # Boundary data need not be finite anywhere else.
                own = self.dofs[quadrature.cells]
                local[own[wanted[own]]] = field(quadrature.points[wanted[own]])[:, 0]
            else:
                values = quadrature.pulled(self.family.form, quadrature.of(field))
                self.assign(local, quadrature.cells, values.reshape(len(values), -1) @ matrix)
        return local[dofs]

    def add(self, local: Floats, cells: Cells, contributions: Floats) -> None:
        """Adds `contributions`, which are for each cell's own basis functions, to `local`."""
        dofs = self.dofs[cells].ravel()
        values = self.reoriented(contributions, cells, self.element.to_own.swapaxes(1, 2)).ravel()
        if len(dofs):
            # Most chunks touch a narrow range of unknowns.
            used, place = (slice(dofs.min(), dofs.max() + 1), dofs - dofs.min())
            if used.stop - used.start > 20 * len(dofs):
                np.add.at(local, dofs, values)
            else:
                local[used] += np.bincount(place, values)

    def add_moments(
        self,
        local: Floats,
        quadrature: CellQuadrature,
        weighted: Floats,
        of_derivatives: bool = False,
    ) -> None:
        """Adds the sums of `weighted . basis`, or of `weighted . D basis`."""
        form = self.family.derivative_form if of_derivatives else self.family.form
        nodal = self.element.derivatives if of_derivatives else self.element.values
        pulled = quadrature.paired(form, weighted)
        if quadrature.barycentric.ndim == 2:
            table = self.element.at(nodal, quadrature.barycentric)
            moments = pulled.reshape(len(pulled), table.shape[1]) @ table.T
        else:
            at_nodes = (
                polynomials.basis(self.degree, quadrature.barycentric).swapaxes(1, 2) @ pulled
            )
            moments = np.tensordot(at_nodes, nodal, ((1, 2), (1, 2)))
        self.add(local, quadrature.cells, moments)

    def add_source(self, local: Floats, source: Field, cells: Ints | None = None) -> float:
        """Adds the integrals of `source . basis`, and returns that of `|source|^2`."""
        squares = 0.0
        for quadrature in self.quadratures(cells=cells):
            values = quadrature.of(source)
            weighted = values * quadrature.weights[:, :, None]
            self.add_moments(local, quadrature, weighted)
            squares += float(np.vdot(weighted, values))
        return squares

    def add_flux(self, local: Floats, flux: Field, facets: Facets) -> None:
        """Adds the integrals of `flux . basis` over facets."""
        quadrature = self.facet_quadrature(facets)
        self.add_moments(local, quadrature, quadrature.of(flux) * quadrature.areas[:, :, None])

    def add_cellwise_source(self, local: Floats, values: Floats, cells: Ints | None = None) -> None:
        """Adds the integrals of `values . basis`, for a source that is constant in each cell.

        `values` is an array (cells, components), or (components,) for all cells. A vector is given
        on the flat cell, and mapped to a curved cell as a flux.
        """
        for run in chunks(len(self.dofs) if cells is None else len(cells)):
            which = run if cells is None else cells[run]
            own = values[run] if values.ndim > 1 else np.tile(values, (run.stop - run.start, 1))
            if self.family.form is Form.SCALAR:
                self.add(local, which, own * self._masses(which))
            else:
                pulled = transformed(self._scaled_frames(which).swapaxes(1, 2), own)
                self.add(local, which, pulled @ self.element.means.T)

    def integrals(self, local: Floats, cells: Cells) -> Floats:
        """The integral of `u` over each cell. This is the transpose of `add_cellwise_source`."""
        coefficients = self.coefficients(local, cells)
        if self.family.form is Form.SCALAR:
            return np.einsum("cf,cf->c", coefficients, self._masses(cells))[:, None]
        return transformed(self._scaled_frames(cells), coefficients @ self.element.means)

    def _masses(self, cells: Cells) -> Floats:
        if self.curves is None and not self.mesh.coordinates.measure_degree:
            return self.volumes[cells, None] * self.element.means.T
        quadrature = self.quadrature(cells, *rule(self.mesh.dimension, self.load_degree))
        return np.asarray(
            quadrature.weights @ self.element.at(self.element.values, quadrature.barycentric).T
        )

    def _scaled_frames(self, cells: Cells) -> Floats:
        gradients, volumes = self.mesh.geometry(cells)
        return gradients[:, 1:].swapaxes(1, 2) * volumes[:, None, None]

    def cell_means(self, local: Floats) -> Floats:
        means = np.empty((len(self.dofs), self.components))
        for run in chunks(len(means), 4000):
            means[run] = self.integrals(local, run) / self.volumes[run, None]
        return means

    def means_of(self, field: Field) -> Floats:
        means = np.empty((len(self.dofs), self.components))
        with collectively(self.mesh.comm):
            for quadrature in self.quadratures():
                means[quadrature.cells] = quadrature.integrals(quadrature.of(field))
        return means / self.volumes[:, None]

    def tested_cellwise(self, values: Floats) -> PETSc.Vec:
        """The integrals of `values . basis`, for one value a cell."""
        local = self.layout.zeros()
        cells = np.flatnonzero(values.any(axis=1))
        self.add_cellwise_source(local, values[cells], cells)
        return self.layout.collect(local)

    def uses(self) -> tuple[Ints, Ints]:
        """For each owned unknown, one of its cells and its place there."""
        use, width = np.empty(self.layout.size, np.int64), self.dofs.shape[1]
        for run in chunks(len(self.dofs)):
            use[self.dofs[run].ravel()] = np.arange(width * run.start, width * run.stop)
        cells, places = np.divmod(use[: self.layout.owned], width)
        return cells, places
