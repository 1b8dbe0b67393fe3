"""The solve's time over that of a released commit, in alternating runs.

scripts/python scripts/studies/against_release.py [COMMIT]
"""

from __future__ import annotations

import json
import shlex
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from common import ROOT, Report, machine, meshed, publish, table

RELEASE, PAIRS = "1c66e19", 7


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


def better_of_two(root: Path, options: str) -> Report:
    """A virtual machine may have to fetch memory for every other process, which costs a second."""
    return min((solve(root, options) for _ in range(2)), key=lambda run: run["seconds"]["total"])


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
        pairs = [
            (better_of_two(ROOT, options), better_of_two(released, options)) for _ in range(PAIRS)
        ]
        row = [name]
        for stage in ("solve", "total"):
            ratios = [ours["seconds"][stage] / theirs["seconds"][stage] for ours, theirs in pairs]
            row.append(
                f"**{statistics.median(ratios):.2f}** ({min(ratios):.2f} to {max(ratios):.2f})"
            )
        rows.append(row)
    text = table(["case", f"solve, over {commit}'s", "whole run"], rows)
    publish("certificate.md", "cost", f"{text}\n\nMeasured on {machine(pairs[0][0])}.")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else RELEASE)
