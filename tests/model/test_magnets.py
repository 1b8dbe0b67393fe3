"""Magnets, stacks of sheets, applied fields and open boundaries, against closed forms."""

import numpy as np
import pytest
from meshing import (
    ball,
    facets_where,
    half_disk,
    on_circles,
    polar,
    second_order,
    sectors,
    without,
    write_points,
    written,
)
from scipy.optimize import brentq
from support import MU0, STEEL, WORLD, assert_holds, close, needs_gmsh, on_ranks, run, solve

from dualtpd_snes import InputError
from dualtpd_snes.io.bh_file import read_bh
from dualtpd_snes.laws.density_checks import check_density, trial_strains
from dualtpd_snes.laws.laminated import LaminatedDensity
from dualtpd_snes.laws.magnet import MagnetDensity
from dualtpd_snes.laws.table import TableLaw

MAGNETIC = "-problem magnetostatics"
# A ferrite-like magnet with its knee near 200 kA/m.
OPPOSING = np.array([0, 50, 100, 150, 200, 220, 240, 250, 255]) * 1e3
FLUX = 0.4 - 1.05 * MU0 * OPPOSING - [0, 0, 0, 0, 0.001, 0.01, 0.05, 0.12, 0.2]


def steel():
    curve = read_bh(str(STEEL))
    return TableLaw(curve.B, curve.H)


def round_mesh(path, points, cells, **regions):
    """With curved cells. Each region lies between two radii."""
    r = np.linalg.norm(points[cells], axis=2)
    masks = {
        n: (r.min(axis=1) > a - 1e-9) & (r.max(axis=1) < b + 1e-9) for n, (a, b) in regions.items()
    }
    return written(path, *second_order(points, cells, on_circles), regions=masks)


def fields(options, folder, points):
    probes = write_points(folder / f"{WORLD.rank}.csv", points)
    report = solve(f"{MAGNETIC} {options} -probes {probes}")
    return np.array([probe["B"] for probe in WORLD.bcast(report["probes"])]), report


def test_halbach_and_radial_rings(tmp_path):
    path = round_mesh(tmp_path / "a.msh", *polar([0.5, 0.7, 1, 1.5], 32)[:2], ring=(0.5, 1))
    model = f"-mesh {path} -order 3 -error_bound -region_ring_remanence"
    places = [[0.1, 0.2], [0.3, 1.2]]
    B, report = fields(f"{model} 1.2*cos(2*theta),1.2*sin(2*theta)", tmp_path, places)
    assert close(B, [[1.2 * np.log(2), 0], [0, 0]], 1e-3)
    # The energy is half of that of the remanence itself.
    exact = 1.2**2 * np.pi * 0.75 / (4 * MU0)
    assert_holds(report, exact * (1 + np.array([-2e-5, 2e-5])))
    assert np.abs(fields(f"{model} -x/r,-y/r", tmp_path, places)[0]).max() < 1e-3


def write_curve(path, header, H, B):
    path.write_text(header + "\n" + "".join(f"{h},{b}\n" for h, b in zip(H, B, strict=True)))
    return path


@pytest.mark.parametrize("shielded", [False, True])
def test_a_round_magnet_works_where_its_curve_meets_the_load_line(tmp_path, shielded):
    path = round_mesh(tmp_path / "a.msh", *polar([0.5, 1, 1.1, 1.2], 24)[:2], m=(0, 1))
    curve = write_curve(tmp_path / "m.csv", "H (kA/m),B (T)", -OPPOSING / 1e3, FLUX)
    law, permeance = TableLaw(0.4 - FLUX, OPPOSING), 0.44 / 2.44 if shielded else 1
    H = brentq(lambda H: 0.4 - law.inverse(np.array([H]))[0] - permeance * MU0 * H, 0, 3e5)
    model = f"-mesh {path} -order 2 -region_m_bh {curve} {'' if shielded else '-open_boundary'}"
    for direction in ("0.6,0.8", "0.6+0*x,0.8"):
        B, report = fields(f"{model} -region_m_remanence {direction}", tmp_path, [[0.2, 0.3]])
        assert close(B[0], permeance * MU0 * H * np.array([0.6, 0.8]), 2e-3)
        assert not report["warnings"] and report["iterations"] <= 8
    assert (H > 2.2e5) == shielded
    assert (
        "only the direction"
        in solve(f"{MAGNETIC} {model} -region_m_remanence 0,1.2")["warnings"][0]
    )
    with pytest.raises(InputError, match="second quadrant.*-region_m_remanence"):
        run(f"{MAGNETIC} {model}")


