from unittest import mock

import numpy as np
import pytest
from meshing import facets_where, grid, write_gmsh
from mpi4py import MPI
from support import FERRO, PCURL, WORLD, close, on_ranks, run, solution, solve

from dualtpd_snes import InputError
from dualtpd_snes.fem.elements.lagrange import Lagrange

PAPER = (
    "-formulation augmented -start ones -snes_dualtpd_stop paper -fieldsplit_u_ksp_rtol 0.1 "
    "-snes_dualtpd_preconditioner jacobian"
)


@pytest.fixture
def ring(tmp_path):
    """A square ring, with its vertices shuffled and shaken."""
    points, cells, centres = grid(np.linspace(-3, 3, 7), np.linspace(-3, 3, 7), np.arange(3))
    cells = cells[np.abs(centres[:, :2]).max(axis=1) > 1]
    ends = {"ends": facets_where(points, cells, lambda x, y, z: z == 0)}
    points[:, :2] += np.random.default_rng(0).uniform(-0.15, 0.15, (len(points), 2))
    return write_gmsh(tmp_path / "ring.msh", points, cells, facets=ends)


def random_vector(layout):
    vector = layout.vector()
    vector.array[:] = np.random.default_rng(WORLD.rank).normal(size=layout.owned)
    return vector


def derivative(space, u):
    result = np.empty((len(space.dofs), 3))
    space.operator.apply(u, result)
    return result


def prolonged(coarse, fine, u):
    return fine.prolongation(coarse).matrix(fine.layout) * u


@on_ranks(1, 3)
def test_exact_sequence_and_commuting_prolongation(ring, ranks):
    coarse, fine = solution(f"-problem pcurl -mesh {ring} -mesh_refine 1").model.hierarchy.spaces
    potential, u = random_vector(coarse.mesh.vertices), random_vector(coarse.layout)
    gradient = coarse.gradient() * potential
    assert np.abs(derivative(coarse, gradient)).max() < 1e-12
    nodal = Lagrange(coarse.mesh)
    assert close(coarse.cell_means(coarse.layout.read(gradient)), derivative(nodal, potential))
    refined = fine.gradient() * prolonged(nodal, Lagrange(fine.mesh), potential)
    assert (prolonged(coarse, fine, gradient) - refined).norm() < 1e-12 * refined.norm()
    curls = np.repeat(derivative(coarse, u), 8, axis=0)
    assert close(derivative(fine, prolonged(coarse, fine, u)), curls, 1e-12)


@on_ranks(2, 3)
def test_the_energy_does_not_depend_on_the_ranks(ring, ranks):
    for options in (
        FERRO,
        f"{PCURL} -p 3 -mesh_cells 5 -formulation augmented",
        f"-problem pcurl -p 3 -mesh {ring} -mesh_refine 1 -source 0,0,1",
    ):
        assert close(solve(options)["energy"], solve(options, MPI.COMM_SELF)["energy"], 1e-7)


@pytest.mark.ranks(5)
def test_the_smoother_holds_where_many_ranks_meet():
    base = f"{PCURL} -p 3 -nested_iteration 0 -snes_max_it 6 -mesh_cells"
    # The last is undamped, and has to find that out.
    undamped = mock.patch("dualtpd_snes.linalg.ksp.sor_damping", return_value=1.0)
    solve(f"{base} 16")
    solve(f"{base} 9 -fieldsplit_u_pc_type python")
    with undamped:
        solve(f"{base} 16")


def test_both_formulations_give_the_same_b_and_u():
    tight = f"{FERRO} -mesh_cells 6 -snes_dualtpd_gap_rtol 1e-13"
    two, three = solution(tight), solution(f"{tight} -formulation augmented -beta 2")
    assert close(two.du, three.du, 1e-5) and close(two.local, three.local, 1e-4)


def test_the_papers_ferromagnetic_errors():
    reports = [solve(f"{FERRO} -mesh_cells {n} -nested_iteration 0") for n in (8, 16, 32)]
    for report, curl_error in zip(reports, (3.00, 1.45, 0.769), strict=True):
        assert close(report["errors"]["du_l2"], curl_error, 0.06) and report["iterations"] <= 10
    for name in ("u_l2", "du_l2", "sigma_l2"):
        assert reports[1]["errors"][name] / reports[2]["errors"][name] > 1.8


