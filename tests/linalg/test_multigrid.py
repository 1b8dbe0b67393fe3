"""The sweeps, reused interpolation and the partition, against dense algebra and other solvers."""

import numpy as np
import pytest
from launching import ROOT, command
from meshing import grid, write_gmsh
from mpi4py import MPI
from scipy import sparse
from support import WORLD, PETSc, close, on_ranks, solution, solve

from dualtpd_snes.linalg.coarsening import prolongation
from dualtpd_snes.linalg.reused_interpolation import ReusingMultigrid
from dualtpd_snes.linalg.sweeps import Sweeps
from dualtpd_snes.runtime.parallel import even_run, sorted_places
from dualtpd_snes.runtime.petsc_compat import has_usable_scotch


def distributed(matrix):
    rows = sparse.csr_matrix(matrix)[slice(*even_run(WORLD, matrix.shape[0]))]
    rows.sort_indices()
    sizes = (rows.shape[0], matrix.shape[0])
    return PETSc.Mat().createAIJ((sizes, sizes), csr=(rows.indptr, rows.indices, rows.data))


def whole(vector):
    return np.concatenate(WORLD.allgather(vector.array_r))


def laplacian(conductances):
    """Of a square of nodes with these values, grounded all round."""
    n = len(conductances)
    step, same = sparse.diags([-1.0, 1.0], [-1, 0], (n + 1, n)), sparse.identity(n)
    D = sparse.vstack([sparse.kron(step, same), sparse.kron(same, step)])
    return D.T @ sparse.diags(abs(D) @ conductances.ravel()) @ D


@on_ranks(1, 5)
def test_the_sweeps_converge_however_strongly_the_ranks_are_coupled(ranks):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        # Nearly of rank one, so that plain Jacobi between five ranks would diverge.
        factor = (1 + 0.2 * rng.normal(size=(30, 20))) * 10 ** rng.uniform(-3, 3, 20)
        dense = factor.T @ factor
        matrix, columns = distributed(dense), []
        sweeps, (right, x) = Sweeps(matrix), matrix.createVecs()
        for unit in np.eye(20):
            right.array[:] = unit[slice(*matrix.getOwnershipRange())]
            sweeps.forward(matrix, right, x)
            assert close(whole(sweeps.residual) + dense @ whole(x), unit, 1e-8)
            sweeps.backward(right, x)
            columns.append(whole(x))
        root = np.linalg.cholesky(dense)
        smoothed = root.T @ np.array(columns) @ root
        assert close(smoothed, smoothed.T, 1e-8)
        sizes = np.linalg.eigvalsh(smoothed)
        assert sizes[0] > 0 and sizes[-1] <= 1 + 1e-8
        matrix.scale(2)
        sweeps.forward(matrix, right, x)
        assert close(whole(sweeps.residual) + 2 * dense @ whole(x), whole(right), 1e-8)


@on_ranks(1, 3)
def test_a_prolongation_keeps_the_constants_of_a_floating_problem(ranks):
    grounded = laplacian(10 ** np.random.default_rng(0).uniform(-2, 2, (30, 30)))
    up = prolongation(distributed(grounded - sparse.diags(grounded @ np.ones(900))))
    coarse, fine = up.createVecs()
    coarse.set(1)
    up.mult(coarse, fine)
    assert close(whole(fine), np.ones(900), 1e-10) and coarse.getSize() < 0.6 * 900


@on_ranks(1, 3)
def test_the_coarsening_is_kept_until_the_cycles_ask_for_another(ranks):
    rng, n = np.random.default_rng(0), 160
    matrix, context = distributed(laplacian(np.ones((n, n)))), ReusingMultigrid(2)
    ksp = PETSc.KSP().create()
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(rtol=1e-3)
    ksp.getPC().setType("python")
    ksp.getPC().setPythonContext(context)
    ksp.setOperators(matrix)
    right, x = matrix.createVecs()
    right.set(1)

    def steps(conductances):
        distributed(laplacian(conductances)).copy(matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        matrix.assemble()
        ksp.solve(right, x)
        assert ksp.reason > 0
        return ksp.getIterationNumber()

    slope = np.linspace(1, 2, n) * np.ones((n, 1))
    assert max(steps(slope**power) for power in range(5)) <= 7 and context.coarsenings == 1
    patches = np.kron(10 ** rng.uniform(-4, 4, (n // 5, n // 5)), np.ones((5, 5)))
    stale, fresh = steps(patches), steps(patches)
    assert context.coarsenings == 2 and fresh < stale / 2


def shaken(path, *counts):
    """A mesh with no hierarchy, and too large to be factorised."""
    points, cells, _ = grid(*(np.linspace(0, 1, count + 1) ** 1.3 for count in counts))
    is_inner = ((points % 1) != 0).all(axis=1)
    noise = np.random.default_rng(0).uniform(-0.05, 0.05, (is_inner.sum(), len(counts)))
    points[is_inner] += noise / counts
    if WORLD.rank == 0:
        write_gmsh(path, points, cells)
    return WORLD.bcast(path)


@on_ranks(1, 3)
@pytest.mark.parametrize(
    "counts, options",
    [
        ((130, 130), "-source 1 -p 1.1"),
        ((130, 130), "-source x-0.5 -flux 0 -p 6"),
        ((18, 18, 18), "-source 1 -p 3"),
        ((12, 12, 12), "-problem pcurl -source 0,0,1 -p 3"),
    ],
)
def test_reused_interpolation_gives_the_answer_of_a_fresh_one(ranks, tmp_path, counts, options):
    options += f" -mesh {shaken(tmp_path / 'a.msh', *counts)}"
    report = solve(options)
    other = solve(f"{options} -fieldsplit_u_ksp_max_it 200", MPI.COMM_SELF)
    assert close(report["energy"], other["energy"], 1e-7)
    assert report["iterations"] <= other["iterations"] + 2
    assert not any("moved" in note for note in report["notes"])


def test_options_that_count_on_the_cycle_keep_the_stronger_one(tmp_path):
    for mesh, mark in (
        (f"-mesh {shaken(tmp_path / 'a.msh', 70, 70)}", "Reused interpolation"),
        ("-mesh_cells 128", "sweep of l1 Gauss-Seidel"),
    ):
        base = f"{mesh} -source 1 -p 3 -snes_view"
        assert mark in command(base).stdout
        for option in ("ksp_type preonly", "ksp_max_it 3"):
            assert mark not in command(f"{base} -fieldsplit_u_{option}").stdout


@on_ranks(1, 3)
def test_sorted_places_are_those_of_a_stable_sort(ranks):
    keys = np.random.default_rng(0).integers(0, 20, 100)
    places = sorted_places(WORLD, keys[slice(*even_run(WORLD, 100))], 20)
    expected = np.argsort(np.argsort(keys, kind="stable"))
    assert (np.concatenate(WORLD.allgather(places)) == expected).all()


@pytest.mark.ranks(5)
@pytest.mark.skipif(not has_usable_scotch(), reason="needs PETSc with Scotch")
def test_a_graded_mesh_is_shared_out_with_few_ghosts_and_always_alike():
    mesh, again = (solution(f"-mesh {ROOT}/meshes/team13.msh -source 1").mesh for _ in range(2))
    assert np.array_equal(mesh.cells, again.cells)
    assert len(mesh.cells) <= 1.05 * mesh.total_cells / 5
    # Runs along Morton's curve have 55 %.
    assert WORLD.allreduce(len(mesh.vertices.ghosts)) < 0.2 * mesh.vertices.total
