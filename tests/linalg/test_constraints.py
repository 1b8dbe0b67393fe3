"""`problem.constrain`: against closed forms, and against Newton's method on dense matrices."""

import runpy

import numpy as np
import pytest
from launching import ROOT, example
from petsc4py import PETSc
from scipy import linalg, sparse
from support import WORLD, close, needs_dolfinx, on_ranks, rod, set_options, snes_for

from dualtpd_snes import InputError, LinearLaw, PiecewiseLaw, PowerLaw, SaddleProblem
from dualtpd_snes.linalg import stokes
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors
from dualtpd_snes.snes.attachment import Attachment


def share(count):
    return slice(count * WORLD.rank // WORLD.size, count * (WORLD.rank + 1) // WORLD.size)


def distributed(matrix, rows):
    part, columns = sparse.csr_matrix(matrix)[rows], share(matrix.shape[1])
    sizes = (part.shape[0], matrix.shape[0]), (columns.stop - columns.start, matrix.shape[1])
    csr = part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data
    return PETSc.Mat().createAIJ(sizes, csr=csr)


def whole(part):
    return np.concatenate(WORLD.allgather(part))


class Random:
    """Two constraints with rows of very different sizes: a sparse one, and a dense one that
    repeats a row of the first. Two unknowns are fixed."""

    def __init__(self, seed, p=None):
        rng, n, points = np.random.default_rng(seed), 14, 20
        self.p = p or rng.choice([1.5, 2, 3, 5])
        self.D, self.weights = rng.normal(size=(2 * points, n)), rng.uniform(0.5, 2, points)
        first = rng.normal(size=(4, n)) * (rng.random((4, n)) < 0.5) + np.eye(4, n, 3)
        first *= 10.0 ** rng.integers(-6, 6, (4, 1))
        self.Bs = first, np.stack([rng.normal(size=n), 3 * first[0]])
        self.B, self.feasible, self.load = np.vstack(self.Bs), *rng.normal(size=(2, n))
        own, own_points = share(n), share(points)
        self.fixed = np.array([i - own.start for i in (0, n - 1) if own.start <= i < own.stop], int)
        self.fixed_values = self.feasible[own][self.fixed]
        self.problem = SaddleProblem(
            distributed(self.D, slice(2 * own_points.start, 2 * own_points.stop)),
            self.weights[own_points],
            PowerLaw(self.p),
            self.load[own],
            fixed=self.fixed,
            values=self.fixed_values,
        )
        self.values = [(B @ self.feasible)[share(len(B))] for B in self.Bs]
        self.matrices = [distributed(B, share(len(B))) for B in self.Bs]
        for B, values in zip(self.matrices, self.values, strict=True):
            self.problem.constrain(B, values)

    def move_data(self, change):
        self.feasible += change
        self.fixed_values[:] = self.feasible[share(len(change))][self.fixed]
        for B, values in zip(self.Bs, self.values, strict=True):
            values[:] = (B @ self.feasible)[share(len(B))]

    def energy(self, u):
        sizes = np.linalg.norm((self.D @ u).reshape(-1, 2), axis=1)
        return self.weights @ sizes**self.p / self.p - self.load @ u

    def derivatives(self, u):
        g = (self.D @ u).reshape(-1, 2)
        sizes = np.linalg.norm(g, axis=1)[:, None]
        nu, m = self.weights[:, None] * sizes ** (self.p - 2), g / sizes
        blocks = nu[:, :, None] * (np.eye(2) + (self.p - 2) * m[:, :, None] * m[:, None, :])
        gradient = self.D.T @ (nu * g).ravel() - self.load
        return gradient, self.D.T @ linalg.block_diag(*blocks) @ self.D

    def kernel(self):
        rows = np.vstack([self.B, np.eye(len(self.load))[[0, -1]]])
        return linalg.null_space(rows / np.linalg.norm(rows, axis=1)[:, None], 1e-10)

    def truth(self):
        u, Z = self.feasible.copy(), self.kernel()
        for _ in range(120):
            gradient, hessian = self.derivatives(u)
            u -= 0.4 * Z @ np.linalg.solve(Z.T @ hessian @ Z, Z.T @ gradient)
        return u

    def check(self, snes, x):
        u, exact = whole(self.problem.split(x)[1]), self.truth()
        assert snes.reason > 0 and close(u, exact, 1e-3)
        assert close(self.problem.energy(x), self.energy(exact), 1e-7)
        assert (abs(self.B @ (u - self.feasible)) <= 1e-10 * abs(self.B).sum(axis=1)).all()

    def vector(self, u):
        return PETSc.Vec().createWithArray(u[share(len(u))].copy())


@on_ranks(1, 2)
def test_random_problems_and_their_multipliers(ranks):
    for seed in range(6):
        case = Random(seed)
        formulation = ("saddle", "primal")[seed % 2]
        snes, x = snes_for(case.problem, "-snes_dualtpd_gap_rtol 1e-13", formulation)
        snes.solve(None, x)
        case.check(snes, x)
        pieces = np.split(case.problem.multiplier(x), [len(case.values[0])])
        reaction = case.B.T @ np.concatenate([whole(piece) for piece in pieces])
        assert close(reaction[1:-1], -case.derivatives(case.truth())[0][1:-1], 1e-4)


@on_ranks(1, 2)
def test_changed_data_and_the_gap(ranks):
    case, rng = Random(7, p=3), np.random.default_rng(0)
    problem = case.problem
    snes, x = snes_for(problem)
    snes.solve(None, x)
    snes.solve(None, x)
    assert snes.reason > 0 and snes.its == 0
    for size in (1.0, 1e-6):
        case.move_data(size * rng.normal(size=14))
        assert problem.gap(x) == np.inf
        snes.solve(None, x)
        case.check(snes, x)

    # The same constraint, with other rows.
    case.matrices[0].scale(2)
    case.Bs[0][:] *= 2
    case.move_data(np.zeros(14))
    snes.solve(None, x)
    case.check(snes, x)

    exact, inside = case.truth(), case.kernel()[:, 0]
    work = case.p * (case.energy(exact) + case.load @ exact)
    error = (case.energy(exact + 1e-3 * inside) - case.energy(exact)) / work
    assert 0.99 * error < problem.gap(case.vector(exact + 1e-3 * inside)) < 2 * error
    assert problem.gap(case.vector(exact)) < 1e-12
    downhill = -case.derivatives(exact)[0] * (np.arange(14) % 13 > 0)
    cheat = exact + 1e-8 * downhill / abs(downhill).max()
    assert case.energy(cheat) < case.energy(exact) and problem.gap(case.vector(cheat)) == np.inf


def test_a_linear_problem_against_its_dense_system():
    case = Random(1, p=2)
    problem = SaddleProblem(sparse.csr_matrix(case.D), case.weights, LinearLaw(), case.load)
    B, values = case.B[:5] / abs(case.B[:5]).max(axis=1)[:, None], np.arange(5.0)
    problem.constrain(sparse.csr_matrix(B), values)
    snes, x = snes_for(problem)
    snes.solve(None, x)
    matrix = np.block([[case.derivatives(case.feasible)[1], B.T], [B, np.zeros((5, 5))]])
    exact = np.linalg.solve(matrix, np.append(case.load, values))
    assert snes.its == 1 and close(np.append(problem.split(x)[1], problem.multiplier(x)), exact)


@pytest.mark.parametrize("load", [0.0, 3.0])
def test_a_mean_value_holds_a_free_rod(load):
    """The multiplier bears the whole load, so the rod is not strained."""
    problem = rod(PowerLaw(1.5), load=load, fixed=[])
    problem.constrain(np.full(41, 1 / 41), 2.0)
    snes, x = snes_for(problem)
    snes.solve(None, x)
    assert snes.reason > 0 and close(problem.split(x)[1], np.full(41, 2.0), 1e-12)
    assert abs(problem.multiplier(x)[0] - load * 41 / 40) < 1e-10


def test_dependent_dense_rows_keep_a_modest_multiplier():
    cells = 12000
    problem, place = rod(LinearLaw(), cells, load=0.0), np.linspace(0, 1, cells + 1)
    rows = np.stack([np.ones(cells + 1), place, 1 + place]) / cells
    problem.constrain(rows[:1], 1.0)
    problem.constrain(rows, [1.0, 0.5, 1.5])
    snes, x = snes_for(problem)
    snes.solve(None, x)
    assert snes.reason > 0 and close(problem.split(x)[1], 6 * place * (1 - place))
    multiplier = problem.multiplier(x)
    assert close(multiplier[0] / cells + multiplier[1:] @ rows, np.full(cells + 1, -12 / cells))
    assert abs(multiplier).max() < 12


@on_ranks(1, 2)
def test_other_solvers_honour_the_constraints(ranks):
    routes = [
        ("dualpd", "saddle"),
        ("primaltpd", "saddle"),
        ("pgd", "primal"),
        ("newtonls", "primal"),
        ("newtonls -{}npc_snes_type dualtpd", "primal"),
        ("ngmres -{}npc_snes_type dualtpd", "saddle"),
    ]
    for index, (solver, formulation) in enumerate(routes):
        case, prefix = Random(2, p=2.5), f"route{index}_"
        options = f"-{prefix}snes_type {solver.format(prefix)}"
        snes, x = snes_for(case.problem, options, formulation, prefix)
        snes.solve(None, x)
        case.check(snes, x)


def test_routes_that_cannot_honour_them_refuse():
    def refused(match, options, formulation):
        snes, x = snes_for(Random(2).problem, options, formulation)
        with pytest.raises(InputError, match=match), refusals_as_input_errors():
            snes.solve(None, x)

    refused("is indefinite", "-fieldsplit_u_pc_type gamg", "primal")
    refused("only in the primal formulation", "-snes_type newtonls", "saddle")
    refused("-pc_type lu cannot honour", "-pc_type lu", "primal")
    with pytest.raises(InputError, match="keeps its own residual"):
        Random(2).problem.precondition(PETSc.SNES().create())
    problem = rod(PowerLaw(3))
    problem.precondition(PETSc.SNES().create())
    with pytest.raises(InputError, match="keeps its own residual"):
        problem.constrain(np.ones(41))


def test_a_constraint_added_after_a_solve():
    problem = rod(LinearLaw())
    snes, x = snes_for(problem)
    snes.solve(None, x)
    problem.constrain(np.eye(41)[20])
    snes.solve(None, x)
    # Two rods of half the length, and the middle support bears half the load.
    assert snes.reason > 0 and close(problem.split(x)[1].max(), 1 / 32)
    assert close(problem.multiplier(x), [0.5])


@on_ranks(1, 2)
def test_bad_constraints_get_one_message_on_every_rank(ranks):
    case = Random(3)
    with pytest.raises(InputError, match="has 5 columns, but the problem has 14"):
        case.problem.constrain(distributed(np.ones((2, 5)), share(2)))
    with pytest.raises(InputError, match="one finite number"):
        case.problem.constrain(case.matrices[0], np.nan if WORLD.rank == ranks - 1 else 0)
    with pytest.raises(InputError, match="B is not finite"):
        case.problem.constrain(case.vector(np.append(np.ones(13), np.inf)))
    snes, x = snes_for(case.problem)
    if WORLD.rank == ranks - 1:
        case.values[1][-1] *= 1 + 1e-6
    with pytest.raises(InputError, match="inconsistent"), refusals_as_input_errors():
        snes.solve(None, x)
    case.move_data(np.zeros(14))
    case.problem.constrain(case.vector(case.B[4]), case.B[4] @ case.feasible)
    snes, x = snes_for(case.problem)
    snes.solve(None, x)
    case.check(snes, x)


def flow(*arguments):
    pytest.importorskip("skfem")
    return runpy.run_path(str(ROOT / "scripts/hosts/stokes_skfem.py"))["Flow"](*arguments)


@pytest.mark.parametrize("order, n, error", [(2, 20, 3e-3), (3, 8, 3e-3), (4, 7, 1e-3)])
def test_a_power_law_channel(order, n, error):
    channel = flow("channel", n, 1.1, 0, order)
    problem = channel.problem(channel.law())
    snes, x = snes_for(problem)
    snes.solve(None, x)
    assert snes.reason > 0 and Attachment.of(snes).results.schur_solves <= 10
    velocity, pressure = channel.errors(problem.split(x)[1], problem.multiplier(x))
    assert velocity < error and pressure < 1e-2


def test_a_bingham_channel_has_its_plug():
    """The plug's edges lie on mesh lines, so the elements hold the closed form."""
    channel = flow("channel", 8, 2, 1)
    problem = channel.problem(channel.law())
    snes, x = snes_for(problem)
    snes.solve(None, x)
    assert snes.reason > 0 and snes.its <= 25 and close(problem.energy(x), 1 / 3, 3e-8)
    sigma, u = problem.split(x)
    assert max(channel.errors(u, problem.multiplier(x))) < 1e-4
    y = np.ravel(channel.velocity.global_coordinates()[1])
    assert np.array_equal(np.linalg.norm(sigma, axis=1) < 1, abs(y - 0.5) < 0.25)


def test_inflow_into_a_closed_box_is_refused():
    cavity = flow("cavity", 4, 2, 0)
    problem = cavity.problem(cavity.law())
    problem.values[:] = cavity.velocity.doflocs[0, problem.fixed]
    with pytest.raises(InputError, match="inconsistent.*let in exactly"):
        problem.gap(problem.vector())


def test_a_load_that_the_pressure_bears_moves_nothing():
    box = flow("cavity", 4, 1.5, 0)
    problem, depth = box.problem(box.law()), 1 - box.pressure.doflocs[1]
    problem.values[:], problem.load.array[:] = 0, box.B.T @ depth
    snes, x = snes_for(problem)
    snes.solve(None, x)
    assert snes.reason > 0 and not problem.split(x)[1].any()
    assert np.ptp(problem.multiplier(x) - depth) < 1e-10


@pytest.mark.parametrize("contrast", [1e9, 1e-9])
def test_the_iterative_solver_with_an_inclusion(contrast, monkeypatch):
    cavity = flow("cavity", 8, 2, 0)
    x, y = np.asarray(cavity.velocity.global_coordinates()).mean(axis=2)
    inside = (abs(x - 0.5) < 0.25) & (abs(y - 0.5) < 0.25)
    law = PiecewiseLaw([LinearLaw(1), LinearLaw(contrast)], np.repeat(inside.astype(int), 6))
    energies = []
    for size in (np.inf, 0):
        monkeypatch.setattr(stokes, "_SMALL", size)
        monkeypatch.setattr(stokes, "_USUAL_CYCLES", size)
        problem = cavity.problem(law)
        snes, u = snes_for(problem)
        snes.solve(None, u)
        assert snes.reason > 0 and snes.its <= 3
        energies.append(problem.energy(u))
    assert snes.getLinearSolveIterations() > 10 and close(*energies, 1e-8)


def test_a_slow_iterative_solver_hands_over(monkeypatch):
    for name, value in ("_SMALL", 0), ("_USUAL_CYCLES", 0), ("_PATIENT_STEPS", 3):
        monkeypatch.setattr(stokes, name, value)
    channel = flow("channel", 6, 2, 0)
    problem = channel.problem(channel.law())
    snes, x = snes_for(problem)
    snes.solve(None, x)
    assert snes.reason > 0 and close(problem.energy(x), 1 / 6)
    assert "from PCFIELDSPLIT to a factorisation" in Attachment.of(snes).history.changes[0]


@pytest.mark.parametrize("block, shown", [("", "lu"), ("fieldsplit_u_", "fieldsplit")])
def test_the_solver_follows_its_options(block, shown, tmp_path):
    channel = flow("channel", 6, 1.5, 0)
    set_options(f"-fieldsplit_u_{block}pc_type lu -fieldsplit_u_ksp_type gcr")
    problem = channel.problem(channel.law())
    snes, x = snes_for(problem, f"-snes_view :{tmp_path}/view")
    snes.solve(None, x)
    assert snes.reason > 0 and close(problem.energy(x), 1 / 6, 1e-2)
    view = (tmp_path / "view").read_text()
    assert all(f"type: {name}\n" in view for name in ("gcr", "lu", shown))


@needs_dolfinx
def test_dolfinx_on_two_ranks():
    found = example("stokes_dolfinx.py", "-p 1.1 -n 20 -fieldsplit_u_pc_type fieldsplit", 2)
    assert found["reason"] > 0 and found["steps"] <= 10
    assert found["velocity_error"] < 3e-3 and found["pressure_error"] < 1e-2
