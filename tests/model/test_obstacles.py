"""Bounds on u in models and on the command, against closed forms and another code."""

import meshio
import numpy as np
import pytest
from obstacle_cases import CASES, ENERGIES, EXPONENTS
from support import SLAB, close, on_ranks, run, solution, solve

from dualtpd_snes import Dirichlet, InputError, Material, Mesh, Model, Neumann, ScalarProblem

FLOOR = f"{SLAB} -source -1 -lower_bound -0.03125"  # it touches for 1/4 < x < 3/4


def is_within_bounds(found):
    level = found.model.levels - 1
    (lower, upper), u = found.model.obstacles.limits(level), found.u.array_r
    free = np.setdiff1d(np.arange(len(u)), found.model.hierarchy.owned_fixed(level))
    return (lower <= u)[free].all() and (u <= upper)[free].all()


@pytest.mark.parametrize("case", CASES)
@on_ranks(1, slow=[2])
def test_the_twelve_energies(case, ranks):
    for p, energy in zip(EXPONENTS, ENERGIES[case], strict=True):
        for nested, most in (0, 20), (1, 8):
            report = solve(f"{CASES[case]} -mesh_cells 64 -p {p} -nested_iteration {nested}")
            assert close(report["energy"], energy) and report["gap_guaranteed"]
            assert report["iterations"] <= most, (p, nested)


def hemisphere(x, y):
    """Its tangent continues it beyond r = 0.9."""
    r = np.hypot(x, y)
    return np.sqrt(1 - np.minimum(r, 0.9) ** 2) - 0.9 / np.sqrt(0.19) * np.maximum(r - 0.9, 0)


def membrane(x, y):
    r = np.maximum(np.hypot(x, y), 1e-9)
    return np.where(r < 0.697965148, hemisphere(x, y), 0.471519893 - 0.680259412 * np.log(r))


@on_ranks(1, slow=[2])
def test_a_membrane_over_a_hemisphere(ranks):
    corners = [[-2, -2], [2, -2], [2, 2], [-2, 2]]
    errors = []
    for refine in 5, 7:
        mesh = Mesh.from_arrays(corners, [[0, 1, 2], [0, 2, 3]], refine=refine)
        result = ScalarProblem(mesh, source=0, exact=membrane, lower_bound=hemisphere).solve()
        errors.append(result.report["errors"]["u_l2"])
    contact = result.report["contact"]
    assert errors[1] < 1e-3 and errors[0] / errors[1] > 12
    assert close(contact["force"], 2 * np.pi * 0.680259412, 1e-3)
    assert close(contact["lower_bound"]["domain"]["measure"], np.pi * 0.697965148**2, 0.05)
    # The obstacle's Laplacian is -2 at its top.
    assert close(result.field("contact_force", (0, 0)), 2, 1e-3)
    assert result.field("contact_force", (1.5, 0)) == 0


def test_torsion_of_a_disk_as_an_obstacle_problem():
    r = "sqrt(x^2+y^2)"
    exact = f"({r}>0.5)*(1-{r})+({r}<=0.5)*(0.75-x^2-y^2)"
    report = solve(
        f"-mesh disk -mesh_cells 32 -order 2 -source 4 -exact {exact} -upper_bound 1-{r}"
    )
    assert report["errors"]["u_l2"] < 1e-4
    assert close(report["contact"]["upper_bound"]["domain"]["fraction"], 0.75, 0.05)


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("p", [1.5, 4])
def test_a_slab_on_a_floor(order, p):
    """With `sigma = x - a` up to the contact at `a`, the floor is at `-a^q / q`."""
    q, a = p / (p - 1), 0.25
    found = solution(
        f"{SLAB} -mesh_cells 24 -order {order} -p {p} -source -1 -lower_bound {-(a**q) / q}"
    )
    assert is_within_bounds(found)
    figures = found.contact.figures
    assert close(figures["force"], 1 - 2 * a, 0.02)
    assert close(figures["lower_bound"]["domain"]["measure"], 1 - 2 * a, 0.35)


