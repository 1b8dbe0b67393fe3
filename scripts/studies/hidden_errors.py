"""Problems whose errors a gap can easily miss. It rewrites two tables in docs/certificate.md.

scripts/python scripts/studies/hidden_errors.py [PROBLEMS [RUNS]]
"""

from __future__ import annotations

import dualtpd_snes

# isort: split
import shlex
import sys
import warnings
from dataclasses import dataclass

import numpy as np
from common import publish, table
from mpi4py import MPI
from petsc4py import PETSc
from random_layers import Job
from random_terms import Case, random_case

from dualtpd_snes.cli.options import table as cli_options
from dualtpd_snes.cli.options.files import OptionReader
from dualtpd_snes.cli.run import Runner

TOLERANCE = 1e-8
# A field that is further off than this, with no warning, is wrong.
FIELD_TOLERANCE = 1e-2
ROUTES = {
    "saddle": ("saddle", "-snes_type dualtpd"),
    "primal": ("primal", "-snes_type dualtpd"),
    "ngmres": ("primal", "-snes_type ngmres -npc_snes_type dualtpd -snes_max_it 100"),
    "newton": ("primal", "-snes_type newtonls -snes_dualtpd_stop gap -snes_max_it 200"),
}


@dataclass
class Result:
    seed: int
    group: str
    converged: bool
    is_warned: bool
    steps: int
    energy_error: float  # over the tolerance
    field_error: float

    @property
    def is_wrong(self) -> bool:
        is_off = not (self.field_error <= FIELD_TOLERANCE or self.is_warned)
        return self.converged and (is_off or not self.energy_error <= 1.1)


def solve(case: Case, route: str) -> tuple[bool, bool, int, np.ndarray]:
    """Whether it has converged, whether with a warning, its steps, and `u`."""
    problem, (formulation, options) = case.problem(), ROUTES[route]
    snes = PETSc.SNES().create(problem.comm)
    PETSc.Options().insertString(options)
    x = problem.attach(snes, formulation)
    snes.setFromOptions()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            snes.solve(None, x)
        except (dualtpd_snes.InputError, PETSc.Error):
            snes.setConvergedReason(PETSc.SNES.ConvergedReason.DIVERGED_INNER)
    is_warned = any("not settled" in str(each.message) for each in caught)
    result = snes.reason > 0, is_warned, snes.its, x.array_r[-len(case.u) :].copy()
    snes.destroy()
    for name in options.split()[::2]:
        PETSc.Options().delValue(name)
    return result


def term_trial(seed: int) -> Result:
    """One in five is solved by one of PETSc's types."""
    case, rng = random_case(seed), np.random.default_rng([seed, 5])
    route = rng.choice(list(ROUTES), p=[0.4, 0.4, 0.1, 0.1])
    converged, is_warned, steps, u = solve(case, route)
    energy, field = case.errors(u) if converged else (0.0, 0.0)
    group = case.kind if route in ("saddle", "primal") else f"all, by {ROUTES[route][1].split()[1]}"
    return Result(seed, group, converged, is_warned, steps, energy / TOLERANCE, field)


def layer_trial(seed: int) -> Result:
    job, runner = Job.random(seed), Runner(MPI.COMM_SELF)
    reader = OptionReader(cli_options.is_known, cli_options.is_formula)
    report = runner.run(reader.command_line(shlex.split(job.options)))
    energy = field = 0.0
    if solution := runner.solution:
        energy, field = job.errors(solution.mesh.points, solution.mesh.cells, solution.local)
    # A test on the residual asks only for an acceptable gap.
    energy /= 1e-6 if "snes_rtol" in job.options else TOLERANCE
    is_warned = any("not settled" in each for each in report["warnings"])
    group = f"`{job.inner_options}`" if job.inner_options else "none"
    return Result(seed, group, report["converged"], is_warned, report["steps"], energy, field)


def _row(name: str, results: list[Result]) -> list[object]:
    solved = [result for result in results if result.converged]
    silent = [result.field_error for result in solved if not result.is_warned]
    return [
        name,
        len(results),
        len(solved),
        len(solved) - len(silent),
        sum(result.is_wrong for result in solved),
        f"{max((result.energy_error for result in solved), default=0):.2g}",
        f"{max(silent, default=0):.1e}",
    ]


def study(name: str, title: str, results: list[Result]) -> bool:
    """Whether no solve converged wrongly."""
    groups = sorted({result.group for result in results}, key=lambda g: (g.startswith("all"), g))
    rows = [_row(group, [r for r in results if r.group == group]) for group in groups]
    header = [title, "cases", "converged", "with a warning", "wrongly"]
    header += ["largest energy error / tolerance", "largest field error without a warning"]
    publish("certificate.md", name, table(header, [*rows, _row("**all**", results)]))
    print("wrong:", *(result.seed for result in results if result.is_wrong))
    return not any(result.is_wrong for result in results)


def main(problems: int = 1000, runs: int = 200) -> int:
    are_sound = (
        study("terms", "kind", [term_trial(seed) for seed in range(problems)]),
        study("layers", "options", [layer_trial(seed) for seed in range(runs)]),
    )
    return int(not all(are_sound))


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
