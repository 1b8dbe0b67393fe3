"""One solve: from a model's description to its result and its files."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ...fem.assembly.discretisation import Discretisation
from ...fem.assembly.domain import Domain
from ...fem.estimates.estimator import Estimator
from ...fem.estimates.residual import Residual
from ...fem.solution import Solution
from ...io import report as reports
from ...io.checkpoint import Saved, stored_domain
from ...runtime import petsc_compat
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere
from ..building.data import discretise
from ..building.meshing import domain_of
from ..results.accuracy import interval_figures
from ..results.requests import Requests
from ..results.result import Result
from ..results.summary import describe_mesh
from ..statement.description import Description, communicator
from . import starts
from .adaptation import Adaptation, Adapted
from .driver import Guess, Outcome
from .plan import Listener, RunPlan
from .progress import Stopwatch
from .transient import Transient
from .watcher import Watcher

# PETSc takes the value of such an option for the name of a file.
PRINTING = re.compile("monitor|view|converged_reason|^options_left")


def petsc_options(solver: Mapping[str, Any]) -> dict[str, str | None]:
    """A model's `solver` as PETSc's database holds it. None removes an option."""

    def text(name: str, value: Any) -> str | None:
        if value is None or (value is False and PRINTING.search(name)):
            return None
        if isinstance(value, bool):
            return "" if value else "false"
        return ",".join(map(str, value)) if isinstance(value, tuple) else str(value)

    return {name.lstrip("-"): text(name, value) for name, value in solver.items()}


class Run:
    """Its methods are collective."""

    def __init__(
        self, model: Description, plan: RunPlan, listener: Listener, stopwatch: Stopwatch
    ) -> None:
        self._description, self._plan, self._comm = model, plan, communicator(model)
        self._watcher, self._stopwatch = Watcher(plan, listener, stopwatch), stopwatch
        self._solver_options = petsc_options(model.solver)
        self.failures = self._watcher.failures  # of writing files
        self.has_continued = False  # from the earlier result
        self.unused_options: list[str] = []  # of the solver's, once it has run

    @contextmanager
    def _with_solver_options(self) -> Iterator[None]:
        with (
            petsc_compat.changed_options(self._solver_options),
            petsc_compat.refusals_as_input_errors(),
        ):
            yield

    def set_up(self) -> Discretisation:
        """Refuses what a solve would refuse before its first step."""
        with self._with_solver_options():
            if self._description.ts_max_time is not None:
                return Transient(self._description, self._domain(), self._plan, self._watcher).model
            model = discretise(self._description, self._domain())
            Requests(self._description, self._plan, model)
        return model

    def solve(self, earlier: Result | None = None) -> Result:
        """It starts from the `earlier` result, if that has the same mesh."""
        with self._with_solver_options():
            result = self._solve(earlier)
            self.unused_options = list(self._unused(result.report))
        return result

    def _domain(self) -> Domain:
        domain, path = domain_of(self._description), self._plan.restart
        return stored_domain(path, domain) if path else domain

    def _solve(self, earlier: Result | None) -> Result:
        description, plan, watcher = self._description, self._plan, self._watcher
        with self._stopwatch.stage("mesh"):
            domain = self._domain()
        mesh, levels = domain.meshes[-1], len(domain.meshes)
        kind = mesh.coordinates.qualifier + description.kind
        line = describe_mesh(kind, mesh.total_cells, mesh.drawn_bounds, levels, self._comm.size)
        watcher.tell("mesh", line, cells=mesh.total_cells, levels=levels)
        if description.ts_max_time is not None:
            return self._solve_in_time(domain, earlier)

        with self._stopwatch.stage("setup"):
            model = discretise(description, domain)
            requests = Requests(description, plan, model)
            requests.draw_model(self.failures)
            guess = self._guess(model, earlier)
        for note in Diagnostics.joined([model.diagnostics, requests.diagnostics]).notes:
            watcher.tell("note", note)

        wanted = description.nested_iteration
        nested = (plan.start is None if wanted is None else wanted) and guess is None
        is_nested = nested and model.levels > 1
        adapted = Adaptation(description, watcher).run(model, requests.magnetics, guess, nested)
        if adapted.model is not model:
            with self._stopwatch.stage("setup"):
                requests = Requests(description, plan, adapted.model, adapted.magnetics)
        return self._conclude(adapted, requests, is_nested)

    def _solve_in_time(self, domain: Domain, earlier: Result | None) -> Result:
        plan, watcher = self._plan, self._watcher
        with self._stopwatch.stage("setup"):
            transient = Transient(self._description, domain, plan, watcher)
            transient.requests.draw_model(self.failures)
            saved = starts.for_transient(plan, earlier, transient.model)
        self.has_continued, watcher.earlier_steps = saved is not None, saved.steps if saved else 0
        for note in transient.diagnostics.notes:
            watcher.tell("note", note)
        with self._stopwatch.stage("solve"):
            transient.run(saved)
        with self._stopwatch.stage("output"):
            outcome, solution = transient.outcome(), transient.solution(has_gauge=True)
            report = _report(transient.model, outcome, False)
            report["notes"] = transient.diagnostics.notes + outcome.solver_changes
            report["warnings"] = transient.diagnostics.warnings + outcome.warnings
            transient.requests.fulfil(solution, report, self.failures)
            transient.complete(report, solution)
            transient.requests.write_history(report["history"], self.failures)
        for change in outcome.solver_changes:
            watcher.tell("note", change)
        return self._result(report, solution, transient.saved())

    def _result(
        self, report: reports.Report, solution: Solution | None, saved: Saved | None = None
    ) -> Result:
        plan = self._plan
        if plan.restart:
            report["earlier_steps"] = self._watcher.earlier_steps
        for key in "notes", "warnings":
            report[key] = list(map(plan.spell, report[key]))
        report["seconds"] = {**self._stopwatch.seconds, "total": self._stopwatch.elapsed}
        return Result(self._description, reports.plain(report), solution, plan.problem_key, saved)

    def _guess(self, model: Discretisation, earlier: Result | None) -> Guess | None:
        plan = self._plan
        if self._description.nested_iteration and plan.start not in (None, "zero"):
            raise InputError(
                "`nested_iteration=True` and `start` each choose the start; give only one"
            )
        if plan.restart:
            guess, self._watcher.earlier_steps = starts.from_checkpoint(plan.restart, model, plan)
            return guess
        continued = None
        if earlier and earlier._solution:
            is_same = earlier._problem_key == plan.problem_key
            continued = starts.from_solution(earlier._solution, model, is_same)
        self.has_continued = continued is not None
        return continued or starts.from_values(model, plan)

    def _conclude(self, adapted: Adapted, requests: Requests, is_nested: bool) -> Result:
        model, outcome, interval = adapted.model, adapted.outcome, adapted.interval
        seconds = self._stopwatch.seconds
        with self._stopwatch.stage("solve"):
            if outcome.has_results:
                model.fix_gauge(outcome.state.u)
        if outcome.certificate_seconds:
            seconds["solve"] -= outcome.certificate_seconds
            seconds["certificate"] = outcome.certificate_seconds
        for change in outcome.solver_changes:
            self._watcher.tell("note", change)

        report, solution = _report(model, outcome, is_nested), None
        diagnostics = Diagnostics.joined([model.diagnostics, requests.diagnostics])
        report["notes"] = diagnostics.notes + outcome.solver_changes
        report["warnings"] = diagnostics.warnings + outcome.warnings
        if interval:
            report |= interval_figures(interval)
            report["warnings"] += [f"the bounds are an estimate: {d}." for d in interval.doubts]
        if adapted.meshes:
            report["meshes"] = adapted.meshes
        with self._stopwatch.stage("output"):
            # What is not finite must not replace a good file.
            if math.isfinite(outcome.energy):
                self._watcher.save(outcome.state, outcome.steps)
            if outcome.has_results:
                solution = Solution(model, outcome.state, interval.indicators if interval else None)
                requests.fulfil(solution, report, self.failures)
        if solution and interval and math.isfinite(interval.relative):
            with self._stopwatch.stage("estimates"):
                residual = adapted.residual or Residual(solution)
                with Estimator(residual, interval, outcome.gap * outcome.work) as estimator:
                    is_solved = outcome.converged or adapted.is_cut_short
                    requests.estimate(estimator, adapted.goals, report, is_solved)
        return self._result(report, solution)

    def _unused(self, report: reports.Report) -> Iterator[str]:
        """Without a Schur solve, the linear solvers have not read their options."""
        for name in (name for name, text in self._solver_options.items() if text is not None):
            is_used = anywhere(self._comm, petsc_compat.option_was_used(name))
            is_named = any(warning.startswith(f"-{name} ") for warning in report["warnings"])
            if not (is_used or is_named) and (report["iterations"] or "snes_" in name):
                yield name


def _report(model: Discretisation, outcome: Outcome, is_nested: bool) -> reports.Report:
    report = {
        "format": reports.FORMAT,
        "converged": outcome.converged,
        "reason": outcome.reason,
        "iterations": outcome.schur_solves,
        "steps": outcome.steps,
        "linear_iterations": outcome.linear_iterations,
        "energy": outcome.energy,
        "duality_gap": outcome.gap,
        "gap_guaranteed": outcome.gap_guaranteed,
        "cells": model.mesh.total_cells,
        "unknowns": outcome.unknowns,
        "u_unknowns": model.space.layout.total,
        "ranks": model.mesh.comm.size,
        "levels": len(model.domain.meshes),
        "bounding_box": model.mesh.drawn_bounds,
        "options": petsc_compat.options_under("") | {"nested_iteration": str(int(is_nested))},
        "versions": reports.versions(),
    }
    if model.load_removed is not None:
        report["load_removed"] = model.load_removed
    return report
