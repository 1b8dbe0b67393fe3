import json

import numpy as np
import pytest
from launching import ROOT, command
from meshing import facets_where, graded, grid, in_box, polar, write_gmsh, write_points
from support import MU0, STEEL, WORLD, close, run, solution, solve

from dualtpd_snes import InputError

MAGNETIC = "-problem magnetostatics"
CORE = f"-options_file '{ROOT}/options/core.opts' -mesh_refine 0"
TEAM13 = f"-options_file '{ROOT}/options/team13.opts'"


def errors_under_refinement(tmp_path, error):
    """`error` takes the options of a disk of radius 1 with a core (r < 0.2) and a ring."""
    errors = []
    for n in (2, 4):
        points, cells, centres = polar(np.linspace(0, 1, 20 * n + 1)[1:], 48 * n)
        r = np.hypot(*centres.T)
        path = write_gmsh(
            tmp_path / "disk.msh", points, cells, {"core": r < 0.2, "ring": abs(r - 0.5) < 0.1}
        )
        errors.append(abs(error(f"{MAGNETIC} -mesh {path}")))
    assert errors[0] < 0.01 and errors[1] < errors[0] / 2


def test_a_wire_in_an_iron_ring(tmp_path):
    def error(disk):
        # H = 648 A/m at r = 0.5, where the table has 1.4 T.
        iron = f"-region_ring_bh '{STEEL}' -flux_rectangle_a 0.45,0,0.55,0"
        report = solve(f"{disk} {iron} -region_core_current {648 * np.pi}")
        r = np.linspace(0.45, 0.55, 1001)
        law = solution(f"{disk} {iron}").model.materials.all[-1].law
        assert close(law.inverse(np.array([648.0])), 1.4, 1e-12)
        return abs(report["magnetics"]["fluxes"]["a"]["mean_B"]) / law.inverse(324 / r).mean() - 1

    errors_under_refinement(tmp_path, error)


def test_a_round_magnet(tmp_path):
    def error(disk):
        probes = write_points(tmp_path / "probes.csv", [[0.03, 0.04], [0.1, 0.01]])
        probe = solve(f"{disk} -region_core_remanence 0,1.2 -probes {probes}")["probes"][0]
        assert close(probe["H"], (np.array(probe["B"]) - [0, 1.2]) / MU0, 1e-3)
        return probe["B"][1] / (0.6 * (1 - 0.2**2)) - 1

    errors_under_refinement(tmp_path, error)


def test_the_inductance_of_a_coaxial_line(tmp_path):
    def error(disk):
        wire = "-region_core_current 30 -region_core_turns 10 -depth 2"
        results = solve(f"{disk} {wire}")["magnetics"]
        winding = results["windings"]["core"]
        assert close(results["energy"], winding["inductance"] * 3**2 / 2)
        return winding["inductance"] / (2 * 100 * MU0 / (2 * np.pi) * (0.25 + np.log(5))) - 1

    errors_under_refinement(tmp_path, error)


def test_the_force_and_torque_between_two_wires(tmp_path):
    points, cells, centres = grid(graded(6, 0.5, 500, 1.3), graded(2, 0.5, 500, 1.3))
    wires = {
        name: in_box(centres, (x - 0.5, -0.5), (x + 0.5, 0.5)) for name, x in (("a", -4), ("b", 4))
    }
    path = write_gmsh(tmp_path / "wires.msh", points, cells, wires)
    base = f"{MAGNETIC} -mesh {path} -region_a_current 100 -region_b_current 300 -force a,b"
    expected, errors = MU0 * 100 * 300 / (2 * np.pi * 8), []
    for k in (0, 1):
        forces = solve(f"{base} -mesh_refine {k} -torque_center 0,-2")["magnetics"]["forces"]
        errors.append(abs(forces["a"]["force"][0] / expected - 1))
    assert errors[1] < min(0.01, errors[0] / 2)
    assert close(forces["b"]["force"], [-expected, 0], 0.01)
    assert close(forces["a"]["torque"], -2 * expected, 0.02)


