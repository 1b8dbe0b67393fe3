"""Settings of the process that must be made before NumPy and MPI start."""

from __future__ import annotations

import os
import signal
import sys

_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK", "SLURM_PROCID")


def prepare_process() -> None:
    """The user's own settings stay."""
    # The ranks use the cores.
    defaults = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    # NFS may have no locks, and files that are replaced atomically need none.
    defaults["HDF5_USE_FILE_LOCKING"] = "FALSE"
    if not any(name in os.environ for name in _LAUNCHERS):
        # Alone, Open MPI need not start a daemon or look for networks.
        defaults |= {
            "OMPI_MCA_ess_singleton_isolated": "1",
            "OMPI_MCA_pml": "ob1",
            "OMPI_MCA_btl": "self",
        }
    for name, value in defaults.items():
        os.environ.setdefault(name, value)
    # A name from a file must not end a run whose terminal cannot show it.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, end_at_once)


def end_at_once(number: int, frame: object) -> None:
    """As SIGTERM does. An exception would leave the other ranks waiting."""
    os.write(sys.stderr.fileno(), b"dualtpd: interrupted\n")
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)
