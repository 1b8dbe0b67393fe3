"""Probes and flux sections beyond the meshed period, against a mesh of several periods."""

import numpy as np
import pytest
from meshing import (
    facets_where,
    grid,
    on_circles,
    second_order,
    sectors,
    write_points,
    written,
)
from support import ROOT, WORLD, close, needs_gmsh, run, solve

from dualtpd_snes import InputError

TIGHT = "-snes_dualtpd_gap_rtol 1e-13"
MAGNETIC = f"-problem magnetostatics {TIGHT}"
SIDES = "-periodic_boundaries first,last"
BOX = "-periodic_boundaries left,right,bottom,top"


def probes(tmp_path, points):
    if WORLD.rank == 0:
        write_points(tmp_path / "points.csv", points)
    return f"-probes {tmp_path}/points.csv"


def assert_same(part, whole, rtol=1e-5):
    for name in whole["probes"][0] if WORLD.rank == 0 else []:
        assert close(*([p[name] for p in r["probes"]] for r in (part, whole)), rtol), name
    for name, section in whole.get("magnetics", {}).get("fluxes", {}).items():
        assert close(part["magnetics"]["fluxes"][name]["flux"], section["flux"], rtol), name


def scattered(count, low, high):
    return np.random.default_rng(0).uniform(low, high, (count, len(low)))


@pytest.mark.parametrize(
    "ranks", [1, pytest.param(3, marks=[pytest.mark.ranks(3), pytest.mark.slow])]
)
def test_a_curved_sector_with_spiral_sides_is_the_whole_disk(ranks, tmp_path):
    meshes, centre = [], np.array([2, -1])
    for count in (1, 6):
        points, cells, _, sides = sectors([0.3, 0.5, 0.7, 0.85, 1], 2, count, 6)
        twisted = points @ [1, 1j] * np.exp(1.5j * np.maximum(np.hypot(*points.T), 0.3))
        points = np.column_stack([twisted.real, twisted.imag])
        points, cells = second_order(points, cells, on_circles)
        meshes.append(written(tmp_path / f"{count}.msh", points + centre, cells, facets=sides))
    asked = probes(tmp_path, centre + scattered(60, [-0.7] * 2, [0.7] * 2))
    asked += " -flux_rectangle_long 1.3,-1.4,2.8,-0.7 -flux_rectangle_apex 2.5,-1,1.3,-1"
    for parity, source in (("odd", "sin(3*a+1)"), ("even", "1+9*sin(6*a+1)")):
        model = f"{MAGNETIC} -order 2 {asked} -define_a atan2(y+1,x-2) -source {source}"
        part = solve(f"{model} -mesh {meshes[0]} -periodic {parity} {SIDES}")
        assert_same(part, solve(f"{model} -mesh {meshes[1]}"), 1e-4)


def test_a_wedge_that_repeats_along_its_axis_is_a_longer_cylinder(tmp_path):
    meshes = []
    for count, heights in ((1, [0, 0.5, 1]), (4, np.arange(-1, 1.1, 0.5))):
        points, cells, _, sides = sectors([0.5, 1], 2, count, 4, heights)
        for name, z in (("low", heights[0]), ("high", 1)):
            sides[name] = facets_where(points, cells, lambda *x, z=z: x[2] == z)
        meshes.append(written(tmp_path / f"{count}.msh", points, cells, facets=sides))
    asked = probes(tmp_path, scattered(40, [-0.55, -0.55, -1], [0.55, 0.55, 1]))
    asked += " -flux_rectangle_upright=-0.5,0.2,-0.9,0.4,0.2,0.3"
    wave = "sin(2*atan2(y,x)+0.3)*sin(pi*z+0.2)"
    model = f"{MAGNETIC} {asked} -remanence -y*{wave},x*{wave},{wave}"
    part = solve(f"{model} -mesh {meshes[0]} -periodic odd {SIDES},low,high")
    whole = solve(f"{model} -mesh {meshes[1]} -periodic even -periodic_boundaries low,high")
    for probe in (*part["probes"], *whole["probes"]):
        del probe["u"]  # its gauge is the mesh's
    assert_same(part, whole)