def test_data_sheets_of_a_magnet(tmp_path):
    path = tmp_path / "m.csv"
    for header, H, B in (
        ("H (A/m),B (T)", -OPPOSING[::-1], FLUX[::-1]),
        ("H (kOe),B (kG)", OPPOSING * MU0 * 10, FLUX * 10),
        ("H (kA/m),J (T)", OPPOSING / 1e3, FLUX + MU0 * OPPOSING),
        ("", -OPPOSING, FLUX),
    ):
        curve = read_bh(str(write_curve(path, header, H, B)))
        assert (
            close(curve.remanence, 0.4) and close(curve.B, 0.4 - FLUX) and close(curve.H, OPPOSING)
        )
    for H, B, message in (
        (-OPPOSING, FLUX + MU0 * OPPOSING, "no known magnet"),
        (-OPPOSING[1:], FLUX[1:], "must reach H = 0"),
        (-OPPOSING[[0, 2, 1, 3]], FLUX[:4], "line 4.*do not both fall"),
    ):
        with pytest.raises(InputError, match=message):
            read_bh(str(write_curve(path, "H (A/m),B (T)", H, B)))


def test_the_new_densities_are_convex_and_have_their_derivatives():
    g, normal = trial_strains(400, 3), np.array([0.6, 0, 0.8])
    magnet = MagnetDensity(TableLaw(0.4 - FLUX, OPPOSING), normal)
    for density in (magnet, LaminatedDensity(steel(), 0.9, normal)):
        check_density(density, g)
        step = 1e-7 * g[::-1]
        change = (density.gradient(g + step) - density.gradient(g - step)) / 2
        assert close(np.einsum("pij,pj->pi", density.hessian(g), step), change, 1e-5)
    assert close(magnet.inverse(magnet.gradient(g)), g, 1e-9)


def test_sheets_are_in_parallel_along_them_and_in_series_across(tmp_path):
    def H(options, B):
        probes = write_points(tmp_path / "p.csv", [[0.3, 0.4, 0.1][: B.count(",") + 1]])
        model = f"{MAGNETIC} -mesh_cells 2 -stacking_factor 0.9 -probes {probes}"
        return np.linalg.norm(solve(f"{model} {options} -applied_field {B}")["probes"][0]["H"])

    along = brentq(lambda H: 0.9 * steel().inverse(np.array([H]))[0] + 0.1 * MU0 * H - 1.6, 1, 1e6)
    across = 0.9 * steel().phi(np.array([1.6]))[0] + 0.1 * 1.6 / MU0
    assert close(H(f"-bh {STEEL}", "0,1.6"), along, 2e-3)
    assert close(H("-mu_r 100", "0,1.6"), 1.6 / (90.1 * MU0))
    assert close(H(f"-bh {STEEL} -axisymmetric -stacking_axis 0,1,0", "0,1.6"), across, 1e-4)
    assert close(H(f"-bh {STEEL} -mesh cube", "0,1.6,0"), along, 1e-4)
    assert close(H(f"-bh {STEEL} -mesh cube -stacking_axis 0,2,0", "0,1.6,0"), across, 1e-4)


