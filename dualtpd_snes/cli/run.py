"""The command's runs: from options to a report, with the terminal's lines and the signals."""

from __future__ import annotations

import signal
import time
from collections.abc import Sequence

from mpi4py import MPI

from ..fem.solution import Solution
from ..io.report import Report
from ..model.building.meshing import domain_of
from ..model.results.result import Result
from ..model.results.summary import summary
from ..model.solving.plan import Listener
from ..model.solving.progress import Progress
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere
from ..runtime.reuse import Memory
from .job import Job
from .options import table as o
from .options import transient
from .options.files import Options
from .process import STOPPING, catching_signals

_QUIET_SECONDS = 5.0


class _Terminal(Listener):
    def __init__(self, talks: bool, signals: set[int], shows_times: bool) -> None:
        self._throttled = ("step",) if shows_times else ("step", "time")
        self._talks, self._signals, self._spoke = talks, signals, time.perf_counter()

    def say(self, text: str) -> None:
        if self._talks:
            print(text, flush=True)

    def hear(self, progress: Progress) -> None:
        now = time.perf_counter()
        if progress.stage not in self._throttled or now - self._spoke > _QUIET_SECONDS:
            self.say(progress.message)
            self._spoke = now

    def wants_stop(self) -> bool:
        return bool(STOPPING & self._signals)

    def takes_request_to_save(self) -> bool:
        if is_asked := signal.SIGUSR1 in self._signals:
            self._signals.remove(signal.SIGUSR1)
        return is_asked


class Runner:
    """Keeps the mesh and the tables from one run to the next, as `Model.replace` does."""

    def __init__(self, comm: MPI.Comm, talk: bool = False, began: float | None = None) -> None:
        self.comm, self._talks, self._began = comm, talk and comm.rank == 0, began
        self.is_told_to_stop = False
        self.script_files: dict[str, str | None] = {}  # digests of what Gmsh read for the mesh
        self._memory = Memory()
        self._converged: Result | None = None

    @property
    def solution(self) -> Solution | None:
        """Of the last run, if that has converged."""
        return self._converged._solution if self._converged else None

    def run(self, options: Options, continuing: bool = False, warned: Sequence[str] = ()) -> Report:
        """`continuing` starts from the last run's solution, if that is on the same mesh.
        `warned` has warnings for the report that the caller has printed already."""
        earlier, self._converged = self._converged if continuing else None, None
        began, self._began = self._began, None
        with catching_signals(o.CHECKPOINT.name in options) as signals:
            model, job = Job.parse(options, self.comm, self._memory, began=began)
            job.warnings += warned
            if continuing and model.ts_max_time is not None:
                earlier = None
                job.warnings.append(
                    "-sweep_continue has no effect in time: each case has its own start."
                )
            terminal = _Terminal(self._talks, signals, job.given[transient.MONITOR])
            result = job.solve(model, terminal, earlier)[0]
        self.is_told_to_stop = anywhere(self.comm, STOPPING & signals)
        self.script_files = domain_of(model).meshes[-1].labels.script_files
        self._converged, report = result if result.converged else None, result.report
        warnings = (f"Warning: {each}" for each in report["warnings"] if each not in warned)
        lines = [job.spelling(summary(report)), *(w for w in warnings if w not in report["notes"])]
        terminal.say("\n".join(lines))
        if "error" in report:
            raise InputError(report["error"])
        return report

    def set_up(self, options: Options) -> None:
        """Refuses what a run would refuse before its solve. The meshes stay for that run."""
        model, job = Job.parse(options, self.comm, self._memory)
        job.set_up(model)
