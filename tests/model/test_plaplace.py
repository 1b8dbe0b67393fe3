import numpy as np
import pytest
from meshing import grid, write_gmsh
from support import SQUARE_ENERGIES, close, on_ranks, run, solution, solve

from dualtpd_snes import InputError

COLD = "-source 1 -nested_iteration 0"
PAPER = (
    "-exact x*(x-1)*y*(y-1) -start zero -snes_dualtpd_stop paper -fieldsplit_u_ksp_type richardson "
    "-fieldsplit_u_ksp_max_it 5 -fieldsplit_u_ksp_rtol 1e-2 "
    "-fieldsplit_u_ksp_norm_type unpreconditioned"
)


@on_ranks(1, 2, slow=[3])
def test_energies_of_the_square(ranks):
    for p, energy in SQUARE_ENERGIES.items():
        report = solve(f"-mesh_cells 64 -p {p} -source 1")
        assert close(report["energy"], energy) and report["ranks"] == ranks
        assert report["duality_gap"] <= 1e-8


def test_energies_of_a_large_square():
    for p, energy in ((1.5, -2.5456854e-03), (4, -7.4631986e-02)):
        report = solve(f"-mesh_cells 512 -p {p} -source 1")
        assert close(report["energy"], energy) and report["iterations"] <= 2


@pytest.mark.ranks(3)
def test_a_rank_without_cells():
    report = solve("-mesh_cells 1 -p 3 -boundary_left_dirichlet 0 -flux 0 -boundary_right_flux 4")
    assert report["cells"] == 2 and close(report["energy"], -16 / 3)


@pytest.mark.parametrize(
    "mesh, most",
    [
        ("disk -mesh_cells 64", {1.05: 12, 1.3: 6, 1.5: 6, 4: 6, 10: 6, 100: 12}),
        ("square -mesh_cells 64", {1.05: 15, 1.1: 10, 1.5: 10, 4: 10, 10: 10, 100: 15}),
        ("lshape -mesh_cells 128", {1.05: 15, 1.1: 14, 1.5: 14, 4: 14, 10: 14, 30: 15, 100: 15}),
        ("lshape -mesh_cells 128", {1.01: 50, 1000: 50}),
    ],
)
def test_schur_solves_from_zero(mesh, most):
    for p, limit in most.items():
        assert solve(f"-mesh {mesh} -p {p} {COLD}")["iterations"] <= limit, p


@pytest.mark.parametrize("p", [10, 100])
def test_a_gap_below_the_blocks_floor_is_reached_quickly(p):
    report = solve(f"-mesh lshape -mesh_cells 64 -p {p} {COLD} -snes_dualtpd_gap_rtol 1e-13")
    assert report["iterations"] <= 20


@pytest.mark.parametrize("p", [1.3, 4, 10])
def test_units_change_nothing(p):
    base = f"-mesh lshape -mesh_cells 32 -p {p} {COLD}"
    plain, q = solve(base), p / (p - 1)
    for change, factor in (("-source 1e-6", 1e-6**q), ("-source 1e6", 1e6**q)) + (
        ("-mesh_unit mm", 1e-3 ** (2 + q)),
    ):
        scaled = solve(f"{base} {change}")
        assert abs(scaled["iterations"] - plain["iterations"]) <= 1
        assert close(scaled["energy"], factor * plain["energy"])


def test_the_papers_errors_and_rates():
    coarse, fine = (solve(f"-mesh_cells {n} -p 4 -exact x*(x-1)*y*(y-1)") for n in (64, 128))
    assert coarse["unknowns"] == 12417 + 8192  # the paper counts sigma once a triangle
    assert close(coarse["errors"]["sigma_l2"], 2.11e-4, 0.01)
    assert close(fine["errors"]["sigma_l2"], 1.06e-4, 0.01)
    for name, rate in (("u_l2", 2), ("du_l2", 1), ("sigma_l2", 1)):
        assert abs(np.log2(coarse["errors"][name] / fine["errors"][name]) - rate) < 0.05


