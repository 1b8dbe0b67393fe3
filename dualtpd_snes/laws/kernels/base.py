"""The interface between a law and the solver."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from enum import IntFlag, auto
from functools import reduce
from operator import or_
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ...runtime.arrays import Floats, peak
from ...runtime.parallel import largest
from ..points import Fit, Floor, Points, Sums
from ..radial import dots

# A field may pass its bound by this fraction of the bound.
ROUNDING = 1e-14
# A density's conjugate is taken over strains up to this many times the largest one.
REACH = 1e3


class Trait(IntFlag):
    """What sets a law apart from a smooth radial one."""

    NONE = 0
    YIELDS = auto()  # F has a kink at zero
    DUAL_KINK = auto()  # F* has one
    BOUNDED_FLUX = auto()  # the flux has a bound
    BOUNDED_STRAIN = auto()  # the strain has one
    WALL = auto()  # and Phi is finite at that bound
    NEARLY_KINKED = auto()  # Phi is a very small power, and the flux is given a bound
    GENERAL = auto()  # it is not radial
    ONE_SIDED = auto()  # it is an inequality's
    # No step length can be searched for on an F*, or an F, that is flat or infinite in places.
    NO_DUAL_LINE = YIELDS | BOUNDED_FLUX | NEARLY_KINKED
    NO_PRIMAL_LINE = DUAL_KINK | BOUNDED_STRAIN
    KINKED = NO_DUAL_LINE | NO_PRIMAL_LINE
    HOLDS_AT_REST = YIELDS | ONE_SIDED  # it can carry a load without a strain


def united(traits: Iterable[Trait]) -> Trait:
    return reduce(or_, traits, Trait.NONE)


def on_any_rank(comm: MPI.Comm, traits: Iterable[Trait]) -> Trait:
    return Trait(comm.allreduce(int(united(traits)), MPI.BOR))


class Misfit(NamedTuple):
    """How far `(g, s)` is from the law's graph, at each point."""

    gaps: Floats  # F(g) + F*(s) - s.g, but finite beyond a bound
    x: Floats  # g - grad F*(s), or what stands for it
    excess: Floats  # the fraction by which `s` or `g` passes its bound


class ConstitutiveKernel(ABC):
    """What the solver needs of a law on a chunk of points: its flux, gap, blocks and
    regularisation.

    A kernel lives for one solve. Fields are arrays (points, components).
    """

    traits = Trait.NONE

    @abstractmethod
    def flux(self, g: Floats) -> Floats:
        """`grad F(g)`."""

    def flux_at_rest(self, s: Floats) -> Floats:
        """The subgradient of `F` at zero that is nearest to `s`."""
        return self.flux(np.zeros_like(s))

    @abstractmethod
    def energy(self, g: Floats) -> Floats: ...

    @abstractmethod
    def misfit(self, points: Points) -> Misfit:
        """The `Misfit` of `points.g` and `points.s`. It also fills in the points' magnitudes."""

    def evaluate(self, weights: Floats, points: Points, residual: Floats) -> Sums:
        """Fills in the magnitudes and the residual `w (grad F*(s) - g)`. Returns the points'
        sums."""
        gaps, x, excess = self.misfit(points)
        np.multiply(x, -weights[:, None], out=residual)
        squares, strains = dots(x, x), points.a**2
        return Sums(
            fenchel_young=weights @ np.maximum(gaps, 0),
            work=weights @ np.abs(dots(points.s, points.g)),
            residual_squares=float(weights**2 @ squares),
            misfit_squares=weights @ np.minimum(squares, strains),
            strain_squares=float(weights @ strains),
            kinked_volume=weights.sum() * bool(self.traits & Trait.KINKED),
            inadmissible=np.count_nonzero(excess > ROUNDING),
        )

    @abstractmethod
    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        """The derivative in `t` of `sum w F(v + t dv)`, or with `dual` of `F*`."""

    def dual_slope(
        self, weights: Floats, points: Points, ds: Floats, dg: Floats, t: float
    ) -> float:
        """The derivative in `t` of `sum w F*(s + t ds)` for a step `(dg, ds)`, or of a model of
        it where `F*` is costly."""
        return self.slope(weights, points.s, ds, t, True)

    def bound(self, dual: bool) -> float | Floats:
        """The law's bound on `|g|`, or with `dual` on `|s|`."""
        return np.inf

    def least_stiffness(self, points: Points, floor: float, change: Floats | None) -> Floats:
        """A secant slope of `Phi` at each point, or 0 if it is unknown.

        Without `change`, the secant runs from 0 to the flux `max(|s|, floor)`. With it, the secant
        runs from `|s|` to `|s| + change`.
        """
        return np.zeros(len(points.g))

    @abstractmethod
    def start_blocks(self, blocks: Floats) -> Fit: ...

    @abstractmethod
    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit: ...

    @abstractmethod
    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None: ...

    def confine(self, reach: float, is_rough: bool = False) -> None:  # noqa: B027
        """Limits the numerical search for `grad F*(s)` to strains with `|g| <= reach`. A rough
        search serves a step, but its gap is only an estimate."""

    # Regularised laws, for the length of one step. They never enter the gap.

    def relaxed(self) -> ConstitutiveKernel:
        """A law without kinks and bounds, for the start from zero."""
        return self

    def smoothed(self, mu: float) -> ConstitutiveKernel:
        """The law with a logarithmic barrier for its kinks and bounds. That adds about `mu` per
        volume to the gap."""
        return self

    def softened(self, flux: float) -> ConstitutiveKernel:
        """The law made linear up to this flux, if its slope vanishes at the origin."""
        return self


def reach_for(comm: MPI.Comm, g: Floats) -> float:
    """Collective. The argument of `confine` for these strains: `REACH * max |g|`."""
    return float(REACH * (largest(comm, [peak(g)])[0] or 1.0))


def excess_over(size: Floats, bound: float | Floats) -> Floats:
    return np.maximum(size - bound, 0) / np.maximum(bound, 1e-300)
