"""A degenerate law, made linear near the origin for the length of one step."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Floats
from . import radial
from .base import Law
from .piecewise import PiecewiseLaw
from .points import Fit, Floor, Points
from .varying import filled, varies


def softened(law: Law, flux: float) -> Law:
    """For a large p, `F*` is nearly a cone, at whose tip `sigma` jams. This rounds the tip."""
    if isinstance(law, PiecewiseLaw):
        return PiecewiseLaw([softened(each, flux) for each in law.laws], law.which)
    if law.has_scale or not 0 < flux < np.inf:
        return law
    strain = law.inverse(filled(law, flux))
    # For p near 1 that strain underflows.
    is_degenerate = (strain > 1e-145) & (law.phi(strain / 2) < 0.49 * flux)
    return _Softened(law, flux, strain * is_degenerate) if is_degenerate.any() else law


class _Softened(Law):
    """The law made linear below `(strain, flux)`. Points whose `strain` is 0 keep the law
    unchanged."""

    by_point = ("_law", "_strain")

    def __init__(self, law: Law, flux: float, strain: Floats) -> None:
        self._law, self._flux = law, flux
        self._strain = strain if varies(law) else strain[0]

    @property
    def _coefficient(self) -> Floats:
        return self._flux / np.maximum(self._strain, 1e-150)

    def phi(self, t: Floats) -> Floats:
        return np.where(t < self._strain, self._coefficient * t, self._law.phi(t))

    def slope(self, t: Floats) -> Floats:
        return np.where(t < self._strain, self._coefficient, self._law.slope(t))

    def inverse(self, s: Floats) -> Floats:
        is_linear = (s < self._flux) & (self._strain > 0)
        return np.where(is_linear, s / self._coefficient, self._law.inverse(s))

    def energy(self, t: Floats) -> Floats:
        linear = np.minimum(t, self._strain)
        at_strain = self._law.energy(filled(self, self._strain))
        beyond = self._law.energy(np.maximum(t, self._strain)) - at_strain
        return self._coefficient * linear**2 / 2 + beyond

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        # It needs a floor only against division by zero.
        t, phi = (radial.per_point(1e-6 * size, len(y)) for size in (self._strain, self._flux))
        if not t.all():
            t, phi = np.where(t > 0, (t, phi), self._law._floored(floor, len(y)))
        return self._law.blocks_like_own(self, points, (t, phi), blocks, y)
