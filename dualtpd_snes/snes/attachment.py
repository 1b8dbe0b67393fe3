"""How a SNES, and every solver nested in it, finds the saddle problem."""

from __future__ import annotations

import math
import time
import weakref
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from petsc4py import PETSc

from ..core.certifier import GapCertifier
from ..core.methods.settings import Overrides
from ..core.problem import Problem
from ..core.stopping.certificate import Certificate
from ..core.stopping.criteria import Verdict
from ..core.system import LastStep, Start, System
from ..linalg.fallback import FallbackHistory
from ..runtime.arrays import Floats
from ..runtime.errors import warn
from ..runtime.petsc_compat import npc_is_on_the_left, residual_identity, retired

_KEY = "dualtpd_attachment"


class _Handle:
    """Lives exactly as long as the SNES, without keeping it alive."""

    def __init__(self, snes: PETSc.SNES, kept: object) -> None:
        self.address, self._retire = snes.handle, partial(retired.append, kept)

    def __del__(self) -> None:
        self._retire()


@dataclass(frozen=True)
class Plan:
    """What a model knows of a solve beforehand. A program with its own SNES has no plan."""

    start: Start
    history: FallbackHistory
    # One of our types alone will write to the SNES's vectors, so it may keep its sigma there.
    has_one_writer: bool
    warn: Callable[[str], None]
    # True ends the solve.
    should_stop: Callable[[], bool]
    overrides: Overrides  # of the outermost solver's settings


@dataclass
class Results:
    """What the solvers in one SNES have done."""

    schur_solves: int = 0
    linear_iterations: int = 0
    certificate_seconds: float = 0.0
    # Of our latest step. It bounds an outer solver's error too.
    sigma: Floats | None = field(default=None, repr=False)
    last_step: LastStep = LastStep()
    goal: float = math.inf  # the gap at which an outer solver's test wants the next step to aim
    verdict: Verdict | None = None

    def sharply(self, certifier: GapCertifier, x: PETSc.Vec, tolerance: float) -> Certificate:
        """It counts the time."""
        began = time.perf_counter()
        found = Certificate(certifier.gap(x, tolerance), field_change=certifier.field_error())
        self.certificate_seconds += time.perf_counter() - began
        return found


class Attachment:
    """Kept on the DM, which is all that PETSc hands to inner solvers in every version."""

    def __init__(self, problem: Problem, formulation: str, plan: Plan | None = None) -> None:
        self.problem, self.formulation, self.plan = problem, formulation, plan
        self.history = plan.history if plan else FallbackHistory()
        self.results = Results()
        # Whether to go on for a small residual, as for a host that keeps its own.
        self.seeks_residual = False
        # For a problem that was read from the SNES's own residual form, and so states it exactly.
        self.create_system: Callable[[str, FallbackHistory], System] | None = None
        # Those of the SNES's solution and residual, if the plan lends them.
        self.arrays: tuple[Floats, Floats] | None = None
        self._start = plan.start if plan else None
        self._our_residual: object = None
        self._outer: Callable[[], _Handle | None] = lambda: None

    def put_on(self, snes: PETSc.SNES, callbacks: object = None) -> None:
        """`callbacks` are ours, and the SNES has been given them."""
        self._our_residual = residual_identity(snes) if callbacks else None
        handle = _Handle(snes, (self, callbacks))
        snes.setAttr(_KEY, handle)
        self._outer = weakref.ref(handle)
        snes.getDM().setAttr(_KEY, self)

    @staticmethod
    def of(snes: PETSc.SNES) -> Attachment | None:
        attachment: Attachment | None = snes.getDM().getAttr(_KEY)
        return attachment

    def begin_again(self, start: Start) -> Results:
        """For a model's next solve with the same SNES."""
        self._start, self.results = start, Results()
        return self.results

    def take_start(self) -> Start | None:
        """The plan's, for the first solver that asks."""
        start, self._start = self._start, None
        return start

    def warn(self, message: str) -> None:
        (self.plan.warn if self.plan else partial(warn, self.problem.comm))(message)

    def has_foreign_residual(self, snes: PETSc.SNES) -> bool:
        return not self.create_system and residual_identity(snes) != self._our_residual

    def is_outermost(self, snes: PETSc.SNES) -> bool:
        outer = self._outer()
        return outer is None or outer.address == snes.handle

    def preconditions_on_the_left(self, snes: PETSc.SNES) -> bool:
        outer = self._outer()
        if outer is None:
            # We were not shown the outer solver. It asks no norms of one on its left.
            return bool(snes.getNormSchedule() == PETSc.SNES.NormSchedule.NONE)
        return outer.address != snes.handle and npc_is_on_the_left(outer.address)
