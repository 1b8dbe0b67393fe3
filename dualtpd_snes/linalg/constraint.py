"""Linear constraints `B u = values`, and the projections that they define."""

from __future__ import annotations

import math

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..runtime.arrays import Floats, Ints, peak
from ..runtime.errors import InputError
from ..runtime.parallel import largest, total
from .indefinite import SymmetricFactor
from .operators.matrix import absolute, from_local_rows, local_rows, without_columns

# Violations are fractions of `|row|_1 max |u|`. Up to the first they are rounding; beyond the
# second, `u` does not meet the constraint.
_ROUNDING, _VIOLATED = 1e-15, 1e-10
# Dependent rows make `B B^T` singular, so its unit diagonal is raised by this for each entry of
# the row, which is well above the rounding of their sum. Refinement undoes it.
_SHIFT = 2e-14
_MOST_REFINEMENTS = 30


class Constraint:
    """The constraint `B u = values`, with a factorisation of `B B^T` for projecting on it.

    `values` may change. `matrix` is `B` without the fixed columns, and with each row scaled to
    length 1 or 0. Every method is collective.
    """

    def __init__(self, B: PETSc.Mat, fixed: Ints) -> None:
        self.comm, self.fixed, self._given = B.comm.tompi4py(), fixed, B
        self.values: Floats = np.zeros(B.getLocalSize()[0])
        sums = _row_sums(abs(local_rows(B)))
        self._sums = np.where(sums > 0, sums, 1.0)
        free = without_columns(B.copy(), fixed)
        rows = sparse.diags(1 / self._sums, shape=(len(sums),) * 2) @ local_rows(free)
        free.destroy()
        lengths = np.sqrt(_row_sums(rows.multiply(rows)))
        # What rounding leaves in a row that reads fixed unknowns alone is no constraint.
        factors = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 1e-13)
        rows = sparse.diags(factors, shape=(len(sums),) * 2) @ rows
        rows.eliminate_zeros()
        self._scale = factors / self._sums
        self._shift = np.where(factors > 0, _SHIFT * (4 + rows.getnnz(axis=1)), 1.0)
        self.matrix = from_local_rows(self.comm, rows, B.getSizes()[1])
        self.transposed = self.matrix.transpose(PETSc.Mat())
        self._sizes = absolute(self.transposed)
        self._gram = SymmetricFactor(self._shifted_gram(), "constraint_", np.zeros(len(sums), bool))
        self._gram.setUp()
        self._rows, self._weights = B.createVecLeft(), B.createVecLeft()
        self._change = B.createVecRight()

    def _shifted_gram(self) -> PETSc.Mat:
        product = self.matrix.matMult(self.transposed)
        rows, (start, stop) = local_rows(product), product.getOwnershipRange()
        product.destroy()
        csr = self._shift, np.arange(start, stop), np.arange(stop - start + 1)
        shifted = rows + sparse.csr_matrix(csr, rows.shape)
        return from_local_rows(self.comm, shifted, self.matrix.getSizes()[0])

    def project(self, vector: PETSc.Vec) -> Floats:
        """Projects `vector` on the kernel of `matrix`, by adding `matrix^T m`. Returns `m`."""
        weights, before = np.zeros(len(self.values)), math.inf
        for _ in range(_MOST_REFINEMENTS):
            self.matrix.mult(vector, self._rows)
            misfit, size = largest(self.comm, [peak(self._rows.array_r), peak(vector.array_r)])
            if not _ROUNDING * size < misfit < 0.5 * before:
                break
            self._remove_misfit(vector)
            weights, before = weights - self._weights.array_r, misfit
        return weights

    def _remove_misfit(self, vector: PETSc.Vec) -> None:
        self._gram.apply(self._rows, self._weights)
        self.transposed.mult(self._weights, self._change)
        vector.axpy(-1, self._change)

    def enforce(self, u: PETSc.Vec) -> bool:
        """Moves `u` to the nearest point that meets the constraint. Returns whether `u` has
        moved."""
        before, size = math.inf, 0.0
        for _ in range(_MOST_REFINEMENTS):
            misfit, present = self._misfit(u)
            size = max(size, present)
            if not _ROUNDING * present < misfit < 0.9 * before:
                break
            self._rows.array[:] *= self._scale
            self._remove_misfit(u)
            before = misfit
        if misfit > 0 and present < 10 * _ROUNDING * size:
            # The nearest point is zero, which no relative test would accept.
            u.array[np.setdiff1d(np.arange(u.getLocalSize()), self.fixed)] = 0
        return before < math.inf

    def _misfit(self, u: PETSc.Vec) -> tuple[float, float]:
        """`max |B_i u - values_i| / |B_i|_1` over the rows `i`, and `max |u|`. It leaves
        `B u - values` in `_rows`."""
        self._given.mult(u, self._rows)
        self._rows.array[:] -= self.values
        misfit, size = largest(self.comm, [peak(self._rows.array_r / self._sums), peak(u.array_r)])
        return misfit, size

    def check_consistency(self, fixed_values: Floats) -> None:
        u = self._given.createVecRight()
        u.array[:] = 0
        u.array[self.fixed] = fixed_values
        first = self._misfit(u)[0]
        self.enforce(u)
        misfit, size = self._misfit(u)
        u.destroy()
        if not misfit <= _VIOLATED / 10 * size:
            raise InputError(
                "the constraints are inconsistent: no u has its fixed values and B u = values. "
                f"The nearest misses by {misfit / max(first, size):.1e} of the data's size. For an "
                "enclosed flow, the boundary values must let in exactly what they let out"
            )

    def cost_of_violation(self, u: PETSc.Vec, force: PETSc.Vec) -> float:
        """`|m.(B u - values)|`: the energy that `u` can gain by violating the constraint.

        `m` is the multiplier of `force = D^T w sigma - f`. The result is infinite unless the
        violation is tiny.
        """
        misfit, size = self._misfit(u)
        if not misfit <= _VIOLATED * size:
            return math.inf
        if misfit <= 10 * _ROUNDING * size:
            return 0.0
        return abs(total(self.comm, self._rows.array_r.copy() @ self.multiplier(force)))

    def multiplier(self, force: PETSc.Vec) -> Floats:
        """The `m` that minimises `|force + B^T m|`. That sum overwrites `force`."""
        weights = self.project(force)
        # Rounding adds a part in the kernel of B^T, where alone the shift's inverse is large.
        for _ in range(2):
            self._weights.array[:] = weights
            for _ in range(3):
                self._rows.array[:] = self._shift * self._weights.array_r
                self._gram.apply(self._rows, self._weights)
            weights = weights - self._weights.array_r
        return weights * self._scale

    def reaction_sizes(self, force: PETSc.Vec) -> Floats:
        """`|B|^T |m|` for the multiplier of `force`, which scales the rounding error of `B^T m`."""
        self._weights.array[:] = np.abs(self.project(force))
        self._sizes.mult(self._weights, self._change)
        return np.array(self._change.array_r)

    def unsupported(self, load: Floats) -> Floats:
        """The part of the load that no `B^T m` can carry; zero if that is rounding error."""
        force = self._given.createVecRight()
        force.array[:] = load
        sizes = self.reaction_sizes(force) + np.abs(load)
        left = np.array(force.array_r)
        force.destroy()
        rest, size = largest(self.comm, [peak(left), peak(sizes)])
        return left if rest > 10 * _ROUNDING * size else np.zeros_like(left)


def _row_sums(rows: sparse.csr_matrix) -> Floats:
    return np.asarray(rows @ np.ones(rows.shape[1]))
