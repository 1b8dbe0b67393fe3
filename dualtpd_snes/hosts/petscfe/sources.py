"""Which of a program's functions are terms of the energy. The others are its load."""

from __future__ import annotations

from dataclasses import dataclass

from petsc4py import PETSc

from ...runtime.arrays import Bools, Floats, digest
from ...runtime.errors import InputError, collectively
from ...runtime.parallel import anywhere
from .law import refuse_couplings, responds, strain_basis
from .pointwise import Column, Recording


@dataclass
class Source:
    """A form whose output depends on `u`, and so is a term of the energy."""

    number: int
    recording: Recording
    is_active: Bools
    basis: Floats | None

    def structure(self) -> tuple[object, ...]:
        places = self.recording.column(Column.PLACE)
        return self.number, digest(places), digest(self.is_active), self.basis is None

    def in_basis(self, values: Floats) -> Floats:
        return values if self.basis is None else values @ self.basis.T


def sources_of(snes: PETSc.SNES, recordings: list[Recording]) -> list[Source]:
    comm, sources = snes.comm.tompi4py(), []
    with collectively(comm):
        for recording in recordings:
            refuse_couplings(recording)
    for number, recording in enumerate(recordings):
        if anywhere(comm, (is_active := responds(recording)).any()):
            sources.append(Source(number, recording, is_active, strain_basis(comm, recording)))
    if not sources:
        raise InputError(
            "the program's residual calls no function of its PetscDS that depends on u"
        )
    return sources
