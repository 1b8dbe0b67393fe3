"""The Schur complement of `BorderedOperator`s, `S = [[S_u, C], [C^T, E]]`, and its PC."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..laws.blocks import unpacked
from ..runtime.arrays import Floats, Ints
from ..runtime.parallel import Delivery, Window, summed
from ..runtime.petsc_compat import indices, outer_csr, owned_csr, owned_values
from ..runtime.python_context import PythonContext
from .complement import Schur
from .ksp import SchurSolver
from .operators.bordered import Border, BorderedOperator
from .operators.matrix import from_local_rows, local_rows
from .preconditioning import Preconditioning


class _Coupling:
    """One term's parts of `C = D^T w K H` and `E = H^T w K H`, from the points that `H` reaches.

    Each pair of an entry of `[D, H / 2]` and an entry of `H` at the same point adds to `S`, at
    `(rows, columns)` and at its mirror image.
    """

    def __init__(
        self, operator: BorderedOperator, weights: Floats, border: Border, is_fixed: Floats
    ) -> None:
        d, H = operator.components, operator.columns
        reached = np.unique(np.flatnonzero(np.diff(H.indptr)) // d)
        own = (d * reached[:, None] + np.arange(d)).ravel()
        D = operator.inner_rows()[own]
        D.data *= 1 - Window(border.comm, len(is_fixed), D.indices).read(is_fixed)
        D.eliminate_zeros()
        left, right = sparse.hstack([D, H[own] / 2]).tocoo(), H[own].tocoo()

        def by_point(entries: sparse.coo_matrix) -> sparse.csr_matrix:
            places = np.arange(entries.nnz), entries.row // d
            return sparse.csr_matrix((np.ones(entries.nnz), places), (entries.nnz, len(reached)))

        pairs = (by_point(left) @ by_point(right).T).tocoo()
        i, j = pairs.row, pairs.col
        self._reached, self._places = reached, (left.row[i] // d, left.row[i] % d, right.row[j] % d)
        self._factors = weights[reached[self._places[0]]] * left.data[i] * right.data[j]
        keys = left.col[i].astype(np.int64) * border.count + right.col[j]
        keys, self._entries = np.unique(keys, return_inverse=True)
        self.rows, self.columns = keys // border.count, border.layout.total + keys % border.count

    def values(self, blocks: Floats) -> Floats:
        products = self._factors * unpacked(blocks[self._reached])[self._places]
        return np.asarray(np.bincount(self._entries, products, len(self.rows)), float)


class BorderedSchur:
    """Assembles `S` as one AIJ matrix, round the field's own `S_u` in `field_matrix`."""

    def __init__(
        self,
        field: Schur,
        terms: Sequence[tuple[BorderedOperator, Floats]],
        border: Border,
        fixed: Ints,
    ) -> None:
        """`terms` are operators with their weights, in the order of the blocks."""
        self._field, self.border, is_fixed = field, border, np.zeros(border.layout.owned)
        is_fixed[fixed] = 1
        self._couplings = [_Coupling(*term, border, is_fixed) for term in terms]
        rows = np.concatenate([each.rows for each in self._couplings])
        columns = np.concatenate([each.columns for each in self._couplings])
        self._rows, self._columns = np.append(rows, columns), np.append(columns, rows)
        self._matrix: PETSc.Mat | None = None

    def assemble(self, blocks: Sequence[Floats]) -> PETSc.Mat:
        self.field_matrix = field = self._field.assemble(blocks)
        matrix = self._matrix = self._matrix or self._with_pattern(field)
        matrix.zeroEntries()
        with owned_csr(field) as (_, _, values), owned_values(matrix, len(self._is_field)) as own:
            own[self._is_field] = values
        parts = [each.values(K) for each, K in zip(self._couplings, blocks, strict=False)]
        entries = [(self._rows, self._columns, np.concatenate(2 * parts))]
        if self.border.comm.size > 1:
            starts, columns, values = outer_csr(field)
            rows = self.border.layout.start + np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            entries.append((rows, columns, values))
        for rows, columns, values in (each for each in entries if len(each[0])):
            places = indices(rows)[:, None], indices(columns)[:, None]
            matrix.setValuesRCV(*places, values[:, None], PETSc.InsertMode.ADD)
        matrix.assemble()
        return matrix

    def _with_pattern(self, field: PETSc.Mat) -> PETSc.Mat:
        border, layout, known = self.border, self.border.layout, local_rows(field).tocoo()
        stops = np.cumsum(border.comm.allgather(border.sizes[0]))
        delivery = Delivery(border.comm, np.searchsorted(stops, self._rows, side="right"))
        rows, columns = delivery.send(np.column_stack([self._rows, self._columns])).T
        places = np.append(known.row, rows - layout.start), np.append(known.col, columns)
        pattern = sparse.csr_matrix((np.ones(len(places[0])), places), border.sizes)
        matrix = from_local_rows(border.comm, pattern, border.sizes)
        matrix.setOption(PETSc.Mat.Option.USE_INODES, False)
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        with owned_csr(matrix) as (starts, own_columns, _):
            self._is_field = own_columns < layout.owned
            self._is_field[starts[layout.owned] :] = False
        return matrix


