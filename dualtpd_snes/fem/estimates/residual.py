"""The error of a solution's energy, as the jumps of its flux show it."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...laws.kernels.base import Trait, on_any_rank
from ...laws.kernels.choice import kernel_of
from ...laws.radial import dots
from ...runtime.arrays import Floats, chunks
from ...runtime.parallel import total
from ..meshes import polynomials
from ..solution import Solution
from ..tangent import law_blocks
from .jumps import Jumps


class Residual:
    """Collective. `energies` are each cell's part of about `E(u) - min E`."""

    def __init__(self, solution: Solution) -> None:
        self.solution, runs = solution, list(chunks(len(solution.marks)))
        with np.errstate(all="ignore"):
            traits = on_any_rank(
                solution.comm, (kernel_of(solution.law.at(r)).traits for r in runs)
            )
        # Otherwise no linear problem tells how the solution would change.
        self.is_smooth = not (traits & Trait.KINKED or solution.model.obstacles)
        self.blocks, self.flux = law_blocks(solution, self.is_smooth), solution.sigma.copy()
        for run in runs if self.is_smooth else ():
            with np.errstate(all="ignore"):
                self.flux[run] = kernel_of(solution.law.at(run)).flux(solution.strain(run))
        self.operator = Jumps(solution.model, self.blocks)
        self.jumps = self.operator.of(self.flux)
        self.energies = self.operator.products(self.jumps, self.jumps) / 2
        self.energy = total(solution.comm, self.energies.sum())

    @cached_property
    def oscillations(self) -> Floats:
        """In each cell, the energy of the part of the flux that is no polynomial of the strain's
        degree. A nonlinear law makes it, and the jumps do not show it."""
        space = self.solution.space
        points, weights = space.rule
        projection = polynomials.projection(space.degree - 1, points, weights)
        rest = np.eye(len(weights)) - polynomials.basis(space.degree - 1, points) @ projection
        by_cell = self.flux.reshape(len(space.dofs), len(weights) * space.mesh.dimension)
        parts = by_cell @ np.kron(rest.T * weights**0.5, np.eye(space.mesh.dimension))
        return np.asarray(space.volumes * dots(parts, parts) / (2 * self.operator.stiffness))
