"""Fields, regions and magnets, against closed forms."""

import csv
import json

import h5py
import meshio
import numpy as np
import pytest
from launching import ROOT, command
from meshing import grid, on_circles, polar, second_order
from support import MU0, WORLD, close, on_ranks, solve

from dualtpd_snes import (
    Arc,
    BHCurve,
    Dirichlet,
    InputError,
    Line,
    Magnetostatics,
    Material,
    Mesh,
    Neumann,
    ScalarProblem,
    Winding,
)


def disk(**regions):
    points, cells, _ = polar(np.arange(1, 17) / 16, 48)
    return Mesh.from_arrays(*second_order(points, cells, on_circles), regions=regions)


def wire():
    """1000 A within a radius of 1/4, in a depth of 2."""
    mesh = disk(wire=lambda x, y: np.hypot(x, y) < 0.25, air=lambda x, y: np.hypot(x, y) > 0.25)
    return Magnetostatics(
        mesh, windings={"w": Winding({"wire": 10}, 100)}, order=3, depth=2
    ).solve()


@on_ranks(1, 2)
def test_a_wires_field_at_points_along_a_line_and_round_an_arc(ranks):
    result, line = wire(), Line((0, 0), (0.6, 0.79), 21)
    r = line.distances
    expected = 1000 / (2 * np.pi) * r / np.maximum(r, 0.25) ** 2
    H = result.field("H", line, components="polar")
    assert close(H, np.column_stack([0 * r, expected]), 1e-3)
    arc = Arc(0.5, count=8)
    angles, B = np.radians(arc.angles), result.field("B", arc)
    assert close(B, 4e-4 * np.column_stack([-np.sin(angles), np.cos(angles)]), 1e-3)
    assert close(result.field("A", (0.5, 0)), 2e-4 * np.log(2), 1e-4)
    assert close(result.field("B", (0.5, 0), components="polar", center=(0.5, -1)), [4e-4, 0], 1e-3)

    square = np.stack(np.meshgrid([0.1, 0.5, 0.9], [0.1, 0.9]), axis=-1)
    on_grid = result.field("u", square, outside="nan")
    assert np.isnan(on_grid).tolist() == [[False, False, False], [False, True, True]]
    assert result.field("B", np.empty((0, 2))).shape == (0, 2)
    own = [[0.3 + 0.1 * WORLD.rank, 0]] * (1 + WORLD.rank)
    assert close(result.field("u", own), -2e-4 * np.log(np.array(own)[:, 0]), 1e-4)
    for arguments, keywords, message in [
        (("u", square), {}, r"point 4, \(0.5, 0.9\) m, lies outside.*so do 1 more"),
        (("u", square.T[:, 0, 0]), {"components": "polar"}, "is a scalar"),
        (("J", (0, 0)), {}, "`name` must be 'u'"),
        (("B", (0, 0, 0)), {}, "needs 2 coordinates"),
        (("B", np.zeros((2, 5))), {}, r"its shape is \(2, 5\)"),
        (("B", (0, 0)), {"center": (1, 1)}, "`center` needs"),
    ]:
        with pytest.raises(InputError, match=message):
            result.field(*arguments, **keywords)


@on_ranks(1, 2)
def test_a_wires_cells_energies_flux_and_inductance(ranks):
    result = wire()
    inside, everything = result.region("wire"), result.region()
    assert result.regions == ["wire", "air"] and close(inside.volume, np.pi / 16, 1e-5)
    assert everything.cells.tolist() == list(range(result.report["cells"]))
    assert np.array_equal(everything.vertices[inside.cells], inside.vertices)
    assert np.array_equal(result.region("air+wire").volumes, everything.volumes)
    x, y = inside.centers.T
    assert close(inside.field("H"), 8000 / np.pi * np.column_stack([-y, x]), 1e-4)
    assert abs(inside.field("H", components="polar")[:, 0]).max() < 0.1
    own = result.region("wire", gather=False)
    assert sorted(np.concatenate(WORLD.allgather(own.cells))) == inside.cells.tolist()
    assert own.field("u").shape == own.volumes.shape

    inductance = 2 * 100 * MU0 / (2 * np.pi) * (0.25 + np.log(4))
    assert close(result.inductance("w"), inductance, 1e-4)
    assert close(result.linkage("W"), 100 * inductance, 1e-4)
    assert close([result.stored_energy(), result.coenergy()], [5000 * inductance] * 2, 1e-4)
    assert close(result.stored_energy("wire"), 2 * MU0 * 1e6 / (16 * np.pi), 1e-4)
    assert close(result.flux([(0.9, 0), (0.3, 0)]), 2 * 2e-4 * np.log(3), 1e-4)
    with pytest.raises(InputError, match="no winding 'v', only w"):
        result.linkage("v")


@on_ranks(1, 2)
def test_the_force_and_torque_on_a_wire_in_a_uniform_field(ranks):
    model = wire().model.replace(applied_field=(0.1, 0), open_boundary=True, order=2)
    with pytest.warns(RuntimeWarning) if WORLD.rank == 0 else np.errstate():
        result = model.solve()
    assert close(result.force("wire"), [0, 200], 1e-4)
    assert close(result.torque("wire", center=(-3, 0)), 600, 1e-4)
    with pytest.raises(InputError, match="`force` needs `Magnetostatics`"):
        ScalarProblem(model.mesh, source=1, order=2).solve().force("wire")


