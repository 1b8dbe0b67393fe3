"""The command in time: its files, checkpoints, sweeps and refusals."""

import csv
import json
import shutil
import signal

import meshio
import numpy as np
import pytest
from conductors import norris_wire
from launching import ROOT, TESTS, command, signalled
from support import CORE, STEEL, close, needs_gmsh, on_ranks, run, solve

from dualtpd_snes import InputError

DECAY = (
    "-mesh_cells 4 -order 3 -source 0 -initial 'sin(pi*x)*sin(pi*y)' "
    "-probe_line_middle 0.5,0.5,0,0,2"
)
RATE, PEAK = 2 * np.pi**2, "probe_paths.middle.1.u"
MACHINE = (
    f"-problem magnetostatics -mesh {CORE} -mesh_unit mm -region_core_bh {STEEL} "
    "-region_core_conductivity 1e5 -region_armature_critical_current_density 1e6 "
    "-region_armature_n_value 20 -region_armature_current 0 -region_go_winding coil "
    "-region_go_turns 500 -region_return_winding coil -region_return_turns -500 "
    "-winding_coil_voltage '100*sin(100*pi*t)' -winding_coil_resistance 5 -ts_max_time 0.01"
)
RING = (
    "-problem magnetostatics -mesh cube -mesh_cells 3 -conductivity '1e5*(x < 0.67)' "
    "-applied_field '0,0,sin(100*pi*t)' -ts_max_time 0.01"
)
STORED = TESTS / "stored/format3"


def report_of(text, folder, ranks=1, status=0):
    result = command(f"{text} -report r.json", ranks, folder)
    assert result.returncode == status, result.stdout + result.stderr
    return json.loads((folder / "r.json").read_text())


def frames(path):
    with meshio.xdmf.TimeSeriesReader(path) as reader:
        points, _ = reader.read_points_cells()
        return points, [reader.read_data(step) for step in range(reader.num_steps)]


def assert_decays(path, count):
    points, series = frames(path)
    assert len(series) == count
    for time, at_nodes, _ in series:
        exact = np.exp(-RATE * time) * np.sin(np.pi * points[:, :2]).prod(axis=1)
        assert close(at_nodes["u"].ravel(), exact, 0.02)


def test_the_history_and_the_time_series(tmp_path):
    files = "-output f.xdmf -output_every 3 -output_history h.csv -plot_history h.png"
    report = report_of(f"{DECAY} -ts_max_time 0.02 -ts_dt 0.002 {files}", tmp_path, 2)
    assert_decays(tmp_path / "f.xdmf", 5)
    with open(tmp_path / "h.csv") as file:
        rows = list(csv.DictReader(file))
    times, peaks = np.array([[row["t"], row[PEAK]] for row in rows], float).T
    assert close(peaks, np.exp(-RATE * times), 2e-3) and list(peaks) == report["history"][PEAK]
    assert {path.name for path in tmp_path.iterdir()} == {
        *("f.xdmf", "f.h5", "h.csv", "h.png", "r.json")
    }


@pytest.mark.parametrize("model", [pytest.param(MACHINE, marks=pytest.mark.slow), RING])
def test_a_resumed_run_is_the_whole_run(tmp_path, model):
    model += " -ts_rtol 1e-2 -snes_dualtpd_gap_rtol 1e-10"
    whole = report_of(model, tmp_path)
    part = report_of(f"{model} -ts_max_steps 7 -checkpoint c.h5", tmp_path, 2, status=1)
    assert part["reason"] == "STOPPED_AT_MAX_STEPS"
    resumed = report_of(f"{model} -restart c.h5", tmp_path, 3)
    for name in "t", "loss", "transient.supplied":
        assert close(resumed["history"][name], whole["history"][name], 1e-3)


def test_a_signal_loses_no_step_and_no_frame(tmp_path):
    model = f"{DECAY} -p 2.01 -snes_dualtpd_gap_rtol 1e-12 -ts_max_time 0.02 -ts_dt 2e-4"
    model += " -output f.xdmf -checkpoint c.h5"
    assert signalled(model, 1, signal.SIGTERM, tmp_path) == 1
    assert report_of(f"{model} -restart c.h5", tmp_path)["transient"]["steps"] == 100
    assert_decays(tmp_path / "f.xdmf", 101)


