"""An auxiliary-space preconditioner whose set-up is cheap enough to repeat at every step.

Hiptmair and Xu correct in the nodal vector fields. Here, after Beck, their matrix is one scalar
Laplacian for all three components: that of the mesh's edges, weighted by the diagonal of `S`.
"""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...linalg.reused_interpolation import ReusingMultigrid
from ...linalg.sweeps import Sweeps
from ...runtime.arrays import Bools
from ...runtime.python_context import PythonContext
from .edge_space import EdgeSpace
from .hiptmair_xu import made_definite

# An edge's conductance, over its diagonal entry times its squared length.
_CONDUCTANCE = 0.08
# On the diagonal at a Dirichlet boundary, which holds two of the three components.
_GROUNDING = 1.1


class ReusingAuxiliary(PythonContext):
    """A forward sweep on the edges, a nodal V-cycle for each component, and a backward sweep."""

    def __init__(self, space: EdgeSpace, fixed: Bools) -> None:
        mesh, owned = space.mesh, space.mesh.edges.layout.owned
        ends, is_fixed = mesh.edges.ends[:owned], fixed[:owned]
        spans = np.diff(mesh.points[ends], axis=1)[:, 0]
        self._lengths_squared = np.einsum("ei,ei->e", spans, spans) * ~is_fixed
        self._gradient, self._weighted = space.gradient(), space.gradient()
        self._divergence = self._gradient.transpose(PETSc.Mat())
        on_boundary = np.zeros(len(mesh.points), bool)
        on_boundary[ends[is_fixed]] = True
        self._is_grounded = mesh.vertices.on_any_rank(on_boundary)[: mesh.vertices.owned]
        self._pi = space.nodal_interpolation(fixed)
        self._loads, self._fields = self._pi.createVecRight(), self._pi.createVecRight()
        self._load, self._field = mesh.vertices.vector(), mesh.vertices.vector()
        self._nodal = PETSc.PC().createPython(ReusingMultigrid(3), mesh.comm)
        self._laplacian: PETSc.Mat | None = None
        self._sweeps: Sweeps | None = None

    def setUp(self, pc: PETSc.PC) -> None:
        self._matrix = pc.getOperators()[1]
        self._sweeps = self._sweeps or Sweeps(self._matrix)
        conductances = self._matrix.getDiagonal()
        conductances.array[:] *= _CONDUCTANCE * self._lengths_squared
        self._gradient.copy(self._weighted, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        self._weighted.diagonalScale(conductances, None)
        self._laplacian = self._divergence.matMult(self._weighted, self._laplacian)
        diagonal = self._laplacian.getDiagonal()
        diagonal.array[self._is_grounded] *= _GROUNDING
        self._laplacian.setDiagonal(diagonal)
        self._nodal.setOperators(made_definite(self._laplacian))
        for owned in (conductances, diagonal):
            owned.destroy()

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII("  Gauss-Seidel on the edges, and for each nodal component:\n")
        self._nodal.view(viewer)

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, x: PETSc.Vec) -> None:
        assert self._sweeps is not None
        self._sweeps.forward(self._matrix, right, x)
        self._pi.multTranspose(self._sweeps.residual, self._loads)
        for axis in range(3):
            self._load.array[:] = self._loads.array_r[axis::3]
            self._nodal.apply(self._load, self._field)
            self._fields.array[axis::3] = self._field.array_r
        self._pi.multAdd(self._fields, x, x)
        self._sweeps.backward(right, x)
