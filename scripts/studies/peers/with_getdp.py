"""A 2D case in GetDP. The arguments are its .npz file, `direct` or `amg`, and the order, 1 or 2."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import meshio
import numpy as np
from newton import report

case = dict(np.load(sys.argv[1]))
body = case.get("body", np.zeros_like(case["iron"]))
# One region for each pair of a material and a source, and one for the body that is pulled.
pairs, which = np.unique(
    np.column_stack([case["iron"], case["source"], body]), axis=0, return_inverse=True
)
tags = 2 + np.arange(len(pairs))


def listed(values: np.ndarray) -> str:
    return "{" + ", ".join(f"{value:.17g}" for value in values) + "}"


groups = {"Iron": pairs[:, 0] == 1, "Air": pairs[:, 0] == 0, "Loaded": pairs[:, 1] != 0}
groups["Body"] = pairs[:, 2] == 1
groups["Others"] = (groups["Iron"] | groups["Loaded"]) & ~groups["Body"]
lines = [f"order = {int(sys.argv[3])}; pulls = {int(body.any())};"]
lines += [f"p = {case['p']}; floor = {1e-6 * case['largest']};", "Group { Outline = Region[1];"]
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
seconds, stored, work, force = np.array(rows, dtype=float).T
values = force if body.any() else stored - work
trace = np.column_stack([seconds, stored - work, values]).tolist()
report(trace, case, stored=stored[-1], work=work[-1])
