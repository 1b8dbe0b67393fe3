"""Errors that hide from a preconditioner, and which gaps are guaranteed."""

import numpy as np
import pytest
from support import SLAB, close, on_ranks, rod, run, solution, solve, solved
from test_certificate import viewed

from dualtpd_snes import (
    PowerLaw,
)
from dualtpd_snes.laws.blocks import empty_blocks, set_isotropic
from dualtpd_snes.linalg.operators.matrix import local_rows
from dualtpd_snes.model.results.summary import summary

NEWTON = "-options_file options/solvers/newton.opts"
QUICK = "-snes_dualtpd_certificate quick"


def shell(softness, source):
    return (
        "-mesh cube -mesh_cells 24 -define_d max(abs(x),max(abs(y),abs(z))) "
        f"-coefficient {softness}+(abs(d-11/24)>1/24) -source (d>0.6)+{source}*(d<0.3)"
    )


@on_ranks(1, 2)
def test_a_core_behind_a_soft_shell(ranks):
    # By direct solves.
    for options, energy in [
        (shell(1e-12, 1e-5), -0.1503279),
        (shell(1e-7, 1e-5), -0.11337821),
        (f"{shell(1e-10, 1e-4)} -fieldsplit_u_ksp_rtol 0.1", -0.1503292),
        (f"{shell(1e-12, 1e-7)} {NEWTON}", -0.1133814),
    ]:
        report = solve(options)
        assert abs(report["energy"] - energy) < 5e-8 and report["gap_guaranteed"], options


@pytest.mark.parametrize("p", [1.5, 3])
def test_a_soft_layer_of_a_power_law(p):
    """In a slab, sigma is the integral of the load."""
    softness, load = 1e-12, 1e-12 ** (1 / p)
    slab = f"{SLAB} -boundary_right_flux 0 -mesh_cells 128 -p {p}"
    data = f"-coefficient {softness}+(abs(x-65.5/128)>1/256) -source (x<.25)+{load}*(x>.75)"
    x = (np.arange(128) + 0.5) / 128
    flux = np.maximum(0.25 - x, 0) + load * np.minimum(1 - x, 0.25)
    strain = (flux / np.where(np.arange(128) == 65, softness, 1)) ** (1 / (p - 1))
    assert close(solve(f"{slab} {data}")["energy"], -np.mean(flux * strain) * (1 - 1 / p), 1e-4)


@pytest.mark.parametrize(
    "options", ["-mesh_cells 8", "-mesh_cells 128", f"-mesh_cells 128 {NEWTON}"]
)
def test_a_quick_gap_is_called_an_estimate(options):
    full, quick = (solve(f"{options} -p 3 -source 1 {choice}") for choice in ("", QUICK))
    assert full["gap_guaranteed"] and not quick["gap_guaranteed"]
    assert "an estimate" in summary(quick) and "an estimate" not in summary(full)
    assert close(quick["energy"], full["energy"], 3e-8) and not quick["warnings"]


def test_the_rounding_of_a_large_term_does_not_discredit_multigrid():
    report = solve("-mesh_cells 128 -exact 300+sin(x+y) -robin 1e3 -p 3")
    assert report["gap_guaranteed"] and not report["notes"]


def test_an_unfinished_solve_has_a_guaranteed_gap_that_holds():
    options = "-mesh_cells 128 -p 4 -source 1 -nested_iteration 0"
    early, least = run(f"{options} -snes_max_it 2"), solve(options)["energy"]
    assert early["gap_guaranteed"] and not early["converged"]
    assert 0.9 < early["duality_gap"] * -least * 4 / 3 / (early["energy"] - least) < 1.2


@pytest.mark.parametrize("options, word", [("", "true"), (QUICK, "false")])
def test_a_program_can_ask_whether_its_gap_is_guaranteed(options, word, tmp_path):
    snes, _ = solved(rod(PowerLaw(3)), options)
    assert snes.getPythonContext().gap_guaranteed == (word == "true")
    assert f"gap_guaranteed: {word}" in viewed(snes, tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        "-mesh lshape -mesh_cells 8 -source 1",
        "-mesh_cells 6 -order 3 -source 1 -flux 0 -boundary_left_dirichlet 0",
        "-mesh disk -mesh_cells 4 -order 2 -source 1",
        "-mesh cube -mesh_cells 4 -problem pcurl -source 0,0,1",
        "-mesh cube -mesh_cells 2 -problem pcurl -source 0,0,1 -order 2 -boundary_top_flux 0",
    ],
)
def test_friedrichs_masses_are_below_the_stiffness(options):
    """So `r.L^+ r <= sum r^2 / m` for every `r` in the range of `L`."""
    model = solution(options).model
    problem = model.problem(model.levels - 1)
    term = problem.terms[0]
    set_isotropic(blocks := empty_blocks(*term.shape), 1.0)
    free = np.setdiff1d(np.arange(problem.sizes[0]), problem.fixed)
    scaling = term.friedrichs_masses()[free] ** -0.5
    stiffness = local_rows(problem.schur.assemble([blocks])).toarray()[free][:, free]
    values = np.linalg.eigvalsh(scaling[:, None] * stiffness * scaling)
    assert 1 <= values[values > 1e-8 * values[-1]][0] < 1e4
