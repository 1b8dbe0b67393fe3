"""The problems of the benchmark."""

from __future__ import annotations

import shlex

from common import ROOT, meshed

PAGE = "performance.md"
SQUARE = "-mesh square -source 1 -mesh_cells"
CORNER = "-mesh lshape -source 1 -p 4"
FERRO = "-options_file options/ferromagnetic_cube.opts -mesh_cells"
CORE = "-options_file options/core.opts -inductance_matrix 0"
TEAM = "-options_file options/team13.opts -inductance_matrix 0"
# With no section and no probe, each of which would get an error bar.
TEAM_ALONE = (
    "-problem magnetostatics -mesh_unit mm -region_steel_bh options/data/team13_steel.csv "
    "-region_coil_ampere_turns 500 -boundary_mirror_flux 0 -inductance_matrix 0"
)


def from_gmsh(geometry: str, size: float, order: int = 1) -> str:
    path = meshed(geometry, 3 if geometry == "team13" else 2, size, ROOT / "build/meshes", order)
    return f"-mesh {shlex.quote(str(path))}"


def part(p: float, size: float = 0.003) -> str:
    return f"{from_gmsh('part', size)} -source 1 -p {p}"


def team(size: float = 0.38, order: int = 1) -> str:
    return f"{TEAM} {from_gmsh('team13', size, order)}"


def large() -> dict[str, str]:
    return {
        "square, 1024, p = 1.5": f"{SQUARE} 1024 -p 1.5",
        "square, 1024, p = 4": f"{SQUARE} 1024 -p 4",
        "Gmsh part, p = 1.1": part(1.1),
        "Gmsh part, p = 4": part(4),
        "core, refined 4 times": f"{CORE} -mesh_refine 4",
        "ferromagnetic cube, 32": f"{FERRO} 32",
        "TEAM 13": team(),
    }


def small() -> dict[str, str]:
    """Sizes at which every peer finishes."""
    return {
        "square, 192, p = 4": f"{SQUARE} 192 -p 4",
        "core, refined once": f"{CORE} -mesh_refine 1",
    }
