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
# Of a period that is to be found.
_MOST_EXTREMA = 12


class Breakpoint(NamedTuple):
    time: float  # just before a jump
    is_kink: bool  # or a jump; otherwise an extremum


class Cycle(NamedTuple):
    period: float
    # Whether each source is its own opposite half a period later, and so gives the same heat.
    has_equal_halves: bool
    first_peak: float  # before which a superconductor is on its virgin curve


class Course:
    """Of the `signals` from `start` to `end`, as far as `count` samples show it."""

    def __init__(self, signals: Iterable[Signal], start: float, end: float, count: int) -> None:
        self._times, self._span = np.linspace(start, end, count + 1), end - start
        self._spacing = self._span / count
        sampled = ((signal, signal(self._times)) for signal in signals)
        self._signals = [(signal, values) for signal, values in sampled if np.ptp(values)]
        self._kinks = np.array([t for each in self._signals for t in self._kinks_of(*each)])
        self._extrema = [
            [self._on_a_kink(time) for time in self._extrema_of(values)]
            for _, values in self._signals
        ]

    def _on_a_kink(self, time: float) -> float:
        """A kink nearby is the extremum itself, and is known more closely."""
        return float(next(iter(self._kinks[np.abs(self._kinks - time) < 2 * self._spacing]), time))

    def breakpoints(self) -> list[Breakpoint]:
        """In order, without the two ends."""
        kinks = set(self._kinks.tolist())
        found = [Breakpoint(time, time in kinks) for time in kinks.union(*self._extrema)]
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

    def largest_change(self, start: float, end: float) -> float:
        """Of a signal from just after `start` to `end`, over that signal's range."""
        times = np.array([start + 100 * _PRECISION * self._span, end])
        changes = (np.ptp(signal(times)) / np.ptp(values) for signal, values in self._signals)
        return float(max(changes, default=0.0))

    def cycle(self, period: float | None) -> Cycle | None:
        """With the given `period`; or else with the shortest time between extrema that fits."""
        spans = [
            (own[-1] - own[-1 - count]) * (2 if count == 1 else 1)
            for own in self._extrema
            for count in range(1, min(len(own), _MOST_EXTREMA + 1))
        ]
        for each in [period] if period else sorted(map(self._rounded, spans)):
            has_equal_halves = self._repeats(each / 2, -1)
            if has_equal_halves or period or self._repeats(each, 1):
                return Cycle(each, has_equal_halves, self._first_peak(each))
        return None

    @property
    def has_extrema(self) -> bool:
        return any(self._extrema)

    def contradicts(self, cycle: Cycle) -> bool:
        is_known = self._signals and self._span > 1.1 * cycle.period
        return bool(is_known) and not self._repeats(cycle.period, 1)

    def _first_peak(self, period: float) -> float:
        """When all signals have reached the largest size of their first period."""
        sizes = (np.abs(own[self._times <= self._times[0] + period]) for _, own in self._signals)
        peaks = (self._times[np.argmax(each >= (1 - _RIPPLE) * each.max())] for each in sizes)
        return float(max([self._times[0] + period / 4, *peaks]))

    def _repeats(self, shift: float, sign: int) -> bool:
        """Whether each signal is `sign` times itself after `shift`, over the run's last two."""
        start, end = self._times[[0, -1]]
        if end - start < 1.1 * shift:
            return False
        times = np.random.default_rng(0).uniform(max(start, end - 2 * shift), end - shift, 200)
        return bool(self._signals) and all(
            np.abs(sign * signal(times) - signal(times + shift)).max() < _RIPPLE * np.ptp(values)
            for signal, values in self._signals
        )
