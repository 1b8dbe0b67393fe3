"""The simplest law that equals a density, found from its gradient's values.

A host's law is a formula that we can only call. A radial one costs a small part of a general one,
and one with a closed inverse less again.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..runtime.arrays import Floats, Ints, chunks, rows_by_value
from ..runtime.errors import InputError, shown
from .base import Law
from .bounded import MinimalSurfaceLaw
from .composed import ScaledLaw
from .density import Density, gradient_of
from .piecewise import PiecewiseLaw
from .power import LinearLaw, PowerLaw
from .radial import flux, norms, scaled
from .regularised import RegularisedPowerLaw
from .varying import Parameter, varies

_AGREEMENT = 1e-11
# Every point is tried at one of these sizes, and a few points at all of them. None is round,
# since a pole may be, and there rounding is everything.
_SIZES, _FEW = np.logspace(-30, 30, 241) * np.pi / 3, 16
_MOST_MATERIALS = 8


class AlongAxis(Law):
    """A radial density, as a law."""

    by_point = ("density",)

    def __init__(self, density: Density, components: int) -> None:
        self.density, self._components = density, components

    def phi(self, t: Floats) -> Floats:
        g = np.zeros((len(t), self._components))
        g[:, 0] = t
        # The formula may be 0 / 0 at the origin.
        return np.where(t == 0, 0.0, np.reshape(self.density.gradient(g), g.shape)[:, 0])


def recognised(
    density: Density, shape: tuple[int, int], rounding: Parameter = 0.0
) -> Law | Density:
    """The simplest `Law` whose flux equals the density's gradient at random strains, or else the
    density itself.

    `shape` is (points, components). `rounding` is the absolute error of the gradient.
    """
    if not shape[0]:
        return LinearLaw()
    with np.errstate(all="ignore"):
        probe = _Probe(density, shape, rounding)
        if not probe.agrees_at_few(AlongAxis(density, shape[1])):
            return density
        if shape[1] == 1 and probe.falls_from_zero():
            # Such as a double well, whose ranges of convexity lie on either side of zero.
            return density
        return next(filter(probe.agrees, probe.candidates()), density)


def check_recognition(density: Density, g: Floats, found: Floats) -> None:
    """Raises InputError if the recognised law's flux `found` differs from the density's gradient at
    the solution's strains `g`. Random strains can miss a feature of the density."""
    for run in chunks(len(g)):
        with np.errstate(all="ignore"):
            misfit = norms(gradient_of(density.at(run), g[run]) - found[run])
        if (is_wrong := misfit > 1e-8 * norms(found[run]) + 1e-100).any():
            raise InputError(
                "the density has a feature that its samples did not show, near "
                f"{shown(g[run][is_wrong.argmax()])}. Give it as a Density or a Law of your own"
            )


