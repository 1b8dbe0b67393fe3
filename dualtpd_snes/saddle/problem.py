"""The problem `min sum w F(D u + offset) - load.u` and its saddle system."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from petsc4py import PETSc

from ..arrays import Floats, Ints
from ..errors import InputError, collectively
from ..laws.base import Law
from ..native.compiled import MOST_COMPONENTS
from .operators import Assembler, MatrixOperator, Operator
from .preconditioning import Preconditioning
from .schur import Schur, SchurMatrix


@dataclass
class Term:
    """One sum `w F(D u + offset)` of the energy. It has its own part of `sigma`."""

    operator: Operator
    weights: Floats
    law: Law
    offset: Floats | None = None
    assembler: Assembler | None = None
    # For a multiplier's term: from values at the first term's points to means at this one's.
    average: Callable[[Floats], Floats] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.operator.points, self.operator.components

    def strain(self, u: PETSc.Vec, out: Floats | None = None) -> Floats:
        """`g = D u + offset`."""
        out = np.empty(self.shape) if out is None else out
        self.operator.apply(u, out)
        if self.offset is not None:
            out += self.offset
        return out


class SaddleProblem:
    """Minimise `sum_i w_i F((D u)_i + offset_i) - load.u`, with `u[fixed] = values`.

    `D` is a PETSc matrix (or a SciPy one, on one rank) with one row for each component of each
    point, point after point. `weights` has one entry for each of this rank's points. `fixed`
    holds positions in this rank's part of `u`. `singular` says that `D` has a kernel among the
    free unknowns, to which the load is orthogonal. See docs/python.md.
    """

    def __init__(
        self,
        D: Any,
        weights: ArrayLike,
        law: Law,
        load: PETSc.Vec | ArrayLike,
        *,
        fixed: ArrayLike = (),
        values: ArrayLike = 0.0,
        offset: ArrayLike | None = None,
        singular: bool = False,
    ) -> None:
        first = _checked_term(D, weights, law, offset)
        self.comm = first.operator.comm
        self.terms = [first]
        self.singular = singular
        self.preconditioning = Preconditioning(first.operator.components)
        self._schur: Schur | None = None
        self.load = load if isinstance(load, PETSc.Vec) else first.operator.vector()
        template = first.operator.vector()
        self.sizes: tuple[int, int] = template.getSizes()
        template.destroy()
        with collectively(self.comm):
            given = load.array_r if isinstance(load, PETSc.Vec) else np.asarray(load, dtype=float)
            if given.shape != (self.sizes[0],):
                raise InputError(f"the load has shape {given.shape}, not ({self.sizes[0]},)")
            self.fixed, self.values = _checked_constraints(fixed, values, self.sizes[0])
            if not np.isfinite(given).all():
                raise InputError("the load is not finite")
        if self.load is not load:
            self.load.array[:] = given

    def add_term(
        self, D: Any, weights: ArrayLike, law: Law, *, offset: ArrayLike | None = None
    ) -> Term:
        """Adds another sum to the energy, such as a time step's mass term. Call before `attach`."""
        term = _checked_term(D, weights, law, offset)
        template = term.operator.vector()
        with collectively(self.comm):
            if template.getSizes() != self.sizes:
                raise InputError("every term's D needs the same columns on each rank")
        template.destroy()
        self.terms.append(term)
        self._schur = None
        return term

    def attach(self, snes: PETSc.SNES, formulation: str = "saddle") -> PETSc.Vec:
        """Gives `snes` this problem's callbacks. Returns a start vector to solve for."""
        from .formulations import attach

        return attach(self, snes, formulation)

    def precondition(self, snes: PETSc.SNES) -> None:
        """Lets `dualtpd` solve or precondition `snes`, which keeps its own callbacks for `u`."""
        from .attachment import Attachment

        Attachment(self, "primal").put_on(snes)

    def split(self, x: PETSc.Vec) -> tuple[Floats, Floats]:
        """Copies of this rank's `sigma` of the first term, (points, components), and `u`."""
        from .iterate import Iterate

        iterate = Iterate.of(self, x)
        return iterate.parts[0].s, iterate.u.array_r.copy()

    def energy(self, x: PETSc.Vec) -> float:
        """`E(u)` of a vector of either formulation."""
        from .iterate import Iterate

        return Iterate.of(self, x).energy()

    @property
    def sigma_size(self) -> int:
        return sum(points * components for points, components in (t.shape for t in self.terms))

    def split_sigma(self, sigma: Floats) -> list[Floats]:
        """Views of each term's part of a flat array."""
        ends = np.cumsum([np.prod(term.shape) for term in self.terms])
        pieces = np.split(sigma, ends[:-1])
        return [piece.reshape(term.shape) for piece, term in zip(pieces, self.terms, strict=True)]

    def load_norm(self) -> float:
        """Over the free unknowns."""
        load = self.load.array_r.copy()
        load[self.fixed] = 0
        return float(np.sqrt(self.comm.allreduce(load @ load)))

    def vector(self) -> PETSc.Vec:
        return self.terms[0].operator.vector()

    def strains(self, du: PETSc.Vec, out: Floats) -> list[Floats]:
        """Each term's `D du`, as views of the flat `out`."""
        views = self.split_sigma(out)
        for term, view in zip(self.terms, views, strict=True):
            term.operator.apply(du, view)
        return views

    def transposed(self, fields: list[Floats], out: PETSc.Vec) -> None:
        """`out = sum D^T w field`, zero in the fixed rows."""
        for index, (term, field) in enumerate(zip(self.terms, fields, strict=True)):
            target = out.duplicate() if index else out
            term.operator.apply_transpose(term.weights, field, target)
            if index:
                out.axpy(1, target)
                target.destroy()
        out.array[self.fixed] = 0

    def use_schur(self, schur: Schur) -> None:
        self._schur = schur

    @property
    def schur(self) -> Schur:
        if self._schur is None:
            assemblers = [
                term.assembler or term.operator.assembler(term.weights, self.fixed, self.singular)
                for term in self.terms
            ]
            self._schur = SchurMatrix(self.terms, assemblers, self.fixed)
        return self._schur

    def with_right_side(self, b: PETSc.Vec) -> SaddleProblem:
        """The problem whose residual is this one's less `b`, but for the fixed rows."""
        shifted = copy.copy(self)
        shifted._schur = self.schur
        b_sigma, b_u = np.split(b.array_r, [b.getLocalSize() - self.sizes[0]])
        shifted.load = self.load.copy()
        shifted.load.array[:] += b_u
        if b_sigma.any():
            shifted.terms = []
            for term, part in zip(self.terms, self.split_sigma(b_sigma), strict=True):
                offset = part / term.weights[:, None] + (0 if term.offset is None else term.offset)
                shifted.terms.append(replace(term, offset=offset))
        return shifted


