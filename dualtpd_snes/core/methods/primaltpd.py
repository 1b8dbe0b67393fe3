"""PrimalTPD: the transformed primal-dual method on the primal problem.

`A` has `nu = Phi(|g|) / |g|` frozen. The augmented formulation's second term gives the weak
divergence `c(u)` and holds the multiplier `q`; `n` is the mean of `nu` round each vertex.

    r = A u - f + D_2^T m (n c(u) + q)
    v = u - (A + D_2^T m n D_2)^-1 r
    Q = (1 - b/2) Q + (b/2) / n
    q += b c(v) / Q
    u = (1 - a) u + a v

Without that term only the relaxed fixed-point step for `u` is left.
"""

from __future__ import annotations

import numpy as np

from ...runtime.arrays import Floats
from ..stepping import Aim, Origin, Step
from .comparison import ComparisonMethod
from .method import start_from_zero, take
from .options import LAMBDA, PRIMALTPD_MULTIPLIER_STEP, PRIMALTPD_STEP


class PrimalTPDMethod(ComparisonMethod):
    _metric: Floats | None = None

    def step(self, aim: Aim) -> Step:
        system = self.system
        if aim.origin is Origin.ZERO:
            return start_from_zero(system, aim)
        states, average = system.iterate.states, system.problem.terms[-1].average
        stored, last = slice(-1 if average else None), states[-1]
        # A coefficient that is too small makes the over-relaxed step oscillate.
        shift = 1e-8 * system.iterate.largest()[0, 0]
        coefficients = [p.frozen_coefficient(self.settings[LAMBDA], shift) for p in states[stored]]
        fluxes = [state.law_flux() for state in states[stored]]
        if average:
            coefficients.append(average(coefficients[0]))
            fluxes.append(coefficients[-1][:, None] * last.g + last.s)
        self.use_coefficients(coefficients)
        direction = self.descent(fluxes, np.empty_like(system.sigma), 0.2)

        if average:
            b, metric = self.settings[PRIMALTPD_MULTIPLIER_STEP], 1 / coefficients[-1][:, None]
            before = metric if self._metric is None else self._metric
            self._metric = (1 - b / 2) * before + b / 2 * metric
            divergence = last.g + system.problem.split_sigma(direction.dg)[-1]
            system.problem.split_sigma(direction.ds)[-1][:] = b * divergence / self._metric
        length = self.settings[PRIMALTPD_STEP]
        if isinstance(length, str):
            length = 1.5 / system.stiffening()
        self.follow_law(direction, length, stored)
        return take(system, direction, (length, 1.0), remainder=None, blocks_fit=False)
