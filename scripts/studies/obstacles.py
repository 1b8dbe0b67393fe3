"""Bounds on the unknowns: Schur solves on twelve problems, and PETSc's ex9 against its own solvers.

It rewrites the tables of docs/contact.md, in about ten minutes. `counts` or `ex9` runs one part.
"""

from __future__ import annotations

import re
import subprocess
import sys
from dataclasses import dataclass

from common import ROOT, machine, publish, run, table

sys.path.append(str(ROOT / "tests"))
from c_programs import with_plugin  # noqa: E402
from obstacle_cases import CASES, ENERGIES, EXPONENTS  # noqa: E402
from petsc_examples import fetched_examples, petsc_example  # noqa: E402

_LIGHT = "-pc_type mg -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1"
# Each of PETSc's types gets the fastest of these at 257 points a side.
LINEAR_SOLVERS = [
    f"{solver} -ksp_rtol {rtol}"
    for solver in (
        f"-ksp_type cg {_LIGHT}",
        f"-pc_mg_galerkin both {_LIGHT}",
        "-pc_type mg",
        "-pc_type hypre",
    )
    for rtol in (0.1, 1e-2, 1e-5)
]


def counts() -> None:
    rows = []
    for case, text in CASES.items():
        for p, energy in zip(EXPONENTS, ENERGIES[case], strict=True):
            reports = [
                run(f"{text} -p {p} -mesh_cells {cells} -nested_iteration {nested}")
                for nested in (0, 1)
                for cells in (64, 512)
            ]
            assert all(report["converged"] for report in reports), (case, p)
            error = abs(reports[0]["energy"] / energy - 1)
            solves = [report["iterations"] for report in reports]
            rows.append([case, p, f"{error:.0e}", *solves, f"{reports[3]['seconds']['solve']:.1f}"])
    header = ["case", "p", "energy's error", "from zero: 64", "512", "nested: 64", "512", "seconds"]
    publish("contact.md", "counts", f"{table(header, rows)}\n\nOn one of {machine(reports[0])}.")


@dataclass(order=True)
class Timed:
    seconds: float
    steps: int  # on the finest grid
    error: float
    options: str


def ex9(grid: str, options: str) -> Timed:
    program = map(str, with_plugin(petsc_example("snes/tutorials/ex9.c")))
    words = f"{grid} {options} -snes_max_it 500 -snes_converged_reason -log_view".split()
    printed = subprocess.run([*program, *words], capture_output=True, text=True).stdout
    steps = re.findall(r"solve converged .* iterations (\d+)", printed)
    if not steps or "did not converge" in printed:
        return Timed(float("inf"), 0, float("nan"), options)
    seconds, error = (
        float(re.findall(pattern, printed, re.MULTILINE)[0])
        for pattern in (r"^SNESSolve +\d+ \S+ (\S+)", r"uexact\|_inf = (\S+)")
    )
    return Timed(seconds, int(steps[-1]), error, options)


def against_petsc() -> None:
    fetched_examples()
    rows = []
    for start, grid in ("zero", "-da_refine"), ("grid sequencing", "-snes_grid_sequence"):
        best = {"dualtpd": "-snes_type dualtpd"}
        for kind in "vinewtonrsls", "vinewtonssls":
            trials = (ex9(f"{grid} 6", f"-snes_type {kind} {each}") for each in LINEAR_SOLVERS)
            best[kind] = min(trials).options
        # Ours runs before and after the others, since the machine's speed drifts.
        found = {kind: ex9(f"{grid} 8", options) for kind, options in best.items()}
        ours = (found["dualtpd"].seconds + ex9(f"{grid} 8", best["dualtpd"]).seconds) / 2
        found["dualtpd"].seconds = ours
        for each in found.values():
            ratio = f"{each.seconds / ours:.2f}"
            figures = each.steps, f"{each.seconds:.1f}", ratio, f"{each.error:.3e}"
            rows.append([start, *figures, f"`{each.options}`"])
    header = ["start", "steps", "seconds", "over ours", "largest error", "options"]
    publish("contact.md", "ex9", table(header, rows))


if __name__ == "__main__":
    for name, part in ("counts", counts), ("ex9", against_petsc):
        if name in sys.argv[1:] or not sys.argv[1:]:
            part()