@pytest.mark.parametrize(
    "p, block, step, count",
    [
        (1.5, "jacobian", 1, 5),
        (1.5, "mass", 0.6, 16),
        (4, "jacobian", 0.6, 20),
        (4, "mass", 1.2, 26),
    ],
)
def test_the_papers_counts(p, block, step, count):
    method = f"-p {p} -snes_dualtpd_preconditioner {block} -snes_dualtpd_step {step} {PAPER}"
    for cells in (64, 128):
        assert abs(solve(f"-mesh_cells {cells} {method}")["iterations"] - count) <= 3


def test_the_papers_stop_warns_where_it_is_blind():
    report = run(
        "-mesh_cells 64 -p 1.05 -source 1 -start zero -snes_dualtpd_stop paper "
        "-snes_dualtpd_preconditioner jacobian -snes_dualtpd_step 1 -snes_dualtpd_epsilon0 1e-4"
    )
    assert report["converged"] and report["duality_gap"] > 1
    assert "duality gap" in report["warnings"][0]


def test_the_disk_stays_round_and_converges_at_second_order():
    exact = "-mesh disk -p 1.5 -source 1 -exact (1-hypot(x,y)^3)/12"
    errors = [solve(f"{exact} -mesh_cells 16 -mesh_refine {k}")["errors"]["u_l2"] for k in (1, 2)]
    assert 3.8 < errors[0] / errors[1] < 4.2
    mesh = solution(f"{exact} -mesh_refine 2").mesh
    assert np.allclose(np.hypot(*mesh.points[mesh.facet_vertices(mesh.facets)].T), 1)


@pytest.mark.ranks(2)
def test_tetrahedra_with_mixed_conditions_converge_at_second_order():
    exact = "-mesh cube -p 3 -exact 3*x+sin(y)*exp(z) -boundary_top_flux 0"
    errors = [solve(f"{exact} -mesh_cells {n}")["errors"]["u_l2"] for n in (8, 16)]
    assert 3.5 < errors[0] / errors[1] < 4.3


def test_pure_flux_is_solved_or_refused():
    base = "-mesh_cells 64 -p 4 -flux 0"
    # sigma = (x^2 - x) / 2 along x.
    exact = -0.75 * np.mean(((x := np.linspace(0, 1, 100001)) / 2 - x * x / 2) ** (4 / 3))
    assert close(solve(f"{base} -source 0.5-x")["energy"], exact, 1e-3)
    with pytest.raises(InputError, match="no solution"):
        run(f"{base} -source 1")


@pytest.mark.parametrize(
    "choice",
    [
        "-start random",
        "-formulation primal",
        "-fieldsplit_u_pc_type gamg",
        "-fieldsplit_u_pc_type lu -fieldsplit_u_ksp_type preonly",
        "-fieldsplit_u_pc_mg_levels 2",
        "-snes_type newtonls -formulation primal",
        *(f"-snes_type {name}" for name in ("dualpd", "primaltpd", "pgd")),
    ],
)
def test_other_choices_reach_the_same_energy(choice):
    for p in (1.5, 4):
        assert close(
            solve(f"-mesh_cells 64 -p {p} -source 1 {choice}")["energy"], SQUARE_ENERGIES[p]
        )


def test_a_mesh_without_hierarchy_uses_algebraic_multigrid(tmp_path):
    path = write_gmsh(tmp_path / "square.msh", *grid(*[np.linspace(0, 1, 65)] * 2)[:2])
    report = solve(f"-mesh {path} -p 10 -source 1")
    assert close(report["energy"], SQUARE_ENERGIES[10])
    assert report["levels"] == 1 and report["linear_iterations"] < 10 * report["iterations"]


def test_no_load_is_converged_at_once():
    report = solve("-p 1.1 -source 0")
    assert (report["iterations"], report["energy"]) == (0, 0)


@pytest.mark.parametrize("stop", ["", "-snes_stol 1e-2", "-snes_type newtonls -snes_rtol 0.5"])
def test_a_crippled_solve_never_converges_to_a_wrong_field(stop):
    crippled = "-fieldsplit_u_pc_type none -fieldsplit_u_ksp_max_it 1 -snes_max_it 40"
    report = run(f"-mesh_cells 64 -p 4 {COLD} {crippled} {stop}")
    assert not report["converged"] and report["duality_gap"] > 1e-6
