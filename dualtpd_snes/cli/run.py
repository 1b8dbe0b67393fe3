"""One run: from options to a solved model, its files and its report."""

from __future__ import annotations

import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mpi4py import MPI
from petsc4py import PETSc

from ..core.iterate import State
from ..core.methods import options as solver
from ..core.stepping import Origin
from ..fem.assembly.discretisation import Discretisation
from ..fem.assembly.domain import Domain
from ..fem.assembly.starts import starting_state
from ..fem.elements.space import Space
from ..fem.meshes.builtin import SHAPES
from ..fem.solution import Solution
from ..io import report as reports
from ..io.checkpoint import read_checkpoint, stored_domain
from ..io.files import Failures, check_writable
from ..io.pictures.figures import check_plot
from ..io.xdmf import check_output, data_path
from ..model.building.meshing import mesh_source, meshes_key
from ..model.results.accuracy import interval_figures
from ..model.results.requests import Requests
from ..model.solving import driver
from ..model.solving.adaptation import Adaptation, Result
from ..model.solving.watcher import STOPPING, Watcher, catching_signals
from ..runtime import petsc_compat
from ..runtime.diagnostics import Diagnostics
from ..runtime.errors import InputError, on_root
from ..runtime.parallel import anywhere
from .keys import input_paths, problem_key
from .options import pictures, problem, results
from .options import table as o
from .options.files import Options
from .options.parsed import ParsedOptions
from .summary import describe_mesh, summary


class Runner:
    """Keeps the meshes from one run to the next."""

    def __init__(self, comm: MPI.Comm, talk: bool = False, began: float | None = None) -> None:
        self.comm, self._talk, self._began = comm, talk, began
        self.solution: Solution | None = None
        self.is_told_to_stop = False
        self._failures = Failures()
        self._problem = ""  # the key of the last one, where that matters
        self._domain: Domain | None = None
        self._seconds: dict[str, float] = {}

    def say(self, text: str) -> None:
        if self._talk and self.comm.rank == 0:
            print(text, flush=True)

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        with PETSc.Log.Stage(name):
            yield
            petsc_compat.free_dropped_objects(self.comm)
        self._seconds[name] = self._seconds.get(name, 0.0) + time.perf_counter() - began

    def run(
        self, options: Options, continuing: bool = False, warned: Sequence[str] = ()
    ) -> reports.Report:
        """`continuing` starts from the last run's solution, if that is on the same mesh.
        `warned` has warnings for the report that the caller has printed already."""
        began, self._began, self._seconds = self._began or time.perf_counter(), None, {}
        o.check_values(options)
        given = ParsedOptions(options)
        on_root(self.comm, lambda: check_outputs(given))
        for_petsc = {n: v.text for n, v in options.items() if n.startswith(o.SOLVER_FAMILIES)}
        with (
            petsc_compat.changed_options(for_petsc),
            petsc_compat.refusals_as_input_errors(),
            catching_signals(o.CHECKPOINT in given) as signals,
        ):
            report = self._run(given, signals, continuing)
            report["warnings"] += [*_unused(self.comm, for_petsc, report), *warned]
        self.is_told_to_stop = anywhere(self.comm, STOPPING & signals)
        report["seconds"] = {**self._seconds, "total": time.perf_counter() - began}
        report = reports.plain(report)
        if self._failures.messages:
            report["error"] = self._failures.message
        if path := given[results.REPORT]:
            with self._failures.put_off():
                on_root(self.comm, lambda: reports.write_report(path, report))
        warnings = (
            f"Warning: {warning}" for warning in report["warnings"] if warning not in warned
        )
        self.say("\n".join([summary(report), *(w for w in warnings if w not in report["notes"])]))
        if self._failures.messages:
            raise InputError(self._failures.message)
        return report

    def set_up(self, options: Options) -> None:
        """Refuses what a run would refuse before its solve. The meshes stay for that run."""
        given = ParsedOptions(options)
        for_petsc = {n: v.text for n, v in options.items() if n.startswith(o.SOLVER_FAMILIES)}
        with petsc_compat.changed_options(for_petsc), petsc_compat.refusals_as_input_errors():
            Requests(given, Discretisation(given, self._domain_for(given)))

    @property
    def script_files(self) -> dict[str, str | None]:
        """Digests of what Gmsh read for the last mesh."""
        return self._domain.meshes[-1].labels.script_files if self._domain else {}

    def _domain_for(self, given: ParsedOptions) -> Domain:
        if self._domain is None or self._domain.key != meshes_key(given):
            self._domain = None
            self._domain = Domain(given, self.comm)
        return stored_domain(path, self._domain) if (path := given[o.RESTART]) else self._domain

    def _run(self, given: ParsedOptions, signals: set[int], continuing: bool) -> reports.Report:
        last = (self.solution, self._problem) if continuing and self.solution else None
        self.solution = None
        with self._stage("mesh"):
            domain = self._domain_for(given)
        mesh, levels = domain.meshes[-1], len(domain.meshes)
        kind = mesh.coordinates.qualifier + str(given[problem.PROBLEM])
        self.say(describe_mesh(kind, mesh.total_cells, mesh.drawn_bounds, levels, self.comm.size))

        with self._stage("setup"):
            model = Discretisation(given, domain)
            requests = Requests(given, model)
            if continuing or given.among([o.CHECKPOINT, o.RESTART]):
                self._problem = on_root(self.comm, lambda: problem_key(given))
            watcher = Watcher(given, model, self._problem, signals, self.say)
            self._failures = watcher.failures
            requests.draw_model(model, self._failures)
            start = _start(given, model, watcher, last)
        for note in Diagnostics.joined([model.diagnostics, requests.diagnostics]).notes:
            self.say(note)

        wanted = o.START not in given if given[o.NESTED] is None else given[o.NESTED]
        nested = bool(wanted) and start is None
        is_nested = nested and model.levels > 1
        result = Adaptation(given, watcher, self._stage, self.say).run(model, start, nested)
        if result.model is not model:
            with self._stage("setup"):
                requests = Requests(given, result.model)
        return self._conclude(given, result, is_nested, watcher, requests)

    def _conclude(
        self,
        given: ParsedOptions,
        result: Result,
        is_nested: bool,
        watcher: Watcher,
        requests: Requests,
    ) -> reports.Report:
        model, outcome, interval = result.model, result.outcome, result.interval
        with self._stage("solve"):
            if outcome.has_results:
                model.fix_gauge(outcome.state.u)
        if outcome.certificate_seconds:
            self._seconds["solve"] -= outcome.certificate_seconds
            self._seconds["certificate"] = outcome.certificate_seconds

        for change in outcome.solver_changes:
            self.say(change)

        report = _report(given, model, outcome, is_nested)
        diagnostics = Diagnostics.joined([model.diagnostics, requests.diagnostics])
        report["notes"] = diagnostics.notes + outcome.solver_changes
        report["warnings"] = diagnostics.warnings + outcome.warnings
        if interval:
            report |= interval_figures(interval)
            report["warnings"] += [f"the bounds are an estimate: {d}." for d in interval.doubts]
        if result.meshes:
            report["meshes"] = result.meshes
        if o.RESTART in given:
            report["earlier_steps"] = watcher.earlier_steps
        with self._stage("output"):
            # What is not finite must not replace a good file.
            if math.isfinite(outcome.energy):
                watcher.save(outcome.state, outcome.steps)
            if outcome.has_results:
                solution = Solution(model, outcome.state, interval.indicators if interval else None)
                requests.fulfil(solution, report, self._failures)
                self.solution = solution if outcome.converged else None
        return report


