"""Refusals of bad input, and how a host that is not Python is told of them."""

from __future__ import annotations

import functools
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, TypeVar

from mpi4py import MPI
from petsc4py import PETSc

from ..runtime.errors import InputError
from ..runtime.private_memory import error_trace

T = TypeVar("T")
_PATIENCE = 3.0  # seconds


def explaining_errors(method: Callable[..., T]) -> Callable[..., T]:
    """Decorates a method that PETSc calls with a SNES, so that its errors are printed. A C program
    would otherwise show only an error code."""

    @functools.wraps(method)
    def wrapped(self: object, snes: PETSc.SNES, *arguments: Any) -> T:
        error_trace.restore()
        try:
            return method(self, snes, *arguments)
        except Exception as error:
            if sys._getframe().f_back is None:
                if isinstance(error, InputError):
                    _print_once(snes.comm.tompi4py(), error)
                else:
                    print(traceback.format_exc() + "\n", end="", file=sys.stderr, flush=True)
            raise

    return wrapped


def _print_once(comm: MPI.Comm, error: InputError) -> None:
    """Prints the error on one rank, and mutes PETSc's traces, which would bury the message."""
    message = f"dualtpd: {error}\n"
    if comm.rank == 0:
        print(message, end="", file=sys.stderr, flush=True)
    # The first rank to return may abort the others. A rank that alone has the error prints it.
    arrived, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
    while not (is_shared := arrived.Test()) and time.monotonic() < deadline:
        time.sleep(0.005)
    if comm.rank and not is_shared:
        print(message, end="", file=sys.stderr, flush=True)
    error_trace.mute()


def refuse_foreign_residual(is_constrained: bool) -> None:
    if is_constrained:
        raise InputError(
            "a problem with constraints cannot serve a SNES that keeps its own residual, which "
            "knows nothing of them: use attach(snes) and its callbacks, not precondition(snes)"
        )