@on_ranks(1, 2)
def test_saturated_iron_in_an_applied_field(ranks, tmp_path):
    disk = round_mesh(tmp_path / "a.msh", *polar([0.5, 1, 1.2], 24)[:2], iron=(0, 1))
    half = half_disk(tmp_path / "b.msh", [0.5, 1, 1.2], iron=1)
    for mesh, factor in ((disk, 1), (f"{half} -axisymmetric", 2)):
        model = f"-mesh {mesh} -order 2 -region_iron_bh {STEEL} -open_boundary -applied_field 0,0.9"
        B, report = fields(model, tmp_path, [[0.2, 0.3]])
        # Inside a cylinder, B + mu0 H = 2 B0. Inside a ball, B + 2 mu0 H = 3 B0.
        exact = brentq(
            lambda B, n=factor: B + n * MU0 * steel().phi(np.array([B]))[0] - (n + 1) * 0.9, 1, 3
        )
        assert close(B[0], [0, exact], 5e-4) and not report["warnings"]
        assert close(report["bounding_box"][1], [1.2, 1.2], 1e-3)


def test_a_wide_air_box_does_not_hide_the_solvers_error_in_the_iron(tmp_path):
    mesh = polar([0.5, 1, *np.geomspace(1.2, 100, 20)], 32)[:2]
    path = round_mesh(tmp_path / "a.msh", *mesh, iron=(0, 1))
    model = f"-mesh {path} -order 2 -region_iron_bh {STEEL}"
    B, _ = fields(f"{model} -applied_field 0,0.9 -open_boundary", tmp_path, [[0.2, 0.3]])
    assert close(B[0], [0, 1.7888], 5e-4)


def test_a_magnet_near_an_open_circle_has_its_free_field(tmp_path):
    points, cells, _ = polar(np.linspace(0.1, 1, 10), 48)
    model = (
        f"-mesh {round_mesh(tmp_path / 'a.msh', points, cells, m=(0, 0.9))} -order 3 -open_boundary"
    )
    places = np.array([0.93 + 0.1j, 0.97j])
    for order, remanence in ((1, "1,0"), (2, "x,-y")):
        B, report = fields(
            f"{model} -region_m_remanence {remanence}", tmp_path, places.view(float).reshape(2, 2)
        )
        exact = np.conj(0.9 ** (2 * order) / 2 / places ** (order + 1))
        assert close(B, exact.view(float).reshape(2, 2), 2e-3)
        assert close(
            report["magnetics"]["energy"], np.pi * 0.9 ** (2 * order) / (4 * order * MU0), 1e-3
        )
    with pytest.raises(InputError, match="outside the mesh"):
        fields(model, tmp_path, [[1.1, 0]])
    assert "no finite energy" in solve(f"{MAGNETIC} {model} -region_m_current 1")["warnings"][0]


def test_an_open_sphere_whole_and_as_a_wedge(tmp_path):
    points, cells = ball(2)
    path = round_mesh(tmp_path / "a.msh", points, cells, m=(0, 1))
    model = "-order 2 -region_m_remanence 0,0,1.2 -open_boundary"
    B, report = fields(f"-mesh {path} {model}", tmp_path, [[0.1, 0.2, 0.3]])
    assert close(B[0], [0, 0, 0.8], 5e-3)
    assert close(report["magnetics"]["energy_outside"], 2 / 3 * report["magnetics"]["energy"], 0.01)
    points, cells = without(points, cells, (points[cells].mean(axis=1) < 0).any(axis=1))
    sides = {n: facets_where(points, cells, lambda *x, i=i: x[i] == 0) for i, n in enumerate("abc")}
    path = written(
        tmp_path / "b.msh",
        *second_order(points, cells, on_circles),
        regions={"m": cells[:, 0] >= 0},
        facets=sides,
    )
    symmetry = "-periodic even -periodic_boundaries a,b -boundary_c_flux 0 -symmetry_factor 8"
    part = solve(f"{MAGNETIC} -mesh {path} {model} {symmetry}")
    assert close(part["magnetics"]["energy"], report["magnetics"]["energy"], 1e-3)


