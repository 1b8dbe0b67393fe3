"""The fields at many times, as one XDMF collection with one HDF5 file. See docs/formats.md.

Each frame is first a file of its own in a hidden folder, so that a killed run loses none. They are
joined at the end, with the frames that a resumed run has left in the earlier file.
"""

from __future__ import annotations

import os
import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from typing import Any
from xml.etree import ElementTree as xml

from mpi4py import MPI

from ..fem.solution import Solution
from ..runtime.errors import InputError, on_root
from . import hdf5
from .xdmf import MESH, Item, data_path, datasets_of, describe, write_grids

FORMAT = 1
_KIND = "dualtpd time series"


class TimeSeries:
    """Every method is collective. Without a `path` it writes nothing."""

    def __init__(self, path: str | None, run: str, first: int, comm: MPI.Comm) -> None:
        """`run` is the same in all parts of one run, and this part begins at the step `first`."""
        self._path, self._run, self._first, self._comm = path, run, first, comm
        self._written: list[int] = []
        folder, name = os.path.split(data_path(path or ""))
        self._folder = os.path.join(folder, f".{name}.frames")

    def add(self, step: int, time: float, solution: Callable[[], Solution]) -> None:
        """The first frame holds the mesh, whose numbering depends on the number of ranks."""
        if step in self._written:
            return
        datasets, attributes = datasets_of(solution())
        if "u" not in attributes["at_nodes"].split():
            del datasets["u"]  # in 3D its gauge would cost a solve
        if self._written:
            datasets = {name: each for name, each in datasets.items() if name not in MESH}
        else:
            on_root(self._comm, self._make_folder)
        attributes |= {"run": self._run, "time": time, "mesh": [*self._written, step][0]}
        hdf5.write(self._comm, self._frame(step), datasets, attributes)
        self._written.append(step)

    def _frame(self, step: int) -> str:
        return os.path.join(self._folder, f"{step}.h5")

    def _make_folder(self) -> None:
        try:
            os.makedirs(self._folder, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write {self._folder}: {error.strerror}") from None

    def finish(self) -> None:
        if self._path and self._written:
            on_root(self._comm, self._join)

    def _frames(self, path: str) -> Iterator[tuple[int, Any]]:
        """Each is open until the next is asked for. Of two with the same step, the later counts."""
        with suppress(OSError, KeyError), hdf5.opened(data_path(path)) as file:
            for name, group in file.items() if file.attrs["kind"] == _KIND else ():
                if group.attrs["run"] == self._run and int(name) < self._first:
                    yield int(name), group
        names = (name.removesuffix(".h5") for name in os.listdir(self._folder))
        for step in sorted(int(name) for name in names if name.isdigit()):
            with ExitStack() as stack:
                if step < self._first or step in self._written:
                    frame = stack.enter_context(hdf5.opened(self._frame(step)))
                    if frame.attrs["run"] == self._run:
                        yield step, frame

    def _join(self) -> None:
        assert self._path is not None
        collection = xml.Element(
            "Grid", Name="dualtpd", GridType="Collection", CollectionType="Temporal"
        )
        with hdf5.created(data_path(self._path)) as file:
            file.attrs.update({"kind": _KIND, "format": FORMAT})
            for step, frame in self._frames(self._path):
                file.pop(str(step), None)
                (group := file.create_group(str(step))).attrs.update(frame.attrs)
                for name in frame:
                    frame.copy(name, group)
            for step in sorted(map(int, file)):
                frame, mesh = file[str(step)], file[str(file[str(step)].attrs["mesh"])]
                grid = xml.SubElement(collection, "Grid", Name=f"step {step}", GridType="Uniform")
                xml.SubElement(grid, "Time", Value=repr(float(frame.attrs["time"])))
                own = {name: mesh[name] for name in MESH} | dict(frame)
                items = {
                    name: Item(each.name, each.shape, each.dtype) for name, each in own.items()
                }
                describe(grid, self._path, items, frame.attrs["at_nodes"].split())
        write_grids(self._path, collection)
        shutil.rmtree(self._folder, ignore_errors=True)
