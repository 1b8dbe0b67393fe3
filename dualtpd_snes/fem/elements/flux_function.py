"""The polynomials that stand for `psi = r A` on a body of revolution. See docs/machines.md.

At order `k` a triangle has the nodes of degree `k`, and a space of polynomials of degree `k + 1`:
those whose Bernstein coefficients are the ones of `r p` over the ones of `r`, for some `p` of
degree `k`. It holds the constants, which are the potential `c / r` of a field that is zero, and
`r^2 q` for each `q` of degree `k - 1`. On an edge it has all `psi` whose derivative is `r` times
a polynomial of degree `k - 1`, so neighbours agree. Where `psi` is zero on the axis, so is its
gradient.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from ...runtime.arrays import Floats, Ints
from ..meshes import bernstein, polynomials
from ..meshes.curves import Curves
from ..meshes.mesh import Mesh, local_edges
from ..meshes.quadrature_points import CellQuadrature

# Of the largest in a curved cell: smaller coefficients of `r^2` are rounding.
_ROUNDING = 1e-12


def lowest_basis(radii: Floats, barycentric: Floats) -> Floats:
    """The three polynomials of order 1, `l_i sum_j l_j 2 r_j / (r_i + r_j)`, at one point of each
    triangle. `l` is that point's barycentric coordinates, and `r` the vertices' radii."""
    return np.asarray(barycentric * np.einsum("cij,cj->ci", _ratios(radii), barycentric))


def lowest_gradients(radii: Floats, gradients: Floats) -> Floats:
    """The gradients of `lowest_basis` at the triangles' centres, from the barycentric gradients."""
    ratios = _ratios(radii)
    return np.asarray(ratios.sum(axis=2, keepdims=True) * gradients + ratios @ gradients) / 3


def _ratios(radii: Floats) -> Floats:
    sums = radii[:, :, None] + radii[:, None]
    return np.divide(2 * radii[:, None], sums, out=np.ones(sums.shape), where=sums > 0)


class FluxFunctions:
    """The polynomials `psi` for elements of one `order` on a mesh. Their `degree` exceeds the
    order."""

    def __init__(self, mesh: Mesh, curves: Curves | None, order: int) -> None:
        self._mesh, self._curves, self._order = mesh, curves, order
        # A lower order cannot hold the `r^2` of a curved cell.
        self._curve_degree = curves.degree if curves and curves.degree <= order else 1
        self.degree = order + self._curve_degree

    def matrices(self, cells: slice | Ints) -> Floats:
        """Each cell's matrix from the nodal values of `A` to the Bernstein coefficients of
        `psi`."""
        order, degree = self._order, self.degree
        at_nodes = self._quadrature(cells, order)
        radii, corners = at_nodes.radii, self._mesh.corners(cells)[:, :, 0]
        spans = bernstein.elevation(2, order + 1, degree) @ _flat_spans(corners, order)
        matrices = _nodal(spans, order, degree) if order > 1 else spans
        # The coefficients that are zero in `r^2`, and which rounding would spoil.
        is_zero = (corners > 0) @ polynomials.lattice(2, degree).T <= 1
        if len(curved := at_nodes.curved) and self._curve_degree > 1:
            listed = at_nodes.listed()[curved]
            squares = (
                self._quadrature(listed, degree).radii ** 2 @ bernstein.from_nodal(2, degree).T
            )
            is_zero[curved] &= np.abs(squares) < _ROUNDING * squares.max(axis=1, keepdims=True)
            matrices[curved] = self._on_curved(matrices[curved], listed, radii[curved], squares)
        return np.asarray(matrices * ~is_zero[:, :, None] * radii[:, None])

    def _quadrature(self, cells: slice | Ints, degree: int) -> CellQuadrature:
        return CellQuadrature(self._mesh, self._curves, cells, polynomials.nodes(2, degree))

    def _on_curved(self, flat: Floats, cells: Ints, radii: Floats, squares: Floats) -> Floats:
        """The bases of curved cells: the `flat` bases, corrected so that they span `r^2`, which is
        the `psi` of a uniform field.

        `squares` holds the Bernstein coefficients of `r^2`, and `radii` the nodes' radii.
        """
        order, degree, of_curves = self._order, self.degree, self._curve_degree
        curve_radii = self._quadrature(cells, of_curves).radii
        for edge in map(tuple, local_edges(2)):
            rows, columns = _on_edge(edge, degree), _on_edge(edge, order)
            flat[:, rows] = 0
            flat[:, rows[:, None], columns] = _edge_bases(
                curve_radii[:, _on_edge(edge, of_curves)], order
            )
        # What they miss of `r^2` is now a bubble. Each gets it in proportion to its slope in `r^2`.
        missed = squares - np.einsum("cmn,cn->cm", flat, radii**2)
        missed[:, ~polynomials.lattice(2, degree).all(axis=1)] = 0
        centred = radii**2 - (radii**2).mean(axis=1, keepdims=True)
        centred -= centred.mean(axis=1, keepdims=True)
        slopes = centred / (centred**2).sum(axis=1, keepdims=True)
        return _nodal(flat + missed[:, :, None] * slopes[:, None], order, degree)


def _flat_spans(radii: Floats, order: int) -> Floats:
    """A basis on each flat cell, as columns of Bernstein coefficients of degree `order + 1`."""
    products = bernstein.products(2, 1, order).swapaxes(1, 2)
    spans = np.tensordot(radii, products, 1)
    # On the axis, any basis will do.
    spans += ~spans.any(axis=2, keepdims=True) * products.sum(axis=0)
    return np.asarray(spans / spans.sum(axis=2, keepdims=True))


def _edge_bases(radii: Floats, order: int) -> Floats:
    """The nodal basis of the constants and of the integrals of `r t^j`, for `j < order`, on edges
    whose nodes have these radii."""
    of_curves = radii.shape[1] - 1
    degree, radii = order + of_curves, radii + ~radii.any(axis=1, keepdims=True)
    coefficients = radii / radii.max(axis=1, keepdims=True) @ bernstein.from_nodal(1, of_curves).T
    slopes = np.tensordot(coefficients, bernstein.products(1, of_curves, order - 1), 1)
    integrals = np.linalg.pinv(bernstein.differentiation(1, degree)[0]) @ slopes.swapaxes(1, 2)
    spans = np.pad(integrals, ((0, 0), (0, 0), (0, 1)), constant_values=1)
    return _nodal(spans, order, degree, dimension=1)


def _nodal(spans: Floats, order: int, degree: int, dimension: int = 2) -> Floats:
    """The bases of the same spaces whose functions are 1 at one node and 0 at the others."""
    at_nodes = bernstein.basis(degree, polynomials.nodes(dimension, order))
    return np.asarray(spans @ np.linalg.inv(at_nodes @ spans))


@cache
def _on_edge(edge: tuple[int, ...], degree: int) -> Ints:
    """A triangle's nodes of that degree on an edge, in the order of an interval's."""
    return bernstein.rows_of(2, degree, polynomials.lattice(1, degree) @ np.eye(3)[list(edge)])
