"""The range of strains on which a law is convex, found from its values. See docs/laws.md."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import InputError, shown
from .base import Law
from .composed import ScaledLaw, StrainLimitedLaw, YieldLaw
from .density import Density, FluxDensity, ScaledDensity, YieldingDensity, gradient_of
from .density_checks import falls_at, finite_scale
from .extended import Extended, ExtendedLaw, FluxOnBall, FluxOnInterval, OnBall, OnInterval
from .outline import bounds_of, is_known_to_rise
from .piecewise import PiecewiseLaw
from .radial import norms
from .varying import Parameter, filled, spread

_SIZES = np.exp2(np.arange(-44 * 16, 84 * 16) / 16)
_SIGNED = np.concatenate([-_SIZES[::-1], _SIZES])
# Rounding error does not fall between so many samples in a row.
_SUSTAINED = 8
# A strain may pass its range by this fraction of the largest strain, as the solver's error does.
_SLACK = 1e-6
_SAMPLES = 400
# The attribute that holds the inner law of each composed one.
_INNER = dict.fromkeys((ScaledLaw, YieldLaw, StrainLimitedLaw), "law") | dict.fromkeys(
    (ScaledDensity, YieldingDensity), "density"
)

# The flux at one strain for each point.
Curve = Callable[[Floats], Floats]
Interval = tuple[float, float]


def extended(law: Any, shape: tuple[int, ...], centre: float = 0.0) -> Any:
    """The law with a convex extension of each part that is convex only on a range. It is the same
    object if there is no such part.

    Of several ranges of a density with one component, the nearest to `centre` is taken.
    """
    if isinstance(law, PiecewiseLaw):
        laws = [extended(each, shape, centre) for each in law.laws]
        is_same = all(new is old for new, old in zip(laws, law.laws, strict=True))
        return law if is_same else PiecewiseLaw(laws, law.which)
    if name := _INNER.get(type(law)):
        if (inner := extended(vars(law)[name], shape, centre)) is not vars(law)[name]:
            law = copy.copy(law)
            vars(law)[name] = inner
        return law
    if not shape[0] or isinstance(law, Extended | ExtendedLaw):
        return law
    with np.errstate(all="ignore"):
        if isinstance(law, Law):
            return law if is_known_to_rise(law) or law.is_given_by_inverse() else _radial(law)
        if isinstance(law, Density):
            return _on_interval(law, centre) if shape[1] == 1 else _on_ball(law, shape)
    return law


def extensions_in(law: Any, points: Any = slice(None)) -> Iterator[tuple[Any, Any]]:
    """Each extended part of a law, with the indices of its points."""
    if isinstance(law, PiecewiseLaw):
        for each, own in law.groups():
            yield from extensions_in(each, own)
    elif name := _INNER.get(type(law)):
        yield from extensions_in(vars(law)[name], points)
    elif isinstance(law, Extended | ExtendedLaw):
        yield law, points


def check_within_ranges(law: Any, g: Floats, largest_g: float, largest_s: float) -> None:
    """Raises InputError if a solution's strains `g` leave the range of an extended law. The largest
    sizes are those of the whole term."""
    for part, points in extensions_in(law):
        with np.errstate(all="ignore"):
            own = g[points]
            if isinstance(part, ExtendedLaw):
                distances = (sizes := norms(own)) - part.end
                errors = np.abs(part.phi(sizes) - part.law.phi(sizes))
            else:
                distances = norms(own - part.nearest(own))
                errors = norms(gradient_of(part, own) - gradient_of(part.density, own))
        # Where the flux is flat to rounding, the range has no sharp end.
        distances[errors <= 1e-12 * largest_s] = 0
        if distances.max(initial=0) > _SLACK * largest_g:
            worst = int(distances.argmax())
            raise InputError(_refusal(part.at(worst), own[worst]))


def _refusal(part: Extended | ExtendedLaw, g: Floats) -> str:
    size = float(np.linalg.norm(g))
    if isinstance(part, ExtendedLaw):
        fault = "is not a number" if part.is_undefined else "falls"
        cause = f"phi {fault} at {part.end:#.3g}, and the solution needs a strain beyond that"
    elif isinstance(part, OnInterval):
        ends = float(part.low), float(part.high)
        low, high = (0.0 if abs(end) < 1e-9 * size else end for end in ends)
        cause = f"its slope rises from {low:.4g} to {high:.4g}, and the solution leaves that range"
    else:
        assert isinstance(part, OnBall)
        cause = f"its slope falls beyond a size of {part.radius:.2g}, and the solution leaves that"
        cause += f" range towards {shown(g)}"
    name = type(part.law if isinstance(part, ExtendedLaw) else part.density).__name__
    return f"{name}: it is not convex where the solution lies: {cause}"


def _rising_intervals(curve: Curve, t: Floats) -> list[Interval] | None:
    """The intervals between the sustained falls of one point's flux, where it rises. None if it
    never falls. An interval that no fall ends is infinite."""
    values = curve(t)
    changes = np.diff(np.where(np.abs(values) < 1e290, values, np.nan))
    marks = np.diff(np.concatenate([[0], changes < 0, [0]]))
    first, last = np.flatnonzero(marks > 0), np.flatnonzero(marks < 0)
    first, last = (each[last - first >= _SUSTAINED] for each in (first, last))
    if not len(first):
        return None
    starts, ends = np.append(0, last), np.append(first, len(t) - 1)
    rises = np.append(0, np.cumsum(changes > 0))
    is_rising = (rises[ends] - rises[starts] >= _SUSTAINED) & ~(values[ends] <= values[starts])
    if not is_rising.any():
        return []
    starts, ends, padded = starts[is_rising], ends[is_rising], np.r_[t[0], t, t[-1]]
    # A fall that is nearly flat goes on by steps of rounding error.
    pieces = [values[start : end + 1] for start, end in zip(starts, ends, strict=True)]
    least = starts + [np.nanargmin(piece) for piece in pieces]
    most = ends - [np.nanargmax(piece[::-1]) for piece in pieces]
    lows = _peak(lambda x: -curve(x), padded[least + 2], padded[least])
    highs = _peak(curve, padded[most], padded[most + 2])
    lows[starts == 0], highs[ends == len(t) - 1] = -np.inf, np.inf
    return list(zip(lows.tolist(), highs.tolist(), strict=True))


def _peak(curve: Curve, inner: Floats, outer: Floats) -> Floats:
    """Where the curve stops rising on the way from `inner` to `outer`."""
    for _ in range(30):
        near, far = inner + 0.49 * (outer - inner), inner + 0.51 * (outer - inner)
        rises = curve(far) > curve(near)
        inner, outer = np.where(rises, near, inner), np.where(rises, outer, far)
    return inner


def _ends_at_each_point(curve: Curve, inside: Floats, sampled: Floats) -> Floats:
    """The range's end at each point, by steps from `inside` past the `sampled` ends on one side."""
    distances = sampled[np.isfinite(sampled)] - inside[0]
    ends = np.full(len(inside), sampled[0] if not len(distances) else distances[0] * np.inf)
    if not len(distances):
        return ends
    sign, sizes = np.sign(distances[0]), np.log2(np.abs(distances))
    places = inside[0] + sign * np.exp2(np.arange(sizes.min() - 6, sizes.max() + 10, 0.5))
    places, before = np.r_[inside[0], inside[0], places], sign * curve(inside)
    falls_before = np.zeros(len(inside), int)
    for index in range(2, len(places)):
        here = sign * curve(np.full(len(inside), places[index]))
        falls_before[(falls_before == 0) & ~(here >= before - 1e-12 * np.abs(before))] = index
        before = here
    outer = np.maximum(falls_before, 2)
    peaks = _peak(lambda x: sign * curve(x), places[outer - 2], places[outer])
    return np.where(falls_before > 0, peaks, ends)


