"""The time against the number of regions, each with a permeability and a current of its own."""

from __future__ import annotations

import tempfile
from pathlib import Path

import meshio
import numpy as np
from common import machine, publish, run, table

SIDE, REPEATS = 200, 3


def model(folder: Path, regions: int) -> str:
    """The same mesh each time, cut into runs of cells."""
    axis = np.linspace(0, 1, SIDE + 1)
    points = np.stack(np.meshgrid(axis, axis), -1).reshape(-1, 2)
    corners = np.arange(len(points)).reshape(SIDE + 1, -1)[:-1, :-1].reshape(-1, 1)
    cells = (corners + [0, 1, SIDE + 2, 0, SIDE + 2, SIDE + 1]).reshape(-1, 3)
    tags = [1 + np.arange(len(cells)) * regions // len(cells)]
    cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.Mesh(points, [("triangle", cells)], cell_data=cell_data).write(
        folder / "a.msh", "gmsh22"
    )
    lines = (
        f"-region_{i}_mu_r {1 + i / regions} -region_{i}_current 1" for i in range(1, regions + 1)
    )
    (folder / "a.opts").write_text("\n".join(lines))
    return f"-problem magnetostatics -mesh {folder}/a.msh -options_file {folder}/a.opts"


rows = []
for count in (500, 5000, 10000, 20000):
    with tempfile.TemporaryDirectory() as name:
        options = model(Path(name), count)
        reports = [run(options) for _ in range(REPEATS)]
    best = {key: min(r["seconds"][key] for r in reports) for key in ("mesh", "setup", "total")}
    each = 1e6 * best["setup"] / count
    rows.append([f"{count:,}", *(f"{value:.2f}" for value in best.values()), f"{each:.0f}"])
header = ["regions", "mesh (s)", "set-up (s)", "whole run (s)", "set-up a region (µs)"]
publish("performance.md", "regions", f"{table(header, rows)}\n\nOn 1 of {machine(reports[0])}.")
