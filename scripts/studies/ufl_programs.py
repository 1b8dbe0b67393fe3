"""The DOLFINx programs of scripts/hosts, with `from_ufl` and with their own Newton solver.

Both are timed from the finished form to the same fall of the program's own residual, set-up
included. A small run first fills the form compiler's cache. It rewrites docs/forms.md's table.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time

from common import ROOT, on_ranks, publish, table

# About 250,000 unknowns.
SIZES = {"minimal_surface": 500, "glen": 78, "glen_stokes": 37}
TITLES = {
    "minimal_surface": "minimal surface",
    "glen": "Glen's law, 20 x 1",
    "glen_stokes": "Glen-Stokes, 20 x 1",
}
_CP = "-newton_snes_linesearch_type cp"
_AGGRESSIVE = "-newton_pc_hypre_boomeramg_agg_nl 1"
_DIRECT = "-newton_ksp_type preonly -newton_pc_type cholesky -newton_pc_factor_mat_solver_type "
Figures = dict[str, float]


def newton_settings(name: str, ranks: int) -> dict[str, str]:
    if name == "glen_stokes":
        direct = _DIRECT + "mumps -newton_mat_mumps_icntl_14 200 -newton_mat_mumps_icntl_7 2"
        return {
            "`cp`, Cholesky": f"{_CP} {direct}",
            "`cp`, LU": f"{_CP} {direct.replace('cholesky', 'lu')}",
        }
    direct = _DIRECT + ("cholmod" if ranks == 1 else "mumps")
    return {
        "energy search, aggressive multigrid": _AGGRESSIVE,
        "energy search, multigrid": "",
        "energy search, Cholesky": direct,
        "`cp`, aggressive multigrid": f"{_CP} {_AGGRESSIVE}",
        "`cp`, multigrid": _CP,
        "`cp`, Cholesky": f"{_CP} {direct}",
    }


def run(name: str, options: str, ranks: int, limit: float | None = None) -> Figures | None:
    """None if it fails, or takes more seconds than the `limit`."""
    program = [sys.executable, str(ROOT / f"scripts/hosts/ufl_{name}.py"), *options.split()]
    words = [*(["timeout", f"{limit:.0f}"] if limit else []), *on_ranks(ranks), *program]
    began, result = time.perf_counter(), subprocess.run(words, capture_output=True, text=True)
    found = result.stdout.split()
    if result.returncode:
        return None
    figures = dict(zip(found[::2], map(float, found[1::2]), strict=True))
    return figures | {"process": time.perf_counter() - began}


def compared(name: str, ranks: int, clock: str) -> list[object]:
    for options in ("", f"-newton {next(iter(newton_settings(name, 1).values()))}"):
        run(name, f"-n 4 {options}", 1)
    size, best, limit = f"-n {SIZES[name]}", None, 600.0
    if not (ours := run(name, size, ranks)):
        raise SystemExit(f"ufl_{name}.py {size} has failed")
    for title, options in newton_settings(name, ranks).items():
        found = run(name, f"{size} -newton {options}", ranks, limit)
        print(name, ranks, title, found, file=sys.stderr, flush=True)
        if found and (best is None or found[clock] < best[1][clock]):
            best, limit = (title, found), 1 + found["process"]
    row = [
        TITLES[name],
        ranks,
        f"{ours['steps']:.0f}",
        f"{ours[clock]:.1f}",
        f"{ours['residual']:.0e}",
    ]
    if best is None:
        return [*row, "fails", "", "", ""]
    title, newton = best
    # The better of two runs each, in turns.
    ours, newton = (
        min(first, run(name, options, ranks) or first, key=lambda figures: figures[clock])
        for first, options in (
            (ours, size),
            (newton, f"{size} -newton {newton_settings(name, ranks)[title]}"),
        )
    )
    row[3] = f"{ours[clock]:.1f}"
    if abs(newton["energy"] / ours["energy"] - 1) > 1e-8:
        raise SystemExit(f"the energies of {name} differ: {ours} and {newton}")
    ratio = ours[clock] / newton[clock]
    return [*row, f"{newton['steps']:.0f}", f"{newton[clock]:.1f}", title, f"{ratio:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, nargs="+", default=[1])
    parser.add_argument(
        "--cpu", action="store_true", help="use rank 0's CPU time: on a busy machine"
    )
    arguments = parser.parse_args()
    clock = "cpu_seconds" if arguments.cpu else "seconds"
    rows = []
    for ranks in arguments.ranks:
        for name in SIZES:
            rows.append(compared(name, ranks, clock))
            print(*rows[-1], file=sys.stderr, flush=True)
    unit = "CPU s" if arguments.cpu else "s"
    header = [
        "program",
        "ranks",
        "steps",
        unit,
        "residual",
        "Newton's steps",
        unit,
        "its best",
        "ratio",
    ]
    publish("forms.md", "programs", table(header, rows))


if __name__ == "__main__":
    main()
