"""Settings of the process that must be made before NumPy and MPI start."""

from __future__ import annotations

import os
import sys

_LAUNCHERS = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK", "SLURM_PROCID")


def prepare_process() -> None:
    """The user's own settings stay."""
    # The ranks use the cores.
    defaults = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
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
