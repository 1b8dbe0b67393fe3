"""Bodies of revolution, against closed forms and against our own 3D elements."""

import numpy as np
import pytest
from meshing import (
    graded,
    grid,
    half_disk,
    in_box,
    sectors,
    write_points,
    written,
)
from scipy import integrate, special
from support import MU0, STEEL, WORLD, assert_holds, close, on_ranks, run, solve
from truth import ball_energy, ring_inductance

from dualtpd_snes import InputError

TIGHT = "-snes_dualtpd_gap_rtol 1e-14"
LONG = "-axisymmetric -boundary_top_flux 0 -boundary_bottom_flux 0"
MAGNETIC = "-problem magnetostatics -axisymmetric"


@pytest.mark.parametrize("order", [1, 2, 3])
def test_rates_up_to_the_axis(order):
    for model in (
        "-p 3 -exact cos(r)*exp(z)",
        "-problem pcurl -p 3 -exact r*cos(r)*exp(z) -reaction 1+r",
    ):
        coarse, fine = (
            solve(f"-axisymmetric {model} -order {order} -mesh_cells {n} {TIGHT}")["errors"]
            for n in (8, 16)
        )
        assert np.log2(coarse["du_l2"] / fine["du_l2"]) > order - 0.1
        assert np.log2(coarse["u_l2"] / fine["u_l2"]) > order + 0.8


@pytest.mark.parametrize("order", [1, 2, 4])
def test_bounds_hold_for_long_cylinders(order):
    bessel = special.i1(3) / (3 * special.i0(3))
    for model, exact in (
        *((f"{LONG} -source 1 -p {p}", ball_energy(p)) for p in (1.3, 4)),
        (f"{LONG} -source 1 -reaction 9", -np.pi * (0.5 - bessel) / 9),
        (f"{LONG} -source r^2 -boundary_right_robin 2", -np.pi * (1 / 128 + 1 / 32)),
        # B = 1 - r^3, within a wall that takes the flux back.
        (f"{LONG} -problem pcurl -source 3*r^2 -boundary_right_flux 0", -np.pi * 0.225),
        # u = I1(3 r) / (3 I0(3))
        (f"{LONG} -problem pcurl -reaction 9 -boundary_right_flux 1", -np.pi * bessel),
    ):
        report = solve(f"{model} -order {order} -mesh_cells 4 -error_bound {TIGHT}")
        # Where the elements hold the solution, all of the width is rounding.
        assert_holds(report, exact, 6 if report["error_bound"] > 1e-9 else np.inf)
        assert close(report["energy_bounds"], [exact] * 2, 0.3**order)


@on_ranks(1, 3)
def test_adaptivity_on_a_ball(ranks, tmp_path):
    ball = f"-axisymmetric -mesh {half_disk(tmp_path / 'a.msh', [0.5, 1], 24)}"
    report = solve(f"{ball} -source 1 -p 4 -order 2 -error_rtol 1e-5")
    # The parabolas miss that much of the ball.
    exact = -np.pi * 3 ** (-1 / 3) / (3 + 4 / 3) * (1 + np.array([1e-5, -1e-5]))
    for figures in report["meshes"]:
        assert_holds(figures, exact, 6)


def thick_solenoid(z, inner=0.01, outer=0.02, half=0.02):
    """B on its axis, for 1 A/m^2."""

    def end(h):
        return h * np.log((outer + np.hypot(outer, h)) / (inner + np.hypot(inner, h)))

    return MU0 / 2 * (end(z + half) - end(z - half))


