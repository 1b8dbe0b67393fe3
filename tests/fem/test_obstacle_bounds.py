"""The error bounds under obstacles, against exact energies."""

import numpy as np
import obstacle_bounds as study
import pytest
from meshing import facets_where, grid, written
from scipy.integrate import quad
from support import assert_holds, close, on_ranks, run, solve

from dualtpd_snes import InputError, Mesh, ScalarProblem
from dualtpd_snes.fem.bounds import interval

SLAB = study.SLAB
TORSION = "-mesh disk -source 5 -upper_bound 1-r"


def bounded(options, order, cells):
    return solve(f"{options} -order {order} -mesh_cells {cells} -error_bound")


def contains(report, exact):
    lower, upper = report["energy_bounds"]
    return lower <= exact <= upper


def doubt(report):
    assert not report["bounds_guaranteed"]
    return next(each for each in report["warnings"] if "estimate" in each)


def dish(p):
    """The unit disk with the source -8, on a flat obstacle that it touches for r < 0.4."""

    def slope(r):
        return (4 * (r - 0.16 / r)) ** (1 / (p - 1))

    def integral(function):
        return quad(function, 0.4, 1, epsabs=1e-13)[0]

    energy = 2 * np.pi * integral(lambda r: slope(r) ** p / p * r - 4 * r**2 * slope(r))
    return f"-p {p} -source -8 -lower_bound {-integral(slope)!r}", energy


def test_the_exact_energies():
    a = np.sqrt(0.2 / 8)
    assert close(study.flat_slab(2)[1], 128 * a**3 / 3 - 0.8, 1e-12)
    # The tangents from the ends touch the parabola at a and 1 - a.
    a = np.sqrt(1 / 8)
    string = study.String(
        2, 0, lambda x: 0.5 - 4 * (x - 0.5) ** 2, lambda x: 4 - 8 * x, [(True, 0.0)] * 2
    )
    assert close(string.energy(), (4 - 8 * a) ** 2 * a + 64 * (0.5 - a) ** 3 / 3, 1e-12)


@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 120), marks=pytest.mark.slow)])
def test_random_slabs(seeds):
    for case in map(study.slab, seeds):
        report = run(case.options)
        assert case.is_within(report), case
        # Only an obstacle that is no polynomial may leave a doubt, where it meets Dirichlet data.
        if not report["bounds_guaranteed"]:
            assert case.kind == "sine" or doubt(report).endswith("has not settled."), case


@pytest.mark.slow
def test_random_problems_against_finer_meshes():
    for seed in range(16):
        options = f"{study.planar(seed)} -error_bound"
        least, most = run(f"{options} -order 2 -mesh_cells 24")["energy_bounds"]
        lower, upper = run(f"{options} -order {1 + seed % 4} -mesh_cells 4")["energy_bounds"]
        assert lower <= most and least <= upper, options


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize(
    ("formula", "height"),
    [
        ("-0.1", lambda x, y: 0 * x - 0.1),
        (
            "sin(9*x)*y*(1-y)*x*(1-x)-0.1",
            lambda x, y: np.sin(9 * x) * y * (1 - y) * x * (1 - x) - 0.1,
        ),
        # No node is in the disk.
        (
            "0.3*(hypot(x-0.37,y-0.46)<0.02)-0.1",
            lambda x, y: 0.3 * (np.hypot(x - 0.37, y - 0.46) < 0.02) - 0.1,
        ),
    ],
)
def test_the_upper_bound_has_a_function_that_is_feasible_everywhere(
    monkeypatch, order, formula, height
):
    made, plain = [], interval.Primal
    monkeypatch.setattr(interval, "Primal", lambda *own: made.append(plain(*own)) or made[-1])
    assert bounded(f"-source -8 -lower_bound {formula}", order, 4)["bounds_guaranteed"]
    points = np.random.default_rng(0).dirichlet([0.7] * 3, 2000)
    quadrature = made[0].space.quadrature(slice(None), points)
    assert (made[0].u_in(quadrature) >= height(*quadrature.points.T).T - 1e-13).all()


