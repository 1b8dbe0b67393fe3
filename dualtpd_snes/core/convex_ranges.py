"""Makes a solve use convex extensions of the laws that are convex only on a range."""

from __future__ import annotations

import numpy as np

from ..laws.base import Law
from ..laws.density import Density
from ..laws.extended import OnInterval
from ..laws.ranges import extended, extensions_in
from ..runtime.errors import collectively
from ..runtime.parallel import anywhere, summed
from .iterate import Iterate

# A solution that lies between two ranges would go from one to the other for ever.
_MOST_CHANGES = 3


class ConvexRanges:
    """Puts the extended laws into an iterate. Of several ranges, as in a double well, a term takes
    the one nearest to its mean strain. Every method is collective."""

    def __init__(self, iterate: Iterate) -> None:
        self._iterate, self._changes = iterate, 0
        self._extended: dict[int, Law | Density] = {}  # by the index of the term
        self._undecided: list[int] = []

    def choose(self) -> None:
        """Finds the ranges, for the start that the iterate holds."""
        for index, state in enumerate(self._iterate.energy_states):
            self._extend(index)
            parts = extensions_in(state.law)
            if anywhere(self._iterate.comm, any(_has_others(part) for part, _ in parts)):
                self._undecided.append(index)

    def apply(self) -> None:
        """Puts the extended laws back, after the iterate has read its problem again."""
        for index, law in self._extended.items():
            self._iterate.states[index].extend(law)

    def _extend(self, index: int) -> bool:
        """Returns whether this rank's ranges have changed."""
        state, comm = self._iterate.states[index], self._iterate.comm
        integral, volume = summed(comm, [state.weights @ state.g[:, 0], state.weights.sum()])
        centre = float(np.nan_to_num(integral / (volume or 1.0), posinf=0, neginf=0))
        with collectively(comm):
            law = extended(self._iterate.problem.terms[index].law, state.g.shape, centre)
        new, old = _ends(law), _ends(state.law)
        if has_changed := len(new) != len(old) or not np.allclose(new, old, 1e-3, 0):
            self._extended[index] = law
            state.extend(law)
        return has_changed

    def follow(self) -> None:
        """Takes another range where a step has come nearer to it."""
        if self._undecided and self._changes < _MOST_CHANGES:
            changes = [self._extend(index) for index in self._undecided]
            self._changes += anywhere(self._iterate.comm, any(changes))


def _has_others(part: object) -> bool:
    return isinstance(part, OnInterval) and part.has_others


def _ends(law: object) -> list[float]:
    """Enough of a law's ranges to tell one choice from another."""
    return [float(np.max(getattr(part, "low", 0.0))) for part, _ in extensions_in(law)]
