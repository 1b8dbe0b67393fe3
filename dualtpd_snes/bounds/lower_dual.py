"""The dual variable `z` of reactions and Robin terms.

For any `z`, the flux `tau` has to balance `f - c z` in the cells and `g - c z` on the facets, and
the gap gains the integrals of `c (u - z)^2 / 2`, which `integrals.py` takes.

`z = u` would do, but would leave the whole residual to `tau`. Where `c` is large for the size of
the cells, that costs many times the error. So there `z` takes its share of the residual.
"""

from __future__ import annotations

from functools import partial
from typing import Protocol

import numpy as np

from ..elements.transfer import sigma_in
from ..elements.values import values_at
from ..meshes import polynomials
from ..meshes.piece import Facets
from ..meshes.sample import FacetSample, Form, Sample
from ..problems.exact import Exact
from ..problems.lower_terms import Coefficient
from ..runtime.arrays import Floats, Ints
from ..runtime.errors import collectively
from .correction import Correction
from .data import Data, Sampler
from .primal import Primal

# Where `z` would take less than about this share of the residual, it takes none.
_LEAST_SHARE = 0.03


class LowerDual(Protocol):
    def shift(self, sample: Sample, c: Floats, u: Floats) -> Floats:
        """`z - u`, given `c` and `u` there. All are arrays (cells, points)."""


class KnownDual:
    """With a load that is derived from a solution, `z` is that solution."""

    def __init__(self, exact: Exact) -> None:
        self._exact = exact

    def shift(self, sample: Sample, c: Floats, u: Floats) -> Floats:
        return sample.of(self._exact.u)[:, :, 0] - u


