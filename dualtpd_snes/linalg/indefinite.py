"""A factorisation of a symmetric matrix that may be indefinite and have a few dense rows."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..runtime.arrays import Bools, Ints
from ..runtime.parallel import anywhere
from ..runtime.petsc_compat import default_options, has_failed, indices, options_under
from .factorisation import uses_mumps
from .operators.matrix import local_rows

# MUMPS's orderings: approximate minimum fill, and minimum degree with dense rows set apart.
_AMF, _QAMD = 2, 6


class SymmetricFactor:
    """An `L D L^T` factorisation with the interface of a PC: by MUMPS, or else by PETSc on every
    rank.

    PETSc does not pivot, so each multiplier is ordered after the unknowns that it constrains.
    """

    def __init__(
        self, matrix: PETSc.Mat, prefix: str, is_multiplier: Bools, kind: str = "cholesky"
    ) -> None:
        """The `kind` "lu" needs only the pattern to be symmetric."""
        self._matrix, self._prefix = matrix, prefix
        usual = "mumps" if uses_mumps(matrix) else "petsc"
        package = options_under(prefix).get("pc_factor_mat_solver_type", usual)
        self._defaults: dict[str, object] = {"pc_factor_mat_solver_type": package}
        self._whole: _Gathered | None = None
        if package == "petsc":
            self._whole = _Gathered(matrix, is_multiplier)
            self._defaults |= {
                "pc_factor_mat_ordering_type": "natural",
                "pc_factor_zeropivot": 1e-300,
            }
        elif package == "mumps":
            # Extra memory for the pivots that the zero block delays.
            self._defaults["mat_mumps_icntl_14"] = 200
            # The default ordering, PORD, takes quadratic time on mixed Darcy flow.
            has_dense = anywhere(matrix.comm.tompi4py(), _are_dense(local_rows(matrix)).any())
            self._defaults["mat_mumps_icntl_7"] = _QAMD if has_dense else _AMF
        self._pc = PETSc.PC().create(PETSc.COMM_SELF if self._whole else matrix.comm)
        self._pc.setOptionsPrefix(prefix)
        self._pc.setType(kind)

    def setUp(self) -> None:
        """Factorises the matrix's present values."""
        self._pc.setOperators(self._whole.copy_of(self._matrix) if self._whole else self._matrix)
        with default_options(self._prefix, self._defaults):
            self._pc.setFromOptions()
            self._pc.setUp()

    def apply(self, right: PETSc.Vec, out: PETSc.Vec) -> None:
        if has_failed(self._pc):
            out.array[:] = np.nan
        elif whole := self._whole:
            whole.scatter.scatter(right, whole.right)
            self._pc.apply(whole.right, whole.solution)
            out.array[:] = whole.solution.array_r[whole.owned]
        else:
            self._pc.apply(right, out)

    def view(self, viewer: PETSc.Viewer) -> None:
        if self._whole and self._matrix.comm.size > 1:
            viewer.printfASCII(f"  every rank has its own {self._pc.getType()} factorisation\n")
        else:
            self._pc.view(viewer)

    def destroy(self) -> None:
        self._pc.destroy()
        if self._whole:
            self._whole.destroy()


class _Gathered:
    """The whole system on this rank, in the order of elimination."""

    def __init__(self, matrix: PETSc.Mat, is_multiplier: Bools) -> None:
        flags = np.concatenate(matrix.comm.tompi4py().allgather(is_multiplier))
        order = _elimination_order(matrix, flags)
        self._order, self._copies = _index_set(order), None
        self.owned = np.argsort(order)[slice(*matrix.getOwnershipRange())]
        self.right, self.solution = (
            PETSc.Vec().createSeq(len(order), comm=PETSc.COMM_SELF) for _ in range(2)
        )
        template = matrix.createVecRight()
        self.scatter = PETSc.Scatter().create(template, self._order, self.right, None)
        template.destroy()

    def copy_of(self, matrix: PETSc.Mat) -> PETSc.Mat:
        self._copies = matrix.createSubMatrices(self._order, self._order, self._copies)
        assert self._copies is not None
        # With inodes, LU meets false zero pivots on vector problems.
        self._copies[0].setOption(PETSc.Mat.Option.USE_INODES, False)
        self._copies[0].assemble()
        return self._copies[0]

    def destroy(self) -> None:
        for owned in (self.scatter, self.right, self.solution, self._order, *(self._copies or ())):
            owned.destroy()


def _index_set(numbers: Ints) -> PETSc.IS:
    return PETSc.IS().createGeneral(indices(numbers), PETSc.COMM_SELF)


def _are_dense(rows: sparse.csr_matrix) -> Bools:
    lengths = np.diff(rows.indptr)
    return np.asarray(lengths > max(8 * rows.nnz / max(len(lengths), 1), 50))


def _elimination_order(matrix: PETSc.Mat, is_multiplier: Bools) -> Ints:
    """Nested dissection without the dense rows, which would join all its parts."""
    rows = sparse.vstack(matrix.comm.tompi4py().allgather(local_rows(matrix)), format="csr")
    short = np.flatnonzero(~_are_dense(rows))
    part = rows[short][:, short]
    csr = indices(part.indptr), indices(part.indices), part.data
    graph = PETSc.Mat().createAIJ(part.shape, csr=csr, comm=PETSc.COMM_SELF)
    place = len(short) + np.arange(len(is_multiplier), dtype=float)
    place[short[graph.getOrdering("nd")[0].getIndices()]] = np.arange(len(short))
    graph.destroy()
    # Every row has its diagonal entry, so none is empty.
    last_neighbour = np.maximum.reduceat(place[rows.indices], rows.indptr[:-1])
    return np.argsort(np.where(is_multiplier, last_neighbour + 0.5, place), kind="stable")
