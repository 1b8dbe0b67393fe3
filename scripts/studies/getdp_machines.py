"""The saturated actuator and the motor in GetDP, on finer meshes of the same geometries."""

from __future__ import annotations

import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path

import meshio
import numpy as np
from common import ROOT

from dualtpd_snes.io.bh_file import read_bh
from dualtpd_snes.laws.table import MU0, TableLaw


def _steel(stacking_factor: float) -> list[str]:
    """Our spline, sampled so finely that GetDP's straight lines follow it."""
    curve = read_bh(str(ROOT / "options/data/m400_50a.csv"))
    steel, H = TableLaw(curve.B, curve.H), np.append(0, np.geomspace(1, 1e7, 3000))
    B = stacking_factor * steel.inverse(H) + (1 - stacking_factor) * MU0 * H
    stored = np.append(0, np.cumsum(np.diff(B) * (H[1:] + H[:-1]) / 2))
    tables = {"B": B, "NU": np.append(H[1] / B[1], H[1:] / B[1:]), "W": stored}
    return [f"{n}() = {{{', '.join(map(repr, values.tolist()))}}};" for n, values in tables.items()]


def _solved(
    geometry: str, constants: Mapping[str, float], groups: Mapping[str, str], lines: list[str]
) -> tuple[float, float, float]:
    """The energy, the linkage of one turn of the region `Measured`, and the force or torque."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "machine.msh")
        values = [w for name, value in constants.items() for w in ("-setnumber", name, str(value))]
        words = ["-2", "-v", "1", "-format", "msh22", "-string", "Mesh.ScalingFactor = 0.001;"]
        subprocess.run(
            ["gmsh", ROOT / "meshes" / geometry, *words, *values, "-o", path], check=True
        )
        tags = {name: tag for name, (tag, _) in meshio.read(path, "gmsh").field_data.items()}
        regions = [f"{name} = Region[{tag}];" for name, tag in tags.items()]
        regions += [f"{name} = Region[{{{members}}}];" for name, members in groups.items()]
        regions.append("Domain = Region[{Iron, Air, Coils, Magnets}];")
        text = ["Group {", *regions, "}", "Function {", *lines, "}", ""]
        Path(folder, "case.pro").write_text("\n".join(text))
        shutil.copy(Path(__file__).parent / "peers/machine.pro", folder)
        command = ["getdp", "machine.pro", "-solve", "Newton", "-v", "4"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        if result.returncode or "IterativeLoop converged" not in result.stdout:
            raise SystemExit(f"GetDP failed: {(result.stdout + result.stderr)[-1500:]}")
        energy, linkage, pull = np.loadtxt(Path(folder, "figures"))[:, 1]
    return energy, linkage, pull


def actuator(ampere_turns: float, stroke: float, size: float) -> tuple[float, float, float]:
    """With elements of order 2."""
    groups = {
        **{"Iron": "yoke, plunger", "Air": "air", "Magnets": "magnet", "Outline": "outline"},
        **{"Coils": "coil", "Measured": "coil", "Moving": "plunger", "Still": "yoke, magnet, coil"},
    }
    lines = [
        "revolved = 1; recoil = 1.1; remanence[magnet] = Vector[0, 0.6, 0];",
        f"current[coil] = {ampere_turns};",
    ]
    return _solved("actuator.geo", {"stroke": stroke, "size": size}, groups, lines + _steel(1))


def motor(angle: float, current_angle: float, size: float) -> tuple[float, float, float]:
    """One pole for a metre's depth, with elements of order 1."""
    groups = {
        **{"Iron": "rotor, stator", "Air": "gap, pockets", "Magnets": "leading, trailing"},
        **{
            "Coils": "a, b, c",
            "Measured": "c",
            "Outline": "rims",
            "First": "first",
            "Last": "last",
        },
    }
    lines = ["revolved = 0; recoil = 1.05;"]
    for name, tilt in (("leading", -17.464), ("trailing", 17.464)):
        towards = np.radians(angle + 22.5 + tilt)
        lines.append(f"remanence[{name}] = 1.24 * Vector[{np.cos(towards)}, {np.sin(towards)}, 0];")
    for name, turns, lag in (("a", 18, 0), ("b", 18, 120), ("c", -18, 240)):
        current = 250 * np.cos(np.radians(4 * angle + 150 + current_angle - lag))
        lines.append(f"current[{name}] = {turns * current};")
    return _solved("prius.geo", {"angle": angle, "size": size}, groups, lines + _steel(0.95))
