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


def even_run(comm: MPI.Comm, count: int, rank: int | None = None) -> tuple[int, int]:
    """The start and the stop of a rank's range, when `count` things are divided evenly."""
    rank = comm.rank if rank is None else rank
    return count * rank // comm.size, count * (rank + 1) // comm.size


class Delivery:
    """Sends row `i` of any array to rank `destinations[i]`, and the answers back."""

    def __init__(self, comm: MPI.Comm, destinations: Ints) -> None:
        self._comm = comm
        self._order = np.argsort(destinations, kind="stable")
        self._sent = np.bincount(destinations, minlength=comm.size)
        self._received = np.empty_like(self._sent)
        comm.Alltoall(self._sent, self._received)
        self.sources = np.repeat(np.arange(comm.size), self._received)

    def send(self, rows: np.ndarray) -> np.ndarray:
        """What arrives here, in order of the sending rank."""
        return self._exchange(np.take(rows, self._order, axis=0), self._sent, self._received)

    def reply(self, rows: np.ndarray) -> np.ndarray:
        """Answers each row that arrived; returns the answers to this rank's own rows."""
        answers = self._exchange(np.ascontiguousarray(rows), self._received, self._sent)
        result = np.empty_like(answers)
        result[self._order] = answers
        return result

    def _exchange(self, rows: np.ndarray, sent: Ints, received: Ints) -> np.ndarray:
        width = int(np.prod(rows.shape[1:]))
        arrived = np.empty((int(received.sum()), *rows.shape[1:]), rows.dtype)
        self._comm.Alltoallv([rows, sent * width], [arrived, received * width])
        return arrived


class Window:
    """Access to the `wanted` global rows of distributed arrays. This rank holds `count` rows of
    each array, after those of the lower ranks."""

    def __init__(self, comm: MPI.Comm, count: int, wanted: Ints) -> None:
        stops, self._count = np.cumsum(comm.allgather(count)), count
        self._delivery = Delivery(comm, np.searchsorted(stops, wanted, side="right"))
        self._asked = self._delivery.send(wanted.astype(np.int64)) - (stops[comm.rank] - count)

    def read(self, rows: np.ndarray) -> np.ndarray:
        return self._delivery.reply(np.take(rows, self._asked, axis=0))

    def placed(self, rows: np.ndarray) -> np.ndarray:
        """The inverse of `read`, where every row is wanted exactly once."""
        result = np.empty((self._count, *rows.shape[1:]), rows.dtype)
        result[self._asked] = self._delivery.send(rows)
        return result

    def summed(self, rows: Floats) -> Floats:
        """The transpose of `read`, for arrays of two dimensions."""
        arrived = self._delivery.send(rows)
        return np.column_stack([np.bincount(self._asked, c, self._count) for c in arrived.T])


def sorted_places(comm: MPI.Comm, keys: Ints, bound: int) -> Ints:
    """Each key's place after a stable sort of all ranks' keys, which are below `bound`."""
    delivery = Delivery(comm, keys.astype(np.int64) * comm.size // bound)
    order = np.argsort(delivery.send(keys), kind="stable")
    places = np.empty(len(order), np.int64)
    places[order] = first_index(comm, len(order)) + np.arange(len(order))
    return delivery.reply(places)
