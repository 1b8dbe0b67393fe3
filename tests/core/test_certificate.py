"""Converged means solved: ill-conditioned problems, early stops and blind energies."""

import warnings

import numpy as np
import pytest
from launching import command
from meshing import facets_where, grid, write_gmsh, write_points
from petsc4py import PETSc
from scipy import optimize, sparse
from support import MU0, WORLD, close, on_ranks, rod, rod_peak, run, snes_for, solution, solve

from dualtpd_snes import InputError, Law, LinearLaw, PowerLaw, SaddleProblem, from_skfem

OUTER = [
    "",
    "-snes_type ngmres -npc_snes_type dualtpd",
    "-snes_type newtonls -npc_snes_type dualtpd",
]


def beam(nx, ny):
    """A 20 x 1 cantilever under its own weight, with the symmetric gradient and p = 1.2."""
    import skfem

    x, y = np.meshgrid(np.linspace(0, 20, nx + 1), np.linspace(0, 1, ny + 1), indexing="ij")
    nodes = np.arange(x.size).reshape(x.shape)
    a, b, c, d = (
        v.ravel() for v in (nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:])
    )
    mesh = skfem.MeshTri(np.array([x.ravel(), y.ravel()]), np.hstack([[a, b, c], [a, c, d]]))
    basis = skfem.Basis(
        mesh, skfem.ElementTriP1(), quadrature=(np.full((2, 1), 1 / 3), np.array([0.5]))
    )
    masses = skfem.LinearForm(lambda v, _: v).assemble(basis)
    term = from_skfem(basis, LinearLaw(), masses).terms[0]
    gradient = sparse.csr_matrix(term.operator.matrix().getValuesCSR()[::-1])
    (xx, xy), (yx, yy) = ([sparse.kron(gradient[j::2], [e]) for j in (0, 1)] for e in np.eye(2))
    order = np.arange(3 * xx.shape[0]).reshape(3, -1).T.ravel()
    D = sparse.vstack([xx, yy, (xy + yx) / 2**0.5]).tocsr()[order]
    fixed = np.repeat(x.ravel() == 0, 2)
    return SaddleProblem(
        D, term.weights, PowerLaw(1.2), np.kron(masses, [0, -1 / 400]), fixed=fixed
    )


def viewed(snes, folder):
    viewer = PETSc.Viewer().createASCII(str(folder / "view"), comm=snes.comm)
    snes.view(viewer)
    viewer.destroy()
    return (folder / "view").read_text()


@pytest.mark.parametrize("outer", OUTER)
def test_a_slender_beam(outer):
    problem = beam(80, 4)
    snes, x = snes_for(problem, outer, "primal" if outer else "saddle")
    snes.solve(None, x)
    assert snes.reason > 0 and close(problem.energy(x), -7.4820333, 1e-7)


def test_a_weak_preconditioner_is_replaced_and_the_view_says_so(tmp_path):
    problem = beam(320, 16)
    snes, x = snes_for(problem)
    snes.solve(None, x)
    direct, y = snes_for(problem, "-lu_fieldsplit_u_pc_type lu", prefix="lu_")
    direct.solve(None, y)
    assert snes.reason > 0 and close(problem.energy(x), problem.energy(y), 1e-7)
    assert "moved from algebraic multigrid to a factorisation" in viewed(snes, tmp_path)


@pytest.mark.parametrize("pc, is_enough", [("gamg", True), ("jacobi", False)])
def test_a_users_weak_preconditioner_stays_and_hides_nothing(pc, is_enough, tmp_path):
    problem, tight = beam(80, 4), "-fieldsplit_u_ksp_rtol 1e-8" * is_enough
    snes, x = snes_for(problem, f"-fieldsplit_u_pc_type {pc} -snes_max_it 30 {tight}")
    snes.solve(None, x)
    error = problem.energy(x) + 7.4820333
    assert (snes.reason > 0) == (abs(error) < 1e-6) == is_enough
    # The work is 1.2 times the stored energy, and the least energy -0.2 times that.
    assert is_enough or problem.gap(x) > 0.9 * error / (6 * 7.4820333)
    assert f"type: {pc}" in viewed(snes, tmp_path)


