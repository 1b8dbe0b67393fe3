"""A law's parameter, which may vary in space."""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Bools, Floats
from ...runtime.errors import InputError, shown
from ..formulas.expression import Expression


class Parameter:
    """A scalar formula whose values must exceed `least`, or may equal it if `inclusive`."""

    def __init__(self, formula: Expression, least: float, inclusive: bool = False) -> None:
        self.formula, self._least, self._inclusive = formula, least, inclusive
        self.varies = not formula.is_constant
        # Any allowed value will do outside the formula's region.
        self.value = 2.0 if self.varies else float(self._values(np.zeros((1, 3)))[0])

    def at(self, points: Floats, inside: Bools) -> float | Floats:
        if not self.varies:
            return self.value
        values = np.full(len(points), self.value)
        values[inside] = self._values(points[inside])
        return values

    def _values(self, points: Floats) -> Floats:
        return self.checked(self.formula, points, self._least, self._inclusive)

    @staticmethod
    def checked(
        formula: Expression, points: Floats, least: float, inclusive: bool = False
    ) -> Floats:
        values = formula(points)[:, 0]
        if (values < least if inclusive else values <= least).any():
            lowest, relation = values.argmin(), "of at least" if inclusive else "greater than"
            raise InputError(
                f"`{formula.argument}` must be a number {relation} {least:g}, but is "
                f"{values[lowest]:g}" + f" at {shown(points[lowest])}" * (not formula.is_constant)
            )
        return values
