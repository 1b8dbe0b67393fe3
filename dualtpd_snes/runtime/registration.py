"""Makes PETSc know the SNES types."""

from __future__ import annotations

import ctypes
from collections.abc import Sequence

from .locations import plugin_path
from .petsc_requirements import start_petsc

TYPES = ("dualtpd", "dualpd", "primaltpd", "pgd")


def register(arguments: Sequence[str]) -> None:
    """Starts PETSc with these arguments, unless it runs already, and registers the types."""
    start_petsc(list(arguments))
    from petsc4py import PETSc

    from .private_memory import check_layout

    check_layout()
    if not plugin_path().exists():
        raise ImportError(
            f"{plugin_path()} is not built: install the package, or run scripts/setup"
        )
    petsc = ctypes.c_void_p(ctypes.CDLL(PETSc.__file__)._handle)
    error = ctypes.CDLL(str(plugin_path())).dualtpd_register(petsc)
    if error:
        raise PETSc.Error(error)