@pytest.fixture
def strip(tmp_path):
    """1 x 1e-4, in 8 x 8 cells."""
    points, cells, _ = grid(np.linspace(0, 1, 9), np.linspace(0, 1e-4, 9))
    left = {"left": facets_where(points, cells, lambda x, y: x == 0)}
    path = write_gmsh(tmp_path / "strip.msh", points, cells, facets=left)
    return f"-mesh {path} -p 1.2 -source 1 -flux 0 -boundary_left_dirichlet 0"


@on_ranks(1, 2)
def test_a_thin_strip(strip, ranks):
    # In effect a rod of 64 cells, with sigma = 1 - x.
    energy = -1e-4 * np.mean((1 - (np.arange(64) + 0.5) / 64) ** 6) / 6
    assert close(energy, -2.379935e-6)
    for choice in ("-nested_iteration 0", "", "-snes_type ngmres -npc_snes_type dualtpd"):
        report = solve(f"{strip} -mesh_refine 3 {choice}")
        assert close(report["energy"], energy, 1e-7) and not report["warnings"]
        assert any("moved from geometric multigrid" in note for note in report["notes"])


def test_sound_problems_keep_their_multigrid():
    for options in ("-mesh_cells 128 -p 1.1 -source 1", "-options_file options/core.opts"):
        assert not any("solver" in note for note in solve(options)["notes"])


def test_a_dense_fit():
    t = np.linspace(0, 1, 200)
    D, data = t[:, None] ** np.arange(9), np.abs(t - 0.4)
    problem = SaddleProblem(
        sparse.csr_matrix(D), np.ones(200), PowerLaw(4), np.zeros(9), offset=-data
    )
    snes, x = snes_for(problem)
    snes.solve(None, x)
    basis = np.linalg.qr(D)[0]
    fit = optimize.least_squares(
        lambda c: (100 * (basis @ c - data)) ** 2, basis.T @ data, xtol=1e-15, ftol=1e-15
    )
    assert snes.reason > 0 and close(problem.energy(x), fit.cost / 2e8, 1e-7)


def test_a_penalty_of_1e8():
    """It ties two nodes of a rod together, which leaves two loaded spans."""
    problem = rod(PowerLaw(3), 4000, fixed=[0])
    tie = sparse.csr_matrix(([1e8, -1e8], ([0, 0], [1000, 3000])), (1, 4001))
    problem.add_term(tie, [1e-8], LinearLaw())
    snes, x = snes_for(problem)
    snes.solve(None, x)
    centres = (np.arange(4000) + 0.5) / 4000
    s = np.where(abs(centres - 0.5) < 0.25, 0.5 - centres, 1 + 0.5 / 4000 - centres)
    assert snes.reason > 0 and close(problem.energy(x), -np.mean(abs(s) ** 1.5) / 1.5, 1e-7)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("p", [1.3, 4])
def test_a_constant_that_an_added_term_holds_has_settled(p):
    problem = rod(PowerLaw(p), load=3.0, fixed=[])
    problem.add_term(sparse.eye(41), np.full(41, 1 / 40), PowerLaw(4))
    snes, x = snes_for(problem, "-snes_dualtpd_gap_rtol 1e-20")
    snes.solve(None, x)
    assert snes.reason > 0 and close(problem.split(x)[1], np.full(41, 3 ** (1 / 3)), 1e-9)


class Sinh(Law):
    phi, inverse, slope = map(staticmethod, (np.sinh, np.arcsinh, np.cosh))


