"""DualPD: Chambolle and Pock's method with DualTPD-J's blocks, and no transform.

s -= alpha K (grad F*(s) - D v)
du = -alpha S^-1 (D^T w s - f)
u += du,  v = u + theta du
"""

from __future__ import annotations

from ...runtime.arrays import Floats
from ..stepping import Aim, Origin, PaperBlocks, Step
from .comparison import ComparisonMethod
from .method import start_from_zero, take
from .options import DUALPD_STEP, DUALPD_THETA, EPSILON0, LAMBDA


class DualPDMethod(ComparisonMethod):
    _extrapolation: Floats | None = None  # D (v - u)

    def step(self, aim: Aim) -> Step:
        system, alpha = self.system, self.settings[DUALPD_STEP]
        if aim.origin is Origin.ZERO:
            return start_from_zero(system, aim)
        if isinstance(alpha, str):
            alpha = min(0.5, 1 / system.stiffening())
        rtol = self.inner_tolerance(aim)
        ds = system.linearise(
            aim, PaperBlocks(True, self.settings[LAMBDA], self.settings[EPSILON0])
        ).y
        if self._extrapolation is not None:
            system.add_flux(self._extrapolation, ds)
        direction = self.descent(system.problem.split_sigma(system.sigma + alpha * ds), ds, rtol)
        self._extrapolation = self.settings[DUALPD_THETA] * alpha * direction.dg
        return take(system, direction, (alpha, alpha), remainder=None)
