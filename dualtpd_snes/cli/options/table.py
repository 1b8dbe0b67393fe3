"""Every option of the command, and which names are PETSc's."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import lru_cache
from typing import Any

from ...core.methods import options as solver
from ...runtime.errors import InputError
from ...runtime.option_table import Option, flag, number, one_of, suggestion, whole
from . import accuracy, pictures, problem, results, transient
from .files import Options
from .parsed import formula, input_file

Text = Option[str | None]

SNES_TYPE = Option(
    "snes_type",
    "TYPE",
    str,
    "dualtpd",
    "dualtpd, dualpd, primaltpd, pgd, or one of PETSc's types, which -npc_snes_type dualtpd can "
    "precondition.",
)
NESTED = Option[bool | None](
    "nested_iteration",
    "0|1",
    flag,
    None,
    "Solve on the coarser meshes first, for an initial guess. The default is 1 if there is a mesh "
    "hierarchy and no -start.",
)
START = Text(
    "start",
    "zero|random|ones",
    one_of("zero", "random", "ones"),
    None,
    "The initial u and sigma on the finest mesh, as in the paper.",
)
SEED = Option("seed", "N", whole(0), 0, "The random seed for -start random.")
CHECKPOINT = Text(
    "checkpoint",
    "F.h5",
    str,
    None,
    "Save the state at intervals, at the end, and on SIGUSR1, SIGTERM or Ctrl-C. The last two also "
    "end the run.",
)
CHECKPOINT_INTERVAL = Option(
    "checkpoint_interval",
    "SECONDS",
    number(0, inclusive=True),
    600.0,
    "The time between checkpoints; 0 saves after every step.",
)
RESTART = Text(
    "restart", "F.h5", input_file, None, "Continue from a checkpoint, on any number of ranks."
)

VARY = Text(
    "vary_OPTION",
    "A,B,C",
    str,
    None,
    "Solve once for each of these values of -OPTION. Several lists give every combination. "
    "FIRST:LAST:STEP is a range.",
)
SWEEP_CASES = Text(
    "sweep_cases",
    "FILE",
    input_file,
    None,
    "Solve one case for each line of options in FILE, or for each item of a YAML list.",
)
SWEEP_DIR = Text(
    "sweep_dir",
    "DIR",
    str,
    None,
    "The folder for each case's report, the table and the plot. Cases that are finished there are "
    "skipped.",
)
SWEEP_INDEX = Option[int | None](
    "sweep_index", "I", whole(0), None, "Run only case I, counted from 0."
)
SWEEP_GROUPS = Option(
    "sweep_groups",
    "G",
    whole(1),
    1,
    "Split the ranks into G groups, which solve different cases at the same time.",
)
SWEEP_CONTINUE = Option(
    "sweep_continue",
    "",
    flag,
    False,
    "Start each case from the previous case's solution, if both have the same mesh.",
)
SWEEP_PLOT = Text(
    "sweep_plot",
    "COLUMN[,COLUMN]",
    str,
    None,
    "The columns of the sweep's table to plot. force and torque mean all forces and all torques. "
    "The default is force,torque with -force, the loss in time, and else energy.",
)
SWEEP_COUNT = Option("sweep_count", "", flag, False, "Print the number of cases, and stop.")

OPTIONS_FILE = Text("options_file", "FILE", str, None, "Read options, in PETSc's syntax or YAML.")
PLUGIN_PATH = Option("plugin_path", "", flag, False, "Print the library for PETSc's -dll_append.")
SHIPPED_PATH = Option(
    "shipped_path", "", flag, False, "Print the folder with the shipped options and meshes."
)
VERSION = Option("version", "", flag, False, "Print the version.")
HELP = Text(
    "help",
    "[petsc]",
    str,
    None,
    "Print this list. -help petsc also runs the problem, and lists PETSc's options.",
)

RUN: list[Option[Any]] = [NESTED, START, SEED, CHECKPOINT, CHECKPOINT_INTERVAL, RESTART]
SWEEP: list[Option[Any]] = [
    *(VARY, SWEEP_CASES, SWEEP_DIR, SWEEP_INDEX, SWEEP_GROUPS),
    *(SWEEP_CONTINUE, SWEEP_PLOT, SWEEP_COUNT),
]
COMMAND: list[Option[Any]] = [OPTIONS_FILE, PLUGIN_PATH, SHIPPED_PATH, VERSION, HELP]
SECTIONS: dict[str, list[Option[Any]]] = {
    "Problem and mesh": problem.GENERAL,
    "Symmetry and surroundings": problem.SETTING,
    "Accuracy": accuracy.ALL,
    "Materials, also as -region_NAME_...": problem.MATERIAL,
    "Sources, also as -region_NAME_...": problem.SOURCES,
    "Reaction and capacity, also as -region_NAME_...": problem.TERMS,
    "Windings": [
        replace(each, name=f"winding_NAME_{each.name}") for each in problem.WINDINGS.options
    ],
    "Boundary, also as -boundary_NAME_...": problem.CONDITIONS,
    "Bounds on u, also as -region_NAME_... and -boundary_NAME_...": problem.BOUNDS,
    "Time": transient.ALL,
    "Solver": [SNES_TYPE, *solver.ALL],
    "A program that supplies its own matrix D": solver.COMPOSED,
    "Starts and checkpoints": RUN,
    "Results": results.FILES,
    "Pictures": pictures.ALL,
    "Results of magnetostatics": results.MAGNETIC,
    "Sweeps": SWEEP,
    "Command": COMMAND,
}
DECLARED = {option.name: option for options in SECTIONS.values() for option in options}
VARY_PREFIX = "vary_"
OUTPUTS = (
    results.OUTPUT,
    pictures.PLOT,
    pictures.PLOT_MODEL,
    results.REPORT,
    CHECKPOINT,
    transient.OUTPUT_HISTORY,
    transient.PLOT_HISTORY,
)

# Options that a solver should have read by the end of a solve.
SOLVER_FAMILIES = (
    "snes_",
    "npc_",
    "sub_",
    "ksp_",
    "pc_",
    "mg_",
    "hx_",
    "fieldsplit_",
    "auxiliary_",
    "tangent_",
    "bound_",
)
_PETSC_FAMILIES = (
    *SOLVER_FAMILIES,
    *("mat", "vec", "is_", "sf_", "dm_", "log_", "options_", "info", "malloc", "memory_", "draw"),
    *("on_error", "fp_trap", "dll_", "viewer", "objects_dump", "no_signal", "skip_petscrc"),
    *("start_in_debugger", "debugger", "display", "mpi_", "petsc_", "citations", "certificate_"),
    *("build_twosided", "history", "check_pointer", "error_output", "omp_", "blas_", "use_gpu"),
)
_COMMON_PETSC = [
    *(f"snes_{name}" for name in ("type", "monitor", "view", "converged_reason", "max_it")),
    *(f"snes_{name}" for name in ("rtol", "atol", "stol", "npc_side", "linesearch_type")),
    *(f"ksp_{name}" for name in ("type", "rtol", "max_it", "monitor", "converged_reason", "view")),
    *("pc_type", "pc_mg_levels", "log_view", "options_left", "memory_view"),
]


@lru_cache(4096)
def declaration(name: str) -> Option[Any] | None:
    """Of one of our options, whatever prefix or name of the user's it holds."""
    for option in (
        results.RECTANGLE,
        results.LINE,
        results.ARC,
        problem.GEO,
        problem.DEFINE,
        transient.TABLE,
    ):
        if name.startswith(option.name.removesuffix("NAME")):
            return option
    for family in problem.FAMILIES:
        if split := family.split(name):
            return split[1]
    return DECLARED.get(re.sub(r"^(npc_|sub_\d+_)+(?=snes_)", "", name))


