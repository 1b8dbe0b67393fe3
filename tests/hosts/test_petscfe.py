"""PetscFE programs that know nothing of us, against their own Newton solvers."""

import json
import re

import pytest
from c_programs import c_host, with_plugin
from launching import TESTS, figures, launch
from petsc_examples import petsc_example
from plex_files import cells, stored_vector
from support import close, rod_peak
from test_composed import only_refusal

HOST = TESTS / "petscfe.c"
SOLVES = "-fieldsplit_u_ksp_converged_reason"


def ex12(folder, options, ranks):
    """Its solution, and what it has printed."""
    program = with_plugin(petsc_example("snes/tutorials/ex12.c"))
    options += f" -run_type full -snes_converged_reason -vec_view binary:{folder}/u:native"
    result = launch([*program, "-petscpartitioner_type", "simple", *options.split()], ranks)
    assert result.returncode == 0, result.stderr
    assert "Nonlinear solve converged" in result.stdout, result.stdout
    return stored_vector(folder / "u"), result.stdout


NEWTON = "-nonzero_initial_guess 1 -snes_rtol 1e-13 -snes_max_it 99 -ksp_type cg -ksp_rtol 1e-12"


@pytest.mark.parametrize(
    "shape, degree, ranks, refined",
    [
        ("triangles", 1, 1, "-dm_refine_hierarchy 3"),
        ("triangles", 2, 2, "-dm_refine 2"),
        ("quadrilaterals", 1, 2, "-dm_refine_hierarchy 3"),
        ("quadrilaterals", 2, 1, "-dm_refine 2"),
        ("tetrahedra", 1, 2, "-dm_refine_hierarchy 2"),
        ("tetrahedra", 2, 1, "-dm_refine_hierarchy 1"),
        ("hexahedra", 1, 1, "-dm_refine 2"),
        ("hexahedra", 2, 2, "-dm_refine_hierarchy 1"),
    ],
)
def test_ex12_from_zero(tmp_path, shape, degree, ranks, refined):
    problem = f"{cells(tmp_path, shape)} {refined} -petscspace_degree {degree}"
    problem += " -variable_coefficient nonlinear"
    newtons = ex12(tmp_path, f"{problem} {NEWTON}", ranks)[0]
    ours, printed = ex12(tmp_path, f"{problem} -snes_type dualtpd {SOLVES} -snes_view", ranks)
    assert close(ours, newtons, 1e-6) and 0 < printed.count("Linear fieldsplit_u_ solve") <= 8
    assert ("type: mg" in printed) == ("hierarchy" in refined)


@pytest.mark.parametrize(
    "problem, outer, ranks",
    [
        ("-variable_coefficient nonlinear", "newtonls", 2),
        ("-variable_coefficient nonlinear -field_bc", "ngmres", 1),
        ("-variable_coefficient field -mat_petscspace_degree 1", "anderson", 2),
    ],
)
def test_ex12_with_us_as_its_preconditioner(tmp_path, problem, outer, ranks):
    problem += f" {cells(tmp_path, 'triangles')} -dm_refine 1 -petscspace_degree 2"
    newtons = ex12(tmp_path, f"{problem} {NEWTON}", ranks)[0]
    ours = ex12(tmp_path, f"{problem} -snes_type {outer} -npc_snes_type dualtpd", ranks)[0]
    assert close(ours, newtons, 1e-5)


def example_with(name, options, ranks):
    words = [*with_plugin(petsc_example(name)), "-petscpartitioner_type", "simple"]
    result = launch([*words, *options.split(), "-snes_error_if_not_converged"], ranks)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def errors_in(printed):
    return [
        float(each.strip("< "))
        for each in re.findall(r"L_2 Error: \[(.*)\]", printed)[-1].split(",")
    ]


TAYLOR_HOOD = "-vel_petscspace_degree 2 -pres_petscspace_degree 1"


