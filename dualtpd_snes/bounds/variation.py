"""A scalar problem's data as their means, and a flux that balances the rest within each cell."""

from __future__ import annotations

from functools import partial

import numpy as np

from ..elements.quadrature import Rule, rule
from ..meshes import polynomials
from ..meshes.piece import Facets
from ..meshes.sample import FacetSample, Sample, transformed
from ..problems.model import Model
from ..runtime.arrays import Floats, Ints
from ..runtime.errors import collectively
from .data import Sampler, constant_sources
from .lifts import lifts
from .lower_dual import SharingDual
from .plane import Plane


class Variation:
    """Data are taken as polynomials of one degree more than the elements'."""

    def __init__(
        self,
        model: Model,
        plane: Plane,
        more_fluxes: list[tuple[Facets, Sampler]],
        dual: SharingDual | None,
    ) -> None:
        """With a `dual`, the data are less its `c z`."""
        self._space = space = model.space
        self._plane = plane
        mesh, self._degree = space.mesh, space.degree + 1
        self.side_loads = np.zeros(mesh.cells.shape)
        # The squared L2 norms of what those polynomials miss, in each cell and on its facets.
        self.misfit, self.facet_misfit = np.zeros((2, len(mesh.cells)))

        constants = constant_sources(model)
        fluxes: list[tuple[Facets, Sampler]] = [
            (f, partial(Sample.of, field=g)) for f, g in model.boundary.flux_data(mesh)
        ]
        formulas: list[tuple[Ints, Sampler]] = [
            (cells, partial(Sample.of, field=density))
            for cells, density in model.sources.densities
            if not density.is_constant
        ]
        if dual:
            # What matters is the misfit of `f - c z`, which may be far below that of either.
            formulas, fluxes = dual.net_sources(formulas), dual.net_fluxes(fluxes)
            for cells, _ in model.lower.reactions:
                constants[cells] = 0
        fluxes = more_fluxes + fluxes
        curved = space.curves.cells if space.curves else np.empty(0, np.int64)
        curved = np.flatnonzero(constants) if plane.scales_flux else curved[constants[curved] != 0]
        varies = np.zeros(len(mesh.cells), bool)
        for cells in (curved, *(cells for cells, _ in formulas), *(f.cells for f, _ in fluxes)):
            varies[cells] = True
        self.cells, self._rows = np.flatnonzero(varies), np.where(varies, np.cumsum(varies) - 1, -1)
        self._fields = np.zeros((len(self.cells), lifts(mesh.dimension, self._degree)[0].shape[1]))

        self.loads = constants * plane.lowest.volumes
        self.loads[curved] = 0
        with collectively(mesh.comm):
            self._add_source(curved, lambda sample: constants[sample.cells, None, None])
            for cells, source in formulas:
                self._add_source(cells, source)
            for facets, data in fluxes:
                self._add_flux(facets, data)

    def _add_source(self, cells: Ints, values_in: Sampler) -> None:
        space, d = self._space, self._space.mesh.dimension
        quadrature = rule(d, 2 * self._degree)
        for finer in space.samples(rule(d, 2 * self._degree + 2), cells):
            own = space.sample(finer.cells, *quadrature)
            # Each point's load, were it that of the whole cell.
            loads, checks = (
                values_in(s)[:, :, 0] * self._plane.weights(s) / s.shares for s in (own, finer)
            )
            self.loads[own.cells] += loads @ own.shares
            self._fields[self._rows[own.cells]] += loads @ lifts(d, self._degree)[0]
            checks -= self._fitted(loads, quadrature, finer.barycentric)
            self.misfit[own.cells] += checks**2 @ finer.shares / own.geometry[1]

    def _add_flux(self, facets: Facets, values_in: Sampler) -> None:
        space, d = self._space, self._space.mesh.dimension
        quadrature, finer = (rule(d - 1, 2 * self._degree + more) for more in (0, 2))
        samples = [FacetSample(space.mesh, space.curves, facets, r) for r in (quadrature, finer)]
        loads, checks = (
            values_in(each)[:, :, 0] * self._plane.weights(each) / each.shares for each in samples
        )
        self.side_loads[facets.cells, facets.sides] += loads @ quadrature[1]
        for side, lift in enumerate(lifts(d, self._degree)[1]):
            own = facets.sides == side
            self._fields[self._rows[facets.cells[own]]] += loads[own] @ lift
        checks -= self._fitted(loads, quadrature, finer[0])
        squares = checks**2 @ finer[1] / samples[0].section_areas.sum(axis=1)
        np.add.at(self.facet_misfit, facets.cells, squares)

    def _fitted(self, values: Floats, quadrature: Rule, points: Floats) -> Floats:
        projection = polynomials.projection(self._degree, *quadrature)
        return np.asarray(values @ (polynomials.basis(self._degree, points) @ projection).T)

    def add_to(self, flat: Floats, sample: Sample) -> None:
        """Adds the balancing flux to a field on the flat cells."""
        rows = self._rows[sample.cells]
        if len(places := np.flatnonzero(rows >= 0)):
            nodal = self._fields[rows[places]].reshape(len(places), -1, flat.shape[2])
            corners = sample.mesh.corners(sample.cells)[places]
            maps = np.diff(corners, axis=1).cumsum(axis=1) / sample.geometry[1][places, None, None]
            reference = polynomials.evaluate(self._degree + 1, nodal, sample.barycentric)
            flat[places] += transformed(maps.swapaxes(1, 2), reference)
