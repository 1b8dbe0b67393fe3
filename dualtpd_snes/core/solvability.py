"""Detects inequalities that no `u` meets, and a body that they do not hold."""

from __future__ import annotations

import math

import numpy as np

from ..runtime.arrays import peak
from ..runtime.parallel import largest, total
from .admissible import NoSolution
from .iterate import Iterate
from .stepping import Direction

# A solution would have to be this many times larger than the iterate.
_FAR = 1e3
# A `u` that has grown by this factor since the first step has run off.
_GROWTH = 1e6
# A body floats if so many steps in a row lengthen `u` by half, and gain so little of the work.
_DRIFTS, _NO_GAIN = 5, 1e-6


class Solvability:
    """Watches the steps of one solve, on an iterate whose last term has the inequalities."""

    def __init__(self) -> None:
        self._first_size, self._drifts = math.inf, 0

    def check(self, iterate: Iterate, direction: Direction) -> None:
        """Collective. Raises NoSolution if this step shows that there is none."""
        problem, norm = iterate.problem, iterate.u.norm()
        dg, ds = (problem.split_sigma(v)[-1][:, 0] for v in (direction.dg, direction.ds))
        self._first_size = min(self._first_size, norm + direction.du.norm())
        closing, opening, overlap = largest(
            iterate.comm, [-dg.min(initial=0), peak(dg), -iterate.states[-1].g.min(initial=0)]
        )
        if overlap > 0:
            _check_feasible(iterate, np.maximum(-ds, 0))
        # The load does far more work than the strains store, and no obstacle comes nearer.
        is_running = norm > _GROWTH * self._first_size and _FAR * closing <= opening
        if is_running and problem.load.dot(iterate.u) > _FAR * iterate.work:
            raise NoSolution(
                "the problem has no solution: the load moves u without straining it, and no bound, "
                "inequality or Dirichlet condition holds u in that direction"
            )
        # Without a force in contact, the barrier alone pushes such a body away for ever.
        is_drifting = direction.du.dot(iterate.u) > norm**2 / 2 and _FAR * closing <= opening
        is_drifting &= abs(direction.right.dot(direction.du)) < _NO_GAIN * iterate.work
        self._drifts = self._drifts + 1 if is_drifting else 0
        if self._drifts >= _DRIFTS:
            raise NoSolution(
                "the solution is not unique: no Dirichlet condition holds u, and the load does not "
                "press u against a bound or an inequality. Fix u somewhere, or remove the bound"
            )


def _check_feasible(iterate: Iterate, weights: np.ndarray) -> None:
    """Farkas' lemma. For weights `y >= 0`, every feasible `v` has
    `(C^T y).(v - u) >= -y.g(u)`, which no `v` of a sensible size meets if `C^T y` is about 0."""
    problem, force = iterate.problem, iterate.problem.vector()
    assert problem.inequalities is not None
    force.set(0)
    problem.inequalities.add_force(weights, force)
    problem.project(force)
    g = iterate.states[-1].g[:, 0]
    size = largest(iterate.comm, [max(peak(iterate.u.array_r), -g.min(initial=0))])[0]
    reach = _FAR * size * total(iterate.comm, np.abs(force.array_r).sum())
    force.destroy()
    if -total(iterate.comm, weights @ g) > reach + 1e-10 * size * total(
        iterate.comm, weights.sum()
    ):
        raise NoSolution(
            "the problem has no solution: its inequalities contradict each other, its bounds or "
            "its constraints"
        )
