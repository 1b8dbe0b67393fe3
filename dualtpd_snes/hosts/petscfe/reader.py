"""The problem of a program whose SNES has a DM with a PetscDS."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...core.problem import Term
from ...core.system import System
from ...laws.power import LinearLaw
from ...linalg.fallback import FallbackHistory
from ...runtime.errors import InputError, collectively
from ...runtime.parallel import anywhere
from ..problem import SaddleProblem
from .flow import FlowSystem, Pressure, pressure_places
from .forms import component_offsets, elements_of, forms_of
from .hierarchy import preconditioning_of
from .law import PointwiseFunction, responds
from .operator import Places
from .pointwise import Recording, recorded
from .sources import Source, sources_of
from .trial import Trial
from .unknowns import Unknowns

_EVENT = PETSc.Log.Event("DualTPDReadHost")
_OTHER_VALUES = 0.5, -0.5


class PetscFEReader:
    """Builds a `SaddleProblem` from a recording of the program's pointwise functions."""

    reads_law_options = False

    def __init__(self, field: int) -> None:
        """`field` is the one with an energy. Any other is its pressure."""
        self._field = field
        self._structure: list[object] = []
        self._problem: SaddleProblem | None = None
        self._places: list[Places] = []
        self._pressure: Pressure | None = None
        self.create_system: Callable[[str, FallbackHistory], System] | None = None

    @classmethod
    def of(cls, snes: PETSc.SNES) -> PetscFEReader | None:
        dm, count = snes.getDM(), len(elements_of(snes.getDM()))
        if count == 1:
            return cls(0) if forms_of(dm, 0) else None
        sizes = np.diff(component_offsets(dm)).tolist()
        if count != 2 or sorted(sizes) != [1, dm.getCoordinateDim()]:
            return None
        # A flux and its potential have these sizes too, but no `f1` that depends on the gradient.
        field = sizes.index(max(sizes))
        fluxes = [form for form in forms_of(dm, field) if form.is_flux and not form.is_boundary]
        with np.errstate(all="ignore"):
            recordings = recorded(snes, fluxes, 0.0, mutes_flux=True)[0] if fluxes else []
        is_viscous = anywhere(dm.comm.tompi4py(), any(responds(each).any() for each in recordings))
        return cls(field) if is_viscous else None

    def problem(self, snes: PETSc.SNES) -> SaddleProblem:
        with _EVENT, np.errstate(all="ignore"):
            return self._read(snes)

    def _read(self, snes: PETSc.SNES) -> SaddleProblem:
        dm, comm = snes.getDM(), snes.comm.tompi4py()
        forms, is_flow = forms_of(dm, self._field), dm.getNumFields() > 1
        recordings, rest = recorded(snes, forms, 0.0, mutes_flux=True)
        # The load is what is left of a residual, and a logarithm has none at zero.
        at_rest, others = recordings, iter((snes.getSolution().array_r.copy(), *_OTHER_VALUES))
        while anywhere(comm, not np.isfinite(rest).all()):
            if is_flow or (u := next(others, None)) is None:
                raise InputError("the PetscDS's f0 is finite neither at u = 0 nor at the start")
            at_rest, rest = recorded(snes, forms, u, mutes_flux=True)
        # How u_t follows u, and all that is checked once, need a second point.
        has_rate = anywhere(comm, any(each.has_rate for each in recordings))
        unused = pressure_places(dm, 1 - self._field) if is_flow else np.empty(0, np.int64)
        trial = Trial(snes, recordings, unused) if has_rate or is_flow else None
        sources = sources_of(snes, recordings)
        structure = [dm.handle, len(rest), *(source.structure() for source in sources)]
        if is_new := self._problem is None or anywhere(comm, structure != self._structure):
            self._structure, trial = [], trial or Trial(snes, recordings, unused)
            unknowns = Unknowns(dm)
            with collectively(comm):
                self._places = [Places(unknowns, s.recording, s.is_active) for s in sources]
        gain = trial.gain(sources[0], self._places[0]) if trial and has_rate else 1.0
        if trial and is_new:
            self._problem = self._create(snes, unknowns, sources, trial, gain)
        problem = self._problem
        assert problem is not None

        def fill(scale: float) -> list[PointwiseFunction]:
            functions = [
                PointwiseFunction(source.recording, places.points, source.basis, gain, scale)
                for source, places in zip(sources, self._places, strict=True)
            ]
            problem.load.array[:] = -rest
            for each in zip(problem.terms, sources, self._places, functions, strict=True):
                _fill(problem, at_rest, *each)
            return functions

        functions = fill(1.0)
        if trial and gain != 1 and (scale := trial.scale(problem, rest)) != 1:
            functions = fill(scale)
        if trial:
            trial.compare(problem, functions)
        if trial and self._pressure:
            self._pressure.fit(snes, trial.u, rest)
        self._structure = structure
        return problem

    def _create(
        self, snes: PETSc.SNES, unknowns: Unknowns, sources: list[Source], trial: Trial, gain: float
    ) -> SaddleProblem:
        terms = [
            (trial.operator(source, places, gain), places.weights, LinearLaw())
            for source, places in zip(sources, self._places, strict=True)
        ]
        has_values = any(not source.recording.form.is_flux for source in sources)
        is_held = has_values or unknowns.has_essential_values and not _has_null_space(snes)
        elements, self._pressure = elements_of(unknowns.dm), None
        if len(elements) > 1:
            self._pressure = Pressure(self._places[0], elements[1 - self._field])
        fixed = self._pressure.places if self._pressure else ()
        problem = SaddleProblem(
            *terms[0], unknowns.layout.vector(), fixed=fixed, singular=not is_held
        )
        for term in terms[1:]:
            problem.add_term(*term)
        problem.is_hosts_own = True
        if self._pressure:
            problem.multipliers = self._pressure.places
            problem.constrain(self._pressure.B, self._pressure.values)
            self.create_system = partial(FlowSystem, problem, self._pressure)
        else:
            problem.preconditioning = preconditioning_of(unknowns, sources[0].recording.components)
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
        source.in_basis(each.argument()[places.points]) * places.is_active.reshape(-1, 1) / f.gain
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
