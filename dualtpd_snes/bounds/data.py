"""A scalar problem's sources and flux data, at any points."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..meshes.sample import FacetSample, Sample
from ..problems.model import Model
from ..runtime.arrays import Floats

Sampler = Callable[[Any], Floats]  # from a Sample, or a FacetSample, to the values there


class Data:
    """Values are arrays (cells, points)."""

    def __init__(self, model: Model) -> None:
        mesh, self._constants = model.mesh, constant_sources(model)
        self._sources, self._fluxes = [], []
        for cells, density in model.sources.densities:
            if not density.is_constant:
                self._sources.append((np.zeros(len(mesh.cells), bool), density))
                self._sources[-1][0][cells] = True
        for facets, flux in model.boundary.flux_data(mesh):
            self._fluxes.append((np.zeros(mesh.cells.shape, bool), flux))
            self._fluxes[-1][0][facets.cells, facets.sides] = True

    def source(self, sample: Sample) -> Floats:
        values = sample.constant(self._constants)
        for is_inside, density in self._sources:
            if (own := is_inside[sample.cells]).any():
                values[own] += (sample if own.all() else sample.part(own)).of(density)[:, :, 0]
        return values

    def flux(self, sample: FacetSample) -> Floats:
        values = np.zeros(sample.areas.shape)
        for is_on, flux in self._fluxes:
            if (own := is_on[sample.cells, sample.sides]).any():
                values[own] += sample.part(own).of(flux)[:, :, 0]
        return values


def constant_sources(model: Model) -> Floats:
    """Their sum in each cell."""
    constants = np.zeros(len(model.mesh.cells))
    if model.removed_density is not None:
        constants -= model.removed_density
    for winding in model.sources.windings.values():
        for side in winding.sides:
            constants[side.cells] += winding.current * side.density[:, 0]
    for cells, density in model.sources.densities:
        constants[cells] += density(np.zeros((1, 3)))[0, 0] if density.is_constant else 0
    return constants