def test_the_stored_samples_open_and_go_on(tmp_path):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    assert_decays(tmp_path / "series.xdmf", 3)
    more = f"{DECAY} -ts_max_time 0.008 -ts_dt 0.002 -restart decay.h5 -output series.xdmf"
    history = report_of(more, tmp_path)["history"]
    assert close(history[PEAK], np.exp(-RATE * 0.002 * np.arange(5)), 2e-3)
    assert_decays(tmp_path / "series.xdmf", 5)
    machine = f"{MACHINE} -ts_dt 0.002"
    resumed = solve(f"{machine} -restart {STORED}/machine.h5")
    assert close(resumed["history"]["loss"], solve(machine)["history"]["loss"], 1e-3)


@on_ranks(1, 2)
def test_steps_meet_a_tables_kinks(ranks, tmp_path):
    (path := tmp_path / "pulse.csv").write_text("time (ms),q\n0,0\n130,2\n370,-1\n1000,0\n")
    model = f"-mesh_cells 2 -flux 0 -table_q {path} -source 'q(t)' -probe_line_middle 0.5,0.5,0,0,2"
    history = solve(f"{model} -ts_max_time 1")["history"]
    assert max(np.abs(np.subtract(history["t"], kink)).min() for kink in (0.13, 0.37)) < 1e-6
    assert history[PEAK][-1] == pytest.approx(0.13 + 0.12 - 0.315, abs=1e-3)
    assert any("Beyond its ends" in each for each in run(f"{model} -ts_max_time 2")["warnings"])


def test_a_late_and_short_pulse_is_not_missed():
    model = "-mesh_cells 2 -flux 0 -source '1000*(t > 0.7)*(t < 0.701)' -ts_max_time 1"
    history = solve(f"{model} -probe_line_middle 0.5,0.5,0,0,2")["history"]
    assert close(history[PEAK][-1], 1, 1e-4)


@pytest.mark.parametrize(
    "solver",
    ["-formulation primal", "-snes_type newtonls -formulation primal", "-mesh_refine 1"]
    + ["-snes_type ngmres -npc_snes_type dualtpd", "-ts_dt 1e-4 -ts_adapt_type basic"],
)
def test_other_solvers(solver):
    history = solve(f"{DECAY} -ts_max_time 0.05 {solver}")["history"]
    assert close(history[PEAK][-1], np.exp(-RATE * 0.05), 5e-3)


@needs_gmsh
def test_a_curve_of_loss_against_amplitude(tmp_path):
    sweep = f"-options_file {ROOT}/options/wire.opts -vary_define_load 0.7,0.9 -ts_dt 0.005"
    assert command(f"{sweep} -sweep_dir s", 1, tmp_path).returncode == 0
    with open(tmp_path / "s/table.csv") as file:
        losses = [float(row["transient.cycle_loss"]) for row in csv.DictReader(file)]
    assert close(losses, norris_wire(100 * np.pi, np.array([0.7, 0.9])), 0.01)
    assert (tmp_path / "s/plot.png").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-source t", "ts_max_time"),
        ("-ts_max_time 1 -error_bound", "error_bound.*time|time.*error_bound"),
        ("-ts_max_time 1 -error_rtol 0.1", "error_rtol.*time|time.*error_rtol"),
        ("-ts_max_time 0", "after the start"),
        ("-ts_max_time 1 -ts_dt -1", "ts_dt"),
        ("-ts_max_time 1 -ts_type rk", "beuler"),
        ("-ts_max_time 1 -capacity x-0.5", "capacity"),
        ("-ts_max_time 1 -p 2+t", "-p "),
        ("-ts_max_time 1 -conductivity 1", "capacity"),
        ("-ts_max_time 1 -problem pcurl -mesh cube", "time"),
        (f"{MACHINE} -region_armature_n_value 0.5", "n_value"),
        (f"{MACHINE} -region_core_conductivity -1", "conductivity"),
        (f"{MACHINE} -winding_coil_resistance 0", "resistance"),
        (f"{MACHINE} -winding_coil_current 1", "current.*voltage|voltage.*current"),
        (f"{MACHINE} -region_core_critical_current_density 1e8", "n_value"),
        (f"{MACHINE} -region_go_conductivity 1e7 -region_go_source 1", "go"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        run(options)


@pytest.mark.parametrize("option", ["-ts_dt 1", "-capacity 2", "-initial x", "-ts_monitor"])
def test_no_option_of_time_is_ignored_in_a_static_run(option):
    try:
        said = " ".join(run(option)["warnings"])
    except InputError as error:
        said = str(error)
    assert option.split()[0] in said
