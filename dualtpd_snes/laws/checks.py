"""Whether a law is what the method and its certificate assume, on samples."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from .base import Law
from .composed import ScaledLaw, StrainLimitedLaw, YieldLaw
from .density import Density
from .density_checks import NotConvex, check_at_trial_strains, check_density
from .extended import ExtendedLaw
from .outline import bounds_of, without_yield
from .piecewise import PiecewiseLaw
from .ranges import extended
from .varying import arrays_of, spread, varies

_FRACTIONS = np.logspace(-4, 0, 201) * (1 - 1e-9)
_DECADES = np.logspace(0, 30, 31)
_COMPOSED = ScaledLaw, YieldLaw, StrainLimitedLaw
_MUST_RISE = "phi must start at 0, or at a yield stress, and increase"


def check_law(law: object, shape: tuple[int, int], allows_range: bool = True) -> None:
    """Raises InputError if the law has the wrong size, or is not increasing or convex at trial
    strains. This runs before a solve. `shape` is that of `sigma`.

    With `allows_range`, the law need be convex only on a range of strains.
    """
    points = shape[0]
    if not isinstance(law, Law | Density):
        raise InputError(
            f"the law must be an instance of a subclass of Law or Density, not {law!r}"
        )
    if not isinstance(law, PiecewiseLaw):
        for name, array in arrays_of(law):
            if len(array) != points:
                raise InputError(
                    f"{name} has {len(array)} values, but this rank has {points} points"
                )
        try:
            _check_on_samples(law, shape)
        except NotConvex:
            if not allows_range or (wider := extended(law, shape)) is law:
                raise
            _check_on_samples(wider, shape)
        return
    which = law.which
    if which.shape != (points,):
        raise InputError(f"`which` has shape {which.shape}, but this rank has {points} points")
    if points and (
        which.dtype.kind not in "biu" or which.min() < 0 or which.max() >= len(law.laws)
    ):
        raise InputError(f"`which` must hold whole numbers from 0 to {len(law.laws) - 1}")
    for each in law.laws:
        if isinstance(each, PiecewiseLaw):
            raise InputError("a PiecewiseLaw cannot hold another one; list all the laws in one")
        check_law(each, shape, allows_range)


def _check_on_samples(law: Law | Density, shape: tuple[int, int]) -> None:
    if isinstance(law, Density):
        check_at_trial_strains(law, shape)
    else:
        _check_radial(law, shape[0])


def _check_radial(law: Law, points: int) -> None:
    if type(law) in _COMPOSED or varies(law):
        law.check_parameters()
    if type(law) in _COMPOSED:
        return _check_radial(vars(law)["law"], points)
    for each in map(law.at, spread(points) if varies(law) else [0]):
        _sampled(each, each.phi, _FRACTIONS)
        # Far below the law's own size of strain, it may be zero or cancel.
        values = _sampled(each, each.phi, _DECADES)
        ahead = _sampled(each, each.phi, _DECADES * (1 + 1e-9))
        is_seen = (values != 0) & ~(ahead == values) | (values == values[-1]) & (values != 0)
        size = min(10 * _DECADES[is_seen.argmax()], _largest_strain(each))
        if not _rising_values(each, size).any():
            raise InputError(f"{_name_of(law)}: {_MUST_RISE}, but it is zero up to 1e30")
    return None


def _name_of(law: Law) -> str:
    return type(law.law if isinstance(law, ExtendedLaw) else law).__name__


def _largest_strain(law: Law) -> float:
    rest, _ = without_yield(law)
    return float(bounds_of(rest)[1]) if rest else np.inf


def check_where_used(law: object, g: Floats, strains: Floats) -> None:
    """Raises InputError if the law's methods disagree, or it is not increasing or convex, at
    strains up to each material's largest `|g|`. This runs after a solve."""
    if isinstance(law, PiecewiseLaw):
        for each, points in law.groups():
            check_where_used(each, g[points] if isinstance(each, Density) else g, strains[points])
    elif isinstance(law, Density):
        check_density(law, g)
    elif type(law) in _COMPOSED:
        check_where_used(vars(law)["law"], g, strains)
    elif isinstance(law, ExtendedLaw):
        check_where_used(law.law, g, np.minimum(strains, law.end))
    elif isinstance(law, Law) and len(strains):
        for point in [int(strains.argmax()), *(spread(len(strains)) if varies(law) else [])]:
            each = law.at(point)
            if 0 < (strain := min(strains[point], _largest_strain(each))) < np.inf:
                _check_closed_forms(each, strain * _FRACTIONS, _rising_values(each, strain))


