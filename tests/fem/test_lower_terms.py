"""Reactions and Robin conditions, against closed forms and scikit-fem."""

import h5py
import numpy as np
import pytest
from meshing import facets_where, grid, in_box, without, write_points, written
from scipy.special import ive
from support import MU0, STEEL, WORLD, Runner, close, read_options, run, solve

from dualtpd_snes import InputError

ALONG_X = "-flux 0 -boundary_left_dirichlet 0 -boundary_right_dirichlet 0"
TIGHT = "-snes_dualtpd_gap_rtol 1e-13"


def slab_energy(c):
    """Of -u'' + c u = 1 on [0, 1], with u = 0 at both ends."""
    return -(1 - 2 / c**0.5 * np.tanh(c**0.5 / 2)) / (2 * c)


def disk_energy(c, robin=np.inf):
    """Of -laplace u + c u = 1 on the unit disk, with that Robin coefficient."""
    k = c**0.5
    ratio = ive(1, k) / ive(0, k)
    return -np.pi / (2 * c) * (1 - 2 * ratio / k / (1 + k * ratio / robin))


def step_energy(c, start):
    """Of -u'' + c (x > start) u = 1 on [0, 1], with u(0) = u'(1) = 0."""
    k, rest = c**0.5, np.tanh(c**0.5 * (1 - start))
    slope, layer = np.linalg.solve([[start, -1], [1, k * rest]], [start**2 / 2 + 1 / c, start])
    return -(slope * start**2 / 2 - start**3 / 6 + (1 - start) / c + layer * rest / k) / 2


def assert_holds(report, exact, sharpness=3.2):
    lower, upper = report["energy_bounds"]
    assert report["bounds_guaranteed"] and lower <= exact <= upper
    assert upper - lower <= sharpness * (upper - exact)


def test_a_linear_problem_matches_scikit_fem(tmp_path):
    skfem = pytest.importorskip("skfem")
    points, cells, centres = grid(np.linspace(0, 2, 9), np.linspace(0, 1, 5))
    top = facets_where(points, cells, lambda x, y: y == 1)
    groups = {"regions": {"sink": centres[:, 0] > 1}, "facets": {"top": top}}
    path = written(tmp_path / "plate.msh", points, cells, **groups)
    mesh = skfem.MeshTri(points.T.copy(), cells.T.copy())
    for order, element in ((1, skfem.ElementTriP1()), (2, skfem.ElementTriP2())):
        inner = skfem.Basis(mesh, element, intorder=6)
        side = inner.boundary(lambda x: x[1] == 1, intorder=6)

        @skfem.BilinearForm
        def in_cells(u, v, w):
            return (u.grad * v.grad).sum(axis=0) + np.where(w.x[0] > 1, 7, w.x[1]) * u * v

        on_top = skfem.BilinearForm(lambda u, v, w: (2 + w.x[0]) * u * v)
        matrix = in_cells.assemble(inner) + on_top.assemble(side)
        load = skfem.LinearForm(lambda v, w: w.x[0] * v).assemble(inner)
        load += skfem.LinearForm(lambda v, w: 3 * v).assemble(side)
        report = solve(
            f"-mesh {path} -order {order} -source x -reaction y -region_sink_reaction 7 -flux 0 "
            f"-boundary_top_robin 2+x -boundary_top_flux 3 {TIGHT}"
        )
        assert close(report["energy"], -load @ skfem.solve(matrix, load) / 2, 1e-11)


