"""Error bars against closed forms and far finer runs, and refinement for results."""

import csv
import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from launching import ROOT, command
from matplotlib.figure import Figure
from meshing import graded, grid, write_gmsh
from support import CORE, MU0, WORLD, close, needs_gmsh, on_ranks, run, solution, solve

from dualtpd_snes import ConvergenceError, InputError, Model
from dualtpd_snes.cli.sweeps.plot import _draw
from dualtpd_snes.fem.estimates.estimator import Error
from dualtpd_snes.fem.tangent import law_blocks
from dualtpd_snes.io.columns import flattened
from dualtpd_snes.model.results.bodies import Body
from dualtpd_snes.model.results.goals import Goal, tolerances

sys.path.insert(0, str(ROOT / "scripts/studies"))
import error_bar_models as study

COARSE = f"-options_file {ROOT}/options/core.opts -mesh {CORE} -mesh_refine 0"
FORCE = "magnetics.forces.armature.force"
WIRE = "-problem magnetostatics -mesh disk -region_domain_turns 1 -winding_domain_current 2"


def ratios(report, known):
    """Each true error over its bar."""
    pairs = ((report["estimates"][name], value) for name, value in known.items())
    return np.array([abs(each["value"] - value) / each["uncertainty"] for each, value in pairs])


@pytest.fixture(scope="module")
def core():
    """The plain results of a far finer run."""
    return dict(flattened(solve(f"{COARSE} -order 4 -error_rtol 1e-6 {LINE}")))


LINE = "-probe_line_a 0.03,0.0004,-0.05,-0.03,4"


@pytest.mark.parametrize("order", [1, 2, 3])
def test_every_result_of_a_saturated_core_has_a_bar_that_holds(core, order):
    report = solve(f"{COARSE} -order {order} -error_bound {LINE}")
    plain, estimates = dict(flattened(report)), report["estimates"]
    results = r"magnetics.*(energy|force\..|torque|flux|mean_B|linkage|inductance.*)$|.*\.[uBH]\b"
    assert set(estimates) == {"energy", *filter(re.compile(results).match, plain)} - {
        name for name in plain if name.startswith(("estimates", "options"))
    }
    found = ratios(report, {name: core[name] for name in estimates})
    assert np.mean(found <= 1) >= 0.95 and found.max() < 3
    integrals = [name for name in estimates if not name.startswith("probe")]
    errors = np.abs([plain[name] - core[name] for name in integrals])
    values, bars = np.array([list(estimates[name].values()) for name in integrals]).T
    assert np.median(bars / errors) < 10
    # At order 3 a few cells at the saturated corners hold the error, and no linear problem fits.
    assert order == 3 or np.median(np.abs(values - [core[n] for n in integrals]) / errors) < 0.7


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("family", [study.disk, study.slab, study.pipe, study.obstacle])
def test_probes_of_seeded_scalar_problems(family):
    found = []
    for seed in range(6):
        case = family(np.random.default_rng(seed))
        model = Model.from_options(**case.options, order=1 + seed % 2, error_bound=True)
        report = model.solve().report
        found += list(ratios(report, case.known))
        assert ratios(report, {"energy": case.known["energy"]}) <= 1 + 1e-6
    assert np.mean(np.array(found) <= 1) >= 0.95 and max(found) < 3


@on_ranks(1, 2)
def test_a_round_wire(ranks):
    """Its inner inductance is `mu0 / 8 pi` a metre."""
    report = solve(
        f"{WIRE} -error_bound -depth 3 -flux_rectangle_a 0,0,0,1 -probe_arc_r 0,0,0.5,0,90,2"
    )
    known = {
        "magnetics.windings.domain.inductance": 3 * MU0 / (8 * np.pi),
        "magnetics.coenergy": 6 * MU0 / (8 * np.pi),
        "magnetics.fluxes.a.flux": -6 * MU0 / (4 * np.pi),
        "probe_paths.r.2.B_polar.theta": MU0 / (2 * np.pi),
    }
    assert ratios(report, known).max() <= 1
    lower, upper = report["magnetics"]["coenergy_bounds"]
    assert lower < known["magnetics.coenergy"] < upper < 1.1 * lower


@on_ranks(1, slow=[3])
def test_a_wire_in_3d_feels_the_lorentz_force(ranks, tmp_path):
    axis = graded(1, 0.5, 4, 2)
    points, cells, centres = grid(axis, axis + 0.0, np.linspace(0, 1, 3))
    regions = {"wire": (np.abs(centres[:, :2] - [0.25, 0]) < [0.75, 0.5]).all(axis=1)}
    path = WORLD.bcast(WORLD.rank or write_gmsh(tmp_path / "wire.msh", points, cells, regions))
    options = f"-problem magnetostatics -mesh {path} -force wire -region_wire_source 0,0,1e3"
    options += " -dirichlet 0,0,0.01*y -snes_dualtpd_gap_rtol 1e-12"
    report = solve(f"{options} -error_bound")
    # The walls' own pull is along x.
    assert ratios(report, {"magnetics.forces.wire.force.y": 1.5e3 * 0.01}) <= 1
    assert "magnetics.forces.wire.force.z" not in report["estimates"]
    assert "coenergy_bounds" not in report["magnetics"]


