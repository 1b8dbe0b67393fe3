"""Distributed arrays to HDF5 through rank 0, a piece at a time.

That needs no parallel HDF5, and rank 0 never holds more than one piece of another rank's rows.
"""

from __future__ import annotations

import io
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from ..runtime.arrays import chunks
from ..runtime.errors import collectively
from .files import replacing

_PIECE = 2**17  # rows


@dataclass
class Dataset:
    """This rank's `count` rows, which follow those of the lower ranks."""

    count: int
    rows: Callable[[slice], np.ndarray]

    @classmethod
    def of(cls, array: np.ndarray) -> Dataset:
        return cls(len(array), array.__getitem__)


def write(
    comm: MPI.Comm,
    path: str,
    datasets: Mapping[str, Dataset],
    attributes: Mapping[str, Any],
    checksums: bool = False,
) -> None:
    counts = comm.gather([dataset.count for dataset in datasets.values()])
    pieces = _pieces(comm, list(datasets.values()), counts)
    with collectively(comm):
        try:
            if comm.rank == 0:
                _write_on_root(
                    path, datasets, np.sum(counts, axis=0), pieces, attributes, checksums
                )
        finally:
            # After a failure too, or the other ranks would wait for ever to send.
            for _ in pieces:
                pass


def _pieces(
    comm: MPI.Comm, datasets: list[Dataset], counts: list[list[int]]
) -> Iterator[tuple[int, np.ndarray]]:
    for index, dataset in enumerate(datasets):
        for run in chunks(dataset.count, _PIECE):
            if comm.rank == 0:
                yield index, dataset.rows(run)
            else:
                comm.ssend(dataset.rows(run), 0)
        for rank in range(1, comm.size) if comm.rank == 0 else []:
            for _ in chunks(counts[rank][index], _PIECE):
                yield index, comm.recv(source=rank)


@contextmanager
def _created(path: str, checksums: bool) -> Iterator[tuple[Any, _Disk]]:
    import h5py

    # Formats from 1.10 on have checksums on their metadata too.
    versions = ("v110", "v110") if checksums else None
    with (
        replacing(path) as name,
        _Disk(name) as disk,
        h5py.File(disk, "w", libver=versions) as file,
    ):
        yield file, disk


@contextmanager
def created(path: str) -> Iterator[Any]:
    """On one rank, a new file that takes the place of `path` at the end of the block."""
    with _created(path, False) as (file, _):
        yield file


@contextmanager
def opened(path: str) -> Iterator[Any]:
    """For reading. Through a Python file HDF5 takes no lock, which NFS may refuse."""
    import h5py

    with open(path, "rb") as disk, h5py.File(disk, "r") as file:
        yield file


def _write_on_root(
    path: str,
    datasets: Mapping[str, Dataset],
    totals: np.ndarray,
    pieces: Iterator[tuple[int, np.ndarray]],
    attributes: Mapping[str, Any],
    checksums: bool,
) -> None:
    with _created(path, checksums) as (file, disk):
        file.attrs.update(attributes)
        names, written = list(datasets), [0] * len(datasets)
        for index, rows in pieces:
            if names[index] not in file:
                shape = totals[index], *rows.shape[1:]
                layout = {"chunks": (min(shape[0], 2**14), *shape[1:]), "fletcher32": True}
                file.create_dataset(
                    names[index], shape, rows.dtype, **(layout if checksums else {})
                )
            file[names[index]][written[index] : written[index] + len(rows)] = rows
            written[index] += len(rows)
            if disk.error:
                break


class _Disk(io.FileIO):
    """Keeps a failure from HDF5, which cannot close a file after one and crashes at exit.

    Through a Python file HDF5 takes no lock either, which NFS may refuse.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name, "w+")
        self.error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0

    def __exit__(self, *exception: Any) -> None:
        self.close()
        if self.error:
            raise self.error
