"""Runs the paper's tables as sweeps, and writes them into docs/paper.md. It can be resumed."""

from __future__ import annotations

import argparse
import json
import re
import subprocess
from collections.abc import Iterator
from pathlib import Path

import paper_figures as printed
from common import COMMAND, ROOT, Report, machine, new_figure, on_ranks, publish, table

# These have the same cases, or begin with them, so they share a folder.
_SHARED = ("table6", "table7", "table8", "time_growth")


def sweep(name: str, arguments: argparse.Namespace) -> tuple[list[int], list[list[Report]]]:
    """The sizes, and each case's report at each of them."""
    path = ROOT / f"options/paper/{name}.opts"
    sizes = [int(n) for n in re.findall(r"-vary_mesh_cells (\S+)", path.read_text())[0].split(",")]
    limit = arguments.cubes if sizes[0] == 8 else arguments.squares
    sizes = sizes if arguments.full else [n for n in sizes if n <= max(limit, sizes[0])]
    folder = arguments.folder / ("ferromagnetic" if name in _SHARED else name)
    words = [*COMMAND, "-options_file", str(path), "-vary_mesh_cells", ",".join(map(str, sizes))]
    count = int(subprocess.check_output([*words, "-sweep_count"]))
    words += ["-sweep_dir", str(folder), "-sweep_groups", str(arguments.jobs)]
    # Status 1 is a case that did not converge, which the page shows.
    if subprocess.run([*on_ranks(arguments.jobs), *words]).returncode > 1:
        raise SystemExit(f"{path} failed")
    reports = [json.loads((folder / f"case_{i:04d}.json").read_text()) for i in range(count)]
    return sizes, [reports[i : i + len(sizes)] for i in range(0, count, len(sizes))]


def outcome(report: Report) -> str:
    if not report["converged"]:
        return f"fails after {report['iterations']}"
    return f"**{report['iterations']}** ({report['duality_gap']:.0e})"


def counts(name: str, sizes: list[int], cases: list[list[Report]]) -> Iterator[list[str]]:
    for (label, figures), reports in zip(printed.COUNTS[name], cases, strict=True):
        theirs = [f"{count} / " for count in figures] if figures else [""] * len(sizes)
        cells = [count + outcome(report) for count, report in zip(theirs, reports, strict=False)]
        yield [label, *cells, f"{reports[-1]['seconds']['solve']:.3g}"]


def errors(name: str, cases: list[list[Report]]) -> Iterator[list[str]]:
    for norm, figures in printed.ERRORS[name].items():
        yield [f"`{norm}`, paper", *(f"{value:.2e}" for value in figures[: len(cases[0])])]
        for label, reports in zip(("its settings", "default"), cases, strict=True):
            if norm in reports[0]["errors"]:
                yield [label, *(f"{report['errors'][norm]:.2e}" for report in reports)]


def draw_growth(sizes: list[int], cases: list[list[Report]]) -> None:
    figure, unknowns = new_figure(5.5, 3.8), [report["unknowns"] for report in cases[0]]
    ax = figure.subplots()
    ax.loglog(
        unknowns, printed.FERROMAGNETIC_SECONDS[: len(sizes)], "s--", label="paper, its machine"
    )
    for label, reports in zip(("its settings", "default"), cases, strict=True):
        ax.loglog(unknowns, [report["seconds"]["solve"] for report in reports], "o-", label=label)
    ax.set(xlabel="the paper's DoF", ylabel="seconds")
    ax.legend()
    figure.savefig(ROOT / "docs/figures/time_growth.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--squares", type=int, default=128, help="the most cells a side in 2D")
    parser.add_argument("--cubes", type=int, default=8, help="the most cubes a side")
    parser.add_argument("--full", action="store_true", help="the paper's sizes; takes a day")
    parser.add_argument("--jobs", type=int, default=1, help="cases to run side by side")
    parser.add_argument("--folder", type=Path, default=ROOT / "build/paper")
    arguments = parser.parse_args()
    for name in [f"table{number}" for number in range(1, 10)]:
        sizes, cases = sweep(name, arguments)
        if name in printed.ERRORS:
            publish("paper.md", name, table(["cells a side", *sizes], errors(name, cases)))
            continue
        rows = list(counts(name, sizes, cases))
        if name == "table7":
            ours = [report["linear_iterations"] / report["iterations"] for report in cases[0]]
            pairs = zip(printed.FERROMAGNETIC_CG_STEPS, ours, strict=False)
            rows.insert(1, ["its CG steps a solve", *(f"{a} / {b:.1f}" for a, b in pairs), ""])
        publish("paper.md", name, table(["cells a side", *sizes, "seconds"], rows))
    sizes, cases = sweep("time_growth", arguments)
    draw_growth(sizes, cases)
    publish("paper.md", "machine", f"Measured on {machine(cases[0][0])}.")


if __name__ == "__main__":
    main()
