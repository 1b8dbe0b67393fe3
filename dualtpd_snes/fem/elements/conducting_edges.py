"""Preconditioners for a curl-curl matrix that has a mass term in part of the mesh."""

from __future__ import annotations

from petsc4py import PETSc

from ...linalg.multigrid import GalerkinMultigrid
from ...linalg.operators.matrix import without_columns
from ...linalg.preconditioning import Defaults, Preconditioning, v_cycle
from ...linalg.reused_interpolation import ReusedInterpolation, ReusingMultigrid
from ...linalg.sweeps import smooth_by_sweeps
from ...runtime.arrays import Bools, Ints
from ...runtime.errors import InputError
from .edge_preconditioning import EdgePreconditioning
from .edge_space import EdgeSpace
from .hierarchy import SpaceHierarchy
from .hiptmair_xu import HiptmairXu, made_definite
from .nedelec import Nedelec


def conducting_edges(hierarchy: SpaceHierarchy, idle_vertices: Ints) -> Preconditioning:
    """For the finest space. The gradients of the `idle_vertices`' hat functions have no mass, or
    are held by a Dirichlet condition."""
    lowest, level = hierarchy.lowest, len(hierarchy.meshes) - 1
    assert isinstance(lowest, Nedelec)
    kind = _WithMass(lowest, hierarchy.left_out(level), idle_vertices)
    return _BelowHigherOrder(hierarchy, kind) if hierarchy.has_higher else kind


class _WithMass(Preconditioning):
    """The type `python` is Hiptmair and Xu's preconditioner, with its gradient part."""

    name = EdgePreconditioning.name

    def __init__(self, space: EdgeSpace, fixed: Bools, idle_vertices: Ints) -> None:
        super().__init__(3, is_tailored=True)
        self._arguments = space, fixed, idle_vertices

    def light(self) -> Preconditioning:
        return ReusedInterpolation(self, lambda: _Reusing(*self._arguments))

    def default_type(self) -> str:
        return "python"

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() == "hypre":
            raise InputError(
                "hypre's AMS stalls once the conductors' blocks change, and BoomerAMG is not for "
                "edges. In time and in 3D, leave the PC out"
            )
        if pc.getType() == "python" and pc.getPythonContext() is None:
            pc.setPythonContext(_WithGradients(*self._arguments))


class _WithGradients(HiptmairXu):
    """Corrects among the gradients in the conductors, before and after the nodal vector fields."""

    def __init__(self, space: EdgeSpace, fixed: Bools, idle_vertices: Ints) -> None:
        super().__init__(space, fixed)
        joined = space.mesh.joined(0).of_originals(space.gradient(fixed))
        self._gradient = without_columns(joined, idle_vertices)
        self._load, self._potential = (self._gradient.createVecRight() for _ in range(2))
        self._laplacian: PETSc.Mat | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        super().setUp(pc)
        self._laplacian = self._matrix.ptap(self._gradient, self._laplacian)
        self._scalar = self._part(
            pc, "scalar", made_definite(self._laplacian), self._scalar_preconditioning()
        )

    def _scalar_preconditioning(self) -> Preconditioning:
        return Preconditioning(3)

    def _correct(self, right: PETSc.Vec, x: PETSc.Vec) -> None:
        self._add_gradient(self._residual_of(x, right), x)
        super()._correct(right, x)
        self._add_gradient(self._residual_of(x, right), x)

    def _add_gradient(self, residual: PETSc.Vec, x: PETSc.Vec) -> None:
        self._gradient.multTranspose(residual, self._load)
        self._scalar.apply(self._load, self._potential)
        self._gradient.multAdd(self._potential, x, x)


class _Reusing(_WithGradients):
    """Its two algebraic multigrids keep their interpolations from matrix to matrix."""

    def _scalar_preconditioning(self) -> Preconditioning:
        return ReusedInterpolation(Preconditioning(3), lambda: ReusingMultigrid(3))

    def _nodal_preconditioning(self) -> Preconditioning:
        return ReusedInterpolation(Preconditioning(3), lambda: ReusingMultigrid(3, block_size=3))


class _BelowHigherOrder(GalerkinMultigrid):
    """A smoother for the higher order, above the lowest order's preconditioner."""

    name = f"{EdgePreconditioning.name} below the higher order"

    def __init__(self, hierarchy: SpaceHierarchy, lowest: Preconditioning) -> None:
        level = len(hierarchy.meshes)
        super().__init__([lambda: hierarchy.interpolation(level)], False, lowest)
        self._hierarchy = hierarchy
        self._coarse: PETSc.Mat | None = None

    def fallbacks(self) -> list[Preconditioning]:
        return [self]

    def light(self) -> Preconditioning:
        light = _BelowHigherOrder(self._hierarchy, self._algebraic.light())
        light.name, light.reuses_interpolation = f"{self.name} with reused interpolation", True
        return light

    def tune(self, pc: PETSc.PC) -> None:
        if self.reuses_interpolation:
            smooth_by_sweeps(pc)

    def defaults(self, pc_type: str) -> Defaults:
        if pc_type != "mg":
            return Preconditioning(3).defaults(pc_type)
        return v_cycle(2, False, self._algebraic)

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() == "mg":
            super().supply(pc)
            pc.getMGCoarseSolve().setFromOptions()
            self._algebraic.supply(pc.getMGCoarseSolve().getPC())

    def refresh(self, pc: PETSc.PC, terms: object) -> None:
        if pc.getType() == "mg":
            self._coarse = pc.getOperators()[1].ptap(self._interpolations[0](), self._coarse)
            pc.getMGCoarseSolve().setOperators(made_definite(self._coarse))