def _samples_of(law: Law | Density) -> list[Any]:
    return [law.at(point) for point in spread(len(filled(law, 0)))]


def _agree(ends: Floats) -> bool:
    return bool(np.isclose(ends, ends[0], 1e-6, _SIZES[1]).all())


def _radial(law: Law) -> Law:
    found = [_radial_end(each) for each in _samples_of(law)]
    ends = np.array([end for end, _ in found])
    if not (ends > 0).all() or np.isinf(ends).all():
        return law
    end: Parameter = float(ends.min())
    if not _agree(ends):
        end = _ends_at_each_point(law.phi, filled(law, 1e-6 * end), ends)
    return ExtendedLaw(law, end, any(is_undefined for _, is_undefined in found))


def _radial_end(law: Law) -> tuple[float, bool]:
    """Where one point's `Phi` stops rising, or 0 if it never rises. Also whether it is NaN from
    there on. A pole is no such end."""
    intervals, values = _rising_intervals(law.phi, _SIZES), law.phi(_SIZES)
    end = np.inf if intervals is None else 0.0
    if intervals and intervals[0][0] == -np.inf:
        end = intervals[0][1]
    last = int(np.isfinite(values).argmin()) - 1
    is_undefined = last >= 0 and np.isnan(values[last + 1]) and _SIZES[last] < end
    if is_undefined := bool(is_undefined and 0 < values[last] < 1e100):
        end = float(_peak(law.phi, _SIZES[[last]], _SIZES[[last + 1]])[0])
    if 0 < end < np.inf and any(np.isfinite(bound) for bound in bounds_of(law)):
        return np.inf, False
    return end, is_undefined


