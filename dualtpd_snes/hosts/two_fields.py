"""Finds the structure `[[A, B], [C, E]]`, with `A` block diagonal, in another code's Jacobian."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..native.compiled import MOST_COMPONENTS
from ..runtime.arrays import Floats, Ints
from ..runtime.errors import InputError, collectively
from ..runtime.parallel import anywhere
from ..runtime.petsc_compat import fieldsplit_fields, indices

_NEED = (
    "dualtpd needs a two-field saddle system [[A, B], [C, E]] whose first block A is block diagonal"
)


def lacks_structure(cause: str) -> InputError:
    return InputError(f"{_NEED}; but {cause}. See docs/hosts.md")


def is_readable(matrix: PETSc.Mat) -> bool:
    return bool(matrix.getType() == "nest" or "aij" in matrix.getType())


class TwoFields:
    """The two fields of a saddle Jacobian. `first` and `second` hold their positions in this rank's
    part of a vector."""

    def __init__(self, snes: PETSc.SNES, matrix: PETSc.Mat) -> None:
        self.comm = matrix.comm.tompi4py()
        self._is_nest = matrix.getType() == "nest"
        if not is_readable(matrix):
            raise lacks_structure(f"the Jacobian is of type {matrix.getType()}, not nest or aij")
        start, stop = matrix.getOwnershipRange()
        fields = _given_fields(snes, matrix) or _fields_by_diagonal(matrix)
        with collectively(self.comm):
            if len(fields) != 2:
                raise lacks_structure(f"the system has {len(fields)} fields")
            if not np.array_equal(np.sort(np.concatenate(fields)), np.arange(start, stop)):
                raise lacks_structure("the two fields do not split each rank's own rows")
        if not all(anywhere(self.comm, len(field)) for field in fields):
            raise lacks_structure("no fields are given, and the diagonal does not show two")
        self.first, self.second = (field - start for field in fields)
        self._sets = [PETSc.IS().createGeneral(indices(f), self.comm) for f in fields]

    def block(self, matrix: PETSc.Mat, row: int, column: int) -> PETSc.Mat | None:
        """A new AIJ matrix, or None for a nest's missing block."""
        stored = self._stored_block(matrix, row, column)
        if stored is None:
            return None
        # A DM's pattern is mostly zeros, which would fill the Schur complement and upset hypre.
        starts, columns, values = stored.getValuesCSR()
        is_nonzero = values != 0
        csr = (
            indices(np.append(0, np.cumsum(is_nonzero))[starts]),
            columns[is_nonzero],
            values[is_nonzero],
        )
        return PETSc.Mat().createAIJ(stored.getSizes(), csr=csr, comm=self.comm)

    def _stored_block(self, matrix: PETSc.Mat, row: int, column: int) -> PETSc.Mat | None:
        if self._is_nest:
            part = matrix.getNestSubMatrix(row, column)
            if part and part.getType() == "transpose":
                return _explicit_transpose(part)
            return part.convert("aij", PETSc.Mat()) if part else None
        part = matrix.convert("aij", PETSc.Mat()) if "baij" in matrix.getType() else matrix
        return part.createSubMatrix(self._sets[row], self._sets[column])


def _explicit_transpose(virtual: PETSc.Mat) -> PETSc.Mat:
    identity = PETSc.Mat().createAIJ((virtual.getSizes()[1],) * 2, nnz=1, comm=virtual.comm)
    identity.assemble()
    identity.shift(1)
    return virtual.matMult(identity)


