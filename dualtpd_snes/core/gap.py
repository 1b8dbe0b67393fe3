"""The record of a duality gap, and the one definition of its scale. See docs/certificate.md."""

from __future__ import annotations

import math
from dataclasses import dataclass
from enum import Enum, auto

# The gap of a relative error of 1e-12 in the fields, which rounding alone can make.
ROUNDING_GAP = 1e-24


class Status(Enum):
    """How far the equilibrium part of a gap has been confirmed."""

    UNCHECKED = auto()  # nothing, or only enough to show that the gap is too large
    FAILED = auto()  # no solver could bring `sigma` into equilibrium
    ESTIMATE = auto()  # it rests on a preconditioner, or on a model of the host
    BOUND = auto()


@dataclass(frozen=True)
class TermGap:
    """One term's Fenchel-Young gap and work, over the points that a free unknown can change."""

    fenchel_young: float  # sum w (F(g) + F*(s) - s.g)
    work: float  # sum w |s.g|
    # Whether the term's misfit or force is rounding error. Its work, which may be 0, is then
    # not used as a scale.
    is_negligible: bool = False


@dataclass(frozen=True)
class Gap:
    """A duality gap by its parts:
    `E(u) - min E <= combined(fenchel_young, equilibrium) + complementarity + data_error`."""

    terms: tuple[TermGap, ...]
    # The energy of the least change of `sigma` that puts it in equilibrium: r.S^-1 r / 2.
    equilibrium: float = 0.0
    # What `u` gains by missing its prescribed values, and what a model of the host cannot see.
    data_error: float = 0.0
    status: Status = Status.UNCHECKED
    # `sum l g` of the inequalities `g >= 0`, or infinity if some `g` or some force `l` is negative.
    complementarity: float = 0.0
    # What the gap is measured against, if the problem names that in place of each term's work.
    scale: float | None = None

    @classmethod
    def infinite(cls, status: Status = Status.UNCHECKED) -> Gap:
        return cls((TermGap(math.inf, 0.0),), status=status)

    @property
    def fenchel_young(self) -> float:
        return sum(term.fenchel_young for term in self.terms)

    @property
    def work(self) -> float:
        """Of all terms, and at least the `scale`."""
        return max(sum(term.work for term in self.terms), self.scale or 0.0)

    @property
    def least_work(self) -> float:
        """The `scale`; or the least nonzero work of a term, or 0."""
        if self.scale is not None:
            return self.scale
        return min((term.work for term in self.terms if term.work), default=0.0)

    @property
    def absolute(self) -> float:
        """The bound on `E(u) - min E`."""
        of_laws = combined(self.fenchel_young, self.equilibrium)
        return of_laws + self.complementarity + self.data_error

    @property
    def overall(self) -> float:
        """The whole gap over the whole work."""
        return ratio(self.absolute, self.work)

    @property
    def relative(self) -> float:
        """`max_k G_k / W_k` over the terms `k`, or `G / scale`. Tolerances apply to it.

        So no term's error hides behind a larger term's work. The result is never below `overall`.
        """
        if self.scale is not None:
            return ratio(self.absolute, self.scale)
        own = (
            ratio(combined(term.fenchel_young, self.equilibrium) + self.complementarity, term.work)
            for term in self.terms
            if not term.is_negligible
        )
        return max([self.overall, *own])

    @property
    def overall_per_relative(self) -> float:
        """At most 1. With a `scale` it is known even while the gap is infinite."""
        parts = (self.overall, self.relative) if self.scale is None else (self.scale, self.work)
        return min(ratio(*parts) or 1, 1)

    @property
    def is_confirmed(self) -> bool:
        return self.status in (Status.ESTIMATE, Status.BOUND)

    def meets(self, tolerance: float) -> bool:
        return self.is_confirmed and self.relative <= tolerance


def combined(fenchel_young: float, equilibrium: float) -> float:
    """`(sqrt(fenchel_young) + sqrt(equilibrium))^2`: by the triangle inequality, the gap after a
    small change of `sigma` that has the energy `equilibrium`."""
    return (math.sqrt(abs(fenchel_young)) + math.sqrt(abs(equilibrium))) ** 2


def ratio(error: float, scale: float) -> float:
    """`error / scale`. It is 0 if the error is 0, and otherwise infinite unless the scale is
    positive and finite."""
    if error == 0:
        return 0.0
    return error / scale if 0 < scale < math.inf and not math.isnan(error) else math.inf