def test_an_added_term_settles_where_its_energy_is_negligible():
    """Poisson-Boltzmann, whose energy density falls from 1e17 to 1 across the rod."""
    problem = rod(LinearLaw(), 64, load=0.0, fixed=[0], values=[40.0])
    shares = 0.5 + np.array([0.5, -0.5]) / 3**0.5
    gauss = sparse.vstack([sparse.diags(s, [0, 1], (64, 65)) for s in (shares, shares[::-1])])
    problem.add_term(gauss, np.full(128, 100 / 128), Sinh())
    snes, x = snes_for(problem, formulation="primal")
    snes.solve(None, x)
    D, u = sparse.diags([-8.0, 8.0], [0, 1], (64, 65)), x.array_r.copy()
    for _ in range(100):
        residual = D.T @ D @ u + gauss.T @ np.sinh(gauss @ u) * 100 / 128
        jacobian = D.T @ D + gauss.T @ sparse.diags(np.cosh(gauss @ u) * 100 / 128) @ gauss
        u[1:] -= np.clip(np.linalg.solve(jacobian.toarray()[1:, 1:], residual[1:]), -1, 1)
    assert snes.reason > 0 and close(x.array_r, u, 3e-3)


def test_a_load_on_the_kernel_is_never_converged():
    snes, x = snes_for(rod(PowerLaw(3), fixed=[], singular=True), "-snes_max_it 20")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        snes.solve(None, x)
    assert snes.reason < 0


@pytest.mark.parametrize("early", ["-snes_stol 1e-8", "-snes_atol 1", "-snes_rtol 0.9"])
@pytest.mark.parametrize("outer", OUTER[:2])
def test_petscs_test_cannot_end_our_solve_early(early, outer):
    problem = rod(PowerLaw(1.05))
    snes, x = snes_for(problem, f"{early} {outer}")
    snes.solve(None, x)
    assert snes.reason > 0 and close(problem.split(x)[1].max(), rod_peak(1.05), 1e-2)
    assert problem.gap(x) <= 1e-6


def test_newton_alone_cannot_claim_an_early_end():
    snes, x = snes_for(rod(PowerLaw(4)), "-snes_type newtonls -snes_rtol 0.5", "primal")
    with pytest.warns(RuntimeWarning, match="duality gap is"):
        snes.solve(None, x)
    assert snes.reason < 0
    snes.setTolerances(rtol=1e-9)
    snes.solve(None, x)
    assert snes.reason > 0 and close(x.max()[1], rod_peak(4))


@pytest.mark.parametrize("formulation", ["saddle", "primal"])
@pytest.mark.parametrize("p", [1.1, 4, 30])
def test_the_gap_of_any_vector_bounds_its_error_closely(p, formulation):
    problem = rod(PowerLaw(p))
    snes, x = snes_for(problem, "-snes_dualtpd_gap_rtol 1e-14", formulation)
    assert problem.gap(x) == np.inf
    snes.solve(None, x)
    least, solved = problem.energy(x), x.copy()
    assert problem.gap(x) < 1e-13 and x.equal(solved)
    for error in (1e-2, 1e-4):
        solved.copy(x)
        x.array[-41:] *= 1 + error
        true = (problem.energy(x) - least) / (-least * p / (p - 1) * (1 + error))
        assert 0.99 * true <= problem.gap(x) <= 1.1 * true


@pytest.mark.ranks(2)
def test_the_gap_on_two_ranks():
    found = solution("-mesh_cells 16 -p 3 -source 1")
    problem = found.model.problem(found.model.levels - 1)
    assert problem.gap(found.u) <= 1e-8 < 1e-5 < problem.gap(1.01 * found.u)
    assert len(set(WORLD.allgather(problem.gap(1.01 * found.u)))) == 1


def test_a_field_that_the_energy_cannot_see_settles_or_gets_a_warning(tmp_path):
    probes = write_points(tmp_path / "probes.csv", [[0.03125, 0.1875]])
    aronsson = f"-mesh_cells 32 -exact x^(4/3)-y^(4/3) -source 0 -probes {probes}"
    blind = solve(f"{aronsson} -p 100")
    assert "field has not settled" in blind["warnings"][0]
    settled, tight = (
        solve(f"{aronsson} -p 16"),
        solve(f"{aronsson} -p 16 -snes_dualtpd_gap_rtol 1e-18"),
    )
    assert not settled["warnings"] and close(
        settled["probes"][0]["u"], tight["probes"][0]["u"], 1e-3
    )
    assert not solve("-mesh_cells 64 -p 100 -source 1")["warnings"]


