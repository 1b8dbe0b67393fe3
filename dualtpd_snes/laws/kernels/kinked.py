"""What laws with a kink or a bound share."""

from __future__ import annotations

import copy

import numpy as np

from ...runtime.arrays import Floats
from ..blocks import set_isotropic, symmetric_product
from ..points import Fit
from ..radial import norms, ratios, scaled
from .base import ConstitutiveKernel


class Kinked(ConstitutiveKernel):
    """The base of the kernels that a step smooths. `mu` is the barrier parameter, or 0."""

    mu = 0.0

    def smoothed(self, mu: float) -> ConstitutiveKernel:
        other = copy.copy(self)
        other.mu = mu
        return other

    def start_blocks(self, blocks: Floats) -> Fit:
        return min(self.relaxed().start_blocks(blocks), Fit.ROUGH)


def primal_dual_blocks(across: Floats, bend: Floats, z: Floats, g: Floats, out: Floats) -> None:
    """`across (I - bend sym(z g^T) / |g|)`, which is positive definite for `bend |z| < 1`.

    It linearises `s / across(g) = g`, as Chan, Golub and Mulet do; `z` is `s` over `Phi(|g|)`.
    """
    set_isotropic(out, across)
    # Rounding must not cancel the stiffness along g.
    bend = np.minimum(bend, 1 - 1e-14)
    out -= symmetric_product(z, scaled(across * ratios(bend, norms(g)), g))
