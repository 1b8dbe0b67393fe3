"""Laws made of another one."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from . import radial
from .base import Law
from .density import Density, ScaledDensity, YieldingDensity
from .piecewise import PiecewiseLaw
from .points import Fit, Floor, Points
from .power import LinearLaw
from .varying import Parameter, as_parameter, check_parameter


class _Composed(Law):
    """A law that modifies another. Given a `Density`, the constructor returns a `Density`
    instead."""

    _of_density: Callable[[Density, ArrayLike], Density]

    def __new__(cls, law: object = None, *number: Any, **named: Any) -> Any:
        if not isinstance(law, Density):
            return super().__new__(cls)
        cls(LinearLaw(), *number, **named)  # for its check
        return cls._of_density(law, *number, **named)

    def __init__(self, law: Law) -> None:
        if not isinstance(law, Law) or isinstance(law, PiecewiseLaw):
            raise InputError(f"{type(self).__name__} needs one law, not a {type(law).__name__}")
        self.law, self.has_scale = law, law.has_scale


class ScaledLaw(_Composed):
    """Another law times a coefficient: `Phi(t) = coefficient * law.phi(t)`.

    `coefficient > 0` is a number, or an array with a value for each of this rank's points. If `law`
    is a `Density` with the energy `F`, the result is the `Density` with `coefficient * F`.

    >>> import numpy as np
    >>> from dualtpd_snes import PowerLaw
    >>> ScaledLaw(PowerLaw(3), [1, 10]).phi(np.array([2.0, 2.0])).tolist()
    [4.0, 40.0]
    """

    by_point = ("law", "coefficient")
    _of_density = ScaledDensity

    def __init__(self, law: Any, coefficient: ArrayLike) -> None:
        super().__init__(law)
        self.coefficient: Parameter = as_parameter(coefficient)
        self.check_parameters()

    def check_parameters(self) -> None:
        message = "a law's coefficient must be positive and finite, not {}"
        check_parameter(self.coefficient, 0, message)

    def phi(self, t: Floats) -> Floats:
        return self.coefficient * self.law.phi(t)

    def slope(self, t: Floats) -> Floats:
        return self.coefficient * self.law.slope(t)

    def inverse(self, s: Floats) -> Floats:
        return self.law.inverse(s / self.coefficient)

    def energy(self, t: Floats) -> Floats:
        return self.coefficient * self.law.energy(t)

    def bregman(self, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
        factor = self.coefficient
        return factor * self.law.bregman(a, b, phi_a / factor, phi_b / factor)

    def start_coefficient(self) -> Parameter:
        return self.coefficient * self.law.start_coefficient()

    def start_blocks(self, blocks: Floats) -> Fit:
        fit = self.law.start_blocks(blocks)
        blocks *= np.reshape(self.coefficient, (-1, 1))
        return fit

    def secant_blocks(self, points: Points, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        if self.start_blocks(blocks) == Fit.EXACT:
            return radial.frozen_blocks(self, points, blocks, y)
        return super().secant_blocks(points, floor, blocks, y)

    def blocks_like_own(
        self, law: Law, points: Points, floored: radial.Floored, blocks: Floats, y: Floats
    ) -> Fit:
        return self.law.blocks_like_own(law, points, floored, blocks, y)


class YieldLaw(_Composed):
    """Another law with a yield stress: `Phi(t) = stress + law.phi(t)` for `t > 0`.

    Wherever `|sigma| <= stress`, the strain is 0. A `LinearLaw` gives a Bingham fluid, and a
    `PowerLaw` a Herschel-Bulkley fluid. `stress >= 0` is a number, or an array with a value for
    each of this rank's points. If `law` is a `Density` with the energy `F`, the result is the
    `Density` with `stress |g| + F`.

    >>> import numpy as np
    >>> from dualtpd_snes import LinearLaw
    >>> bingham = YieldLaw(LinearLaw(2), stress=1)
    >>> bingham.inverse(np.array([0.5, 5.0])).tolist()  # the strains at these stresses
    [0.0, 2.0]
    """

    by_point = ("law", "stress")
    _of_density = YieldingDensity

    def __init__(self, law: Any, stress: ArrayLike) -> None:
        super().__init__(law)
        self.stress: Parameter = as_parameter(stress)
        self.check_parameters()

    def check_parameters(self) -> None:
        message = "a yield stress must be finite and not negative, unlike {}"
        check_parameter(self.stress, 0, message, inclusive=True)

    def phi(self, t: Floats) -> Floats:
        return self.stress + self.law.phi(t)

    def slope(self, t: Floats) -> Floats:
        return self.law.slope(t)

    def inverse(self, s: Floats) -> Floats:
        return self.law.inverse(np.maximum(s - self.stress, 0))

    def energy(self, t: Floats) -> Floats:
        return self.stress * t + self.law.energy(t)


class StrainLimitedLaw(_Composed):
    """Another law with a wall on the strain: `|g| <= limit`, as in elastoplastic torsion.

    Below the limit, `Phi(t) = law.phi(t)`. At the limit, `|sigma|` may have any value from
    `law.phi(limit)` up. `limit > 0` is a number, or an array with a value for each of this rank's
    points. `law` must be radial, not a `Density`.

    >>> import numpy as np
    >>> from dualtpd_snes import LinearLaw
    >>> torsion = StrainLimitedLaw(LinearLaw(2), limit=1)
    >>> torsion.inverse(np.array([1.0, 5.0])).tolist()  # the strains at these stresses
    [0.5, 1.0]
    """

    by_point = ("law", "limit")

    def __new__(cls, law: object = None, *number: Any, **named: Any) -> Any:
        if isinstance(law, Density):
            raise InputError("a strain limit needs a radial law, not a Density")
        return super().__new__(cls)

    def __init__(self, law: Law, limit: ArrayLike) -> None:
        super().__init__(law)
        self.limit: Parameter = as_parameter(limit)
        self.check_parameters()

    def check_parameters(self) -> None:
        check_parameter(self.limit, 0, "a strain limit must be positive and finite, not {}")

    def phi(self, t: Floats) -> Floats:
        return np.where(t <= self.limit, self.law.phi(np.minimum(t, self.limit)), np.inf)

    def slope(self, t: Floats) -> Floats:
        return self.law.slope(np.minimum(t, self.limit))

    def inverse(self, s: Floats) -> Floats:
        is_free = s < self.law.phi(np.zeros_like(s) + self.limit)
        return np.where(is_free, np.minimum(self.law.inverse(s * is_free), self.limit), self.limit)

    def energy(self, t: Floats) -> Floats:
        return np.where(t <= self.limit, self.law.energy(np.minimum(t, self.limit)), np.inf)
