"""Ends a solve that stalls on a kink which no kernel knows."""

from __future__ import annotations

from ..laws.jumps import refuse_jumps
from ..laws.kernels.base import Trait
from ..runtime.errors import collectively
from .gap import ratio
from .iterate import Iterate

# So many steps must halve the gap. On a kink, a density's steps are slow and a radial law's cheap.
_PATIENCE, _PATIENCE_IF_RADIAL = 3, 15
# Below this, the gap stalls for rounding too.
_LEAST_GAP = 1e-9


class StallWatch:
    """Follows the gaps of one solve."""

    def __init__(self, iterate: Iterate) -> None:
        self._iterate = iterate
        self._gaps: list[float] = []

    def check(self) -> None:
        """Collective, after each step. Raises InputError if the gap has stalled, and a law's flux
        jumps where the iterate lies."""
        iterate, gaps = self._iterate, self._gaps
        gaps.append(ratio(iterate.fenchel_young, iterate.work))
        count = _PATIENCE if iterate.traits & Trait.GENERAL else _PATIENCE_IF_RADIAL
        if len(gaps) <= count or not min(gaps[-count:]) >= max(min(gaps[:-count]) / 2, _LEAST_GAP):
            return
        states, terms = iterate.energy_states, iterate.problem.energy_terms
        sizes = iterate.largest()[: len(states), 0]
        with collectively(iterate.comm):
            for state, term, size in zip(states, terms, sizes, strict=True):
                with term.naming():
                    h = state.g + state.residual / state.weights[:, None]
                    refuse_jumps(state.law, state.g, h, size or 1.0)
