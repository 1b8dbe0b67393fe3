"""What the current that `H` balances misses of a 3D problem's sources and flux data."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import collectively
from ..assembly.currents import Current
from ..elements.quadrature import rule
from ..formulas.expression import Expression
from ..formulas.remainders import Datum
from ..formulas.simplices import Hosts
from ..formulas.subdivision import Subdivision
from ..meshes.piece import Facets
from ..meshes.quadrature_points import FacetQuadrature
from .primal import Primal

# The rule is exact for the square of a polynomial of the first degree, which is above that of the
# balanced current. Other formulas need the second, or Taylor's remainder would be all one sees.
_PLAIN_DEGREE, _DEGREE = 3, 4
# On the misfit, beside a scalar problem's oscillation: a guarantee needs it to be small.
_EMPHASIS = 3


class CurrentMisfit:
    def __init__(self, primal: Primal, current: Current) -> None:
        self._primal, self._current, model = primal, current, primal.model
        self.doubts: list[str] = []
        # What the rule for loads has missed of `int J . u`, and in each cell a bound on the rest.
        self.work, self.work_errors = 0.0, np.zeros(len(primal.mesh.cells))
        fluxes = list(model.boundary.flux_data(primal.mesh))
        facets = model.boundary.free_facets(primal.mesh, without_data=True)
        facets = sum((own for own, _ in fluxes), facets)
        # Bounds on the squared L2 distances, in each cell and on its facets.
        self.in_cells = self._squares(current.cells, model.sources.densities)
        self.on_facets = self._squares(facets, fluxes)

    def _squares(
        self, where: Ints | Facets, formulas: Sequence[tuple[Ints | Facets, Expression]]
    ) -> Floats:
        primal, space = self._primal, self._primal.space
        hosts, data = Hosts(space, where), []
        for own, formula in formulas:
            is_plain = formula.is_constant or (formula.degree <= _PLAIN_DEGREE and not space.curves)
            data.append(
                Datum(formula, hosts.among(own), None if is_plain else self._weights(hosts))
            )
        subdivision = Subdivision(hosts, data).refine(primal.data_tolerance)
        degree = _DEGREE if subdivision.enclosures else _PLAIN_DEGREE
        squares, errors = np.zeros((2, len(hosts)))
        with collectively(primal.comm):
            for pieces in subdivision.pieces(rule(hosts.dimension, 2 * degree)):
                quadrature, weights = pieces.quadrature, pieces.weights
                given = subdivision.sum_of(range(len(data)), pieces, components=3)
                if isinstance(quadrature, FacetQuadrature):
                    normals = quadrature.normals / quadrature.areas[:, :, None]
                    missing = np.cross(normals, given.values) - self._current.lift(quadrature)
                    missing = np.cross(missing, normals)
                else:
                    missing = given.values - self._current.density_of_sources(quadrature)
                norm = np.sqrt(np.einsum("cq,cqi,cqi->c", weights, missing, missing))
                pieces.add(squares, (norm + given.radius(degree) * np.sqrt(weights.sum(1))) ** 2)
                if subdivision.enclosures:
                    factor = (
                        space.values(primal.local, quadrature)
                        * (weights / quadrature.rule_weights)[:, :, None]
                    )
                    self.work += float(
                        np.einsum("q,cqi,cqi->", quadrature.rule_weights, given.values, factor)
                    )
                    degrees = space.degree + 3 * hosts.are_curved[pieces.hosts]
                    pieces.add(
                        errors, given.error(factor, quadrature.rule_weights, 2 * degree, degrees)
                    )
            for own, formula in formulas if subdivision.enclosures else []:
                self.work -= self._sampled_work(own, formula)
        self.doubts += subdivision.doubts()
        self.work_errors += np.bincount(hosts.cells, errors, len(self.work_errors))
        return np.bincount(hosts.cells, squares, len(self.work_errors)).astype(float)

    def _weights(self, hosts: Hosts) -> Floats:
        primal, weights = self._primal, np.zeros((len(hosts), 2 * _DEGREE + 1))
        sizes = primal.mesh.sizes(hosts.cells)
        # The unknowns of edge elements are circulations.
        potential = np.abs(primal.local[primal.space.dofs[hosts.cells]]).max(axis=1) / sizes
        weights[:, _DEGREE] = _EMPHASIS * sizes * primal.strain_error + 1e-150
        weights[:, 2 * _DEGREE - primal.space.degree] = potential
        return np.asarray(weights * hosts.measures[:, None])

    def _sampled_work(self, where: Ints | Facets, formula: Expression) -> float:
        space, local = self._primal.space, np.zeros(len(self._primal.local))
        if isinstance(where, Facets):
            space.add_flux(local, formula, where)
        else:
            space.add_source(local, formula, where)
        return float(local @ self._primal.local)