def check_outputs(given: ParsedOptions) -> None:
    written = [(given[option], option.name) for option in given.among(o.OUTPUTS)]
    if path := given[results.OUTPUT]:
        check_output(path)
        written.append((data_path(path), results.OUTPUT.name))
    for option in given.among(pictures.FILES):
        check_plot(given[option])
    taken = {os.path.realpath(p): n for n, p in input_paths(given).items() if n != o.RESTART.name}
    for path, name in written:
        check_writable(path, name)
        if (other := taken.setdefault(os.path.realpath(path), name)) != name:
            raise InputError(f"-{name} would overwrite {path}, which belongs to -{other}")


def _start(
    given: ParsedOptions, model: Discretisation, watcher: Watcher, last: tuple[Solution, str] | None
) -> driver.Guess | None:
    """`last` is the solution to continue from, with the key of its problem."""
    if given[o.NESTED] and given[o.START] not in (None, "zero"):
        raise InputError("-nested_iteration 1 and -start each choose the start; give only one")
    if path := given[o.RESTART]:
        saved = read_checkpoint(path, model)
        watcher.earlier_steps = saved.steps
        # A checkpoint that names no problem is taken for this one's.
        return _guess(saved.state, saved.problem in (None, watcher.problem))
    if last and last[0].mesh is model.mesh and _are_alike(last[0].space, model.space):
        return _guess(State([last[0].sigma], last[0].u), last[1] == watcher.problem)
    state = starting_state(model.space, given[o.START] or "zero", given[o.SEED])
    return _guess(state, is_same_problem=False) if state else None


def _are_alike(first: Space, second: Space) -> bool:
    return first.element is second.element and first.rule is second.rule


def _guess(state: State, is_same_problem: bool) -> driver.Guess:
    return driver.Guess(state, Origin.SAME_PROBLEM if is_same_problem else Origin.GUESS)


def _report(
    given: ParsedOptions, model: Discretisation, outcome: driver.Outcome, nested: bool
) -> reports.Report:
    always = [problem.PROBLEM, *problem.DOMAIN, problem.ORDER, problem.FORMULATION, o.SNES_TYPE]
    defaults = {
        option.name: option.shown_default for option in always + solver.DUALTPD + solver.SHARED
    }
    if mesh_source(given) not in SHAPES:
        del defaults[problem.MESH_CELLS.name]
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
        "options": {
            **{name: text for name, text in defaults.items() if text},
            o.NESTED.name: str(int(nested)),
            **petsc_compat.options_under(""),
            **{name: value.text for name, value in given.values.items()},
        },
        "versions": reports.versions(),
    }
    if model.load_removed is not None:
        report["load_removed"] = model.load_removed
    return report


def _unused(comm: MPI.Comm, for_petsc: dict[str, str], report: reports.Report) -> list[str]:
    """Without a solve, the linear solvers have not read their options."""
    warnings = []
    for name in for_petsc:
        is_used = anywhere(comm, petsc_compat.option_was_used(name))
        is_named = any(warning.startswith(f"-{name} ") for warning in report["warnings"])
        if not (is_used or is_named) and (report["iterations"] or "snes_" in name):
            warnings.append(f"no solver used -{name}.{o.nearest(name)}")
    return warnings