@pytest.mark.parametrize(
    "law",
    [
        "-yield_stress 0.1",
        "-law minimal_surface",
        "-law born_infeld",
        "-law huber",
        "-p 3 -reaction 2",
        "-p 1.5+x -coefficient 1+y",
        "-law total_variation -reaction 1 -coefficient 0.1",
    ],
)
def test_the_force_is_the_energys_derivative_for_every_kind_of_law(law):
    text = f"-mesh_cells 16 -source -3 {law} -snes_dualtpd_gap_rtol 1e-10 -lower_bound"
    low, middle, high = (solve(f"{text} {-0.02 + shift}") for shift in (-1e-4, 0, 1e-4))
    assert middle["iterations"] <= 25 and middle["gap_guaranteed"]
    assert close((high["energy"] - low["energy"]) / 2e-4, middle["contact"]["force"], 1e-2)


def test_an_obstacle_carries_a_load_that_a_bounded_flux_cannot():
    text = "-mesh_cells 16 -law minimal_surface -source -10"
    with pytest.raises(InputError, match="no solution"):
        solve(text)
    assert solve(f"{text} -lower_bound -0.1")["contact"]["force"] > 5
    with pytest.raises(InputError, match="no solution"):
        solve(f"{text} -upper_bound 0.1")


@on_ranks(1, 2)
def test_signorini(ranks):
    """`u = r^1.5 cos(1.5 theta)` about (1/2, 0) touches the left half of the bottom."""
    exact = "((x-0.5)^2+y^2)^0.75*cos(1.5*atan2(y,x-0.5))"
    report = solve(
        f"-mesh_cells 32 -order 2 -source 0 -exact {exact} -boundary_bottom_lower_bound 0"
    )
    bottom = report["contact"]["lower_bound"]["bottom"]
    assert report["errors"]["u_l2"] < 2e-5 and close(bottom["fraction"], 0.5, 0.04)
    assert close(bottom["force"], 0.5**1.5, 0.02)


def test_a_region_has_its_own_bound():
    x, y = np.meshgrid(*[np.linspace(0, 1, 9)] * 2)
    corners = (9 * np.arange(8)[:, None] + np.arange(8)).reshape(-1, 1)
    mesh = Mesh.from_arrays(
        np.column_stack([x.ravel(), y.ravel()]),
        corners + [0, 1, 10, 9],
        regions={"punch": lambda x, y: abs(x - 0.5) < 0.125},
        boundaries={"walls": lambda x, y: (y == 0) | (y == 1)},
        refine=1,
    )
    model = ScalarProblem(
        mesh,
        material=Material(p=3),
        boundaries={"walls": Neumann(0)},
        lower_bound=-1,
        region_bounds={"punch": (0.3, None)},
    )
    result = model.solve()
    assert close(result.energy, 0.75 * 0.8**3 / 3) and close(
        result.field("u", (0.25, 0.3)), 0.2, 1e-3
    )
    assert close(result.report["contact"]["lower_bound"]["punch"]["force"], 2 * 0.8**2, 1e-3)
    pinned = model.replace(region_punch_upper_bound=0.3, source=5).solve()
    assert pinned.region("punch").field("u").max() <= 0.3 + 1e-15
    assert close(pinned.field("u", (0.5, 0.5)), 0.3, 1e-15)
    assert model.replace(region_punch_lower_bound=None).solve().energy == 0


@pytest.mark.parametrize("p", [1.5, 2, 6])
@pytest.mark.parametrize("nested", [0, 1])
def test_a_body_that_contact_alone_holds(p, nested):
    """A slab hangs from its left side, so `sigma = x - 1`."""
    text = f"-p {p} -flux 0 -source -1 -mesh_cells 32 -nested_iteration {nested}"
    report, q = solve(f"{text} -boundary_left_lower_bound 2"), p / (p - 1)
    assert close(report["energy"] - 2, -1 / (q * (q + 1)), 2e-3) and "load_removed" not in report
    assert close(report["contact"]["force"], 1, 1e-3)
    with pytest.raises(InputError, match="no solution.*holds u in that direction"):
        solve(f"{text} -boundary_left_upper_bound 2")


