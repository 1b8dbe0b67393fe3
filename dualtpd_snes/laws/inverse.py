"""The law whose energy is another one's convex conjugate."""

from __future__ import annotations

from ..runtime.arrays import Floats
from .base import Law
from .piecewise import PiecewiseLaw
from .power import LinearLaw, PowerLaw
from .varying import Parameter


def inverted(law: Law) -> Law:
    if isinstance(law, PiecewiseLaw):
        return PiecewiseLaw([inverted(each) for each in law.laws], law.which)
    # A subclass may have another Phi.
    if type(law) is PowerLaw:
        return PowerLaw(law.p / (law.p - 1))
    return LinearLaw(1 / law.coefficient) if type(law) is LinearLaw else _Inverse(law)


class _Inverse(Law):
    by_point = ("_law",)

    def __init__(self, law: Law) -> None:
        self._law, self.has_scale = law, law.has_scale

    def phi(self, t: Floats) -> Floats:
        return self._law.inverse(t)

    def slope(self, t: Floats) -> Floats:
        return 1 / self._law.slope(self.phi(t))

    def inverse(self, s: Floats) -> Floats:
        return self._law.phi(s)

    def energy(self, t: Floats) -> Floats:
        strain = self.phi(t)
        return t * strain - self._law.energy(strain)

    def bregman(self, a: Floats, b: Floats, phi_a: Floats, phi_b: Floats) -> Floats:
        return self._law.bregman(phi_b, phi_a, b, a)

    def start_coefficient(self) -> Parameter:
        return 1 / self._law.start_coefficient()
