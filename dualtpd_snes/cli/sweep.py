"""Runs the cases of a sweep that are not finished yet."""

from __future__ import annotations

import gc
import os
import time

from mpi4py import MPI

from ..inputs.given import Given
from ..inputs.options_file import Options, Value
from ..results import options as results
from ..results.report import FORMAT, Report
from ..results.sweep_folder import SweepFolder, case_name
from ..results.sweep_table import SweepTable
from ..runtime.errors import InputError, on_root
from . import options as o
from .cases import Case, list_cases
from .driver import STOPPED
from .keys import Keys
from .run import OUTPUTS, Runner

_BAD_INPUT = "BAD_INPUT"


def is_sweep(options: Options) -> bool:
    return any(name.startswith((o.VARY_PREFIX, "sweep_")) for name in options)


class Sweep:
    def __init__(self, given: Given, world: MPI.Comm) -> None:
        self._given, self._world = given, world
        self._cases = on_root(world, lambda: list_cases(given))
        self._directory, index = given[o.SWEEP_DIR], given[o.SWEEP_INDEX]
        if index is not None and index >= len(self._cases):
            raise InputError(
                f"-sweep_index is {index}, but the cases run from 0 to {len(self._cases) - 1}"
            )
        if given[o.SWEEP_GROUPS] > world.size:
            raise InputError(f"-sweep_groups {given[o.SWEEP_GROUPS]} needs at least as many ranks")
        self._wanted = self._cases if index is None else [self._cases[index]]

    def run(self) -> int:
        world, given = self._world, self._given
        if given[o.SWEEP_COUNT]:
            self._say(str(len(self._cases)))
            return 0
        keys = on_root(world, lambda: list(map(Keys(), (case.options for case in self._cases))))
        labels = [case.varied for case in self._cases]
        folder = SweepFolder(self._directory, keys, labels) if self._directory else None
        found = on_root(world, lambda: folder.open() if folder else {})
        done = {i: r for i, r in found.items() if r["reason"] not in (_BAD_INPUT, STOPPED)}
        missing = [case for case in self._wanted if case.index not in done]
        self._say(f"{len(self._cases)} cases: {len(done)} finished, {len(missing)} to run now")

        # Every group must come back here, so a folder that fails is reported afterwards.
        reports, failure = self._run_share(missing, folder)
        for share, message in world.allgather((reports, failure)):
            done |= share
            if message:
                raise InputError(message)
        column = given[o.SWEEP_PLOT]
        if folder:
            on_root(world, lambda: folder.summarise(True, column))
        shown = {case.index: done[case.index] for case in self._wanted if case.index in done}
        self._say(SweepTable(labels, shown).text())
        failed = len(self._wanted) - sum(report["converged"] for report in shown.values())
        if failed:
            self._say(f"{failed} of {len(self._wanted)} cases did not converge")
        return 1 if failed else 0

    def _say(self, text: str) -> None:
        if self._world.rank == 0:
            print(text, flush=True)

    def _run_share(
        self, cases: list[Case], folder: SweepFolder | None
    ) -> tuple[dict[int, Report], str | None]:
        """Neighbouring cases stay together where each starts from the last; else they are dealt
        out in turn, which evens out a cost that grows along the list."""
        world, groups = self._world, self._given[o.SWEEP_GROUPS]
        group, continuing = world.rank * groups // world.size, self._given[o.SWEEP_CONTINUE]
        comm = world.Split(group) if groups > 1 else world
        block = slice(len(cases) * group // groups, len(cases) * (group + 1) // groups)
        runner, reports = Runner(comm), dict[int, Report]()
        for case in cases[block] if continuing else cases[group::groups]:
            began = time.perf_counter()
            report = self._run_case(runner, case, continuing)
            gc.collect()
            try:
                if folder:
                    on_root(comm, lambda: folder.record(case.index, report))  # noqa: B023
            except InputError as error:
                return reports, str(error)
            if comm.rank == 0:
                reports[case.index] = SweepTable.essentials(report)
                print(_progress(case, report, time.perf_counter() - began), flush=True)
            if runner.is_told_to_stop:
                break
        return reports, None

    def _run_case(self, runner: Runner, case: Case, continuing: bool) -> Report:
        options = dict(case.options)
        for option in OUTPUTS:
            if option.name in options and option.name not in case.varied:
                place, name = os.path.split(options[option.name].text)
                name = f"{case_name(case.index)}_{name}"
                options[option.name] = Value(os.path.join(self._directory or place, name))
        if self._directory and results.REPORT.name not in case.varied:
            options.pop(results.REPORT.name, None)
        try:
            return runner.run(options, continuing)
        except InputError as error:
            texts = {name: value.text for name, value in options.items()}
            outcome = {"converged": False, "reason": _BAD_INPUT, "error": str(error)}
            return {"format": FORMAT, **outcome, "options": texts}


def _progress(case: Case, report: Report, seconds: float) -> str:
    varied = " ".join(f"-{name} {text}".strip() for name, text in case.varied.items())
    outcome = report.get("error") or ("converged" if report["converged"] else report["reason"])
    warnings = "".join(f"\n  Warning: {warning}" for warning in report.get("warnings", []))
    return f"case {case.index} ({varied}): {outcome}, {seconds:.1f} s{warnings}"