def test_a_body_that_floats_above_its_obstacle_is_refused():
    with pytest.raises(InputError, match="not unique.*Fix u somewhere"):
        solve("-mesh_cells 6 -flux 0 -source cos(pi*x) -lower_bound -5")


@pytest.mark.parametrize(
    "text, energy",
    [
        ("-source -1 -lower_bound 0", 0),
        ("-source -1 -lower_bound 0 -p 4 -start ones", 0),
        ("-source 0-(x>0.5) -lower_bound 0 -start random", 0),
        ("-source -1 -flux 0 -lower_bound -1", -1),
        ("-source -1 -flux 0 -lower_bound -1 -p 1.5 -nested_iteration 0", -1),
        ("-source 1 -dirichlet 3 -upper_bound 3 -p 4", -3),
        ("-lower_bound -1 -upper_bound 1", 0),
        ("-flux 0 -lower_bound x", 0),
        ("-source -1 -yield_stress 1 -lower_bound -1", 0),
    ],
)
def test_solutions_without_a_strain(text, energy):
    report = solve(f"-mesh_cells 16 {text}")
    assert abs(report["energy"] - energy) < 1e-12 and report["iterations"] <= 20


def test_bounds_that_never_act_change_nothing():
    free = solve("-mesh_cells 16 -p 4 -source 1")
    for bounds in "-lower_bound -1 -upper_bound 1e15", "-lower_bound -1e20", "-lower_bound 0":
        report = run(f"-mesh_cells 16 -p 4 -source 1 {bounds}")
        assert report["converged"] and close(report["energy"], free["energy"], 1e-7)
        assert report.get("contact", {"force": 0})["force"] == 0


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_units_and_a_constant_do_not_matter(scale):
    plain = solve(f"{FLOOR} -mesh_cells 16 -nested_iteration 0")
    text = f"{SLAB} -mesh_cells 16 -nested_iteration 0 -source {-scale} -dirichlet {300 * scale}"
    moved = solve(f"{text} -lower_bound {(300 - 0.03125) * scale}")
    assert close(moved["contact"]["force"], 0.5 * scale, 1e-3)
    assert moved["iterations"] <= plain["iterations"] + 4


@on_ranks(1, 2)
def test_a_cube_a_cylinder_and_periodic_sides(ranks):
    walls = " ".join(f"-boundary_{n}_flux 0" for n in ("top", "bottom", "front", "back"))
    cube = solve(f"-mesh cube -mesh_cells 8 {walls} -source -1 -lower_bound -0.125")
    assert close(cube["contact"]["force"], 4, 1e-3)
    periodic = "-mesh_cells 16 -periodic_boundaries bottom,top -periodic"
    assert close(
        solve(f"{periodic} even -source -1 -lower_bound -0.03125")["contact"]["force"], 0.5, 1e-3
    )
    # With odd sides, u >= 0 on both of them makes u vanish there.
    odd = solve(f"{periodic} odd -source 1+y -lower_bound 0")
    assert close(odd["energy"], solve("-mesh_cells 16 -source 1+y")["energy"])
    # u = r^2 / 4 - a^2 / 2 log(r) + c beyond the contact radius a = 1/2
    depth = 0.75 / 4 + np.log(0.5) / 8
    text = f"-axisymmetric {SLAB} -mesh_cells 16 -order 2 -source -1 -lower_bound {-depth}"
    assert close(solve(text)["contact"]["force"], np.pi / 4, 2e-3)


