"""The paper's ferromagnetic law."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from ..native import compiled
from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from .base import Law


class ExponentialLaw(Law):
    """The paper's ferromagnetic law `Phi(t) = (a0 + a1 exp(-a2 t)) t`.

    The reluctivity `Phi(t) / t` goes from `a0 + a1` at `t = 0` to `a0` for large `t`. `Phi` is
    increasing only for `a2 > 0` and `-a0 < a1 < e^2 a0`; other values raise InputError.

    >>> import numpy as np
    >>> t = np.array([1e-9, 100.0])
    >>> (ExponentialLaw(10, 70, 1).phi(t) / t).round(3).tolist()
    [80.0, 10.0]
    """

    has_scale = True

    def __init__(self, a0: float = 10.0, a1: float = 73.89, a2: float = 1.0) -> None:
        # Phi' is least at a2 t = 2 where a1 > 0, and at the origin where a1 < 0.
        least_slope = min(a0 - a1 * math.exp(-2), a0 + a1)
        if not (a2 > 0 and least_slope > 0 and math.isfinite(a0 + a1 + a2)):
            raise InputError(
                f"the exponential law with a0, a1, a2 = {a0:g}, {a1:g}, {a2:g} is not increasing: "
                "it needs a2 > 0 and -a0 < a1 < e^2 a0"
            )
        self.a0, self.a1, self.a2 = a0, a1, a2

    def phi(self, t: Floats) -> Floats:
        return (self.a0 + self.a1 * np.exp(-self.a2 * t)) * t

    def slope(self, t: Floats) -> Floats:
        return self.a0 + self.a1 * (1 - self.a2 * t) * np.exp(-self.a2 * t)

    def inverse(self, s: Floats) -> Floats:
        s = np.ascontiguousarray(s, dtype=float)
        t = np.empty_like(s)
        compiled.exponential_inverse(s.size, s, self.a0, self.a1, self.a2, *self._table, t)
        return t

    @cached_property
    def _table(self) -> tuple[int, Floats, float]:
        """The inverse at even steps, up to where the law is all but linear.

        It gives first guesses only, so coefficients that change later do no harm.
        """
        s = np.linspace(0, 12 * self.a0 / self.a2, 8192)
        return len(s), super().inverse(s), s[1]

    def energy(self, t: Floats) -> Floats:
        z = self.a2 * t
        # 1 - (1 + z) exp(-z) cancels for small z.
        series = z * z * (1 / 2 - z * (1 / 3 - z * (1 / 8 - z * (1 / 30 - z / 144))))
        decaying = np.where(z < 3e-3, series, -np.expm1(-z) - z * np.exp(-z))
        return self.a0 / 2 * t * t + self.a1 / self.a2**2 * decaying

    def start_coefficient(self) -> float:
        return self.a0 + self.a1 * math.exp(-1)