class _Probe:
    """Proposes laws for a radial density, and tests each against the density's gradient."""

    def __init__(self, density: Density, shape: tuple[int, int], rounding: Parameter) -> None:
        self._density, (count, self._components) = density, shape
        self._count = count if varies(density) else 1
        self._rounding = np.broadcast_to(rounding, count)
        self._rng = np.random.default_rng(0)
        self._axis = AlongAxis(density, self._components)
        # Far enough out for the rounding to be small.
        self._unit = 4096.0 if np.any(rounding) else 1.0

    def _sizes_at(self, t: float) -> Floats:
        runs = chunks(self._count)
        return np.concatenate([self._axis.at(r).phi(np.full(r.stop - r.start, t)) for r in runs])

    def falls_from_zero(self) -> bool:
        values = self._axis.at(0).phi(_SIZES)
        return bool(values[(values != 0).argmax()] < 0)

    def candidates(self) -> Iterator[Law]:
        unit = self._unit
        near, far = self._sizes_at(unit), self._sizes_at(4 * unit)
        rise = np.log2(far / near) / 2
        if (near > 0).all() and np.isfinite(rise).all():
            exponent = _shared(rise)
            if isinstance(exponent, float) and abs(exponent - round(exponent, 6)) < 1e-13:
                exponent = round(exponent, 6)
            if np.all(exponent == 1):
                yield LinearLaw(_shared(near / unit))
            elif np.all(1 + exponent > 1):
                yield from self._scaled(PowerLaw(1 + exponent), near)
            yield from self._scaled(MinimalSurfaceLaw(), near)
            yield from self._regularised(near)
            yield from self._by_material(rise, near)
        yield self._axis

    def _regularised(self, sizes: Floats) -> Iterator[Law]:
        """The first point's two asymptotes give the exponent, and cross at the floor."""
        first = self._axis.at(0)
        for far in (1e20, 1e6):
            low, high, higher = first.phi(np.array([1e-60, far, 4 * far]))
            p = 1 + np.round(np.log2(higher / high) / 2, 14)
            floor = far * (low / 1e-60 * far / high) ** (1 / (p - 2))
            if p > 1 and p != 2 and 1e-50 < floor < far:
                yield from self._scaled(RegularisedPowerLaw(float(p), float(floor)), sizes)

    def _scaled(self, law: Law, sizes: Floats) -> Iterator[Law]:
        """The law, scaled so that its flux has these sizes at the strain `_unit`."""
        factor = _shared(sizes / law.phi(np.full(len(sizes), self._unit)))
        if np.all((factor > 0) & (factor < np.inf)):
            yield law if np.all(np.abs(factor - 1) < 1e-15) else ScaledLaw(law, factor)

    def _by_material(self, rise: Floats, sizes: Floats) -> Iterator[Law]:
        """A few curves, each with a factor at each point. A fixed curve is quick to invert."""
        kinds, which = np.unique(np.round(rise, 9), return_inverse=True)
        if len(kinds) > _MOST_MATERIALS:
            return
        laws: list[Law] = []
        for _, points in rows_by_value(which):
            first = int(points[0])
            if abs(rise[first] - 1) < 1e-13 and len(kinds) > 1:
                laws.append(LinearLaw(sizes / self._unit))
            else:
                laws += self._scaled(self._axis.at(first), sizes)
        if len(laws) == len(kinds):
            yield laws[0] if len(laws) == 1 else PiecewiseLaw(laws, which)

    def agrees(self, law: Law) -> bool:
        if not self.agrees_at_few(law):
            return False
        # Each run of points gets the same strains.
        g = self._strains(self._rng.choice(_SIZES[80:161], min(self._count, 16000)))
        runs = chunks(self._count)
        return all(self._compared(law, run, g[: run.stop - run.start])[0] for run in runs)

    def agrees_at_few(self, law: Law) -> bool:
        points = np.repeat(self._rng.integers(self._count, size=_FEW), len(_SIZES))
        return all(self._compared(law, points, self._strains(np.tile(_SIZES, _FEW))))

    def _strains(self, sizes: Floats) -> Floats:
        directions = self._rng.normal(size=(len(sizes), self._components))
        return scaled(sizes / norms(directions), directions)

    def _compared(self, law: Law, points: slice | Ints, g: Floats) -> tuple[bool, bool]:
        """Whether the law agrees wherever it is finite, and whether it agrees anywhere."""
        true, ours = gradient_of(self._density.at(points), g), flux(law.at(points), g)
        size, misfit = np.abs(ours).max(axis=1), np.abs(true - ours).max(axis=1)
        is_equal = misfit <= _AGREEMENT * size + self._rounding[points]
        # Where a formula overflows or underflows depends on how it is written.
        is_extreme = ~((size > 1e-100) & (size < 1e100)) & ~(np.abs(np.log10(norms(true))) < 90)
        return bool((is_equal | is_extreme).all()), bool(is_equal.any())


def _shared(values: Floats) -> Parameter:
    """One number if the values differ by rounding error alone, and otherwise the values."""
    return float(values[0]) if np.ptp(values) <= 1e-14 * abs(values[0]) else values