@on_ranks(1, slow=[3])
def test_contact_on_a_boundary_and_contact_alone(ranks):
    for order in (1, 2):
        # The Signorini problem has no Dirichlet condition either.
        options, exact = study.signorini()
        assert_holds(bounded(options, order, 6), exact)
    # It hangs from the top of a slope.
    report = bounded("-flux 0 -source -1 -lower_bound x", 1, 6)
    assert_holds(report, 1 - 1 / 6, 2.5)


@on_ranks(1, slow=[2])
def test_curved_and_revolved_cells(ranks):
    revolved = "-axisymmetric -flux 0 -boundary_right_dirichlet 0"
    for order, p in (1, 2), (2, 4):
        options, exact = dish(p)
        assert_holds(bounded(f"-mesh disk {options}", order, 8), exact)
        assert_holds(bounded(f"{revolved} {options}", order, 6), exact)
    # On a section, the elements hold the cone.
    report = bounded(f"{revolved} -source 5 -upper_bound 1-x", 2, 6)
    assert_holds(report, study.torsion_energy(5))


def test_the_hemisphere():
    options, exact = study.hemisphere()
    assert_holds(bounded(options, 1, 8), exact)


@pytest.mark.slow
def test_the_hemisphere_on_a_square_is_an_estimate_for_its_dirichlet_data():
    a, far = 0.697965148, 0.680259412
    # The square (-2, 2)^2 is scaled to the unit square, which keeps the energy.
    rho = "4*hypot(x-0.5,y-0.5)"
    obstacle = f"sqrt(1-min(({rho})^2,0.81))-0.9/sqrt(0.19)*max({rho}-0.9,0)"
    options = f"-lower_bound {obstacle} -dirichlet 0.471519893-{far}*log({rho})"
    outside = 4 * far**2 * quad(lambda angle: np.log(2 / np.cos(angle) / a), 0, np.pi / 4)[0]
    report = solve(f"{options} -order 2 -mesh_cells 4 -error_rtol 1e-3")
    assert contains(report, outside - np.pi * (a**2 + np.log(1 - a**2)) / 2)
    assert "Dirichlet" in doubt(report)


def test_a_curved_obstacle_that_meets_the_dirichlet_data_gives_an_estimate():
    report = bounded(TORSION, 1, 8)
    assert "may pass" in doubt(report) and "upper_bound" in doubt(report)
    assert contains(report, study.torsion_energy(5)) and report["error_bound"] < 0.04


@pytest.mark.parametrize("c", [10.0, 1e3])
def test_a_reaction(c):
    # Beside each end, u + f / c is a cosh that meets the obstacle -0.1 at the distance a.
    f, k = c / 2 + 8, np.sqrt(c)
    a = np.arccosh(f / (f - 0.1 * c)) / k

    def density(x):
        u = (f / c - 0.1) * np.cosh(k * max(a - x, 0)) - f / c
        return ((f / c - 0.1) * k * np.sinh(k * max(a - x, 0))) ** 2 / 2 + c * u**2 / 2 + f * u

    exact = 2 * quad(density, 0, 0.5, points=[a], epsabs=1e-12)[0]
    for order in (1, 2):
        assert_holds(
            bounded(f"{SLAB} -source {-f} -reaction {c} -lower_bound -0.1", order, 10), exact
        )


@pytest.mark.parametrize(
    ("law", "density"),
    [
        ("-law minimal_surface", lambda g: np.hypot(1, g) - 1),
        ("-law born_infeld -law_coefficients 1", lambda g: 1 - np.sqrt(1 - g**2)),
        ("-yield_stress 0.5", lambda g: g**2 / 2 + g / 2),
    ],
)
def test_every_law_has_the_same_taut_string(law, density):
    report = bounded(f"{SLAB} {law} -lower_bound 0.3-abs(x-0.5)", 2, 4)
    assert report["bounds_guaranteed"] and contains(report, density(0.6))
    assert report["error_bound"] < 1e-3


