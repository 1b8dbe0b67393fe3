"""The bounds against exact energies."""

import meshio
import numpy as np
import pytest
from meshing import facets_where, grid, in_box, without, written
from support import FERRO, STEEL, assert_holds, close, on_ranks, run, solve
from truth import LSHAPE, ball_energy, cube_energy, slab_energy, steel_slab_energy

from dualtpd_snes import InputError

STEEL_2D = f"-problem magnetostatics -bh {STEEL}"
STEEL_3D = f"{STEEL_2D} -mesh cube -mesh_cells 4"
ACROSS_Y = "-boundary_front_flux 0 -boundary_back_flux 0"
ALONG_X = "-mesh cube -mesh_cells 4 -flux 0 -boundary_left_dirichlet 0 -boundary_right_dirichlet 0"


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_closed_forms_in_2d(order):
    for model, exact in (
        ("-mesh lshape -source 1", LSHAPE[2]),
        ("-mesh lshape -source 1 -p 4", LSHAPE[4]),
        ("-mesh lshape -source 1 -p 4 -problem pcurl", LSHAPE[4]),
        *((f"-mesh disk -source 1 -p {p}", ball_energy(p)) for p in (1.1, 1.5, 10, 100)),
        ("-source 2*pi^2*sin(pi*x)*sin(pi*y)", -(np.pi**2) / 4),
        ("-source pi^2*cos(pi*x) -flux 0", -(np.pi**2) / 4),
        ("-boundary_top_flux pi*cosh(pi)*sin(pi*x)", -np.pi / 8 * np.sinh(2 * np.pi)),
        (f"{STEEL_2D} -source 5e3 -flux 0 -boundary_left_dirichlet 0", steel_slab_energy(0, 5e3)),
    ):
        for cells in (4, 16):
            options = f"-order {order} -mesh_cells {cells} -snes_dualtpd_gap_rtol 1e-14"
            assert_holds(solve(f"{model} {options} -error_bound"), exact)


@on_ranks(1, slow=[3])
def test_closed_forms_in_3d(ranks):
    # H rises from 1000 to 3000 A/m across the cube, and its flux leaves by two sides.
    sides = "-boundary_left_flux 0 -boundary_right_flux 0 -source 0,0,-1000"
    applied = f"{sides} -boundary_front_flux 0,0,-1000 -boundary_back_flux 0,0,3000"
    for model, orders, exact in (
        ("-mesh cube -mesh_cells 4 -source 1", (1, 2, 3), cube_energy()),
        (f"{ALONG_X} -source 1 -p 4", (1, 2, 3), 8 * slab_energy(4)),
        (f"{ALONG_X} -source 1 -p 1.3", (1, 2), 8 * slab_energy(1.3)),
        (f"{STEEL_3D} {ACROSS_Y} -source 0,0,5e3", (2,), 8 * steel_slab_energy(0, 5e3)),
        (f"{STEEL_3D} {applied}", (1, 2), 8 * steel_slab_energy(1000, 3000)),
        # H = (0, x^3 - x, 0), less the mean that the closed sides allow none of.
        (
            f"-mesh cube -mesh_cells 4 -problem pcurl {ACROSS_Y} -source 0,0,3*x^2-1",
            (1, 2),
            -32 / 105,
        ),
    ):
        for order in orders:
            assert_holds(solve(f"{model} -order {order} -error_bound"), exact)


def test_an_unfinished_solve_has_true_bounds():
    for model, exact in (
        ("-mesh lshape -mesh_cells 16 -source 1 -p 4 -order 2", LSHAPE[4]),
        (f"{STEEL_3D} {ACROSS_Y} -source 0,0,5e3", 8 * steel_slab_energy(0, 5e3)),
    ):
        report = run(f"{model} -error_bound -nested_iteration 0 -snes_max_it 1")
        assert not report["converged"]
        assert_holds(report, exact)


def holed(tmp_path, dimension):
    """A plate with two holes and an inner line. In 3D the second hole is a cavity."""
    axes = np.linspace(0, 7, 8), np.linspace(0, 3, 4), np.linspace(0, 3, 4)
    points, cells, centres = grid(*axes[:dimension])
    boxes = np.array([[[1, 1, 0], [2, 2, 3]], [[4, 1, 1], [5, 2, 2]]])[..., :dimension]
    points, cells = without(points, cells, in_box(centres, *boxes[0]) | in_box(centres, *boxes[1]))
    conditions = {
        "first": lambda *x: in_box(np.array(x).T, boxes[0, 0] - 0.1, boxes[0, 1] + 0.1),
        "second": lambda *x: in_box(np.array(x).T, boxes[1, 0] - 0.1, boxes[1, 1] + 0.1),
        "left": lambda x, *_: x == 0,
        "inner": lambda x, y, *_: (x == 6) & (y < 2.5),
    }
    facets = {name: facets_where(points, cells, where) for name, where in conditions.items()}
    return f"-mesh {written(tmp_path / 'plate.msh', points, cells, facets=facets)}"


@on_ranks(1, 3)
@pytest.mark.parametrize("dimension", [2, 3])
def test_holes_and_mixed_boundaries_leave_the_bounds_sharp(tmp_path, dimension, ranks):
    """Against a far finer run's interval, which a missed loop would keep wide."""
    mesh, vector = holed(tmp_path, dimension), dimension == 3
    held = "-flux 0 -boundary_left_dirichlet 0"
    for model in (
        f"-p 3 -source 1 {held}",
        f"-p 1.5 -source x {held} -boundary_first_dirichlet 2 -boundary_second_flux 0.3*y",
        "-source 1 -flux 0 -boundary_inner_dirichlet 0",
        f"{held} -boundary_inner_flux y",
        f"-problem pcurl -p 3 -source {'0,0,' * vector}1 -boundary_first_flux 0",
    ):
        coarse = solve(f"{mesh} {model} -error_bound")
        fine = solve(f"{mesh} {model} -error_bound -order 2 -mesh_refine {4 - dimension}")
        assert fine["bounds_guaranteed"] and fine["error_bound"] < coarse["error_bound"] / 5
        assert_holds(coarse, fine["energy_bounds"])