@on_ranks(1, 2)
def test_a_thick_solenoid_and_a_second_coil(ranks, tmp_path):
    axis = graded(0.05, 0.005, 3)
    points, cells, centres = grid(axis[axis >= 0], axis)
    regions = {
        "a": in_box(centres, [0.01, -0.02], [0.02, 0.02]),
        "b": in_box(centres, [0.02, 0.03], [0.03, 0.04]),
    }
    heights = np.array([0, 0.012, 0.031])
    probes = write_points(tmp_path / f"{WORLD.rank}.csv", np.column_stack([0 * heights, heights]))
    model = (
        f"{MAGNETIC} -mesh {written(tmp_path / 'a.msh', points, cells, regions=regions)} -order 3"
    )
    model += f" -region_a_turns 100 -winding_a_current 4 -region_b_turns 10 -probes {probes}"
    report = solve(
        f"{model} -winding_b_current 0 -force b -flux_rectangle_disk 0.025,0.035,0,0.035"
    )
    B = np.array([probe["B"] for probe in WORLD.bcast(report["probes"])])
    assert close(B[:, 1], 1e6 * thick_solenoid(heights), 1e-3) and not B[:, 0].any()

    x, w = np.polynomial.legendre.leggauss(12)
    weights = np.einsum("i,j,k,l", w, w, w, w) / 16

    def mutual(rise):
        places = 0.015 + 0.005 * x, 0.02 * x, 0.025 + 0.005 * x, 0.035 + rise + 0.005 * x
        return 1000 * np.vdot(weights, ring_inductance(*np.ix_(*places)))

    results = report["magnetics"]
    assert results["forces"]["b"]["force"] == [0, 0]
    assert results["currents"] == {"a": 400, "b": 0} and "depth" not in results
    assert close(results["inductance_matrix"]["a"]["b"], mutual(0), 2e-4)
    assert close(results["windings"]["b"]["flux_linkage"], 4 * mutual(0), 2e-4)
    assert close(results["energy"], 8 * results["windings"]["a"]["inductance"], 1e-6)
    assert close(results["regions"]["a"]["volume"], np.pi * 3e-4 * 0.04, 1e-12)
    through = integrate.dblquad(
        lambda z, r: ring_inductance(r, z, 0.025, 0.035), 0.01, 0.02, -0.02, 0.02
    )
    assert close(results["fluxes"]["disk"]["flux"], 1e6 * through[0], 2e-4)
    assert close(results["fluxes"]["disk"]["area"], np.pi * 0.025**2, 1e-12)
    body = solve(f"{model} -winding_b_current 3 -force b")["magnetics"]["forces"]["b"]
    assert close(body["force"], [0, 12 * (mutual(1e-6) - mutual(-1e-6)) / 2e-6], 5e-4)


def test_saturated_iron_agrees_with_a_wedge_of_edge_elements(tmp_path):
    radii, heights = (
        np.array([4, 8, 12, 16, 24, 40]) / 1e3,
        np.array([-40, -20, -10, -5, 0, 5, 10, 20, 40]) / 1e3,
    )
    points, cells, centres = grid(np.append(0, radii), heights)
    wedge = sectors(radii, 1, 1, 180, heights)
    results = []
    for mesh, (r, z), sides in (
        ((points, cells), centres.T, {}),
        (wedge[:2], (np.hypot(*wedge[2].T[:2]), wedge[2][:, 2]), wedge[3]),
    ):
        places = np.column_stack([r, z])
        regions = {
            "rod": in_box(places, [0, -0.005], [0.008, 0.02]),
            "coil": in_box(places, [0.012, -0.01], [0.016, 0.01]),
        }
        path = written(tmp_path / f"{len(sides)}.msh", *mesh, regions=regions, facets=sides)
        more = "-periodic even -periodic_boundaries first,last -symmetry_factor 180"
        report = solve(
            f"-problem magnetostatics -mesh {path} {more if sides else '-axisymmetric'} -order 2 "
            f"-mesh_refine 1 -region_rod_bh {STEEL} -region_coil_ampere_turns 2e4 -force rod"
        )
        own = report["magnetics"]
        results.append(
            [
                own["energy"],
                own["windings"]["coil"]["flux_linkage"],
                own["forces"]["rod"]["force"][-1],
            ]
        )
        assert own["largest_B"] > 2 and not [each for each in report["warnings"] if "rod" in each]
    assert np.allclose(*results, rtol=[2e-3, 2e-3, 5e-3], atol=0), results


def test_periodic_along_the_axis():
    model = "-axisymmetric -problem pcurl -periodic odd -periodic_boundaries bottom,top -order 2"
    # u = J1(k r) sin(pi z + 0.3), with the first zero k of J1
    k = special.jn_zeros(1, 1)[0]
    m = np.arange(16)
    terms = (-1) ** m * (k / 2) ** (2 * m + 1) / (special.factorial(m) * special.factorial(m + 1))
    series = "+".join(f"{term}*r^{power}" for term, power in zip(terms, 2 * m + 1, strict=True))
    report = solve(f"{model} -source ({series})*sin(pi*z+0.3) -error_bound {TIGHT}")
    assert_holds(report, -np.pi * special.j0(k) ** 2 / 4 / (k**2 + np.pi**2))


@pytest.mark.parametrize(
    "options, message",
    [
        ("-mesh lshape", r"r is negative at \(-1, "),
        ("-mesh cube", "needs a 2D mesh"),
        ("-problem magnetostatics -depth 2", "-depth has no meaning"),
        ("-problem magnetostatics -dirichlet 1", "zero on the axis"),
        ("-problem magnetostatics -boundary_left_flux 0", "left is the axis"),
        ("-boundary_left_dirichlet 0", "left is the axis"),
        ("-problem magnetostatics -applied_field 1,0", "along the axis"),
        ("-problem magnetostatics -flux_surfaces left", "no area"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(f"-axisymmetric {options}")
