"""A term's operator, offset and law, from the present values of its data.

Arrays are (cells, points, ...), with a length of 1 along which they do not vary.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...laws.base import Law
from ...laws.checks import check_law
from ...laws.density import Density
from ...laws.density_checks import finite_scale
from ...laws.piecewise import PiecewiseLaw
from ...laws.power import LinearLaw
from ...laws.radial import dots, flux, norms
from ...laws.ranges import extended
from ...laws.recognition import recognised
from ...laws.varying import varies
from ...runtime.arrays import Floats, Ints, chunks, rows_by_value
from ...runtime.errors import InputError
from .density import density_of, uniform
from .formulas import Formula, Program, derivative, given, leaves, replaced, total, unknown
from .splitting import Integral, cores_of

Source = Callable[[Any], Any]
_ROUNDING = 1e-13


@dataclass
class Reading:
    """One term's operator coefficients, offset and law, at the present values of its data."""

    mixing: Floats  # of the strain's basis. It is zero where the density is constant
    offset: Floats | None  # (all points, components)
    density: Density
    law: Law | Density  # the simplest that equals it


def evaluated(formulas: Sequence[Formula], source: Source, unknowns: Any = ()) -> Floats:
    """The formulas' values, as an array (cells, points, formulas)."""
    values = map(uniform, Program(formulas)(source, unknowns))
    stacked = np.stack(np.broadcast_arrays(np.zeros((1, 1)), *values)[1:], axis=-1)
    if not np.isfinite(stacked).all():
        raise InputError("its data are not finite")
    return stacked


def matrix_of(rows: Sequence[Sequence[Formula]], source: Source) -> Floats:
    flat = evaluated([entry for row in rows for entry in row], source)
    return flat.reshape(*flat.shape[:2], len(rows), len(rows[0]))


def read_term(
    term: Integral, source: Source, shape: tuple[int, int], allows_range: bool = False
) -> Reading:
    """The `Reading` of an integral. `shape` is (cells, points). With `allows_range`, its density
    need be convex only on a range of strains."""
    mixing, offset = matrix_of(term.strain.mixing, source), evaluated(term.offsets, source)
    count, components = shape[0] * shape[1], len(term.offsets)
    bodies, values = term.bodies, {}
    acts = [evaluated([factor], source)[..., 0] != 0 for factor in term.factors]
    if term.is_radial:
        cores = cores_of(bodies)
        root, centre, scales, rests = _made_round(cores, components, source)
        mixing, offset = root @ mixing, _times(root, offset - centre)
        square, changes = total(unknown(i) * unknown(i) for i in range(components)), {}
        for core, scale, rest in zip(cores, scales, rests, strict=True):
            values["scale", core], values["rest", core] = scale, rest
            changes[core] = given(("scale", core)) * square + given(("rest", core))
        for index, body in enumerate(bodies):
            acts[index] = acts[index] & (sum(values["scale", c] != 0 for c in cores_of([body])) > 0)
        bodies = [replaced(body, changes) for body in bodies]

    summands = [factor * body for factor, body in zip(term.factors, bodies, strict=True)]
    values |= {each: source(each) for each in leaves(summands, "given") if each not in values}
    values = {key: _flat(value, shape) for key, value in values.items()}
    patterns = np.stack(np.broadcast_arrays(*acts), axis=-1)
    is_active = patterns.any(axis=-1)
    if not is_active.all():
        mixing, offset = mixing * is_active[..., None, None], offset * is_active[..., None]
    offset = np.broadcast_to(offset, (*shape, components)).reshape(count, components)
    density = density_of(total(summands), components, values)
    law = _law_of(summands, values, patterns, shape, components, allows_range)
    check_law(law, (count, components), allows_range)
    return Reading(mixing, offset.copy() if offset.any() else None, density, law)


def _flat(values: Any, shape: tuple[int, int]) -> Any:
    values = uniform(values)
    return np.broadcast_to(values, shape).ravel() if np.ndim(values) else values


def _times(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("...ij,...j->...i", matrices, vectors))


