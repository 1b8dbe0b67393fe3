"""Bad input, and how the ranks agree on it."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


class InputError(ValueError):
    """Input that cannot be used. The message names the cause, and is the same on every rank.

    >>> from dualtpd_snes import Material
    >>> try:
    ...     Material(mu_r=-1)
    ... except InputError as error:
    ...     print(error)
    `mu_r` must be a number greater than 0, not -1
    """


class FormError(InputError):
    """A UFL form that DualTPD cannot take, although the host's own solver may."""


def shown(point: Iterable[float]) -> str:
    """A point or a vector, for a message."""
    return "(" + ", ".join(f"{value + 0.0:.6g}" for value in point) + ")"


@contextmanager
def collectively(comm: MPI.Comm) -> Iterator[None]:
    """Raise on every rank the first InputError that any rank meets in the block.

    The block must not communicate: a rank that has left it would keep the others waiting. The
    ranks that met that error keep its `__cause__`.
    """
    found, cause = None, None
    try:
        yield
    except InputError as error:
        found, cause = (str(error), isinstance(error, FormError)), error.__cause__
    for first in comm.allgather(found):
        if first is not None:
            kind = FormError if first[1] else InputError
            raise kind(first[0]) from (cause if first == found else None)


def on_root(comm: MPI.Comm, work: Callable[[], T]) -> T:
    """Run `work` on rank 0 and give every rank its result or its InputError."""
    result = None
    with collectively(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result)


def warn(comm: MPI.Comm, message: str, stacklevel: int = 1) -> None:
    """For a program that calls us. The command puts its warnings in the report."""
    if comm.rank == 0:
        warnings.warn(f"dualtpd: {message}", RuntimeWarning, stacklevel=1 + stacklevel)
