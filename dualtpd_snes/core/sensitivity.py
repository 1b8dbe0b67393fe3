"""How each term's strain depends on the free unknowns."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ..laws.radial import norms
from ..linalg.operators.base import Operator
from ..runtime.arrays import Floats, Ints, peak
from ..runtime.parallel import largest, summed

# Sums of a few dozen numbers are exact to this fraction of their sizes.
ROUNDING = 16 * np.finfo(float).eps
# A change of `u` below half the digits of its range is beyond any tolerance on the fields.
_RESOLUTION = 2.0**-26


class Sensitivity:
    """How one term's `D u` responds to the free unknowns, measured on random values of size 1.

    Every member is collective.
    """

    def __init__(self, operator: Operator, weights: Floats, fixed: Ints) -> None:
        self._operator, self._weights, self._fixed = operator, weights, fixed
        # This rank's points that no free unknown changes.
        self.inert: Ints = np.flatnonzero(self._rough_sizes() == 0)

    def _sizes(self, values: float | Floats) -> Floats:
        operator, u = self._operator, self._operator.vector()
        u.array[:] = values
        operator.apply(u, strain := np.empty((operator.points, operator.components)))
        u.destroy()
        return norms(strain)

    def _rough_sizes(self) -> Floats:
        u = self._operator.vector()
        values = np.random.default_rng(self._operator.comm.rank).uniform(-1, 1, u.getLocalSize())
        values[self._fixed] = 0
        u.destroy()
        return self._sizes(values)

    @cached_property
    def amplification(self) -> float:
        """The root mean square of `|D u|` for those random values, weighted by `w^2` as a residual
        is."""
        squares = self._weights**2
        both = summed(self._operator.comm, [squares @ self._rough_sizes() ** 2, squares.sum()])
        return math.sqrt(both[0] / (both[1] or 1.0))

    @cached_property
    def is_derivative(self) -> bool:
        """Whether a constant in `u` leaves the strain as it is."""
        of_constant = largest(self._operator.comm, [peak(self._sizes(1.0))])[0]
        return bool(of_constant <= _RESOLUTION * self.amplification)


def resolution(u: PETSc.Vec, size: float = 0.0) -> float:
    """The size of a negligible change of `u`: `2^-26 (max u - min u)`, plus the rounding error of
    `max |u|` or of `size`, whichever is larger."""
    lowest, highest = u.min()[1], u.max()[1]
    return float(_RESOLUTION * (highest - lowest) + ROUNDING * max(highest, -lowest, size))
