"""The inverse of an increasing function, at many points at once."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..runtime.arrays import Floats
from .varying import Which

# They bracket the inverse over the whole floating-point range, and are finest round 1.
_SAMPLES = np.exp2(np.union1d(np.arange(-1000, 1001.0), np.arange(-20 * 64, 20 * 64) / 64))
Bracket = tuple[Floats, Floats, Floats]  # below, a guess, above


class Curve(Protocol):
    def phi(self, t: Floats) -> Floats: ...

    def slope(self, t: Floats) -> Floats: ...

    def at(self, points: Which) -> Curve: ...


def inverse_of(curve: Curve, s: Floats, varies: bool) -> Floats:
    """The `t` with `phi(t) = s`, by Newton's method inside a shrinking bracket. It is infinite
    where `phi` stays below `s`."""
    result, active = np.where(s > 0, np.inf, np.abs(s)), np.flatnonzero((s > 0) & (s < np.inf))
    with np.errstate(all="ignore"):
        low, t, high = (_searched if varies else _tabulated)(curve.at(active), s[active])
        is_bracketed = high < np.inf
        active, low, t, high = (
            active[is_bracketed],
            low[is_bracketed],
            t[is_bracketed],
            high[is_bracketed],
        )
        # Past a pole, or the end of what it is defined for, phi is no upper bound.
        doubtful = active[~(_values(curve.at(active), high) < np.inf)] if varies else active
        doubtful = doubtful if varies else doubtful[high == _end(curve, high)]
        _refine(curve, s[active], active, (low, t, high), result)
        if len(doubtful):
            reached = curve.at(doubtful).phi(result[doubtful]) / s[doubtful]
            result[doubtful[~(np.abs(reached - 1) < 1e-3)]] = np.inf
    return result


def _values(curve: Curve, t: Floats) -> Floats:
    values = curve.phi(t)
    return np.where(values >= 0, values, np.inf)


def _end(curve: Curve, high: Floats) -> float:
    """The largest of `high` if `phi` is not finite there, and otherwise NaN."""
    last = high.max(initial=0, keepdims=True)
    return float(last[0]) if _values(curve, last)[0] == np.inf else np.nan


def _tabulated(curve: Curve, s: Floats) -> Bracket:
    sampled = _values(curve, _SAMPLES)
    finite = np.where(sampled < np.inf, sampled, 0.0)
    rising = np.flatnonzero(finite > np.maximum.accumulate(np.append(0.0, finite[:-1])))
    after = rising[-1] + 1 if len(rising) else len(sampled)
    end = _SAMPLES[after] if after < len(sampled) and sampled[after] == np.inf else np.inf
    arguments = np.concatenate([[0.0], _SAMPLES[rising], [end]])
    values = np.concatenate([[0.0], finite[rising], [np.inf]])
    above = np.searchsorted(values, s)
    low, high = arguments[above - 1], arguments[above]
    return low, low + (high - low) * ((s - values[above - 1]) / np.diff(values)[above - 1]), high


def _searched(curve: Curve, s: Floats) -> Bracket:
    """A bracket of the inverse between two powers of two, searched for outwards from 1."""
    low, high, exponent = np.full(len(s), -np.inf), np.full(len(s), np.inf), np.zeros(len(s))
    active = np.arange(len(s))
    while len(active):
        is_above = _values(curve.at(active), np.exp2(exponent[active])) >= s[active]
        high[active[is_above]] = exponent[active[is_above]]
        low[active[~is_above]] = exponent[active[~is_above]]
        outwards = np.clip(np.where(high == np.inf, 2 * low + 1, 2 * high - 1), -1000, 1000)
        exponent = np.where(high - low < np.inf, (low + high) // 2, outwards)
        active = np.flatnonzero((exponent > low) & (exponent < high))
    low, high = np.exp2(low), np.exp2(high)
    return low, (low + high) / 2, high


def _refine(curve: Curve, s: Floats, active: np.ndarray, bracket: Bracket, out: Floats) -> None:
    low, t, high = bracket
    for step in range(200):
        excess = _values(curve.at(active), t) - s
        low, high = np.where(excess < 0, t, low), np.where(excess > 0, t, high)
        out[active] = np.where(excess < np.inf, t, low)
        unsettled = (np.abs(excess) > 4e-16 * s) & (high - low > 1e-15 * high)
        if not unsettled.any():
            return
        active, s, t, excess, low, high = (
            array[unsettled] for array in (active, s, t, excess, low, high)
        )
        slope = curve.at(active).slope(t)
        newton = t - excess / slope
        # Newton can cycle round an inflection, so late steps alternate with bisection.
        trusted = (newton > low) & (newton < high) & (step < 6 or step % 2 == 1)
        settled = (np.abs(newton - t) <= 4e-16 * t) & (slope < np.inf)
        low, high = np.where(settled, t, low), np.where(settled, t, high)
        t = np.where(trusted, newton, (low + high) / 2)
