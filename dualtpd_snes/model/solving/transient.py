"""A run in time: its first state, its steps, and what it records of each."""

from __future__ import annotations

import math
import time as clock
import uuid
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from ...core.iterate import State
from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.domain import Domain
from ...fem.solution import Solution
from ...fem.transient.balance import Work
from ...fem.transient.currents import ConductionCurrents
from ...fem.transient.steps import Moment, Steps
from ...io.checkpoint import Saved
from ...io.report import Report
from ...io.time_series import TimeSeries
from ...runtime.diagnostics import Diagnostics, listed
from ...runtime.errors import InputError
from ..building.timeline import Timeline
from ..results.history import History, winding_currents
from ..results.requests import Requests
from ..statement.description import STATIC, Description
from . import driver
from .breakpoints import Breakpoint
from .plan import RunPlan
from .progress import duration
from .saved_times import restored_moment, saved_moment
from .schedule import Schedule
from .step_control import Memory, StepControl
from .step_solver import Solved, StepFailure, StepSolver
from .watcher import Watcher

REACHED, FAILED, OUT_OF_STEPS = "CONVERGED_TIME", "DIVERGED_NONLINEAR_SOLVE", "STOPPED_AT_MAX_STEPS"
# Of the loss: an imbalance of energy that is worth a warning.
_DOUBTFUL = 0.1