@pytest.mark.parametrize("order", [1, 2])
def test_a_forces_functional_is_its_derivative(order):
    found = solution(f"{COARSE} -order {order}")
    marks = next(each.marks for each in found.mesh.labels.regions if each.key == "armature")
    body = Body("armature", marks, found.model, 1, np.array([0.01, 0.02]), has_plateaus=True)
    change = 1e-4 * np.random.default_rng(0).normal(size=found.du.shape)
    components, du = list(body.components(found, law_blocks(found), 2.0)), found.du.copy()

    def results(step):
        found.du = du + step * change
        return dict(
            flattened({n: np.asarray(v).tolist() for n, v in body.results(found, 2.0, []).items()})
        )

    ahead, behind = results(1), results(-1)
    assert len(components) == 3
    for name, _, functional in components:
        points, flux = functional.flux
        slope = np.einsum("p,pi,pi", found.space.weights[points], flux, change[points])
        assert close(slope, (ahead[name] - behind[name]) / 2, 1e-6)


@on_ranks(1, 2)
def test_result_rtol_ends_when_the_results_are_that_certain(ranks, core):
    report = solve(f"{COARSE} -order 2 -result_rtol 1e-3")
    for name in f"{FORCE}.y", "magnetics.fluxes.gap.flux", "magnetics.windings.coil.flux_linkage":
        value, uncertainty = report["estimates"][name].values()
        assert uncertainty <= 1.001e-3 * abs(value) and close(value, core[name], 1e-3)
    assert close(report["magnetics"]["forces"]["armature"]["force"][1], core[f"{FORCE}.y"], 2e-3)
    assert report["meshes"][-1]["estimates"].items() <= report["estimates"].items()
    assert report["gap_guaranteed"] and len(report["meshes"]) > 1 and report["u_unknowns"] < 3e4


@needs_gmsh
def test_a_weak_force_gets_its_sign_and_its_size():
    options, name = f"-options_file {ROOT}/options/pair.opts", "magnetics.forces.piece.force.y"
    assert ratios(solve(f"{options} -error_rtol 1e-3"), {name: -0.02259}) <= 1
    report = solve(f"{options} -result_rtol 5e-3")
    assert close(report["estimates"][name]["value"], -0.02259, 5e-3) and report["u_unknowns"] < 1e4


@needs_gmsh
def test_a_coils_vacuum_solve_leaves_the_adjoints_alone():
    options = f"-options_file {ROOT}/options/actuator.opts -winding_coil_current 0.5 -geo_size 8"
    report = solve(f"{options} -result_rtol 2e-3 -max_unknowns 20000")
    known = dict(flattened(solve(f"{options} -order 4 -error_rtol 1e-5")))
    names = "magnetics.forces.coil.force.y", "magnetics.windings.coil.flux_linkage"
    assert ratios(report, {name: known[name] for name in names}).max() <= 1


def test_a_zero_result_ends_by_default_or_by_result_atol():
    options = "-problem magnetostatics -mesh disk -source 1 -order 2 -flux_rectangle_a -0.6,0,0,0.6"
    for tolerance, most in ("-result_rtol 1e-2", 1e-4 * MU0), ("-result_atol 1e-13", 1e-13):
        value, uncertainty = solve(f"{options} {tolerance}")["estimates"][
            "magnetics.fluxes.a.flux"
        ].values()
        assert abs(value) <= uncertainty <= most
    assert (
        run(f"{options} -result_rtol 1e-2 -result_atol 0 -max_unknowns 2000")["reason"]
        == "MAX_UNKNOWNS"
    )


def test_the_tolerances_of_components_and_of_zeros():
    def goal(name, value, uncertainty, gross):
        error = Error(0.0, uncertainty, np.zeros(1), gross=gross)
        return Goal(name, value, error, name.partition(".")[0], "body")

    goals = [goal("F.x", 0.0, 0.1, 30), goal("F.y", 5.0, 0.1, 40), goal("T", 0.01, 0.1, 2)]
    assert tolerances(goals, 0.01, None) == pytest.approx([0.05, 0.05, 0.01 * 0.1 * 2])
    assert tolerances(goals, 0.01, 0.07) == pytest.approx([0.07] * 3)
    # A result that is known not to be zero is resolved, however small.
    assert tolerances([replace(goals[2], plain=0.2)], 0.01, None) == pytest.approx([0.002])