def _checked_term(D: Any, weights: ArrayLike, law: Law, offset: ArrayLike | None) -> Term:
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
    term = Term(D, weights, law)
    with collectively(D.comm):
        if not isinstance(law, Law):
            raise InputError(f"the law must be an instance of a subclass of Law, not {law!r}")
        if D.components > MOST_COMPONENTS:
            raise InputError(f"a point may have {MOST_COMPONENTS} components, not {D.components}")
        if not (np.isfinite(weights) & (weights > 0)).all():
            raise InputError("every weight must be positive and finite")
        if offset is not None:
            term.offset = np.ascontiguousarray(offset, dtype=float)
            if term.offset.size != np.prod(term.shape) or not np.isfinite(term.offset).all():
                raise InputError(f"the offset must be finite, with shape {term.shape}")
            term.offset = term.offset.reshape(term.shape)
    return term


def _checked_constraints(fixed: ArrayLike, values: ArrayLike, size: int) -> tuple[Ints, Floats]:
    fixed, values = np.asarray(fixed), np.asarray(values, dtype=float)
    if fixed.dtype == bool and fixed.shape == (size,):
        fixed = np.flatnonzero(fixed)
    if fixed.size and (fixed.dtype.kind not in "iu" or fixed.min() < 0 or fixed.max() >= size):
        raise InputError(f"`fixed` must hold positions among this rank's {size} unknowns")
    if values.size not in (1, fixed.size) or not np.isfinite(values).all():
        raise InputError("`values` must be one finite number, or one for each fixed unknown")
    positions, first = np.unique(fixed.astype(np.int64), return_index=True)
    return positions, np.broadcast_to(values.ravel(), fixed.size)[first]