class Transient:
    """Collective. The constructor refuses what can be refused before the first step."""

    def __init__(
        self, description: Description, domain: Domain, plan: RunPlan, watcher: Watcher
    ) -> None:
        self._description, self._plan, self._watcher = description, plan, watcher
        self._timeline = timeline = Timeline(description, domain)
        watcher.model = self.model = model = Discretisation(timeline.data, domain)
        driver.check_solver(model, description.formulation)
        self.requests = Requests(description, replace(plan, fields_file=None), model)
        scale = self.requests.magnetics.scale if self.requests.magnetics else 1.0
        self._steps = Steps(model, timeline.data_at, timeline.drives, scale)
        self._schedule = Schedule(description, timeline)
        self._limits = self._schedule.limits
        self.diagnostics = Diagnostics.joined([model.diagnostics, self.requests.diagnostics])
        self.diagnostics.warnings += self._schedule.warnings
        if model.is_magnetic and (names := self._steps.short_circuited()):
            self.diagnostics.notes.append(
                f"Joined at the far ends, and so free to carry a net current: {listed(names)}. For "
                "an insulated conductor, give the current 0."
            )
        self._history, self._name = History(), model.mesh.comm.bcast(uuid.uuid4().hex)
        self._rejected, self._gap, self._is_guaranteed = 0, 0.0, True

    def run(self, saved: Saved | None) -> None:
        """From a `saved` state, which may be a static one, or else from the model's own start."""
        description, steps, watcher = self._description, self._steps, self._watcher
        self._solver = StepSolver(
            steps, description.formulation, self._limits, watcher.within_time_step
        )
        self._solved: Solved | None = None
        self._begin(saved)
        self._began = clock.perf_counter(), self.moment.time
        try:
            with driver.solver_defaults(description.formulation):
                self.reason = self._advance()
        finally:
            self._solver.destroy()
            with watcher.stopwatch.part("output", "solve"):
                self._write_frame(is_last=True)
                watcher.store(self.saved)

    def _begin(self, saved: Saved | None) -> None:
        steps, stops, memory = self._steps, self._schedule.stops(), None
        if saved and saved.in_time:
            self.moment, is_whole = restored_moment(steps, saved)
            values, now = saved.in_time.values, self.moment.time
            if not self._limits.start <= now <= self._limits.end * (1 + 1e-12):
                raise InputError(
                    f"`start` is at t = {now:g}, but this run ends at {self._limits.end:g}"
                )
            self._history, memory = History(**values["history"]), Memory(**values["control"])
            self._name, self._rejected = values["run"], values["rejected"]
            self._gap, self._is_guaranteed = values["gap"], values["is_guaranteed"]
            memory.dt = memory.dt or math.inf
            if not (is_whole and saved.problem == self._plan.problem_key):
                if self._is_at_end:
                    raise InputError(
                        f"`start` is at this run's end, t = {now:g}, and may be of other data. A "
                        "start goes on in time; leave it out to solve from the beginning"
                    )
                stops.append(Breakpoint(now, True))
                self.diagnostics.notes.append(
                    f"The history before t = {now:g} may be of other data."
                )
        else:
            self.moment = self._first_moment(saved)
        self._control = StepControl(
            self._limits, sorted(stops), self._schedule.course.largest_change, memory
        )
        self._work = Work(steps, self.moment)
        self._series = TimeSeries(
            self._plan.fields_file, self._name, self.count, self.model.mesh.comm
        )
        self._stored = self._work.stored(self.moment) * steps.circuits.scale
        if memory is None:
            self._history.first_stored = self._stored
            # A static solution does not tell its own sources, on which the results depend.
            if saved:
                self._history.append({"t": self.moment.time, "loss": 0.0})
            else:
                self._record()
        self._write_frame(is_first=True)

    def _first_moment(self, saved: Saved | None) -> Moment:
        steps, timeline, model = self._steps, self._timeline, self.model
        start, is_static = timeline.start, self._description.initial == STATIC
        if saved:
            if self._description.initial is not None:
                raise InputError("`initial` and `start` each give the first state; give only one")
            return steps.start(start, model, saved.state.u, steps.circuits.drives(start))
        if not is_static and (initial := timeline.initial()):
            return steps.start(
                start, model, model.interpolated(initial), steps.circuits.drives(start)
            )
        data, drives = timeline.before_start()
        circuits = steps.circuits
        for index in np.flatnonzero(
            circuits.is_voltage & circuits.turns.any(axis=0) & (drives != 0)
        ):
            raise InputError(
                f"`initial='static'` cannot tell the current of {circuits.names[index]}, whose "
                "solid conductor has a voltage at the start. Switch that voltage on early instead"
            )
        if not (is_static or data.materials.has_magnet):
            before = model.at(
                replace(
                    data,
                    circuits=model.data.circuits,
                    is_in_time=True,
                    conducting=model.data.conducting,
                    obstacles=[],
                )
            )
            return steps.start(start, before, model.space.layout.vector(), drives)
        is_singular, static = model.hierarchy.singular, Discretisation(data, model.domain)
        outcome = driver.solve(
            static, self._description.formulation, None, True, self._watcher.within_time_step
        )
        model.hierarchy.singular = is_singular
        if not outcome.converged:
            raise InputError(f"the static solve for the first state ended with {outcome.reason}")
        self._solver.effort.add(outcome)
        return steps.start(start, static, outcome.state.u, drives)

    @property
    def count(self) -> int:
        """Of the accepted steps."""
        return len(self._control.memory.times) - 1

    @property
    def _is_at_end(self) -> bool:
        return self.moment.time >= self._limits.end - 1e-12 * abs(self._limits.end)

    def _advance(self) -> str:
        control, watcher, most = self._control, self._watcher, self._description.ts_max_steps
        while not self._is_at_end:
            if most and self.count >= most:
                return OUT_OF_STEPS
            time, solves = control.next_time(), self._solver.effort.schur_solves
            usual = control.scales(np.zeros(2))
            try:
                solved = self._solver.solve(self.moment, time, control.order(time), usual)
            except StepFailure as failure:
                if watcher.is_stopped:
                    return driver.STOPPED
                self._rejected += 1
                if control.retries(time):
                    continue
                self.diagnostics.warnings.append(
                    f"the step from t = {self.moment.time:.8g} has failed, even with a length of "
                    f"{time - self.moment.time:.3g}: {failure}. The results end there."
                )
                return FAILED
            if not control.accepts(
                time, solved.heat.sizes, solved.heat.errors, solved.outcome.absolute_gap
            ):
                self._rejected += 1
                continue
            self._accept(solved, self._solver.effort.schur_solves - solves)
            with watcher.stopwatch.part("output", "solve"):
                self._write_frame()
                if watcher.save_or_stop(self.saved):
                    return driver.STOPPED
        return REACHED

    def _accept(self, solved: Solved, solves: int) -> None:
        steps, history, before, after = self._steps, self._history, self.moment, solved.moment
        scale, outcome = steps.circuits.scale, solved.outcome
        currents = winding_currents(steps, before), winding_currents(steps, after)
        history.add_heat(steps, solved.heat, currents, after.dt)
        history.supplied += scale * self._work.supplied(before, after)
        self._gap, self._is_guaranteed = (
            max(self._gap, outcome.gap),
            self._is_guaranteed and outcome.gap_guaranteed,
        )
        self.moment, self._solved, self._stored = after, solved, scale * self._work.stored(after)
        self._record({"iterations": solves, "duality_gap": outcome.gap})
        (began, first), end = self._began, self._limits.end
        left = (clock.perf_counter() - began) * (end - after.time) / (after.time - first)
        line = (
            f"  step {self.count}: t = {after.time:.6g}, dt = {after.dt:.3g}, "
            f"{solves} Schur solves, loss {history.loss:.6g}; about {duration(left)} left"
        )
        figures = {"step": self.count, "t": after.time, "dt": after.dt, "seconds_left": left}
        self._watcher.tell("time", line, **figures)

    def solution(self, has_gauge: bool = False) -> Solution:
        """At the present time. In 3D the potential's gauge costs a solve."""
        steps, moment = self._steps, self.moment
        model = moment.model.carrying(winding_currents(steps, moment).tolist())
        u = moment.u.copy()
        if has_gauge:
            model.fix_gauge(u)
        state = State(
            moment.sigmas[:1], u, self._solved.outcome.state.contact if self._solved else None
        )
        currents = ConductionCurrents(model.space, steps.conductions, moment.sigmas[1:])
        return Solution(model, state, currents=currents if model.is_magnetic else None)

    def _record(self, of_step: Report | None = None) -> None:
        history, solution = self._history, self.solution()
        figures = self.requests.figures(solution, has_gauge=not self.model.has_edges)
        self._add_to(figures, solution)
        stored = self._stored - history.first_stored
        first = {"t": self.moment.time, "loss": history.loss, "energy": self.energy()}
        balance = {"supplied": history.supplied, "stored": stored}
        history.append(first | {"transient": balance} | (of_step or {}) | figures)

    def energy(self) -> float:
        """The static `E(u)` of the present state and data."""
        moment, steps = self.moment, self._steps
        currents = winding_currents(steps, moment)
        local = moment.model.space.layout.read(moment.u).copy()
        windings = zip(moment.model.sources.windings.values(), currents, strict=True)
        linked = sum(current * winding.linkage(local) for winding, current in windings)
        pull = moment.model.load.dot(moment.u) + linked * moment.model.data.is_in_time
        return float(self._stored / steps.circuits.scale - pull)

    def _add_to(self, figures: Report, solution: Solution) -> None:
        """Adds what only a transient has to the results of the present state."""
        if (magnetics := figures.get("magnetics")) is None or solution.currents is None:
            return
        magnetics["currents"] = solution.currents.totals() | magnetics["currents"]
        voltages = self._steps.circuits.voltages(self.moment.drives, self.moment.rate)
        for winding, voltage in zip(magnetics["windings"].values(), voltages, strict=True):
            winding["voltage"] = float(voltage)
            del winding["inductance"], winding["incremental_inductance"]
        for kind, losses in self._history.losses_of(self._steps).items():
            for name, loss in losses.items():
                magnetics[kind].setdefault(name, {})["loss"] = loss

    def _write_frame(self, is_first: bool = False, is_last: bool = False) -> None:
        with self._watcher.failures.put_off():
            if self._plan.fields_file and (
                is_first or is_last or self.count % self._plan.fields_every == 0
            ):
                self._series.add(self.count, self.moment.time, self.solution)
            if is_last:
                self._series.finish()

    def saved(self) -> Saved:
        memory = self._control.memory
        values = {
            "run": self._name,
            "history": asdict(self._history),
            "control": asdict(memory) | {"dt": memory.dt if memory.dt < math.inf else None},
            "rejected": self._rejected,
            "gap": self._gap,
            "is_guaranteed": self._is_guaranteed,
        }
        count = self._watcher.earlier_steps + self._solver.effort.steps
        return saved_moment(self._steps, self.moment, count, self._plan.problem_key, values)

    def outcome(self) -> driver.Outcome:
        effort, problem = self._solver.effort, self._steps.problem
        return driver.Outcome(
            state=State(self.moment.sigmas[:1], self.moment.u),
            reason=self.reason,
            converged=self.reason == REACHED,
            energy=self.energy(),
            gap=self._gap,
            absolute_gap=math.nan,
            gap_guaranteed=self._is_guaranteed,
            work=math.nan,
            steps=effort.steps,
            schur_solves=effort.schur_solves,
            linear_iterations=effort.linear_iterations,
            unknowns=problem.sizes[1]
            + problem.comm.allreduce(problem.sigma_size)
            * (self._description.formulation == "saddle"),
            certificate_seconds=0.0,
            solver_changes=self._solver.history.changes,
            warnings=[*effort.warnings.values(), *self._timeline.beyond_tables()],
        )

    def complete(self, report: Report, solution: Solution) -> None:
        """Adds `transient` and `history` to a fulfilled report."""
        history, stored = self._history, self._stored - self._history.first_stored
        self._add_to(report, solution)
        imbalance = history.supplied - stored - history.loss
        report["transient"] = summary = {
            "type": self._schedule.type,
            "time": self.moment.time,
            "steps": self.count,
            "rejected_steps": self._rejected,
            "loss": history.loss,
            "supplied": history.supplied,
            "stored": stored,
            "imbalance": imbalance,
            "step_errors": history.step_errors,
        }
        cycle, span = self._schedule.cycle, self._schedule.cycle_span()
        if cycle and span and self.reason == REACHED:
            factor, summary["period"] = cycle.period / span, cycle.period
            summary["cycle_loss"] = factor * history.over_last("loss", span)
            for kind, losses in history.losses.items() if "magnetics" in report else ():
                for name in losses:
                    own: dict[str, Any] = report["magnetics"][kind][name]
                    own["cycle_loss"] = factor * history.over_last(
                        f"magnetics.{kind}.{name}.loss", span
                    )
        elif self._description.period is not None and not span:
            report["warnings"].append("the run is too short for the loss of a cycle of `period`.")
        elif self._schedule.course.has_extrema and not span:
            report["notes"].append("For the loss of a cycle, run longer or give the period.")
        is_fixed = not (self._limits.is_adaptive or self._schedule.has_bean)
        if is_fixed and history.step_errors > _DOUBTFUL / 2 * history.loss > 0:
            report["warnings"].append(
                f"the steps of `ts_dt` are long: their estimated errors add up to "
                f"{history.step_errors / history.loss:.0%} of the loss."
            )
        swing = np.ptp([each or 0.0 for each in history.columns.get("transient.stored", [0])])
        is_off = abs(imbalance) > _DOUBTFUL * (history.loss + _DOUBTFUL * swing)
        if is_off and history.loss and not self._schedule.has_bean:
            report["warnings"].append(
                f"the imbalance of energy is {abs(imbalance) / history.loss:.0%} of the loss, so "
                "the steps may be too long. A source that jumps gives that too."
            )
        report["history"] = history.columns
