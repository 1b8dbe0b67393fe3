"""Windings: their senses, currents, inductances and shapes."""

import csv

import numpy as np
import pytest
from launching import ROOT, command
from meshing import facets_where, graded, grid, in_box, write_gmsh
from support import MU0, STEEL, WORLD, close, run, solve

from dualtpd_snes import InputError

MAGNETIC = "-problem magnetostatics"
CORE = f"-options_file '{ROOT}/options/core.opts' -mesh_refine 0"
TIGHT = "-snes_dualtpd_gap_rtol 1e-14"


def on_root(make):
    return WORLD.bcast(make() if WORLD.rank == 0 else None)


def wound(name, turns, go, back):
    return (
        f"-region_{go}_winding {name} -region_{go}_turns {turns} "
        f"-region_{back}_winding {name} -region_{back}_turns {-turns}"
    )


def pairs(tmp_path):
    """Two pairs of wires 20 apart, one 10 above the other, and a block between them."""
    points, cells, centres = grid(graded(12, 0.5, 4000), graded(12, 0.5, 4000))
    places = {"pgo": (-10, 0), "pret": (10, 0), "sgo": (-10, 10), "sret": (10, 10)}
    regions = {n: in_box(centres, np.subtract(x, 1), np.add(x, 1)) for n, x in places.items()}
    regions["block"] = in_box(centres, (-8, -2), (8, 12))
    path = write_gmsh(tmp_path / "pairs.msh", points, cells, regions)
    return f"{MAGNETIC} -mesh {path} -mesh_unit mm"


def test_an_open_winding_links_the_flux_between_its_sides(tmp_path):
    model = f"{pairs(tmp_path)} -mesh_refine 1"
    mutual = 100 * 50 * MU0 / (2 * np.pi) * np.log(5)  # 1.609e-3 H
    windings = f"{wound('P', 100, 'pgo', 'pret')} {wound('S', 50, 'sgo', 'sret')}"
    report = solve(f"{model} {windings} -winding_P_current 1 -winding_S_current 0")
    results = report["magnetics"]
    assert close(results["windings"]["S"]["flux_linkage"], mutual, 0.01) and not report["warnings"]
    assert close(
        results["inductance_matrix"]["S"]["P"], results["windings"]["S"]["flux_linkage"], 1e-4
    )
    assert results["currents"] == {"pgo": 100, "pret": -100, "sgo": 0, "sret": 0}

    currents = "-region_pgo_current 100 -region_pret_current -100"
    currents += " -region_sgo_current 0 -region_sret_current 0"
    unsigned = solve(f"{model} {windings.replace('turns -', 'turns ')} {currents}")
    assert unsigned["magnetics"]["windings"] == results["windings"]
    assert "senses" in unsigned["warnings"][0] and "guess" in unsigned["warnings"][0]


def test_an_inductance_holds_no_other_flux(tmp_path):
    model = f"{pairs(tmp_path)} {wound('p', 100, 'pgo', 'pret')} -winding_p_current 1"
    alone = solve(model)["magnetics"]["windings"]["p"]
    assert close(alone["inductance"], alone["flux_linkage"])
    for other in (
        "-region_block_remanence 0,-1.2",
        "-region_sgo_current 5000",
        "-region_block_source 1e9*x",
        "-dirichlet 0.1*x",
    ):
        beside = solve(f"{model} {other}")["magnetics"]["windings"]["p"]
        assert not close(beside["flux_linkage"], alone["flux_linkage"], 0.1)
        assert close(
            [beside["inductance"], beside["incremental_inductance"]], [alone["inductance"]] * 2
        )


def test_in_saturation_the_own_inductance_is_that_of_the_frozen_steel(tmp_path):
    model = f"{pairs(tmp_path)} {wound('p', 100, 'pgo', 'pret')} -winding_p_current 200 {TIGHT}"
    model += f" -region_block_bh '{STEEL}'"
    alone = solve(model)["magnetics"]["windings"]["p"]
    beside = solve(f"{model} -region_sgo_current 1e-3")["magnetics"]["windings"]["p"]
    assert alone["incremental_inductance"] < 0.98 * alone["inductance"]
    assert close(beside["inductance"], alone["flux_linkage"] / 200, 1e-5)


def check_matrix_against_differences(model, currents):
    def results(values, more=""):
        options = " ".join(
            f"-winding_{name}_current {i}" for name, i in zip("ps", values, strict=True)
        )
        return solve(f"{model} {options} {more}")["magnetics"]

    def linkages(values):
        windings = results(values, f"{TIGHT} -inductance_matrix 0")["windings"]
        return np.array([windings[name]["flux_linkage"] for name in "ps"])

    here, step = results(currents), 1e-3 * abs(currents[0])
    matrix = np.array([[here["inductance_matrix"][a][b] for b in "ps"] for a in "ps"])
    slopes = [
        (linkages(currents + h) - linkages(currents - h)) / (2 * step) for h in step * np.eye(2)
    ]
    assert here["largest_B"] > 1.9 and matrix[0, 0] < 0.9 * here["windings"]["p"]["inductance"]
    assert (matrix == matrix.T).all() and np.abs(matrix / slopes - 1).max() < 1e-3
    return np.abs(matrix / slopes - 1).max()


