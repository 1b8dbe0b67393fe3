"""Forces in part models, what the summary prints, and the output's cells."""

import re

import meshio
import numpy as np
import pytest
from launching import ROOT, command
from meshing import graded, grid, polar, write_gmsh
from support import STEEL, WORLD, close, needs_gmsh, solution, solve

MAGNETIC = "-problem magnetostatics"


def magnet_and_plate(tmp_path, dimension, mirrored_axes, turn=0.0):
    """The part of the model in which those coordinates are positive, and its mirror images."""
    axis = graded(4, 1 if dimension == 3 else 0.5, 15, 2)
    points, cells, centres = grid(
        *(axis[axis >= 0] if i in mirrored_axes else axis for i in range(dimension))
    )
    across, height = np.abs(np.delete(centres, 1, axis=1)), centres[:, 1]
    regions = {
        "magnet": (across < 2).all(axis=1) & (abs(height + 1) < 1),
        "plate": (across < 3).all(axis=1) & (abs(height - 2.5) < 0.5),
        "studs": (abs(across - 2.5) < 0.5).all(axis=1) & (abs(height + 3.5) < 0.5),
    }
    meshes = [(points, cells, regions)]
    for i in mirrored_axes:
        both = np.vstack([points, points * np.where(np.arange(dimension) == i, -1, 1) + 0.0])
        points, numbers = np.unique(both, axis=0, return_inverse=True)
        cells = numbers.ravel()[np.vstack([cells, cells + len(both) // 2])]
        regions = {name: np.tile(mask, 2) for name, mask in regions.items()}
    rotation = np.eye(dimension)
    rotation[:2, :2] = [[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]]
    remanence = ",".join(map(str, 1.2 * rotation[1]))
    return [
        f"{MAGNETIC} -mesh {write_gmsh(tmp_path / f'{name}.msh', own @ rotation, *rest)} "
        f"-mesh_unit cm -region_magnet_remanence {remanence} -region_plate_bh '{STEEL}' "
        "-region_studs_mu_r 100 -torque_center 0.05,0.01,0.02 -snes_dualtpd_gap_rtol 1e-12"
        for name, (own, *rest) in zip(
            ("part", "whole"), [*meshes, (points, cells, regions)], strict=True
        )
    ]


@pytest.mark.ranks(2)
@pytest.mark.parametrize(
    "dimension, axes, turn", [(2, [0], 0), (2, [0], 0.5), (3, [0], 0), (3, [0, 2], 0)]
)
def test_a_part_model_gives_the_results_of_the_whole(tmp_path, dimension, axes, turn):
    models = magnet_and_plate(tmp_path, dimension, axes, turn) if WORLD.rank == 0 else None
    part, whole = (f"{model} -force plate,studs" for model in WORLD.bcast(models))
    report, expected = solve(f"{part} -symmetry_factor {2 ** len(axes)}"), solve(whole)["magnetics"]
    assert close(report["magnetics"]["coenergy"], expected["coenergy"]) and not report["warnings"]
    for name, body in report["magnetics"]["forces"].items():
        assert close(body["force"], expected["forces"][name]["force"], 1e-5)
        assert close(body["torque"], expected["forces"][name]["torque"], 1e-5)


@pytest.mark.parametrize(
    "dimension, axes, words, force, torque",
    [
        (2, [0], "only the force along y means", [False, True], False),
        (3, [0], "along y and z and the torque about x", [False, True, True], [True, False, False]),
        (3, [0, 2], "only the force along y means", [False, True, False], [False] * 3),
    ],
)
def test_a_cut_body_says_which_components_mean_anything(
    tmp_path, dimension, axes, words, force, torque
):
    part, _ = magnet_and_plate(tmp_path, dimension, axes)
    report = solve(f"{part} -force plate,studs")
    (warning,), bodies = report["warnings"], report["magnetics"]["forces"]
    assert (
        words in warning and "x = 0" in warning and f"-symmetry_factor {2 ** len(axes)}" in warning
    )
    assert bodies["plate"]["meaningful"] == {"force": force, "torque": torque}
    assert "meaningful" not in bodies["studs"]
    assert (
        "but -symmetry_factor is 3"
        in solve(f"{part} -force plate -symmetry_factor 3")["warnings"][0]
    )


def test_a_body_on_a_curved_boundary_has_no_meaningful_force(tmp_path):
    points, cells, centres = polar([0.2, 0.5, 0.8, 1], 16)
    r = np.hypot(*centres.T)
    path = write_gmsh(tmp_path / "a.msh", points, cells, {"wire": r < 0.2, "stator": r > 0.8})
    model = f"{MAGNETIC} -mesh {path} -region_wire_current 1 -force stator"
    assert "no component" in solve(f"{model} -torque_center 0.1,0")["warnings"][0]
    report = solve(model)
    assert "Only its torque" in report["warnings"][0]
    meaningful = report["magnetics"]["forces"]["stator"]["meaningful"]
    assert meaningful == {"force": [False, False], "torque": True}


def test_the_summary_gives_the_depth_and_the_direction_of_each_flux():
    sections = (
        "-flux_rectangle_up 1,0.5,0,0.5 -flux_rectangle_right 0.5,0,0.5,1 -flux_surfaces left"
    )
    text = command(f"{MAGNETIC} -dirichlet 2*y-3*x {sections}").stdout
    assert "a depth of 1 m" in text
    for line in (
        "up: 3 Wb, mean B 3 T, counted towards +y",
        "right: 2 Wb",
        "-2 T, counted towards -x",
    ):
        assert line in text


MESHES = {"cube -mesh_cells 3 -mesh_refine 1": 8, "lshape": 3, "meshes/team13.msh": 500**3 / 2}


@pytest.mark.ranks(2)
@pytest.mark.parametrize("mesh", MESHES)
def test_output_cells_are_positive(tmp_path, mesh):
    solve(f"-mesh {mesh} -output {tmp_path}/a.xdmf")
    written = meshio.read(tmp_path / "a.xdmf")
    corners = written.points[written.cells[0].data]
    d = corners.shape[1] - 1
    volumes = np.linalg.det((corners[:, 1:] - corners[:, :1])[:, :, :d]) / (2, 6)[d - 2]
    assert volumes.min() > 0 and close(volumes.sum(), MESHES[mesh])


def test_vtk_integrates_the_output(tmp_path):
    vtk = pytest.importorskip("vtk")
    solve(f"-mesh cube -mesh_cells 4 -exact 1+x -source 0 -output {tmp_path}/a.xdmf")
    reader, integrals = vtk.vtkXdmfReader(), vtk.vtkIntegrateAttributes()
    reader.SetFileName(str(tmp_path / "a.xdmf"))
    integrals.SetInputConnection(reader.GetOutputPort())
    integrals.Update()
    cells, nodes = integrals.GetOutput().GetCellData(), integrals.GetOutput().GetPointData()
    assert close(cells.GetArray("Volume").GetValue(0), 8) and close(
        nodes.GetArray("u").GetValue(0), 8, 1e-4
    )
    assert close(cells.GetArray("du").GetTuple(0), [8, 0, 0], 1e-4)


def test_thousands_of_regions_share_their_laws_and_keep_their_own_data(tmp_path):
    points, cells, centres = grid(*[np.arange(41.0)] * 2)
    boxes = (centres // 1) @ [40, 1]
    path = write_gmsh(tmp_path / "a.msh", points, cells, {f"r{i}": boxes == i for i in range(1600)})
    options = (f"-region_r{i}_mu_r {2 + i % 2} -region_r{i}_current {i}" for i in range(1600))
    found = solution(f"{MAGNETIC} -mesh {path} {' '.join(options)}")
    assert len(found.law.laws) == 2
    assert close(found.model.problem(0).load.sum(), 1599 * 800, 1e-12)


@needs_gmsh
def test_the_tutorial_is_true_as_printed(tmp_path):
    page = (ROOT / "docs/tutorial.md").read_text()
    blocks = [line[4:] for line in page.split("\n") if line.startswith("    ")]
    stated = [
        line for line in (ROOT / "options/core.opts").read_text().split("\n") if line[:1] == "-"
    ]
    assert [line for line in blocks if line[:1] == "-"] == stated
    printed = ""
    assert "mkdir -p build" in blocks
    (tmp_path / "build").mkdir()
    for line in (line for line in blocks if line.startswith("scripts/dualtpd ")):
        result = command(line.split(" ", 1)[1], cwd=tmp_path)
        assert result.returncode == 0 and "Warning" not in result.stdout
        printed += result.stdout
    lines = (
        page.split("Among the lines that the run prints are:")[1].split("![")[0].strip().split("\n")
    )
    pattern = r"-?\d+\.\d+(?:e-\d+)?"
    for line in (line.strip() for line in lines if "Schur" not in line and ".csv" not in line):
        found = re.search(f"({pattern})".join(map(re.escape, re.split(pattern, line))), printed)
        assert found, line
        assert np.allclose(
            np.float64(found.groups()), np.float64(re.findall(pattern, line)), 1e-3, 1e-3
        )
    for value in re.findall(r"\b\d+\.\d\b", page.split("## 5.")[1]):
        assert min(abs(abs(float(x)) - float(value)) for x in re.findall(pattern, printed)) < 0.06
