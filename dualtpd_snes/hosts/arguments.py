"""A caller's arguments for a problem: checked, converted, and followed when they change."""

from __future__ import annotations

import weakref
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ..core.problem import Term
from ..laws.base import Law
from ..laws.checks import check_law
from ..laws.density import Density
from ..linalg.operators.matrix import MatrixOperator
from ..native.compiled import MOST_COMPONENTS
from ..runtime.arrays import Floats, Ints, digest
from ..runtime.errors import InputError, collectively


class Followed:
    """Watches a caller's array, of which a problem holds a copy, for changes.

    A caller may refill the array and hand it to another problem. The array then counts as a buffer,
    and the earlier problems stop following it.
    """

    _all: weakref.WeakSet[Followed] = weakref.WeakSet()

    def __init__(self, given: object) -> None:
        self._array = given if isinstance(given, np.ndarray) else None
        if self._array is None:
            return
        self._digest = digest(self._array)
        for earlier in self._all:
            if earlier._array is not None and np.may_share_memory(earlier._array, self._array):
                earlier._array = None if earlier.changed() is not None else earlier._array
        self._all.add(self)

    def changed(self) -> Floats | None:
        """The array, if it has changed since the last call."""
        if self._array is None:
            return None
        before, self._digest = self._digest, digest(self._array)
        return None if before == self._digest else self._array


def checked_term(D: Any, weights: ArrayLike, law: Law | Density, offset: ArrayLike | None) -> Term:
    """Collective. The `Term` of these arguments. Raises InputError if they do not fit together."""
    weights = np.ascontiguousarray(weights, dtype=float).ravel()
    if hasattr(D, "tocsr"):
        rows = D.tocsr()
        csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
        D = PETSc.Mat().createAIJ(rows.shape, comm=PETSc.COMM_SELF, nnz=np.diff(csr[0]))
        D.setValuesCSR(*csr, addv=True)
        D.assemble()
    if isinstance(D, PETSc.Mat):
        comm = D.comm.tompi4py()
        components = max(D.getSize()[0] // max(comm.allreduce(len(weights)), 1), 1)
        with collectively(comm):
            if D.getLocalSize()[0] != components * len(weights):
                raise InputError(
                    f"D has {D.getLocalSize()[0]} rows on rank {comm.rank}, which is not "
                    f"{components} for each of its {len(weights)} weights"
                )
        D = MatrixOperator(D, components)
    elif not hasattr(D, "apply_transpose"):
        raise InputError(f"D must be a PETSc or SciPy sparse matrix, not a {type(D).__name__}")
    with collectively(D.comm):
        if D.components > MOST_COMPONENTS:
            raise InputError(f"a point may have {MOST_COMPONENTS} components, not {D.components}")
        term = Term(D, weights, law)
        term.offset = None if offset is None else checked_offset(offset, term.shape)
        check_term(term)
    return term


def checked_offset(offset: ArrayLike, shape: tuple[int, int]) -> Floats:
    values = np.array(offset, dtype=float, order="C")
    if values.size != np.prod(shape) or not np.isfinite(values).all():
        raise InputError(f"the offset must be finite, with shape {shape}")
    return values.reshape(shape)


def check_term(term: Term) -> None:
    check_law(term.law, term.shape)
    if not (np.isfinite(term.weights) & (term.weights > 0)).all():
        raise InputError("every weight must be positive and finite")


def checked_constraints(fixed: ArrayLike, values: ArrayLike, size: int) -> tuple[Ints, Floats]:
    """The distinct fixed positions, in rising order, and their values."""
    fixed, values = np.asarray(fixed), np.asarray(values, dtype=float)
    if fixed.dtype == bool and fixed.shape == (size,):
        fixed = np.flatnonzero(fixed)
    if fixed.size and (fixed.dtype.kind not in "iu" or fixed.min() < 0 or fixed.max() >= size):
        raise InputError(f"`fixed` must hold positions among this rank's {size} unknowns")
    if values.size not in (1, fixed.size) or not np.isfinite(values).all():
        raise InputError("`values` must be one finite number, or one for each fixed unknown")
    positions, first = np.unique(fixed.astype(np.int64), return_index=True)
    return positions, np.broadcast_to(values.ravel(), fixed.size)[first]


def checked_load(load: ArrayLike, size: int) -> Floats:
    values = np.asarray(load, dtype=float)
    if values.shape != (size,):
        raise InputError(f"the load has shape {values.shape}, not ({size},)")
    if not np.isfinite(values).all():
        raise InputError("the load is not finite")
    return values
