"""What an adaptive run has to reach, and where a mesh falls short of that."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ...fem.bounds.interval import Interval
from ...runtime.arrays import Floats
from ...runtime.parallel import total
from ..results.goals import Goal, tolerances
from ..statement.description import Description, refines_for_results

# Of a result's tolerance, for the solver's error.
_SOLVERS_SHARE = 0.1


@dataclass
class Shortfall:
    factor: float  # the largest error over its tolerance
    indicators: Floats  # each cell's part in that
    cause: str  # in words


class Targets:
    """It is false if there are none."""

    def __init__(self, description: Description, comm: MPI.Comm) -> None:
        self._comm, self.error_rtol = comm, description.error_rtol
        self._rtol, self._atol = description.result_rtol, description.result_atol
        self.has_results = refines_for_results(description)

    def __bool__(self) -> bool:
        return self.has_results or self.error_rtol is not None

    def shortfall(self, interval: Interval, goals: Sequence[Goal] | None) -> Shortfall:
        """Collective. Without `goals`, the results have no error bars on this mesh."""
        parts = []
        if self.error_rtol:
            cause = f"the error bound is {interval.relative:.2g}, above "
            cause += f"`error_rtol={self.error_rtol:g}`"
            parts.append(Shortfall(interval.relative / self.error_rtol, interval.indicators, cause))
        if self.has_results and goals is None:
            parts.append(Shortfall(math.inf, interval.indicators, "the results have no error bars"))
        for goal, tolerance in self._with_tolerances(goals or []):
            value, uncertainty = goal.estimate
            cause = (
                f"{goal.name} is {value:.4g} with an uncertainty of {uncertainty:.2g}, above the "
            )
            cause += f"{tolerance:.2g} that `result_rtol` and `result_atol` allow"
            factor = uncertainty and uncertainty / max(tolerance, 1e-300)
            parts.append(Shortfall(factor, goal.error.indicators, cause))
        parts = parts or [Shortfall(0.0, interval.indicators, "")]
        worst = max(parts, key=lambda part: part.factor)
        if len(parts) == 1 or not 0 < worst.factor < math.inf:
            return worst
        indicators = np.zeros(len(worst.indicators))
        for part in parts:
            if whole := total(self._comm, part.indicators.sum()):
                np.maximum(indicators, part.factor / whole * part.indicators, out=indicators)
        return Shortfall(worst.factor, indicators, worst.cause)

    def solver_gap(self, goals: Sequence[Goal], gap: float) -> float:
        """The duality gap that the results need, from their errors after a solve to `gap`."""
        pairs = self._with_tolerances(goals)
        shares = [goal.error.of_solver / tolerance for goal, tolerance in pairs if tolerance]
        most = max(shares, default=0.0)
        return gap * (_SOLVERS_SHARE / most) ** 2 if most > 1e-100 and gap else math.inf

    def _with_tolerances(self, goals: Sequence[Goal]) -> list[tuple[Goal, float]]:
        return list(zip(goals, tolerances(goals, self._rtol or 0.0, self._atol), strict=True))