def test_warm_starts_and_restarts(tmp_path):
    model = Model.from_options(mesh_cells=32, p=3, source=-8, lower_bound="-0.2-0.1*x")
    first = model.solve(checkpoint=tmp_path / "a.h5")
    again = model.solve(start=tmp_path / "a.h5")
    assert again.report["iterations"] <= 2 and close(again.energy, first.energy, 1e-8)
    changes = (
        {"source": -8.1},
        {"source": -2},
        {"lower_bound": -0.1},
        {"lower_bound": -5},
        {"order": 2},
    )
    for change, most in zip(changes, (7, 13, 13, 13, 13), strict=True):
        changed = model.replace(**change)
        warm = changed.solve(start=first)
        assert close(warm.energy, changed.solve().energy, 1e-7) and not warm.report["warnings"]
        assert warm.report["iterations"] <= most, change


def test_an_unfinished_solve_is_within_its_bounds_and_says_so():
    report = run(f"{CASES['cap']} -mesh_cells 16 -nested_iteration 0 -snes_max_it 3")
    assert not report["converged"]
    assert report["energy"] > solve(f"{CASES['cap']} -mesh_cells 16")["energy"]


@pytest.mark.parametrize("kind", ["vinewtonrsls", "vinewtonssls"])
def test_petscs_own_solvers_agree(kind):
    report = solve(f"{CASES['cap']} -mesh_cells 64 -snes_type {kind} -formulation primal")
    assert close(report["energy"], ENERGIES["cap"][1]) and report["contact"]["force"] > 0


@on_ranks(1, 2)
def test_the_fields_and_the_picture_have_the_contact(ranks, tmp_path):
    solve(f"{FLOOR} -mesh_cells 16 -order 2 -output {tmp_path}/u.xdmf")
    stored = meshio.read(tmp_path / "u.xdmf")
    middle, data = np.abs(stored.points[:, 0] - 0.5), stored.point_data
    assert (data["contact"][middle < 0.2] == 1).all() and not data["contact"][middle > 0.3].any()
    assert np.allclose(data["contact_force"][middle < 0.18], 1, atol=1e-2)
    assert data["u"].min() >= -0.03125


def test_a_picture_marks_the_contact_set():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    model = ScalarProblem(
        Mesh.built_in("square", 16), source=-1, boundary_bounds={"bottom": (-0.05, None)}
    )
    ax = model.solve().plot(figure.add_subplot(), quantity="contact_force")
    (line,) = (each for each in ax.lines if each.get_gid() == "contact")
    assert np.nanmax(line.get_ydata()) == 0 and 0.1 < np.nanmin(line.get_xdata()) < 0.4
    assert [text.get_text() for text in ax.get_legend().texts] == ["in contact"]


@pytest.mark.parametrize(
    "text, message",
    [
        ("-lower_bound x-1 -upper_bound 0.5-x", r"cross.* at \(1, .*\) m"),
        ("-lower_bound 0.1-x", r"lower bound 0.1 excludes the boundary value 0 at \(0, "),
        (
            "-boundary_top_dirichlet 1 -upper_bound 0.5",
            r"upper bound 0.5 excludes .* 1 at \(.*, 1\)",
        ),
        ("-lower_bound sqrt(x-0.5)-1", r"-lower_bound is nan at \("),
        ("-boundary_roof_upper_bound 1", "-boundary_roof_upper_bound.*no boundary group"),
        ("-problem pcurl -mesh cube -lower_bound 0", "-lower_bound is for the scalar u"),
        ("-lower_bound -1 -snes_type newtonls", "newtonls cannot take bounds"),
        ("-lower_bound -1 -snes_type ngmres -npc_snes_type dualtpd", "cannot take bounds"),
        ("-lower_bound -1 -snes_type vinewtonrsls", "needs -formulation primal"),
        ("-lower_bound -1 -snes_dualtpd_preconditioner jacobian", "cannot take bounds"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        solve(f"-source 1,0,0 {text}" if "cube" in text else f"-source 1 {text}")


def test_a_bound_under_a_dirichlet_condition_gets_a_warning():
    model = ScalarProblem(
        Mesh.built_in("square"),
        source=1,
        boundaries={"top": Dirichlet(0)},
        boundary_bounds={"top": (-1, None)},
    )
    with pytest.warns(
        RuntimeWarning, match=r"boundary_bounds\['top'\]\[0\]` bounds no free unknown"
    ):
        model.solve()
