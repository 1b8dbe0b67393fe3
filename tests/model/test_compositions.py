"""DualTPD as a nonlinear preconditioner."""

import pytest
from launching import ROOT
from support import SQUARE_ENERGIES, close, on_ranks, run, solve

from dualtpd_snes import InputError

SQUARE = "-mesh_cells 64 -source 1 -nested_iteration 0"
EITHER_SIDE = ("ngmres", "anderson", "newtonls", "qn")
COMPOSITIONS = [
    f"-snes_type {outer} -npc_snes_type dualtpd -snes_npc_side {side}"
    for outer in (*EITHER_SIDE, "ncg", "nrichardson")
    for side in ("left", "right")[: 1 + (outer in EITHER_SIDE)]
] + ["-snes_type composite -snes_composite_sneses dualtpd,newtonls"]


@pytest.mark.parametrize("formulation", ["saddle", "primal"])
@on_ranks(1, 2)
def test_every_composition_reaches_the_energies(formulation, ranks):
    for composition in COMPOSITIONS:
        for p in (1.5, 10):
            report = solve(f"{SQUARE} -p {p} -formulation {formulation} {composition}")
            assert close(report["energy"], SQUARE_ENERGIES[p]), (composition, p)
            assert report["duality_gap"] <= 1e-8


def test_shipped_recipes():
    for path in ROOT.glob("options/solvers/*.opts"):
        if path.stem != "many_ranks":
            report = solve(f"-mesh_cells 64 -source 1 -p 4 -options_file '{path}'")
            assert close(report["energy"], SQUARE_ENERGIES[4]) and not report["warnings"], path


@pytest.mark.ranks(2)
def test_the_coarsest_level_can_move_to_fewer_ranks():
    recipe = "-options_file options/solvers/many_ranks.opts"
    halved = "-fieldsplit_u_mg_coarse_pc_telescope_reduction_factor 2"
    report = solve(f"{SQUARE} -p 4 {recipe} {halved}")
    assert close(report["energy"], SQUARE_ENERGIES[4]) and not report["warnings"]


def test_anderson_halves_the_papers_fixed_step_method():
    disk = "-mesh disk -mesh_cells 64 -p 10 -source 1 -start zero -snes_dualtpd_stop paper"
    alone = solve(f"{disk} -snes_dualtpd_preconditioner mass -snes_dualtpd_step 1.2")
    wrapped = solve(f"{disk} -options_file '{ROOT}/options/solvers/anderson_mass.opts'")
    assert 2 * wrapped["iterations"] <= alone["iterations"]
    assert close(wrapped["energy"], alone["energy"])


@pytest.mark.ranks(2)
def test_an_outer_solver_that_overflows_is_not_converged():
    alone = "-formulation primal -snes_type ngmres -nested_iteration 0 -snes_dualtpd_stop gap"
    assert not run(f"-mesh_cells 64 -source 1 -p 4 -snes_max_it 200 {alone}")["converged"]


def test_an_outer_solver_that_stops_early_is_not_converged():
    report = run(f"{SQUARE} -p 1.1 -snes_type newtonls -formulation primal -snes_atol 1")
    assert not report["converged"] and report["reason"] == "DIVERGED_DUALITY_GAP"


@pytest.mark.parametrize(
    "options, cause",
    [
        ("-snes_type ncg -npc_snes_type dualtpd -snes_npc_side right", "left only"),
        ("-snes_type qn", "saddle point"),
        ("-snes_type fas", "subdomains"),
        ("-snes_type nonesuch", "nonesuch"),
    ],
)
def test_what_cannot_work_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        run(f"-p 4 -source 1 {options}")
