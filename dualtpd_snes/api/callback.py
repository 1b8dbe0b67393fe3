"""A user's progress callback, whose exception ends the solve on all ranks."""

from __future__ import annotations

from collections.abc import Callable

from mpi4py import MPI

from ..model.solving.plan import Listener
from ..model.solving.progress import Progress
from ..model.statement import arguments as a


class Callback(Listener):
    """An exception waits for the end of the block: within a step it would leave PETSc's solver
    half way, and the other ranks waiting."""

    def __init__(self, comm: MPI.Comm, function: Callable[[Progress], object] | None) -> None:
        if not (function is None or callable(function)):
            raise a.refusal("progress", "a function, such as print", function)
        self._comm, self._function = comm, function
        self._error: BaseException | None = None

    def hear(self, progress: Progress) -> None:
        if self._function and self._error is None:
            try:
                self._function(progress)
            except BaseException as error:
                self._error = error

    def wants_stop(self) -> bool:
        return self._error is not None

    def __enter__(self) -> Callback:
        return self

    def __exit__(self, kind: type[BaseException] | None, *rest: object) -> None:
        if kind is not None:
            return
        causes = self._comm.allgather(self._error and repr(self._error))
        if self._error:
            raise self._error
        for rank, cause in enumerate(causes):
            if cause:
                raise RuntimeError(f"`progress` has raised {cause} on rank {rank}")
