"""What `Phi` does at its two ends, found from its values: a jump, a bound or a pole.

Each result has a value for each point, or a single one for a law that does not vary.
"""

from __future__ import annotations

import copy
from typing import Any

import numpy as np

from ..runtime.arrays import Bools, Floats
from .base import Flipped, Law
from .bounded import BornInfeldLaw, HuberLaw, MinimalSurfaceLaw, TotalVariationLaw
from .composed import ScaledLaw, StrainLimitedLaw, YieldLaw
from .density import Density, ScaledDensity, YieldingDensity
from .exponential import ExponentialLaw
from .piecewise import PiecewiseLaw
from .power import LinearLaw, PowerAtEachPoint, PowerLaw
from .regularised import RegularisedPowerLaw
from .table import TableLaw
from .varying import Parameter, filled, varies

_SMOOTH = {law.phi for law in (PowerLaw, LinearLaw, TableLaw, ExponentialLaw, PowerAtEachPoint)}
_RISING = _SMOOTH | {
    law.phi
    for law in (BornInfeldLaw, HuberLaw, MinimalSurfaceLaw, RegularisedPowerLaw, TotalVariationLaw)
}
_POWERS_OF_TWO = np.exp2(np.arange(-40.0, 131))
_TINY = 1e-100
_SMALL_POWER = 0.19


def is_known_to_rise(law: Law) -> bool:
    """Whether `Phi` is continuous and increasing by construction, and so needs no samples."""
    return type(law).phi in _RISING


def without_yield(law: Law) -> tuple[Law | None, Parameter]:
    """Splits a law into `Phi - Phi(0+)` and its yield stress `Phi(0+)`. The first is None if it
    vanishes, as for total variation."""
    if type(law).phi in _SMOOTH:
        return law, 0.0
    if type(law) is TotalVariationLaw:
        return None, 1.0
    if type(law) is YieldLaw:
        rest, stress = without_yield(law.law)
        return rest, stress + law.stress
    if type(law) is ScaledLaw:
        rest, stress = without_yield(law.law)
        scaled = law if rest is law.law else rest and ScaledLaw(rest, law.coefficient)
        return scaled, stress * law.coefficient
    zero, first, second, last = (_at(law, t) for t in (0, _TINY, 1e-80, 1e30))
    # A small power beside the stress has not vanished yet at such strains.
    at_zero = np.where((zero > 0) & (zero <= first), zero, 0.0)
    with np.errstate(invalid="ignore"):
        stresses = np.where((first > 0) & (np.abs(second - first) <= 1e-9 * first), first, at_zero)
    if not stresses.any():
        return law, 0.0
    stress = stresses if varies(law) else float(stresses[0])
    return None if (last == stresses).all() else _Rest(law, stress), stress


def without_wall(law: Law) -> tuple[Law, Parameter]:
    """Splits a law into the law that it limits, and the limit of a `StrainLimitedLaw` in it. The
    limit is infinite if there is none."""
    if type(law) not in (StrainLimitedLaw, ScaledLaw, YieldLaw):
        return law, np.inf
    inner, limit = without_wall(vars(law)["law"])
    if type(law) is StrainLimitedLaw:
        return inner, np.minimum(limit, law.limit)
    if inner is not vars(law)["law"]:
        law = copy.copy(law)
        vars(law)["law"] = inner
    return law, limit


def is_finite_at(law: Law, bound: Parameter) -> Bools:
    """Whether a bound on the strain is a wall, at which `Phi` is finite, and not a pole."""
    return _at(law, bound * (1 - 1e-13)) <= 1.01 * _at(law, bound * (1 - 1e-7))


def is_nearly_kinked(law: Law) -> Bools:
    """Whether `Phi` rises as a power of at most `_SMALL_POWER` at either of its ends."""
    ends = [_at(law, t) for t in (_TINY, 1e-80, 1e10, 1e30)]
    with np.errstate(all="ignore"):
        powers = np.log10(np.divide(ends[1::2], ends[::2])) / 20
    return np.asarray(((powers > 0) & (powers <= _SMALL_POWER)).any(axis=0))


def smooth_part(density: Density) -> tuple[Density, Parameter]:
    """Splits a density into its differentiable part and its yield stress."""
    if not isinstance(density, YieldingDensity | ScaledDensity):
        return density, 0.0
    rest, stress = smooth_part(density.density)
    if isinstance(density, YieldingDensity):
        return rest, stress + density.stress
    return ScaledDensity(rest, density.coefficient), stress * density.coefficient