@pytest.mark.parametrize(
    ("model", "order", "cells"),
    [
        *(("-exact sin(x/2+y/2) -p 3", order, 4) for order in (1, 2, 3, 4)),
        ("-exact sin(x/2+y/3) -p 1.5 -mesh disk -problem pcurl", 3, 8),
        *(("-exact sin(x/2+y/3+z/4) -p 3 -mesh cube", order, 4) for order in (1, 3)),
    ],
)
def test_rates(model, order, cells):
    options = f"{model} -reaction max(0,x) -robin 2+y -order {order} -snes_dualtpd_gap_rtol 1e-18"
    coarse, fine = (solve(f"{options} -mesh_cells {n}")["errors"] for n in (cells, 2 * cells))
    assert np.log2(coarse["u_l2"] / fine["u_l2"]) > order + 0.7
    assert np.log2(coarse["du_l2"] / fine["du_l2"]) > order - 0.2


@pytest.mark.parametrize("order", [1, 2, 4])
def test_bounds_are_sharp_for_any_coefficient(order):
    options = f"-source 1 -order {order} -error_bound {TIGHT}"
    for c in (10, 1e4, 1e8):
        assert_holds(solve(f"{ALONG_X} -reaction {c} {options}"), slab_energy(c), 2.3)
        assert_holds(solve(f"-mesh disk -reaction {c} {options}"), disk_energy(c), 2.3)
    for robin in (3, 1e8):
        model = f"-mesh disk -problem pcurl -reaction 5 -robin {robin}"
        assert_holds(solve(f"{model} {options}"), disk_energy(5, robin), 2.3)


def test_bounds_in_3d_unfinished_and_adaptive():
    cube = "-mesh cube -mesh_cells 2 -source 1 -error_bound"
    assert_holds(solve(f"{cube} {ALONG_X} -reaction 30 -order 2"), 32 * slab_energy(120))
    # sigma = -x, and u = 1/2 at both ends.
    ends = "-flux 0 -boundary_left_robin 2 -boundary_right_robin 2 -p 3"
    assert_holds(solve(f"{cube} {ends} -order 3"), -8 * (4 / 15 + 1 / 4))

    # For p = 4, |D u| = (r / 2)^(1/3), and u = 1/6 on the circle.
    disk = "-mesh disk -source 1 -robin 3 -p 4 -order 2"
    exact = -np.pi * (0.45 * 0.5 ** (4 / 3) + 1 / 12)
    unfinished = run(f"{disk} -error_bound -nested_iteration 0 -snes_max_it 1")
    assert not unfinished["converged"]
    assert_holds(unfinished, exact, 6)
    report = solve(f"{disk} -error_rtol 1e-6")
    assert_holds(report, exact)
    assert report["error_bound"] <= 1e-6 and len(report["meshes"]) > 1
    derived = solve("-exact x*y -reaction 2 -robin 1 -error_bound")
    assert_holds(derived, -(2 / 3 + 2 / 9 + 2 / 3) / 2, 1.01)


@pytest.mark.parametrize("start", [0.37, 0.501])
def test_a_jump_within_cells_gets_a_true_guarantee(start):
    """The second lies nearer to a line of the mesh than the points of the usual rules."""
    model = f"-source 1 -flux 0 -boundary_left_dirichlet 0 -reaction 30*(x>{start})"
    assert_holds(solve(f"{model} -error_rtol 1e-3"), step_energy(30, start))


def test_inner_steps_do_not_depend_on_the_coefficient():
    model = "-mesh_cells 64 -source cos(pi*x) -nested_iteration 0"
    for c in (1e-6, 0.9, 1, 1e4, 1e8):
        report = solve(f"{model} -flux 0 -reaction {c}")
        assert close(report["energy"], -0.25 / (c + np.pi**2), 3e-4)
        # The second term is all on one rank.
        patch = solve(f"{model} -flux 0 -reaction {c}*(hypot(x-.1,y-.1)<.03)")
        for each in (report, patch, solve(f"{model} -robin {c} -order 2")):
            assert each["linear_iterations"] <= 12 and not each["notes"] + each["warnings"]


