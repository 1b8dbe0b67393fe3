"""The interval that the bounds would give, from the jumps of the flux alone."""

from __future__ import annotations

import math

from ...runtime.arrays import Floats
from ...runtime.parallel import total
from ..bounds.interval import Interval, formulas_of
from .residual import Residual

# Where the jumps show less of the width than this, they would miss where to refine.
_LEAST_SHOWN = 0.2


class Forecast:
    """It scales the jumps' energies as the last bounds have scaled them."""

    def __init__(self) -> None:
        self._scales: tuple[float, float] | None = None  # to the width, and to the relative width

    def learn(self, residual: Residual, interval: Interval, is_coarse: bool) -> None:
        """Bounds get sharper as corners are resolved, so of coarse meshes the sharpest counts."""
        earlier = [self._scales] if is_coarse and self._scales else []
        width, self._scales = interval.upper - interval.lower, None
        # Any other data may have features that only the bounds can see.
        is_plain = all(math.isfinite(each.degree) for each in formulas_of(residual.solution.model))
        if is_plain and residual.is_smooth and interval.is_guaranteed:
            shown = _indicators(residual)[1]
            if 0 < _LEAST_SHOWN * width <= shown < math.inf:
                self._scales = min([(width / shown, interval.relative / shown), *earlier])

    def interval(self, residual: Residual, energy: float) -> Interval | None:
        """None if the last bounds have not agreed with the jumps."""
        if self._scales is None:
            return None
        indicators, shown = _indicators(residual)
        width, relative = (scale * shown for scale in self._scales)
        if not math.isfinite(width):
            return None
        doubts = ["it is a forecast"]
        return Interval(energy - width, energy, relative, self._scales[0] * indicators, doubts)


def _indicators(residual: Residual) -> tuple[Floats, float]:
    """With their sum."""
    indicators = residual.energies + residual.oscillations
    return indicators, total(residual.solution.comm, indicators.sum())
