"""A density's Hessian, and the point at which it has a given gradient."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..laws.blocks import Factors
from ..laws.density import Density
from ..laws.radial import dots, norms

_MOST_STEPS, _MOST_TRIALS = 100, 60
# A line search ends when the slope has fallen to this share.
_FALL = 0.2


def gradient_of(density: Density, g: Floats) -> Floats:
    return np.array(density.gradient(g), dtype=float, order="C").reshape(g.shape)


def energy_of(density: Density, g: Floats) -> Floats:
    return np.asarray(density.energy(g), dtype=float).reshape(len(g))


def hessian_of(density: Density, g: Floats, least: float) -> Floats:
    """Components below `least` count as that large, where the law may be flat or singular."""
    g = np.copysign(np.maximum(np.abs(g), least), g)
    if (given := density.hessian(g)) is not None:
        return np.array(given, dtype=float).reshape(*g.shape, g.shape[1])
    widths = np.maximum(1e-4 * np.abs(g), 1e-7 * norms(g)[:, None])
    return differences(density, g, widths)


def differences(density: Density, g: Floats, widths: Floats) -> Floats:
    columns = [
        (gradient_of(density, g + widths * unit) - gradient_of(density, g - widths * unit))
        / (2 * widths @ unit)[:, None]
        for unit in np.eye(g.shape[1])
    ]
    dense = np.stack(columns, axis=2)
    return np.asarray(dense + dense.swapaxes(1, 2)) / 2


def solved(density: Density, s: Floats, h: Floats, g: Floats, reach: float) -> Floats:
    """The least of `F(h) - s.h` within about `reach`, by Newton's method from `h`.

    What a point can still gain is tiny beside its gap against `g`, or rounding.
    """
    h, active = h.copy(), np.arange(len(s))
    excess = gradient_of(density, h) - s
    for _ in range(_MOST_STEPS):
        own, here, r = density.at(active), h[active], excess[active]
        dense = np.nan_to_num(hessian_of(own, here, 1e-17 * reach), posinf=1e300, neginf=0.0)
        step = -Factors(dense, norms(r) / reach + 1e-300).solve(r)
        length, excess[active] = _searched(own, s[active], here, step, r, reach)
        h[active] += length[:, None] * step
        gain = -dots(r, step) * np.maximum(length, length > 0)
        sizes, x = norms(s[active]), g[active] - h[active]
        left = np.abs(excess[active] * x).sum(axis=1)
        gap = np.abs(dots(gradient_of(own, g[active]) - s[active], x))
        is_open = (gain > 1e-8 * gap) | (left > 1e-3 * gap)
        is_open &= norms(excess[active]) > 1e-15 * sizes
        is_open &= (gain > 1e-26 * sizes * reach) & (norms(h[active]) < reach)
        if not len(active := active[is_open]):
            break
    return h


def _searched(
    density: Density, s: Floats, h: Floats, step: Floats, r: Floats, reach: float
) -> tuple[Floats, Floats]:
    """Each point's length, and its `grad F - s` there. Secants in log-log scale suit powers."""
    initial, count = dots(r, step), len(s)
    lengths, excess, active = np.zeros(count), r.copy(), np.flatnonzero(initial < 0)
    top = np.log(2 * reach / norms(step)[active])
    here, low, high = (
        np.minimum(top, 0),
        np.full(len(active), -np.inf),
        np.full(len(active), np.inf),
    )
    before, rise_before = here - 1, np.full(len(active), np.nan)
    for trial in range(_MOST_TRIALS):
        if not len(active):
            break
        t = np.exp(here)
        found = gradient_of(density.at(active), h[active] + t[:, None] * step[active]) - s[active]
        rise = 1 - dots(found, step[active]) / initial[active]
        is_short = rise < 1
        is_met = (np.abs(rise - 1) <= _FALL) | is_short & (here >= top)
        taken = is_met | is_short
        lengths[active[taken]], excess[active[taken]] = t[taken], found[taken]
        low, high = np.where(is_short, here, low), np.where(is_short, high, here)

        rise = np.log(rise)
        order = (rise - rise_before) / (here - before)
        guess = here - rise / np.where(np.isfinite(order) & (order > 0), order, 1)
        stride = 2.0 ** (trial + 1)
        outwards = here + np.where(is_short, stride, -stride)
        other = np.where(high - low < np.inf, (low + high) / 2, outwards)
        is_trusted = (guess > low) & (guess < high) & (np.abs(guess - here) < 2 * stride)
        guess = np.minimum(np.where(is_trusted & (trial % 3 < 2), guess, other), top)
        kept = ~is_met & (high - low > 1e-3) & (guess > -700)
        before, rise_before = here[kept], rise[kept]
        active, here, low, high, top = (v[kept] for v in (active, guess, low, high, top))
    return lengths, excess
