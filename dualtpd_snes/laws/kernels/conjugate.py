"""A density's Hessian, and the point at which it has a given gradient."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...runtime.arrays import Floats, Ints
from ..blocks import Factors
from ..density import Density, gradient_of
from ..radial import dots, norms

_FULL_STEPS, _MOST_STEPS, _MOST_TRIALS = 5, 40, 60
# A line search ends when the slope has fallen to this fraction.
_FALL = 0.2
# A point is done when a step gains less than this fraction of its gap.
_SETTLED = 1e-3


def hessian_of(density: Density, g: Floats, least: float) -> Floats:
    """The Hessian of `F` at `g`, by differences if the density has none. Components of `g` are
    first raised to the size `least`, since the density may be flat or singular at 0."""
    g = np.copysign(np.maximum(np.abs(g), least), g)
    if (given := density.hessian(g)) is not None:
        return np.array(given, dtype=float).reshape(*g.shape, g.shape[1])
    sizes = norms(g)[:, None, None]
    widths = np.maximum(1e-6 * np.abs(g)[:, None], 1e-8 * sizes)
    dense = _differences(density, g, np.eye(g.shape[1]) * widths) / widths
    skew = np.abs(dense - dense.swapaxes(1, 2)).sum(axis=(1, 2))
    # Where a far stiffer direction spoils the others, the changes still show that direction.
    is_spoilt = (skew > 1e-7 * np.abs(dense).sum(axis=(1, 2))) & (skew < np.inf)
    if len(spoilt := np.flatnonzero(is_spoilt)):
        axes, width = np.linalg.svd(dense[spoilt])[0], 1e-6 * sizes[spoilt]
        changes = _differences(density.at(spoilt), g[spoilt], axes * width) / width
        own = np.tril(axes.swapaxes(1, 2) @ changes)
        dense[spoilt] = axes @ (own + np.tril(own, -1).swapaxes(1, 2)) @ axes.swapaxes(1, 2)
    return np.asarray(dense + dense.swapaxes(1, 2)) / 2


def _differences(density: Density, g: Floats, steps: Floats) -> Floats:
    """The gradient's change over each point's columns of `steps`."""
    columns = np.moveaxis(steps, 2, 0)
    changes = [gradient_of(density, g + step) - gradient_of(density, g - step) for step in columns]
    return np.asarray(np.stack(changes, axis=2) / 2)


def solved(
    density: Density, s: Floats, h: Floats, g: Floats, reach: float
) -> tuple[Floats, Floats]:
    """`grad F*(s)`: the minimiser of `F(h) - s.h` for `|h|` up to about `reach`, by Newton's method
    from the given `h`.

    Also returns each point's estimated distance from that minimum in energy, which should be tiny
    beside the point's Fenchel-Young gap at `g`.
    """
    h, active, left = h.copy(), np.arange(len(s)), np.zeros(len(s))
    excess, at_g = gradient_of(density, h) - s, gradient_of(density, g) - s
    for number in range(_MOST_STEPS):
        own, gain = density.at(active), np.zeros(len(active))
        dense = np.nan_to_num(hessian_of(own, h[active], 1e-17 * reach), posinf=1e300, neginf=0.0)
        # One length cannot suit directions in which the density has quite different powers.
        steps = _by_eigenvector if number >= _FULL_STEPS else _full_newton
        for step in steps(dense, excess, active, reach):
            r = excess[active]
            length, excess[active] = _searched(own, s[active], h[active], step, r, reach)
            h[active] += length[:, None] * step
            gain -= dots(r, step) * (length if number >= _FULL_STEPS else np.maximum(length, 1))
        left[active] = gain
        sizes, gap = norms(s[active]), np.abs(dots(at_g[active], g[active] - h[active]))
        is_open = (gain > _SETTLED * gap + 1e-24 * sizes * reach) & (norms(h[active]) < reach)
        is_met = norms(excess[active]) <= 1e-15 * sizes
        left[active[is_met]] = 0
        if not len(active := active[is_open & ~is_met]):
            break
    left[active] *= _MOST_STEPS
    return h, left


def _full_newton(dense: Floats, excess: Floats, active: Ints, reach: float) -> Iterator[Floats]:
    yield -Factors(dense, norms(excess[active]) / reach + 1e-300).solve(excess[active])


def _by_eigenvector(dense: Floats, excess: Floats, active: Ints, reach: float) -> Iterator[Floats]:
    """Newton steps along each eigenvector of the Hessian in turn. The caller updates the residual
    `excess` between them."""
    values, axes = np.linalg.eigh(dense)
    for value, axis in zip(values.T, np.moveaxis(axes, 2, 0), strict=True):
        along = dots(excess[active], axis)
        yield -(along / np.maximum(value, np.abs(along) / reach + 1e-300))[:, None] * axis


def _searched(
    density: Density, s: Floats, h: Floats, step: Floats, r: Floats, reach: float
) -> tuple[Floats, Floats]:
    """A line search at each point. Returns the step lengths, and `grad F - s` at those lengths.

    It takes secants in log-log scale, which are exact for powers.
    """
    initial, count = dots(r, step), len(s)
    lengths, excess, active = np.zeros(count), r.copy(), np.flatnonzero(initial < 0)
    top = np.log(2 * reach / np.linalg.norm(step[active], axis=1))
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
        is_open = ~is_met & (high - low > 1e-3) & (guess > -700)
        before, rise_before = here[is_open], rise[is_open]
        active, here, low, high, top = (v[is_open] for v in (active, guess, low, high, top))
    return lengths, excess
