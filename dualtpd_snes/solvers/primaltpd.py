"""The SNES type `primaltpd`: the transformed primal-dual method on the primal problem.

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

from petsc4py import PETSc

from ..arrays import Floats
from ..saddle.blocks import set_isotropic
from .descent import DescentMethod
from .options import LAMBDA, PRIMALTPD, PRIMALTPD_MULTIPLIER_STEP, PRIMALTPD_STEP
from .snes_type import SNESType


class PrimalTPDMethod(DescentMethod):
    blocks_fit_the_law = False

    def begin(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec) -> None:
        super().begin(snes, b, x)
        self._metric: Floats | None = None

    def advance(self) -> None:
        if self.cold:
            self.start()
            return
        iterate, last = self.iterate, self.iterate.parts[-1]
        average = last.term.average
        stored = iterate.parts[:-1] if average else iterate.parts
        # A coefficient that is too small makes the over-relaxed step oscillate.
        shift = 1e-8 * iterate.largest()[0, 0]
        coefficients = [part.frozen_coefficient(self.settings[LAMBDA], shift) for part in stored]
        fields = [part.law_flux() for part in stored]
        if average:
            coefficients.append(average(coefficients[0]))
            fields.append(coefficients[-1][:, None] * last.g + last.s)
        for blocks, coefficient in zip(self.solver.blocks, coefficients, strict=True):
            set_isotropic(blocks, coefficient)
        self.solver.refresh()
        iterate.balance(fields, self.right)
        self.right.scale(-1)
        self.solve_for_direction(0.2)

        if average:
            b, metric = self.settings[PRIMALTPD_MULTIPLIER_STEP], 1 / coefficients[-1][:, None]
            before = metric if self._metric is None else self._metric
            self._metric = (1 - b / 2) * before + b / 2 * metric
            last.s += b * (last.g + self.problem.split_sigma(self.dg)[-1]) / self._metric
        step = self.settings[PRIMALTPD_STEP]
        if isinstance(step, str):
            step = 1.5 / self.stiffening()
        self.move_u(step)
        self.lengths = (step,)
        iterate.update_strain()
        for part in stored:
            part.law_flux(part.s)


class PrimalTPD(SNESType):
    title = "PrimalTPD"
    options = PRIMALTPD
    method_type = PrimalTPDMethod
