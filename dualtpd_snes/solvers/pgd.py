"""The SNES type `pgd`: Huang, Li and Liu's preconditioned gradient descent on the primal problem.

    D^T w a D du = -E'(u),  u += t du

`a` is `Phi(|g|) / |g|`, regularised: `epsilon + |g|^(p-2)` for p > 2, else `(epsilon + |g|)^(p-2)`.
"""

from __future__ import annotations

from ..saddle.blocks import set_isotropic
from .descent import DescentMethod
from .options import PGD_EPSILON, PGD_OPTIONS, PGD_STEP
from .snes_type import SNESType


class PGDMethod(DescentMethod):
    blocks_fit_the_law = False

    def advance(self) -> None:
        iterate, step, epsilon = self.iterate, self.settings[PGD_STEP], self.settings[PGD_EPSILON]
        for part, blocks in zip(iterate.parts, self.solver.blocks, strict=True):
            set_isotropic(blocks, part.frozen_coefficient(epsilon, epsilon))
        self.solver.refresh()
        iterate.follow_law()
        iterate.balance([part.s for part in iterate.parts], self.right)
        self.right.scale(-1)
        self.solve_for_direction(self.inner_tolerance())
        if isinstance(step, str):
            step = self.primal_length(-self.right.dot(self.du), 1e-4)
        self.move_u(step)
        self.lengths = (step,)
        iterate.update_strain()
        iterate.follow_law()


class PGD(SNESType):
    title = "PGD"
    options = PGD_OPTIONS
    method_type = PGDMethod