def test_a_slanted_cell_repeats_along_both_its_sides(tmp_path):
    points, cells, _ = grid(*[np.linspace(0, 1, 9)] * 2)
    ends = {"left": (0, 0), "right": (0, 1), "bottom": (1, 0), "top": (1, 1)}
    sides = {
        name: facets_where(points, cells, lambda *x, i=i, at=at: x[i] == at)
        for name, (i, at) in ends.items()
    }
    path = written(tmp_path / "a.msh", points @ [[1, 0], [2, 1]], cells, facets=sides)
    x, y = scattered(50, [-1000] * 2, [1000] * 2).T
    report = solve(
        f"-mesh {path} -periodic odd,even {BOX} -order 4 {TIGHT} -source pi^2*sin(pi*x+0.3) "
        + probes(tmp_path, np.column_stack([x, y]))
    )
    assert close([p["u"] for p in report["probes"]], np.sin(np.pi * x + 0.3), 1e-4)
    slopes = np.outer(np.pi * np.cos(np.pi * x + 0.3), [1, 0])
    assert close([p["du"] for p in report["probes"]], slopes, 1e-3)
    assert any("other periods hold 50 of the points" in note for note in report["notes"])


def test_a_body_of_revolution_repeats_along_its_axis(tmp_path):
    asked = probes(tmp_path, scattered(30, [0, -2], [1, 2]))
    model = f"{MAGNETIC} -axisymmetric -order 2 -source r*sin(pi*z+0.3) {asked}"
    model += " -flux_rectangle_cone 0.1,-1.7,0.8,1.9 -periodic_boundaries low,high"
    reports = []
    for parity, low, high in (("odd", 0, 1), ("even", -2, 2)):
        points, cells, _ = grid(np.linspace(0, 1, 4), np.arange(low, high + 0.1, 0.25))
        ends = {"low": low, "high": high}
        sides = {n: facets_where(points, cells, lambda r, z, e=e: z == e) for n, e in ends.items()}
        path = written(tmp_path / f"{parity}.msh", points, cells, facets=sides)
        reports.append(solve(f"{model} -mesh {path} -periodic {parity}"))
    assert_same(*reports)


def test_what_no_period_holds_is_refused(tmp_path):
    model = f"{MAGNETIC} -periodic even -periodic_boundaries left,right"
    for point in ([7.5, 1.5], [1e18, 0.5]):
        with pytest.raises(InputError, match="point 2, .* outside every period of the mesh"):
            run(f"{model} {probes(tmp_path, [[-3.5, 0.5], point])}")
    with pytest.raises(InputError, match=r"leaves the mesh at \([\d.]+, 1\.\d+\)"):
        run(f"{model} -flux_rectangle_a 0.5,0.5,4.5,1.1")
    with pytest.raises(InputError, match="limit of 1000 parts"):
        run(f"{model} -flux_rectangle_a 0.5,0.5,1e5,0.5")


@needs_gmsh
@pytest.mark.slow
def test_a_twisted_bar_repeats_by_a_screw(tmp_path):
    (tmp_path / "a.geo").write_text(
        """SetFactory("OpenCASCADE"); Box(1) = {-1, -1, 0, 2, 2, 1}; MeshSize{:} = 0.3;
        Periodic Surface{6} = {5} Affine{0, -1, 0, 0, 1, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0, 1};"""
    )
    points = scattered(30, [-0.6, -0.6, -9], [0.6, 0.6, 9])
    report = solve(
        f"-mesh {tmp_path}/a.geo -periodic even -order 3 -exact x*cos(pi*z/2)+y*sin(pi*z/2) "
        + probes(tmp_path, points)
    )
    x, y, z = points.T
    c, s = np.cos(np.pi * z / 2), np.sin(np.pi * z / 2)
    slopes = np.column_stack([c, s, np.pi / 2 * (y * c - x * s)])
    assert close([p["du"] for p in report["probes"]], slopes, 5e-3)


@needs_gmsh
@pytest.mark.slow
def test_one_pole_of_the_motor_gives_the_field_round_the_whole_gap(tmp_path):
    angles = np.linspace(0, 2 * np.pi, 50)[:-1]
    rings = np.multiply.outer([0.06, 0.0803, 0.0808, 0.125], np.exp(1j * angles)).ravel()
    asked = probes(tmp_path, np.column_stack([rings.real, rings.imag]))
    asked += " -flux_rectangle_yoke=-0.12,0.01,-0.06,0.08 -geo_angle 31"
    part, whole = (
        solve(f"-options_file {ROOT}/options/{name}.opts {asked}")
        for name in ("prius", "prius_whole")
    )
    for name, rtol in (("u", 2e-3), ("B", 0.03)):
        assert close(*([p[name] for p in r["probes"]] for r in (part, whole)), rtol)
    assert close(*(r["magnetics"]["fluxes"]["yoke"]["flux"] for r in (part, whole)), 2e-3)
