"""The problem of a program whose SNES has a DM with a PetscDS."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...core.problem import Term
from ...laws.power import LinearLaw
from ...runtime.errors import InputError, collectively
from ...runtime.parallel import anywhere
from ..problem import SaddleProblem
from .forms import forms_of, has_one_element
from .hierarchy import preconditioning_of
from .law import PointwiseFunction
from .operator import Places
from .pointwise import Recording, recorded
from .sources import Source, sources_of
from .trial import Trial
from .unknowns import Unknowns

_EVENT = PETSc.Log.Event("DualTPDReadHost")
_OTHER_VALUES = 0.5, -0.5


class PetscFEReader:
    """Builds a `SaddleProblem` from a recording of the program's pointwise functions."""

    def __init__(self) -> None:
        self._structure: list[object] = []
        self._problem: SaddleProblem | None = None
        self._places: list[Places] = []

    @classmethod
    def of(cls, snes: PETSc.SNES) -> PetscFEReader | None:
        dm = snes.getDM()
        return cls() if has_one_element(dm) and forms_of(dm) else None

    def problem(self, snes: PETSc.SNES) -> SaddleProblem:
        with _EVENT, np.errstate(all="ignore"):
            return self._read(snes)

    def _read(self, snes: PETSc.SNES) -> SaddleProblem:
        dm, comm = snes.getDM(), snes.comm.tompi4py()
        forms = forms_of(dm)
        recordings, rest = recorded(snes, forms, 0.0, mutes_flux=True)
        # The load is what is left of a residual, and a logarithm has none at zero.
        at_rest, others = recordings, iter((snes.getSolution().array_r.copy(), *_OTHER_VALUES))
        while anywhere(comm, not np.isfinite(rest).all()):
            if (u := next(others, None)) is None:
                raise InputError("the PetscDS's f0 is finite neither at u = 0 nor at the start")
            at_rest, rest = recorded(snes, forms, u, mutes_flux=True)
        # How u_t follows u, and all that is checked once, need a second point.
        has_rate = anywhere(comm, any(each.has_rate for each in recordings))
        trial = Trial(snes, recordings) if has_rate else None
        sources = sources_of(snes, recordings)
        structure = [dm.handle, len(rest), *(source.structure() for source in sources)]
        is_new = self._problem is None or anywhere(comm, structure != self._structure)
        if is_new:
            self._structure, trial = [], trial or Trial(snes, recordings)
            self._problem = self._create(snes, sources, trial)
        problem = self._problem
        assert problem is not None

        functions = [
            PointwiseFunction(source.recording, places.points, source.basis)
            for source, places in zip(sources, self._places, strict=True)
        ]
        problem.load.array[:] = -rest
        for each in zip(problem.terms, sources, self._places, functions, strict=True):
            _fill(problem, at_rest, *each)
        if trial:
            trial.compare(problem, functions)
        self._structure = structure
        return problem

    def _create(self, snes: PETSc.SNES, sources: list[Source], trial: Trial) -> SaddleProblem:
        dm, comm = snes.getDM(), snes.comm.tompi4py()
        unknowns = Unknowns(dm)
        with collectively(comm):
            self._places = [Places(unknowns, each.recording, each.is_active) for each in sources]
        terms = [
            (trial.operator(source, places), places.weights, LinearLaw())
            for source, places in zip(sources, self._places, strict=True)
        ]
        has_values = any(not source.recording.form.is_flux for source in sources)
        is_held = has_values or unknowns.has_essential_values and not _has_null_space(snes)
        problem = SaddleProblem(*terms[0], unknowns.layout.vector(), singular=not is_held)
        for term in terms[1:]:
            problem.add_term(*term)
        problem.preconditioning = preconditioning_of(unknowns, sources[0].recording.components)
        problem.is_hosts_own = True
        return problem


def _has_null_space(snes: PETSc.SNES) -> bool:
    return any(matrix and matrix.getNullSpace().handle for matrix in snes.getJacobian()[:2])


def _fill(
    problem: SaddleProblem,
    at_rest: list[Recording],
    term: Term,
    source: Source,
    places: Places,
    f: PointwiseFunction,
) -> None:
    """Gives the term its law and essential values, and takes its part out of the load. `at_rest`
    has the recordings of the residual from which the load was read."""
    offset, argument = (
        source.in_basis(each.argument()[places.points]) * places.is_active.reshape(-1, 1)
        for each in (source.recording, at_rest[source.number])
    )
    term.offset = offset if offset.any() else None
    with collectively(problem.comm):
        term.law, term.stands_for, term.naming = f.law(), f, f.naming
    # That residual was without the flux, but had all of any other function.
    lacking = -f.at_zero if source.recording.form.is_flux else f.gradient(argument)
    # It is finite, so no unknown reads a value that is not.
    lacking = np.nan_to_num(lacking, posinf=0, neginf=0)
    if anywhere(problem.comm, np.any(lacking)):
        part = problem.vector()
        term.operator.apply_transpose(term.weights, np.zeros(term.shape) + lacking, part)
        problem.load.axpy(1, part)
        part.destroy()
