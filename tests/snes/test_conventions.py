"""What PETSc's own types honour, we honour, warn of, or refuse."""

import numpy as np
import pytest
from c_programs import c_host
from launching import TESTS, launch
from petsc4py import PETSc
from support import rod, run, set_options, snes_for

from dualtpd_snes import PowerLaw
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors

Reason = PETSc.SNES.ConvergedReason
RECORDS_TOLERANCES = pytest.mark.skipif(
    PETSc.Sys.getVersion() >= (3, 22),
    reason="this PETSc cannot tell a set default from an unset one",
)


def set_before_the_type(prepare, options="", p=1.5):
    set_options(options)
    snes = PETSc.SNES().create()
    x = rod(PowerLaw(p)).attach(snes, "primal")
    prepare(snes, x)
    snes.setType("dualtpd")
    snes.setFromOptions()
    snes.setConvergenceHistory()
    with refusals_as_input_errors():
        snes.solve(None, x)
    return snes


def test_bounds_from_before_the_type():
    snes = set_before_the_type(lambda snes, x: snes.setVariableBounds(x - 1, x + 1e-3))
    assert snes.reason > 0 and 1e-3 - 1e-10 < snes.getSolution().max()[1] <= 1e-3


@pytest.mark.parametrize("rtol", [1e-10, pytest.param(1e-8, marks=RECORDS_TOLERANCES)])
def test_a_tolerance_from_before_the_type(rtol):
    snes = set_before_the_type(lambda snes, x: snes.setTolerances(rtol=rtol), p=10)
    norms = snes.getConvergenceHistory()[0]
    assert snes.reason > 0 and norms[-1] <= rtol * norms[0] and snes.rtol == rtol


@pytest.mark.parametrize("max_it", [40, pytest.param(50, marks=RECORDS_TOLERANCES)])
def test_a_limit_from_before_the_type(max_it):
    slow = "-snes_dualtpd_step 0.05"
    snes = set_before_the_type(lambda snes, x: snes.setTolerances(max_it=max_it), slow)
    assert (snes.reason, snes.its) == (Reason.DIVERGED_MAX_IT, max_it)
    assert set_before_the_type(lambda snes, x: None, slow).its > 50


def test_a_limit_alone_does_not_ask_for_a_residual_that_rounding_forbids():
    assert set_before_the_type(lambda snes, x: snes.setTolerances(max_it=99), p=1.05).reason > 0


def test_a_c_hosts_update_and_convergence_test_are_called():
    result = launch(c_host(TESTS / "hooks.c"))
    assert result.stdout == "reason 5 updates 3 tests 4 u 256\n", result.stderr


def test_a_users_test_stands_but_an_unsolved_problem_gets_a_warning():
    snes, x = snes_for(rod(PowerLaw(4)))
    snes.setConvergenceTest(lambda snes, step, norms: Reason.CONVERGED_ITS * (step == 1))
    with pytest.warns(RuntimeWarning, match="not solved"):
        snes.solve(None, x)
    assert (snes.reason, snes.its) == (Reason.CONVERGED_ITS, 1)


def test_a_count_of_steps_is_no_solution_on_the_command():
    report = run("-p 10 -source 1 -snes_convergence_test skip -snes_max_it 1")
    assert report["reason"] == "DIVERGED_DUALITY_GAP"


def test_the_limit_on_residuals_and_the_update_vector():
    snes, x = snes_for(rod(PowerLaw(4)), "-snes_max_funcs 2 -snes_dualtpd_step 0.5", "primal")
    snes.solve(None, x)
    assert snes.reason == Reason.DIVERGED_FUNCTION_COUNT and snes.getFunctionEvaluations() <= 3
    before = x.array_r.copy()
    snes.setTolerances(max_it=1)
    snes.solve(None, x)
    assert np.array_equal(snes.getSolutionUpdate().array_r, before - x.array_r)


@pytest.mark.parametrize(
    "option",
    [
        "-snes_ksp_ew",
        "-snes_lag_preconditioner 2",
        "-snes_linesearch_type bt",
        "-ksp_rtol 0.1",
        "-pc_type fieldsplit",
        "-snes_max_linear_solve_fail 3",
    ],
)
def test_what_has_no_effect_gets_one_warning(option):
    name = option.split()[0]
    (warning,) = run(f"-p 4 -source 1 {option}")["warnings"]
    assert warning.startswith(f"{name} has no effect")
    snes, x = snes_for(rod(PowerLaw(4)), option)
    with pytest.warns(RuntimeWarning, match=f"{name} has no effect"):
        snes.solve(None, x)


def test_a_line_search_check_gets_a_warning():
    snes, x = snes_for(rod(PowerLaw(4)))
    snes.setLineSearchPreCheck(lambda x, step: False)
    with pytest.warns(RuntimeWarning, match="checks are not called"):
        snes.solve(None, x)
