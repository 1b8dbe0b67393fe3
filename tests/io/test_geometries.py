"""Gmsh's scripts as meshes, their cache and their sweeps, and the shipped machines."""

import csv
import os
import subprocess

import numpy as np
import pytest
from launching import COMMAND, ENVIRONMENT, ROOT, TESTS, command, launch
from support import close, needs_gmsh, read_options, run, solve

from dualtpd_snes import InputError
from dualtpd_snes.cli.options.parsed import ParsedOptions
from dualtpd_snes.cli.sweeps.cases import list_cases
from dualtpd_snes.cli.sweeps.plot import _panels

ROW = "-problem magnetostatics -mesh_unit mm -region_magnet_remanence 0,1.2 -region_iron_mu_r 1000"
PLATE = """SetFactory("OpenCASCADE");
Include "sizes.geo";
Rectangle(1) = {0, 0, 0, Width, e};
MeshSize{ PointsOf{ Surface{1}; } } = 0.3;
"""


@pytest.fixture
def plate(tmp_path):
    folder = tmp_path / "a b; $(touch c)"
    folder.mkdir()
    (folder / "sizes.geo").write_text('DefineConstant[ Width = {1, Name "w"}, e = 0.5 ];\n')
    (folder / "plate.geo").write_text(PLATE)
    return folder / "plate.geo"


@needs_gmsh
def test_constants_reach_the_geometry_and_the_formulas(plate):
    model = f"-problem magnetostatics -mesh '{plate}' -mesh_cache none"
    report = solve(
        f"{model} -define_twice 2*geo_e -geo_e 0.5 -geo_Width 3*twice"
        " -current -Width*geo_e*depth -depth 4"
    )
    assert report["bounding_box"][1] == [3, 0.5] and report["magnetics"]["currents"] == {
        "domain": -6
    }
    assert not report["warnings"] and sorted(os.listdir(plate.parent)) == ["plate.geo", "sizes.geo"]
    for options, message in (
        ("-geo_width 2", "no constant width.*Did you mean -geo_Width"),
        ("-geo_Width '1; Exit'", "cannot be read"),
        ("-geo_Width x", "cannot depend on the place"),
        ("-geo_Width 0", "Gmsh fails on .*plate.geo: .+"),
        ("-current e", "also the geometry's.*geo_e"),
        ("-define_a b -define_b a -current a", "cannot use itself"),
        ("-define_Width 3", "would not move the geometry"),
        ("-geo_Width 2*Width", "cannot use itself"),
        ("-define_pi 3", "has a meaning"),
        ("-mesh square -geo_Width 1", "needs a .geo file"),
    ):
        with pytest.raises(InputError, match=message):
            run(f"{model} {options}")


@needs_gmsh
def test_the_cache_goes_by_content_and_mends_itself(plate, tmp_path, monkeypatch):
    model, cache = f"-mesh '{plate}' -source 1 -mesh_cache {tmp_path}/cache", tmp_path / "cache"
    first = solve(model)
    (stored,) = cache.iterdir()
    with monkeypatch.context() as patch:
        patch.setenv("DUALTPD_GMSH", str(tmp_path / "nothing"))
        assert solve(model)["energy"] == first["energy"]
        for more in ("-order 2", "-geo_Width 2"):
            with pytest.raises(InputError, match="needs Gmsh"):
                run(f"{model} {more}")
    whole = stored.read_bytes()
    stored.write_bytes(whole[:500] + b"\7" + whole[501:])
    assert solve(model)["energy"] == first["energy"] and stored.read_bytes() == whole
    (plate.parent / "sizes.geo").write_text("Width = 2; e = 1;\n")
    assert solve(model)["bounding_box"][1] == [2, 1]
    assert "not cached" in solve(f"{model} -mesh_cache {stored}")["warnings"][0]


@needs_gmsh
def test_jobs_share_a_cache_and_draw_the_torque(tmp_path):
    sweep = f"-options_file {ROOT}/options/bar.opts -vary_geo_angle 20:70:50 -mesh_cache cache"
    words = [*COMMAND, *sweep.split(), "-sweep_dir", "out", "-sweep_index"]
    job = subprocess.Popen([*words, "0"], cwd=tmp_path, env=ENVIRONMENT, stdout=subprocess.DEVNULL)
    assert command(f"{sweep} -sweep_dir out", 2, tmp_path).returncode == job.wait() == 0
    with open(tmp_path / "out/table.csv") as file:
        torques = [float(row["magnetics.forces.magnet.torque"]) for row in csv.DictReader(file)]
    assert np.allclose(torques, np.sin(np.radians([20, 70])), rtol=1e-3, atol=0)
    assert len(list((tmp_path / "cache").iterdir())) == 2 and (tmp_path / "out/plot.png").exists()


