"""PGD: Huang, Li and Liu's preconditioned gradient descent on the primal problem.

    D^T w a D du = -E'(u),  u += t du

`a` is `Phi(|g|) / |g|`, regularised: `epsilon + |g|^(p-2)` for p > 2, else `(epsilon + |g|)^(p-2)`.
"""

from __future__ import annotations

import numpy as np

from ...laws.points import Fit
from ..stepping import Aim, Step
from .comparison import ComparisonMethod
from .method import primal_length, take
from .options import PGD_EPSILON, PGD_STEP


class PGDMethod(ComparisonMethod):
    def step(self, aim: Aim) -> Step:
        system, length, epsilon = self.system, self.settings[PGD_STEP], self.settings[PGD_EPSILON]
        states, rtol = system.iterate.states, self.inner_tolerance(aim)
        self.use_coefficients([state.frozen_coefficient(epsilon, epsilon) for state in states])
        fluxes = [state.law_flux() for state in states]
        direction = self.descent(fluxes, np.empty_like(system.sigma), rtol)
        if isinstance(length, str):
            length = primal_length(system.primal_line(direction, Fit.SECANT), 1e-4)
        self.follow_law(direction, length, slice(None))
        return take(system, direction, (length, 1.0), remainder=None, blocks_fit=False)
