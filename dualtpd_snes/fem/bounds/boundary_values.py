"""What the elements miss of the Dirichlet data.

They hold the data on a piece of a facet if the formula is a polynomial there, up to rounding, and
agrees with `u` at points that determine such a polynomial.
"""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import peak
from ...runtime.errors import collectively
from ...runtime.parallel import total
from ..elements.quadrature import rule
from ..elements.transfer import sigma_in
from ..formulas.pieces import Pieces, Values
from ..formulas.remainders import Datum
from ..formulas.simplices import Hosts
from ..formulas.subdivision import Subdivision
from ..meshes.quadrature_points import FacetQuadrature
from .primal import Primal

_ROUNDING = 1e-12
# Of the polynomials that enclose other formulas. It gets smooth ones to rounding in a few halvings.
_DEGREE = 8


class MissedValues:
    """The energy that the true data would add: to first order, and in each cell to second."""

    def __init__(self, primal: Primal) -> None:
        self._primal, space, mesh = primal, primal.space, primal.mesh
        self.first_order, self.second_order = 0.0, np.zeros(len(mesh.cells))
        self.doubts: list[str] = []
        if not primal.model.boundary.has_values:
            return
        for facets, formula in primal.model.boundary.dirichlet_data(mesh):
            hosts, data, degree = Hosts(space, facets), [], space.degree + 2
            if formula:
                is_exact = formula.is_constant or (formula.degree <= _DEGREE and not space.curves)
                degree = max(degree, int(formula.degree) if is_exact else _DEGREE)
                weights = np.outer(np.ones(len(hosts)), np.eye(degree + 1)[degree])
                data = [Datum(formula, np.ones(len(hosts), bool), None if is_exact else weights)]
            subdivision = Subdivision(hosts, data).refine(0.1 * _ROUNDING * primal.size)
            # Round an axis the polynomial is `r (data - u)`, and a curved facet's `r` is quadratic.
            points = rule(hosts.dimension, 2 * (degree + 2 * space.is_azimuthal))
            with collectively(mesh.comm):
                for pieces in subdivision.pieces(points):
                    self._add(pieces, subdivision.sum_of(range(len(data)), pieces), degree)
            self.doubts += subdivision.doubts()
        self.first_order = total(mesh.comm, self.first_order)

    def _add(self, pieces: Pieces, data: Values, degree: int) -> None:
        primal, space, quadrature = self._primal, self._primal.space, pieces.quadrature
        assert isinstance(quadrature, FacetQuadrature)
        cells, fractions, d = quadrature.listed(), pieces.simplices.fractions, primal.mesh.dimension
        values = space.values(primal.local, quadrature)
        missed = data.values - values
        if space.components > 1:
            # Only the tangential part is given.
            units = quadrature.normals / quadrature.areas[:, :, None]
            missed -= (missed * units).sum(axis=2, keepdims=True) * units
        # An edge element's rounding grows as its cell shrinks.
        sizes = primal.mesh.sizes(cells) ** (space.components > 1)
        rounding = _ROUNDING * (primal.size / sizes + peak(values))
        # D of a layer that falls from this to zero within the cell, times its volume.
        layer = space.family.derivative(missed[..., None] * quadrature.normals[:, :, None])
        sigma = sigma_in(space, primal.sigma, quadrature)
        self.first_order += float(np.einsum("cqi,cqi,c->", sigma, layer, fractions))
        layer *= (np.abs(missed) > rounding[:, None, None]).any(axis=2, keepdims=True)
        unseen = data.radius(degree) * (data.radius(degree) > rounding)
        squares = ((layer**2).sum(axis=2) / quadrature.rule_weights).sum(axis=1)
        squares += (unseen * quadrature.areas.sum(axis=1)) ** 2
        # The energy of a bump of width `w` goes as `w^(d - 2)`, not as its area.
        squares *= fractions ** ((d - 2) / (d - 1)) / primal.model.hierarchy.lowest.volumes[cells]
        energies = space.degree * primal.stiffness[cells] * squares
        (np.add if pieces.are_whole else np.maximum).at(self.second_order, cells, energies)
