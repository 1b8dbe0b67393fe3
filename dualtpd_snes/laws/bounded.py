"""Laws whose flux or strain has a bound. `ScaledLaw` gives the flux another size."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Floats
from .base import Law
from .varying import Parameter, as_parameter, check_parameter


def _length(t: Floats) -> Floats:
    """`hypot(1, t)`, in a third of NumPy's time."""
    return np.maximum(np.sqrt(1 + np.minimum(t, 1e100) ** 2), t)


class TotalVariationLaw(Law):
    """Total variation: the energy density `F = |g|`, so `Phi(t) = 1`.

    The flux has the bound `|sigma| <= 1`, and `g = 0` wherever `|sigma| < 1`. Use `ScaledLaw` for
    another bound.

    >>> import numpy as np
    >>> TotalVariationLaw().phi(np.array([0.1, 7.0])).tolist()
    [1.0, 1.0]
    """

    def phi(self, t: Floats) -> Floats:
        return np.ones_like(t)

    def energy(self, t: Floats) -> Floats:
        return t.copy()


class MinimalSurfaceLaw(Law):
    """The area of the graph of `u`: `F = sqrt(1 + |g|^2) - 1`, so `Phi(t) = t / sqrt(1 + t^2)`.

    The flux has the bound `|sigma| < 1`, so too large a load has no solution.

    >>> import numpy as np
    >>> MinimalSurfaceLaw().phi(np.array([0.75, 1e9])).round(9).tolist()
    [0.6, 1.0]
    """

    def phi(self, t: Floats) -> Floats:
        return t / _length(t)

    def slope(self, t: Floats) -> Floats:
        return np.asarray((inverse := 1 / _length(t)) * inverse * inverse)

    def inverse(self, s: Floats) -> Floats:
        return _over_root(s)

    def energy(self, t: Floats) -> Floats:
        return t * (t / (1 + _length(t)))


class _WithStrain(Law):
    by_point = ("strain",)

    def __init__(self, strain: ArrayLike = 1.0) -> None:
        self.strain: Parameter = as_parameter(strain)
        self.check_parameters()

    def check_parameters(self) -> None:
        message = type(self).__name__ + " needs a positive and finite strain, not {}"
        check_parameter(self.strain, 0, message)


class HuberLaw(_WithStrain):
    """Huber's law `Phi(t) = min(t, strain)`: `F` is quadratic up to `strain`, and linear beyond it.

    `strain > 0` is a number, or an array with a value for each of this rank's points.

    >>> import numpy as np
    >>> HuberLaw(strain=2).phi(np.array([1.0, 5.0])).tolist()
    [1.0, 2.0]
    """

    def phi(self, t: Floats) -> Floats:
        return np.minimum(t, self.strain)

    def slope(self, t: Floats) -> Floats:
        return 1.0 * (t < self.strain)

    def inverse(self, s: Floats) -> Floats:
        return np.where(s <= self.strain, s, np.inf)

    def energy(self, t: Floats) -> Floats:
        return self.phi(t) * (t - self.phi(t) / 2)


class BornInfeldLaw(_WithStrain):
    """The Born-Infeld law `Phi(t) = t / sqrt(1 - (t / strain)^2)`, under which `|g| < strain`.

    `strain > 0` is a number, or an array with a value for each of this rank's points.

    >>> import numpy as np
    >>> BornInfeldLaw(strain=1).phi(np.array([0.6, 1.0])).round(9).tolist()
    [0.75, inf]
    """

    def phi(self, t: Floats) -> Floats:
        return self.strain * _over_root(t / self.strain)

    def slope(self, t: Floats) -> Floats:
        return np.asarray(np.hypot(1, _over_root(t / self.strain)) ** 3)

    def inverse(self, s: Floats) -> Floats:
        return s / np.hypot(1, s / self.strain)

    def energy(self, t: Floats) -> Floats:
        fraction = t / self.strain
        root = np.sqrt(np.maximum((1 - fraction) * (1 + fraction), 0))
        return np.where(fraction <= 1, t * t / (1 + root), np.inf)


def _over_root(x: Floats) -> Floats:
    """`x / sqrt(1 - x^2)`, which is infinite from 1 on."""
    root = np.sqrt(np.maximum((1 - x) * (1 + x), 0))
    return np.divide(x, root, out=np.full(x.shape, np.inf), where=root > 0)