@pytest.mark.parametrize("p", [1.1, 2, 100])
def test_constant_data_have_no_relative_gap_and_converge(p):
    found = solution(f"-mesh_cells 16 -p {p} -dirichlet 300 -nested_iteration 0")
    assert np.abs(found.local - 300).max() < 1e-10


@pytest.mark.parametrize(
    "options",
    [
        "-mesh_cells 32 -p 1.01 -source 1e3",
        "-mesh_cells 32 -p 1.01 -source 1e-3",
        "-p 100 -exact 0.0001*x -source 0",
        "-p 100 -exact 0.0001*x -source 0 -formulation primal",
        "-p 1000 -exact 3*x -source 0",
    ],
)
def test_a_result_beyond_floating_point_is_named(options):
    with pytest.raises(InputError, match="out of range"):
        run(options)


def test_an_overflow_at_the_zero_start_is_no_failure():
    assert close(solve("-p 1000 -exact x -source 0 -nested_iteration 0")["energy"], 1e-3)


def test_error_if_not_converged_exits_1_on_the_command():
    result = command("-p 4 -source 1 -snes_max_it 1 -snes_error_if_not_converged")
    assert result.returncode == 1 and "NOT converged" in result.stdout and not result.stderr


def test_newton_gets_the_same_preconditioner_on_edge_elements():
    team, newton = "-options_file options/team13.opts", "-options_file options/solvers/newton.opts"
    with_ams = solve(f"{team} {newton} -ksp_max_it 200")
    assert with_ams["linear_iterations"] <= 12 * with_ams["iterations"]
    for options in (team, f"{team} {newton}"):
        assert "Gauss-Seidel on the edges" in command(f"{options} -snes_view").stdout


@pytest.mark.parametrize("turns, tolerance", [(5, 1e-6), (100, 1e-8), (100, 1e-9), (500, 1e-7)])
def test_the_gap_bounds_the_error_where_cg_is_slow(turns, tolerance):
    """In thin steel, a preconditioner's estimate of the equilibrium error is far too small."""
    team = f"-options_file options/team13.opts -region_coil_ampere_turns {turns}"
    team += " -inductance_matrix 0 -snes_dualtpd_gap_rtol"
    report, least = solve(f"{team} {tolerance}"), solve(f"{team} 1e-12")["energy"]
    magnetics = report["magnetics"]
    work = magnetics["energy"] + magnetics["coenergy"]
    assert report["energy"] - least <= report["duality_gap"] * work


@pytest.mark.parametrize("tilt", [0, 1e-12, 1e-9, 1e-7])
def test_a_magnet_whose_flux_has_no_way_back(tmp_path, tilt):
    """The first right side is rounding, which a singular S must not blow up into a field."""
    points, cells, centres = grid(np.linspace(0, 2, 9), *[np.linspace(0, 1, 5)] * 2)
    is_inner = ((points % 1) != 0).all(axis=1)
    points[is_inner] += np.random.default_rng(0).uniform(-0.05, 0.05, (is_inner.sum(), 3))
    end = {"end": facets_where(points, cells, lambda x, y, z: x == 0)}
    path = write_gmsh(tmp_path / "rod.msh", points, cells, {"magnet": centres[:, 0] < 1}, end)
    magnet = f"-region_magnet_remanence 1,{tilt},0 -boundary_end_flux 0"
    report = solve(f"-problem magnetostatics -mesh {path} {magnet}")
    assert close(report["energy"], 1 / (2 * MU0), 1e-10)
    assert report["magnetics"]["largest_B"] < 1e-10 + 10 * tilt
