"""The primal-dual barrier, which turns inequalities `g >= 0` into springs for one step.

Each row has a slack `g` and a force `l`. A step linearises `l g = mu` at a point `(z, l)` with
`z, l > 0`, which gives the spring `l' = l + K (mu / l - g')` of stiffness `K = l / z`. No step is
shortened to keep a row positive: a row that has left the neighbourhood of `l g = mu` is linearised
at a nearby point of that curve instead. See docs/contact.md.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from mpi4py import MPI

from ..laws.kernels.contact import OneSided, Springs
from ..runtime.arrays import Bools, Floats
from ..runtime.parallel import summed, total
from .sensitivity import ROUNDING

# Each step aims at between these fractions of the rows' gap, and at the smaller one near the end.
_LEAST_REDUCTION, _MOST_REDUCTION = 0.1, 1e-3
# The barrier's gap stays above these fractions of the laws' gap and of the tolerance.
_OF_LAWS, _OF_GOAL = 0.01, 0.01
# A factor on the estimated energy of a negative force or slack. With too small a barrier, the free
# boundary moves by only a cell or two in each step.
_MENDING = 4.0
# A row with `l g` below this fraction of `mu` has left the neighbourhood.
_NEIGHBOURHOOD = 0.1
# Times the diagonal. A stiffer spring would only make `S` harder to solve with, since a softer one
# acts as an augmented Lagrangian. That stalls among rows that nearly depend on each other.
_STIFFEST, _STIFFEST_IF_DEPENDENT = 1e4, 1e8


@dataclass(frozen=True)
class Sizes:
    """What the barrier needs to know of the energy and of `u`."""

    work: float
    least_u: float
    most_u: float


class Barrier:
    """The barrier at one iterate. Every method is collective."""

    def __init__(self, comm: MPI.Comm, g: Floats, diagonal: Floats, sizes: Sizes) -> None:
        """`diagonal` is that of `C S C^T`, for the `S` of the energy alone."""
        self._comm, self._g, self._diagonal, self._sizes = comm, g, diagonal, sizes
        self._count, trace = summed(comm, [len(g), diagonal.sum()])
        mean, spread = trace / self._count, sizes.most_u - sizes.least_u
        # A degenerate law makes the diagonal tiny or huge where `u` is flat, so it is kept between
        # the stiffness of a row in the smoothest mode and that mode's whole stiffness.
        whole = 10 * sizes.work / spread**2 if sizes.work and spread**2 else mean
        softest = min(whole / self._count, mean)
        self._local = np.clip(diagonal, softest, whole)
        # That against a force along a line of rows, such as the free boundary.
        self._stiffness = np.sqrt(softest) * np.sqrt(self._local)
        # In a rigid zone a negative force releases almost nothing, and must not raise the barrier.
        self._against_pull = self._stiffness * np.maximum(diagonal / whole, 1)
        self._unit = np.maximum(diagonal, mean)

    def cost_of_projection(self) -> float:
        """About twice the energy that moving each row to `g >= 0` would add, at the present `g`."""
        return total(self._comm, self._diagonal @ np.minimum(self._g, 0) ** 2)

    def in_contact(self, force: Floats) -> Bools:
        """The rows where a Jacobi step under a force of this size would cross the slack."""
        return self._g * self._local <= np.abs(force)

    def starting_force(self, balancing: Floats) -> Floats:
        """The force for a solve's first step, from that which would balance the laws' flux.

        A start shows its contact set better than its forces, which are rough or out of date.
        """
        return np.asarray(np.maximum(balancing, 0) * self.in_contact(balancing))

    def springs(
        self, law: OneSided, force: Floats, of_laws: float, goal: float, may_depend: bool = False
    ) -> Springs:
        """`of_laws` is the laws' own gap, or infinity after a start from zero, which shows nothing
        of the contact set. `goal` is the gap at which the solve would end. `may_depend` says that
        some rows are not bounds."""
        g, k = self._g, self._stiffness
        size = max(-self._sizes.least_u, self._sizes.most_u)
        mu = self._target(force * ~law.is_pinned, of_laws, goal) / self._count
        mu = np.maximum(k * (ROUNDING * size) ** 2, max(mu, 1e-290))
        # The point of `l z = mu` that keeps `l / k - g`.
        along = force / k - g
        larger = (np.sqrt(along**2 + 4 * mu / k) + np.abs(along)) / 2
        nearby = np.where(along > 0, k * larger, mu / larger)
        is_kept = (g > 0) & (force * g >= _NEIGHBOURHOOD * mu)
        centre = np.where(is_kept, force, nearby)
        stiffness = centre / np.where(is_kept, g, mu / nearby)
        stiffest = _STIFFEST_IF_DEPENDENT if may_depend else _STIFFEST
        stiffness = np.clip(stiffness, 1e-300, stiffest * self._unit)
        preload = centre + stiffness * (mu / centre)
        stiffness[law.is_pinned] = _STIFFEST * self._unit[law.is_pinned]
        preload[law.is_pinned] = force[law.is_pinned]
        return Springs(law, stiffness, preload)

    def _target(self, force: Floats, of_laws: float, goal: float) -> float:
        """The sum of `l g` that the step aims at."""
        g, k, work = self._g, self._stiffness, self._sizes.work
        pulls, overlaps = np.minimum(force, 0), np.minimum(g, 0)
        # A negative force or slack counts with the energy that mending it would release.
        own = (g - overlaps) @ (force - pulls) + _MENDING * (
            pulls @ (pulls / self._against_pull) + overlaps @ (k * overlaps)
        )
        gap, overlapping = summed(self._comm, [own, overlaps.any()]).tolist()
        reduction = min(
            max(math.sqrt(gap / work) if work else 1, _MOST_REDUCTION), _LEAST_REDUCTION
        )
        # A larger barrier would outweigh the energy, unless that is yet to grow.
        gap = min(gap, work) if work > _MOST_REDUCTION * gap else gap
        # Rows may leave no room between them. They then overlap until the barrier has vanished.
        if overlapping and of_laws <= goal:
            return reduction * gap
        return max(reduction * gap, _OF_LAWS * min(of_laws, 10 * work), _OF_GOAL * goal)
