"""Finds a jump of a law's flux: a kink of the energy that the solver has no step for."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import InputError, shown
from .base import Law
from .density import Density, gradient_of
from .outline import is_known_to_rise, smooth_part, without_wall, without_yield
from .piecewise import PiecewiseLaw
from .radial import dots, flux, norms, scaled

_SAMPLES = 200


def refuse_jumps(law: Any, g: Floats, h: Floats, size: float) -> None:
    """Raises InputError if the flux jumps near the strains `h = grad F*(s)`, at the points where
    those are farthest from `g`. `size` is that of the largest strain."""
    if isinstance(law, PiecewiseLaw):
        for each, points in law.groups():
            refuse_jumps(each, g[points], h[points], size)
        return
    distances = np.nan_to_num(norms(g - h), posinf=0)
    points = np.resize(np.argsort(-distances)[:_SAMPLES], _SAMPLES * bool(len(g)))
    directions = np.random.default_rng(0).normal(size=(len(points), g.shape[1]))
    steps = scaled(np.maximum(distances[points], 1e-3 * size) / norms(directions), directions)
    if isinstance(law, Density):
        smooth = smooth_part(law)[0]
        name, flux_of = type(smooth).__name__, partial(gradient_of, smooth.at(points))
    elif isinstance(law, Law) and not is_known_to_rise(free := without_wall(law)[0]):
        if (rest := without_yield(free)[0]) is None:
            return
        name, flux_of = type(free).__name__, partial(flux, rest.at(points))
    else:
        return
    places, is_jump = _steepest(flux_of, h[points] - steps, 2 * steps)
    # A radial law may be as steep as it likes at zero.
    is_jump &= isinstance(law, Density) | (norms(places) > 1e-9 * size)
    if is_jump.any():
        place = places[is_jump.argmax()]
        raise InputError(
            f"{name}: its flux jumps near g = {shown(place * (np.abs(place) > 1e-9 * size))}, and "
            "the solution lies on that kink. The solver knows only the kink of a norm. State the "
            "kink as a term of its own: a norm or abs of a linear expression in UFL, or else a "
            "YieldLaw or TotalVariationLaw with an offset. Or round the kink off"
        )


def _steepest(
    flux_of: Callable[[Floats], Floats], start: Floats, step: Floats
) -> tuple[Floats, np.ndarray]:
    """Bisects each segment towards its steepest rise of the flux. Returns those places, and whether
    the rise has stayed while the segment shrank."""
    way = step.copy()
    low, high = (dots(flux_of(each), way) for each in (start, start + step))
    sizes, rises = np.abs(low) + np.abs(high), []
    for _ in range(36):
        step = step / 2
        middle = dots(flux_of(start + step), way)
        is_upper = high - middle > middle - low
        start = start + step * is_upper[:, None]
        low, high = np.where(is_upper, middle, low), np.where(is_upper, high, middle)
        rises.append(high - low)
    return start, (rises[-1] > 0.9 * rises[-16]) & (rises[-1] > 1e-6 * sizes) & (sizes < np.inf)
