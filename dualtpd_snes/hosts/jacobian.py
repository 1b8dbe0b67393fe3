"""A host's residual `R(u)` and symmetric Jacobian `J`, through its SNES."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..runtime.arrays import Bools
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere, total
from ..runtime.petsc_compat import indices
from .callbacks import jacobian_at
from .two_fields import is_readable

# A Jacobian by finite differences is symmetric to about 1e-7.
_ASYMMETRY = 1e-4


class HostJacobian:
    """`matrix` is a copy of `J`, to whose diagonal the caller may add. Every method is collective.

    A row that has only its diagonal, such as a Dirichlet condition's, `is_alone`. The copy lacks
    the rest of that unknown's column, which would spoil the symmetry.
    """

    matrix: PETSc.Mat
    diagonal: PETSc.Vec  # of `J`
    is_alone: Bools

    def __init__(self, like: PETSc.Vec) -> None:
        self._comm, self._probe, self._image = like.comm.tompi4py(), like.duplicate(), like.copy()
        self._probe.array[:] = np.random.default_rng(0).uniform(1, 2, like.getLocalSize())
        self._pattern: object = None

    def evaluate(self, snes: PETSc.SNES, u: PETSc.Vec) -> None:
        """Has the host compute `J`. Its last residual must have been at `u`, since it may keep
        state."""
        J = jacobian_at(snes, u)
        if not (J and is_readable(J)):
            raise InputError(
                "with bounds, dualtpd needs the SNES's Jacobian as an assembled matrix, or else "
                "the problem's law; see docs/contact.md"
            )
        self._J = J if J.getType() in ("seqaij", "mpiaij") else J.convert("aij", PETSc.Mat())
        self._is_copied = False

    def update(self) -> None:
        """Copies the latest `J` into `matrix`, and checks it."""
        if self._is_copied:
            return
        self._copy(self._J)
        self._is_copied = True
        self.diagonal = self.matrix.getDiagonal()
        if anywhere(self._comm, (self.diagonal.array_r < 0).any()):
            raise InputError(
                "the Jacobian has a negative diagonal entry. With bounds, the residual must be "
                "the gradient of a convex energy, with that sign"
            )
        self.matrix.mult(self._probe, self._image)
        self.is_alone = self._image.array_r == self.diagonal.array_r * self._probe.array_r
        (coupled := self._probe.copy()).array[self.is_alone] = 0
        forth = np.array((self.matrix * coupled).array_r)
        self.matrix.multTranspose(coupled, self._image)
        coupled.destroy()
        if anywhere(self._comm, self._image.array_r[self.is_alone].any()):
            rows = self.matrix.getOwnershipRange()[0] + np.flatnonzero(self.is_alone)
            self.matrix.zeroRowsColumns(indices(rows))
            self.matrix.setDiagonal(self.diagonal)
        pairs = (forth - self._image.array_r)[~self.is_alone], forth
        skew, size = (total(self._comm, each @ each) for each in pairs)
        if skew > _ASYMMETRY**2 * size:
            raise InputError(
                "the Jacobian is not symmetric, so the residual is the gradient of no energy. Use "
                "-snes_type vinewtonrsls"
            )

    def _copy(self, J: PETSc.Mat) -> None:
        pattern = J.getSizes(), J.getInfo()["nz_used"]
        if anywhere(self._comm, pattern != self._pattern):
            self.matrix, self._pattern = J.copy(), pattern
            self.matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
            self.matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
            self.matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
            self.matrix.setNullSpace(PETSc.NullSpace())
            self.matrix.setNearNullSpace(J.getNearNullSpace())
            # The pattern must hold the whole diagonal.
            self.matrix.shift(1)
            self.matrix.setDiagonal(J.getDiagonal())
        elif self.matrix.getInfo()["nz_used"] == pattern[1]:
            J.copy(self.matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        else:
            self.matrix.zeroEntries()
            self.matrix.axpy(1, J, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)

    def work(self, u: PETSc.Vec) -> float:
        """`-sum_ij J_ij (u_i - u_j)^2 / 2`, which for diffusion is `int sigma . grad u`.

        Unlike `u . J u`, it ignores a constant in `u` and the scale of the Dirichlet rows. If `J`
        is diagonal, it is `u . J u`.
        """
        if not anywhere(self._comm, not self.is_alone.all()):
            return total(self._comm, self._J.getDiagonal().array_r @ u.array_r**2)
        centred, ones = u - u.sum() / u.getSize(), u.duplicate()
        ones.set(1)
        self._J.mult(ones, self._image)
        by_sums = total(self._comm, self._image.array_r @ centred.array_r**2)
        self._J.mult(centred, self._image)
        work = abs(centred.dot(self._image) - by_sums)
        centred.destroy()
        ones.destroy()
        return float(work)