@pytest.mark.parametrize(
    "name, shape, options, ranks",
    [
        ("ex62", "triangles", "-mu 3", 2),
        ("ex62", "hexahedra", "", 1),
        ("ex71", None, "-u_0 0.125 -snes_type ngmres -npc_snes_type dualtpd", 1),
        ("ex71", None, "-u_0 0.125 -alpha 0.3927", 2),
    ],
)
def test_the_stokes_examples_find_their_quadratic_flows(tmp_path, name, shape, options, ranks):
    """The spaces hold them exactly. Only the enclosed flow's pressure has a free constant."""
    mesh = cells(tmp_path, shape) if shape else "-dm_plex_simplex 0 -dm_plex_separate_marker"
    options = f"{mesh} -dm_refine 1 {TAYLOR_HOOD} -snes_type dualtpd {options}"
    printed = example_with(
        f"snes/tutorials/{name}.c",
        options + " -snes_convergence_estimate -convest_num_refine 1 -convest_monitor",
        ranks,
    )
    assert max(errors_in(printed)) < 1e-7


def test_ex62_converges_at_the_rates_of_taylor_hood(tmp_path):
    options = f"{cells(tmp_path, 'quadrilaterals')} -dm_refine 2 -sol trig {TAYLOR_HOOD}"
    options += " -snes_type dualtpd -snes_convergence_estimate -convest_num_refine 2"
    rates = re.search(r"rate: \[(.*), (.*)\]", example_with("snes/tutorials/ex62.c", options, 1))
    assert float(rates[1]) > 2.85 and float(rates[2]) > 1.85


@pytest.mark.parametrize("stepper", ["alpha", "alpha -ts_alpha_radius 0.3", "theta"])
def test_ex45_under_steppers_that_evaluate_between_two_times(tmp_path, stepper):
    options = f"{cells(tmp_path, 'quadrilaterals')} -dm_refine 1 -sol_type trig_trig -ts_dt 0.1"
    options += f" -temp_petscspace_degree 2 -ts_type {stepper} -ts_max_steps 4 -ts_monitor_error"
    ours, newtons = (
        re.findall(r"Error: \[?([\d.e-]+)", example_with("ts/tutorials/ex45.c", options + more, 1))
        for more in (" -snes_type dualtpd", " -pc_type lu")
    )
    assert len(ours) == 5 and close([*map(float, ours)], [*map(float, newtons)], 1e-5)


def own_host(folder, shape, options, ranks):
    words = f"{cells(folder, shape)} -dm_refine 1 -petscspace_degree 1 {options}".split()
    return launch([*c_host(HOST), "-petscpartitioner_type", "simple", *words], ranks)


