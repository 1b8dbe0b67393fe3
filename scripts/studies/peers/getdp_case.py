"""Runs a .pro file of this folder on an exported 2D case."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import meshio
import numpy as np

_SOLVERS = {
    "direct": "-ksp_type preonly -pc_type cholesky -pc_factor_mat_solver_type mumps",
    "amg": "-ksp_type cg -ksp_rtol 1e-4 -pc_type hypre",
}


def _listed(values: np.ndarray) -> str:
    return "{" + ", ".join(f"{value:.17g}" for value in values) + "}"


def traced(name: str, case: dict[str, np.ndarray], solver: str, **constants: float) -> np.ndarray:
    """The numbers of each line that NAME.pro prints after the word TRACE."""
    body = case.get("body", np.zeros_like(case["iron"]))
    # One region for each pair of a material and a source, and one for the body that is pulled.
    pairs, which = np.unique(
        np.column_stack([case["iron"], case["source"], body]), axis=0, return_inverse=True
    )
    tags = 2 + np.arange(len(pairs))
    groups = {"Iron": pairs[:, 0] == 1, "Air": pairs[:, 0] == 0, "Loaded": pairs[:, 1] != 0}
    groups["Body"] = pairs[:, 2] == 1
    groups["Others"] = (groups["Iron"] | groups["Loaded"]) & ~groups["Body"]
    lines = [f"{key} = {value};" for key, value in (constants | {"pulls": int(body.any())}).items()]
    lines += [f"p = {case['p']}; floor = {1e-6 * case['largest']};", "Group { Outline = Region[1];"]
    lines += [f"{key} = Region[{_listed(tags[chosen])}];" for key, chosen in groups.items()]
    lines += [f"Domain = Region[{_listed(tags)}]; }}", "Function {"]
    lines += [f"source[Region[{t}]] = {s:.17g};" for t, s in zip(tags, pairs[:, 1], strict=True)]
    lines += ["}"]
    if "B" in case:
        nu = case["H"][1:] / case["B"][1:]
        tables = {"B": case["B"], "NU": np.append(nu[0], nu), "W": case["W"]}
        lines += [f"{key}() = {_listed(values)};" for key, values in tables.items()]
        lines += [f"air = {case['air']};"]

    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "case.pro").write_text("\n".join(lines) + "\n")
        shutil.copy(Path(__file__).with_name(f"{name}.pro"), folder)
        regions = [np.ones(len(case["fixed"]), int), tags[which.ravel()]]
        meshio.Mesh(
            np.pad(case["points"], ((0, 0), (0, 1))),
            [("line", case["fixed"]), ("triangle", case["cells"])],
            cell_data={"gmsh:physical": regions, "gmsh:geometrical": regions},
        ).write(Path(folder, f"{name}.msh"), "gmsh22", binary=False, float_fmt=".17g")
        command = ["getdp", f"{name}.pro", "-solve", "Newton", "-v", "3", *_SOLVERS[solver].split()]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if output.returncode:
        raise SystemExit(f"GetDP has failed: {(output.stdout + output.stderr)[-500:]}")
    rows = [line.split("TRACE")[1] for line in output.stdout.splitlines() if "TRACE" in line]
    return np.array([row.split() for row in rows], dtype=float)