def test_cylindrical_components_in_3d():
    model = ScalarProblem(Mesh.built_in("cube", 2), exact="x^2 + y^2 + z", order=2)
    result = model.replace(probe_paths={"a": Arc(0.5, 0, 90, 3, center=(0, 0, 0.3))}).solve()
    assert close(result.field("du", (0.3, 0.4, 0), components="polar"), [1, 0, 1], 1e-4)
    probes = result.report["probe_paths"]["a"]
    assert [probe["angle"] for probe in probes] == [0, 45, 90]
    assert close([probe["du_polar"] for probe in probes], [[1, 0, 1]] * 3, 1e-4)


def strip(B, material):
    """A magnet whose B along x is forced to be `B(y)`."""
    points, cells, _ = grid([0, 1], np.linspace(0, 1, 11))
    mesh = Mesh.from_arrays(points, cells, regions={"magnet": np.arange(len(cells))})
    return Magnetostatics(mesh, materials={"magnet": material}, boundary=Dirichlet(B)).solve()


@on_ranks(1, 2)
def test_a_magnets_least_B_and_its_fraction_past_the_knee(ranks):
    # All vertices are on the boundary, and B_x = dA/dy is y at the middle of each row of cells.
    figures = strip("y^2 / 2", Material(remanence=(1.2, 0), knee=0.3)).magnet("magnet")
    assert close(figures["least_B"], 0.05) and figures["at"][1] < 0.1
    assert figures["knee"] == 0.3 and close(figures["past_knee"], 0.3)
    figures = strip("y^2 / 2", Material(remanence=(-0.6, 0.8))).magnet("magnet")
    assert close(figures["least_B"], -0.6 * 0.95) and figures["at"][1] > 0.9
    assert figures["knee"] is figures["past_knee"] is None

    # The curve leaves its recoil line at 0.42 T, and then loses 21 times as much B.
    H = -np.append(np.linspace(0, 0.78, 79), 0.78 + np.linspace(0.0005, 0.02, 40)) / MU0
    B = 1.2 + MU0 * H + 20 * np.minimum(MU0 * H + 0.78, 0)
    figures = strip("y^2 / 2", Material(bh=BHCurve(B, H), remanence=(1, 0))).magnet("magnet")
    assert close(figures["knee"], 0.42 - 0.02 * 1.2 * 21 / 20, 5e-3)
    assert close(figures["past_knee"], 0.4)


@pytest.mark.filterwarnings("ignore:dualtpd")
def test_a_round_magnet_in_open_space_works_at_half_its_remanence():
    mesh = disk(magnet=lambda x, y: np.hypot(x, y) < 0.5)
    magnet = Material(remanence=lambda x, y: (0.6, 0.8), knee=0.49)
    model = Magnetostatics(mesh, materials={"magnet": magnet}, open_boundary=True, order=3)
    magnets = model.replace(applied_field=(-0.06, -0.08)).solve().report["magnetics"]["magnets"]
    assert list(magnets) == ["magnet"] and magnets["magnet"]["past_knee"] == 1
    assert close(magnets["magnet"]["least_B"], 0.4, 1e-3)


def test_field_files_name_their_regions(tmp_path):
    points, cells, _ = grid([0, 1, 2], [0, 1])
    regions = {'a <&> "b"': lambda x, y: x < 1, "Jöch": lambda x, y: x > 1}
    mesh = Mesh.from_arrays(points, cells, regions=regions, refine=1)
    result = ScalarProblem(mesh, sources={"Jöch": 1}, boundary=Neumann(), reaction=1).solve()
    result.write_fields(tmp_path / "u.xdmf")
    written = meshio.read(tmp_path / "u.xdmf")
    x = written.points[written.cells[0].data].mean(axis=1)[:, 0]
    for name, holds in regions.items():
        assert np.array_equal(
            written.cell_data["region"][0] == written.field_data[name][0], holds(x, 0)
        )
    with h5py.File(tmp_path / "u.h5") as file:
        assert list(json.loads(file.attrs["regions"]).values()) == list(regions)
    again = f"-mesh '{tmp_path}/u.xdmf' -mesh_tags region -region_Jöch_source 1 -flux 0 -reaction 1"
    assert close(solve(again)["energy"], result.energy)


def test_a_sweep_tabulates_its_probes_and_tells_the_time_left(tmp_path):
    (tmp_path / "points.csv").write_text("x,y,name\n0.25,0.5,mine\n")
    options = "-exact k*x*y -order 2 -vary_define_k 1,2 -probes points.csv -sweep_dir s"
    paths = "-probe_line_Cut 0,1,1,1,3 -probe_arc_a 0,0,1,0,90,3"
    plot = "-sweep_plot probes.1.u,probe_paths.a.2.du_polar.r"
    result = command(f"{options} {paths} {plot}", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "1 of 2 done, about" in result.stdout and "2 of 2 done\n" in result.stdout
    with open(tmp_path / "s/table.csv") as file:
        rows = list(csv.DictReader(file))
    for column, value in {
        "probes.1.u": 0.125,
        "probes.1.du.y": 0.25,
        "probe_paths.Cut.2.u": 0.5,
        "probe_paths.a.2.du_polar.r": 1,
    }.items():
        assert close([float(row[column]) for row in rows], [value, 2 * value], 1e-4)


def test_pictures_go_on_the_users_axes_in_the_meshs_unit():
    from matplotlib.figure import Figure

    model = Magnetostatics(
        Mesh.read(ROOT / "meshes/magnet.msh", unit="mm"),
        materials={"magnet": Material(remanence=(0, 1.2))},
    )
    left, right = Figure().subplots(1, 2)
    assert model.plot(left) is left and "mm" in left.get_xlabel()
    assert model.solve().plot(right, window=(-20, -5, 20, 15), range=(0, 1)) is right
    assert right.get_xlim() == (-20, 20) and right.images[0].get_clim() == (0, 1)