def solves(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return [json.loads(line) for line in result.stdout.splitlines() if line.startswith("{")]


@pytest.mark.parametrize(
    "shape, options, ranks",
    [
        ("triangles", "-p 10 -petscspace_degree 3", 2),
        ("quadrilaterals", "-law surface -load 0.2 -petscspace_degree 2", 1),
        ("triangles", "-law varying -p 2 -robin radiation", 2),
        ("quadrilaterals", "-law orthotropic -right_side", 2),
        ("triangles", "-law prestressed -fault point_loads", 1),
        ("quadrilaterals", "-law gravity -epsilon 1e-2", 2),
        ("quadrilaterals", "-law layered -reaction patch", 2),
        ("triangles", "-law glen -components 2 -p 1.4 -epsilon 1e-3 -petscspace_degree 2", 2),
        ("hexahedra", "-law elastic -components 3 -material", 1),
        ("tetrahedra", "-components 2 -held 0 -robin linear -petscspace_degree 2", 2),
        ("quadrilaterals", "-held 0 -reaction exponential", 1),
        ("quadrilaterals", "-p 2 -reaction exponential -lift 30", 1),
        ("triangles", "-p 2 -reaction entropy -load -20 -lift 0", 2),
        ("triangles", "-reaction barrier -load -20 -lift 4", 1),
        ("triangles", "-law saturating -load 0.4", 1),
        ("quadrilaterals", "-p 2 -reaction radiation -lift 1200", 1),
    ],
)
def test_newtons_method_finds_nothing_to_improve(tmp_path, shape, options, ranks):
    (found,) = solves(own_host(tmp_path, shape, options, ranks))
    assert found["reason"] > 0 and found["steps"] <= 15 and found["change"] < 1e-6
    assert "right_side" in options or close(found["published"], found["residual"])


def test_the_tolerance_is_met_by_the_programs_own_residual(tmp_path):
    """Its flux depends on `u` only where the checks at set-up do not look."""
    options = "-fault coupled_later -load 2e3 -snes_rtol 0 -snes_stol 0 -snes_atol 1e-9"
    (found,) = solves(own_host(tmp_path, "quadrilaterals", options, 1))
    assert found["reason"] > 0 and found["residual"] < 1e-9


@pytest.mark.parametrize("ranks", [1, 2])
def test_every_solve_reads_the_program_anew(tmp_path, ranks):
    # New boundary values make the first residual large.
    options = "-solves 4 -material -snes_rtol 0 -snes_atol 1e-9"
    found = solves(own_host(tmp_path, "triangles", options, ranks))
    assert len({each["size"] for each in found}) == 4
    assert all(each["reason"] > 0 and each["change"] < 1e-6 for each in found)


@pytest.mark.parametrize("pc, ranks", [("", 1), ("-fieldsplit_u_pc_type gamg", 2)])
def test_a_vector_field_gets_a_multigrid_that_fits_it(tmp_path, pc, ranks):
    options = f"-law glen -components 2 -p 1.333 -epsilon 1e-4 -dm_refine 4 {SOLVES} {pc}"
    result = own_host(tmp_path, "quadrilaterals", options + " -check_snes_max_it 0", ranks)
    steps = [int(line.split()[-1]) for line in result.stdout.splitlines() if "Linear" in line]
    assert solves(result)[0]["reason"] > 0 and "DIVERGED" not in result.stdout
    assert max(steps[:3]) <= 15


def test_time_steps_are_newtons(tmp_path):
    options = "-ts_type beuler -ts_max_steps 3 -epsilon 0.3 -snes_rtol 1e-11"
    ours, newtons = (
        solves(own_host(tmp_path, "quadrilaterals", options + more, 2))[0]["size"]
        for more in ("", " -snes_type newtonls -snes_mf")
    )
    assert close(ours, newtons, 1e-7)


@pytest.mark.parametrize(
    "options, cause, ranks",
    [
        ("-law softening", "f1 is refused because it is not monotone", 2),
        ("-reaction bratu", "f0 is refused because it is not monotone", 1),
        ("-fault coupled", "f1 depends on u", 1),
        ("-fault advection", "f0 depends on grad u", 2),
        ("-fault skew", "not symmetric", 1),
        ("-law saturating -load 2", "no solution", 2),
        ("-fault spring", "do not reproduce the program's residual", 2),
        (
            "-fault spring -reaction root -held 0 -petscspace_degree 4",
            "do not reproduce the program's residual",
            1,
        ),
    ],
)
def test_what_is_no_convex_energy_is_refused(tmp_path, options, cause, ranks):
    assert cause in only_refusal(own_host(tmp_path, "quadrilaterals", options, ranks))


@pytest.mark.parametrize(
    "solver, ranks", [("", 1), ("-snes_type ngmres -npc_snes_type dualtpd", 2)]
)
def test_a_program_in_fortran(solver, ranks):
    program = c_host(TESTS / "petscfe.F90", "-ffree-line-length-none")
    options = f"-dm_plex_dim 1 -dm_plex_box_faces 40 -u_petscspace_degree 1 {solver}"
    assert close(figures(launch([*program, *options.split()], ranks))["peak"], rod_peak(4))
