"""Algebraic preconditioners for a curl-curl matrix."""

from __future__ import annotations

from petsc4py import PETSc

from ...linalg.preconditioning import Defaults, Preconditioning
from ...linalg.reused_interpolation import ReusedInterpolation
from ...runtime.arrays import Bools
from ...runtime.petsc_compat import has_package
from .edge_space import EdgeSpace
from .hiptmair_xu import HiptmairXu
from .reused_auxiliary import ReusingAuxiliary


class EdgePreconditioning(Preconditioning):
    """The PC for a curl-curl matrix without a mass term. The type `hypre` is AMS, and the type
    `python` is our Hiptmair-Xu."""

    name = "auxiliary-space multigrid"

    def __init__(self, space: EdgeSpace, fixed: Bools) -> None:
        super().__init__(3, is_tailored=True)
        self._space, self._fixed = space, fixed

    def light(self) -> Preconditioning:
        return ReusedInterpolation(self, lambda: ReusingAuxiliary(self._space, self._fixed))

    def default_type(self) -> str:
        return "hypre" if has_package("hypre") else "python"

    def defaults(self, pc_type: str) -> Defaults:
        if pc_type == "hypre":
            return {"pc_hypre_type": "ams"}
        return super().defaults(pc_type)

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() == "python" and pc.getPythonContext() is None:
            pc.setPythonContext(HiptmairXu(self._space, self._fixed))
        elif pc.getType() == "hypre" and pc.getHYPREType() == "ams":
            mesh = self._space.mesh
            pc.setHYPREDiscreteGradient(self._space.gradient(self._fixed))
            pc.setCoordinates(mesh.points[: mesh.vertices.owned])
            pc.setHYPRESetBetaPoissonMatrix(None)
