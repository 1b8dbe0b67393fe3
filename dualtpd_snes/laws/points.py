"""The records that the solver and a law exchange when blocks are made."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ..runtime.arrays import Floats, Ints


class Points(NamedTuple):
    """The state `(g, s)` at some points, with `a = |g|` and `b = Phi^-1(|s|)`."""

    g: Floats
    s: Floats
    a: Floats
    phi_a: Floats
    b: Floats
    phi_b: Floats

    @classmethod
    def of(cls, g: Floats, s: Floats) -> Points:
        """The state `(g, s)`, with zeros for the magnitudes that a kernel fills in."""
        return cls(g, s, *np.zeros((4, len(g))))

    def at(self, run: slice) -> Points:
        return Points._make(array[run] for array in self)

    def gathered(self, which: Ints) -> Points:
        return Points._make(array.take(which, axis=0) for array in self)


class Sums(NamedTuple):
    """How far points are from the law's graph, with `x = g - grad F*(s)`."""

    fenchel_young: float  # sum w (F(g) + F*(s) - s.g)
    work: float  # sum w |s.g|
    residual_squares: float  # sum |w x|^2
    misfit_squares: float  # sum w min(|x|, |g|)^2
    strain_squares: float  # sum w |g|^2
    kinked_volume: float = 0.0  # of the points whose law has a kink or a bound
    inadmissible: float = 0.0  # not 0 if `g` or `s` passes such a bound, so that there is no gap


class Floor(NamedTuple):
    """Below these sizes of `g` and `s`, a block treats its law as linear.

    They are relative to the fields, so free of units, and never enter the equations.
    """

    strain: float
    flux: float
    flux_error: float = 0.0  # of a sigma that comes from a coarser mesh

    def swapped(self) -> Floor:
        """The floor for the conjugate law, in which `g` and `s` change places."""
        return Floor(1e-3 * self.flux, 1e3 * self.strain)

    @property
    def is_blank(self) -> bool:
        return not (self.strain or self.flux)


class Fit(IntEnum):
    """How closely blocks `K` match their law. Several laws together have the least of their
    fits."""

    UNSIZED = 0  # not even their size is right
    ROUGH = 1
    SECANT = 2  # y = grad F(g) - s, so the Schur system's right side is -E'(u)
    EXACT = 3  # the law is linear, so one tight step solves the problem
