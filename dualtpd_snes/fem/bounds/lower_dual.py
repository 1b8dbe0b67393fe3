"""The dual variable `z` of reactions and Robin terms.

For any `z`, the flux `tau` has to balance `f - c z` in the cells and `g - c z` on the facets, and
the gap gains the integrals of `c (u - z)^2 / 2`, which `data_integrals.py` takes.

`z = u` would do, but would leave the whole residual to `tau`. Where `c` is large for the size of
the cells, that costs many times the error. So there `z` takes its share of the residual.
"""

from __future__ import annotations

import numpy as np

from ...linalg.operators.cells import CellOperator
from ...linalg.operators.pattern import ByCells
from ...runtime.arrays import Floats
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere
from ..elements.transfer import sigma_in
from ..formulas.pieces import Pieces
from ..meshes import polynomials
from ..meshes.quadrature_points import CellQuadrature, FacetQuadrature, Form
from .contact_load import ContactLoad
from .correction import Correction
from .data import Data, Terms
from .net_load import NetLoad
from .primal import Primal

# Where `z` would take less than about this share of the residual, it takes none.
_LEAST_SHARE = 0.03
# The solvers divide by weights.
_LEAST_MASS = 1e-150


class KnownDual:
    """With a load that is derived from a solution, `z` is that solution, which stands for `f`."""

    def shift(self, pieces: Pieces, u: Floats, f: Floats, c: Floats) -> Floats:
        return f - u

    def slope(self, c: Floats) -> float:
        return 1.0


