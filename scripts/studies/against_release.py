"""The solve's time over that of a released commit, in shuffled runs.

scripts/python scripts/studies/against_release.py [COMMIT]
"""

from __future__ import annotations

import json
import random
import shlex
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ROOT, Report, machine, meshed, publish, table

RELEASE, RUNS = "1c66e19", 16


def checkout(commit: str) -> Path:
    folder = ROOT / "build" / commit
    if not folder.exists():
        subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)
    return folder


def solve(root: Path, options: str) -> Report:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "report.json")
        words = [f"{root}/scripts/dualtpd", *shlex.split(options), "-report", str(path)]
        subprocess.run(words, cwd=root, check=True, stdout=subprocess.DEVNULL)
        report: Report = json.loads(path.read_text())
    return report


def faster_half(reports: list[Report], stage: str) -> float:
    """A virtual machine may have to fetch memory for every other process, which costs a second."""
    return float(statistics.mean(sorted(run["seconds"][stage] for run in reports)[: RUNS // 2]))


def main(commit: str) -> None:
    team = shlex.quote(str(meshed("team13", 3, 0.38, ROOT / "build/meshes")))
    cases = {
        "square, 1024, p = 1.5": "-mesh_cells 1024 -source 1 -p 1.5",
        "square, 1024, p = 4": "-mesh_cells 1024 -source 1 -p 4",
        "TEAM 13, 186,000 tetrahedra": f"-options_file options/team13.opts -mesh {team}",
        "TEAM 13, shipped mesh, refined": "-options_file options/team13.opts -mesh_refine 1",
    }
    released, rows = checkout(commit), []
    for name, options in cases.items():
        reports: dict[Path, list[Report]] = {ROOT: [], released: []}
        for root in random.Random(0).sample([ROOT, released] * RUNS, 2 * RUNS):
            reports[root].append(solve(root, options))
        row = [name]
        for stage in ("solve", "total"):
            ours, theirs = (faster_half(runs, stage) for runs in reports.values())
            row.append(f"{ours:.2f} / {theirs:.2f} = **{ours / theirs:.2f}**")
        rows.append(row)
    text = table(["case", f"solve, over {commit}'s", "whole run"], rows)
    publish("certificate.md", "cost", f"{text}\n\nMeasured on {machine(reports[ROOT][0])}.")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else RELEASE)
