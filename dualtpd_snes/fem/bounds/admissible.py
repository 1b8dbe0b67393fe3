"""An equilibrated flux within the law's bound, beyond which `F*` is infinite."""

from __future__ import annotations

import numpy as np

from ...laws.kernels.base import ROUNDING, Trait, excess_over
from ...laws.radial import norms, ratios
from ...runtime.arrays import Floats
from ...runtime.errors import collectively
from ...runtime.parallel import anywhere, largest
from ..formulas.pieces import Pieces
from ..meshes.quadrature_points import CellQuadrature
from .equilibrated import Equilibrated
from .net_load import LowerDual
from .parameters import Parameters
from .primal import SAFETY, Primal


class Admissible(Equilibrated):
    """A multiple of the flux, which balances that multiple of the load. That will do where there
    is no load, or where a constant reaction can take the rest."""

    def __init__(self, primal: Primal, tau: Equilibrated, parameters: Parameters) -> None:
        self._tau, self.factor, self.holds = tau, 1.0, True
        self.inherit(tau)
        # In each cell, the share by which the given flux passes the bound.
        self.excess = np.zeros(len(primal.mesh.cells))
        if primal.traits & Trait.BOUNDED_FLUX:
            with collectively(primal.comm):
                for pieces in parameters.subdivision.pieces(primal.lattice()):
                    np.maximum.at(self.excess, pieces.hosts, _excess(tau, parameters, pieces))
        if (most := largest(primal.comm, [self.excess.max(initial=0)])[0]) > ROUNDING:
            self.holds = _can_be_scaled(primal)
            if self.holds:
                self.factor = 1 / (1 + SAFETY * most)
                self.dual = tau.dual and _TakingTheRest(tau.dual, self.factor)

    def at(self, quadrature: CellQuadrature) -> Floats:
        flux = self._tau.at(quadrature)
        return flux if self.factor == 1 else self.factor * flux

    def radius(self, quadrature: CellQuadrature) -> Floats | None:
        radii = self._tau.radius(quadrature)
        return None if radii is None else self.factor * radii


def _excess(tau: Equilibrated, parameters: Parameters, pieces: Pieces) -> Floats:
    quadrature, d = pieces.quadrature, pieces.quadrature.mesh.dimension
    sizes = norms(tau.at(quadrature).reshape(-1, d))
    if (radii := tau.radius(quadrature)) is not None:
        # The gap is taken at the corners of an octahedron round that ball.
        sizes += d**0.5 * radii.ravel()
    shares = [excess_over(sizes, corner.law.bound(True)) for corner in parameters.corners(pieces)]
    return np.asarray(np.max(shares, axis=0).reshape(len(pieces.rows), -1).max(axis=1))


def _can_be_scaled(primal: Primal) -> bool:
    model = primal.model
    if model.boundary.has_load or model.has_derived_load or model.removed_density is not None:
        return False
    is_loose = model.mesh.in_group(tuple(model.sources.marks))
    for cells, c in model.lower.reactions:
        is_loose[cells] &= not c.formula.is_constant
    return not anywhere(primal.comm, is_loose.any())


class _TakingTheRest:
    """`c z` gains the part of the load that the flux has lost."""

    def __init__(self, dual: LowerDual, factor: float) -> None:
        self._dual, self._factor = dual, factor

    def shift(self, pieces: Pieces, u: Floats, f: Floats, c: Floats) -> Floats:
        rest = (1 - self._factor) * (ratios(f, c) - u)
        return self._factor * self._dual.shift(pieces, u, f, c) + rest

    def slope(self, c: Floats) -> Floats:
        return self._factor * self._dual.slope(c) + (1 - self._factor) * ratios(np.ones_like(c), c)
