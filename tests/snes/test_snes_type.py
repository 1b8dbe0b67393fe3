"""The plugin behaves as one of PETSc's own types does."""

import gc
import resource
import sys

import numpy as np
import pytest
from launching import TESTS, command, launch
from petsc4py import PETSc
from scipy import sparse
from support import WORLD, close, rod, set_options, snes_for, solution, solve

from dualtpd_snes import InputError, Law, LinearLaw, PiecewiseLaw, PowerLaw, SaddleProblem

Reason = PETSc.SNES.ConvergedReason
CENTRES = (np.arange(40) + 0.5) / 40


def square_problem(cells=8, p=4):
    model = solution(f"-mesh_cells {cells} -p {p} -source 1 -nested_iteration 0").model
    return model.problem(model.levels - 1)


@pytest.mark.parametrize("name", ["dualtpd", "dualpd", "primaltpd", "pgd"])
def test_types_are_registered_and_reach_the_closed_form(name):
    problem = rod(PowerLaw(3))
    snes, x = snes_for(problem, f"-snes_type {name} -snes_dualtpd_gap_rtol 1e-12")
    assert snes.getType() == name
    snes.solve(None, x)
    assert snes.reason > 0
    assert close(problem.split(x)[0].ravel(), 0.5 - CENTRES, 1e-5)
    assert close(problem.energy(x), -np.mean(abs(0.5 - CENTRES) ** 1.5) / 1.5, 1e-10)


def test_monitors_history_counts_and_repeated_solves():
    snes, x = snes_for(square_problem())
    seen = []
    snes.setMonitor(lambda _, step, norm: seen.append((step, norm)))
    snes.setConvergenceHistory()
    snes.solve(None, x)
    norms, inner = snes.getConvergenceHistory()
    assert seen == list(enumerate(norms)) and len(seen) == snes.its + 1 > 2
    assert snes.getLinearSolveIterations() == inner.sum() >= snes.its
    residual = x.duplicate()
    snes.computeFunction(x, residual)
    assert close(snes.getFunction()[0].array_r, residual.array_r, 1e-9)
    snes.solve(None, x)
    assert snes.reason > 0 and snes.its == 0


def test_tolerances_and_prefixes():
    snes, x = snes_for(square_problem(), "-my_snes_max_it 1 -snes_max_it 9", prefix="my_")
    snes.solve(None, x)
    assert (snes.reason, snes.its) == (Reason.DIVERGED_MAX_IT, 1)
    snes.setTolerances(atol=1e-13, max_it=50)
    snes.solve(None, x)
    assert snes.reason == Reason.CONVERGED_FNORM_ABS and snes.norm < 1e-13


@pytest.mark.parametrize("formulation", ["saddle", "primal"])
def test_right_hand_side(formulation):
    snes, x = snes_for(rod(PowerLaw(4)), "-snes_atol 1e-11", formulation)
    b, residual = x.duplicate(), x.duplicate()
    b.array[:] = np.random.default_rng(0).uniform(0, 0.01, x.size)
    snes.solve(b, x)
    snes_for(rod(PowerLaw(4)), formulation=formulation)[0].computeFunction(x, residual)
    assert snes.reason > 0 and close(residual.array_r, b.array_r, 1e-8)


def test_the_objective_has_the_right_hand_side_once():
    snes, x = snes_for(rod(PowerLaw(4)), "-snes_max_it 0", "primal")
    b = x.duplicate()
    b.set(0.01)
    snes.solve(b, x)
    x.array[1:-1] = 0.1
    without_b = snes_for(rod(PowerLaw(4)), formulation="primal")[0].computeObjective(x)
    assert close(without_b - snes.computeObjective(x), b.dot(x))


def one_step_of_j_and(newtons_options):
    problem, steps = square_problem(), []
    exact = "-fieldsplit_u_ksp_type preonly -fieldsplit_u_pc_type lu -snes_max_it 1"
    ours = "-snes_dualtpd_preconditioner jacobian -snes_dualtpd_step 1"
    newton = f"-snes_type newtonls -snes_linesearch_type basic -ksp_type preonly {newtons_options}"
    for options in (f"{exact} {ours}", newton):
        snes, x = snes_for(problem, options)
        x.array[:] = np.random.default_rng(0).uniform(0.5, 1, x.size)
        x.array[problem.sigma_size + problem.fixed] = 0
        start = x.copy()
        snes.solve(None, x)
        steps.append((x - start).array_r.copy())
    return snes, start, *steps


