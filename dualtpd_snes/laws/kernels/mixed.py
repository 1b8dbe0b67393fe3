"""Several kinds of law in one run of points."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ...runtime.arrays import Floats, Ints
from ..points import Fit, Floor, Points, Sums
from .base import ConstitutiveKernel, Misfit, Trait, united


class Mixed(ConstitutiveKernel):
    """A kernel that applies each group's kernel to that group's points."""

    def __init__(self, groups: Sequence[tuple[ConstitutiveKernel, Ints]]) -> None:
        self._groups, self._count = groups, sum(len(which) for _, which in groups)
        self.traits = united(each.traits for each, _ in groups)

    def _joined(
        self, of_group: Callable[[ConstitutiveKernel, Ints], Any], shape: tuple[int, ...]
    ) -> Floats:
        out = np.empty(shape)
        for each, which in self._groups:
            out[which] = of_group(each, which)
        return out

    def _writing(self, points: Points, *arrays: Floats) -> Iterator[tuple[Any, ...]]:
        """Each group's law, indices, points and rows of the arrays, which are written back."""
        for each, which in self._groups:
            own, rows = points.gathered(which), [array[which] for array in arrays]
            yield each, which, own, *rows
            for target, source in zip((*points[2:], *arrays), (*own[2:], *rows), strict=True):
                target[which] = source

    def _with(
        self, change: Callable[[ConstitutiveKernel], ConstitutiveKernel]
    ) -> ConstitutiveKernel:
        return Mixed([(change(each), which) for each, which in self._groups])

    def flux(self, g: Floats) -> Floats:
        return self._joined(lambda each, which: each.flux(g[which]), g.shape)

    def flux_at_rest(self, s: Floats) -> Floats:
        return self._joined(lambda each, which: each.flux_at_rest(s[which]), s.shape)

    def least_stiffness(self, points: Points, floor: float, change: Floats | None) -> Floats:
        def of_group(each: ConstitutiveKernel, which: Ints) -> Floats:
            own = None if change is None else change[which]
            return each.least_stiffness(points.gathered(which), floor, own)

        return self._joined(of_group, (self._count,))

    def energy(self, g: Floats) -> Floats:
        return self._joined(lambda each, which: each.energy(g[which]), (self._count,))

    def bound(self, dual: bool) -> Floats:
        return self._joined(lambda each, _: each.bound(dual), (self._count,))

    def misfit(self, points: Points) -> Misfit:
        result = Misfit(np.empty(self._count), np.empty(points.g.shape), np.empty(self._count))
        for each, which, own in self._writing(points):
            result.gaps[which], result.x[which], result.excess[which] = each.misfit(own)
        return result

    def evaluate(self, weights: Floats, points: Points, residual: Floats) -> Sums:
        groups = self._writing(points, residual)
        sums = [each.evaluate(weights[which], own, rows) for each, which, own, rows in groups]
        return Sums._make(np.sum(sums, axis=0))

    def slope(self, weights: Floats, v: Floats, dv: Floats, t: float, dual: bool) -> float:
        return sum(each.slope(weights[i], v[i], dv[i], t, dual) for each, i in self._groups)

    def dual_slope(
        self, weights: Floats, points: Points, ds: Floats, dg: Floats, t: float
    ) -> float:
        if not self.traits & Trait.GENERAL:
            return super().dual_slope(weights, points, ds, dg, t)
        return sum(
            each.dual_slope(weights[i], points.gathered(i), ds[i], dg[i], t)
            for each, i in self._groups
        )

    def start_blocks(self, blocks: Floats) -> Fit:
        fit = Fit.EXACT
        for each, which in self._groups:
            own = np.empty((len(which), blocks.shape[1]))
            fit, blocks[which] = min(fit, each.start_blocks(own)), own
        return fit

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        groups = self._writing(points, blocks, y)
        return Fit(min(each.secant_blocks(own, floor, *rows) for each, _, own, *rows in groups))

    def tangent_blocks(self, points: Points, floor: Floor, blocks: Floats, dual: bool) -> None:
        for each, _, own, rows in self._writing(points, blocks):
            each.tangent_blocks(own, floor, rows, dual)

    def confine(self, reach: float, is_rough: bool = False) -> None:
        for each, _ in self._groups:
            each.confine(reach, is_rough)

    def relaxed(self) -> ConstitutiveKernel:
        return self._with(lambda each: each.relaxed())

    def smoothed(self, mu: float) -> ConstitutiveKernel:
        return self._with(lambda each: each.smoothed(mu))

    def softened(self, flux: float) -> ConstitutiveKernel:
        return self._with(lambda each: each.softened(flux))
