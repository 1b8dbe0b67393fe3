import json
import signal

import h5py
import pytest
from launching import ROOT, TESTS, command, signalled
from support import FERRO, close, run, solve

from dualtpd_snes import InputError

SLOW = "-mesh lshape -mesh_cells 256 -p 30 -source 1 -nested_iteration 0"


def test_sigterm_on_two_ranks_and_restarts_on_one_and_three(tmp_path):
    whole = solve(SLOW)
    assert signalled(f"{SLOW} -checkpoint c.h5 -report r.json", 2, signal.SIGTERM, tmp_path) == 1
    stopped = json.loads((tmp_path / "r.json").read_text())
    assert stopped["reason"] == "STOPPED_BY_SIGNAL" and 2 <= stopped["steps"] < whole["steps"]
    for ranks in (1, 3):
        assert command(f"{SLOW} -restart c.h5 -report r.json", ranks, tmp_path).returncode == 0
        report = json.loads((tmp_path / "r.json").read_text())
        assert close(report["energy"], whole["energy"], 1e-7)
        assert report["earlier_steps"] + report["steps"] <= whole["steps"] + 1


def test_ctrl_c_is_as_sigterm(tmp_path):
    assert signalled(f"{SLOW} -checkpoint c.h5 -report r.json", 1, signal.SIGINT, tmp_path) == 1
    assert json.loads((tmp_path / "r.json").read_text())["reason"] == "STOPPED_BY_SIGNAL"
    assert solve(f"{SLOW} -restart {tmp_path}/c.h5")["earlier_steps"] >= 2
    assert signalled(SLOW, 1, signal.SIGINT, tmp_path) == -signal.SIGINT


def test_sigusr1_goes_on(tmp_path):
    assert signalled(f"{SLOW} -checkpoint c.h5", 1, signal.SIGUSR1, tmp_path) == 0


def test_kill_leaves_the_last_checkpoint_whole(tmp_path):
    options = f"{SLOW} -checkpoint c.h5 -checkpoint_interval 0"
    assert signalled(options, 1, signal.SIGKILL, tmp_path) == -signal.SIGKILL
    assert solve(f"{SLOW} -restart {tmp_path}/c.h5")["earlier_steps"] >= 2


@pytest.mark.parametrize("formulation", ["saddle", "augmented"])
def test_edges_restart_on_other_ranks_at_the_solution(tmp_path, formulation):
    options = f"{FERRO} -mesh_cells 6 -formulation {formulation}"
    assert (
        command(f"{options} -checkpoint c.h5 -snes_dualtpd_gap_rtol 1e-10", 2, tmp_path).returncode
        == 0
    )
    assert solve(f"{options} -restart {tmp_path}/c.h5")["steps"] == 0


def test_wrong_and_damaged_checkpoints_are_refused(tmp_path):
    path, base = tmp_path / "c.h5", "-mesh_cells 16 -p 4 -source 1"
    solve(f"{base} -checkpoint {path}")
    whole = path.read_bytes()

    def refused(change, cause):
        with pytest.raises(InputError, match=cause):
            run(f"{base} {change} -restart {path}")

    refused("-mesh_cells 8", "another mesh, of 512 cells")
    refused("-mesh_unit mm", "other vertices")
    refused("-problem pcurl", "another kind")
    with h5py.File(path, "r+") as file:
        file.attrs["format"] = 4
    refused("", "newer")
    for damaged in (whole[: len(whole) // 2], whole[:-99] + b"x" + whole[-98:]):
        path.write_bytes(damaged)
        refused("", "damaged")


def test_checkpoints_of_format_1_still_open():
    for name, options in (
        ("nodal", "-p 4 -source 1 -mesh_cells 4"),
        ("edge", f"{FERRO} -mesh_cells 2"),
    ):
        report = solve(f"{options} -restart '{TESTS}/stored/format1/{name}.h5'")
        assert report["steps"] == 0 and close(report["energy"], solve(options)["energy"])


@pytest.mark.parametrize("mesh", ["-mesh_refine 1", "-order 2 -error_rtol 2e-4"])
def test_a_graph_partition_does_not_show_in_a_checkpoint(tmp_path, mesh):
    part = f"-mesh {ROOT}/meshes/part.msh -source 1 -p 3 {mesh} -report r.json"
    for first, others in ((3, (1, 4)), (1, (3,))):
        assert command(f"{part} -checkpoint c.h5", first, tmp_path).returncode == 0
        saved = json.loads((tmp_path / "r.json").read_text())
        for ranks in others:
            result = command(f"{part} -restart c.h5", ranks, tmp_path)
            assert result.returncode == 0, result.stderr
            report = json.loads((tmp_path / "r.json").read_text())
            assert report["cells"] == saved["cells"] and report["iterations"] <= 1
            assert close(report["energy"], saved["energy"], 1e-7)