def _given_fields(snes: PETSc.SNES, matrix: PETSc.Mat) -> list[Ints]:
    """The fields' global rows, if they are given in any way that PCFIELDSPLIT accepts."""
    if matrix.getType() == "nest":
        return [field.getIndices() for field in matrix.getNestISs()[0]]
    if fields := fieldsplit_fields(snes.getKSP().getPC()):
        return fields
    rows = np.arange(*matrix.getOwnershipRange())
    for prefix in (snes.getOptionsPrefix() or "", matrix.getOptionsPrefix() or ""):
        options = PETSc.Options(prefix + "pc_fieldsplit_")
        size = options.getInt("block_size", matrix.getBlockSize())
        while options.hasName(name := f"{len(fields)}_fields"):
            components = [int(word) for word in options.getString(name).split(",")]
            fields.append(rows[np.isin(rows % size, components)])
        if fields:
            return fields
    if snes.getDM().getType() != "shell":
        sets = snes.getDM().createFieldDecomposition()[1]
        return [field.getIndices() for field in sets] if len(sets) == 2 else []
    return []


def _fields_by_diagonal(matrix: PETSc.Mat) -> list[Ints]:
    """The second field's rows have a zero diagonal, or are identity rows."""
    rows, diagonal = np.arange(*matrix.getOwnershipRange()), matrix.getDiagonal().array_r
    starts, _, values = matrix.convert("aij", PETSc.Mat()).getValuesCSR()
    entries = np.diff(np.append(0, np.cumsum(values != 0))[starts])
    second = (diagonal == 0) | (entries == 1)
    return [rows[~second], rows[second]]


class DiagonalBlocks:
    """The blocks of `A`, which need be neither contiguous nor of one size."""

    def __init__(self, A: PETSc.Mat) -> None:
        # SciPy takes as long to import as a small solve, and only this kind of host needs it.
        from scipy.sparse import csgraph

        self._sizes, self._comm = A.getSizes(), A.comm.tompi4py()
        self._start = A.getOwnershipRange()[0]
        with collectively(self._comm):
            local = self._local(A)
            local.eliminate_zeros()
            if np.count_nonzero(A.getValuesCSR()[2]) > local.nnz:
                raise lacks_structure("A couples unknowns on different ranks")
            labels = csgraph.connected_components(local != 0, directed=False)[1]
            sizes = np.bincount(labels)
            if sizes.max(initial=0) > MOST_COMPONENTS:
                raise lacks_structure(
                    f"A couples {sizes.max()} unknowns, and a block may have {MOST_COMPONENTS} "
                    "(if the fields were not given, give them as for PCFIELDSPLIT, sigma first)"
                )
        order = np.argsort(labels, kind="stable")
        # For each size, the rows of its blocks, as an array (blocks, size).
        self.members = [order[sizes[labels[order]] == n].reshape(-1, n) for n in np.unique(sizes)]
        self.largest = int(self._comm.allreduce(sizes.max(initial=0), max))
        pairs = [np.broadcast_arrays(m[:, :, None], m[:, None, :]) for m in self.members]
        self._rows, self._columns = (
            np.concatenate([np.empty(0, int), *(pair[side].ravel() for pair in pairs)])
            for side in (0, 1)
        )

    def _local(self, A: PETSc.Mat) -> Any:
        from scipy import sparse

        return sparse.csr_matrix(A.getDiagonalBlock().getValuesCSR()[::-1], A.getLocalSize())

    def dense(self, A: PETSc.Mat) -> list[Floats]:
        if not self.members:
            return []
        values = np.asarray(self._local(A)[self._rows, self._columns]).ravel()
        ends = np.cumsum([m.size * m.shape[1] for m in self.members])
        pieces = zip(np.split(values, ends[:-1]), self.members, strict=True)
        return [piece.reshape(*m.shape, -1) for piece, m in pieces]

    def matrix(self, blocks: list[Floats]) -> PETSc.Mat:
        from scipy import sparse

        values = np.concatenate([np.empty(0), *(b.ravel() for b in blocks)])
        shape = self._sizes[0][0], self._sizes[1][1]
        rows = sparse.csr_matrix((values, (self._rows, self._columns + self._start)), shape)
        csr = indices(rows.indptr), indices(rows.indices), rows.data
        return PETSc.Mat().createAIJ(self._sizes, csr=csr, comm=self._comm)
