"""The Schur preconditioner that fits a DOLFINx space."""

from __future__ import annotations

from petsc4py import PETSc

from ...linalg.preconditioning import Defaults, Preconditioning
from ...linalg.vector import VectorPreconditioning
from ...runtime.arrays import Ints
from ...runtime.petsc_compat import has_package
from . import versions
from .space import Space


def preconditioning_for(space: Space, fixed: Ints, has_values: bool) -> Preconditioning:
    """`has_values` says that some term has `u` itself."""
    dimension = space.mesh.topology.dim
    if space.has_edges and has_package("hypre"):
        return _AuxiliarySpace(space, fixed, has_values)
    if space.block_size > 1:
        return VectorPreconditioning(dimension, space.block_size, lambda: space.rigid_motions)
    return Preconditioning(dimension)


class _AuxiliarySpace(Preconditioning):
    """hypre's AMS, for edge elements of any degree."""

    name = "auxiliary-space multigrid"

    def __init__(self, space: Space, fixed: Ints, has_values: bool) -> None:
        super().__init__(space.mesh.topology.dim)
        self._space, self._fixed, self._has_values = space, fixed, has_values

    def defaults(self, pc_type: str) -> Defaults:
        if pc_type != "hypre":
            return super().defaults(pc_type)
        return {"pc_hypre_type": "ams", "pc_hypre_ams_cycle_type": 1}

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() != "hypre" or pc.getHYPREType() != "ams":
            return
        space = self._space
        nodal = versions.lagrange_space(space.mesh, space.element.degree, (self.dimension,))
        interpolation = versions.matrix_between("interpolation_matrix", nodal, space.host)
        gradient, free = space.gradient.copy(), space.layout.vector()
        free.set(1)
        free.array[self._fixed] = 0
        for matrix in (gradient, interpolation):
            matrix.diagonalScale(free, None)
        pc.setHYPREDiscreteGradient(gradient)
        pc.setHYPRESetInterpolations(self.dimension, None, None, interpolation, None)
        if not self._has_values:
            pc.setHYPRESetBetaPoissonMatrix(None)
