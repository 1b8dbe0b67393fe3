"""The command's signals, and the settings that must be made before NumPy and MPI start."""

from __future__ import annotations

import faulthandler
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from .launcher import may_have_peers

STOPPING = {signal.SIGTERM, signal.SIGINT}
_STDERR = 2


def prepare_process() -> None:
    """The user's own settings stay."""
    # The ranks use the cores.
    defaults = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
    # NFS may have no locks, and files that are replaced atomically need none.
    defaults["HDF5_USE_FILE_LOCKING"] = "FALSE"
    if not may_have_peers():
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
    # In place of PETSc's signal handler, which the command turns off.
    faulthandler.enable(_STDERR)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, end_at_once)


def end_on_closed_pipe() -> None:
    """Quietly, as other commands do. Python would raise an exception."""
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)


def end_at_once(number: int, frame: object) -> None:
    """As SIGTERM does. An exception would leave the other ranks waiting."""
    os.write(sys.stderr.fileno(), b"dualtpd: interrupted\n")
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


@contextmanager
def catching_signals(wanted: bool) -> Iterator[set[int]]:
    """Yields the signals that have arrived, which would otherwise end the process.

    A second Ctrl-C still does.
    """
    arrived: set[int] = set()

    def note(number: int, frame: object) -> None:
        if number == signal.SIGINT and number in arrived:
            end_at_once(number, frame)
        arrived.add(number)

    before = {n: signal.signal(n, note) for n in (*STOPPING, signal.SIGUSR1) if wanted}
    try:
        yield arrived
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)