@on_ranks(1, slow=[3])
def test_regions_with_bounds_of_both_sides(ranks, tmp_path):
    points, cells, centres = grid(np.linspace(0, 1, 6), np.linspace(0, 1, 3))
    x, path = centres[:, 0], tmp_path / "steps.msh"
    regions = {"high": abs(x - 0.3) < 0.1, "low": abs(x - 0.7) < 0.1}
    facets = {"ends": facets_where(points, cells, lambda x, y: abs(x - 0.5) == 0.5)}
    written(path, points, cells, regions=regions, facets=facets)
    options = f"-mesh {path} -flux 0 -boundary_ends_dirichlet 0 -p 3 -error_bound"
    for order in (1, 2):
        report = solve(
            f"{options} -region_high_lower_bound 0.2 -region_low_upper_bound -0.1 -order {order}"
        )
        assert report["bounds_guaranteed"] and contains(report, 0.2 * (1 + 1.5**3 + 0.5**3) / 3)
        assert report["error_bound"] < 1e-2


@on_ranks(1, slow=[2])
def test_periodic_sides(ranks):
    options, exact = study.flat_slab(2)
    options += " -periodic even -periodic_boundaries bottom,top"
    assert_holds(bounded(options, 2, 4), exact)
    # Across odd sides, u passes from the lower bound to the upper one.
    options = "-flux 0 -periodic odd -periodic_boundaries left,right -source -8 -lower_bound -0.1"
    report = bounded(options, 1, 8)
    assert report["bounds_guaranteed"] and contains(report, exact)


def test_a_load_that_contact_carries_without_strain():
    report = solve("-flux 0 -source -exp(x) -lower_bound 2 -mesh_cells 4 -error_rtol 1e-4")
    assert report["bounds_guaranteed"] and contains(report, 2 * (np.e - 1))
    assert len(report["meshes"]) == 1
    pressed = "-p 4 -source 1 -flux 0 -boundary_left_flux 1 -upper_bound 0 -error_rtol 1e-2"
    report = solve(f"{pressed} -order 2 -mesh_cells 4")
    assert report["bounds_guaranteed"] and contains(report, 0)
    assert bounded("-dirichlet 3 -lower_bound 1", 2, 4)["energy_bounds"] == [0, 0]


def test_an_obstacle_between_all_nodes_is_found():
    report = solve(f"{SLAB} -lower_bound 0.2-2*abs(x-0.3) -mesh_cells 2 -error_rtol 0.5")
    assert report["bounds_guaranteed"] and contains(report, 0.02 / 0.3 + 0.02 / 0.7)


@pytest.mark.filterwarnings("ignore:.*estimate")
def test_a_python_function_gives_an_estimate():
    problem = ScalarProblem(
        Mesh.built_in("square", 4),
        source=-8,
        lower_bound=lambda x, y: 0 * x - 0.1,
        error_bound=True,
    )
    assert "lower_bound" in doubt(problem.solve().report)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 3])
def test_tetrahedra(order):
    # The cube's side is 2.
    options = f"-mesh cube {SLAB} -source -4 -lower_bound -0.2"
    report = bounded(options, order, 4)
    assert_holds(report, 8 * study.flat_slab(2)[1], 6)


def test_a_derived_load_is_no_guarantee():
    options = "-exact x*y*(1-x)*(1-y) -upper_bound 0.03"
    assert "ignores the bounds" in doubt(bounded(options, 1, 4))
    with pytest.raises(InputError, match="ignores the bounds"):
        run(f"{options} -error_rtol 1e-3")


@on_ranks(1, slow=[3])
def test_refinement_follows_the_free_boundary(ranks):
    options, exact = study.flat_slab(2)
    report = solve(f"{options} -order 2 -mesh_cells 4 -error_rtol 1e-4")
    assert all(mesh["bounds_guaranteed"] and contains(mesh, exact) for mesh in report["meshes"])
    uniform = bounded(options, 2, 24)
    assert report["error_bound"] < uniform["error_bound"]
    assert report["meshes"][-1]["u_unknowns"] < 49**2


@pytest.mark.slow
def test_adapted_meshes_for_the_closed_forms():
    torsion = TORSION, study.torsion_energy(5)
    for options, exact in study.hemisphere(), study.signorini(), study.flat_slab(4), torsion:
        report = solve(f"{options} -order 2 -mesh_cells 4 -error_rtol 3e-4")
        assert all(contains(mesh, exact) for mesh in report["meshes"])
        assert report["bounds_guaranteed"] == (options != TORSION)
        assert max(mesh["iterations"] for mesh in report["meshes"]) <= 10
