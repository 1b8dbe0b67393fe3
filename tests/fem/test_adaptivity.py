"""Bisection, and runs that refine until their bounds are narrow enough."""

import csv
import json

import h5py
import numpy as np
import pytest
from launching import ROOT, TESTS, command, signalled
from meshing import ball, grid, on_circles, second_order, without, written
from mpi4py import MPI
from support import FERRO, WORLD, assert_holds, close, on_ranks, run, solution, solve
from test_bounds import ACROSS_Y, STEEL_3D
from truth import LSHAPE, ball_energy, steel_slab_energy

from dualtpd_snes import InputError
from dualtpd_snes.fem.assembly import capacity
from dualtpd_snes.fem.elements.higher import HigherSpace
from dualtpd_snes.fem.elements.lagrange import Lagrange
from dualtpd_snes.fem.elements.space import Order
from dualtpd_snes.fem.elements.transfer import onto_children
from dualtpd_snes.fem.meshes.bisection import bisect
from dualtpd_snes.fem.meshes.hierarchy import from_root
from dualtpd_snes.io.mesh_file import read_mesh

CORNER = "-mesh lshape -source 1 -p 4"


def gathered(comm, rows):
    return np.concatenate(comm.allgather(rows))


def randomly_bisected(comm, path, seed):
    whole, labels = read_mesh(str(path))
    mesh, rng = (
        from_root(comm, whole if comm.rank == 0 else None, labels, 0)[0],
        np.random.default_rng(seed),
    )
    for _ in range(3):
        times = rng.choice([0, 1, 4], mesh.total_cells, p=[0.92, 0.05, 0.03])
        mesh = bisect(mesh, times[mesh.first_cell :][: len(mesh.cells)])
    return mesh


@pytest.mark.ranks(5)
@pytest.mark.parametrize("dimension", [2, 3])
def test_bisection_conforms_and_is_the_same_on_any_ranks(tmp_path, dimension):
    points, cells, centres = grid(*[np.linspace(0, 1, 10 - 2 * dimension)] * dimension)
    points += (np.abs(points - 0.5) < 0.49) * np.random.default_rng(0).uniform(
        -0.05, 0.05, points.shape
    )
    path = written(tmp_path / "a.msh", points, cells, regions={"a": centres[:, 0] < 0.4})
    for seed in range(3):
        mesh, alone = (randomly_bisected(comm, path, seed) for comm in (WORLD, MPI.COMM_SELF))
        assert close(gathered(WORLD, mesh.corners()), alone.corners(), 1e-14)
        assert (gathered(WORLD, mesh.cell_marks) == alone.cell_marks).all()
        assert np.ptp(WORLD.allgather(len(mesh.cells))) <= 1 and mesh.total_cells > 1.5 * len(cells)
        # Each side has two cells, but for those of the cube's surface.
        outer = alone.facets.select(alone.facets.exterior)
        assert 2 * mesh.sides.layout.total == alone.cells.size + len(outer.cells)
        assert close(np.linalg.norm(alone.facet_normals(outer), axis=1).sum(), 2 * dimension, 1e-13)
        assert close(alone.geometry()[1].sum(), 1, 1e-13)


@pytest.mark.ranks(2)
def test_bisection_keeps_a_curved_shape(tmp_path):
    path = written(tmp_path / "a.msh", *second_order(*ball(2), on_circles))
    volume, mesh = (
        solution(f"-mesh {path} -order 2").space.volumes.sum(),
        randomly_bisected(WORLD, path, 0),
    )
    refined = HigherSpace(Lagrange(mesh), Order(2, mesh.curves)).volumes.sum()
    assert close(WORLD.allreduce(refined), WORLD.allreduce(volume), 1e-13)


@on_ranks(1, 3)
@pytest.mark.parametrize(
    "model",
    [
        f"{CORNER} -order 1",
        f"{CORNER} -order 4",
        f"{FERRO} -mesh_cells 2",
        f"{FERRO} -mesh_cells 2 -order 2",
    ],
)
def test_the_next_mesh_starts_from_the_same_field(model, ranks):
    found = solution(model)
    mesh = bisect(found.mesh, np.arange(len(found.mesh.cells)) % 4)
    fine = found.model.domain.with_mesh(mesh).hierarchy(
        type(found.model.hierarchy.lowest), found.model.boundary, found.space.order
    )
    space = fine.spaces[-1]
    u, _ = onto_children(found.space, space, mesh.lineage, found.u, found.sigma)
    du = np.empty((len(space.weights), mesh.dimension))
    space.operator.apply(u, du)
    squares = space.weights @ du**2, found.space.weights @ found.du**2
    assert close(*map(WORLD.allreduce, squares), 1e-12)
    if space.degree == 1:
        free = ~fine.fixed[-1][: space.layout.owned]
        assert close(fine.prolong(len(fine.spaces) - 1, found.u).array[free], u.array[free], 1e-12)


