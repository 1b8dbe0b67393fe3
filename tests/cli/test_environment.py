"""Full disks, file systems without locks, killed runs, unusable PETScs and memory limits."""

import json
import os
import re
import subprocess
import sys
import time

import pytest
from launching import COMMAND, ENVIRONMENT, ROOT, launch
from support import solve

from dualtpd_snes.runtime.memory import memory_of_this_node

JOB = "-mesh_cells 64 -p 4 -source 1"


@pytest.mark.parametrize(
    "files", ["-checkpoint kept.h5 -checkpoint_interval 0", "-output kept.xdmf", "-plot kept.png"]
)
def test_a_full_disk_gets_one_line_and_loses_neither_the_report_nor_old_files(files, tmp_path):
    old = [tmp_path / name for name in ("kept.h5", "kept.png")]
    for path in old:
        path.write_text("old")
    limited = ["bash", "-c", 'ulimit -f 20; trap "" XFSZ; exec "$@"', "bash", *COMMAND]
    result = launch([*limited, *f"{JOB} {files} -report r.json".split()], cwd=tmp_path)
    (line,) = result.stderr.splitlines()
    assert result.returncode == 2 and line.startswith("dualtpd: cannot write kept.")
    report = json.loads((tmp_path / "r.json").read_text())
    assert report["converged"] and report["error"] in line
    assert [path.read_text() for path in old] == ["old"] * 2 and len(list(tmp_path.iterdir())) == 3


def test_a_file_system_without_locks(tmp_path):
    (tmp_path / "no.c").write_text(
        "#include <errno.h>\nint flock(int f, int o) { return errno = ENOLCK, -1; }"
    )
    assert launch(["cc", "-shared", "-fPIC", "no.c", "-o", "no.so"], cwd=tmp_path).returncode == 0
    lockless = [
        "env",
        f"LD_PRELOAD={tmp_path}/no.so",
        "HDF5_USE_FILE_LOCKING=TRUE",
        *COMMAND,
        *JOB.split(),
    ]
    for files in ("-checkpoint c.h5 -output u.xdmf", "-restart c.h5 -report r.json"):
        result = launch([*lockless, *files.split()], cwd=tmp_path)
        assert result.returncode == 0, result.stderr
    assert json.loads((tmp_path / "r.json").read_text())["steps"] == 0


def test_a_later_run_clears_what_a_killed_one_has_left(tmp_path):
    writer = (
        "import sys, time; from dualtpd_snes.io.files import replacing\n"
        "with replacing(sys.argv[1]) as name: open(name, 'w'); print(flush=True); time.sleep(99)"
    )

    def writing(name):
        words = [sys.executable, "-c", writer, tmp_path / name]
        process = subprocess.Popen(words, stdout=subprocess.PIPE, env=ENVIRONMENT)
        process.stdout.readline()
        return process

    def left():
        return sorted(path.name.split(".")[1] for path in tmp_path.glob(".*.part"))

    killed, other, alive = writing("c.h5"), writing("other.h5"), writing("c.h5")
    for process in (killed, other):
        process.kill()
        process.wait()
    # From another machine, an hour ago.
    (remote := tmp_path / f".c.h5.00000000-1-{'0' * 12}.part").touch()
    os.utime(remote, (time.time() - 3600,) * 2)
    try:
        assert left() == ["c", "c", "c", "other"]
        solve(f"-source 1 -checkpoint {tmp_path}/c.h5")
        assert left() == ["c", "other"]
    finally:
        alive.kill()
        alive.wait()


@pytest.mark.parametrize(
    "version, body, cause",
    [
        ("3.15.1", "", "3.18 or later, not petsc4py 3.15.1"),
        ("3.18.5", "from numpy import complex128 as ScalarType", "real scalars.*complex128"),
        ("3.18.5", "raise ValueError('numpy.dtype size changed')", "built for another NumPy"),
    ],
)
def test_an_unusable_petsc4py_is_named_and_passed_over(version, body, cause, tmp_path):
    (package := tmp_path / "petsc4py").mkdir()
    (package / "__init__.py").write_text(
        f"__version__ = '{version}'\ninit = lambda arguments: None"
    )
    (package / "PETSc.py").write_text(body)
    python = ["env", f"PYTHONPATH={tmp_path}", sys.executable]
    imported = launch([*python, "-c", "import dualtpd_snes"])
    assert re.search(f"ImportError: .*{cause}", imported.stderr)
    (line,) = launch([*python, "-m", "dualtpd_snes", "-source", "1"]).stderr.splitlines()
    assert re.search(cause, line)
    # The test that scripts/setup makes of each Python.
    (has_petsc,) = re.findall(
        r"^has_petsc\(\) \{.*?^\}", (ROOT / "scripts/setup").read_text(), re.S | re.M
    )
    script = f'root="$1"; {has_petsc}; has_petsc "$2"'
    words = ["bash", "-c", script, "bash", ROOT, sys.executable]
    refused = launch([*python[:2], *words])
    assert refused.returncode and "passing over" in refused.stderr and not launch(words).returncode


@pytest.mark.parametrize(
    "line, file",
    [
        ("0::/slurm/job_7/step_0/task_0", "slurm/job_7/memory.max"),
        ("4:cpu,memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/", "memory.max"),
    ],
)
def test_a_jobs_memory_limit_is_seen(line, file, tmp_path):
    files = {"proc/self/cgroup": f"2:pids:/other\n{line}\n", f"sys/fs/cgroup/{file}": "123456\n"}
    files.setdefault("sys/fs/cgroup/slurm/job_7/step_0/memory.max", "max\n")
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert memory_of_this_node(tmp_path) == 123456
