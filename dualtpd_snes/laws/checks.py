"""Whether a law is what the method and its certificate assume, on samples."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .base import Law
from .piecewise import PiecewiseLaw

_SHARES = np.logspace(-4, 0, 201)
_MUST_RISE = "phi must start at phi(0) = 0 and increase"


def check_law(law: Law, points: int) -> None:
    """Before a solve, when nothing is known of the strains' size."""
    if not isinstance(law, Law):
        raise InputError(f"the law must be an instance of a subclass of Law, not {law!r}")
    if not isinstance(law, PiecewiseLaw):
        if not _rising_values(law, 10.0).any():
            raise InputError(f"{type(law).__name__}: {_MUST_RISE}, but it is zero up to 10")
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
        check_law(each, points)


def check_where_used(runs: list[tuple[slice, Law]], strains: Floats) -> None:
    """After a solve, up to the largest `|g|` that each material has met in these runs of points."""
    largest: dict[int, tuple[Law, float]] = {}
    for run, law in runs:
        for each, points in law.groups() if isinstance(law, PiecewiseLaw) else [(law, slice(None))]:
            _, before = largest.get(id(each), (each, 0.0))
            largest[id(each)] = each, max(before, strains[run][points].max())
    for each, strain in largest.values():
        if 0 < strain < np.inf:
            _check_closed_forms(each, strain * _SHARES, _rising_values(each, strain))


def _rising_values(law: Law, largest: float) -> Floats:
    t = largest * _SHARES
    sampled = _sampled(law, law.phi, np.append(0.0, t))
    at_zero, values = sampled[0], sampled[1:]
    if at_zero != 0:
        cause = f"phi(0) is {at_zero:g}"
    elif np.isnan(values).any():
        cause = f"it is not a number at {t[np.isnan(values)][0]:.3g}"
    elif (falls := values < sampled[:-1] * (1 - 1e-9)).any():
        cause = f"it falls at {t[falls][0]:.3g}"
    else:
        return values
    raise InputError(f"{type(law).__name__}: {_MUST_RISE}, but {cause}")


def _sampled(law: Law, method: Callable[[Floats], Floats], arguments: Floats) -> Floats:
    name = f"{type(law).__name__}.{getattr(method, '__name__', 'phi')}"
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(method(arguments.copy()), dtype=float)
    except Exception as error:
        raise InputError(f"{name} fails on an array: {type(error).__name__}: {error}") from None
    if values.shape != arguments.shape:
        raise InputError(f"{name} must return one value for each of its arguments")
    return values


def _check_closed_forms(law: Law, t: Floats, s: Floats) -> None:
    """A wrong inverse changes the solution, and a wrong energy the gap. A slope can be rough."""
    # Far below the largest strain, a sound formula may cancel.
    kept = np.flatnonzero((t > 1e-2 * t[-1]) & (s > 1e-140) & (s < 1e140))[::4]
    name, t, s = type(law).__name__, t[kept], s[kept]
    if len(t) and type(law).inverse is not Law.inverse:
        back = _sampled(law, law.inverse, s)
        # Whichever of the two is well conditioned may show that they agree.
        agrees = np.isclose(back, t, 1e-4, 0) | np.isclose(_sampled(law, law.phi, back), s, 1e-4, 0)
        if not agrees.all():
            at = np.argmin(agrees)
            raise InputError(f"{name}: inverse(phi({t[at]:.6g})) is {back[at]:.6g}")
    if len(t) and type(law).energy is not Law.energy:
        width = 1e-3 * t
        slopes = (_sampled(law, law.energy, t + width) - _sampled(law, law.energy, t)) / width
        # The mean of an increasing phi lies between its ends.
        agrees = (slopes >= 0.99 * s) & (slopes <= 1.01 * _sampled(law, law.phi, t + width))
        if not agrees.all():
            at = np.argmin(agrees)
            raise InputError(
                f"{name}: energy must be the integral of phi, but at {t[at]:.3g} its slope is "
                f"{slopes[at]:.6g} and phi is {s[at]:.6g}"
            )
