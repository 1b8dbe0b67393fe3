"""A scalar problem's loads as their means, and a flux that balances the rest within each cell."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...runtime.arrays import Floats
from ..elements.quadrature import rule
from ..meshes import polynomials
from ..meshes.piece import Facets
from ..meshes.quadrature_points import CellQuadrature, FacetQuadrature, transformed
from .contact_load import ContactLoad
from .data import Data
from .lifts import lifts
from .net_load import LowerDual, NetLoad
from .primal import Primal


class Variation:
    """The loads are polynomials of one degree more than the elements'."""

    def __init__(
        self,
        primal: Primal,
        data: Data,
        dual: LowerDual | None,
        contact: ContactLoad | None,
        leaks: Facets | None,
        outflow: Callable[[FacetQuadrature], Floats],
    ) -> None:
        """With a `dual`, the data are less its `c z`, and the `contact` adds to them. The `leaks`
        get that `outflow`."""
        mesh, d = primal.mesh, primal.mesh.dimension
        self._degree = degree = primal.space.degree + 1
        self.net_loads = [NetLoad(terms, dual) for terms in data.terms]
        *in_cells, on_facets = self.net_loads
        cells = np.concatenate([load.terms.hosts.cells for load in in_cells])
        facets = on_facets.terms.hosts.facets
        assert facets is not None
        self.loads = data.constants * primal.plane.lowest.volumes
        self.loads[cells] = np.concatenate([load.means() for load in in_cells])

        on_side = rule(d - 1, 2 * degree)
        fluxes = on_facets.nodal @ polynomials.basis(degree, on_side[0]).T
        if leaks:
            side = FacetQuadrature(mesh, primal.space.curves, leaks, on_side)
            facets += leaks
            fluxes = np.vstack(
                [fluxes, outflow(side) * primal.plane.weights(side) / side.rule_weights]
            )
        pressed, forces = np.empty(0, np.int64), np.empty((0, len(rule(d, 2 * degree)[1])))
        if contact:
            pressed, forces = contact.in_cells(rule(d, 2 * degree)[0])
            self.loads[pressed] += forces @ rule(d, 2 * degree)[1]
            sides, on_sides = contact.on_sides(on_side[0])
            facets, fluxes = facets + sides, np.vstack([fluxes, on_sides])
        self.side_loads = np.zeros(mesh.cells.shape)
        np.add.at(self.side_loads, (facets.cells, facets.sides), fluxes @ on_side[1])

        varies = np.zeros(len(mesh.cells), bool)
        varies[cells] = varies[pressed] = varies[facets.cells] = True
        self.cells, self._rows = np.flatnonzero(varies), np.where(varies, np.cumsum(varies) - 1, -1)
        of_source, of_sides = lifts(d, degree)
        self._fields = np.zeros((len(self.cells), of_source.shape[1]))
        at_points = polynomials.basis(degree, rule(d, 2 * degree)[0]).T
        nodal = np.vstack([load.nodal for load in in_cells])
        self._fields[self._rows[cells]] = nodal @ (at_points @ of_source)
        self._fields[self._rows[pressed]] += forces @ of_source
        for index, lift in enumerate(of_sides):
            own = facets.sides == index
            np.add.at(self._fields, self._rows[facets.cells[own]], fluxes[own] @ lift)

    def add_to(self, flat: Floats, quadrature: CellQuadrature) -> None:
        """Adds the balancing flux to a field on the flat cells."""
        rows, points = self._rows[quadrature.cells], quadrature.barycentric
        if len(places := np.flatnonzero(rows >= 0)):
            nodal = self._fields[rows[places]].reshape(len(places), -1, flat.shape[2])
            corners = quadrature.mesh.corners(quadrature.cells)[places]
            maps = (
                np.diff(corners, axis=1).cumsum(axis=1) / quadrature.geometry[1][places, None, None]
            )
            points = points if points.ndim == 2 else points[places]
            reference = polynomials.evaluate(self._degree + 1, nodal, points)
            flat[places] += transformed(maps.swapaxes(1, 2), reference)
