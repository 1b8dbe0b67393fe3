"""A stack of steel sheets, as one material."""

from __future__ import annotations

import numpy as np

from ..runtime.arrays import Floats
from .base import Law
from .density import Density
from .radial import dots
from .table import MU0

_MOST_STEPS = 100


class LaminatedDensity(Density):
    """The homogenised energy of steel sheets that fill `stacking_factor` of the volume.

    Sheets and gaps have the same tangential `H`, and the same `B` along the unit `normal`. The
    steel's law is isotropic.
    """

    def __init__(self, steel: Law, stacking_factor: float, normal: Floats) -> None:
        self.steel, self.stacking_factor, self.normal = steel, stacking_factor, normal

    def _in_steel(self, g: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """For the mean `B = g`: its normal component; the steel's tangential `B` over the mean's;
        and the steel's `|B|` and `|H| / |B|`."""
        across, k = g @ self.normal, self.stacking_factor
        along = np.sqrt(np.maximum(dots(g, g) - across**2, 0))
        # The factor f solves f (k + (1 - k) mu0 nu) = 1, whose left side rises with it.
        low, high, factor = np.zeros(len(g)), np.full(len(g), 1 / k), np.full(len(g), 1 / k)
        for _ in range(_MOST_STEPS):
            size = np.maximum(np.hypot(factor * along, across), 1e-150)
            nu, part = self.steel.phi(size) / size, (factor * along / size) ** 2
            excess = factor * (k + (1 - k) * MU0 * nu) - 1
            if not (np.abs(excess) > 1e-14).any():
                break
            low, high = np.where(excess < 0, factor, low), np.where(excess > 0, factor, high)
            slope = k + (1 - k) * MU0 * (nu + (self.steel.slope(size) - nu) * part)
            newton = factor - excess / slope
            factor = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        return across, factor, size, nu

    def energy(self, g: Floats) -> Floats:
        across, _, size, nu = self._in_steel(g)
        in_gaps = MU0 * nu**2 * np.maximum(size**2 - across**2, 0) + across**2 / MU0
        return (
            self.stacking_factor * self.steel.energy(size)
            + (1 - self.stacking_factor) * in_gaps / 2
        )

    def gradient(self, g: Floats) -> Floats:
        across, factor, _, nu = self._in_steel(g)
        in_series = self.stacking_factor * nu + (1 - self.stacking_factor) / MU0
        rest = np.outer((in_series - nu * factor) * across, self.normal)
        return np.asarray((nu * factor)[:, None] * g + rest, float)

    def hessian(self, g: Floats) -> Floats:
        across, factor, size, nu = self._in_steel(g)
        k, n, identity = self.stacking_factor, self.normal, np.eye(len(self.normal))
        normal, flat = np.outer(n, n), identity - np.outer(n, n)
        unit = (factor[:, None] * g + np.outer((1 - factor) * across, n)) / size[:, None]
        bend = (self.steel.slope(size) - nu)[:, None, None] * unit[:, :, None] * unit[:, None]
        steel = nu[:, None, None] * identity + bend
        # The steel's B changes by the inverse of this times the change of the mean.
        mixing = normal + flat @ (k * identity + (1 - k) * MU0 * steel)
        return np.asarray(
            (flat + k * normal) @ steel @ np.linalg.inv(mixing) + (1 - k) / MU0 * normal
        )
