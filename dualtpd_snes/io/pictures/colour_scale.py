"""The range of a picture's colours."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Bools, Floats, peak
from .quantities import Quantity

# Of a part's area, the fraction that the default range holds.
_QUANTILE = 0.995
# A peak that is no farther above that quantile is no singularity, and stays in the range.
_REGULAR = 1.1
_MOST_DECADES = 6
_ROUNDING = 1e-9


@dataclass(frozen=True)
class ColourScale:
    low: float
    high: float
    extend: str  # the ends beyond which values lie, in the words of Matplotlib's colour bar
    is_logarithmic: bool
    is_diverging: bool

    @classmethod
    def of(
        cls, quantity: Quantity, image: Floats, parts: list[Bools], given: Sequence[float] | None
    ) -> ColourScale:
        """`parts` are masks of the image, each of which a default range must suit."""
        is_known = np.isfinite(image)
        values = image[is_known] if is_known.any() else np.zeros(1)
        parts = [is_known, *(part & is_known for part in parts)]
        low, high = given or _default_range(quantity, values, [image[part] for part in parts])
        slack = _ROUNDING * max(abs(low), abs(high))
        below = values.min() < low - (_ROUNDING * low if quantity.is_logarithmic else slack)
        extend = [["neither", "max"], ["min", "both"]][int(below)][int(values.max() > high + slack)]
        is_logarithmic = quantity.is_logarithmic and 0 < 10 * low <= high
        return cls(low, high, extend, is_logarithmic, low == -high)


def _default_range(quantity: Quantity, values: Floats, parts: list[Floats]) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    if quantity.is_logarithmic:
        low = max(low, high * 10.0**-_MOST_DECADES)
    elif not quantity.is_potential:
        # Pixels are equally large, so their quantile is one of area, however fine a corner's cells.
        size = max([0.0, *(np.quantile(np.abs(part), _QUANTILE) for part in parts if len(part))])
        size = float(size) if 0 < _REGULAR * size < peak(values) else peak(values)
        # Values of the other sign that are within the first shade do not halve the scale.
        low, high = -size * (low < -0.01 * size), size * (high > 0.01 * size)
    if high - low <= _ROUNDING * abs(high):
        spread = 0.1 * abs(high) or 1.0
        return (0.0 if quantity.is_magnitude else low - spread), high + spread
    return low + 0.0, high + 0.0