@pytest.mark.parametrize("order", [1, 2])
def test_an_inductance_has_an_error_where_the_field_has_none(order):
    name = "magnetics.windings.domain.inductance"
    for field in "", "-dirichlet y":
        report = solve(f"{WIRE} -winding_domain_current 0 {field} -order {order} -error_bound")
        assert ratios(report, {name: MU0 / (8 * np.pi)}) <= 1
    exact = solve(f"{COARSE} -winding_coil_current 1e-6 -order 4 -error_rtol 1e-6")["magnetics"]
    report = solve(f"{COARSE} -winding_coil_current 0 -order {order} -error_bound")
    assert (
        ratios(report, {name.replace("domain", "coil"): exact["windings"]["coil"]["inductance"]})
        <= 1
    )


def test_a_tolerance_out_of_reach_names_the_result():
    model = Model.from_options(ROOT / "options/core.opts", mesh=CORE, mesh_refine=0)
    with (
        pytest.warns(RuntimeWarning),
        pytest.raises(ConvergenceError, match="magnetics.f") as error,
    ):
        model.replace(result_rtol=1e-5, max_unknowns=3000).solve()
    assert error.value.result.report["reason"] == "MAX_UNKNOWNS"
    assert error.value.result.estimate("forces.armature.force.y").uncertainty > 0


def test_refinement_stops_if_the_results_get_no_bars():
    report = run(f"{COARSE} -result_rtol 1e-3 -tangent_pc_type none -tangent_ksp_max_it 1")
    assert report["reason"] == "REFINEMENT_STALLED" and len(report["meshes"]) == 1
    assert set(report["estimates"]) == {"energy", "magnetics.coenergy"}
    assert any("their linear solves did not converge" in text for text in report["warnings"])


def test_an_unfinished_solve_has_a_bar_for_its_energy_alone(core):
    report = run(f"{COARSE} -error_bound -snes_max_it 1")
    assert set(report["estimates"]) == {"energy", "magnetics.coenergy"} and not report["converged"]
    assert ratios(report, {name: core[name] for name in report["estimates"]}).max() <= 1


@pytest.mark.parametrize(
    "options, words",
    [
        ("-source 1 -result_rtol 1e-3", "-result_rtol refines for forces"),
        (f"{WIRE} -result_rtol 1e-3 -error_bound 0", "needs the bounds"),
        (f"{WIRE} -result_atol 0", "needs -result_rtol"),
        (f"{WIRE} -result_rtol -1", "-result_rtol"),
    ],
)
def test_bad_tolerances_are_refused(options, words):
    with pytest.raises(InputError, match=words):
        run(options)


def test_the_result_and_its_summary():
    model = Model.from_options(ROOT / "options/core.opts", mesh=CORE, mesh_refine=0)
    with pytest.raises(InputError, match="error_bound=True"):
        model.solve().estimate("energy")
    result = model.replace(error_bound=True, order=2).solve()
    values, bars = result.estimate("forces.armature.force")
    assert (values[1], bars[1]) == result.estimate(f"{FORCE}.y")
    with pytest.raises(InputError, match="forces.plunger"):
        result.estimate("forces.plunger.force")
    text = str(result)
    assert re.search(r"force on armature: \(\S+ \+/- \S+, -46\d(\.\d)? \+/- \d\.?\d?\) N", text)
    lower, upper = map(float, re.search(r"exact co-energy lies in \[(.*), (.*)\] J", text).groups())
    assert lower < 1.5902 < upper and "only that interval is a guarantee" in text


def test_a_sweep_has_the_bars_in_its_table_and_its_plot(tmp_path):
    options = f"{WIRE} -vary_mesh_cells 4,8 -sweep_plot coenergy"
    result = command(f"{options} -error_bound -sweep_dir a", cwd=tmp_path)
    assert result.returncode == 0 and result.stdout.count("+/-") >= 6
    with open(tmp_path / "a/table.csv", newline="") as file:
        for row in csv.DictReader(file):
            value, bar = (
                float(row[f"estimates.magnetics.coenergy.{k}"]) for k in ("value", "uncertainty")
            )
            assert abs(value - MU0 / (4 * np.pi)) <= bar
    rows = [{"y": 1.0, "estimates.y.value": 1.5, "estimates.y.uncertainty": 0.25}, {"y": 2.0}]
    _draw(axes := Figure().subplots(), [0, 1], rows, "y", "")
    assert list(axes.lines[0].get_ydata()) == [1.5, 2.0]
    assert axes.collections[0].get_segments()[0].tolist() == [[0, 1.25], [0, 1.75]]