def square_coil(centres, inner, outer, height):
    reach = np.abs(centres[:, :2]).max(axis=1)
    return (reach > inner) & (reach < outer) & (abs(centres[:, 2]) < height)


def loop_options(tmp_path, cut):
    """A square loop of side 7 and section 1 x 1, whole or beyond the plane x = 0."""
    across, along = graded(5, 1, 40, 1.7), graded(1, 0.5, 40, 1.7)
    points, cells, centres = grid(across[across >= 0] if cut else across, across, along)
    coil = {"coil": square_coil(centres, 3, 4, 0.5)}
    path = write_gmsh(tmp_path / f"loop{cut}.msh", points, cells, coil)
    rectangle = "-flux_rectangle_z 0,-1,0,1,1,0"
    return f"{MAGNETIC} -mesh {path} -region_coil_ampere_turns 100 {rectangle}"


def biot_savart_bz(points):
    """Of filaments spread evenly over that loop's section."""
    nodes = (np.arange(6) + 0.5) / 6
    half, height = (a.ravel() for a in np.meshgrid(3 + nodes, nodes - 0.5))
    x, y, field = *points.T[:, :, None], 0.0
    for inward, along in ((x, y), (-x, y), (y, x), (-y, x)):
        squared = (half - inward) ** 2 + height**2
        ends = sum((half + s) / np.sqrt((half + s) ** 2 + squared) for s in (along, -along))
        field = field + (half - inward) / squared * ends
    return MU0 * 100 / (4 * np.pi) * field.mean()


def test_an_air_core_loop_against_biot_savart(tmp_path):
    samples = np.stack(np.meshgrid(np.arange(0.05, 1, 0.1), np.arange(-0.95, 1, 0.1)), -1)
    expected = biot_savart_bz(samples.reshape(-1, 2))
    fields = [
        solve(options)["magnetics"]["fluxes"]["z"]["mean_B"]
        for options in (
            loop_options(tmp_path, False),
            loop_options(tmp_path, True) + " -region_coil_coil_axis 0,0,-1",
            loop_options(tmp_path, True) + " -mesh_refine 1",
        )
    ]
    assert close(-fields[1], fields[0], 0.01)
    assert abs(fields[2] / expected - 1) < min(0.02, abs(fields[0] / expected - 1))


def test_no_current_appears_outside_a_faceted_coil(tmp_path):
    mesh = loop_options(tmp_path, False).split(" -region")[0]
    found = solution(f"{mesh} -region_coil_source '-y*(abs(y)>abs(x)),x*(abs(x)>abs(y))*1.1,0'")
    assert 0.01 < found.model.load_removed < 0.1
    inside = found.space.on_cells(found.mesh.in_group(tuple(found.model.sources.marks)))
    assert not found.model.problem(0).load.array_r[~inside].any()


def test_a_wire_that_ends_in_air_is_refused(tmp_path):
    points, cells, centres = grid(*[np.arange(6)] * 3)
    path = write_gmsh(
        tmp_path / "stub.msh", points, cells, {"w": in_box(centres, (2, 2, 0), (3, 3, 3))}
    )
    for source, cause in (("ampere_turns 1", "ends in air"), ("source 0,0,1", "does not close")):
        with pytest.raises(InputError, match=cause):
            run(f"{MAGNETIC} -mesh {path} -region_w_{source}")