def test_the_command_on_two_ranks(tmp_path):
    options = f"{CORNER} -order 3 -error_rtol 1e-7 -plot u.png -plot_mesh -report r.json"
    result = command(options, 2, tmp_path)
    report = json.loads((tmp_path / "r.json").read_text())
    assert result.returncode == 0 and (tmp_path / "u.png").stat().st_size > 20000
    assert report["error_bound"] <= 1e-7 and report["u_unknowns"] <= 60000
    assert report["duality_gap"] <= 2e-9
    for figures in report["meshes"]:
        assert_holds(figures, LSHAPE[4])
        assert figures["imbalance"] < 0.3
    # All but the first start from the last mesh's solution.
    assert max(figures["iterations"] for figures in report["meshes"][1:]) <= 4
    assert result.stdout.count("unknowns in u, energy in [") == len(report["meshes"])
    lower, upper = json.loads(result.stdout.split("exact energy lies in ")[1].split(":")[0])
    assert lower <= report["energy_bounds"][0] < report["energy_bounds"][1] <= upper < lower + 5e-8
    assert "solver's alone; -error_bound" in command(CORNER, 1, tmp_path).stdout


def rate(report):
    sizes, widths = np.log([[m["u_unknowns"], m["error_bound"]] for m in report["meshes"][-3:]]).T
    return -np.polyfit(sizes, widths, 1)[0]


def test_optimal_rates_at_corners(tmp_path):
    assert rate(solve(f"{CORNER} -error_rtol 2e-4")) > 0.97
    points, cells, centres = grid(*[np.linspace(-1, 1, 5)] * 3)
    mesh = written(tmp_path / "a.msh", *without(points, cells, (centres > 0).all(axis=1)))
    assert rate(solve(f"-mesh {mesh} -source 1 -error_rtol 1.5e-2")) > 0.64


@on_ranks(1, slow=[3])
def test_the_bounds_hold_on_every_mesh(ranks):
    for model, exact in (
        ("-mesh lshape -source 1 -order 2 -error_rtol 1e-5", LSHAPE[2]),
        ("-mesh disk -source 1 -p 10 -order 3 -error_rtol 1e-8", ball_energy(10)),
        ("-mesh disk -source 1 -p 1.2 -error_rtol 1e-3", ball_energy(1.2)),
        ("-mesh disk -source 1 -p 100 -order 2 -error_rtol 1e-5", ball_energy(100)),
        (
            f"{STEEL_3D} {ACROSS_Y} -source 0,0,5e3 -order 2 -error_rtol 1e-3",
            8 * steel_slab_energy(0, 5e3),
        ),
    ):
        meshes = solve(model)["meshes"]
        assert len(meshes) > 1
        for figures in meshes:
            assert_holds(figures, exact)


def test_multigrid_stays_quick_on_adapted_meshes():
    report = solve(f"{CORNER} -order 2 -error_rtol 1e-6")
    assert report["levels"] > 2 and report["linear_iterations"] <= 5 * report["iterations"]


def test_the_tutorials_force_from_its_coarse_mesh():
    report = solve(
        f"-options_file {ROOT}/options/core.opts -mesh_refine 0 -order 2 -error_rtol 1e-4"
    )
    # Uniform refinement at order 1 gives 467.76, 467.54 and 467.49 N.
    assert close(report["magnetics"]["forces"]["armature"]["force"], [0, -467.49], 5e-4)
    assert all("armature" in figures["forces"] for figures in report["meshes"])


def test_it_stops_at_the_cap_with_results_and_a_true_bound(tmp_path):
    options = f"{CORNER} -order 2 -error_rtol 1e-9 -max_unknowns 5000 -report r.json -output u.xdmf"
    result = command(options, 2, tmp_path)
    report = json.loads((tmp_path / "r.json").read_text())
    assert result.returncode == 1 and report["reason"] == "MAX_UNKNOWNS" and not report["converged"]
    assert 3000 < report["u_unknowns"] <= 5000 and (tmp_path / "u.h5").exists()
    assert "-max_unknowns 5000" in result.stdout
    assert_holds(report, LSHAPE[4])


