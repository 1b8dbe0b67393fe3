"""Bounds for data with features that quadrature points miss, against exact energies."""

import numpy as np
import pytest
from scipy import special
from support import MU0, assert_holds, close, on_ranks, run, solve

SLAB = "-flux 0 -boundary_left_dirichlet 0"
SOFT_STRIP = f"{SLAB} -coefficient 1-0.999*(abs(x-0.3)<0.001) -boundary_right_flux 1"
SPOT = "-source 1e4*((x-0.3)^2+(y-0.4)^2<0.005^2)"
SOLID = "-problem pcurl -mesh cube -boundary_front_flux 0 -boundary_back_flux 0"


def holds(report, exact, accuracy=0.0):
    assert_holds(report, exact + accuracy * np.array([-1, 1]), np.inf)


@pytest.mark.parametrize(
    "model, exact",
    [
        ("-source abs(x-0.6) -flux 0 -boundary_left_dirichlet 293", -76.1874267),
        ("-source sin(3*pi*x)*sin(3*pi*y) -dirichlet 1e4", -450.3170754),
        (f"{SLAB} -source abs(x-0.6) -coefficient 0.001+(x>0.25) -order 2", -4.9235318),
        (
            f"{SLAB} -p 1.5 -coefficient exp(3.051*x) -source 3*(x>0.248) -boundary_right_flux 1",
            -1.7457585,
        ),
    ],
)
def test_the_loads_quadrature_error_is_within_the_bounds(model, exact):
    assert_holds(solve(f"{model} -error_bound"), exact)


@on_ranks(1, 2)
def test_a_constant_in_the_dirichlet_data_shifts_the_interval_by_the_loads_work(ranks):
    model = "-source sin(7*x)+(x+y>0.77) -flux 0 -boundary_top_flux abs(x-0.3) -p 3 -order 2"
    load = (1 - np.cos(7)) / 7 + 1 - 0.77**2 / 2 + (0.3**2 + 0.7**2) / 2
    model += " -error_bound -snes_dualtpd_gap_rtol 1e-13 -boundary_left_dirichlet"
    plain, raised = (np.array(solve(f"{model} {t}")["energy_bounds"]) for t in (0, 1e4))
    assert np.abs(raised + 1e4 * load - plain).max() < 0.01 * np.ptp(plain)


def test_a_strip_of_the_coefficient_is_found_and_refined():
    report = run(f"{SOFT_STRIP} -error_rtol 1e-6")
    assert report["reason"] == "REFINEMENT_STALLED" and "law jumps" in report["warnings"][0]
    for figures in report["meshes"]:
        holds(figures, -1.499)
    assert report["energy_bounds"][1] < -1.3


def spot_energy():
    """From the Fourier series on the square."""
    m, n = np.meshgrid(*[np.pi * np.arange(1, 1200)] * 2, sparse=True)
    k = np.hypot(m, n)
    loads = 1e4 * 2 * np.pi * 0.005 * special.j1(0.005 * k) / k * np.sin(0.3 * m) * np.sin(0.4 * n)
    return -2 * (loads**2 / k**2).sum()


@pytest.mark.parametrize("tolerance", [3e-2, pytest.param(1e-3, marks=pytest.mark.slow)])
def test_a_source_between_all_points_is_found_and_refined(tolerance):
    report, exact = solve(f"{SPOT} -error_rtol {tolerance}"), spot_energy()
    for figures in report["meshes"]:
        holds(figures, exact, 2e-6)
    assert close(report["energy"], exact, 2 * tolerance) and not report["warnings"]


def test_a_source_that_no_point_sees_gets_a_warning():
    for options in (SPOT, f"{SPOT} -error_bound", f"{SOLID} -source 0,0,abs(x-0.3)<1e-5"):
        assert "-source is zero at every quadrature point" in solve(options)["warnings"][0]
    assert not solve("-source 0")["warnings"] + solve("-source x>0.9")["warnings"]


def flux_energy(coefficients):
    """Of the square whose top has the flux with these sine coefficients."""
    k = np.pi * np.arange(1, len(coefficients) + 1)
    return -(coefficients**2 * np.tanh(k) / k).sum() / 4


def reaction_energy(c, start, end):
    """Of the slab with a unit flux on the right, and that reaction in a strip."""
    k, width = c**0.5, end - start
    value = start * np.cosh(k * width) + np.sinh(k * width) / k
    slope = start * k * np.sinh(k * width) + np.cosh(k * width)
    return -(value / slope + 1 - end) / 2


WAVES = np.pi * np.arange(1, 400000)
HIDDEN = [
    (
        "-boundary_top_flux 100*(abs(x-0.3)<0.001)",
        flux_energy(400 * np.sin(0.3 * WAVES) * np.sin(0.001 * WAVES) / WAVES),
    ),
    ("-boundary_top_flux sin(13*pi*x)", flux_energy(np.eye(13)[12])),
    (
        f"{SLAB} -boundary_right_flux 1 -reaction 1e4*(abs(x-0.3)<1e-4)",
        reaction_energy(1e4, 0.2999, 0.3001),
    ),
    (
        f"{SLAB} -boundary_right_dirichlet 0 -problem magnetostatics -remanence 0,abs(x-0.3)<1e-4",
        2e-4**2 / (2 * MU0),
    ),
    # With no Dirichlet condition, sigma is 0.37 x up to the jump.
    ("-flux 0 -source (x>0.63)-0.37", -(0.37**2) * 0.63**2 / 6),
    ("-mesh disk -source r<0.1", -np.pi * 1e-4 * (1 / 16 + np.log(10) / 4)),
    ("-mesh disk -source 1 -coefficient 1+9*(r<0.95)", -np.pi / 16 * (1 - 0.9 * 0.95**4)),
    (
        "-axisymmetric -flux 0 -boundary_right_dirichlet 5 -source r<0.03",
        -np.pi * 0.03**4 * (1 / 16 + np.log(1 / 0.03) / 4) - 5 * np.pi * 0.03**2,
    ),
    (f"{SLAB} -mesh cube -mesh_cells 2 -source 500*(abs(x)<0.001)", -2 * (0.999 + 0.002 / 3)),
    # The load of -exact makes the energy that of its gradient, with the other sign.
    ("-exact exp(-((x-0.3)^2+(y-0.4)^2)/1e-6)", -np.pi / 2),
]


