"""A 2D case in GetDP. The arguments are its .npz file, and `direct` or `amg`."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np
from newton import TOLERANCE

case = dict(np.load(sys.argv[1]))
# One region for each pair of a material and a source.
pairs, which = np.unique(
    np.column_stack([case["iron"], case["source"]]), axis=0, return_inverse=True
)
tags = 2 + np.arange(len(pairs))


def listed(values: np.ndarray) -> str:
    return "{" + ", ".join(f"{value:.17g}" for value in values) + "}"


groups = {"Iron": pairs[:, 0] == 1, "Air": pairs[:, 0] == 0, "Loaded": pairs[:, 1] != 0}
lines = [f"p = {case['p']}; floor = {1e-6 * case['largest']};", "Group { Outline = Region[1];"]
lines += [f"{name} = Region[{listed(tags[chosen])}];" for name, chosen in groups.items()]
lines += [f"Domain = Region[{listed(tags)}]; }}", "Function {"]
lines += [f"source[Region[{t}]] = {s:.17g};" for t, s in zip(tags, pairs[:, 1], strict=True)] + [
    "}"
]
if "B" in case:
    nu = case["H"][1:] / case["B"][1:]
    tables = {"B": case["B"], "NU": np.append(nu[0], nu), "W": case["W"]}
    lines += [f"{name}() = {listed(values)};" for name, values in tables.items()]
    lines += [f"air = {case['air']};"]

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "case.pro").write_text("\n".join(lines) + "\n")
    shutil.copy(Path(__file__).with_name("planar.pro"), folder)
    regions = [np.ones(len(case["fixed"]), int), tags[which.ravel()]]
    meshio.Mesh(
        np.pad(case["points"], ((0, 0), (0, 1))),
        [("line", case["fixed"]), ("triangle", case["cells"])],
        cell_data={"gmsh:physical": regions, "gmsh:geometrical": regions},
    ).write(Path(folder, "planar.msh"), "gmsh22", binary=False, float_fmt=".17g")
    solver = {
        "direct": "-ksp_type preonly -pc_type cholesky -pc_factor_mat_solver_type mumps",
        "amg": "-ksp_type cg -ksp_rtol 1e-4 -pc_type hypre",
    }[sys.argv[2]]
    command = ["getdp", "planar.pro", "-solve", "Newton", "-v", "3", *solver.split()]
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True)

rows = [line.split("TRACE")[1].split() for line in output.stdout.splitlines() if "TRACE" in line]
if output.returncode or not 1 < len(rows) <= 100:
    raise SystemExit(
        f"GetDP failed after {len(rows)} steps: {(output.stdout + output.stderr)[-500:]}"
    )
seconds, stored, work = np.array(rows, dtype=float).T
steps = int(np.argmax(abs(stored - work - (stored - work)[-1]) <= TOLERANCE * work[-1]))
result = {"seconds": seconds[steps], "solves": steps + 1, "energy": (stored - work)[-1]}
print(json.dumps(result | {"stored": stored[-1], "work": work[-1]}))
