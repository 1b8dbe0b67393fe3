"""Running other processes. This module starts no MPI, whose variables children would inherit."""

import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

TESTS = Path(__file__).parent
ROOT = TESTS.parent
COMMAND = [sys.executable, "-m", "dualtpd_snes"]

# Meshes of geometries must not stay in the user's cache.
os.environ["XDG_CACHE_HOME"] = str(ROOT / "build/cache")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ENVIRONMENT = os.environ | {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # Most of a short run's start would go to a search for networks, and to a lone rank's daemon.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "^tcp,ofi,openib,uct,usnic",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def with_mpiexec(words, ranks):
    return [*(["mpiexec", "-n", str(ranks)] if ranks > 1 else []), *map(str, words)]


def launch(words, ranks=1, cwd=None):
    words = with_mpiexec(words, ranks)
    return subprocess.run(
        words, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True, timeout=240
    )


def command(text, ranks=1, cwd=None):
    return launch([*COMMAND, *shlex.split(text)], ranks, cwd)


HOSTS = ROOT / "scripts/hosts"


def figures(result):
    assert result.returncode == 0, result.stdout + result.stderr
    words = result.stdout.split()
    return dict(zip(words[::2], map(float, words[1::2]), strict=True))


def example(name, options="", ranks=1):
    if "-ts_dt" in options:
        options += " -options_suppress_deprecated_warnings"  # the newest PETSc has renamed it
    return figures(launch([sys.executable, HOSTS / name, *options.split()], ranks))


def signalled(options, ranks, number, folder):
    """Sends the signal to the last rank alone, after the second step."""
    announcing = ["sh", "-c", 'echo "pid $$"; exec "$@"', "sh"]
    words = [*announcing, *COMMAND, *shlex.split(options), "-snes_dualtpd_monitor"]
    with subprocess.Popen(
        with_mpiexec(words, ranks),
        cwd=folder,
        env=ENVIRONMENT,
        stdout=subprocess.PIPE,
        text=True,
        # A background job ignores SIGINT, and so would the command.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        for line in process.stdout:
            if line.startswith("pid"):
                pid = int(line.split()[1])
            elif line.startswith("  2 DualTPD"):
                os.kill(pid, number)
    return process.returncode
