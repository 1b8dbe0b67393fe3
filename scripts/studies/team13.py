"""TEAM workshop problem 13 against its measurements, for docs/magnetostatics.md. It needs Gmsh."""

from __future__ import annotations

import argparse
import shlex

import numpy as np
from common import ROOT, machine, meshed, new_figure, publish, run, table

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--ranks", type=int, default=1)
parser.add_argument("--unknowns", type=int, default=5000000, help="the most in u")
arguments = parser.parse_args()

data = ROOT / "options/data"
sections = np.loadtxt(data / "team13_sections.csv", delimiter=",", skiprows=1, usecols=9)
x, in_air = np.loadtxt(data / "team13_air_points.csv", delimiter=",", skiprows=1, usecols=(1, 4)).T
mesh = shlex.quote(str(meshed("team13", 3, 1, ROOT / "build/meshes", order=2)))
base = f"-options_file options/team13.opts -mesh {mesh} -order 2 -inductance_matrix 0 -error_bound"
low, high = (
    run(f"{base} -region_coil_ampere_turns {half} {accuracy}", arguments.ranks)
    for half, accuracy in (
        (500, f"-error_rtol 1e-3 -max_unknowns {arguments.unknowns}"),
        (1500, f"-error_rtol 3e-3 -max_unknowns {arguments.unknowns}"),
    )
)
if not {low["reason"], high["reason"]} <= {"CONVERGED_FNORM_RELATIVE", "MAX_UNKNOWNS"}:
    raise SystemExit(f"not converged: {low['reason']}, {high['reason']}")

figure, rows, before = new_figure(10, 3.8), [], None
steel_axes, air_axes = figure.subplots(1, 2)
for each in low["meshes"]:
    steel = np.abs([section["mean_B"] for section in each["fluxes"].values()])
    steel_axes.plot(range(1, 26), steel, label=f"{each['cells']:,} tetrahedra")
    errors = steel / sections - 1
    rows.append(
        [
            f"{each['cells']:,}",
            f"{each['u_unknowns']:,}",
            f"{each['error_bound']:.1e}",
            f"{each['seconds']:.0f}",
            "" if before is None else f"{np.abs(steel / before - 1).max():.2%}",
            f"{np.abs(errors).mean():.1%}",
            f"{errors.min():+.1%} to {errors.max():+.1%}",
        ]
    )
    before = steel

air = np.linalg.norm([probe["B"] for probe in high["probes"]], axis=1)
steel_axes.plot(range(1, 26), sections, "ko", label="measured")
steel_axes.set(xlabel="section", ylabel="mean B (T)", title="Steel, 1000 ampere-turns")
steel_axes.legend()
air_axes.plot(x, air, x, in_air, "ko")
air_axes.set(xlabel="x (mm)", ylabel="|B| (T)", title="Air, 3000 ampere-turns")
figure.savefig(ROOT / "docs/figures/team13.png")
header = ["tetrahedra", "unknowns in `u`", "error bound", "seconds", "largest change of a section"]
text = table([*header, "mean difference from the measurements", "its range"], rows)
errors = air / in_air - 1
in_words = (
    f"In the air, at 3000 ampere-turns and a bound of {high['error_bound']:.1e}, the differences "
    f"run from {errors.min():+.0%} to {errors.max():+.0%}."
)
publish(
    "magnetostatics.md", "team13", f"{text}\n\n{in_words}\nOn {arguments.ranks} of {machine(low)}."
)