class SharingDual:
    """`z = u + residual / (c + resistance) + potential`.

    A flux that balances a residual `r` costs about `r^2 / resistance`, and `z` costs `r^2 / c`.
    The potential is of the lowest order, and restores the balance at the vertices.
    """

    def __init__(self, primal: Primal, means: Floats, tolerance: float) -> None:
        """Corrects the `means` of `sigma` with it, to a defect of `tolerance`."""
        self._primal, self._data, lowest = primal, Data(primal.model), primal.plane.lowest
        d = primal.mesh.dimension
        self._turn = lowest.family.derivative(np.eye(d)[:, None])
        # The lengths over which a flux carries the residual.
        self._lengths = (lowest.volumes * (2, 6)[d - 2]) ** (1 / d) / (3 * primal.space.degree + 2)
        self._potential = np.zeros(lowest.layout.size)
        self._takes_share = np.zeros(len(primal.mesh.cells), bool)
        self._is_outer = np.zeros(primal.mesh.cells.shape, bool)
        for facets, _ in primal.model.lower.robins:
            self._is_outer[facets.cells, facets.sides] = facets.exterior
        self._balance(means, tolerance)

    def _balance(self, means: Floats, tolerance: float) -> None:
        primal, model = self._primal, self._primal.model
        space, plane, lower, lowest = primal.space, primal.plane, model.lower, primal.plane.lowest
        local = np.zeros(lowest.layout.size)

        def add(sample: Sample, load: Floats) -> None:
            lowest.add_moments(local, sample, load * plane.weights(sample)[:, :, None])

        # These are the rules with which `Variation` projects the data.
        with collectively(primal.comm):
            for cells, c in lower.reactions:
                for sample in space.samples(cells=cells):
                    share = c.at(sample).max(axis=1) / self._resistance(sample)[:, 0]
                    self._takes_share[sample.cells] = share > _LEAST_SHARE
                    add(sample, self._pull(c, sample))
            for facets, c in lower.robins:
                side = space.facet_sample(facets)
                add(side, self._pull(c, side))
            if plane.is_of_curl:
                # The model's load is for other test functions.
                for sample in space.samples():
                    add(sample, self._data.source(sample)[:, :, None])
                for facets, flux in model.boundary.flux_data(primal.mesh):
                    side = space.facet_sample(facets)
                    add(side, side.of(flux))
        load, places = lowest.layout.collect(local), lower.weighted_points(space.load_degree)
        if plane.is_of_curl:
            for each in places:
                each.weights = each.weights / plane.girths[each.cells, None] ** 2
        else:
            load.axpy(1, model.load_on(len(plane.hierarchy.meshes) - 1))
        terms = [values_at(lowest, each) for each in places]
        correction = Correction(primal, means, load, terms)
        correction.reduce(tolerance)
        self._potential = lowest.layout.read(correction.potential).copy()

    def net_sources(self, sources: list[tuple[Ints, Sampler]]) -> list[tuple[Ints, Sampler]]:
        """All of `f - c z` in the cells with a reaction, and these `sources` in the others."""
        reactions, is_left = self._primal.model.lower.reactions, np.ones_like(self._takes_share)
        for cells, _ in reactions:
            is_left[cells] = False
        left = [(cells[is_left[cells]], source) for cells, source in sources]
        return left + [(cells, partial(self._net, self._data.source, c)) for cells, c in reactions]

    def net_fluxes(self, fluxes: list[tuple[Facets, Sampler]]) -> list[tuple[Facets, Sampler]]:
        """The same on facets."""
        robins, is_left = self._primal.model.lower.robins, np.ones_like(self._is_outer)
        for facets, _ in robins:
            is_left[facets.cells, facets.sides] = False
        left = [(each.select(is_left[each.cells, each.sides]), flux) for each, flux in fluxes]
        return left + [(facets, partial(self._net, self._data.flux, c)) for facets, c in robins]

    def _net(self, load: Sampler, coefficient: Coefficient, sample: Sample) -> Floats:
        return load(sample)[:, :, None] + self._pull(coefficient, sample)

    def _pull(self, coefficient: Coefficient, sample: Sample) -> Floats:
        c, u = coefficient.at(sample), self._primal.u_in(sample)
        return (-c * (u + self.shift(sample, c, u)))[:, :, None]

    def shift(self, sample: Sample, c: Floats, u: Floats) -> Floats:
        plane = self._primal.plane
        shift = plane.lowest.values(self._potential, sample)[:, :, 0]
        if plane.is_of_curl:
            shift *= sample.girths / plane.girths[sample.cells, None] ** 2
        if isinstance(sample, FacetSample):
            residual = self._data.flux(sample) - c * u - self._outflow(sample)
            # An inner facet's residual would need sigma from both sides.
            is_outer = self._is_outer[sample.cells, sample.sides, None]
            return shift + is_outer * residual / (c + self._resistance(sample))
        if (own := self._takes_share[sample.cells]).any():
            part = sample if own.all() else sample.part(own)
            residual = self._data.source(part) - c[own] * u[own] + self._divergence(part)
            shift[own] += residual / (c[own] + self._resistance(part))
        return shift

    def _resistance(self, sample: Sample) -> Floats:
        power = 1 if isinstance(sample, FacetSample) else 2
        return (
            self._primal.stiffness[sample.cells, None] / self._lengths[sample.cells, None] ** power
        )

    def _outflow(self, sample: FacetSample) -> Floats:
        flux = sigma_in(self._primal.space, self._primal.sigma, sample) @ self._turn.T
        return np.asarray((flux * sample.normals).sum(axis=2) / sample.areas)

    def _divergence(self, sample: Sample) -> Floats | float:
        """Of the flux's nearest polynomial on the flat cells."""
        space = self._primal.space
        if (degree := space.degree - 1) == 0:
            return 0.0
        own = space.sample(sample.cells, *space.rule)
        flux = own.flattened(Form.FLUX, space.by_cell(self._primal.sigma)[own.cells] @ self._turn.T)
        nodal = polynomials.projection(degree, *space.rule) @ flux @ own.frames(Form.COVECTOR)
        slopes = polynomials.differentiation(space.mesh.dimension, degree)
        nodal = np.tensordot(nodal, slopes, ((1, 2), (2, 0)))[:, :, None]
        divergence = polynomials.evaluate(degree, nodal, sample.barycentric)[:, :, 0]
        if len(sample.curved):
            divergence[sample.curved] /= sample.stretch
        if self._primal.plane.scales_flux:
            divergence += (
                sigma_in(space, self._primal.sigma, sample)[:, :, 0] / sample.points[:, :, 0]
            )
        return divergence
