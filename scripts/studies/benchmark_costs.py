"""What our own solve costs: against a linear one, on other meshes and orders, and as it grows."""

from __future__ import annotations

import math
import re
import subprocess
import sys
import time
from functools import partial

from benchmark_cases import CORNER, FERRO, PAGE, SQUARE, large, part, team
from common import ROOT, publish, run, table
from rivals import HERE
from rounds import Timing, interleaved, ours, ratio, ratios, spread, timing_of

EVENTS = {
    "blocks": "DualTPDBlocks",
    "law and residual": "DualTPDEvaluate",
    "Schur assembly, PC set-up": "DualTPDAssemble",
    "Schur solves": "DualTPDSchur",
}


def square(is_quick: bool) -> None:
    cells = 512 if is_quick else 1024

    def linear() -> Timing:
        words = [sys.executable, str(HERE / "linear_solve.py"), str(cells)]
        return Timing(float(subprocess.check_output(words)))

    rows = []
    for p in (1.5, 4):
        times = interleaved({"ours": ours(f"{SQUARE} {cells} -p {p}"), "linear": linear})
        rows.append([p, times["ours"][0].solves, ratio(times["ours"], times["linear"])])
    publish(
        None if is_quick else PAGE, "square", table(["p", "Schur solves", "linear solves"], rows)
    )


def hierarchy() -> None:
    rows = []
    for p in (1.1, 4):
        times = interleaved(
            {"flat": ours(part(p)), "refined": ours(f"{part(p, 0.024)} -mesh_refine 3")}
        )
        flat, refined = (each[0] for each in times.values())
        factor = refined.report["cells"] / flat.report["cells"]
        solves = f"{flat.solves} against {refined.solves}"
        rows.append([p, solves, ratio(times["flat"], times["refined"], factor)])
    publish(PAGE, "hierarchy", table(["p", "Schur solves", "time a cell, over the refined"], rows))


def certificate() -> None:
    """The time of set-up and solve with the full certificate, over that with the quick."""

    def timed(options: str) -> Timing:
        return timing_of(run(options), ("setup", "solve"))

    rows = []
    for title, options in large().items():
        kinds = {kind: f"{options} -snes_dualtpd_certificate {kind}" for kind in ("full", "quick")}
        times = interleaved({kind: partial(timed, each) for kind, each in kinds.items()})
        rows.append([title, ratio(times["full"], times["quick"])])
    publish("certificate.md", "cost", table(["case", "`full` over `quick`"], rows))


def orders() -> None:
    rows = []
    for mesh, cells in (("square", 192), ("cube", 16)):
        base = f"-mesh {mesh} -source 1 -p 4 -nested_iteration 0 -mesh_cells"
        times = interleaved(
            {"3": ours(f"{base} {cells} -order 3"), "1": ours(f"{base} {3 * cells}")}
        )
        third, first = (each[0] for each in times.values())
        idle = ours(f"{base} 2")().peak
        memory = (third.peak - idle) / (first.peak - idle)
        step = ratio(times["3"], times["1"], first.solves / third.solves)
        rows.append([mesh, f"{third.report['u_unknowns']:,}", step, f"**{memory:.2f}**"])
    publish(PAGE, "orders", table(["mesh", "unknowns in `u`", "time of a step", "memory"], rows))


def breakdown() -> None:
    rows = []
    for name, options in large().items():
        report = run(f"{options} -log_view")
        seconds, log = report["seconds"], report["output"]
        stage = re.split(r"--- Event Stage \d+: solve", log)[1].split("--- Event Stage")[0]
        times = [float(re.findall(rf"{e} +\d+ \S+ (\S+)", stage)[0]) for e in EVENTS.values()]
        parts = [seconds["mesh"], seconds["setup"], *times, seconds["solve"] - sum(times)]
        rows.append([name, *(f"{each / seconds['solve']:.0%}" for each in parts)])
    publish(PAGE, "breakdown", table(["case", "mesh", "set-up", *EVENTS, "rest"], rows))


def growth() -> None:
    rows, speed_ups = [], []
    for name, options, *sizes in (
        ("square, p = 4", f"-p 4 {SQUARE}", 640, 2048),
        ("ferromagnetic cube", FERRO, 32, 64),
    ):
        small, big = (f"{options} {size}" for size in sizes)
        times = interleaved({"small": ours(small), "big": ours(big), "two": ours(big, 2)})
        first, last = times["small"][0], times["big"][0]
        power = 1 / math.log10(last.report["unknowns"] / first.report["unknowns"])
        rows.append(
            [
                *(name, "{} to {}".format(*sizes)),
                f"{first.report['linear_iterations']} to {last.report['linear_iterations']}",
                spread([each**power for each in ratios(times["big"], times["small"])]),
                f"**{(last.peak / first.peak) ** power:.1f}**",
                f"{last.peak / 1e9:.1f}",
            ]
        )
        speed_ups.append([f"{name}, {sizes[1]}", ratio(times["big"], times["two"])])
    header = ["case", "cells a side", "inner steps", "time for 10 x", "memory for 10 x", "GB"]
    publish(PAGE, "growth", table(header, rows))
    for name, options in (
        ("TEAM 13", team()),
        ("L-shape, adaptive, order 1 to 2e-5", f"{CORNER} -error_rtol 2e-5"),
    ):
        times = interleaved({"one": ours(options), "two": ours(options, 2)})
        speed_ups.append([name, ratio(times["one"], times["two"])])
    publish(PAGE, "ranks", table(["case", "speed-up on two ranks"], speed_ups))


def largest() -> None:
    report = run(f"{FERRO} 128", 2)
    outcome = "converges" if report["converged"] else "does not converge"
    text = (
        f"On two ranks it {outcome} in {report['iterations']} Schur solves. The solve takes "
        f"{report['seconds']['solve']:.0f} s,\nthe whole process {report['process']:.0f} s, and "
        f"the ranks' peaks add up to {sum(report['peaks']) / 1e9:.1f} GB."
    )
    print(text)


def tiny() -> None:
    def timed(*words: str) -> Timing:
        began = time.perf_counter()
        subprocess.run(words, cwd=ROOT, check=True, capture_output=True)
        return Timing(time.perf_counter() - began)

    bare = partial(timed, sys.executable, "-c", "import numpy; from petsc4py import PETSc")
    whole = partial(timed, "scripts/dualtpd", *f"{SQUARE} 8 -p 4".split())
    times = interleaved({"whole": whole, "bare": bare})
    share = ratio(times["whole"], times["bare"])
    publish(PAGE, "tiny", f"It takes {share} times as long as importing petsc4py and NumPy.")
