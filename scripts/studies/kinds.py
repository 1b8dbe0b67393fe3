"""Kinked, bounded and general laws against known answers and PETSc's newtonls, for docs/laws.md.

scripts/python scripts/studies/kinds.py [answers] [newton] [--ranks N]
"""

from __future__ import annotations

import argparse
import json
import math
import subprocess
import sys
from dataclasses import dataclass

from common import ROOT, machine, publish, run, table

SIZES = 64, 256
FROM_ZERO = "-nested_iteration 0"
POWERS = "-options_file options/gallery/axis_powers.opts -law_coefficients"
MIDDLE = "-probes options/gallery/middle.csv"
DENOISING = "-law total_variation -reaction 20 -source '20*(hypot(x-.5,y-.5)<.25)'"


@dataclass
class Case:
    name: str
    options: str
    # On the square of 64 cells a side, by direct solves in another code.
    energy: float | None = None


def _bingham(stress: float, energy: float | None = None) -> Case:
    return Case(f"Bingham, {stress}", f"-source 1 -yield_stress {stress}", energy)


def _surface(size: float, energy: float) -> Case:
    data = f"-law minimal_surface -dirichlet '{size}*sin(2*pi*(x+y))'"
    return Case(f"minimal surface, data {size}", data, energy)


CASES = [
    _bingham(0.05, -1.00454962e-02),
    _bingham(0.1, -4.86666397e-03),
    _bingham(0.2, -3.4596234e-04),
    _bingham(0.25, -3.790584e-06),
    _bingham(0.3, 0.0),
    Case("minimal surface, f = 3.5", "-law minimal_surface -source 3.5", -0.27899465),
    _surface(0.3, 0.38701025),
    _surface(1, 1.95693494),
    _surface(3, 6.7657984),
    Case("powers 4 and 4", f"{POWERS} 4,4", -0.32869205),
    Case("powers 1.3 and 6", f"{POWERS} 1.3,6", -0.15575953),
    Case("Herschel-Bulkley pipe", "-mesh disk -source 2 -yield_stress 0.3 -p 1.5"),
    Case("total variation", DENOISING),
]
# Flow stops at 0.2651 without a mesh, and a little earlier on one.
NEAR_CRITICAL = 0.24, 0.255, 0.258, 0.26, 0.261, 0.262, 0.263, 0.264, 0.2645, 0.265, 0.27


def answers(ranks: int) -> str:
    rows = []
    for case in CASES:
        reports = [run(f"{case.options} {FROM_ZERO} -mesh_cells {n}", ranks) for n in SIZES]
        assert all(report["converged"] for report in reports), case.name
        miss = ""
        if case.energy is not None:
            miss = f"{abs(reports[0]['energy'] - case.energy) / (abs(case.energy) or 1):.0e}"
        solves = (report["iterations"] for report in reports)
        rows.append([case.name, *solves, f"{reports[1]['seconds']['solve']:.1f}", miss])
    worst = [
        [run(f"{_bingham(t).options} {FROM_ZERO} -mesh_cells {n}", ranks) for t in NEAR_CRITICAL]
        for n in SIZES
    ]
    assert all(report["converged"] for reports in worst for report in reports)
    solves = (max(report["iterations"] for report in reports) for reports in worst)
    seconds = max(report["seconds"]["solve"] for report in worst[1])
    rows.insert(5, ["Bingham, the worst of 11 from 0.24 to 0.27", *solves, f"{seconds:.1f}", ""])
    header = ["case", "Schur solves at 64", "at 256", "seconds at 256", "energy's error at 64"]
    return f"{table(header, rows)}\n\n{closed_forms(ranks)}\n\nMeasured on {machine(reports[0])}."


def closed_forms(ranks: int) -> str:
    def middle(options: str) -> str:
        report = run(options, ranks)
        assert report["converged"], options
        return f"{report['probes'][0]['u']:.6f}"

    centre = "-probes options/gallery/centre.csv"
    square = f"-source 8 -yield_stress 1 {MIDDLE}"
    # Each with its answer, and with the order and tolerance of its adaptive run.
    cases = [
        (
            "the pipe's plug",
            f"{CASES[-2].options} {centre}",
            f"{0.7**3 / 3:.6f}",
            "2 -error_rtol 1e-6",
        ),
        ("the disk's height", f"{DENOISING} {MIDDLE}", f"{1 - 2 / (20 * 0.25):.6f}", ""),
        ("the square duct's plug", square, "0.16987 (Rheolef)", "2 -error_rtol 1e-6"),
    ]
    rows = []
    for name, options, answer, adaptive in cases:
        uniform = (middle(f"{options} {FROM_ZERO} -mesh_cells {n}") for n in SIZES)
        rows.append([name, *uniform, adaptive and middle(f"{options} -order {adaptive}"), answer])
    return table(["`u` in the middle", "at 64", "at 256", "adaptive", "answer"], rows)


def _against_newton(case: Case, cells: int, *setting: str) -> dict[str, float | str]:
    script, options = (
        ROOT / "scripts/studies/peers/regularised.py",
        f"{case.options} -mesh_cells {cells}",
    )
    words = [sys.executable, str(script), options, *setting]
    result = subprocess.run(words, cwd=ROOT, stdout=subprocess.PIPE, text=True, check=True)
    found: dict[str, float | str] = json.loads(result.stdout.splitlines()[-1])
    return found


def newton() -> str:
    rows = []
    for case in CASES:
        coarse = _against_newton(case, SIZES[0])
        fine = _against_newton(case, SIZES[1], *str(coarse["shortlist"]).split())
        counts = [
            f"{each['ours']} / {each['newton'] if each['newton'] != math.inf else 'none'}"
            for each in (coarse, fine)
        ]
        ratio = float(fine["newton_seconds"]) / float(fine["our_seconds"])
        rows.append(
            [case.name, *counts, f"{ratio:.1f}" if ratio < math.inf else "", fine["setting"]]
        )
        print(*rows[-1], sep=" | ", flush=True)
    header = ["case", "ours / Newton's at 64", "at 256", "its time over ours", "its best setting"]
    return table(header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["answers", "newton"])
    parser.add_argument("--ranks", type=int, default=1)
    arguments = parser.parse_args()
    if "answers" in arguments.parts and arguments.ranks > 1:
        print(answers(arguments.ranks))
    elif "answers" in arguments.parts:
        publish("laws.md", "answers", answers(1))
    if "newton" in arguments.parts:
        publish("laws.md", "newton", newton())