def is_known(name: str) -> bool:
    return name.startswith((VARY_PREFIX, *_PETSC_FAMILIES)) or declaration(name) is not None


def is_formula(name: str) -> bool:
    option = declaration(name.removeprefix(VARY_PREFIX))
    return option is not None and (option.parse is formula or option.argument == "EXPR")


def is_for_petsc(name: str) -> bool:
    return name.startswith(_PETSC_FAMILIES)


def nearest(name: str) -> str:
    """A sentence that names the real option most like `name`, or nothing."""
    prefixes = ("npc_", "fieldsplit_u_", "fieldsplit_sigma_")
    known = [*DECLARED, *_COMMON_PETSC]
    known += [p + n for p in prefixes for n in known if n.startswith(("snes", "ksp", "pc_"))]
    words = name.split("_")
    for family in problem.FAMILIES:
        for end in range(2, len(words)):
            known += ["_".join([family.word, *words[1:end], o.name]) for o in family.options]
    return suggestion(name, (candidate for candidate in known if candidate != name))


def check_names(options: Options) -> None:
    for name in options:
        plain = name.removeprefix(VARY_PREFIX)
        is_our_solvers = re.search(r"snes_(dualtpd|dualpd|primaltpd|pgd)_", plain)
        if not is_known(plain) or (is_our_solvers and not declaration(plain)):
            hint = nearest(plain).replace(" -", " -" + name.removesuffix(plain), 1)
            raise InputError(f"there is no option -{name}.{hint}")


def check_values(options: Options) -> None:
    for name, value in options.items():
        if value.literal is None and (option := declaration(name)):
            option.read(value.text, name)