class BorderedPreconditioning(Preconditioning):
    """For a field whose own PC, of the `kind` given, cannot take further unknowns."""

    def __init__(self, kind: Preconditioning, schur: BorderedSchur) -> None:
        super().__init__(kind.dimension, kind.is_tailored)
        self._kind, self._schur = kind, schur
        self.name, self.reuses_interpolation = kind.name, kind.reuses_interpolation

    def light(self) -> Preconditioning:
        return BorderedPreconditioning(self._kind.light(), self._schur)

    def default_type(self) -> str:
        return "python"

    def supply(self, pc: PETSc.PC) -> None:
        if pc.getType() == "python" and pc.getPythonContext() is None:
            pc.setPythonContext(_BlockFactors(self._kind, self._schur))


class _BlockFactors(PythonContext):
    """`diag(B, 0) + Z (Z^T S Z)^-1 Z^T`, with the field's PC `B` and `Z = [-B C; I]`. That is
    `S^-1` if `B` is exact. `B` has the prefix `field_`."""

    def __init__(self, kind: Preconditioning, schur: BorderedSchur) -> None:
        self._kind, self._schur, self._border = kind, schur, schur.border
        self._right, self._step = (schur.border.layout.vector() for _ in range(2))
        self._solver: SchurSolver | None = None

    def _on_field(self, right: PETSc.Vec) -> Floats:
        assert self._solver is not None
        self._right.array[:] = right.array_r[: self._border.layout.owned]
        self._solver.ksp.getPC().apply(self._right, self._step)
        return np.asarray(self._step.array_r)

    def setUp(self, pc: PETSc.PC) -> None:
        border, matrix, prefix = self._border, pc.getOperators()[1], pc.getOptionsPrefix() or ""
        self._solver = self._solver or SchurSolver.create(pc.comm, f"{prefix}field_", self._kind)
        self._solver.set_matrix(self._schur.field_matrix)
        self._modes, products = np.empty((2, border.count, border.sizes[0]))
        mode, product = border.vector(), border.vector()
        for index, unit in enumerate(np.eye(border.count)):
            matrix.mult(border.join(np.zeros(border.layout.owned), unit, mode), product)
            matrix.mult(border.join(-self._on_field(product), unit, mode), product)
            self._modes[index], products[index] = mode.array_r, product.array_r
        self._inverse = np.linalg.inv(summed(border.comm, self._modes @ products.T))

    def apply(self, pc: PETSc.PC, right: PETSc.Vec, x: PETSc.Vec) -> None:
        weights = self._inverse @ summed(self._border.comm, self._modes @ right.array_r)
        x.array[:] = weights @ self._modes
        x.array[: self._border.layout.owned] += self._on_field(right)

    def view(self, pc: PETSc.PC, viewer: PETSc.Viewer) -> None:
        viewer.printfASCII(f"  Block factors for {self._border.count} further unknowns, round:\n")
        if self._solver:
            self._solver.ksp.getPC().view(viewer)