def planar_transformer(tmp_path):
    points, cells, centres = grid(*[graded(6, 0.5, 30)] * 2)
    places = {"pgo": (-2, 0), "pret": (-5.5, 0), "sgo": (2, 0), "sret": (5.5, 0)}
    regions = {n: in_box(centres, np.subtract(x, 0.5), np.add(x, 0.5)) for n, x in places.items()}
    regions["core"] = abs(np.abs(centres).max(axis=1) - 4) < 1
    regions["magnet"] = in_box(centres, (-1, 1), (1, 2))
    path = write_gmsh(tmp_path / "core.msh", points, cells, regions)
    return (
        f"{MAGNETIC} -mesh {path} -mesh_unit cm -mesh_refine 1 -depth 0.05 "
        f"-region_core_bh '{STEEL}' -region_magnet_remanence 1,0 "
        f"{wound('p', 100, 'pgo', 'pret')} {wound('s', 30, 'sgo', 'sret')}"
    )


def solid_transformer(tmp_path):
    points, cells, centres = grid(*[graded(3, 1, 10, 2.5)] * 3)
    reach, z = np.abs(centres[:, :2]).max(axis=1), centres[:, 2]
    regions = {
        name: (abs(reach - 2.5) < 0.5) & (abs(z - h) < 0.5) for name, h in (("p", -1.5), ("s", 1.5))
    }
    path = write_gmsh(
        tmp_path / "rod.msh", points, cells, regions | {"core": (reach < 1) & (abs(z) < 3)}
    )
    turns = "-region_p_turns 1500 -region_s_turns -300"
    return f"{MAGNETIC} -mesh {path} -mesh_unit cm -region_core_bh '{STEEL}' {turns}"


@pytest.mark.parametrize("transformer", [planar_transformer, solid_transformer])
def test_the_inductance_matrix_is_the_slope_of_the_linkages(tmp_path, transformer):
    check_matrix_against_differences(transformer(tmp_path), np.array([40.0, -10.0]))


@pytest.mark.ranks(2)
def test_the_inductance_matrix_in_parallel(tmp_path):
    for transformer in (planar_transformer, solid_transformer):
        model = on_root(lambda: transformer(tmp_path))  # noqa: B023
        check_matrix_against_differences(model, np.array([40.0, -10.0]))


def revolved(tmp_path, upper_half=False, meshed_sectors=24):
    """A ring of square section round the z axis, in a shell, in a ring-shaped box of air."""
    radii, sectors = np.array([0.5, 1.5, 2, 3, 4, 4.5, 6]), 24
    heights = np.array([-3, -1.5, -1, 0, 1, 1.5, 3])[3 * upper_half :]
    points, cells, centres = grid(np.arange(meshed_sectors + 1), radii, heights)
    angles, r, z = 2 * np.pi * points[:, 0] / sectors, points[:, 1], points[:, 2]
    count = sectors * len(radii) * len(heights)
    points = np.column_stack([r * np.cos(angles), r * np.sin(angles), z])[:count]
    reach = np.maximum(abs(centres[:, 1] - 3), abs(centres[:, 2]))
    regions = {"core": reach < 1, "coil": (reach > 1) & (reach < 1.5)}
    cut = {"cut": facets_where(points, cells % count, lambda x, y, z: z == 0)} if upper_half else {}
    path = write_gmsh(tmp_path / f"ring{upper_half}.msh", points, cells % count, regions, cut)
    model = f"{MAGNETIC} -mesh {path} -mesh_unit cm -flux_rectangle_core 0.02,0,0,0.04,0,0.01"
    return f"{model} -flux 0" + " -boundary_cut_dirichlet 0" * upper_half


@pytest.mark.ranks(2)
def test_a_toroidal_winding(tmp_path):
    whole, half = on_root(lambda: [revolved(tmp_path), revolved(tmp_path, upper_half=True)])
    # Through the upper half of the core, since H = N I / (2 pi r).
    flux = 100 * MU0 * 100 / (2 * np.pi) * 0.01 * np.log(2)
    coil = "-region_core_mu_r 100 -region_coil_turns 50 -winding_coil_current 2"
    for model, sign in (
        (f"{whole} -mesh_refine 1", 1),
        (f"{whole} -region_coil_coil_axis 0,0,-1", -1),
        (f"{half} -symmetry_factor 2", 1),
    ):
        report = solve(f"{model} {coil}")
        results = report["magnetics"]
        assert close(results["fluxes"]["core"]["flux"], sign * flux, 0.02)
        assert close(results["windings"]["coil"]["inductance"], 50 * 2 * flux / 2, 0.02)
        assert "toroidal" in report["notes"][0]
        assert ["stays faceted" in w for w in report["warnings"]] == [True] * ("refine" in model)