@pytest.mark.parametrize(
    "options, most",
    [
        (f"{FERRO} -snes_dualtpd_step 0.5", 26),
        (f"{PCURL} -p 1.5 -snes_dualtpd_step 0.8", 16),
        (f"{PCURL} -p 3 -snes_dualtpd_step 0.8", 16),
    ],
)
def test_the_papers_settings(options, most):
    report = solve(f"{options} {PAPER}")
    assert report["unknowns"] == 14129 and report["iterations"] <= most
    assert report["linear_iterations"] <= 15 * report["iterations"]


def test_pcurl_counts():
    for p, cells, most in (
        (1.5, 8, 6),
        (1.5, 16, 6),
        (3, 8, 6),
        (3, 16, 6),
        (1.1, 8, 20),
        (10, 8, 20),
    ):
        report = solve(f"{PCURL} -p {p} -mesh_cells {cells} -nested_iteration 0")
        assert report["iterations"] <= most


def test_hiptmair_xu_needs_no_hypre_and_does_not_mind_the_mesh():
    for cells in (5, 15):
        report = solve(f"{PCURL} -p 3 -mesh_cells {cells} -fieldsplit_u_pc_type python")
        assert report["linear_iterations"] <= 5 * report["iterations"]


def test_a_direct_solver_works_or_is_refused_with_advice():
    base = f"{PCURL} -p 3 -mesh_cells 4"
    direct = "-fieldsplit_u_pc_type lu -fieldsplit_u_ksp_type preonly"
    assert close(solve(f"{base} {direct}")["energy"], solve(base)["energy"])
    with pytest.raises(InputError, match="use -formulation saddle"):
        run(f"{base} {direct} -formulation augmented")


@pytest.mark.parametrize("name", ["dualpd", "primaltpd", "pgd"])
def test_comparison_methods_reach_the_same_solution(name):
    base = f"{FERRO} -mesh_cells 6"
    other = solve(f"{base} -formulation augmented -snes_type {name}")
    assert close(other["energy"], solve(base)["energy"])


@on_ranks(1, slow=[3])
def test_a_hole_with_mixed_boundaries_and_the_coulomb_gauge(ring, ranks):
    base = f"-problem pcurl -p 3 -mesh {ring} -flux 0 -exact sin(z)+y,x*z,cos(x)"
    for boundary in ("", "-boundary_ends_dirichlet sin(z)+y,x*z,cos(x)"):
        errors = [solve(f"{base} {boundary} -mesh_refine {k}")["errors"] for k in (0, 1)]
        assert all(errors[0][name] > 1.6 * errors[1][name] for name in ("u_l2", "du_l2"))

    found = solution("-problem pcurl -p 3 -mesh cube -mesh_cells 4 -source 0,0,1")
    nodal, divergence = Lagrange(found.mesh), found.mesh.vertices.vector()
    means = found.space.cell_means(found.local)
    nodal.operator.apply_transpose(nodal.volumes, means, divergence)
    whole = divergence.norm()
    divergence.array[nodal.on_facets(found.mesh.facets)[: nodal.layout.owned]] = 0
    assert divergence.norm() < 1e-8 * whole


def test_a_load_with_a_divergence_is_projected_and_reported():
    base = "-problem pcurl -p 3 -mesh cube -mesh_cells 8"
    clean = solve(f"{base} -source 0,0,1")
    # This adds the gradient of a tenth of the bubble, whose L2 norm is 0.3018.
    bubble = "-0.2*x*(1-y^2)*(1-z^2),-0.2*y*(1-x^2)*(1-z^2),1-0.2*z*(1-x^2)*(1-y^2)"
    dirty = solve(f"{base} -source {bubble}")
    assert clean["load_removed"] < 1e-10
    assert close(dirty["load_removed"], 0.3018 / np.hypot(8**0.5, 0.3018), 0.06)
    assert close(dirty["energy"], clean["energy"], 1e-3) and "Warning" in dirty["notes"][0]
    with pytest.raises(InputError, match="does not close"):
        run(f"{base} -source 0,0,1 -boundary_top_flux 0")
