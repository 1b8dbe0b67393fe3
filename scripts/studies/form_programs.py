"""The twelve programs of one library, by DualTPD and by that library's best Newton solver.

    scripts/python scripts/studies/form_programs.py dolfinx
    scripts/test-firedrake --python scripts/studies/form_programs.py firedrake

It prints a table for docs/forms.md. Newton's settings are shortlisted on a coarse mesh, which also
fills the form compiler's cache.
"""

from __future__ import annotations

import argparse
import itertools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import table
from form_libraries import LU, PROGRAMS, Dolfinx, Firedrake, Library, distance, statement_of, timed
from petsc4py import PETSc

# The constant that makes a program linear, or nearly. Newton's method may start from that solution.
EASY = {
    "plaplace": ("p", 2.0),
    "inpainting": ("epsilon", 1.0),
    "advection": ("growth", 0.0),
    "ice_shelf": ("glen", 1.0),
    "glen_stokes": ("glen", 1.0),
    "bingham": ("yield_stress", 0.0),
    "forchheimer": ("inertia", 0.0),
}
MULTIGRID = {
    "ksp_type": "gmres",
    "ksp_rtol": 1e-3,
    "ksp_max_it": 100,
    "pc_type": "hypre",
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": 4,
}
SECANT = "secant" if PETSc.Sys.getVersion() >= (3, 24) else "l2"
AGREEMENT = 1e-2
Setting = tuple[str, str, bool]  # line search, linear solver, and whether the start is the easy one


def settings(name: str, is_mixed: bool) -> Iterator[Setting]:
    solvers, starts = ("LU", "BoomerAMG")[: 2 - is_mixed], (False, True)[: 1 + (name in EASY)]
    return itertools.product(("basic", "bt", SECANT, "cp"), solvers, starts)


def by_newton(
    library: Library, name: str, n: int, setting: Setting, limit: int, solution: Any
) -> tuple[int, float, float] | None:
    """The linear solves, the seconds and the distance from `solution`. None if the solve fails, or
    if it stops far from the solution, as it may after a start with a huge residual."""
    (case, variables), (search, solver, is_easy) = statement_of(library, name, n), setting
    options = {
        "snes_type": "vinewtonrsls" if case.bounds else "newtonls",
        "snes_linesearch_type": search,
        "snes_max_it": limit,
        "snes_stol": 0,
        "snes_divergence_tolerance": 1e300,
        **(LU if solver == "LU" else MULTIGRID),
    }
    solves, began = 0, time.perf_counter()
    try:
        if is_easy:
            constant, value = variables[EASY[name][0]], EASY[name][1]
            usual = float(constant.value if library.name == "dolfinx" else constant)
            library.set(constant, value)
            if name == "plaplace":  # At u = 0 its Jacobian is 0 times infinity.
                library.write(case.u, 1e-9 * np.sqrt(1 + np.arange(len(solution))))
            solves += library.by_newton(case, options | {"snes_rtol": 1e-2}).its
            library.set(constant, usual)
        solves += library.by_newton(case, options).its
    except (RuntimeError, PETSc.Error):
        return None
    seconds = time.perf_counter() - began
    difference = distance(library, case.u, solution)
    return (solves, seconds, difference) if difference < AGREEMENT else None


def compared(library: Library, name: str, n: int) -> list[object]:
    library.by_dualtpd(case := statement_of(library, name, 32)[0])
    everything = list(settings(name, is_mixed=case.u.ufl_shape == (3,)))
    solution = library.read(case.u)
    coarse = {
        s: found for s in everything if (found := by_newton(library, name, 32, s, 150, solution))
    }
    # The fewest solves with each linear solver.
    shortlist = [
        each
        for solver in ("LU", "BoomerAMG")
        for each in sorted((s for s in coarse if s[1] == solver), key=lambda s: coarse[s][0])[:2]
    ]
    case = statement_of(library, name, n)[0]
    snes, seconds = timed(library.by_dualtpd, case)
    solution = library.read(case.u)
    fine = {
        s: found
        for s in shortlist
        if (found := by_newton(library, name, n, s, 3 * coarse[s][0] + 20, solution))
    }
    is_certified = snes.getPythonContext().gap_guaranteed
    row = [
        name,
        f"{snes.getSolution().getSize():,}",
        "yes" if is_certified else "no",
        snes.its,
        f"{seconds:.2f}",
    ]
    if not fine:
        return [*row, "fails", "", "", "", ""]
    best = min(fine, key=lambda s: fine[s][1])
    solves, theirs, difference = fine[best]
    title = f"`{best[0]}`, {best[1]}" + ", linear start" * best[2]
    return [
        *row,
        solves,
        f"{theirs:.2f}",
        title,
        f"{seconds / theirs:.2f}",
        f"{difference:.0e}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", choices=("dolfinx", "firedrake"))
    parser.add_argument("--programs", nargs="+", default=PROGRAMS)
    parser.add_argument("--cells", type=int, default=128, help="a side")
    arguments = parser.parse_args()
    library = Dolfinx() if arguments.library == "dolfinx" else Firedrake()
    warnings.filterwarnings("ignore", "dualtpd: The solution has no certificate")
    rows = [compared(library, name, arguments.cells) for name in arguments.programs]
    header = (
        "program, unknowns, certified, steps, s, Newton's solves, s, its best, ratio, difference"
    )
    PETSc.Sys.Print(table(header.split(", "), rows))


if __name__ == "__main__":
    main()