@pytest.mark.parametrize("upper_half", [False, True])
def test_a_sector_of_a_toroid_takes_the_axis_of_the_ring(tmp_path, upper_half):
    model = f"{revolved(tmp_path, upper_half, meshed_sectors=6)} -region_core_mu_r 100"
    model += " -region_coil_ampere_turns 25"
    assert "oblique" in solve(model)["warnings"][0]
    flux = 100 * MU0 * 100 / (2 * np.pi) * 0.01 * np.log(2)
    for sense, sign in (("coil toroidal", 1), ("coil_axis 0,0,-1", -1)):
        report = solve(f"{model} -region_coil_{sense}")
        assert close(report["magnetics"]["fluxes"]["core"]["flux"], sign * flux, 0.02)
        assert not report["warnings"]


def test_a_hollow_ring_without_a_core_may_be_either_kind(tmp_path):
    model = f"{revolved(tmp_path).removesuffix(' -flux 0')} -region_coil_ampere_turns 100"
    guessed, told, hollow = (
        solve(f"{model} {kind}")
        for kind in ("", "-region_coil_coil toroidal", "-region_coil_coil hollow")
    )
    assert "-region_coil_coil hollow" in guessed["warnings"][0]
    assert guessed["energy"] == told["energy"] and not told["warnings"] + hollow["warnings"]
    round_core = [report["magnetics"]["fluxes"]["core"]["flux"] for report in (told, hollow)]
    assert (
        "turning about (0, 0, 1)" in hollow["notes"][0]
        and abs(round_core[1]) < 0.02 * round_core[0]
    )


def test_two_coils_in_one_group_are_still_refused(tmp_path):
    points, cells, centres = grid(*[np.arange(-3.0, 4)] * 3)
    rings = (abs(np.abs(centres[:, :2]).max(axis=1) - 1.5) < 0.5) & (
        abs(abs(centres[:, 2]) - 1.5) < 0.5
    )
    path = write_gmsh(tmp_path / "two.msh", points, cells, {"coil": rings})
    with pytest.raises(InputError, match="2 different paths"):
        run(f"{MAGNETIC} -mesh {path} -region_coil_ampere_turns 1")


@pytest.mark.parametrize(
    "varied", ["winding_coil_current 8,0,-2", "region_go_current 4000,0,-1000"]
)
def test_a_current_can_be_swept(tmp_path, varied):
    result = command(f"{CORE} -vary_{varied} -sweep_dir s -sweep_continue", cwd=tmp_path)
    assert result.returncode == 0 and ("overrides" in result.stdout) == ("region" in varied)
    rows = list(csv.DictReader((tmp_path / "s/table.csv").read_text().splitlines()))
    for row, current in zip(rows, (4000, 0, -1000), strict=True):
        same = solve(f"{CORE} -region_go_current {current} -region_return_current {-current}")
        linkage = same["magnetics"]["windings"]["coil"]["flux_linkage"]
        assert close(float(row["magnetics.windings.coil.flux_linkage"]), linkage, 1e-3)
        assert float(row["magnetics.currents.return"]) == -current


def test_a_winding_current_overrides_the_regions_of_an_options_file(tmp_path):
    text = (ROOT / "options/core.opts").read_text().replace("turns -500", "turns 500")
    text = text.replace(
        "-winding_coil_current 8", "-region_go_current 4000 -region_return_current -4000"
    )
    (path := tmp_path / "older.opts").write_text(
        text.replace("../", "").replace("data/", "options/data/")
    )
    older = f"-options_file {path} -mesh_refine 0"
    assert solve(older)["magnetics"] == solve(CORE)["magnetics"]
    report = solve(f"{older} -winding_coil_current -8")
    assert report["magnetics"]["currents"] == {"go": -4000, "return": 4000}
    assert "overrides -region_go_current" in report["warnings"][0]
    with pytest.raises(InputError, match="vary -winding_coil_current"):
        run(f"{older} -region_go_current 1000")


@pytest.mark.parametrize(
    "options, cause",
    [
        ("-winding_coil_current 2 -region_go_current 4000", "2 A by -winding_coil_current"),
        ("-winding_coi_current 2", "no winding 'coi', only coil"),
        ("-region_core_turns 5", "needs -winding_core_current"),
        ("-region_go_turns 0", "other than 0"),
        ("-region_go_current 4000 -region_return_current 4000 -region_return_turns -500", "sign"),
    ],
)
def test_contradictory_windings_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        run(f"{CORE} {options}")