def _on_interval(density: Density, centre: float) -> Density:
    def curve_of(each: Density) -> Curve:
        return lambda t: gradient_of(each, t[:, None])[:, 0]

    # A density's methods need a row for each point, so one point is repeated.
    def at(point: int) -> Curve:
        return lambda t: curve_of(density.at(np.full(len(t), point)))(t)

    near = _SIGNED[(np.abs(_SIGNED) > 1e-6 * abs(centre)) & (np.abs(_SIGNED) < abs(centre))]
    t = np.union1d(_SIGNED, centre + near)
    found = [_rising_intervals(at(point), t) for point in spread(len(filled(density, 0)))]
    if [] in found or all(own is None for own in found):
        return density

    def distance(interval: Interval) -> tuple[float, float]:
        """To three digits, so that of two symmetric wells the upper one is taken."""
        return float(f"{max(interval[0] - centre, centre - interval[1], 0):.3g}"), -interval[1]

    lows, highs = np.transpose([min(own or [(-np.inf, np.inf)], key=distance) for own in found])
    ends: list[Parameter] = [float(lows.max()), float(highs.min())]
    if not ends[0] < ends[1]:
        return density
    if not (_agree(lows) and _agree(highs)):
        known = np.append(lows, highs)[np.isfinite(np.append(lows, highs))]
        width = np.ptp(known) or abs(known[0]) or 1.0
        middle = np.clip(np.array(ends), known.min() - 2 * width, known.max() + 2 * width).mean()
        inside = filled(density, middle)
        ends = [_ends_at_each_point(curve_of(density), inside, own) for own in (lows, highs)]
    kind = FluxOnInterval if isinstance(density, FluxDensity) else OnInterval
    return kind(density, ends[0], ends[1], any(len(own or ()) > 1 for own in found))


def _on_ball(density: Density, shape: tuple[int, ...]) -> Density:
    """The density on the largest ball round zero in which samples show it convex."""
    rng = np.random.default_rng(0)
    sample = density.at(rng.integers(len(filled(density, 0)), size=_SAMPLES))
    directions = rng.normal(size=(_SAMPLES, shape[1]))
    directions /= norms(directions)[:, None]
    fractions = np.where(np.arange(_SAMPLES) % 2, 1.0, 10 ** rng.uniform(-2, 0, _SAMPLES))

    def is_convex(radius: float) -> bool:
        return not falls_at(sample, radius * fractions[:, None] * directions).any()

    radius = 4 * finite_scale(density, shape[1])
    if is_convex(radius):
        return density
    while not is_convex(radius := radius / 2):
        if radius < _SIZES[0]:
            return density
    for factor in 2.0 ** (0.5 ** np.arange(1, 5)):
        radius *= factor if is_convex(radius * factor) else 1
    fluxes = gradient_of(sample, radius * directions) - gradient_of(sample, 0 * directions)
    # The extension is convex if this outweighs the second and third derivatives on the sphere.
    stiffness = 50 * norms(fluxes).max() / radius
    kind = FluxOnBall if isinstance(density, FluxDensity) else OnBall
    return kind(density, 0.95 * radius, stiffness) if 0 < stiffness < np.inf else density
