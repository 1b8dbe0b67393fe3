"""A balanced flux within the law's bound, beyond which `F*` is infinite."""

from __future__ import annotations

import numpy as np

from ..laws.kernels.base import ROUNDING, Trait
from ..laws.radial import ratios
from ..meshes.sample import FacetSample, Sample
from ..runtime.arrays import Floats
from ..runtime.errors import collectively
from ..runtime.parallel import anywhere, largest
from .data import Data
from .equilibrated import Equilibrated
from .lower_dual import LowerDual
from .primal import SAFETY, Primal


class Admissible(Equilibrated):
    """A multiple of the flux, which balances that multiple of the load. That will do where there
    is no load, or where a reaction can take the rest."""

    def __init__(self, primal: Primal, tau: Equilibrated) -> None:
        self._tau, self.defect, self.dual = tau, tau.defect, tau.dual
        self.unmatched, self.unresolved = tau.unmatched, tau.unresolved
        self.factor, self.holds = 1.0, True
        # In each cell, the share by which the given flux passes the bound.
        self.excess = np.zeros(len(primal.mesh.cells))
        if primal.traits & Trait.BOUNDED_FLUX:
            self.excess = primal.excess(tau.at, dual=True)
        if (most := largest(primal.comm, [self.excess.max(initial=0)])[0]) > ROUNDING:
            self.holds = _can_be_scaled(primal)
            if self.holds:
                self.factor = 1 / (1 + SAFETY * most)
                self.dual = tau.dual and _TakingTheRest(tau.dual, self.factor, Data(primal.model))

    def at(self, sample: Sample) -> Floats:
        flux = self._tau.at(sample)
        return flux if self.factor == 1 else self.factor * flux


def _can_be_scaled(primal: Primal) -> bool:
    model = primal.model
    if model.boundary.has_load or model.has_derived_load or model.removed_density is not None:
        return False
    if not model.lower.reactions:
        return not model.sources.marks
    data, is_held = Data(model), np.zeros(len(model.mesh.cells), bool)
    is_loose = False
    with collectively(primal.comm):
        for cells, c in model.lower.reactions:
            is_held[cells] = True
            for sample in primal.space.samples(cells=cells):
                is_loose |= bool(data.source(sample)[c.at(sample) == 0].any())
        for sample in primal.space.samples(cells=np.flatnonzero(~is_held)):
            is_loose |= bool(data.source(sample).any())
    return not anywhere(primal.comm, is_loose)


class _TakingTheRest:
    """`c z` gains the part of the load that the flux has lost."""

    def __init__(self, dual: LowerDual, factor: float, data: Data) -> None:
        self._dual, self._factor, self._data = dual, factor, data

    def shift(self, sample: Sample, c: Floats, u: Floats) -> Floats:
        alone = 0.0 if isinstance(sample, FacetSample) else ratios(self._data.source(sample), c)
        return self._factor * self._dual.shift(sample, c, u) + (1 - self._factor) * (alone - u)
