"""What every kind of operator provides."""

from __future__ import annotations

from typing import Protocol

from mpi4py import MPI
from petsc4py import PETSc

from ...runtime.arrays import Floats, Ints

# A singular but consistent S gets its diagonal raised by this fraction. That is far below what
# changes a step, and enough for a factorisation or a coarse solve to survive rounding.
SINGULAR_SHIFT = 1e-10


class Assembler(Protocol):
    def assemble(self, blocks: Floats) -> PETSc.Mat:
        """`D^T w K D` with the identity in the fixed rows and columns; always the same Mat."""


class Operator(Protocol):
    """The linear map `D` from the unknowns to a vector at each quadrature point.

    Point values are arrays (points, components) of this rank's points.
    """

    comm: MPI.Comm
    points: int
    components: int

    @property
    def state(self) -> int:
        """A number that changes whenever `D` does."""

    def vector(self) -> PETSc.Vec:
        """A new vector of unknowns."""

    def apply(self, u: PETSc.Vec, out: Floats) -> None:
        """`out = D u`."""

    def apply_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        """`out = D^T w values`."""

    def apply_absolute_transpose(self, weights: Floats, values: Floats, out: PETSc.Vec) -> None:
        """`out = |D|^T w |values|`: the size of the terms that `apply_transpose` adds up."""

    def matrix(self) -> PETSc.Mat:
        """A new AIJ copy of `D`."""

    def assembler(self, weights: Floats, fixed: Ints, singular: bool) -> Assembler: ...
