"""A manufactured solution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...laws.kernels.choice import kernel_of
from ...runtime.arrays import Floats
from ...runtime.errors import collectively
from ..elements.space import Space
from ..formulas.expression import Expression
from ..meshes.quadrature_points import CellQuadrature
from .lower_terms import LowerTerms
from .materials import Materials


@dataclass
class Exact:
    u: Expression
    space: Space
    materials: Materials

    def du_and_sigma(self, quadrature: CellQuadrature) -> tuple[Floats, Floats]:
        points = quadrature.points.reshape(-1, quadrature.mesh.dimension)
        du = np.ascontiguousarray(self.space.derivatives_of(self.u, self.u.gradient, points))
        offset = self.materials.offset_in(quadrature)
        with np.errstate(all="ignore"):
            law = kernel_of(self.materials.law_in(quadrature))
            sigma = law.flux(du if offset is None else du + offset)
        return du.reshape(quadrature.points.shape), sigma.reshape(quadrature.points.shape)

    def load(self, lower: LowerTerms) -> PETSc.Vec:
        """`(sigma, D v) + (c u, v)`. It needs no second derivatives, holds the natural boundary's
        data too, and is exactly orthogonal to the problem's kernel."""
        space, local = self.space, np.zeros(self.space.layout.size)
        with collectively(space.mesh.comm):
            for quadrature in space.quadratures():
                weighted = self.du_and_sigma(quadrature)[1] * quadrature.weights[:, :, None]
                space.add_moments(local, quadrature, weighted, of_derivatives=True)
            lower.add_load(local, self.u)
        return space.layout.collect(local)
