"""Densities against PETSc's newtonls at 250,000 unknowns, for docs/laws.md.

scripts/python scripts/studies/densities.py [multigrid] [cholesky] [--shrink N]

`--shrink N` divides the cells a side by N, and only prints the table.
"""

from __future__ import annotations

import dualtpd_snes  # noqa: F401

# isort: split
import argparse
import math
import os
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from common import ROOT, machine, publish, table
from density_newton import Comparison, Cost, Setting, options, settings_for
from density_problems import powers, punch
from petsc4py import PETSc

from dualtpd_snes.core.problem import Problem


class Case(NamedTuple):
    name: str
    problem: Callable[[int], Problem]  # for the cells a side
    cells: int


class LinearSolver(NamedTuple):
    options: dict[str, object]
    rtols: tuple[float, ...]  # that Newton's method may choose from
    finalists: int  # the settings that it tries on the fine mesh
    shrink: int  # of the mesh on which they are chosen
    cases: list[Case]


CASES = [
    Case("powers 4 and 4", partial(powers, p=(4, 4)), 512),
    Case("powers 1.3 and 6", partial(powers, p=(1.3, 6)), 512),
    Case("von Mises, hardening E / 100", partial(punch, pressure=900, hardening=2e3), 352),
    Case("von Mises, hardening E / 1000", partial(punch, pressure=800, hardening=2e2), 352),
]
SOLVERS = {
    "multigrid": LinearSolver({}, (1e-1, 1e-2), 3, 4, CASES),
    # Factorising for the steel would take most of the study's time.
    "cholesky": LinearSolver({"fieldsplit_u_pc_type": "cholesky"}, (1e-2,), 2, 8, CASES[:2]),
}


def ranked(comparison: Comparison, settings: list[Setting], slack: float) -> dict[Setting, Cost]:
    """Newton's costs, the least first. A run ends after `slack` times the best time so far."""
    costs: dict[Setting, Cost] = {}
    for setting in settings:
        best = min(costs.values(), default=Cost()).seconds
        costs[setting] = comparison.newton(setting, slack * best)
    return dict(sorted(costs.items(), key=lambda item: item[1]))


def row(case: Case, solver: LinearSolver, shrink: int) -> list[object]:
    cells = case.cells // shrink
    problem = case.problem(min(cells, case.cells // solver.shrink))
    coarse, fine = Comparison(problem), Comparison(case.problem(cells))
    with options(solver.options):
        settings = list(ranked(coarse, settings_for(problem.terms[0].law, solver.rtols), 1.5))
        setting, newton = next(iter(ranked(fine, settings[: solver.finalists], 1).items()))
        ours, certified = fine.ours()
    solves = f"{ours.solves} / {newton.solves if newton.solves < math.inf else 'none'}"
    ratios = (f"{seconds / newton.seconds:.2f}" for seconds in (ours.seconds, certified))
    return [case.name, solves, f"{ours.seconds:.3g} / {newton.seconds:.3g}", *ratios, setting]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("solvers", nargs="*", default=list(SOLVERS))
    parser.add_argument("--shrink", type=int, default=1)
    arguments = parser.parse_args()
    os.chdir(ROOT)
    where = machine({"versions": {"petsc": ".".join(map(str, PETSc.Sys.getVersion()))}})
    for name in arguments.solvers:
        rows = []
        for case in SOLVERS[name].cases:
            rows.append(row(case, SOLVERS[name], arguments.shrink))
            print(*rows[-1], sep=" | ", flush=True)
        header = [f"with {name.replace('chol', 'Chol')}", "solves: ours / Newton's", "seconds"]
        header += ["our time over its", "with the certificate", "its best setting"]
        text = f"{table(header, rows)}\n\nMeasured on {where}."
        publish("laws.md" if arguments.shrink == 1 else None, name, text)


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main()
