"""A law through measured points."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from .base import Law

MU0 = 4e-7 * math.pi
_HIGHEST_POLARISATION = 2.2  # T; iron's, where a table stops short of saturation


class TableLaw(Law):
    """A measured B-H curve as the law `|H| = Phi(|B|)`, with `B` in T and `H` in A/m.

    `B` and `H` must both rise, through two points or more besides the origin. The origin is added
    if it is missing. Beyond the last point, `dB/dH` tends to mu0.

    The curve is a quadratic spline with one extra knot in each interval. So it is C1 and
    increasing, and its inverse and its energy have closed forms.

    >>> import numpy as np
    >>> steel = TableLaw(B=[0.5, 1.0, 1.5], H=[100, 250, 2000])
    >>> steel.phi(np.array([1.0])).round(6).tolist()  # H at 1 T
    [250.0]
    >>> steel.inverse(np.array([2000.0])).round(6).tolist()  # B at 2000 A/m
    [1.5]
    """

    has_scale = True

    def __init__(self, B: ArrayLike, H: ArrayLike) -> None:
        b, h = np.asarray(B, dtype=float), np.asarray(H, dtype=float)
        if b.ndim != 1 or b.shape != h.shape or not np.isfinite([b, h]).all():
            raise InputError("B and H must be finite, and lists of the same length")
        if not len(b) or b[0] != 0 or h[0] != 0:
            b, h = np.append(0.0, b), np.append(0.0, h)
        if len(b) < 3 or (np.diff(b) <= 0).any() or (np.diff(h) <= 0).any():
            raise InputError("B and H must both rise from the origin, through two points or more")
        self.last_b = float(b[-1])
        self._least_reluctivity = float((h[1:] / b[1:]).min())
        b, h = _with_saturation(b, h)

        widths, chords = np.diff(b), np.diff(h) / np.diff(b)
        # A harmonic mean is below twice either chord, which keeps the middle slopes positive.
        inner = 2 / (1 / chords[:-1] + 1 / chords[1:])
        ends = np.concatenate([chords[:1], inner, [1 / MU0]])
        middles = 2 * chords - (ends[:-1] + ends[1:]) / 2
        self._b = _interleaved(b, b[:-1] + widths / 2)
        self._h = _interleaved(h, h[:-1] + widths * (ends[:-1] + middles) / 4)
        self._slope = _interleaved(ends, middles)
        spans = np.diff(self._b)
        self._bend = np.append(np.diff(self._slope) / (2 * spans), 0.0)
        self._energy = np.append(0.0, np.cumsum(self._area(np.arange(len(spans)), spans)))

    def _locate(self, t: Floats) -> tuple[np.ndarray, Floats]:
        piece = np.searchsorted(self._b[1:], t, side="right")
        return piece, t - self._b[piece]

    def _area(self, piece: np.ndarray, x: Floats) -> Floats:
        return x * (self._h[piece] + x * (self._slope[piece] / 2 + x * self._bend[piece] / 3))

    def phi(self, t: Floats) -> Floats:
        piece, x = self._locate(t)
        return self._h[piece] + x * (self._slope[piece] + x * self._bend[piece])

    def slope(self, t: Floats) -> Floats:
        piece, x = self._locate(t)
        return self._slope[piece] + 2 * x * self._bend[piece]

    def inverse(self, s: Floats) -> Floats:
        piece = np.searchsorted(self._h[1:], s, side="right")
        rise, slope = s - self._h[piece], self._slope[piece]
        root = np.sqrt(np.maximum(slope * slope + 4 * self._bend[piece] * rise, 0))
        return self._b[piece] + 2 * rise / (slope + root)

    def energy(self, t: Floats) -> Floats:
        piece, x = self._locate(t)
        return self._energy[piece] + self._area(piece, x)

    def start_coefficient(self) -> float:
        return self._least_reluctivity


def _with_saturation(b: Floats, h: Floats) -> tuple[Floats, Floats]:
    """Continues the table by the law of approach: the polarisation nears its limit as 1 / H."""
    excess = max((b[-1] - b[-2]) / (h[-1] - h[-2]) - MU0, 0.0)
    # The last chord is the slope at the geometric mean of its ends.
    excess *= max(h[-2] / h[-1], 0.25)
    polarisation_left = max(_HIGHEST_POLARISATION - (b[-1] - MU0 * h[-1]), 0.02)
    reach = min(h[-1], polarisation_left / excess) if excess else h[-1]
    doublings = math.ceil(math.log2(1 + 1e4 * excess / MU0) / 2) + 2
    beyond = reach * 2.0 ** np.arange(-2, doublings)
    gained = MU0 * beyond + excess * reach * beyond / (reach + beyond)
    return np.append(b, b[-1] + gained), np.append(h, h[-1] + beyond)


def _interleaved(outer: Floats, inner: Floats) -> Floats:
    return np.insert(outer, np.arange(1, len(outer)), inner)
