"""The results that `result_rtol` refines for, and how certain each has to be."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from ...fem.estimates.estimator import Error, Estimate

# With no neighbour to compare it to, a zero is measured against this part of its gross size.
_LEAST_NET = 0.01


@dataclass
class Goal:
    """A flux, a linkage, or a component of a force or a torque."""

    name: str  # its column's
    plain: float
    error: Error
    whole: str  # the name of the vector that it is part of, or its own
    group: str  # the same for a body's force and torque, for all fluxes, and for all linkages

    @property
    def estimate(self) -> Estimate:
        return self.error.of(self.plain)


def tolerances(goals: Sequence[Goal], rtol: float, atol: float | None) -> list[float]:
    """For each goal, `max(rtol |value|, atol)`, with the size of the whole vector for a component.

    Without `atol`, a result that is smaller than its uncertainty may be zero. It is then as certain
    as it would have to be if as much of it were left after cancellation as of any in its group.
    """
    wholes, net = defaultdict[str, list[Goal]](list), defaultdict[str, float](lambda: _LEAST_NET)
    for goal in goals:
        wholes[goal.whole].append(goal)
    sizes, zeros = {}, {}
    for name, parts in wholes.items():
        figures = ((*goal.estimate, goal.error.gross) for goal in parts)
        sizes[name], uncertainty, gross = (math.hypot(*each) for each in zip(*figures, strict=True))
        if sizes[name] <= uncertainty:
            zeros[name] = gross
        elif gross:
            net[parts[0].group] = max(net[parts[0].group], min(sizes[name] / gross, 1))

    def absolute(goal: Goal) -> float:
        return rtol * net[goal.group] * zeros.get(goal.whole, 0.0) if atol is None else atol

    return [max(rtol * sizes[goal.whole], absolute(goal)) for goal in goals]
