"""The minimum of a convex function of one variable, from its slope."""

from __future__ import annotations

import math
from collections.abc import Callable

from petsc4py import PETSc

_EVENT = PETSc.Log.Event("DualTPDSearch")


def minimise(slope: Callable[[float], float], initial_slope: float, tolerance: float) -> float:
    """A `t > 0` with `|slope(t)| <= tolerance |initial_slope|`, trying 1 first.

    It solves `rise(t) = 1 - slope(t) / initial_slope = 1` by secants in log-log scale. Those are
    exact for a power law, so roots near 1e-60 or 1e60 cost no more than those near 1.
    """
    if not -math.inf < initial_slope < 0:
        return 1.0
    low, high = -math.inf, math.inf  # a bracket of log t
    here, previous, stride, width = 0.0, None, 1.0, math.inf
    is_walled = False  # whether `high` is beyond the function's domain
    with _EVENT:
        for attempt in range(100):
            rise = 1 - slope(math.exp(here)) / initial_slope
            if abs(rise - 1) <= tolerance:
                return math.exp(here)
            low, high = (here, high) if rise < 1 else (low, here)
            is_walled = is_walled if rise < 1 else rise == math.inf
            if high - low < 1e-5 * tolerance:
                break

            guess = math.nan
            if 0 < rise < math.inf:
                order = 1.0
                if previous is not None:
                    order = (math.log(rise) - previous[1]) / (here - previous[0])
                if order > 0:
                    guess = here - math.log(rise) / order
                previous = here, math.log(rise)
            if high - low < math.inf:
                stalled = attempt % 3 == 0 and high - low > width / 2
                width = high - low if attempt % 3 == 0 else width
                if stalled or not low < guess < high:
                    guess = (low + high) / 2
            elif not abs(guess - here) <= 8 * stride or not low < guess < high:
                guess = here + (stride if rise < 1 else -stride) * (1 if math.isnan(guess) else 8)
                stride *= 3
            if abs(here) >= 690 and abs(guess) >= 690:
                break
            here = min(max(guess, -690), 690)
    # A step that ended on the edge of the domain would leave the next one no room.
    return math.exp(low) * (0.95 if is_walled else 1.0)
