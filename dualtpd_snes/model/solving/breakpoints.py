"""The times that steps must meet, and the sources' period, from samples of the sources.

A hysteresis loop turns at an extremum, so a step across one cuts the loop's tip off. No formula of
several steps may reach across a kink.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats
from ..building.timeline import Signal

# Of a signal's range: a smaller turn is no extremum, and a smaller misfit does not spoil a period.
_RIPPLE = 1e-3
# A kink changes the slope by this fraction of its size, and of the mean slope.
_OF_SLOPE, _OF_MEAN_SLOPE = 0.2, 0.1
# Of the run: how closely a kink is located.
_PRECISION = 1e-11


class Breakpoint(NamedTuple):
    time: float  # just before a jump
    is_kink: bool  # or a jump; otherwise an extremum


class Cycle(NamedTuple):
    period: float
    # Whether each source is its own opposite half a period later, and so gives the same heat.
    has_equal_halves: bool


class Course:
    """Of the `signals` from `start` to `end`, as far as `count` samples show it."""

    def __init__(self, signals: Iterable[Signal], start: float, end: float, count: int) -> None:
        self._times, self._span = np.linspace(start, end, count + 1), end - start
        self._spacing = self._span / count
        sampled = ((signal, signal(self._times)) for signal in signals)
        self._signals = [(signal, values) for signal, values in sampled if np.ptp(values)]
        self._extrema = [list(self._extrema_of(values)) for _, values in self._signals]

    def breakpoints(self) -> list[Breakpoint]:
        """In order, without the two ends."""
        kinks = np.array(sorted(t for each in self._signals for t in self._kinks_of(*each)))
        found = [Breakpoint(time, True) for time in kinks.tolist()]
        for time in (time for own in self._extrema for time in own):
            if not (np.abs(kinks - time) < 2 * self._spacing).any():
                found.append(Breakpoint(time, False))
        kept = [Breakpoint(self._times[0], True)]
        for each in sorted(found):
            near = 100 * _PRECISION * self._span if each.is_kink else self._spacing
            if kept[-1].time + near < each.time < self._times[-1] - near:
                kept.append(each)
        return kept[1:]

    def _rounded(self, time: float) -> float:
        return round(float(time), 8 - int(np.floor(np.log10(self._span))))

    def _extrema_of(self, values: Floats) -> Iterator[float]:
        signs = np.sign(np.diff(values))
        moving = np.flatnonzero(signs)
        turns = moving[:-1][signs[moving[:-1]] != signs[moving[1:]]] + 1
        ripple, best, way = _RIPPLE * np.ptp(values), 0, 0.0
        for index in (*turns, len(values) - 1):
            change = values[index] - values[best]
            if change * way > 0:
                best = index
            elif abs(change) > ripple:
                if way:
                    left, top, right = values[best - 1 : best + 2]
                    shift = (left - right) / (left - 2 * top + right) / 2
                    yield self._rounded(self._times[best] + shift * self._spacing)
                best, way = index, np.sign(change)

    def _kinks_of(self, signal: Signal, values: Floats) -> Iterator[float]:
        """Each peak of the second differences is followed on ever finer samples."""
        slopes = np.diff(values) / self._spacing
        least, bends = _OF_MEAN_SLOPE * np.abs(slopes).mean(), np.pad(np.abs(np.diff(slopes)), 2)
        is_peak = (bends[1:-1] >= bends[:-2]) & (bends[1:-1] > bends[2:])
        times, width = self._times[is_peak & (bends[1:-1] > least / 2)], self._spacing
        if not len(times):
            return

        def around(offsets: Floats) -> tuple[Floats, Floats]:
            places = np.clip(times[:, None] + width * offsets, *self._times[[0, -1]])
            return places, signal(places.ravel()).reshape(places.shape)

        while width > _PRECISION * self._span:
            places, near = around(np.arange(-5, 6) / 4)
            best = 1 + np.abs(np.diff(near, 2)).argmax(axis=1)
            times, width = places[np.arange(len(best)), best], width / 4
        places, near = around(np.array([-4.0, 0, 4]))
        rounded = np.array([self._rounded(time) for time in times])
        is_before = np.abs(signal(rounded) - near[:, 0]) < _RIPPLE * np.ptp(values)
        width *= 1e4
        left, right = np.diff(around(np.array([-1.0, 0, 1]))[1]).T / width
        is_kink = np.abs(right - left) > np.maximum(
            least, _OF_SLOPE * np.maximum(abs(left), abs(right))
        )
        yield from np.where(is_before, rounded, places[:, 0])[is_kink].tolist()

    def cycle(self, period: float | None) -> Cycle | None:
        """With the given `period`; or else with twice the time between extrema, if that fits."""
        if period:
            return Cycle(period, self._has_equal_halves(period))
        halves = [(own[-1] - own[0]) / (len(own) - 1) for own in self._extrema if len(own) > 1]
        if halves and self._has_equal_halves(found := self._rounded(2 * max(halves))):
            return Cycle(found, True)
        return None

    def _has_equal_halves(self, period: float) -> bool:
        """Over the last period, or as much of it as there is."""
        start, end = self._times[[0, -1]]
        first = max(start, end - period)
        times = first + (end - period / 2 - first) * np.random.default_rng(0).random(200)
        return bool(self._signals) and all(
            np.abs(signal(times) + signal(times + period / 2)).max() < _RIPPLE * np.ptp(values)
            for signal, values in self._signals
        )