def test_one_step_is_fieldsplits_full_schur_factorisation():
    snes, _, ours, theirs = one_step_of_j_and(
        "-pc_type fieldsplit -pc_fieldsplit_type schur -pc_fieldsplit_schur_fact_type full "
        "-pc_fieldsplit_schur_precondition full -fieldsplit_sigma_pc_type lu "
        "-fieldsplit_sigma_ksp_type preonly"
    )
    assert snes.getKSP().getPC().getType() == "fieldsplit" and close(ours, theirs, 1e-9)


def test_j_with_step_one_is_newtons_step():
    snes, start, ours, _ = one_step_of_j_and("")

    def residual(t):
        x, f = start.copy(), start.duplicate()
        x.array[:] += t * ours
        snes.computeFunction(x, f)
        return f.array_r.copy()

    assert close((residual(1e-6) - residual(-1e-6)) / 2e-6, -residual(0))


def test_the_sigma_block_takes_a_users_solver():
    base = "-mesh_cells 8 -p 4 -source 1"
    own = "-fieldsplit_sigma_ksp_type cg -fieldsplit_sigma_pc_type jacobi"
    report = solve(f"{base} {own} -fieldsplit_sigma_ksp_rtol 1e-12")
    assert close(report["energy"], solve(base)["energy"], 1e-9) and not report["warnings"]


def test_a_law_from_phi_alone_materials_and_a_second_term():
    class Sinh(Law):
        def phi(self, t):
            return np.sinh(t)

    law = PiecewiseLaw([Sinh(), PowerLaw(1.5)], (abs(CENTRES - 0.5) < 0.25).astype(int))
    problem = rod(law, load=20)
    snes, x = snes_for(problem, "-snes_dualtpd_gap_rtol 1e-13")
    snes.solve(None, x)
    s = 20 * (0.5 - CENTRES)
    slopes = np.where(abs(CENTRES - 0.5) < 0.25, s * abs(s), np.arcsinh(s))
    assert close(40 * np.diff(problem.split(x)[1]), slopes, 1e-5)

    problem = rod(LinearLaw(), 400)
    problem.add_term(sparse.identity(401), np.full(401, 1 / 400), LinearLaw(9))
    snes, x = snes_for(problem)
    snes.solve(None, x)
    assert close(problem.split(x)[1][200], (1 - 1 / np.cosh(1.5)) / 9, 1e-4)


def test_bad_arguments_are_named():
    D, ones = sparse.identity(4), np.ones(4)
    for arguments, settings, word in (
        ((D, -ones, PowerLaw(3), ones), {}, "weight"),
        ((D, ones[:3], PowerLaw(3), ones), {}, "rows"),
        ((D, ones, 3, ones), {}, "Law"),
        ((D, ones, PowerLaw(3), ones * np.nan), {}, "load"),
        ((D, ones, PowerLaw(3), ones), {"fixed": [4]}, "fixed"),
    ):
        with pytest.raises(InputError, match=word):
            SaddleProblem(*arguments, **settings)


def test_view_log_events_and_help():
    output = command("-p 4 -source 1 -snes_view -log_view -help petsc -snes_monitor").stdout
    for text in ("type: dualtpd", "(fieldsplit_u_)", "DualTPDSchur", "0 SNES Function norm"):
        assert text in output
    assert "-snes_dualtpd_gap_rtol" in output


def matrix_problem():
    model = solution("-mesh_cells 24 -source 1").model
    space, built = model.space, model.problem(model.levels - 1)
    return lambda: SaddleProblem(
        space.operator.matrix(), space.volumes, PowerLaw(4), built.load, fixed=built.fixed
    )


@pytest.mark.ranks(2)
def test_memory_is_flat_over_200_cycles_that_destroy_nothing():
    make, peaks = matrix_problem(), []
    set_options("-snes_dualtpd_gap_rtol 1e-2")
    for cycle in range(200):
        snes, x = snes_for(make(), formulation=("saddle", "primal")[cycle % 2])
        snes.solve(None, x)
        assert snes.reason > 0
        if cycle % 10 == 0:
            gc.collect()
        peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
    # One cycle's objects take about 1000 kB.
    assert max(WORLD.allgather(peaks[-1] - peaks[50])) < 3000


def test_clean_exit_with_everything_alive():
    program = (
        "from snes.test_snes_type import *; make = matrix_problem()\n"
        "composed = '-snes_type newtonls -npc_snes_type dualtpd'\n"
        "kept = [snes_for(make()), snes_for(make(), composed)]\n"
        "for snes, x in kept: snes.solve(None, x); assert snes.reason > 0"
    )
    result = launch([sys.executable, "-c", program], 2, cwd=TESTS)
    assert (result.returncode, result.stderr) == (0, "")
