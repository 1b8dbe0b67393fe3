"""The length and the order of each time step. See docs/transients.md."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...runtime.arrays import Floats
from .breakpoints import Breakpoint

# BDF2 is stable while no step is more than 1 + sqrt(2) times the last.
_MOST_RATIO = 2.4
_GROWTH, _SHRINKING, _SAFETY = 2.0, 0.1, 0.85
# Of a source's range: its most change in a step, and in a step of lower order than the others.
_OF_RANGE, _OF_RANGE_AT_FIRST = 0.2, 0.05
# A failed step is tried again so many times, each time so much shorter.
_RETRIES, _SHORTER = 4, 0.25
# From rest the heat rises as a power of the time, so no step is accurate beside its own heat. Each
# may then take this share of the tolerance on the heat that a longer, rejected step has foretold.
_OF_FORETOLD = 0.05
# A step counts as giving at least this share of a mean step's heat. It is small because a
# superconductor keeps the errors of the quiet steps round an extremum.
_OF_MEAN = 0.01
# The same of all heat so far, for a state that has come to rest; and of the other kind of heat.
_OF_ALL, _OF_OTHER = 1e-8, 1e-5


@dataclass(frozen=True)
class Limits:
    start: float
    end: float
    span: float  # of a period, or of the run if that is shorter
    dt: float | None  # of all steps; or of the first, if they are adaptive
    is_adaptive: bool
    least: float
    most: float
    rtol: float
    order: int


@dataclass
class Memory:
    """What the control carries from step to step, and a checkpoint keeps."""

    dt: float  # that the next step may have
    times: list[float]
    heats: list[list[float]] = field(default_factory=lambda: [[0.0, 0.0]])  # so far, at those
    foretold: list[float] = field(default_factory=lambda: [0.0, 0.0])  # the same, for a later time


class StepControl:
    def __init__(
        self,
        limits: Limits,
        breakpoints: Sequence[Breakpoint],
        largest_change: Callable[[float, float], float],
        memory: Memory | None = None,
    ) -> None:
        """`largest_change` is that of a source between two times, over the source's range."""
        self._limits, self._largest_change, self._failures = limits, largest_change, 0
        self._stops = [each.time for each in breakpoints] + [limits.end]
        self._kinks = [each.time for each in breakpoints if each.is_kink]
        self.memory = memory or Memory(limits.dt or limits.most, [limits.start])

    def next_time(self) -> float:
        """The estimate of the error sees only the states at a step's ends. So an adaptive step must
        itself follow the sources, and closely where BDF2 starts afresh."""
        limits, now = self._limits, self.memory.times[-1]
        while True:
            time = self._even_step()
            share = _OF_RANGE if self.order(time) == limits.order else _OF_RANGE_AT_FIRST
            may_shrink = limits.is_adaptive and time - now > 2 * limits.least
            if not (may_shrink and self._largest_change(now, time) > share):
                return time
            self.memory.dt = (time - now) / 2

    def _even_step(self) -> float:
        """The steps to the next breakpoint, or to the next multiple of a fixed `dt`, are equal."""
        limits, now, dt = self._limits, self.memory.times[-1], self.memory.dt
        if limits.is_adaptive or limits.dt is None:
            stop, dt = self._stops[bisect_right(self._stops, now)], min(dt, limits.most)
        else:
            stop = limits.start + limits.dt * (
                math.floor((now - limits.start) / limits.dt + 1e-6) + 1
            )
            stop = (
                limits.end
                if stop > limits.end - 1e-6 * limits.dt
                else self._met(float(f"{stop:.15g}"))
            )
        count = math.ceil((stop - now) / dt - 1e-6)
        return stop if count <= 1 else now + (stop - now) / count

    def _met(self, time: float) -> float:
        """A step that ends at a jump takes the value before it."""
        assert self._limits.dt is not None
        index = bisect_right(self._kinks, time) - 1
        is_near = index >= 0 and time - self._kinks[index] < 1e-6 * self._limits.dt
        return self._kinks[index] if is_near else time

    def order(self, time: float) -> int:
        """Of the step to that time."""
        if len(self.memory.times) < 2:
            return 1
        earlier, now = self.memory.times[-2:]
        first, last = (
            bisect_left(self._kinks, each + 1e-6 * (now - earlier)) for each in (earlier, now)
        )
        is_smooth = first == last and time - now <= _MOST_RATIO * (now - earlier)
        return self._limits.order if is_smooth else 1

    def retries(self, time: float) -> bool:
        """After the step to that time has failed: whether a shorter one is to be tried."""
        self._failures, dt = self._failures + 1, time - self.memory.times[-1]
        self.memory.dt = _SHORTER * dt
        return self._failures <= _RETRIES and self.memory.dt >= self._limits.least

    def accepts(self, time: float, heats: Floats, errors: Floats, gap: float) -> bool:
        """Whether the step to that time is accurate enough. Either way it sets the next length.
        `gap` is the solver's error in the step's energy."""
        limits, memory, order = self._limits, self.memory, self.order(time)
        dt, total, self._failures = time - memory.times[-1], memory.heats[-1] + heats, 0
        if not limits.is_adaptive:
            memory.dt = (
                _GROWTH * max(dt, memory.dt) if limits.dt and dt < 0.99 * limits.dt else math.inf
            )
        else:
            scales = self.scales(heats)
            allowed = limits.rtol * scales + 2 * np.sqrt(gap * np.maximum(heats, gap))
            ratio = max(np.divide(errors, allowed, out=np.zeros(2), where=allowed > 0).max(), 1e-9)
            if ratio > 1 and dt > 1.01 * limits.least:
                memory.dt = max(dt * max(_SAFETY * ratio ** (-1 / order), _SHRINKING), limits.least)
                memory.foretold = np.maximum(memory.foretold, total).tolist()
                return False
            growth = _GROWTH ** (3 - limits.order)
            memory.dt = max(dt * min(_SAFETY * ratio ** (-1 / (order + 1)), growth), limits.least)
        memory.times.append(time)
        memory.heats.append(total.tolist())
        return True

    def scales(self, heats: Floats) -> Floats:
        """The heats that a step's errors are measured against: its own `heats`, or a share of the
        mean step's in the latter half of the run so far, of the foretold ones, or of all."""
        memory = self.memory
        middle = bisect_right(memory.times, (memory.times[0] + memory.times[-1]) / 2) - 1
        so_far = np.array(memory.heats[-1])
        recent = so_far - memory.heats[middle] + heats
        mean = _OF_MEAN * recent / (len(memory.times) - middle)
        foretold = _OF_FORETOLD * (memory.foretold - so_far)
        return beside_each_other(np.max([heats, mean, foretold, _OF_ALL * so_far], axis=0))


def beside_each_other(heats: Floats) -> Floats:
    """The conductors' and the windings', of which neither is to vanish beside the other."""
    return np.asarray(np.maximum(heats, _OF_OTHER * heats[::-1]))
