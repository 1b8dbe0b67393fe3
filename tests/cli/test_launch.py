"""Foreign launchers, closed pipes, and what a set-up or a C host finds on the machine."""

import ctypes
import json
import os
import shutil
import signal
import subprocess
from types import SimpleNamespace

import pytest
import support  # noqa: F401 (it starts PETSc)
from launching import COMMAND, ENVIRONMENT, ROOT, command, launch

from dualtpd_snes import InputError
from dualtpd_snes.cli.launcher import check_launcher
from dualtpd_snes.cli.options import table as cli_options
from dualtpd_snes.cli.options.files import OptionReader
from dualtpd_snes.runtime import petsc_compat
from dualtpd_snes.runtime.locations import plugin_path

ALLOCATION = "SLURM_JOB_ID=7 SLURM_NTASKS=4 SLURM_PROCID=0"


def set_environment(monkeypatch, text):
    monkeypatch.setattr(os, "environ", dict(word.split("=") for word in text.split()))


@pytest.mark.parametrize(
    "variables",
    [
        "PMI_SIZE=2 PMI_RANK=0",
        "PMI_ID=0 MPI_LOCALNRANKS=2",
        "OMPI_COMM_WORLD_SIZE=2 PMIX_RANK=0",
        "MV2_COMM_WORLD_SIZE=2",
        "PMIX_RANK=1",
        f"{ALLOCATION} SLURM_STEP_NUM_TASKS=4",
        f"{ALLOCATION} SLURM_STEP_NUM_TASKS=1 SLURM_PTY_PORT=9 PMI_SIZE=2 MPI_LOCALNRANKS=2",
    ],
)
def test_one_of_several_processes_must_not_be_alone_in_mpi(variables, monkeypatch):
    set_environment(monkeypatch, variables)
    check_launcher(2)
    with pytest.raises(InputError, match="several processes.*own mpiexec"):
        check_launcher(1)


@pytest.mark.parametrize(
    "variables",
    [
        ALLOCATION,
        f"{ALLOCATION} SLURM_ARRAY_TASK_ID=3 SLURM_ARRAY_TASK_COUNT=6 SLURM_STEP_NUM_TASKS=1",
        f"{ALLOCATION} SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=9 PMI_SIZE=4 PMI_RANK=0",
        "SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=3 OMPI_COMM_WORLD_SIZE=1",
        "PMI_SIZE=1 PMI_RANK=0 MPI_LOCALNRANKS=1",
        "PBS_NP=8 PBS_ARRAY_INDEX=2 PMI_SIZE=",
    ],
)
def test_a_serial_run_in_a_job_is_not_refused(variables, monkeypatch):
    set_environment(monkeypatch, variables)
    assert check_launcher(1) is None


def test_the_command_refuses_a_foreign_launcher_before_it_writes(tmp_path):
    words = ["env", "MV2_COMM_WORLD_SIZE=2", *COMMAND, "-source", "1", "-report", "r.json"]
    result = launch(words, cwd=tmp_path)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and "MV2_COMM_WORLD_SIZE=2" in line
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", ["-source 1", "-source 1 -info", "-help"])
def test_a_closed_pipe_ends_the_run_quietly(options):
    reading, writing = os.pipe()
    os.close(reading)
    words = [*COMMAND, *options.split()]
    result = subprocess.run(
        words, env=ENVIRONMENT, stdout=writing, stderr=subprocess.PIPE, timeout=240
    )
    os.close(writing)
    assert (result.returncode, result.stderr) == (-signal.SIGPIPE, b"")


@pytest.mark.parametrize(
    "name, text",
    [("a.opts", ""), ("a.opts", "\ufeff\n# -p 4\n! -p 3\n"), ("a.yaml", "---\n"), ("a.yml", "{}")],
)
def test_an_included_file_without_options_is_named(name, text, tmp_path):
    (tmp_path / name).write_text(text)
    (tmp_path / "outer.opts").write_text(f"-options_file {name}")
    reader = OptionReader(cli_options.is_known, cli_options.is_formula)
    reader.file(f"{tmp_path}/outer.opts")
    assert reader.warnings == [f"the options file {tmp_path / name} sets no options."]


