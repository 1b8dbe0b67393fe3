"""The auxiliary Laplace problems behind coils, projections, gauges and forces."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

import numpy as np
from petsc4py import PETSc

from ...laws.blocks import empty_blocks, set_isotropic
from ...linalg.ksp import SchurSolver, suited
from ...runtime.arrays import Bools, Floats
from ...runtime.petsc_compat import option_was_used, options_under
from ..elements.hierarchy import SpaceHierarchy, SpaceType
from ..elements.lagrange import Lagrange
from ..elements.space import LOWEST, Order, Space
from ..meshes.mesh import Mesh

T = TypeVar("T")
_PREFIX = "auxiliary_"


def reused(hierarchy: SpaceHierarchy, slot: Hashable, key: Hashable, solve: Callable[[], T]) -> T:
    """The last result of these auxiliary solves, unless the `key` or their options have changed."""
    options = options_under(_PREFIX)

    def with_used_options() -> tuple[T, list[str]]:
        return solve(), [_PREFIX + name for name in options if option_was_used(_PREFIX + name)]

    found, used = hierarchy.memory.recall(slot, (key, tuple(options.items())), with_used_options)
    for name in used:
        # This marks it as used again, as it is in effect.
        PETSc.Options().hasName(name)
    return found


class Poisson:
    """`D^T D`, on the cells with these marks (None is all).

    Fields are given at the points of its space: one a cell, at the lowest order.
    It may be singular. Its KSP has the options prefix `auxiliary_`.
    """

    def __init__(self, hierarchy: SpaceHierarchy, marks: tuple[int, ...] | None = None) -> None:
        self._hierarchy = hierarchy
        self.space, self.fixed = hierarchy.spaces[-1], hierarchy.owned_fixed(-1)
        self.inside = np.ones(len(self.space.weights), bool)
        if marks is not None:
            self.inside = self.space.at_points(self.space.mesh.in_group(marks))
        self.weights = self.space.weights * self.inside
        self._ksp: PETSc.KSP | None = None

    @classmethod
    def on(
        cls,
        meshes: Sequence[Mesh],
        grounded: Callable[[Space], Bools],
        marks: tuple[int, ...] | None = None,
        order: Order = LOWEST,
        space_type: SpaceType = Lagrange,
    ) -> Poisson:
        """With zero on the `grounded` unknowns."""

        def fixed(space: Space) -> Bools:
            if marks is None:
                return grounded(space)
            return grounded(space) | ~space.on_cells(space.mesh.in_group(marks))

        return cls(SpaceHierarchy.on(meshes, space_type, fixed, order), marks)

    def _solver(self) -> PETSc.KSP:
        if self._ksp is None:
            mesh, finest = self.space.mesh, len(self._hierarchy.spaces) - 1
            blocks = empty_blocks(len(self.weights), mesh.dimension)
            set_isotropic(blocks, 1.0 * self.inside)
            kind = suited(_PREFIX, self._hierarchy.preconditioning(finest))
            solver = SchurSolver.create(mesh.comm, _PREFIX, kind)
            solver.set_matrix(
                self._hierarchy.assembler(finest).assemble(blocks),
                [self._hierarchy.linearised(finest, blocks)],
            )
            self._ksp = solver.ksp
        return self._ksp

    def gradient(self, potential: PETSc.Vec) -> Floats:
        """Zero outside the cells."""
        result = np.empty((len(self.inside), self.space.mesh.dimension))
        self.space.operator.apply(potential, result)
        result[~self.inside] = 0
        return result

    def moments(self, field: Floats) -> PETSc.Vec:
        """The integrals of `field . grad basis`."""
        result = self.space.layout.vector()
        self.space.operator.apply_transpose(self.weights, field, result)
        result.array[self.fixed] = 0
        return result

    def solve(self, right: PETSc.Vec, tolerance: float) -> PETSc.Vec:
        """To an absolute `tolerance`. Repeating the solve undoes the singular matrix's shift."""
        potential, step, residual = right.duplicate(), right.duplicate(), right.copy()
        potential.set(0)
        residual.array[self.fixed] = 0
        target, size = residual.copy(), residual.norm()
        for _ in range(6):
            if size <= tolerance:
                break
            self._solver().setTolerances(rtol=max(0.3 * tolerance / size, 1e-7))
            self._solver().solve(residual, step)
            step.array[self.fixed] = 0
            potential.axpy(1, step)
            residual = self.moments(self.gradient(potential))
            residual.aypx(-1, target)
            before, size = size, residual.norm()
            if size > before / 2:
                break
        return potential

    def fit(self, field: Floats, accuracy: float = 1e-12) -> PETSc.Vec:
        """The potential whose gradient is nearest to a field."""
        # The field's flux through a cell is the size of each term in a moment.
        d = field.shape[1]
        fluxes = self.weights ** (2 - 2 / d) @ np.einsum("ci,ci->c", field, field)
        scale = np.sqrt(self.space.mesh.comm.allreduce(fluxes))
        return self.solve(self.moments(field), accuracy * scale)

    def inner(self, first: Floats, second: Floats) -> float:
        local = self.weights @ np.einsum("ci,ci->c", first, second)
        return float(self.space.mesh.comm.allreduce(local))

    def harmonic(self, ones: Bools) -> Floats:
        """The local values of the function that is 1 on the grounded `ones`, and 0 on the other
        grounded unknowns."""
        layout, function = self.space.layout, self.space.layout.vector()
        function.array[:] = ones[: layout.owned]
        function.axpy(-1, self.fit(self.gradient(function), 1e-9))
        return layout.read(function).copy()