def yield_stresses(law: Any, points: int) -> Floats:
    """The yield stress at each of a term's points."""
    stresses = np.zeros(points)
    for each, which in law.groups() if isinstance(law, PiecewiseLaw) else [(law, slice(None))]:
        is_radial = isinstance(each, Law)
        stresses[which] = (
            without_yield(without_wall(each)[0]) if is_radial else smooth_part(each)
        )[1]
    return stresses


def bounds_of(law: Law) -> tuple[Parameter, Parameter]:
    """The least upper bounds of the flux and of the strain, for a law with no yield stress."""
    if type(law).phi in _SMOOTH:
        return np.inf, np.inf
    if type(law) is ScaledLaw:
        flux, strain = bounds_of(law.law)
        return flux * law.coefficient, strain
    if type(law) is _Rest:
        flux, strain = bounds_of(law.law)
        return flux - law.stress, strain
    if law.is_given_by_inverse():
        return bounds_of(Flipped(law))[::-1]
    if varies(law):
        large, larger = _at(law, 1e30), _at(law, 1e39)
        if ((large > 0) & (larger > 1.001 * large) & (larger < np.inf)).all():
            return np.inf, np.inf
    fluxes, strains = _bounds_from_values(law)
    return (fluxes, strains) if varies(law) else (float(fluxes[0]), float(strains[0]))


def _at(law: Law, t: Parameter) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(law.phi(filled(law, t)), dtype=float)


def _bounds_from_values(law: Law) -> tuple[Floats, Floats]:
    """The bounds on the flux and on the strain, from `Phi` at the powers of two."""
    with np.errstate(all="ignore"):
        rows = (
            [_at(law, t) for t in _POWERS_OF_TWO]
            if varies(law)
            else law.phi(_POWERS_OF_TWO.copy())[:, None]
        )
        values = np.asarray(rows, dtype=float)
        rises = (values[1:] >= values[:-1] * (1 - 1e-9)) & (values[1:] < np.inf)
        last, points = np.logical_and.accumulate(rises).sum(axis=0), np.arange(values.shape[1])
        top, below = values[last, points], values[np.maximum(last - 3, 0), points]
        is_flat = (last >= 3) & (top <= below * (1 + 1e-12)) & ((top > 0) | (last == len(rises)))
        strains = np.full(len(top), np.inf)
        if len(ending := np.flatnonzero((last < len(rises)) & (top < 1e100))):
            ends = last[ending]
            strains[ending] = _pole(
                law.at(ending), _POWERS_OF_TWO[np.maximum(ends - 1, 0)], _POWERS_OF_TWO[ends + 1]
            )
    return np.where(is_flat, top, np.inf), strains


def _pole(law: Law, low: Floats, high: Floats) -> Floats:
    """Where `Phi` stops rising between these, if it is infinite there and has not overflowed."""
    for _ in range(56):
        middle = (low + high) / 2
        value = _at(law, middle)
        rises = (value >= _at(law, low)) & (value >= _at(law, middle * (1 - 1e-13)))
        rises &= value < np.inf
        low, high = np.where(rises, middle, low), np.where(rises, high, middle)
    top = _at(law, low * (1 - 1e-13))
    explodes = top > 1.5 * _at(law, low * (1 - 1e-7))
    try:
        with np.errstate(over="raise"):
            is_walled = law.phi(high.copy()) == np.inf
    except FloatingPointError:
        return np.full(len(low), np.inf)
    return np.where((explodes | is_walled) & (top < 1e100), low, np.inf)


class _Rest(Law):
    """`Phi(t) - stress`: a law without its yield stress."""

    by_point = ("law", "stress")

    def __init__(self, law: Law, stress: Parameter) -> None:
        self.law, self.stress, self.has_scale = law, stress, law.has_scale

    def phi(self, t: Floats) -> Floats:
        return np.maximum(self.law.phi(np.maximum(t, _TINY)) - self.stress, 0) * (t > 0)

    def slope(self, t: Floats) -> Floats:
        return np.maximum(self.law.slope(t), 0)

    def inverse(self, s: Floats) -> Floats:
        return np.where(s > 0, self.law.inverse(np.where(s > 0, s + self.stress, 0)), 0)
