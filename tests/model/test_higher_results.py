"""Probes, fluxes, forces, inductances and files at higher orders."""

import meshio
import numpy as np
import pytest
from meshing import graded, grid, in_box, write_points, written
from support import STEEL, WORLD, close, on_ranks, solve

TIGHT = "-snes_dualtpd_gap_rtol 1e-17"


@on_ranks(1, 3)
def test_probes_and_output_of_a_polynomial(tmp_path, ranks):
    x, y = np.random.default_rng(0).uniform(0, 1, (2, 20))
    probes = WORLD.bcast(WORLD.rank or write_points(tmp_path / "p.csv", np.column_stack([x, y])))
    files = f"-probes {probes} -output {tmp_path}/u.xdmf -plot {tmp_path}/u.png -plot_mesh"
    report = solve(f"-mesh_cells 3 -order 4 -exact x^4+x*y^3 {files} {TIGHT}")
    if WORLD.rank:
        return
    slopes = np.column_stack([4 * x**3 + y**3, 3 * x * y**2])
    for name, exact in (("u", x**4 + x * y**3), ("du", slopes), ("sigma", slopes)):
        assert close([probe[name] for probe in report["probes"]], exact, 1e-7)
    mesh = meshio.read(tmp_path / "u.xdmf")
    (x, y, _), corners = mesh.points.T, mesh.points[mesh.cells[0].data]
    assert len(x) == 13**2 and close(mesh.point_data["u"], x**4 + x * y**3, 1e-7)
    assert close(np.linalg.det(np.diff(corners[..., :2], axis=1)), np.full(288, 1 / 144))
    x, y, _ = corners.mean(axis=1).T
    assert close(mesh.cell_data["du"][0][:, 1], 3 * x * y**2, 1e-7)


@on_ranks(1, 2)
def test_fluxes_and_output_of_second_order_edge_elements(tmp_path, ranks):
    model = (
        "-problem magnetostatics -mesh cube -mesh_cells 3 -order 2 -exact y*z-y^2+x,x*y+z,x+y-x*y"
    )
    requests = "-flux_rectangle_a -0.9,0.1,0.3,0.5,0.8,0.3 -flux_surfaces right"
    files = f"-output {tmp_path}/u.xdmf -plot {tmp_path}/u.png"
    fluxes = solve(f"{model} {requests} {files} {TIGHT}")["magnetics"]["fluxes"]
    # B = (-x, 2 y - 1, 3 y - z).
    assert close(fluxes["a"]["mean_B"], 3 * 0.45 - 0.3, 1e-7) and close(
        fluxes["right"]["flux"], -4, 1e-7
    )
    mesh = meshio.read(tmp_path / "u.xdmf")
    corners = mesh.points[mesh.cells[0].data]
    x, y, z = corners.mean(axis=1).T
    assert close(np.linalg.det(np.diff(corners, axis=1)), np.full(8 * 162, 1 / 27))
    assert close(mesh.cell_data["B"][0], np.column_stack([-x, 2 * y - 1, 3 * y - z]), 1e-7)
    assert close(mesh.cell_data["u"][0][:, 1], x * y + z, 1e-6)


def machine(tmp_path, dimension, shift=0.0, turn=0.0):
    """A block of steel beside a winding, moved along x and turned about z."""
    axis = graded(3, 1, 7, 2) if dimension == 2 else np.array([-7, -3, -2, -1, 0, 1, 2, 3, 7.0])
    points, cells, centres = grid(*[axis] * 2, *[np.array([0, 1, 3.0])] * (dimension - 2))
    boxes = {"block": ([1, 0, 0], [2, 2, 1]), "go": ([-2, -1, 0], [-1, 0, 3])}
    regions = {
        n: in_box(centres, low[:dimension], high[:dimension]) for n, (low, high) in boxes.items()
    }
    moved = np.unique(cells[regions["block"]])
    points[moved, :2] += [shift, 0] + turn * points[moved, 1::-1] * [-1, 1]
    mesh = written(tmp_path / "a.msh", points, cells, regions=regions)
    return (
        f"-problem magnetostatics -mesh {mesh} -region_block_bh {STEEL} -region_go_turns 1 {TIGHT}"
    )


@pytest.mark.parametrize("order", [2, 4])
def test_force_and_torque_are_the_energys_derivatives(tmp_path, order):
    def solved(**motion):
        model = f"{machine(tmp_path, 2, **motion)} -winding_go_current 1e7 -force block"
        return solve(f"{model} -order {order} -mesh_refine 2")

    body = solved()["magnetics"]["forces"]["block"]
    for name, value in (("shift", body["force"][0]), ("turn", body["torque"])):
        ahead, behind = (solved(**{name: step})["energy"] for step in (1e-3, -1e-3))
        assert close(value, (behind - ahead) / 2e-3, 3e-3)


@pytest.mark.parametrize("dimension, order", [(2, 3), (3, 2)])
def test_inductances_are_the_linkages_derivatives(tmp_path, dimension, order):
    model = f"{machine(tmp_path, dimension)} -order {order} -winding_go_current"
    reports = [solve(f"{model} {1e7 * share}") for share in (0.999, 1, 1.001)]
    below, at, above = (report["magnetics"]["windings"]["go"] for report in reports)
    assert close(
        at["incremental_inductance"], (above["flux_linkage"] - below["flux_linkage"]) / 2e4, 1e-4
    )
    assert close(at["flux_linkage"], (reports[0]["energy"] - reports[2]["energy"]) / 2e4, 1e-6)
    assert close(reports[1]["magnetics"]["coenergy"], -reports[1]["energy"], 1e-7)
