"""A magnet's remanence, which may vary in space."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.errors import InputError, shown
from ..formulas.expression import Expression


@dataclass(frozen=True, eq=False)
class Remanence:
    formula: Expression
    size: float | None = None  # that of a curve, for which the formula is only the direction

    @classmethod
    def uniform(cls, value: Floats) -> Remanence:
        return cls(Expression(",".join(map(repr, value.tolist())), "remanence"))

    @property
    def varies(self) -> bool:
        return not self.formula.is_constant

    def directions(self, points: Floats) -> Floats:
        values = self.formula(points)
        sizes = np.linalg.norm(values, axis=1, keepdims=True)
        if not sizes.all():
            place = f" at {shown(points[sizes.argmin()])}" * self.varies
            raise InputError(
                f"`{self.formula.argument}` is the magnet's direction, but is zero{place}"
            )
        return np.asarray(values / sizes)

    def at(self, points: Floats) -> Floats:
        return self.size * self.directions(points) if self.size else self.formula(points)

    def doubts(self, point: Floats) -> list[str]:
        """At a point of the magnet."""
        given = float(np.linalg.norm(self.formula(point[None])))
        if not self.size or any(math.isclose(given, each, rel_tol=0.01) for each in (1, self.size)):
            return []
        return [
            f"`{self.formula.argument}` has a size of {given:.4g}, but gives only the direction: "
            f"the curve's remanence is {self.size:.4g} T."
        ]