@pytest.mark.parametrize("model, exact", HIDDEN)
@pytest.mark.parametrize("order", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_each_kind_of_data_is_enclosed(model, exact, order):
    holds(solve(f"{model} -order {order} -error_bound"), exact, 1e-9 * abs(exact))


@pytest.mark.slow
@pytest.mark.parametrize("model, exact", [HIDDEN[index] for index in (0, 2, 4, 7, 9)])
def test_each_kind_of_feature_is_refined(model, exact):
    report = solve(f"{model} -order 2 -error_rtol 1e-2")
    for figures in report["meshes"]:
        holds(figures, exact, 1e-9 * abs(exact))
    assert np.ptp(report["energy_bounds"]) < 0.03 * abs(exact)


@pytest.mark.ranks(2)
def test_a_feature_on_one_rank_alone():
    for model, exact in HIDDEN[:3]:
        holds(solve(f"{model} -error_bound"), exact, 1e-9 * abs(exact))
    holds(solve(f"{SPOT} -error_bound"), spot_energy())
    report = solve("-source hypot(x-0.1,y-0.1)^-0.5 -error_bound")
    assert not report["bounds_guaranteed"] and "near (0.1, 0.1)" in report["warnings"][0]


def test_a_robin_term_between_all_points():
    """Against a mesh that has its ends as vertices."""
    model = f"{SLAB} -source 1 -boundary_right_robin 300*(abs(y-0.4)<0.0125) -error_bound"
    fine = solve(f"{model} -mesh_cells 80")
    assert fine["bounds_guaranteed"] and fine["energy_bounds"][0] > -0.15
    assert_holds(solve(f"{model} -mesh_cells 2"), fine["energy_bounds"], np.inf)


def test_dirichlet_data_are_proved_to_be_held():
    for data in ("max(0,1-1e3*abs(x-0.3))", "exp(-((x-0.3)/1e-4)^2)"):
        report = solve(f"-source 1 -boundary_top_dirichlet {data} -error_bound")
        assert not report["bounds_guaranteed"] and "Dirichlet data" in report["warnings"][0]
        assert report["error_bound"] > 1
    # Its harmonic extension has an energy above 0.4.
    assert solve("-boundary_top_dirichlet exp(-((x-0.3)/1e-3)^2) -error_rtol 0.1")["energy"] > 0.4
    for model, exact in (
        ("-dirichlet x+sin(pi*x)*sin(pi*y)", 1 / 2),
        ("-mesh disk -dirichlet exp(x^2+y^2) -source 1", -np.pi / 16 - np.pi * np.e),
    ):
        holds(solve(f"{model} -order 2 -error_bound"), exact, 1e-13)


def test_a_current_that_the_elements_miss_is_an_estimate_that_covers_it():
    report = solve(f"{SOLID} -mesh_cells 2 -source 0,0,1+500*(abs(x-0.3)<0.001) -error_bound")
    assert not report["bounds_guaranteed"] and report["error_bound"] > 1
    holds(solve(f"{SOLID} -mesh_cells 4 -source 0,0,sign(x) -error_bound"), -1 / 3)


def test_what_cannot_be_enclosed_is_an_estimate():
    for model, cause in (
        ("-source 1 -coefficient abs(x-0.31)", "-coefficient may be singular near (0.3"),
        ("-boundary_top_flux log(abs(x-0.31))", "-boundary_top_flux may be singular"),
        ("-flux 0 -source x-0.5 -reaction abs(x-0.3)<1e-5", "may hold a part"),
    ):
        report = solve(f"{model} -error_bound")
        assert not report["bounds_guaranteed"] and cause in report["warnings"][0]


def test_a_magnet_whose_curve_turns(tmp_path):
    """A straight curve is a recoil permeability, and here that of the air."""
    (curve := tmp_path / "m.csv").write_text(
        "H (A/m),B (T)\n" + "".join(f"{-H},{0.4 - MU0 * H}\n" for H in (0, 1e5, 2e5, 3e5))
    )
    model = "-problem magnetostatics -error_bound"
    linear = solve(f"{model} -remanence 0.4*cos(3*x),0.4*sin(3*x) -order 4")
    report = solve(f"{model} -bh {curve} -remanence cos(3*x),sin(3*x) -order 2")
    assert_holds(report, linear["energy_bounds"])
    report = solve(f"{model} -bh {curve} -remanence 0,sign(r-0.51) -mesh_cells 2")
    assert not report["bounds_guaranteed"] and "turns abruptly" in report["warnings"][0]
