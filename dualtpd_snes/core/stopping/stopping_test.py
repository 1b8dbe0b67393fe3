"""The stopping test of one solve: it keeps the observations, and measures what `decide` needs."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats, digest, peak
from ...runtime.parallel import anywhere, largest
from ..certifiable import Certifiable
from ..gap import ROUNDING_GAP, Gap
from ..sensitivity import ROUNDING
from ..stepping import Origin
from .certificate import Certificate, defect
from .criteria import Measure, Observation, Verdict, decide
from .request import Kind, Request, field_tolerance

# Rounding in a linear solve changes `u` by up to this fraction of its range.
_NOISE = 1e-11


class Evidence(Protocol):
    """Whoever holds the iterate, and can measure its gap for a `StoppingTest`."""

    def measure(self, wanted: Measure) -> tuple[Certificate, Certifiable]:
        """The latest iterate's certificate, and the system that holds the certificate's `sigma`."""


@dataclass(frozen=True)
class Solved:
    """Digests of a solver's last solution `x` and of its residual `F(x) - b`, with its gap.

    A gap of 1e-9 at a start may be left from the last solve, or come from a small change in the
    data. The residual depends on all the data, so equal digests show an unchanged problem.
    """

    digests: tuple[int, int]
    gap: Gap | None  # None at a kink, where the residual does not show a change of the law

    @classmethod
    def at(cls, x: PETSc.Vec, f: PETSc.Vec, gap: Gap | None) -> Solved:
        return cls((digest(x.array_r), digest(f.array_r)), gap)

    def is_at(self, x: PETSc.Vec, f: PETSc.Vec) -> bool:
        """Collective. Whether `x` and its residual `f` are bit for bit those of this solution."""
        return not anywhere(x.comm.tompi4py(), self.at(x, f, None).digests != self.digests)


class StoppingTest:
    """Decides when one solve ends. It stores the observations, and calls `decide` on them, making
    each measurement that `decide` asks for."""

    def __init__(self, request: Request, solved: Solved | None = None) -> None:
        """`solved` is the solver's last solution, if this solve starts from it unchanged."""
        self.request, self._solved = request, solved
        self._history: list[Observation] = []
        self._last_u: Floats | None = None  # of the last iterate near the end

    def __call__(self, now: Observation, evidence: Evidence) -> Verdict:
        if not self._history and self.request.kind is not Kind.COUNT:
            now = self._first(now, evidence)
        while isinstance(answer := decide(self.request, [*self._history, now]), Measure):
            now = self._measured(now, answer, evidence)
        self._history.append(now)
        return answer

    def _first(self, now: Observation, evidence: Evidence) -> Observation:
        """A start needs no step if it is the last solution, or exact but for rounding."""
        if self._solved or self.request.kind is Kind.GAP and _is_exact(evidence):
            self.request = replace(self.request, origin=Origin.SAME_PROBLEM)
        known = self._solved and self._solved.gap
        return replace(now, gap=known) if known and known.meets(self.request.gap_rtol) else now

    def conclude(self, reason: int, evidence: Evidence) -> Verdict:
        """The final verdict, when a solver has ended with this reason without asking the test."""
        last = self._history[-1]
        now = Observation(last.iteration, last.residual_norm, reason, is_final=True)
        return self(now, evidence)

    def restart(self, origin: Origin | None = None) -> None:
        """Forgets all but the first residual."""
        self.request = replace(self.request, origin=origin or self.request.origin)
        self._history = [Observation(0, self._history[0].residual_norm)]

    def _measured(self, now: Observation, wanted: Measure, evidence: Evidence) -> Observation:
        (found, system), request = evidence.measure(wanted), self.request
        is_near = found.gap.overall <= max(request.gap_rtol, wanted.tolerance)
        # These cost passes over the points, and matter only near the end.
        if is_near and now.gap is None:
            now = replace(now, has_moved=self._has_moved(system))
        if is_near and found.gap.terms and (now.gap is None or wanted.sharpen):
            now = replace(
                now,
                energy=system.smooth_energy(),
                field_error=system.field_error(field_tolerance(request.gap_rtol)),
                residual_scale=system.residual_scale()
                if request.pursued_residual < math.inf
                else math.inf,
            )
        return replace(
            now,
            gap=found.gap,
            certified_to=wanted.tolerance,
            field_error=max(now.field_error, found.field_change),
            is_beyond_a_bound=system.is_beyond_a_bound(),
        )

    def _has_moved(self, system: Certifiable) -> bool:
        last, self._last_u = self._last_u, system.u.copy()
        if last is None:
            return True
        own = [peak(self._last_u - last), last.max(initial=-np.inf), -last.min(initial=np.inf)]
        change, highest, depth = largest(system.comm, own)
        return bool(change > _NOISE * (highest + depth) + ROUNDING * max(highest, depth))


def _is_exact(evidence: Evidence) -> bool:
    """Whether the gap and the equilibrium residual are both rounding error. No solve is needed."""
    found, system = evidence.measure(Measure())
    gap = found.gap
    return gap.relative <= ROUNDING_GAP and (
        not gap.terms or defect(system, system.equilibration(), gap.least_work) ** 2 <= ROUNDING_GAP
    )
