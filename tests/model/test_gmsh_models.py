"""Models as engineers draw them, with their known results. Most need Gmsh to mesh them."""

import shutil

import numpy as np
import pytest
from launching import ROOT, TESTS, launch
from support import MU0, STEEL, close, run, solve

from dualtpd_snes import InputError

STORED = TESTS / "meshes"
MAGNETIC = "-problem magnetostatics"


@pytest.fixture
def meshed(tmp_path):
    if not shutil.which("gmsh"):
        pytest.skip("needs Gmsh")

    def mesh(geometry, arguments="-2", unit="mm"):
        path = tmp_path / "model.msh"
        assert launch(["gmsh", STORED / geometry, *arguments.split(), "-o", path]).returncode == 0
        return f"{MAGNETIC} -mesh {path} -mesh_unit {unit}"

    return mesh


def test_overlapping_groups_from_salomes_format():
    report = solve(f"{MAGNETIC} -mesh '{STORED}/overlap.med.gz' -source 1e3 -region_iron_mu_r 1000")
    assert close(report["magnetics"]["energy"], 71.1, 1e-3)


def test_a_magnet_from_netgen_obeys_newtons_third_law():
    model = f"{MAGNETIC} -mesh '{STORED}/magnet.vol.gz' -mesh_unit mm -mesh_refine 2"
    report = solve(
        f"{model} -region_magnet_remanence 0,1.2 -region_plate_mu_r 100 -force plate,magnet"
    )
    plate, magnet = (body["force"][1] for body in report["magnetics"]["forces"].values())
    assert plate < 0 and close(magnet, -plate, 0.05) and not report["warnings"]


@pytest.mark.parametrize("version", ["msh41", "msh22"])
def test_a_cut_with_a_reversed_line(meshed, version):
    report = solve(
        f"{meshed('reversed.geo', f'-2 -format {version}', 'm')} -source 1e6 -flux_surfaces cut"
    )
    assert close(report["magnetics"]["fluxes"]["cut"]["flux"], -0.0557, 0.01)


def test_an_unmeshed_band_and_parts_that_were_not_fragmented(meshed, tmp_path):
    assert "2 separate parts" in solve(meshed("band.geo"))["warnings"][-1]
    lines = (ROOT / "meshes/core.geo").read_text().split("\n")
    (path := tmp_path / "a.geo").write_text("\n".join(x for x in lines if "Fragments" not in x))
    with pytest.raises(InputError, match="overlap.*armature and air"):
        run(meshed(path))


def test_periodic_and_curved_meshes_get_warnings(meshed):
    assert "periodic" in solve(meshed("row.geo"))["warnings"][0]
    assert "curved" in solve(meshed(ROOT / "meshes/spheres.geo", "-3 -order 2"))["warnings"][0]


def test_half_a_plate(meshed):
    pull = f"-region_magnet_remanence 0,1.2 -region_plate_bh '{STEEL}' -force plate"
    body = solve(f"{meshed('half.geo')} {pull} -symmetry_factor 2")["magnetics"]["forces"]["plate"]
    assert body["force"][0] == body["torque"] == 0 and close(body["force"][1], -2327, 0.01)


def test_two_pairs_of_round_wires(meshed):
    turns = {"pgo": 100, "pret": -100, "sgo": 50, "sret": -50}
    sides = " ".join(f"-region_{n}_winding {n[0]} -region_{n}_turns {t}" for n, t in turns.items())
    report = solve(
        f"{meshed('pairs.geo')} {sides} -winding_p_current 1 -winding_s_current 0 -mesh_refine 2"
    )
    assert close(report["magnetics"]["windings"]["s"]["flux_linkage"], 1.609e-3, 0.005)


def test_a_round_toroid(meshed):
    model = f"{meshed('toroid.geo', '-3')} -region_core_mu_r 100 -region_coil_ampere_turns 100"
    results = solve(f"{model} -flux_rectangle_core 0.0215,0,-0.0085,0.0385,0,0.0085")["magnetics"]
    flux = 100 * MU0 * 100 * (0.03 - np.sqrt(0.03**2 - 0.008**2))  # 1.365e-5 Wb
    # The faceted core has that much less of a section.
    share = results["regions"]["core"]["volume"] / (2 * np.pi**2 * 0.03 * 0.008**2)
    assert close(results["fluxes"]["core"]["flux"], share * flux, 0.01) and share > 0.95


def test_two_magnetised_spheres_pull_as_dipoles(meshed):
    model = meshed(ROOT / "meshes/spheres.geo", "-3 -order 2")
    magnets = "-region_m1_remanence 0,0,1.2 -region_m2_remanence 0,0,1.2 -force m2"
    moment = 1.2 / MU0 * 4 / 3 * np.pi * 0.01**3
    report = solve(f"{model} {magnets} -order 2 -error_rtol 5e-3")
    pull = 3 * MU0 * moment**2 / (2 * np.pi * 0.03**4)
    assert close(report["magnetics"]["forces"]["m2"]["force"], [0, 0, -pull], 5e-3)


def test_a_curved_toroid_has_its_whole_section(meshed):
    model = meshed("toroid.geo", "-3 -order 2")
    report = solve(f"{model} -region_core_mu_r 100 -region_coil_ampere_turns 100 -order 2")
    assert close(report["magnetics"]["windings"]["coil"]["flux_linkage"], 1.365e-5, 0.01)
