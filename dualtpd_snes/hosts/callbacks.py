"""Another code's saddle residual `(r, q)` and Jacobian `[[A, B], [C, E]]`, through its SNES."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc

from ..core.inequalities import Limits
from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere
from ..runtime.petsc_compat import (
    create_jacobian,
    fieldsplit_fields,
    indices,
    options_under,
    without_jacobian_lag,
)
from .hidden_law import hides_its_law, looks_primal
from .two_fields import DiagonalBlocks, TwoFields, is_readable, lacks_structure


class HostCallbacks:
    """Calls a host's saddle residual and Jacobian, and finds their fields and blocks.

    `weights` holds, for each size of block, the factor by which the host has multiplied its law at
    each point.
    """

    def __init__(self, snes: PETSc.SNES) -> None:
        self.comm = snes.comm.tompi4py()
        # At a generic point no entry vanishes by chance.
        self.generic = snes.getSolution().duplicate()
        self.generic.array[:] = np.random.default_rng(0).uniform(0.5, 1, len(self.generic.array))
        self.residual(snes, self.generic)
        matrix = _saddle_jacobian(snes, self.generic)
        try:
            A = self._find_structure(snes, matrix)
        except InputError:
            if _is_primal(snes, matrix):
                raise hides_its_law() from None
            raise
        # On a small grid, a whole component of a primal system would pass for one block.
        coupled = sum(len(members) for members in self.blocks.members if members.shape[1] > 1)
        if self.comm.allreduce(coupled) == 1 and _is_primal(snes, matrix):
            raise hides_its_law()
        self.generic_blocks = self.blocks.dense(A)

        uniform = self.generic.duplicate()
        uniform.set(1 / math.sqrt(self.blocks.largest))
        self.residual(snes, uniform)
        dense = self.blocks.dense(self.fields.block(_saddle_jacobian(snes, uniform), 0, 0))
        self.weights = [np.einsum("bii->b", a) / a.shape[1] for a in dense]
        if anywhere(self.comm, any(not (np.isfinite(w) & (w != 0)).all() for w in self.weights)):
            raise lacks_structure("A is singular or not finite even where the first field is 1")
        self.signs = np.empty(len(self.fields.first))
        for members, weights in zip(self.blocks.members, self.weights, strict=True):
            self.signs[members] = np.sign(weights)[:, None]

    def _find_structure(self, snes: PETSc.SNES, matrix: PETSc.Mat) -> PETSc.Mat:
        """Finds the two fields and the diagonal blocks of `A`. Returns `A`."""
        self.fields = TwoFields(snes, matrix)
        A, B, C = (self.fields.block(matrix, *at) for at in ((0, 0), (0, 1), (1, 0)))
        if not (A and B and C):
            raise lacks_structure("one of A, B and C is missing")
        self.blocks = DiagonalBlocks(A)
        if not C.norm():
            raise lacks_structure("the second field has nothing but identity rows")
        return A

    def residual(self, snes: PETSc.SNES, x: PETSc.Vec, out: PETSc.Vec | None = None) -> PETSc.Vec:
        """`F(x) - b`. SNESComputeFunction subtracts the right side `b`."""
        out = out or x.duplicate()
        with np.errstate(all="ignore"):
            snes.computeFunction(x, out)
        return out

    def jacobian(self, snes: PETSc.SNES, x: PETSc.Vec) -> list[PETSc.Mat]:
        """Copies of A, B, C and E, of which the last may be None.

        As in Newton's method, the last residual must have been at `x`: a host may keep state.
        """
        matrix = _saddle_jacobian(snes, x)
        return [self.fields.block(matrix, row, column) for row in (0, 1) for column in (0, 1)]

    def odd_part(self, snes: PETSc.SNES, x: PETSc.Vec) -> Floats:
        """`(r(sigma, 0) - r(-sigma, 0)) / 2`. For a radial law, which is odd, this is the part of
        `r` that depends on `sigma`."""
        trial, first, values = x.duplicate(), self.fields.first, []
        for sign in (1, -1):
            trial.set(0)
            trial.array[first] = sign * x.array_r[first]
            values.append(self.residual(snes, trial).array_r[first])
        return (values[0] - values[1]) / 2


def has_primal_residual(snes: PETSc.SNES, limits: Limits) -> bool:
    """Collective. As `_is_primal`, at a point within the limits at which no entry of the Jacobian
    vanishes by chance."""
    x = snes.getSolution().copy()
    x.array[:] = np.nan_to_num(x.array_r, posinf=0, neginf=0)
    x.array[:] = limits.shaken(x.array_r, 1e-2 * (x.norm(PETSc.NormType.INFINITY) or 1.0))
    with np.errstate(all="ignore"):
        snes.computeFunction(x, x.duplicate())
    return _is_primal(snes, jacobian_at(snes, x))


def _is_primal(snes: PETSc.SNES, matrix: PETSc.Mat | None) -> bool:
    """Whether the SNES has a residual in `u` alone. If the matrix's entries cannot be read, only
    fields that the user has named show a saddle system."""
    if matrix and is_readable(matrix):
        return matrix.getType() != "nest" and looks_primal(matrix)
    named = options_under((snes.getOptionsPrefix() or "") + "pc_fieldsplit_")
    return not (named or fieldsplit_fields(snes.getKSP().getPC()))


def jacobian_at(snes: PETSc.SNES, x: PETSc.Vec) -> PETSc.Mat | None:
    """The host's Jacobian if its entries can be read, or else its preconditioner's matrix."""
    if not snes.getJacobian()[1] and snes.getDM().getType() != "shell":
        create_jacobian(snes)
    J, P = snes.getJacobian()[:2]
    if not P:
        return None
    # The Jacobian is how we read the law, so an old or approximate one would be another law.
    with np.errstate(all="ignore"), without_jacobian_lag(snes):
        snes.computeJacobian(x, J, P)
    return J if J and is_readable(J) else P


def _saddle_jacobian(snes: PETSc.SNES, x: PETSc.Vec) -> PETSc.Mat:
    if matrix := jacobian_at(snes, x):
        return matrix
    is_primal = _is_primal(snes, None)
    raise hides_its_law() if is_primal else lacks_structure("the SNES has no Jacobian matrix")


class HostSchur:
    """The Schur complement `E - C K B`. `matrix` has each row's sign chosen for a positive
    diagonal, and the Dirichlet rows and columns eliminated."""

    def __init__(self, K: PETSc.Mat, B: PETSc.Mat, C: PETSc.Mat, E: PETSc.Mat | None) -> None:
        self._K, self._B, self._C, self._E = K, B, C, E
        self.signs, probe = C.createVecLeft(), C.createVecRight()
        probe.array[:] = np.random.default_rng(0).uniform(1, 2, probe.getLocalSize())
        C.mult(probe, self.signs)
        self.fixed = np.flatnonzero(self.signs.array_r == 0)
        S = C.matMult(K.matMult(B))
        S.scale(-1)
        if E:
            S.axpy(1, E, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        self._whole, self._diagonal = S, S.getDiagonal()
        if anywhere(C.comm.tompi4py(), not self._diagonal.array_r.all()):
            raise lacks_structure("a row of the second field is empty")
        self.signs.array[:] = np.sign(self._diagonal.array_r)
        self.signs.array[self.fixed] = 1
        # A Dirichlet row's column may still be there, which would spoil the symmetry.
        self.matrix = S.copy()
        self.matrix.zeroRowsColumns(indices(S.getOwnershipRange()[0] + self.fixed), 1.0)
        self.matrix.diagonalScale(self.signs, None)
        self._added: PETSc.Vec | None = None

    def add_to_diagonal(self, values: PETSc.Vec) -> None:
        self._added = values
        self.matrix.setDiagonal(values, PETSc.InsertMode.ADD_VALUES)

    def reduce(self, right: PETSc.Vec) -> PETSc.Vec:
        """Turns `right` into the right side for `matrix`, and returns the values that the Dirichlet
        rows prescribe."""
        prescribed = right.duplicate()
        prescribed.set(0)
        prescribed.array[self.fixed] = (right / self._diagonal).array_r[self.fixed]
        self._whole.multAdd(-prescribed, right, right)
        right.pointwiseMult(right, self.signs)
        right.array[self.fixed] = 0
        return prescribed

    def product(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        """`out = matrix x`, one factor at a time."""
        free = x.copy()
        free.array[self.fixed] = 0
        self._C.mult(self._K * (self._B * free), out)
        out.scale(-1)
        if self._E:
            self._E.multAdd(free, out, out)
        out.pointwiseMult(out, self.signs)
        if self._added:
            out.array[:] += self._added.array_r * free.array_r
        out.array[self.fixed] = x.array_r[self.fixed]

    def is_symmetric(self) -> bool:
        probe, image, other = (self.matrix.createVecLeft() for _ in range(3))
        probe.array[:] = np.random.default_rng(0).normal(size=probe.getLocalSize())
        self.matrix.mult(probe, image)
        self.matrix.multTranspose(probe, other)
        return bool((image - other).norm() <= 1e-6 * image.norm())
