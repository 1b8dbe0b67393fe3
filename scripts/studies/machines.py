"""The figures of docs/machines.md, or of the studies named. It needs Gmsh and GetDP."""

from __future__ import annotations

import csv
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import getdp_machines
import numpy as np
from common import COMMAND, ROOT, Report, machine, new_figure, on_ranks, publish, run, table

ACTUATOR, MOTOR = (f"-options_file options/{name}.opts" for name in ("actuator", "prius"))
WEDGE = (
    "-mesh meshes/actuator_wedge.geo -axisymmetric 0 -periodic even -symmetry_factor 36 "
    "-region_magnet_remanence 0,0.6,0 -order 2 -inductance_matrix 0"
)
TORQUE = "magnetics.forces.rotor+pockets+leading+trailing.torque"
DEPTH = 8 * 0.08382  # of all poles
# The mean torque at each current angle, from pyleecan's tutorial on operating points.
FEMM = {60: 90.4, 80: 179, 100: 264.2, 120: 331.3, 130: 352.7, 140: 360.6, 150: 343.5}
FEMM |= {160: 276.6, 170: 157}


def swept(options: str) -> tuple[dict[str, np.ndarray], float]:
    """The table's columns and the seconds, on two ranks and with no mesh in the cache."""
    with tempfile.TemporaryDirectory() as folder:
        places = ["-sweep_dir", folder, "-mesh_cache", f"{folder}/meshes", "-sweep_groups", "2"]
        began = time.perf_counter()
        words = [*on_ranks(2), *COMMAND, *shlex.split(options), *places]
        # The imports have started MPI, whose variables must not reach mpiexec.
        subprocess.run(words, cwd=ROOT, check=True, stdout=subprocess.DEVNULL, env=os.environ)
        seconds = time.perf_counter() - began
        with open(Path(folder, "table.csv")) as file:
            rows = list(csv.DictReader(file))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}, seconds


def compared(name: str, values: Sequence[float], reference: Sequence[float]) -> list[str]:
    pairs = zip(values, reference, strict=True)
    return [
        name,
        *(f"{v:.5g}" + f" ({v / r - 1:+.3%})" * (values is not reference) for v, r in pairs),
    ]


def figures(report: Report, winding: str) -> list[float]:
    """The energy, a linkage, and the first body's axial force or torque."""
    results = report["magnetics"]
    body = next(iter(results["forces"].values()))
    pull = body["torque"] if "depth" in results else body["force"][1]
    return [results["energy"], results["windings"][winding]["flux_linkage"], pull]


def linear_actuator() -> None:
    report = run("-options_file options/actuator_linear.opts")
    results, (probe,) = report["magnetics"], report["probes"]
    ours = [probe["u"], *probe["B"], results["regions"]["plunger"]["energy"]]
    ours.append(results["forces"]["coil"]["force"][1])
    converged = [5.471e-4, 0.05913, 0.18750, 2.287e-3, -5.293]
    header = ["", "A (Wb/m)", "B_r (T)", "B_z (T)", "plunger's energy (J)", "force on the coil (N)"]
    rows = [compared("NGSolve", converged, converged), compared("dualtpd", ours, converged)]
    publish("machines.md", "linear", table(header, rows))


def saturated_actuator() -> None:
    rows = []
    for stroke in (0, 25):
        own = f"{ACTUATOR} -geo_stroke {stroke}"
        ours = figures(run(f"{own} -error_rtol 1e-5"), "coil")
        energy, linkage, force = getdp_machines.actuator(2e4, stroke, 1.5)
        for name, values in (
            ("adaptive, to 1e-5", ours),
            ("as shipped", figures(run(own), "coil")),
            ("GetDP, order 2", [energy, 1000 * linkage, force]),
            ("our wedge of 10 degrees, order 2", figures(run(f"{own} {WEDGE}"), "coil")),
        ):
            rows.append([str(stroke), *compared(name, values, ours)])
    header = ["stroke (mm)", "", "energy (J)", "linkage (Wb)", "force on the plunger (N)"]
    publish("machines.md", "saturated", table(header, rows))


def bar() -> None:
    columns, _ = swept("-options_file options/bar.opts -vary_geo_angle 5:175:5")
    exact = np.sin(np.radians(columns["geo_angle"].astype(float)))
    error = np.abs(columns["magnetics.forces.magnet.torque"].astype(float) / exact - 1).max()
    publish(
        "machines.md", "bar", f"Every 5 degrees from 5 to 175, ours is within {error:.3%} of that."
    )


def motor_positions() -> None:
    rows = []
    for angle in (0, 3, 11):
        ours = figures(run(f"{MOTOR} -geo_angle {angle}"), "c")
        whole = run(f"-options_file options/prius_whole.opts -geo_angle {angle}")
        energy, linkage, torque = DEPTH * np.array(getdp_machines.motor(angle, 140, 0.15))
        for name, values in (
            ("one pole", ours),
            ("eight poles", figures(whole, "c")),
            ("GetDP, one pole at order 1", [energy, -18 * linkage, torque]),
        ):
            rows.append([str(angle), *compared(name, values, ours)])
    header = ["rotor angle", "", "energy (J)", "linkage of c (Wb)", "torque (N m)"]
    publish("machines.md", "positions", table(header, rows))


def motor_sweeps() -> None:
    positions = f"{MOTOR} -vary_geo_angle 0:14.5:0.5"
    columns, seconds = swept(positions)
    torques, solves = columns[TORQUE].astype(float), columns["iterations"].astype(int)
    cold = swept(f"{positions} -nested_iteration 0")[0]["iterations"].astype(int)
    report = run(f"{MOTOR} -geo_angle 3 -plot docs/figures/prius.png")
    text = (
        f"The 30 positions take {seconds:.0f} s with their meshing, on {machine(report)}. "
        f"Each needs at most {solves.max()} Schur solves after its start from order 1, or "
        f"{cold.max()} from zero. The ripple is {np.ptp(torques):.0f} N m."
    )
    publish("machines.md", "sweep", text)

    grid = f"{MOTOR} -vary_define_current_angle {','.join(map(str, FEMM))} -vary_geo_angle 0:14:1"
    theirs, rows = np.array(list(FEMM.values())), []
    drawing = new_figure(9, 3.4)
    left, right = drawing.subplots(1, 2)
    for factor in (0.95, 1):
        found = swept(f"{grid} -stacking_factor {factor} -inductance_matrix 0")[0]
        means = found[TORQUE].astype(float).reshape(len(FEMM), -1).mean(axis=1)
        worst = np.abs(means - theirs).max() / theirs.max()
        rows.append([f"stacking factor {factor}", *(f"{m:.1f}" for m in means), f"{worst:.1%}"])
        right.plot(list(FEMM), means, "o-", markersize=4, label=rows[-1][0])
    header = ["current angle", *FEMM, "largest difference, of FEMM's peak"]
    publish("machines.md", "femm", table(header, [["FEMM", *FEMM.values(), ""], *rows]))
    right.plot(list(FEMM), theirs, "kx", label="FEMM")
    right.set(xlabel="current angle (electrical degrees)", ylabel="mean torque (N m)")
    right.legend()
    left.plot(columns["geo_angle"].astype(float), torques, "o-", markersize=4)
    left.set(xlabel="rotor angle (degrees)", ylabel="torque (N m)")
    drawing.savefig(ROOT / "docs/figures/prius_torque.png")


for study in (linear_actuator, bar, motor_sweeps, motor_positions, saturated_actuator):
    if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
        study()