def test_a_sweeps_plot_takes_the_components_that_mean_something():
    body = {"force.x": 0.0, "force.y": 2.0, "torque": 3.0, "meaningful.torque": False}
    rows = [{"energy": 1.0, **{f"magnetics.forces.a.b.{name}": v for name, v in body.items()}}]
    assert _panels(list(rows[0]), rows, None) == [
        ("force (N)", {"magnetics.forces.a.b.force.y": "a.b, y"})
    ]
    assert _panels(["energy"], rows, None) == _panels(list(rows[0]), rows, "energy")
    with pytest.raises(InputError, match="none of the columns"):
        _panels(list(rows[0]), rows, "torque")


def test_ranges():
    def values(text):
        return [
            case.varied["p"] for case in list_cases(ParsedOptions(read_options(f"-vary_p {text}")))
        ]

    assert values("1.1:1.4:0.1,30:10:-10") == ["1.1", "1.2", "1.3", "1.4", "30", "20", "10"]
    for text in ("2:3", "2:3:0", "3:2:1", "2:0.5:4", "1:1e9:1", "1..:2:1", "2:pi:1"):
        with pytest.raises(InputError, match="FIRST:LAST:STEP"):
            values(text)


@needs_gmsh
@pytest.mark.parametrize("form", ["msh41", "msh41 -bin", "msh22", "msh22 -bin -order 2"])
def test_one_period_of_a_row_of_magnets(tmp_path, form):
    path = tmp_path / "row.msh"
    # In format 2, Gmsh saves the links of only those curves that are in a group.
    more = 'Physical Curve("all") = Curve{:};\n' * ("22" in form)
    (geometry := tmp_path / "row.geo").write_text((TESTS / "meshes/row.geo").read_text() + more)
    launch(["gmsh", "-2", geometry, "-format", *form.split(), "-o", path])
    if form == "msh22":
        lines = path.read_text().splitlines(keepends=True)
        path.write_text("".join(line for line in lines if not line.startswith("Affine")))
    sections = "-flux_rectangle_yoke 0.0001,0.007,0.0001,0.012"
    sections += " -flux_rectangle_air 0.024,0.0035,0.032,0.0035"
    report = solve(f"{ROW} -mesh {path} -periodic even {sections}")
    fluxes = report["magnetics"]["fluxes"]
    # As in the middle of 61 periods, and as with ideal iron: 1.2 T x 5/7 x 12/40.
    assert close(fluxes["yoke"]["mean_B"], -0.5566, 1e-3) and not report["warnings"]
    assert close(fluxes["air"]["mean_B"], 0.2571, 5e-3)


@needs_gmsh
def test_sides_that_the_section_leaves_out_get_a_warning(tmp_path):
    text = (TESTS / "meshes/row.geo").read_text()
    (path := tmp_path / "row.geo").write_text(text.replace("For k In {0:2}", "For k In {0:1}"))
    assert "are not paired" in solve(f"{ROW} -mesh {path} -periodic even")["warnings"][0]


@needs_gmsh
def test_the_linear_actuator():
    report = solve(f"-options_file {ROOT}/options/actuator_linear.opts")
    results, (probe,) = report["magnetics"], report["probes"]
    ours = [
        probe["u"],
        *probe["B"],
        results["regions"]["plunger"]["energy"],
        results["forces"]["coil"]["force"][1],
    ]
    # From NGSolve, at order 4 on a graded mesh.
    assert np.allclose(ours, [5.471e-4, 0.05913, 0.18750, 2.287e-3, -5.293], rtol=1e-3, atol=0)
    assert report["bounds_guaranteed"] and not report["warnings"]


@needs_gmsh
def test_the_motor_under_the_next_pole():
    for angle in (3, 48):
        report = solve(f"-options_file {ROOT}/options/prius.opts -geo_angle {angle} -order 1")
        (rotor,) = report["magnetics"]["forces"].values()
        # From GetDP, on the same mesh.
        assert close(rotor["torque"], 326.7, 2e-3) and report["iterations"] <= 8
        assert not report["warnings"]


@needs_gmsh
def test_a_script_without_a_surface_is_refused(tmp_path):
    (path := tmp_path / "a.geo").write_text("a = 1;\n")
    with pytest.raises(InputError, match="nothing to mesh"):
        run(f"-mesh {path} -mesh_cache none")
