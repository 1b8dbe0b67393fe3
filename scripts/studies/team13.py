"""TEAM workshop problem 13 against its measurements, for docs/magnetostatics.md. It needs Gmsh."""

from __future__ import annotations

import argparse
import shlex

import numpy as np
from common import ROOT, machine, meshed, new_figure, publish, run, table

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--sizes", type=float, nargs="+", default=[1, 0.6, 0.38, 0.25])
parser.add_argument("--ranks", type=int, default=1)
arguments = parser.parse_args()

data = ROOT / "options/data"
sections = np.loadtxt(data / "team13_sections.csv", delimiter=",", skiprows=1, usecols=9)
x, in_air = np.loadtxt(data / "team13_air_points.csv", delimiter=",", skiprows=1, usecols=(1, 4)).T
figure, rows = new_figure(10, 3.8), []
steel_axes, air_axes = figure.subplots(1, 2)
for size in arguments.sizes:
    mesh = shlex.quote(str(meshed("team13", 3, size, ROOT / "build/meshes")))
    base = f"-options_file options/team13.opts -mesh {mesh} -region_coil_ampere_turns"
    low, high = (run(f"{base} {half}", arguments.ranks) for half in (500, 1500))
    if not (low["converged"] and high["converged"]):
        raise SystemExit(f"not converged on {mesh}")
    steel = np.abs([section["mean_B"] for section in low["magnetics"]["fluxes"].values()])
    air = np.linalg.norm([probe["B"] for probe in high["probes"]], axis=1)
    steel_axes.plot(range(1, 26), steel, label=f"{low['cells']:,} tetrahedra")
    air_axes.plot(x, air)
    steel_errors, air_errors = steel / sections - 1, air / in_air - 1
    rows.append(
        [
            f"{low['cells']:,}",
            f"{low['iterations']}, {high['iterations']}",
            f"{low['seconds']['total']:.0f}",
            f"{np.abs(steel_errors).mean():.1%}",
            f"{steel_errors.min():+.1%} to {steel_errors.max():+.1%}",
            f"{np.abs(air_errors).mean():.1%}",
        ]
    )

steel_axes.plot(range(1, 26), sections, "ko", label="measured")
steel_axes.set(xlabel="section", ylabel="mean B (T)", title="Steel, 1000 ampere-turns")
steel_axes.legend()
air_axes.plot(x, in_air, "ko")
air_axes.set(xlabel="x (mm)", ylabel="|B| (T)", title="Air, 3000 ampere-turns")
figure.savefig(ROOT / "docs/figures/team13.png")
header = ["tetrahedra", "Schur solves at 1000, 3000 AT", "seconds", "sections: mean error"]
text = table([*header, "their range", "air: mean error"], rows)
publish("magnetostatics.md", "team13", f"{text}\n\nOn {arguments.ranks} of {machine(low)}.")
