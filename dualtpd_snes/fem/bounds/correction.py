"""Removes the equilibrium residual that a solve has left, by linear solves at the lowest order."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from ...laws.blocks import empty_blocks, set_isotropic
from ...linalg.complement import SchurWithin
from ...linalg.fallback import FallbackHistory
from ...linalg.inner import InnerSolver
from ...linalg.operators.pattern import ByCells
from ...linalg.preconditioning import LinearisedTerm
from ...runtime.arrays import Floats
from ...runtime.parallel import total
from ..elements.values import add_mass_product
from .primal import Primal

_ROUNDING = 16 * np.finfo(float).eps
_MOST_CORRECTIONS = 6


def flat_means(primal: Primal) -> Floats:
    """Of `sigma`, as its plane takes it, on the flat cells."""
    if primal.space.points_per_cell == 1 and not primal.plane.scales_flux:
        return primal.sigma.copy()
    means = np.empty((len(primal.mesh.cells), primal.mesh.dimension))
    form, sigma = primal.space.family.derivative_form.partner, primal.space.by_cell(primal.sigma)
    for quadrature in primal.space.quadratures(primal.space.rule):
        means[quadrature.cells] = quadrature.flat_means(
            form, primal.plane.from_sigma(sigma[quadrature.cells], quadrature)
        )
    return means


class Correction:
    """Brings the `means` into balance with a lowest-order load, in place.

    They change by the stiffness times `D potential`. Any `lower` terms, each an operator with its
    weights, take `c potential` of the load.
    """

    def __init__(
        self,
        primal: Primal,
        means: Floats,
        load: PETSc.Vec,
        lower: Sequence[tuple[ByCells, Floats]] = (),
    ) -> None:
        self._primal, self._means, self._load, self._lower = primal, means, load, lower
        self._hierarchy = hierarchy = primal.plane.hierarchy
        self._space, self._level = hierarchy.lowest, len(hierarchy.meshes) - 1
        self._fixed, space = hierarchy.owned_fixed(self._level), hierarchy.lowest
        self.potential, self._residual, sizes = (space.layout.vector() for _ in range(3))
        space.operator.apply_absolute_transpose(space.weights, means, sizes)
        self._rounding = _ROUNDING * (sizes.array_r + np.abs(load.array_r))
        self._reach = primal.plane.size

    def defect(self) -> float:
        """What is left of `r` times the size of `u`, which bounds `r . (u - u*)`."""
        space, residual = self._space, self._residual
        space.operator.apply_transpose(space.weights, self._means, residual)
        add_mass_product(self._lower, self.potential, residual)
        residual.aypx(-1, self._load)
        residual.array[self._fixed] = 0
        excess = np.maximum(np.abs(residual.array_r) - self._rounding, 0)
        return self._reach * total(self._primal.comm, excess.sum())

    def reduce(self, tolerance: float) -> float:
        """Returns the defect, which should be below `tolerance`."""
        if (left := self.defect()) <= tolerance:
            return left
        primal, means, space = self._primal, self._means, self._space
        blocks, change = empty_blocks(*means.shape), np.empty_like(means)
        set_isotropic(blocks, primal.plane.stiffness)
        preconditioning = self._hierarchy.preconditioning(self._level)
        solver = InnerSolver(primal.comm, "bound_", preconditioning, FallbackHistory())
        schur = SchurWithin(self._hierarchy.assembler(self._level), self._lower, self._fixed)
        step = space.layout.vector()
        try:
            terms = [LinearisedTerm.of_values(*term) for term in self._lower]
            terms.append(self._hierarchy.linearised(self._level, blocks))
            solver.set_matrix(schur.with_linear_terms(blocks), terms)
            for _ in range(_MOST_CORRECTIONS):
                solver.refine(self._residual, step, min(max(0.3 * tolerance / left, 1e-7), 0.1))
                step.array[self._fixed] = 0
                space.operator.apply(step, change)
                change *= primal.plane.stiffness[:, None]
                means += change
                self.potential.axpy(1, step)
                before, left = left, self.defect()
                if not left < before:
                    means -= change
                    self.potential.axpy(-1, step)
                    return before
                if left <= tolerance or left > before / 2:
                    break
        finally:
            solver.destroy()
        return left
