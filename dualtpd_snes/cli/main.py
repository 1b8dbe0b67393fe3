"""The command `dualtpd`: from arguments to an exit status."""

from __future__ import annotations

import sys
import time
import traceback
from collections.abc import Sequence

from ..runtime.errors import InputError, on_root
from ..runtime.locations import plugin_path, shipped_path
from ..version import __version__
from .launcher import check_launcher
from .manual import help_text
from .options import table as o
from .options.files import OptionReader, Options, Value
from .options.parsed import ParsedOptions
from .process import end_on_closed_pipe, prepare_process

BAD_INPUT, CRASHED = 2, 3
_NO_HANDLER = "-no_signal_handler"


def main(arguments: Sequence[str] | None = None) -> int:
    began = time.perf_counter()
    words = list(sys.argv[1:] if arguments is None else arguments)
    end_on_closed_pipe()
    if answer := _answer_without_petsc(words):
        print(answer)
        return 0
    prepare_process()
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    try:
        check_launcher(world.size)
        reader = OptionReader(o.is_known, o.is_formula)
        options, warnings = on_root(world, lambda: (reader.command_line(words), reader.warnings))
        # At once, since they may explain a refusal.
        for warning in warnings if world.rank == 0 else []:
            print(f"Warning: {warning}", flush=True)
        o.check_names(options)
        return _run(_start_petsc(options), began, warnings)
    except InputError as error:
        if world.rank == 0:
            print(f"dualtpd: {error}", file=sys.stderr, flush=True)
        # The first rank to leave would make mpiexec end the one that prints.
        world.barrier()
        return BAD_INPUT
    except BaseException as error:
        if isinstance(error, MemoryError):
            print("dualtpd: out of memory; use a coarser mesh or more nodes", file=sys.stderr)
        elif isinstance(error, ImportError):
            print(f"dualtpd: {error}", file=sys.stderr)
        else:
            traceback.print_exc()
        sys.stderr.flush()
        if world.size > 1:
            world.Abort(CRASHED)
        return CRASHED


def _answer_without_petsc(words: list[str]) -> str | None:
    names = {word.lstrip("-") for word in words if word.startswith("-")}
    if not words or (names & {"help", "h"} and "petsc" not in words):
        return help_text()
    answers = {
        o.VERSION.name: f"dualtpd {__version__}",
        o.PLUGIN_PATH.name: str(plugin_path()),
        o.SHIPPED_PATH.name: str(shipped_path()),
    }
    return "\n".join(text for name, text in answers.items() if name in names)


def _start_petsc(options: Options) -> Options:
    """Returns the options with those of PETSC_OPTIONS and .petscrc beneath them."""
    from ..runtime.registration import register

    # PETSc's handler takes a closed pipe for a crash, from the first line that its start prints.
    arguments = ["dualtpd", _NO_HANDLER, *(["-help"] if o.HELP.name in options else [])]
    for name, value in options.items():
        if o.is_for_petsc(name) and not name.startswith(o.SOLVER_FAMILIES):
            arguments += [f"-{name}", value.text] if value.text else [f"-{name}"]
    register(arguments)
    from petsc4py import PETSc

    from ..runtime.petsc_compat import options_under

    PETSc.Options().delValue(_NO_HANDLER)  # or the report would list it as the user's
    inherited = {n: Value(text) for n, text in options_under("").items() if o.declaration(n)}
    return {**inherited, **options}


def _run(options: Options, began: float, warnings: list[str]) -> int:
    from mpi4py import MPI

    from .run import Runner
    from .sweeps.sweep import Sweep, is_sweep

    if is_sweep(options):
        return Sweep(ParsedOptions(options), MPI.COMM_WORLD).run()
    runner = Runner(MPI.COMM_WORLD, talk=True, began=began)
    return 0 if runner.run(options, warned=warnings)["converged"] else 1
