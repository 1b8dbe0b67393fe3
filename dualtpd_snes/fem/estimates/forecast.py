"""The interval that the bounds would give, from the jumps of the flux alone."""

from __future__ import annotations

import math

from ..bounds.interval import Interval, formulas_of
from .residual import Residual

# Where the jumps show less of the width than this, they would miss where to refine.
_LEAST_SHOWN = 0.2


class Forecast:
    """It scales the jumps' energies as the last bounds have scaled them."""

    def __init__(self) -> None:
        self._scales: tuple[float, float] | None = None  # to the width, and to the relative width

    def learn(self, residual: Residual, interval: Interval) -> None:
        width, self._scales = interval.upper - interval.lower, None
        # Any other data may have features that only the bounds can see.
        is_plain = all(math.isfinite(each.degree) for each in formulas_of(residual.solution.model))
        is_shown = residual.is_smooth and 0 < _LEAST_SHOWN * width <= residual.energy < math.inf
        if is_plain and is_shown and interval.is_guaranteed:
            self._scales = width / residual.energy, interval.relative / residual.energy

    def interval(self, residual: Residual, energy: float) -> Interval | None:
        """None if the last bounds have not agreed with the jumps."""
        if self._scales is None or not math.isfinite(residual.energy):
            return None
        width, relative = (scale * residual.energy for scale in self._scales)
        indicators = self._scales[0] * residual.energies
        return Interval(energy - width, energy, relative, indicators, ["it is a forecast"])