def test_it_stops_at_the_memorys_limit(monkeypatch):
    monkeypatch.setattr(capacity, "memory_of_all_nodes", lambda comm: 2e7)
    report = run(f"{CORNER} -order 2 -error_rtol 1e-9")
    assert report["reason"] == "MEMORY_LIMIT" and "GB of memory" in report["warnings"][0]
    assert len(report["meshes"]) > 2
    assert_holds(report, LSHAPE[4])


def test_it_stops_where_the_energy_is_infinite():
    """As it is where the boundary values jump."""
    report = run("-boundary_top_dirichlet 1 -error_rtol 1e-3 -max_unknowns 30000")
    assert not report["converged"] and not report["bounds_guaranteed"]


@pytest.mark.parametrize(
    "model",
    [
        "-mesh disk -p 4 -source 1 -order 3 -error_rtol 1e-7",
        f"{FERRO} -mesh_cells 2 -order 2 -error_rtol 0.1",
    ],
)
def test_adapted_checkpoints_restart_on_any_ranks(tmp_path, model):
    assert command(f"{model} -checkpoint c.h5 -report r.json", 2, tmp_path).returncode == 0
    first = json.loads((tmp_path / "r.json").read_text())
    for ranks in (1, 3):
        assert command(f"{model} -restart c.h5 -report r.json", ranks, tmp_path).returncode == 0
        again = json.loads((tmp_path / "r.json").read_text())
        assert again["steps"] == 0 and again["cells"] == first["cells"] and len(first["meshes"]) > 1
        assert close(again["energy"], first["energy"], 1e-10)
    with h5py.File(tmp_path / "c.h5", "r+") as file:
        assert file.attrs["format"] == 2
        file["parents0"][0] = 10**6
    with pytest.raises(InputError, match="damaged"):
        run(f"{model} -restart {tmp_path}/c.h5")


def test_a_stopped_run_goes_on_to_a_tighter_bound_at_another_order(tmp_path):
    options = f"{CORNER} -order 2 -error_rtol 1e-9 -max_unknowns 3000 -checkpoint c.h5"
    assert command(options, 2, tmp_path).returncode == 1
    report = solve(f"{CORNER} -order 3 -error_rtol 1e-6 -restart {tmp_path}/c.h5")
    assert report["meshes"][0]["cells"] > 500 and report["earlier_steps"] > 0
    assert_holds(report, LSHAPE[4])


def test_a_signal_saves_the_present_mesh(tmp_path):
    options = "-mesh lshape -source 1 -p 30 -order 2 -error_rtol 1e-5"
    assert signalled(f"{options} -checkpoint c.h5", 2, 15, tmp_path) == 1
    assert solve(f"{options} -restart {tmp_path}/c.h5")["error_bound"] <= 1e-5


STORED = {
    "nodal": "-mesh disk -mesh_cells 2 -p 4 -source 1 -order 3 -error_rtol 1e-4",
    "edge": "-mesh cube -mesh_cells 1 -problem pcurl -p 3 -source 0,0,1 -order 2 -error_rtol 0.02",
}


def test_checkpoints_of_format_2_still_open():
    for name, options in STORED.items():
        report = solve(f"{options} -restart '{TESTS}/stored/format2/{name}.h5'")
        assert report["steps"] == 0 and len(report["meshes"]) == 1
        assert_holds(solve(options), report["energy_bounds"])


def test_sweeps_over_the_order_and_the_tolerance(tmp_path):
    options = f"{CORNER} -vary_order 1,2,3 -vary_error_rtol 1e-2,1e-3 -sweep_dir s -sweep_continue"
    assert command(options, 2, tmp_path).returncode == 0
    with open(tmp_path / "s/table.csv") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 6
    for row in rows:
        assert float(row["energy_bounds.lower"]) < LSHAPE[4][0] < float(row["energy_bounds.upper"])
        assert float(row["error_bound"]) <= float(row["error_rtol"])


def test_intervals_that_do_not_meet_are_called_estimates(tmp_path):
    """A square coil's current is singular at its corners, and changes as they are refined."""
    points, cells, centres = grid(*[np.linspace(-3, 3, 7)] * 2, np.array([0.0, 1.0]))
    ring = np.abs(centres[:, :2]).max(axis=1)
    mesh = written(tmp_path / "a.msh", points, cells, regions={"coil": (ring > 1) & (ring < 2)})
    model = f"-mesh {mesh} -flux 0 -problem pcurl -region_coil_ampere_turns 1 -order 2"
    report = run(f"{model} -error_rtol 1e-5 -max_unknowns 20000")
    assert not any(figures["bounds_guaranteed"] for figures in report["meshes"])
    assert "change with the mesh" in report["warnings"][-1]
