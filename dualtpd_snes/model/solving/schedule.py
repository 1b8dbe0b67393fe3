"""What a model asks of its steps, and the times that they must meet."""

from __future__ import annotations

import math

from ...runtime.errors import InputError
from ..building.timeline import Timeline
from ..statement.description import Description
from .breakpoints import Breakpoint, Course
from .step_control import Limits

# Of the run, and of a period: the default limits on a step.
_LEAST_STEP, _LONGEST_STEP = 1e-8, 0.05


class Schedule:
    """Collective."""

    def __init__(self, model: Description, timeline: Timeline) -> None:
        self.course = course = Course(
            timeline.signals(), timeline.start, timeline.end, timeline.resolution()
        )
        self.cycle, self._breakpoints = (
            course.cycle(timeline.duration("period")),
            course.breakpoints(),
        )
        self.warnings: list[str] = []
        if model.period is not None and self.cycle and course.contradicts(self.cycle):
            self.warnings.append(f"the sources do not repeat with `period`, {self.cycle.period:g}.")
        n = max((part.n for part in timeline.data.conducting), default=1)
        self.has_bean = n == math.inf
        self.type = model.ts_type or ("beuler" if self.has_bean else "bdf")
        self.limits = self._limits(model, timeline)
        if self.has_bean and self.type == "bdf":
            self.warnings.append("`ts_type='bdf'` overshoots under Bean's model; use beuler.")
        if n > 1:
            # A superconductor pins the flux where BDF2 would carry its motion on.
            self._breakpoints = [each._replace(is_kink=True) for each in self._breakpoints]
            self._check_fixed_steps()

    def _limits(self, model: Description, timeline: Timeline) -> Limits:
        start, end, dt = timeline.start, timeline.end, timeline.duration("ts_dt")
        is_adaptive = (model.ts_adapt_type or ("none" if dt else "basic")) == "basic"
        if not (is_adaptive or dt):
            raise InputError("`ts_adapt_type='none'` needs `ts_dt`")
        if not is_adaptive and model.ts_adapt_dt_max is not None:
            self.warnings.append("`ts_adapt_dt_max` has no effect on the fixed steps of `ts_dt`.")
        span = min(end - start, self.cycle.period if self.cycle else math.inf)
        least = timeline.duration("ts_adapt_dt_min") or _LEAST_STEP * (end - start)
        most = timeline.duration("ts_adapt_dt_max") or max(_LONGEST_STEP * span, least)
        if most < least:
            raise InputError(f"`ts_adapt_dt_max` is {most:g}, and below the least step, {least:g}")
        order = 1 if self.type == "beuler" else 2
        return Limits(start, end, span, dt, is_adaptive, least, most, model.ts_rtol, order)

    def _check_fixed_steps(self) -> None:
        if self.limits.is_adaptive or not self.limits.dt:
            return
        for time in (each.time for each in self._breakpoints):
            count = (time - self.limits.start) / self.limits.dt
            if abs(count - round(count)) > 0.01:
                self.warnings.append(
                    f"the steps of `ts_dt` miss a source's extremum or kink at t = {time:g}, so a "
                    "superconductor's loss may be too low."
                )
                return

    def cycle_span(self) -> float | None:
        """The last part of the run, whose heat gives that of a cycle. None if the run is too short
        to leave the first rise out of that part."""
        if not self.cycle:
            return None
        span = self.cycle.period / (1 + self.cycle.has_equal_halves)
        return span if self.limits.end - span * (1 - 1e-6) >= self.cycle.first_peak else None

    def stops(self) -> list[Breakpoint]:
        """The sources' breakpoints, and the start of the `cycle_span`."""
        stops = list(self._breakpoints)
        if span := self.cycle_span():
            first = self.limits.end - span
            if all(abs(first - each.time) > 1e-4 * span for each in stops):
                stops.append(Breakpoint(first, False))
        return stops
