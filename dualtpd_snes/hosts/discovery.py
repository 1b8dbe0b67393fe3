"""Hosts that were not written for us, but from which a problem can be read."""

from __future__ import annotations

from typing import Protocol

from petsc4py import PETSc

from .attachment import Attachment
from .problem import SaddleProblem


class Reader(Protocol):
    """One kind of host. It must not hold the SNES, which holds it."""

    @classmethod
    def of(cls, snes: PETSc.SNES) -> Reader | None:
        """Collective. None if the host is of another kind."""

    def problem(self, snes: PETSc.SNES) -> SaddleProblem:
        """Collective. With the host's present data; the same object while its structure stays."""


_READERS: tuple[type[Reader], ...] = ()


class Discovery:
    """What one SNES has found out about its host. It is read anew at each solve."""

    def __init__(self) -> None:
        self._reader: Reader | None = None
        self._attachment: Attachment | None = None

    def attachment(self, snes: PETSc.SNES) -> Attachment | None:
        found = next(filter(None, (kind.of(snes) for kind in _READERS)), None)
        if type(found) is not type(self._reader):
            self._reader, self._attachment = found, None
        if self._reader:
            problem = self._reader.problem(snes)
            if self._attachment is None or self._attachment.problem is not problem:
                self._attachment = Attachment(problem, "primal")
        return self._attachment