@pytest.mark.parametrize("dimension", [2, 3])
def test_force_is_the_derivative_of_coenergy_in_saturation(tmp_path, dimension):
    """A coil pulls an iron block. The grid stretches between them."""
    axis = graded(4.5, 0.5, 12, 2)
    points, cells, centres = grid(*[axis] * dimension)
    height, reach = centres[:, -1], np.abs(centres[:, :-1]).max(axis=1)
    coil = (abs(height + 1) < 1) & (abs(reach - 2.5) < 0.5)
    regions = {"iron": (abs(height - 3) < 1) & (reach < 2)}
    if dimension == 2:
        regions |= {"go": coil & (centres[:, 0] > 0), "back": coil & (centres[:, 0] < 0)}
        current = "-region_go_current 8e4 -region_back_current -8e4 -mesh_refine 2"
    else:
        regions["coil"], current = coil, "-region_coil_ampere_turns 8e4"

    def results(shift):
        moved = points.copy()
        sideways = np.interp(np.abs(points[:, :-1]).max(axis=1), [2, 5], [1, 0])
        moved[:, -1] += shift * sideways * np.interp(points[:, -1], [0, 2, 4, 7], [0, 1, 1, 0])
        path = write_gmsh(tmp_path / "pull.msh", moved, cells, regions)
        options = f"-mesh {path} -mesh_unit cm -region_iron_bh '{STEEL}' {current} -force iron"
        # The difference magnifies the solve's error in the co-energy a thousand times.
        return solve(f"{MAGNETIC} {options} -snes_dualtpd_gap_rtol 1e-12")["magnetics"]

    below, here, above = map(results, (-0.02, 0, 0.02))
    assert here["largest_B"] > 2
    derivative = (above["coenergy"] - below["coenergy"]) / 4e-4
    assert close(here["forces"]["iron"]["force"][-1], derivative, 0.02)


@pytest.mark.ranks(2)
def test_flux_through_a_named_surface_in_parallel(tmp_path):
    points, cells, _ = grid(*[np.arange(4)] * 3)
    lid = {"lid": facets_where(points, cells, lambda x, y, z: z == 3)}
    path = write_gmsh(tmp_path / "box.msh", points, cells, facets=lid) if WORLD.rank == 0 else None
    uniform = "-dirichlet 0,2*x,0 -flux_surfaces lid -flux_rectangle_r 0.2,0.3,1.5,1.7,2.3,1.5"
    fluxes = solve(f"{MAGNETIC} -mesh {WORLD.bcast(path)} {uniform}")["magnetics"]["fluxes"]
    assert close(fluxes["lid"]["flux"], 18) and close(fluxes["r"]["flux"], 6, 1e-3)


def test_the_core_takes_few_solves_at_any_current():
    shares = []
    for current in 2000 * np.logspace(-2, 2, 9):
        report = solve(f"{CORE} -region_go_current {current} -region_return_current {-current}")
        assert report["iterations"] <= 12
        shares.append(report["magnetics"]["beyond_table"]["core"])
    assert shares[0] == 0 and shares[-1] > 0.5


def test_the_magnet_example_obeys_newtons_third_law():
    forces = solve(f"-options_file '{ROOT}/options/magnet.opts'")["magnetics"]["forces"]
    pull = forces["plate"]["force"][1]
    assert pull > 0 and close(forces["magnet"]["force"], [0, -pull], 0.02)


def test_team13_on_the_coarse_mesh():
    measured = np.loadtxt(ROOT / "options/data/team13_sections.csv", str, delimiter=",", skiprows=1)
    report = solve(TEAM13)
    computed = [abs(section["mean_B"]) for section in report["magnetics"]["fluxes"].values()]
    assert np.mean(np.abs(computed / measured[:, 9].astype(float) - 1)) < 0.1
    assert report["iterations"] <= 8
    assert solve(f"{TEAM13} -region_coil_ampere_turns 1500")["iterations"] <= 8


def test_the_summary_gives_away_a_forgotten_unit(tmp_path):
    result = command(f"{CORE} -mesh_unit m -report r.json -plot b.png", 2, tmp_path)
    for text in ("from (-", "4000 A through go", "largest B", "34 points", "force on armature"):
        assert text in result.stdout
    assert json.loads((tmp_path / "r.json").read_text())["bounding_box"][1][0] > 199
    assert (tmp_path / "b.png").read_bytes().startswith(b"\x89PNG")


def test_two_materials_on_one_cell_name_both_groups(tmp_path):
    points, cells, centres = grid(np.arange(4), np.arange(4))
    regions = {"soft iron": centres[:, 0] < 2, "all": centres[:, 0] < 9}
    path = write_gmsh(tmp_path / "two.msh", points, cells, regions)
    with pytest.raises(InputError, match="soft iron.* and all"):
        run(f"{MAGNETIC} -mesh {path} -region_soft_iron_mu_r 5 -region_all_mu_r 2")
