"""The regularised laws that replace the true ones during one step. See docs/laws.md."""

from __future__ import annotations

import math

from ..laws.kernels.base import Trait
from ..laws.radial import norms
from ..runtime.arrays import peak
from ..runtime.parallel import largest
from .admissible import Collapse, check_solvable, largest_feasible_step
from .iterate import Iterate
from .stepping import Aim, Direction

# The fraction of the gap that smoothing the kinks may add.
_SMOOTHING = 0.2


class Regularisation:
    """Replaces an iterate's laws by regularised ones, until `restore` brings the true laws back.

    Each load of the iterate creates a new one. Every method is collective.
    """

    def __init__(self, iterate: Iterate) -> None:
        self._iterate = iterate
        self.are_in_use = self.is_start = False
        self.first_work = math.inf  # after a start from zero
        self._softened_for = math.inf
        self.collapse = Collapse(iterate)

    def relax(self) -> None:
        """Uses laws without kinks and bounds, for the first step from zero."""
        self._iterate.regularise(lambda law: law.relaxed())
        self.are_in_use = self.is_start = True

    def soften(self, gap: float) -> None:
        """Makes degenerate laws linear near the origin, adding at most a tenth to this gap."""
        if self._iterate.traits & Trait.GENERAL:
            # A few points whose sigma overshoots can raise the gap, and with it a barrier.
            gap = self._softened_for = min(gap, self._softened_for)
        for state in self._iterate.states:
            state.soften(self._iterate.comm, gap)
        self.are_in_use = True

    def smooth(self, aim: Aim, most: float, work: float) -> float:
        """Smooths the kinks with `mu = _SMOOTHING gap / volume`, as `Steppable.smooth`
        describes."""
        iterate, gap = self._iterate, self._iterate.fenchel_young
        self.are_in_use = True
        if not iterate.traits & Trait.KINKED:
            return math.inf
        if aim.origin:
            # The old sigma fits the old u, and only its equilibrium shows a change of the load.
            gap += abs(iterate.u_residual.dot(iterate.u))
        gap = max(min(gap, most), 0.3 * aim.gap * work)
        if iterate.traits & Trait.WALL and iterate.inadmissible:
            # Only a barrier as wide as the worst point's excess brings that point back inside.
            gap = max(gap, min(self._strain_excess(), 1.0) * work)
        mu = _SMOOTHING * gap / sum(sums.kinked_volume for sums in iterate.sums)
        iterate.regularise(lambda law: law.smoothed(mu))
        return gap

    def _strain_excess(self) -> float:
        """The largest fraction by which `|g|` passes its bound."""
        parts = (state.fractions_of_bound(state.g, dual=False) for state in self._iterate.states)
        most = max((peak(norms(fractions)) for own in parts for _, fractions in own), default=0.0)
        return float(largest(self._iterate.comm, [most])[0]) - 1

    def feasible_steps(self, direction: Direction) -> tuple[float | None, float | None]:
        """As `Steppable.feasible_steps`."""
        iterate, traits = self._iterate, self._iterate.traits
        if self.is_start or not traits & Trait.KINKED:
            return None, None
        check_solvable(iterate, direction, self.first_work)
        # One of the two must be searched for, and a yield stress leaves F* a slope.
        has_dual_line = not traits & (
            Trait.BOUNDED_FLUX if traits & Trait.BOUNDED_STRAIN else Trait.NO_DUAL_LINE
        )
        return (
            largest_feasible_step(iterate, direction.dg, dual=False)
            if traits & Trait.NO_PRIMAL_LINE
            else None,
            None if has_dual_line else largest_feasible_step(iterate, direction.ds, dual=True),
        )

    def restore(self) -> None:
        if self.are_in_use:
            self._iterate.regularise(None)
        self.are_in_use = self.is_start = False
