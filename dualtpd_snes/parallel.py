"""Small collective operations on numbers and arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from mpi4py import MPI

from .arrays import Floats, Ints


def summed(comm: MPI.Comm, values: Sequence[Any] | Floats | Ints) -> Floats:
    result = np.array(values, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, result, MPI.SUM)
    return result


def total(comm: MPI.Comm, value: float | Floats) -> float:
    return float(summed(comm, [value])[0])


def largest(comm: MPI.Comm, values: Sequence[float] | Floats) -> Floats:
    result = np.array(values, dtype=float)
    comm.Allreduce(MPI.IN_PLACE, result, MPI.MAX)
    return result


def anywhere(comm: MPI.Comm, condition: object) -> bool:
    return total(comm, bool(condition)) > 0


def first_index(comm: MPI.Comm, count: int) -> int:
    """The sum of `count` over the lower ranks."""
    return int(comm.exscan(count) or 0)


class Delivery:
    """Sends row `i` of any array to rank `destinations[i]`, and the answers back."""

    def __init__(self, comm: MPI.Comm, destinations: Ints) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)
        self.sources = np.repeat(np.arange(comm.size), self._received)

    def send(self, rows: Ints) -> Ints:
        """What arrives here, in order of the sending rank."""
        return self._exchange(rows[self._order], self._sent, self._received)

    def reply(self, rows: Ints) -> Ints:
        """Answers each row that arrived; returns the answers to this rank's own rows."""
        answers = self._exchange(np.ascontiguousarray(rows), self._received, self._sent)
        result = np.empty_like(answers)
        result[self._order] = answers
        return result

    def _exchange(self, rows: Ints, sent: Ints, received: Ints) -> Ints:
        width = int(np.prod(rows.shape[1:]))
        arrived = np.empty((int(received.sum()), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([rows, sent * width], [arrived, received * width])
        return arrived