def _made_round(
    cores: list[Formula], components: int, source: Source
) -> tuple[Floats, Floats, list[Floats], list[Floats]]:
    """Writes each quadratic core as `scale |root (z - centre)|^2 + rest`, with one `root` and
    `centre` for all. Returns `root`, `centre`, the scales and the rests."""
    indices, zero = range(components), np.zeros(components)
    slopes = [[derivative(core, i) * 0.5 for i in indices] for core in cores]
    squares = [
        matrix_of([[derivative(s, i) for i in indices] for s in own], source) for own in slopes
    ]
    diagonals = [np.einsum("...ii->...i", each) for each in squares]
    scales = [np.where(d.sum(axis=-1) < 0, d.min(axis=-1), d.max(axis=-1)) for d in diagonals]
    size = sum(np.abs(scale) for scale in scales)
    weights = [np.sign(scale) / np.where(size > 0, size, 1) for scale in scales]
    metric: Any = sum(s[..., None, None] * each for s, each in zip(weights, squares, strict=True))
    # Most often it has one shape wherever it is not zero, and needs no work at each point.
    present = metric[np.broadcast_to(size > 0, metric.shape[:2])]
    if np.abs(present - present[:1]).max(initial=0) < 1e-15:
        metric = (present[0] if len(present) else np.eye(components))[None, None]
    sizes, axes = np.linalg.eigh(metric)
    is_round = all(
        (np.abs(each - s[..., None, None] * metric) <= _ROUNDING * np.abs(s)[..., None, None]).all()
        for each, s in zip(squares, scales, strict=True)
    )
    if not is_round or (sizes < -_ROUNDING).any():
        raise InputError("it is not convex: its quadratic form is indefinite")
    sizes = np.where(sizes > 1e-15 * ~_is_diagonal(metric), sizes, 0)
    root, inverse = (
        (axes * each[..., None, :]) @ axes.swapaxes(-1, -2)
        for each in (np.sqrt(sizes), (sizes > 0) / np.where(sizes > 0, sizes, 1))
    )
    pulls = [evaluated(own, source, zero) for own in slopes]
    mean_pull: Any = sum(s[..., None] * p for s, p in zip(weights, pulls, strict=True))
    centre = -_times(inverse, mean_pull)
    rests = []
    for core, square, pull in zip(cores, squares, pulls, strict=True):
        rounding = _ROUNDING * _times(np.abs(square), np.abs(centre))
        if (np.abs(_times(square, centre) + pull) > 1e3 * rounding).any():
            raise InputError("it is linear in a direction in which its quadratic form is flat")
        rest = evaluated([core], source, np.moveaxis(centre, -1, 0))[..., 0]
        # Below a root, a zero must not become negative by rounding.
        noise = (rounding * np.abs(centre)).sum(axis=-1)
        rests.append(np.where((rest > -noise) & (rest < _ROUNDING * noise), 0, rest))
    return root, centre, scales, rests


def _is_diagonal(matrices: Floats) -> Any:
    """Whether each matrix is diagonal, so that even a tiny eigenvalue is exact. The result has the
    shape (cells, points, 1)."""
    return ~np.triu(matrices, 1).any(axis=(-1, -2))[..., None]


def _law_of(
    summands: list[Formula],
    values: dict[Any, Any],
    patterns: np.ndarray,
    shape: tuple[int, int],
    components: int,
    allows_range: bool,
) -> Law | Density:
    """The law of the summands' sum. The points at which the same summands act form one material."""
    kinds = np.zeros(patterns.shape[:2], np.int64)
    for acts in np.moveaxis(patterns, -1, 0):
        kinds = 2 * kinds + acts
        if kinds.max(initial=0) >> 60:
            kinds = np.unique(kinds, return_inverse=True)[1].reshape(kinds.shape)
    count = shape[0] * shape[1]
    laws: list[Law | Density] = []
    which: Ints = np.zeros(count, np.int64)
    is_uniform = not np.ndim(uniform(kinds))
    materials = (
        [np.arange(count)] if is_uniform else [p for _, p in rows_by_value(_flat(kinds, shape))]
    )
    for points in materials if count else []:
        acts = np.broadcast_to(patterns, (*shape, len(summands)))[divmod(points[0], shape[1])]
        formula = total(each for each, is_in in zip(summands, acts, strict=True) if is_in)
        # A law's arrays have a row for every point, so the others repeat one of its own.
        rows = np.full(count, points[0])
        rows[points] = points
        own = {key: values[key] for key in leaves([formula], "given")}
        own = {key: value[rows] if np.ndim(value) else value for key, value in own.items()}
        law = _simplest(formula, own, (count, components), allows_range)
        which[points] = len(laws) + (law.which[points] if isinstance(law, PiecewiseLaw) else 0)
        laws += law.laws if isinstance(law, PiecewiseLaw) else [law]
    return PiecewiseLaw(laws, which) if len(laws) > 1 else (*laws, LinearLaw())[0]


def _simplest(
    formula: Formula, values: dict[Any, Any], shape: tuple[int, int], allows_range: bool
) -> Law | Density:
    if not formula.degree:
        return LinearLaw()  # of a strain that is zero
    density = density_of(formula, shape[1], values)
    law, size = recognised(density, shape), 0.3 * finite_scale(density, shape[1]) if shape[0] else 0
    count = shape[0] if varies(density) else 1
    if _falls(density, (count, shape[1]), size) and (
        not allows_range or _falls(extended(law, shape), (count, shape[1]), size)
    ):
        raise InputError("it is not convex: its slope falls along a line")
    return law


def _falls(law: Law | Density, shape: tuple[int, int], size: float) -> bool:
    """Whether the slope falls along a random line at any point. The laws' own checks take samples,
    and a coefficient may have the wrong sign in one cell."""
    rng = np.random.default_rng(0)
    for run in chunks(shape[0]):
        own, ends = law.at(run), rng.uniform(-size, size, (2, run.stop - run.start, shape[1]))
        with np.errstate(all="ignore"):
            here, there = (flux(own, g) if isinstance(own, Law) else own.gradient(g) for g in ends)
            rounding = 1e-10 * size * (norms(here) + norms(there))
            falls = dots(there - here, ends[1] - ends[0]) < -rounding
            if falls.any() and isinstance(own, Density):
                falls &= np.isfinite(own.energy(ends[0]) + own.energy(ends[1]))
        if falls.any():
            return True
    return False
