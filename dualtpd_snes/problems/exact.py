"""A manufactured solution."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..arrays import Floats, Ints
from ..elements.quadrature import rule
from ..elements.space import Space
from ..errors import collectively
from ..inputs.expression import Expression
from ..laws.radial import flux
from .materials import Materials


@dataclass
class Exact:
    u: Expression
    space: Space
    materials: Materials

    def sampled(self) -> Iterator[tuple[slice | Ints, Floats, Floats, Floats]]:
        """Chunks of cells with their quadrature points, and there `D u` and `sigma`."""
        count = len(rule(self.space.mesh.dimension)[1])
        for cells, points in self.space.quadrature():
            marks = np.repeat(self.space.mesh.cell_marks[cells], count)
            du = np.ascontiguousarray(self.space.derivative(self.u.gradient(points)))
            offset = self.materials.offset(marks)
            with np.errstate(all="ignore"):
                sigma = flux(self.materials.law(marks), du if offset is None else du + offset)
            yield cells, points, du, sigma

    def load(self) -> PETSc.Vec:
        """`(sigma, D v)`. It needs no second derivatives, holds the natural boundary's data too,
        and is exactly orthogonal to the kernel of `D`."""
        space, (_, weights) = self.space, rule(self.space.mesh.dimension)
        means = np.empty((len(space.dofs), space.mesh.dimension))
        with collectively(space.mesh.comm):
            for cells, _, _, sigma in self.sampled():
                means[cells] = weights @ sigma.reshape(-1, len(weights), means.shape[1])
        load = space.layout.vector()
        space.operator.apply_transpose(space.volumes, means, load)
        return load
