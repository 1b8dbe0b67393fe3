"""PETSc's ex12, unmodified: DualTPD from zero, and Newton from the example's own guess.

It rewrites the two tables of docs/petscfe.md, in about half an hour.
"""

from __future__ import annotations

import argparse
import itertools
import re
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from common import ROOT, on_ranks, publish, table

sys.path.append(str(ROOT / "tests"))
from c_programs import with_plugin  # noqa: E402
from petsc_examples import fetched_examples, petsc_example  # noqa: E402
from plex_files import SHAPES, cells, stored_vector  # noqa: E402

OURS = "-snes_type dualtpd -fieldsplit_u_ksp_converged_reason"
NEWTON = (
    "-nonzero_initial_guess 1 -snes_max_it 99 -ksp_converged_reason -ksp_type cg -pc_type mg "
    "-pc_mg_galerkin both -mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1 "
    "-mg_levels_pc_type sor"
)
# On hexahedra of degree 2, Newton alone takes over ten minutes.
TIMED = ("quadrilaterals", 1), ("quadrilaterals", 2), ("hexahedra", 1)


@dataclass
class Run:
    solves: int
    seconds: float
    u: np.ndarray


def run(shape: str, degree: int, refinements: int, solver: str, ranks: int) -> Run:
    program = with_plugin(petsc_example("snes/tutorials/ex12.c"), "-O2")
    with tempfile.TemporaryDirectory() as name:
        options = (
            f"{cells(Path(name), shape)} -dm_refine_hierarchy {refinements} {solver} -log_view "
            f"-petscspace_degree {degree} -variable_coefficient nonlinear -run_type full "
            f"-snes_converged_reason -petscpartitioner_type simple -vec_view binary:{name}/u:native"
        )
        words = [*on_ranks(ranks), *program, *options.split()]
        result = subprocess.run(words, capture_output=True, text=True)
        if "Nonlinear solve converged" not in result.stdout:
            raise SystemExit(f"ex12 {options} has failed:\n{result.stderr}{result.stdout[:2000]}")
        # PETSc counts a solver's set-up, where its interpolations are made, apart.
        events = re.findall(r"^SNES(?:Solve|SetUp) +\d+ +\S+ +(\S+)", result.stdout, re.MULTILINE)
        solves = len(re.findall(r"Linear .*solve", result.stdout))
        return Run(solves, sum(map(float, events)), stored_vector(Path(name, "u")))


def difference(ours: Run, newtons: Run) -> float:
    return float(np.abs(ours.u - newtons.u).max() / np.abs(newtons.u).max())


def counts() -> str:
    rows = []
    for shape, degree in itertools.product(SHAPES, (1, 2)):
        problem, found, worst = (shape, degree, (6 if SHAPES[shape] == 2 else 4) - degree), [], 0.0
        for ranks in (1, 2):
            # PETSc cannot always interpolate between tetrahedra.
            newtons = run(*problem, f"{NEWTON} -pc_type sor -snes_rtol 1e-13", ranks)
            found.append(ours := run(*problem, OURS, ranks))
            worst = max(worst, difference(ours, newtons))
        solves = " / ".join(str(each.solves) for each in found)
        rows.append([shape, degree, f"{len(ours.u):,}", solves, f"{worst:.0e}"])
    return table(["cells", "degree", "unknowns", "Schur solves, 1 / 2 ranks", "difference"], rows)


def times() -> str:
    rows = []
    for (shape, degree), ranks in itertools.product(TIMED, (1, 2)):
        problem = shape, degree, (8 if SHAPES[shape] == 2 else 6) - degree
        ours, newtons = (run(*problem, solver, ranks) for solver in (OURS, NEWTON))
        both = [text for r in (ours, newtons) for text in (r.solves, f"{r.seconds:.1f}")]
        last = f"{ours.seconds / newtons.seconds:.2f}", f"{difference(ours, newtons):.0e}"
        rows.append([shape, degree, f"{len(ours.u):,}", ranks, *both, *last])
        print(*rows[-1], file=sys.stderr, flush=True)
    header = ["cells", "degree", "unknowns", "ranks", "Schur solves", "s", "Newton's steps", "s"]
    return table([*header, "ratio", "difference"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["counts", "times"])
    only = parser.parse_args().only
    if not fetched_examples():
        raise SystemExit("ex12.c is missing: set DUALTPD_PETSC_EXAMPLES to PETSc's src folder")
    for study in (counts, times):
        if only in (None, study.__name__):
            publish("petscfe.md", study.__name__, study())


if __name__ == "__main__":
    main()
