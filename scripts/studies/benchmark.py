"""The benchmark. Each part rewrites its table in docs/performance.md; scripts/benchmark runs it."""

from __future__ import annotations

import argparse
import math
import re
import shlex
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from functools import cache

from common import ROOT, Report, machine, meshed, new_figure, publish, run, table
from rivals import HERE, PEERS, Timing, race

PAGE = "performance.md"
SQUARE = "-mesh square -source 1 -mesh_cells"
FERRO = "-options_file options/ferromagnetic_cube.opts -mesh_cells"
PCURL = "-options_file options/pcurl_cube.opts -mesh_cells"
NEWTON = "-options_file options/solvers/newton.opts"
PAPER = (
    "-options_file options/paper/parts/augmented.opts "
    "-snes_dualtpd_preconditioner jacobian -snes_dualtpd_step 0.5"
)
EVENTS = {
    "blocks": "DualTPDBlocks",
    "law and residual": "DualTPDEvaluate",
    "Schur assembly, PC set-up": "DualTPDAssemble",
    "Schur solves": "DualTPDSchur",
}


@cache
def typical(options: str, ranks: int = 1) -> Report:
    """The run with the median time, of five, or of fewer if they take over half a minute."""
    reports = [run(options, ranks)]
    repeats = 1 + 2 * min(int(15 / reports[0]["process"]), 2)
    reports += [run(options, ranks) for _ in range(repeats - 1)]
    return sorted(reports, key=solve_time)[repeats // 2]


def solve_time(report: Report) -> float:
    return float(report["seconds"]["solve"]) if report["converged"] else math.inf


def timing(options: str) -> Timing:
    report = typical(options)
    remark = "" if report["converged"] else "fails"
    return Timing(solve_time(report), report["iterations"], sum(report["peaks"]), remark=remark)


def gigabytes(report: Report) -> float:
    return float(sum(report["peaks"]) / 1e9)


def cases() -> dict[str, tuple[str, list[str]]]:
    """The options, and the peers that can solve the problem."""
    part, team = (
        shlex.quote(str(meshed(*recipe, ROOT / "build/meshes")))
        for recipe in (("part", 2, 0.003), ("team13", 3, 0.38))
    )
    return {
        "square, p = 1.5": (f"{SQUARE} 1024 -p 1.5", list(PEERS)),
        "square, p = 4": (f"{SQUARE} 1024 -p 4", list(PEERS)),
        "Gmsh part, p = 4": (f"-mesh {part} -source 1 -p 4", list(PEERS)),
        "saturated core": ("-options_file options/core.opts -mesh_refine 4", list(PEERS)),
        "ferromagnetic cube": (f"{FERRO} 32", ["NGSolve"]),
        "TEAM 13": (f"-options_file options/team13.opts -mesh {team}", ["NGSolve"]),
    }


def peers() -> None:
    rows, inside, ratios = [], [], {}
    for name, (options, names) in cases().items():
        print(name, flush=True)
        report, ours = typical(options), timing(options)
        theirs = race(options, report["energy"], names, repeats=3)
        best = min(theirs.values(), key=lambda each: each.seconds)
        rows.append(
            [
                *(name, f"{report['cells']:,}", ours, *(theirs.get(peer, "") for peer in PEERS)),
                f"**{best.seconds / ours.seconds:.1f}**",
                f"{ours.peak / 1e9:.2f} / {best.peak / 1e9:.2f}",
            ]
        )
        variants = ["-nested_iteration 0", NEWTON, f"{NEWTON} -nested_iteration 0"]
        others = [timing(f"{options} {variant}") for variant in variants]
        paper = timing(f"{options} {PAPER}") if options.startswith(FERRO) else ""
        inside.append([name, ours, *others, paper])
        theirs["newtonls, ours"] = min(others[1:], key=lambda each: each.seconds)
        ratios[name] = {peer: each.seconds / ours.seconds for peer, each in theirs.items()}
    header = ["case", "cells", "dualtpd", *PEERS, "best peer / dualtpd", "GB, ours / best peer's"]
    publish(PAGE, "peers", f"{table(header, rows)}\n\nMeasured on {machine(report)}.")
    header = ["case", "dualtpd", "not nested", "`newtonls`", "`newtonls`, not nested"]
    publish(PAGE, "newton", table([*header, "the paper's settings"], inside))
    draw(ratios)


def draw(ratios: dict[str, dict[str, float]]) -> None:
    figure = new_figure(8, 4.4)
    ax = figure.subplots()
    for place, peer in enumerate([*PEERS, "newtonls, ours"]):
        found = {i: each.get(peer, math.inf) for i, each in enumerate(ratios.values())}
        found = {i: ratio for i, ratio in found.items() if math.isfinite(ratio)}
        heights, label = [i + 0.2 * place - 0.3 for i in found], peer if found else None
        bars = ax.barh(heights, found.values(), 0.2, color=f"C{place}", label=label)
        ax.bar_label(bars, fmt="%.1f", padding=2, fontsize=8)
    ax.axvline(1, color="black")
    ax.set_yticks(range(len(ratios)), ratios)
    ax.set(xscale="log", xlabel="time over dualtpd's (no bar: not run, stopped or failed)")
    ax.invert_yaxis()
    ax.legend()
    figure.savefig(ROOT / "docs/figures/benchmark.png")


def square() -> None:
    words = [sys.executable, str(HERE / "linear_solve.py"), "1024"]
    unit = statistics.median(float(subprocess.check_output(words)) for _ in range(5))
    rows = []
    for p in (2, 1.5, 4, 1.1, 10):
        report = typical(f"{SQUARE} 1024 -p {p}")
        seconds = solve_time(report)
        rows.append(
            [
                *(p, report["iterations"], f"{seconds:.2f}", f"**{seconds / unit:.1f}**"),
                *(f"{report['process'] / seconds:.2f}", f"{gigabytes(report):.2f}"),
            ]
        )
    header = ["p", "Schur solves", "seconds", "linear solves", "process / solve", "GB"]
    publish(PAGE, "square", f"{table(header, rows)}\n\nOne linear solve took {unit:.2f} s.")


def breakdown() -> None:
    rows = []
    for name, (options, _) in cases().items():
        report = run(f"{options} -log_view")
        seconds, log = report["seconds"], report["output"]
        stage = re.split(r"--- Event Stage \d+: solve", log)[1].split("--- Event Stage")[0]
        times = [float(re.findall(rf"{e} +\d+ \S+ (\S+)", stage)[0]) for e in EVENTS.values()]
        shares = (f"{t / seconds['solve']:.0%}" for t in [*times, seconds["solve"] - sum(times)])
        rows.append([name, *(f"{seconds[s]:.2f}" for s in ("mesh", "setup", "solve")), *shares])
    publish(PAGE, "breakdown", table(["case", "mesh", "setup", "solve", *EVENTS, "rest"], rows))


def growth() -> None:
    rows = []
    for name, options, *sizes in (
        ("square, p = 4", f"-p 4 {SQUARE}", 640, 2048),
        ("p-curl, p = 3", PCURL, 32, 64),
        ("ferromagnetic cube", FERRO, 32, 64),
    ):
        small, large = (typical(f"{options} {size}") for size in sizes)
        power = 1 / math.log10(large["unknowns"] / small["unknowns"])
        two = typical(f"{options} {sizes[1]}", 2)
        rows.append(
            [
                *(name, "{} to {}".format(*sizes)),
                f"{solve_time(small):.2f} to {solve_time(large):.1f}",
                f"{small['linear_iterations']} to {large['linear_iterations']}",
                f"**{(solve_time(large) / solve_time(small)) ** power:.1f}**",
                f"**{(gigabytes(large) / gigabytes(small)) ** power:.1f}**",
                f"{gigabytes(large):.1f}",
                f"**{solve_time(large) / solve_time(two):.2f}**",
            ]
        )
    header = ["case", "cells a side", "seconds", "inner steps", "time for 10 x", "memory for 10 x"]
    publish(PAGE, "growth", table([*header, "GB", "speed-up on two ranks"], rows))


def largest() -> None:
    report = run(f"{FERRO} 128", 2)
    outcome = "converges" if report["converged"] else "does not converge"
    text = (
        f"On two ranks it {outcome} in {report['iterations']} Schur solves. The solve takes "
        f"{report['seconds']['solve']:.0f} s,\nthe whole process {report['process']:.0f} s, and "
        f"the ranks' peaks add up to {gigabytes(report):.1f} GB."
    )
    publish(PAGE, "largest", text)


def tiny() -> None:
    def seconds(*words: str) -> float:
        began = time.perf_counter()
        subprocess.run(words, cwd=ROOT, check=True, capture_output=True)
        return time.perf_counter() - began

    bare = sys.executable, "-c", "import numpy; from petsc4py import PETSc"
    ours = "scripts/dualtpd", *f"{SQUARE} 8 -p 4".split()
    pairs = [(seconds(*ours), seconds(*bare)) for _ in range(9)]
    whole, imports = map(statistics.median, zip(*pairs, strict=True))
    text = f"It takes {whole:.2f} s in all. Importing petsc4py and NumPy takes {imports:.2f} s."
    publish(PAGE, "tiny", text)


PARTS: list[Callable[[], None]] = [square, peers, breakdown, growth, largest, tiny]

if __name__ == "__main__":
    names = [part.__name__ for part in PARTS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"some of {', '.join(names)}; all by default")
    wanted = parser.parse_args().parts or names
    for unknown in set(wanted) - set(names):
        parser.error(f"there is no part {unknown}")
    for part in PARTS:
        if part.__name__ in wanted:
            part()
