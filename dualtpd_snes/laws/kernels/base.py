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

# A field may pass its bound by this share of it.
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
    GENERAL = auto()  # it is not radial
    # No step length can be searched for on an F*, or an F, that is flat or infinite in places.
    NO_DUAL_LINE = YIELDS | BOUNDED_FLUX
    NO_PRIMAL_LINE = DUAL_KINK | BOUNDED_STRAIN
    KINKED = NO_DUAL_LINE | NO_PRIMAL_LINE


def united(traits: Iterable[Trait]) -> Trait:
    return reduce(or_, traits, Trait.NONE)


def on_any_rank(comm: MPI.Comm, traits: Iterable[Trait]) -> Trait:
    return Trait(comm.allreduce(int(united(traits)), MPI.BOR))


class Misfit(NamedTuple):
    """At each point."""

    gaps: Floats  # F(g) + F*(s) - s.g, but finite beyond a bound
    x: Floats  # g - grad F*(s), or what stands for it
    excess: Floats  # the share by which `s` or `g` passes its bound


class ConstitutiveKernel(ABC):
    """A law on a run of points, for the length of one solve. Fields are (points, components)."""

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
        """From `g` and `s`. It fills in the magnitudes."""

    def evaluate(self, weights: Floats, points: Points, residual: Floats) -> Sums:
        """Fills in the magnitudes and the residual `-w x`."""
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

    def bound(self, dual: bool) -> float | Floats:
        """On the size of `g`, or with `dual` of `s`."""
        return np.inf

    def least_stiffness(self, points: Points, floor: float, change: Floats | None) -> Floats:
        """At each point, the chord from zero to a flux of at least `floor`; or the chord over this
        further `change` of the flux's size. Zero where it is unknown."""
        return np.zeros(len(points.g))

    @abstractmethod
    def start_blocks(self, blocks: Floats) -> Fit: ...

    @abstractmethod
    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit: ...

    @abstractmethod
    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None: ...

    def confine(self, reach: float) -> None:  # noqa: B027
        """Tells a law whose conjugate is found by a search how far to look."""

    # Regularised laws, for the length of one step. They never enter the gap.

    def relaxed(self) -> ConstitutiveKernel:
        """A law without kinks and bounds, for the start from zero."""
        return self

    def smoothed(self, mu: float) -> ConstitutiveKernel:
        """With its kinks rounded and its bounds kept off, at a cost of about `mu` a volume."""
        return self

    def softened(self, flux: float) -> ConstitutiveKernel:
        """Linear up to this flux, if it is degenerate there."""
        return self


def reach_for(comm: MPI.Comm, g: Floats) -> float:
    """Collective. What `confine` is told, for these strains."""
    return float(REACH * (largest(comm, [peak(g)])[0] or 1.0))


def excess_over(size: Floats, bound: float | Floats) -> Floats:
    return np.maximum(size - bound, 0) / np.maximum(bound, 1e-300)