def test_only_the_pieces_with_a_term_are_held(tmp_path):
    points, cells, centres = grid(np.linspace(0, 3, 7), np.linspace(0, 1, 3))
    points, cells = without(points, cells, in_box(centres, [1, 0], [2, 1]))
    left = facets_where(points, cells, lambda x, y: x == 0)
    path = written(tmp_path / "two.msh", points, cells, facets={"left": left})
    if WORLD.rank == 0:
        write_points(tmp_path / "points.csv", [[0, 0.5], [2, 0.5]])
    WORLD.barrier()
    model = f"-mesh {path} -mesh_refine 1 -order 2 -flux 0 -probes {tmp_path}/points.csv {TIGHT}"
    source = "-source (x<1.5)+(x>1.5)*cos(pi*x) -error_bound"
    floating = -0.25 / np.pi**2
    for term, held, energy in (
        ("-reaction 4*(x<1.5)", 1 / 4, -1 / 8),
        ("-boundary_left_robin 2", 1 / 2, -1 / 4 - 1 / 6),
    ):
        report = solve(f"{model} {source} {term}")
        probes = WORLD.bcast(report["probes"])
        assert close([probe["u"] for probe in probes], [held, 1 / np.pi**2], 1e-3)
        assert_holds(report, energy + floating)
        with pytest.raises(InputError, match="must add up to zero"):
            run(f"{model} -source 1 {term}")


def test_a_robin_term_on_inner_facets(tmp_path):
    points, cells, _ = grid(np.linspace(-1, 1, 5), np.linspace(0, 1, 3))
    middle = facets_where(points, cells, lambda x, y: x == 0)
    path = written(tmp_path / "split.msh", points, cells, facets={"middle": middle})
    # |sigma| = 1 - |x| on both sides, so c u = 2 between them.
    model = f"-mesh {path} -source 1 -p 3 -flux 0 -boundary_middle_robin 4 -error_bound"
    for order in (1, 2):
        assert_holds(solve(f"{model} -mesh_refine 1 -order {order}"), -8 / 15 - 1 / 2, 4)


def test_a_large_constant_in_u_hides_no_error():
    for p in (2, 3):
        options = f"-robin 1e3 -p {p} -mesh_cells 32 -nested_iteration 0"
        plain, raised = (solve(f"-exact {t}+sin(x+y) {options}") for t in (0, 300))
        assert close(raised["errors"]["du_l2"], plain["errors"]["du_l2"], 1e-3)
        assert not raised["warnings"]
    # PETSc's test is met at once, by the constant alone.
    options = "-robin 1e3 -mesh_cells 64 -nested_iteration 0"
    plain = solve(f"-exact sin(x+y) {options}")
    loose = solve(f"-exact 300+sin(x+y) {options} -snes_rtol 1e-6")
    assert close(loose["errors"]["du_l2"], plain["errors"]["du_l2"], 1e-2)
    constant = solve("-source 2 -reaction 1 -flux 0 -p 4 -mesh_cells 32")
    assert close(constant["energy"], -2, 1e-12) and not constant["warnings"]


def test_every_solver_finds_the_same_minimum():
    model = "-source 1 -reaction 9*(x>.4) -boundary_top_robin 2 -p 3"
    energy = solve(f"{model} {TIGHT}")["energy"]
    for solver in (
        "-formulation primal",
        "-snes_type newtonls",
        "-snes_type newtonls -formulation primal",
        "-snes_type ngmres -npc_snes_type dualtpd",
        *(f"-snes_type {name}" for name in ("pgd", "primaltpd", "dualpd")),
        "-snes_dualtpd_preconditioner jacobian -start random",
    ):
        assert close(solve(f"{model} {solver}")["energy"], energy, 1e-7), solver


