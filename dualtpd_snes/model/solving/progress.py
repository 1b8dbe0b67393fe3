"""What a solve tells while it runs, and how long its stages take."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc

from ...runtime import petsc_compat


@dataclass(frozen=True)
class Progress:
    """One event of a solve. `str` gives the line that the command would print.

    | `stage` | when | `figures` |
    |---|---|---|
    | "mesh" | the mesh is ready | `cells`, `levels` |
    | "note" | an input was understood, a solver changed, or a mesh needed no bounds | |
    | "step" | at each step on each level | `level`, `levels`, `step`, and an estimated `gap` |
    | "refinement" | an adapted mesh is bounded | its entry in the report's `meshes` |
    | "time" | a time step is accepted | `step`, `t`, `dt`, and an estimate `seconds_left` |
    """

    stage: str
    message: str
    seconds: float  # since the solve began
    figures: Mapping[str, Any]

    def __str__(self) -> str:
        return self.message


def duration(seconds: float) -> str:
    left = math.ceil(seconds)
    hours, minutes = divmod(round(left / 60), 60)
    return f"{left} s" if left < 100 else f"{hours} h {minutes} min" if hours else f"{minutes} min"


class Stopwatch:
    """The seconds of each stage, which `-log_view` shows under the same names."""

    def __init__(self, comm: MPI.Comm, began: float | None = None) -> None:
        self._comm, self.began = comm, time.perf_counter() if began is None else began
        self.seconds: dict[str, float] = {}

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @contextmanager
    def part(self, name: str, within: str) -> Iterator[None]:
        """Counts a part of the running stage `within` under another name."""
        began = time.perf_counter()
        yield
        for stage, sign in (name, 1), (within, -1):
            self.seconds[stage] = self.seconds.get(stage, 0.0) + sign * (
                time.perf_counter() - began
            )

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        with PETSc.Log.Stage(name):
            yield
            petsc_compat.free_dropped_objects(self._comm)
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - began