def _rising_values(law: Law, largest: float) -> Floats:
    t = largest * _FRACTIONS
    sampled = _sampled(law, law.phi, np.append(0.0, t))
    at_zero, values, stress = sampled[0], sampled[1:], without_yield(law)[1]
    if at_zero != 0 and not (stress and not abs(at_zero - stress) > 1e-9 * stress):
        cause = f"phi(0) is {at_zero:g}"
    elif np.isnan(values).any():
        cause = f"it is not a number at {t[np.isnan(values)][0]:.3g}"
    elif (falls := values < sampled[:-1] * (1 - 1e-9)).any():
        cause = f"it falls at {t[falls][0]:.3g}"
    else:
        return values
    raise NotConvex(f"{_name_of(law)}: {_MUST_RISE}, but {cause}")


def _sampled(law: Law, method: Callable[[Floats], Floats], arguments: Floats) -> Floats:
    name = f"{type(law).__name__}.{getattr(method, '__name__', 'phi')}"
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(method(arguments.copy()), dtype=float)
    except Exception as error:
        hint = ". Name any attribute with a value for each point in `by_point`"
        raise InputError(
            f"{name} fails on an array: {type(error).__name__}: {error}".strip()
            + hint * ("broadcast" in str(error))
        ) from None
    if values.shape != arguments.shape:
        raise InputError(f"{name} must return one value for each of its arguments")
    return values


def _check_closed_forms(law: Law, t: Floats, s: Floats) -> None:
    """Checks `inverse` and `energy` against `s = phi(t)`. A wrong `inverse` changes the solution,
    and a wrong `energy` changes the gap. An inexact `slope` only slows the solve."""
    # Far below the largest strain, a sound formula may cancel.
    chosen = np.flatnonzero((t > 1e-2 * t[-1]) & (s > 1e-140) & (s < 1e140))[::4]
    name, t, s = type(law).__name__, t[chosen], s[chosen]
    if len(t) and type(law).inverse is not Law.inverse:
        back = _sampled(law, law.inverse, s)
        # Whichever of the two is well conditioned may show that they agree.
        agrees = np.isclose(back, t, 1e-4, 0) | np.isclose(_sampled(law, law.phi, back), s, 1e-4, 0)
        # Where phi is flat, it has no inverse.
        agrees |= _sampled(law, law.phi, 0.99 * t) > (1 - 1e-9) * s
        if not agrees.all():
            at = np.argmin(agrees)
            raise InputError(f"{name}: inverse(phi({t[at]:.6g})) is {back[at]:.6g}")
    if len(t) and type(law).energy is not Law.energy:
        width = 1e-3 * t
        slopes = (_sampled(law, law.energy, t) - _sampled(law, law.energy, t - width)) / width
        # The mean of an increasing phi lies between its ends.
        agrees = (slopes >= 0.99 * _sampled(law, law.phi, t - width)) & (slopes <= 1.01 * s)
        if not agrees.all():
            at = np.argmin(agrees)
            raise InputError(
                f"{name}: energy must be the integral of phi, but at {t[at]:.3g} its slope is "
                f"{slopes[at]:.6g} and phi is {s[at]:.6g}"
            )