def test_restarts_and_continuation(tmp_path):
    model, saved = "-source 1 -p 3 -order 2 -robin 2", tmp_path / "c.h5"
    first = solve(f"{model} -reaction 5 -checkpoint {saved} -output {tmp_path}/u.xdmf")
    with h5py.File(saved) as file:
        assert set(file) == {"u", "sigma"}
    again = solve(f"{model} -reaction 5 -restart {saved}")
    assert again["steps"] == 0 and close(again["energy"], first["energy"], 1e-13)
    changed = solve(f"{model} -reaction 5.01 -restart {saved}")
    assert close(changed["energy"], solve(f"{model} -reaction 5.01")["energy"], 1e-7)

    # As in a sweep, whose cases share their matrices. Only some of these are singular.
    runner = Runner(WORLD)
    for c in (3, 0, 1e-3):
        options = read_options(f"-source cos(pi*x) -flux 0 -order 3 -reaction {c}")
        report = runner.run(options, continuing=True)
        assert report["converged"] and close(report["energy"], -0.25 / (c + np.pi**2), 1e-6)


def test_inductances_and_forces(tmp_path):
    points, cells, centres = grid(*[np.linspace(0, 1, 9)] * 2)
    boxes = {"coil": ([0.125, 0.375], [0.375, 0.625]), "plate": ([0.625, 0.25], [0.75, 0.75])}
    regions = {name: in_box(centres, *box) for name, box in boxes.items()}

    def results(options, shift=0.0):
        moved = points.copy()
        moved[np.unique(cells[regions["plate"]]), 0] += shift
        path = written(tmp_path / "pair.msh", moved, cells, regions=regions)
        terms = f"-region_plate_reaction {50 / MU0} -robin {2 / MU0}"
        return solve(f"-problem magnetostatics -mesh {path} -order 3 {terms} {options} {TIGHT}")

    steel = f"-region_plate_bh {STEEL} -region_coil_turns 1 -winding_coil_current"
    low, middle, high = (
        results(f"{steel} {current}")["magnetics"]["windings"]["coil"]
        for current in (0.999e6, 1e6, 1.001e6)
    )
    slope = (high["flux_linkage"] - low["flux_linkage"]) / 2e3
    assert close(middle["incremental_inductance"], slope, 1e-4)

    # The plate is air, so the force on it is all the reaction's.
    force = results("-region_coil_current 100 -force plate")["magnetics"]["forces"]["plate"]
    behind, ahead = (results("-region_coil_current 100", s)["energy"] for s in (-1e-4, 1e-4))
    assert close(force["force"][0], (behind - ahead) / 2e-4, 1e-2)
    touching = results("-region_coil_current 100 -force plate -reaction 1e6")
    assert "plate touches" in touching["warnings"][0]


def test_bad_input():
    for options, message in (
        ("-reaction -1", "-reaction must not be negative, but is -1"),
        ("-reaction x+y-0.2", "-reaction must not be negative, but is .* at "),
        ("-boundary_top_robin x-0.5", "-boundary_top_robin must not be negative"),
        ("-reaction log(x-0.5)", "is not finite"),
        ("-reaction 1,2", "has 2 component"),
        ("-robin 1 -dirichlet 0", "-dirichlet and -robin exclude each other"),
        ("-region_nowhere_reaction 1", "no region group 'nowhere'"),
        ("-problem pcurl -mesh cube -boundary_top_robin 1", "-boundary_top_robin is for a scalar"),
        ("-source 1 -flux 0 -reaction 0*x", "must add up to zero"),
    ):
        with pytest.raises(InputError, match=message):
            run(options)
    sides = " ".join(f"-boundary_{side}_dirichlet 0" for side in ("left", "right", "top", "bottom"))
    assert "-robin applies to no facet" in solve(f"-source 1 -robin 1 {sides}")["warnings"][0]


@pytest.mark.ranks(2)
def test_on_two_ranks(tmp_path):
    """In one launch, which takes longer than these."""
    test_bounds_in_3d_unfinished_and_adaptive()
    test_inner_steps_do_not_depend_on_the_coefficient()
    test_only_the_pieces_with_a_term_are_held(tmp_path)
    test_a_robin_term_on_inner_facets(tmp_path)
    test_bad_input()