class SharingDual:
    """`z = u + residual / (c + resistance) + potential`, as a polynomial in each cell or facet.

    A flux that balances a residual `r` costs about `r^2 / resistance`, and `z` costs `r^2 / c`.
    The potential is of the lowest order, and restores the balance at the vertices.
    """

    def __init__(
        self,
        primal: Primal,
        data: Data,
        contact: ContactLoad | None,
        means: Floats,
        tolerance: float,
    ) -> None:
        """Corrects the `means` of `sigma` with it, to a defect of `tolerance`."""
        self._primal, self._data, lowest = primal, data, primal.plane.lowest
        d, self._contact = primal.mesh.dimension, contact
        self._turn = lowest.family.derivative(np.eye(d)[:, None])
        # The lengths over which a flux carries the residual.
        self._lengths = (lowest.volumes * (2, 6)[d - 2]) ** (1 / d) / (3 * primal.space.degree + 2)
        with collectively(primal.comm):
            self._nodal = [self._share_of_residual(terms) for terms in data.terms]
            if primal.space.is_azimuthal:
                # `z` must be a polynomial and `u` is not, so `z` starts from `u`'s projection.
                for terms, nodal in zip(data.terms, self._nodal, strict=True):
                    for pieces in terms.pieces() if terms.has_coefficients else []:
                        u = primal.u_in(pieces.quadrature)
                        pieces.add(nodal, terms.fits.projected(u, pieces, terms.degree))
        self._balance(means, tolerance)

    def shift(self, pieces: Pieces, u: Floats, f: Floats, c: Floats) -> Floats:
        kind = [terms.hosts for terms in self._data.terms].index(pieces.where)
        terms = self._data.terms[kind]
        values = terms.fits.values(self._nodal[kind], pieces, terms.degree)
        return values - u if self._primal.space.is_azimuthal else values

    def slope(self, c: Floats) -> float:
        return 0.0

    def _share_of_residual(self, terms: Terms) -> Floats:
        primal, cells, facets = self._primal, terms.hosts.cells, terms.hosts.facets
        resistances = primal.stiffness[cells] / self._lengths[cells] ** (1 if facets else 2)
        largest = terms.coefficient_range()[1]
        # An inner facet's residual would need sigma from both sides.
        takes = facets.exterior & (largest > 0) if facets else largest > _LEAST_SHARE * resistances
        nodal = np.zeros((len(cells), len(polynomials.nodes(terms.hosts.dimension, terms.degree))))
        for pieces in terms.pieces(takes):
            quadrature, hosts = pieces.quadrature, pieces.hosts[:, None]
            f, c = terms.load(pieces).values[:, :, 0], terms.coefficient(pieces).values[:, :, 0]
            is_facet = isinstance(quadrature, FacetQuadrature)
            residual = f - c * primal.u_in(quadrature)
            residual += -self._outflow(quadrature) if is_facet else self._divergence(quadrature)
            residual += self._contact.density(pieces) if self._contact else 0
            # No polynomial follows a jump of `c`, and a share that is too large costs the most.
            share = residual / (np.maximum(c, largest[hosts] / 2) + resistances[hosts])
            pieces.add(nodal, terms.fits.projected(share, pieces, terms.degree))
        return nodal

    def _balance(self, means: Floats, tolerance: float) -> None:
        primal, data = self._primal, self._data
        mesh, lowest, d = primal.mesh, primal.plane.lowest, primal.mesh.dimension
        at_corners = np.repeat(data.constants * lowest.volumes / (d + 1), d + 1)
        load = np.bincount(mesh.cells.ravel(), at_corners, len(mesh.points)).astype(float)
        for terms in data.terms:
            tested = NetLoad(terms, self, is_measured=False).tested(1)
            load += np.bincount(terms.hosts.vertices().ravel(), tested.ravel(), len(load))
        load += self._contact.at_vertices() if self._contact else 0
        masses = [self._masses(terms) for terms in data.terms if terms.has_coefficients]
        masses = [each for each in masses if anywhere(primal.comm, len(each[1]))]
        correction = Correction(primal, means, lowest.layout.collect(load), masses)
        correction.reduce(tolerance)
        potential = lowest.layout.read(correction.potential)
        for terms, nodal in zip(data.terms, self._nodal, strict=True):
            nodal += np.einsum("cv,cnv->cn", potential[terms.hosts.vertices()], self._tests(terms))

    def _tests(self, terms: Terms) -> Floats:
        """The potential's basis functions at the nodes, (hosts, nodes, vertices)."""
        nodes, plane = polynomials.nodes(terms.hosts.dimension, terms.degree), self._primal.plane
        if not plane.is_of_curl:
            return np.broadcast_to(nodes, (len(terms.hosts), *nodes.shape))
        # The plane's potential is `2 pi r` times that of the model.
        circumferences = 2 * np.pi * self._primal.mesh.points[terms.hosts.vertices(), 0] @ nodes.T
        return np.asarray(
            (circumferences / plane.circumferences[terms.hosts.cells, None] ** 2)[:, :, None]
            * nodes
        )

    def _masses(self, terms: Terms) -> tuple[ByCells, Floats]:
        """The mass matrices of `c`, as the rows of their Cholesky factors and their weights."""
        primal, vertices = self._primal, terms.hosts.vertices()
        size, tests = vertices.shape[1], self._tests(terms)
        nodal = np.zeros(tests.shape[:2])
        with collectively(primal.comm):
            for pieces in terms.pieces():
                weights = primal.plane.weights(pieces.quadrature) / pieces.quadrature.rule_weights
                c = terms.coefficient(pieces).values[:, :, 0]
                if primal.plane.is_of_curl:
                    radii = primal.mesh.points[vertices[pieces.hosts], :1]
                    c = c * 2 * np.pi * polynomials.evaluate(1, radii, pieces.points)[:, :, 0]
                    c /= primal.plane.circumferences[pieces.quadrature.cells, None] ** 2
                pieces.add(nodal, terms.fits.projected(c * weights, pieces, terms.degree))
        points, shares = terms.fits.rule
        basis = polynomials.basis(terms.degree, points)
        masses = np.tensordot(nodal, np.einsum("q,qn,qi,qj->nij", shares, basis, points, points), 1)
        traces = np.einsum("cii->c", masses)
        kept = traces > _LEAST_MASS
        # A `c` that is zero in most of a cell has a matrix that rounding could make indefinite.
        shifted = masses[kept] + 1e-11 * traces[kept, None, None] * np.eye(size)
        rows = np.linalg.cholesky(shifted).swapaxes(1, 2).reshape(-1, size)
        sizes, dofs = np.abs(rows).sum(axis=1), np.repeat(vertices[kept], size, axis=0)
        tables = np.ascontiguousarray((rows / sizes[:, None])[:, :, None])
        return CellOperator(primal.plane.lowest.layout, dofs, tables), sizes**2

    def _outflow(self, quadrature: CellQuadrature) -> Floats:
        assert isinstance(quadrature, FacetQuadrature)
        flux = sigma_in(self._primal.space, self._primal.sigma, quadrature) @ self._turn.T
        return np.asarray((flux * quadrature.normals).sum(axis=2) / quadrature.areas)

    def _divergence(self, quadrature: CellQuadrature) -> Floats | float:
        """Of the flux's nearest polynomial on the flat cells."""
        space = self._primal.space
        if (degree := space.degree - 1) == 0:
            return 0.0
        own = space.quadrature(quadrature.cells, *space.rule)
        flux = own.flattened(Form.FLUX, space.by_cell(self._primal.sigma)[own.cells] @ self._turn.T)
        nodal = polynomials.projection(degree, *space.rule) @ flux @ own.frames(Form.COVECTOR)
        slopes = polynomials.differentiation(space.mesh.dimension, degree)
        nodal = np.tensordot(nodal, slopes, ((1, 2), (2, 0)))[:, :, None]
        divergence = polynomials.evaluate(degree, nodal, quadrature.barycentric)[:, :, 0]
        if len(quadrature.curved):
            divergence[quadrature.curved] /= quadrature.stretch
        if self._primal.plane.scales_flux:
            divergence += (
                sigma_in(space, self._primal.sigma, quadrature)[:, :, 0]
                / quadrature.points[:, :, 0]
            )
        return divergence
