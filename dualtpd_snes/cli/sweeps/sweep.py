"""Runs the cases of a sweep that are not finished yet."""

from __future__ import annotations

import gc
import os
import time
from functools import partial

from mpi4py import MPI

from ...io.report import FORMAT, Report
from ...model.solving.driver import STOPPED
from ...model.solving.progress import duration
from ...runtime.errors import InputError, on_root
from ..keys import Keys
from ..options import results
from ..options import table as o
from ..options.files import Options
from ..options.parsed import ParsedOptions
from ..options.problem import mesh_source
from ..run import Runner
from .cases import Case, list_cases, output_files
from .checks import check_columns, check_files
from .folder import BAD_INPUT, EARLIER, Planned, SweepFolder
from .format1 import Format1
from .table import SweepTable


def is_sweep(options: Options) -> bool:
    return any(name.startswith((o.VARY_PREFIX, "sweep_")) for name in options)


class Sweep:
    def __init__(self, given: ParsedOptions, world: MPI.Comm) -> None:
        self._given, self._world = given, world
        self._cases = on_root(world, lambda: list_cases(given, self._warn))
        self._directory, index = given[o.SWEEP_DIR], given[o.SWEEP_INDEX]
        if index is not None and index >= len(self._cases):
            raise InputError(
                f"-sweep_index is {index}, but the cases run from 0 to {len(self._cases) - 1}"
            )
        if given[o.SWEEP_GROUPS] > world.size:
            raise InputError(f"-sweep_groups {given[o.SWEEP_GROUPS]} needs at least as many ranks")
        self._wanted = self._cases if index is None else [self._cases[index]]
        self._keys, self._planned = Keys(), list[Planned]()

    def run(self) -> int:
        world, given = self._world, self._given
        if given[o.SWEEP_COUNT]:
            self._say(str(len(self._cases)))
            return 0
        folder, format1 = self._folder()
        on_root(world, lambda: self._check(folder))
        groups = given[o.SWEEP_GROUPS]
        group = world.rank * groups // world.size
        runner = Runner(world.Split(group) if groups > 1 else world)
        if len(self._wanted) > 1 and not on_root(world, lambda: folder and folder.has_results()):
            refusal = self._common_refusal(runner) if group == 0 else None
            if refusal := world.bcast(refusal):
                raise InputError(refusal)

        found = on_root(world, lambda: self._open(folder, format1) if folder else {})
        done = {i: r for i, r in found.items() if r["reason"] not in (BAD_INPUT, STOPPED)}
        missing = [case for case in self._wanted if case.index not in done]
        self._say(f"{len(self._cases)} cases: {len(done)} finished, {len(missing)} to run now")

        # Every group must come back here, so a folder that fails is reported afterwards.
        reports, failure = self._run_share(runner, self._share(missing, group), folder)
        for share, message in world.allgather((reports, failure)):
            done |= share
            if message:
                raise InputError(message)
        shown = {case.index: done[case.index] for case in self._wanted if case.index in done}
        self._say(SweepTable([case.varied for case in self._cases], shown).text())
        if folder:
            on_root(world, lambda: folder.summarise(True, given[o.SWEEP_PLOT]))
        failed = len(self._wanted) - sum(report["converged"] for report in shown.values())
        if failed:
            self._say(f"{failed} of {len(self._wanted)} cases did not converge")
        return 1 if failed else 0

    def _say(self, text: str) -> None:
        if self._world.rank == 0:
            print(text, flush=True)

    def _warn(self, text: str) -> None:
        self._say(f"Warning: {text}")

    def _folder(self) -> tuple[SweepFolder | None, Format1]:
        format1 = Format1(self._directory or "", self._cases, self._keys)
        if not self._directory:
            return None, format1
        self._planned = on_root(self._world, lambda: list(map(self._plan, self._cases)))
        return SweepFolder(self._directory, self._planned, format1), format1

    def _plan(self, case: Case) -> Planned:
        shared = {n: p for n, p in case.shared_outputs.items() if n != results.REPORT.name}
        return Planned(
            self._keys(case.options),
            case.varied,
            [os.path.basename(path) for path in output_files(shared)],
            output_files(case.named_outputs),
            os.path.dirname(mesh_source(ParsedOptions(case.options))),
        )

    def _check(self, folder: SweepFolder | None) -> None:
        columns = self._given[o.SWEEP_PLOT]
        if folder and columns:
            check_columns(columns, self._cases)
        elif columns:
            self._warn("-sweep_plot draws nothing without -sweep_dir.")
        if folder:
            folder.create()
        check_files(self._cases, self._wanted, self._directory)
        if folder and results.REPORT in self._given:
            self._warn("-report is not used: -sweep_dir gets each case's, case_NNNN.json.")

    def _common_refusal(self, runner: Runner) -> str | None:
        """The error message, if every case's set-up raises the same one. Stops at the first
        success."""
        messages = set()
        for case in self._wanted:
            try:
                runner.set_up(case.run_options(self._directory))
                return None
            except InputError as error:
                messages.add(str(error))
            if len(messages) > 1:
                return None
        return messages.pop()

    def _open(self, folder: SweepFolder, format1: Format1) -> dict[int, Report]:
        if count := folder.arrange():
            place = os.path.join(self._directory or "", EARLIER)
            self._say(f"{count} stored cases are not in this sweep, and are kept in {place}")
        if format1.has_meshed_cases:
            self._say(
                "Warning: an earlier dualtpd meshed these cases. It could miss a -geo_ value, or "
                "use your saved Gmsh options. Delete their reports to run them again."
            )
        if format1.has_azimuthal_cases:
            self._say("Axisymmetric fields of an earlier dualtpd are less accurate, and run again.")
        return folder.recorded()

    def _share(self, cases: list[Case], group: int) -> list[Case]:
        """This group's cases: a contiguous block with `-sweep_continue`, and else every G-th case,
        which balances a cost that grows along the list."""
        groups = self._given[o.SWEEP_GROUPS]
        block = slice(len(cases) * group // groups, len(cases) * (group + 1) // groups)
        return cases[block] if self._given[o.SWEEP_CONTINUE] else cases[group::groups]

    def _run_share(
        self, runner: Runner, cases: list[Case], folder: SweepFolder | None
    ) -> tuple[dict[int, Report], str | None]:
        comm, reports = runner.comm, dict[int, Report]()
        first_began = time.perf_counter()
        for done, case in enumerate(cases, 1):
            began = time.perf_counter()
            try:
                if folder:
                    on_root(comm, partial(folder.begin, case.index))
                report = self._run_case(runner, case)
                gc.collect()
                if folder:
                    on_root(comm, partial(self._record, folder, case, report, runner.script_files))
            except InputError as error:
                return reports, str(error)
            if comm.rank == 0:
                reports[case.index] = SweepTable.essentials(report)
                now = time.perf_counter()
                outlook = _outlook(done, len(cases), now - first_began)
                print(_progress(case, report, now - began, outlook), flush=True)
            if runner.is_told_to_stop:
                break
        return reports, None

    def _run_case(self, runner: Runner, case: Case) -> Report:
        options = case.run_options(self._directory)
        try:
            return runner.run(options, self._given[o.SWEEP_CONTINUE])
        except InputError as error:
            texts = {name: value.text for name, value in options.items()}
            outcome = {"converged": False, "reason": BAD_INPUT, "error": str(error)}
            return {"format": FORMAT, **outcome, "options": texts}

    def _record(
        self, folder: SweepFolder, case: Case, report: Report, script_files: dict[str, str | None]
    ) -> None:
        is_current = self._keys(case.options) == self._planned[case.index].key
        if not is_current:
            report.setdefault("warnings", []).append(
                "an input file changed during the sweep, so the table leaves this case out until "
                "the sweep runs again."
            )
        folder.record(
            case.index, report, {} if report["reason"] == BAD_INPUT else script_files, is_current
        )


def _progress(case: Case, report: Report, seconds: float, outlook: str) -> str:
    varied = " ".join(f"-{name} {text}".strip() for name, text in case.varied.items())
    outcome = report.get("error") or ("converged" if report["converged"] else report["reason"])
    warnings = "".join(f"\n  Warning: {warning}" for warning in report.get("warnings", []))
    return f"case {case.index} ({varied}): {outcome}, {seconds:.1f} s; {outlook}{warnings}"


def _outlook(done: int, count: int, seconds: float) -> str:
    """The progress of this group of ranks, with the time left at the mean time per case so far."""
    span = duration(seconds / done * (count - done))
    return f"{done} of {count} done" + f", about {span} left" * (done < count)
