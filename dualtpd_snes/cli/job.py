"""The parse and the solve of a model's options, which the command and Python share."""

from __future__ import annotations

import os
import time
import uuid
from dataclasses import dataclass, field, replace
from typing import Any

from mpi4py import MPI

from ..core.methods import options as solver
from ..io.files import check_writable
from ..io.pictures.figures import check_plot
from ..io.report import write_report
from ..io.xdmf import check_output, data_path
from ..model.building.meshing import domain_of
from ..model.results.result import Result
from ..model.solving.plan import Listener, RunPlan
from ..model.solving.progress import Stopwatch
from ..model.solving.run import Run
from ..model.statement.description import Description, communicator
from ..runtime.errors import InputError, on_root
from ..runtime.reuse import Memory
from .keys import input_paths, problem_key
from .options import accuracy, pictures, problem, results, transient
from .options import table as o
from .options.files import Options
from .options.parsed import ParsedOptions
from .parser.model import DESCRIPTIONS, Kinds, ModelParser
from .parser.spelling import Spelling
from .parser.views import OPTION_NAMES, view_of


@dataclass
class Job:
    """The options of one model, and what parsing them has found. Its methods are collective.

    It does not hold the model, which holds it: a cycle would keep a dropped model's mesh alive.
    """

    given: ParsedOptions
    spelling: Spelling
    memory: Memory = field(default_factory=Memory)
    warnings: list[str] = field(default_factory=list)  # of reading the options
    # The stages of parsing, which count towards the first solve, and their total.
    _seconds: dict[str, float] = field(default_factory=dict)

    @classmethod
    def parse(
        cls,
        options: Options,
        comm: MPI.Comm,
        memory: Memory,
        kinds: Kinds = DESCRIPTIONS,
        is_typed: bool = False,
        began: float | None = None,
    ) -> tuple[Description, Job]:
        """`memory` has what an earlier parse has read, and gets what this one reads."""
        given, spelling, stopwatch = (
            ParsedOptions(options),
            Spelling(options, is_typed),
            Stopwatch(comm, began),
        )
        spelling.options_of |= OPTION_NAMES | (
            {"start": o.RESTART.name} if o.RESTART in given else {}
        )
        with spelling.of_errors():
            o.check_values(options)
            on_root(comm, lambda: check_outputs(given))
            view_of(given)
            for option in given.among(transient.OF_RUN) if transient.MAX_TIME not in given else ():
                raise InputError(f"`{option.name}` needs `ts_max_time`")
            parser = ModelParser(given, comm, memory, spelling)
            with stopwatch.stage("mesh"):
                domain_of(outline := parser.outline(kinds))
            with stopwatch.stage("setup"):
                model = parser.completed(outline)
        seconds = {**stopwatch.seconds, "total": stopwatch.elapsed}
        return model, cls(given, spelling, memory, parser.warnings, seconds)

    def _run(self, model: Description, listener: Listener, **changes: Any) -> Run:
        given, comm, seconds, self._seconds = (
            self.given,
            communicator(model),
            self._seconds,
            {},
        )
        stopwatch = Stopwatch(comm, time.perf_counter() - seconds.pop("total", 0.0))
        stopwatch.seconds |= seconds
        plan = RunPlan(
            problem_key=on_root(comm, lambda: problem_key(given) or uuid.uuid4().hex),
            start=given[o.START],
            seed=given[o.SEED],
            restart=given[o.RESTART],
            checkpoint=given[o.CHECKPOINT],
            checkpoint_interval=given[o.CHECKPOINT_INTERVAL],
            fields_file=given[results.OUTPUT],
            fields_every=given[transient.OUTPUT_EVERY],
            history_file=given[transient.OUTPUT_HISTORY],
            history_picture=given[transient.PLOT_HISTORY],
            solution_picture=given[pictures.PLOT],
            model_picture=given[pictures.PLOT_MODEL],
            view=view_of(given),
            spell=self.spelling,
        )
        return Run(model, replace(plan, **changes), listener, stopwatch)

    def set_up(self, model: Description) -> None:
        """Refuses what a solve would refuse before its first step."""
        with self.spelling.of_errors():
            self._run(model, Listener()).set_up()

    def solve(
        self, model: Description, listener: Listener, earlier: Result | None = None, **changes: Any
    ) -> tuple[Result, bool]:
        """With whether it has started from the `earlier` result. `changes` are of the `RunPlan`.

        A file that cannot be written is the report's `error`, and costs no other file.
        """
        with self.spelling.of_errors():
            run = self._run(model, listener, **changes)
            result = run.solve(earlier)
        report = result.report
        # A script's own arguments are in PETSc's database too, but state no model.
        in_effect = {
            name: text
            for name, text in report["options"].items()
            if name == o.NESTED.name or o.is_for_petsc(name) or not o.declaration(name)
        }
        report["options"] = _defaults(model) | in_effect | self.given.texts()
        report["warnings"] += [f"no solver used -{n}.{o.nearest(n)}" for n in run.unused_options]
        report["warnings"] += self.warnings
        if transient.OUTPUT_EVERY in self.given and results.OUTPUT not in self.given:
            report["warnings"].append("-output_every has no effect without -output.")
        if run.failures.messages:
            report["error"] = self.spelling(run.failures.message)
        if path := self.given[results.REPORT]:
            with run.failures.put_off():
                on_root(communicator(model), lambda: write_report(path, report))
        if run.failures.messages:
            report["error"] = self.spelling(run.failures.message)
        return result, run.has_continued


def _defaults(model: Description) -> dict[str, str]:
    always = [problem.PROBLEM, *problem.DOMAIN, accuracy.ORDER, problem.FORMULATION, o.SNES_TYPE]
    if not model.mesh.is_built_in:
        always.remove(problem.MESH_CELLS)
    options = always + solver.DUALTPD + solver.SHARED
    if model.ts_max_time is not None:
        options = [*(each for each in options if each is not solver.GAP_RTOL), transient.RTOL]
    return {option.name: option.shown_default for option in options if option.shown_default}


def check_outputs(given: ParsedOptions) -> None:
    """That each can be written, and replaces no input or other output."""
    written = [(given[option], option.name) for option in given.among(o.OUTPUTS)]
    with Spelling(given.values).of_errors():
        if path := given[results.OUTPUT]:
            check_output(path, results.OUTPUT.name)
            written.append((data_path(path), results.OUTPUT.name))
        for option in given.among([*pictures.FILES, transient.PLOT_HISTORY]):
            check_plot(given[option])
        inputs = input_paths(given) if written else {}
        taken = {os.path.realpath(p): name for name, p in inputs.items() if name != o.RESTART.name}
        for path, name in written:
            check_writable(path, name)
            if (other := taken.setdefault(os.path.realpath(path), name)) != name:
                raise InputError(f"-{name} would overwrite {path}, which belongs to -{other}")