def test_a_group_that_holds_more_than_the_outer_circle_is_told_so(tmp_path):
    points, cells, centres, _ = sectors([1, 2, 3], 6, 1, 4)
    points, cells = without(points, cells, np.hypot(*centres.T) < 1)
    shaft, rim = (
        facets_where(points, cells, lambda x, y, r=r: np.isclose(np.hypot(x, y), r)) for r in (1, 3)
    )
    side = facets_where(points, cells, lambda x, y: y == 0)
    groups = {"shaft": shaft, "rims": np.vstack([shaft, rim]), "outline": np.vstack([side, rim])}
    path = written(tmp_path / "a.msh", points + [-7, 2], cells, facets=groups)
    model = f"{MAGNETIC} -mesh {path} -remanence 1,0 -open_boundary"
    for name, message in (
        ("rims", "holds the outer circle, of radius 3 m, but also an inner boundary.*shaft"),
        ("shaft", "holds an inner boundary.*and not the outer circle"),
        ("outline", r"but also another boundary at \(-[\d.]+, 2\) m.*without a name"),
    ):
        with pytest.raises(InputError, match=message):
            run(f"{model} {name}")
    assert any("radius 3 m about (-7, 2)" in note for note in solve(model)["notes"])


@needs_gmsh
def test_the_motors_rims_hold_its_shaft():
    with pytest.raises(InputError, match="rims.*outer circle.*also.*shaft"):
        run("-options_file options/prius.opts -open_boundary rims")


@pytest.mark.parametrize(
    "options, message",
    [
        ("-open_boundary", "needs an outer circle"),
        ("-open_boundary -mesh_cells 1", "needs an outer circle"),
        ("-open_boundary -mesh disk -problem plaplace", "needs -problem magnetostatics"),
        ("-open_boundary -mesh disk -dirichlet y", "give -applied_field"),
        ("-open_boundary circle -mesh disk -boundary_circle_flux 0", "is the open boundary"),
        ("-applied_field x,0", "uniform"),
        ("-applied_field 0,0,1", "needs 2 components"),
        ("-applied_field 0,1 -flux 0", "needs a Dirichlet or an open"),
        ("-applied_field 0,1 -periodic even -periodic_boundaries left,right", "not periodic"),
        ("-remanence 1/x/0,0", "not finite"),
        ("-stacking_factor 95", "at most 1"),
        ("-region_domain_stacking_factor 0.9", "stack of steel"),
        ("-mu_r 9 -stacking_factor 0.9 -stacking_axis 0,1,1", "one in the plane or z"),
        ("-stacking_factor 0.9 -problem plaplace", "needs -problem magnetostatics"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(f"{MAGNETIC} {options}")


def test_doubts():
    for options, message in (
        ("-stacking_factor 0.9", "applies to no stack"),
        ("-applied_field 1,1 -boundary_top_flux 0", "not at right angles"),
        ("-applied_field 0,1 -mu_r 100", "plane of symmetry, give it flux 0"),
        ("-remanence 0,1200", "more than any magnet's"),
        (f"-remanence 0,1 -bh {STEEL}", "second quadrant"),
        ("-define_a 1", "no formula uses -define_a"),
    ):
        assert message in solve(f"{MAGNETIC} {options}")["warnings"][0]
    assert not solve(f"{MAGNETIC} -applied_field 0,1 -boundary_top_flux 0")["warnings"]


def test_an_applied_field_across_a_period(tmp_path):
    model = "-mesh cube -mesh_cells 2 -periodic even -periodic_boundaries left,right,front,back"
    B, _ = fields(f"{model} -applied_field 0.3,0.4,0", tmp_path, [[0.1, 0.2, 0.3]])
    assert close(B[0], [0.3, 0.4, 0])