@on_ranks(1, 3)
@pytest.mark.parametrize("problem", ["plaplace", "pcurl"])
def test_a_flux_that_jumps_at_an_inner_boundary(tmp_path, problem, ranks):
    points, cells, _ = grid(np.linspace(0, 2, 9), np.linspace(0, 1, 5))
    wall = {"wall": facets_where(points, cells, lambda x, y: x == 1)}
    model = f"-mesh {written(tmp_path / 'a.msh', points, cells, facets=wall)} -problem {problem}"
    data = "-boundary_wall_dirichlet 0 -source 2*pi^2*abs(sin(pi*x))*sin(pi*y) -mesh_refine 1"
    for order in (1, 2, 3, 4):
        options = f"-order {order} -error_bound -snes_dualtpd_gap_rtol 1e-14"
        assert_holds(solve(f"{model} {data} {options}"), -(np.pi**2) / 2)


@pytest.mark.parametrize("seed", range(8))
def test_random_problems_have_intervals_that_meet(tmp_path, seed):
    rng = np.random.default_rng(seed)
    dimension, n = (2, 6) if seed % 2 else (3, 3)
    points, cells, centres = grid(*[np.linspace(0, 1, n + 1)] * dimension)
    points += (np.abs(points - 0.5) < 0.49) * rng.uniform(-0.2, 0.2, points.shape) / n
    regions = {"a": centres[:, 0] < 0.4, "b": (centres[:, 1] > 0.6) & (centres[:, 0] > 0.4)}
    left = facets_where(points, cells, lambda x, *_: x == 0)
    mesh = written(tmp_path / "a.msh", points, cells, regions=regions, facets={"left": left})
    p, q, f = *np.exp(rng.uniform(0.25, 1.8, 2)), rng.normal()
    model = f"-p {p} -region_a_p {q} -source {f}*x*y -region_b_source 2 -boundary_left_flux {f}"
    if seed % 4 > 1:
        remanence = ",".join(map(str, rng.normal(size=dimension)))
        model = f"-problem magnetostatics -region_a_bh {STEEL} -region_b_remanence {remanence}"
    reports = [
        solve(f"-mesh {mesh} {model} -error_bound -order {order} -mesh_refine {refine}")
        for order, refine in ((1, 0), (1, 1), (2, 0), (2, 1))
    ]
    lower, upper = np.array([report["energy_bounds"] for report in reports]).T
    assert lower.max() < upper.min() and reports[3]["error_bound"] < reports[0]["error_bound"] / 4
    assert all(report["bounds_guaranteed"] for report in reports)


def test_a_manufactured_load_has_its_true_error_as_the_width():
    exact = -(np.pi**2) / 4
    assert_holds(solve("-exact sin(pi*x)*sin(pi*y) -order 2 -error_bound"), exact, 1.1)
    coarse, fine = (solve(f"{FERRO} -mesh_cells {n} -order 2 -error_bound") for n in (4, 8))
    assert_holds(coarse, fine["energy_bounds"], 1.1)


def test_data_that_the_elements_miss_make_it_an_estimate():
    for model, cause in (
        ("-boundary_top_dirichlet sin(pi*x) -order 3", "Dirichlet data"),
        ("-source abs(x-0.31)^-0.3", "-source may be singular near (0.3"),
        ("-mesh cube -mesh_cells 2 -problem pcurl -source 0,0,sin(9*x)", "sources"),
    ):
        report = solve(f"{model} -error_bound")
        assert not report["bounds_guaranteed"] and cause in report["warnings"][0]
    lower, upper = solve("-boundary_top_dirichlet sin(pi*x) -order 3 -error_bound")["energy_bounds"]
    assert lower < np.pi / 4 / np.tanh(np.pi) < upper < lower + 1e-6
    assert_holds(solve("-dirichlet x*y -order 2 -error_bound"), 1 / 3, np.inf)


def test_no_load_has_no_error():
    for model in ("-p 4", "-p 1.2 -dirichlet 3", "-problem magnetostatics -flux 0 -remanence 0,1"):
        report = solve(f"{model} -order 2 -error_rtol 1e-6")
        assert report["energy_bounds"] == [0, 0] and report["error_bound"] == 0


def test_a_mesh_that_sees_nothing_of_the_data_is_refined():
    for model in ("-mesh_cells 1 -source 1", "-mesh_cells 2 -dirichlet x*(2*x-1)*(x-1)"):
        assert abs(solve(f"{model} -error_rtol 0.1")["energy"]) > 0.01


def test_a_current_sheet_inside_a_solid_is_refused(tmp_path):
    with pytest.raises(InputError, match="current sheet"):
        run(f"{holed(tmp_path, 3)} -problem pcurl -boundary_inner_flux 0,0,1 -error_bound")


@pytest.mark.parametrize("order", [1, 3])
def test_the_output_holds_each_cells_share(tmp_path, order):
    report = solve(f"-mesh lshape -source 1 -order {order} -error_bound -output {tmp_path}/u.xdmf")
    mesh = meshio.read(tmp_path / "u.xdmf")
    shares, centres = mesh.cell_data["error"][0], mesh.points[mesh.cells[0].data].mean(axis=1)
    assert close(shares.sum(), np.ptp(report["energy_bounds"]), 1e-9)
    assert np.linalg.norm(centres[shares.argmax()]) < 0.3