def test_an_empty_options_file_gets_one_warning_and_a_line_in_the_report(tmp_path):
    (tmp_path / "a.opts").touch()
    result = command("-options_file a.opts -report r.json", cwd=tmp_path)
    warning = "the options file a.opts sets no options."
    assert result.returncode == 0 and result.stdout.count(f"Warning: {warning}") == 1
    assert warning in json.loads((tmp_path / "r.json").read_text())["warnings"]


@pytest.mark.parametrize("petscs, scotchs", [(4, 4), (8, 8), (8, 4), (4, 8)])
def test_scotch_is_used_only_if_its_integers_are_petscs(petscs, scotchs, monkeypatch):
    monkeypatch.setattr(petsc_compat, "has_package", lambda name: True)
    monkeypatch.setattr(petsc_compat, "INT", ctypes.c_char * petscs)
    monkeypatch.setattr(petsc_compat.LIBRARY, "SCOTCH_numSizeof", lambda: scotchs, raising=False)
    assert petsc_compat.has_usable_scotch() == (petscs == scotchs)


@pytest.mark.parametrize("version, is_ours", [((3, 20, 2), True), ((3, 20, 3), False)])
def test_petsc_takes_over_the_objectives_right_side(version, is_ours, monkeypatch):
    petsc = SimpleNamespace(Sys=SimpleNamespace(getVersion=lambda: version))
    monkeypatch.setattr(petsc_compat, "PETSc", petsc)
    snes = SimpleNamespace(getRhs=lambda: "b")
    assert petsc_compat.right_side_of_objective(snes) == ("b" if is_ours else None)


def program(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/bash\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("moved", [False, True])
def test_a_c_host_passes_over_a_python_that_lacks_the_package(moved, tmp_path, monkeypatch):
    (native := tmp_path / "dualtpd_snes/native").mkdir(parents=True)
    program(tmp_path / "scripts/setup", "")
    venv = tmp_path / ("elsewhere" if moved else ".venv")
    program(venv / "bin/python", "echo own; echo libpython")
    monkeypatch.setenv("DUALTPD_VENV", str(venv) * moved)
    find = ctypes.CDLL(shutil.copy(plugin_path(), native)).dualtpd_find_python
    found, library = (ctypes.create_string_buffer(4096) for _ in range(2))
    for answer, expected in (("", b"own"), ("echo named; echo libpython", b"named")):
        monkeypatch.setenv("DUALTPD_PYTHON", str(program(tmp_path / "conda/python", answer)))
        assert find(found, library, ctypes.c_size_t(4096)) and found.value == expected


@pytest.mark.parametrize(
    "missing, package",
    [("make", "make"), ("c++", "g++"), ("cc", "libc6-dev"), ("mpicc", "libopenmpi-dev")],
)
def test_the_set_up_gets_each_tool_before_it_builds_petsc(missing, package, tmp_path):
    """On a machine of stubs, whose Python can make no environment, so the build ends there."""
    tools = tmp_path / "bin"
    for name in {"make", "c++", "cc", "mpicc"} - {missing}:
        program(tools / name, "read -r")
    program(tools / "python3", '[ "$1" = -c ]')
    program(tools / "id", "echo 0")
    for name in ("bash", "dirname", "readlink", "grep", "flock", "rm", "ln"):
        (tools / name).symlink_to(shutil.which(name))
    variables = [f"PATH={tools}", f"DUALTPD_VENV={tmp_path}/venv", "DUALTPD_PETSC=pypi"]
    words = ["env", "-i", *variables, ROOT / "scripts/setup"]

    (line,) = launch(words).stderr.splitlines()
    assert "the build needs" in line and missing in line
    stub = program(tmp_path / "stub", "read -r")
    program(tools / "apt-get", f'[[ "$* " != *" {package} "* ]] || ln -s {stub} {tools}/{missing}')
    assert "building PETSc" in launch(words).stderr and (tools / missing).exists()
