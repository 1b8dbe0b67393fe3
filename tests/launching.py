"""Running other processes. This module starts no MPI, whose variables children would inherit."""

import os
import shlex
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
