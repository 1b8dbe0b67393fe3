"""What the preconditioners for curl-curl matrices need of an edge space."""

from __future__ import annotations

from typing import Protocol

from petsc4py import PETSc

from ...runtime.arrays import Bools
from ..meshes.mesh import Mesh


class EdgeSpace(Protocol):
    mesh: Mesh

    def gradient(self, without: Bools | None = None) -> PETSc.Mat: ...

    def nodal_interpolation(self, without: Bools) -> PETSc.Mat: ...
