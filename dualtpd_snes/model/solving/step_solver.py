"""Solves one time step after another, with one SNES."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
from petsc4py import PETSc

from ...core.admissible import NoSolution
from ...core.iterate import State
from ...core.methods.options import GAP_RTOL
from ...core.methods.settings import Overrides
from ...core.stepping import Origin
from ...fem.transient.balance import Heat, heat_of
from ...fem.transient.steps import Formula, Moment, Steps
from ...linalg.fallback import FallbackHistory
from ...runtime import petsc_compat
from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from ...runtime.parallel import total
from ...runtime.registration import TYPES
from .compositions import types_in_use
from .driver import Guess, Outcome, SNESRun, Watcher, outer_settings, with_gap
from .step_control import Limits, beside_each_other

# Of the whole work. The gap of a step that gives less heat is measured against this.
_LEAST_SCALE = 1e-6
# Of the largest state so far: a smaller one is at rest.
_FAINT = 1e-30
# Jc(B) is found by repeating the step, at most so many times.
_MOST_PASSES = 8


class StepFailure(Exception):
    """Its text is the cause."""


@dataclass
class Effort:
    """Of all solves, with those of rejected and failed steps."""

    schur_solves: int = 0
    steps: int = 0
    linear_iterations: int = 0
    warnings: dict[str, str] = field(default_factory=dict)  # the last of each kind

    def add(self, outcome: Outcome) -> None:
        self.schur_solves += outcome.schur_solves
        self.steps += outcome.steps
        self.linear_iterations += outcome.linear_iterations


@dataclass(frozen=True)
class Solved:
    moment: Moment
    heat: Heat
    outcome: Outcome


def _default_gap(limits: Limits, has_superconductors: bool) -> float:
    """The rates' error is about the root of the gap, but at a law's kink about the gap itself."""
    gap = limits.rtol / 100 if has_superconductors else limits.rtol**2
    if limits.dt and not (limits.is_adaptive or has_superconductors):
        # No estimate needs the rates, and long steps have an error far above this root.
        gap = min(max(gap, (limits.dt / limits.span / 5) ** 2), limits.rtol / 10)
    return max(gap, GAP_RTOL.default)


class StepSolver:
    """Every method is collective."""

    def __init__(self, steps: Steps, formulation: str, limits: Limits, watch: Watcher) -> None:
        self._steps, self._formulation, self._limits, self._watch = (
            steps,
            formulation,
            limits,
            watch,
        )
        self.history, self.effort = FallbackHistory(), Effort()
        self._run: SNESRun | None = None
        self._usual_heats, options = np.zeros(2), petsc_compat.options_under("")
        is_ours = all(each in ("", *TYPES) for each in types_in_use(options))
        if steps.circuits.operator.count and not is_ours:
            raise InputError(
                "a winding's voltage makes the Jacobian dense, which only our SNES types avoid; "
                "use -snes_type dualtpd"
            )
        self._overrides: Overrides = {}
        self._most_work = self._largest = 0.0
        steps.problem.gap_scale = self._gap_scale
        if steps.rates:
            gap = _default_gap(limits, not all(each.is_metal for each in steps.conductions))
            is_given = outer_settings({}).is_given(GAP_RTOL)
            self._overrides = with_gap({}, None if is_given else gap)

    def _gap_scale(self, works: list[float]) -> float:
        """The step's heat in the conductors or in the windings, whichever is less. So no magnet,
        wide applied field or resistor hides the error of the eddy currents. Without either it is
        the work, which must not vanish with the sources."""
        steps = self._steps
        if not steps.rates:
            return max(sum(works), _LEAST_SCALE * self._most_work)
        in_conductors = sum(works[1 : 1 + len(steps.conductions)])
        in_windings = works[len(steps.problem.terms) - 1] if steps.circuits.operator.count else 0.0
        heats = beside_each_other(np.maximum([in_conductors, in_windings], self._usual_heats))
        exist = [bool(steps.conductions), bool(steps.circuits.operator.count)]
        return max(float(heats[exist].min()), _LEAST_SCALE * sum(works))

    def solve(self, before: Moment, time: float, order: int, usual_heats: Floats) -> Solved:
        """Raises StepFailure. `usual_heats` are the least that count for this step."""
        steps, dt, self._usual_heats = self._steps, time - before.time, usual_heats
        formula = Formula.of(order, dt, before.dt)
        steps.prepare(before, time, formula)
        state = State(before.sigmas, before.increment * (dt / before.dt if before.dt else 0.0))
        criticals = steps.criticals(time, before.u + steps.unknowns.field(state.u))
        for _ in range(_MOST_PASSES):
            try:
                steps.set_laws(formula, criticals)
                outcome = self._minimise(state)
            except NoSolution as error:
                raise StepFailure(str(error)) from None
            after = steps.moment(before, time, formula, outcome.state)
            heat = heat_of(steps, before, after)
            used, criticals = criticals, steps.criticals(time, after.u)
            misfit = sum(
                np.abs(new / old - 1) @ own
                for old, new, own in zip(used, criticals, heat.at_points, strict=False)
                if old is not new and old is not None and new is not None
            )
            if total(steps.problem.comm, misfit) <= self._limits.rtol * max(
                heat.sums[0], usual_heats[0]
            ):
                return Solved(self._at_rest_if_faint(after), heat, outcome)
            state = State(after.sigmas, after.increment)
        raise StepFailure(f"the critical current density has not settled in {_MOST_PASSES} passes")

    def _at_rest_if_faint(self, moment: Moment) -> Moment:
        """A state that dies away would otherwise underflow."""
        size = max(each.norm(PETSc.NormType.INFINITY) for each in (moment.u, moment.increment))
        self._largest = max(self._largest, size)
        if size < _FAINT * self._largest:
            for each in moment.u, moment.increment, moment.rate:
                each.zeroEntries()
            for sigma in moment.sigmas:
                sigma[:] = 0
        return moment

    def _minimise(self, start: State) -> Outcome:
        problem, guess = (
            self._steps.problem,
            Guess(State(list(start.sigmas), start.u), Origin.PREDICTION),
        )
        if self._run and self._run.can_repeat:
            self._run.repeat(guess)
        else:
            self.destroy()
            self._run = SNESRun(problem, self._formulation, guess, self.history, self._overrides)
        self._run.solve(0, self._watch)
        self.effort.add(outcome := self._run.outcome())
        if not outcome.converged:
            gap = f"its solve ended with {outcome.reason} at a duality gap of {outcome.gap:.2g}"
            raise StepFailure(". ".join([gap, *(each.rstrip(".") for each in outcome.warnings)]))
        self._most_work = max(self._most_work, outcome.work)
        self.effort.warnings |= {re.sub(r"[\d.e+-]", "", each): each for each in outcome.warnings}
        return outcome

    def destroy(self) -> None:
        if self._run:
            self._run.destroy()
        self._run = None
