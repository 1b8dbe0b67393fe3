"""What reactions and Robin terms add to each cell's energy and gap.

The load's work is among these energies. A large `c` comes with a large load, and one rule has to
take both, or its error in either would drown the gap.
"""

from __future__ import annotations

import numpy as np

from ..elements.quadrature import rule
from ..meshes.piece import Facets
from ..meshes.sample import FacetSample, Sample
from ..problems.lower_terms import Coefficient
from ..runtime.arrays import Floats, Ints
from .data import Data
from .lower_dual import LowerDual
from .primal import Primal


class LowerIntegrals:
    """Results are arrays (2, cells) of energies and gaps."""

    def __init__(self, primal: Primal, dual: LowerDual) -> None:
        model = primal.model
        self._primal, self._dual = primal, dual
        self._data = None if model.has_derived_load else Data(model)
        self._reaction = np.full(len(primal.mesh.cells), -1)
        for index, (cells, _) in enumerate(model.lower.reactions):
            self._reaction[cells] = index

    def in_cells(self, sample: Sample) -> Floats:
        u = self._primal.u_in(sample)
        densities = np.zeros((2, *u.shape))
        for index, (_, c) in enumerate(self._primal.model.lower.reactions):
            if (own := self._reaction[sample.cells] == index).any():
                part = sample if own.all() else sample.part(own)
                densities[:, own] = self._densities(c, part, u[own])
        if self._data:
            densities[0] -= self._data.source(sample) * u
        return np.asarray(np.einsum("cq,kcq->kc", sample.weights, densities))

    def on_facets(self, degree: int, cells: Ints | None) -> Floats:
        """Of these cells, or of all, with a rule of that degree."""
        primal, mesh, model = self._primal, self._primal.mesh, self._primal.model
        sums, quadrature = np.zeros((2, len(mesh.cells))), rule(mesh.dimension - 1, degree)

        def sampled(facets: Facets) -> FacetSample:
            facets = facets if cells is None else facets.select(np.isin(facets.cells, cells))
            return FacetSample(mesh, primal.space.curves, facets, quadrature)

        for facets, c in model.lower.robins:
            sample = sampled(facets)
            densities = self._densities(c, sample, primal.u_in(sample))
            np.add.at(
                sums.T, np.asarray(sample.cells), np.einsum("cq,kcq->ck", sample.areas, densities)
            )
        for facets, flux in model.boundary.flux_data(mesh):
            sample = sampled(facets)
            work = sample.of(flux)[:, :, 0] * primal.u_in(sample) * sample.areas
            np.subtract.at(sums[0], np.asarray(sample.cells), work.sum(axis=1))
        return sums if cells is None else sums[:, cells]

    def _densities(self, coefficient: Coefficient, sample: Sample, u: Floats) -> Floats:
        """`c u^2 / 2`, and the Fenchel-Young gap `c (z - u)^2 / 2`."""
        c = coefficient.at(sample)
        shift = self._dual.shift(sample, c, u)
        # A derived load is `c z`.
        energy = u**2 / 2 - (0 if self._data else (u + shift) * u)
        return np.array([c * energy, c * shift**2 / 2])
