"""A caller's linear constraints: checked, stacked into one, and followed when they change."""

from __future__ import annotations

from typing import Any

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from ..core.problem import Problem
from ..linalg.constraint import Constraint
from ..linalg.operators.matrix import from_local_rows, local_rows
from ..runtime.arrays import Floats, digest
from ..runtime.errors import InputError, collectively
from ..runtime.parallel import anywhere
from .arguments import Followed


class GivenConstraints:
    """The constraints from all calls of `constrain`. Each rank stacks its rows in the calls'
    order."""

    def __init__(self) -> None:
        self._given: list[GivenRows] = []
        self._stacked: Constraint | None = None
        self._states: list[int] = []
        self._checked: tuple[int, int] | None = None

    def __len__(self) -> int:
        return len(self._given)

    def put_first(self, problem: Problem, B: Any, values: Any) -> None:
        """Replaces the first constraint, or adds it."""
        self._given[:1], self._states = [GivenRows(problem.comm, problem.sizes[1], B, values)], []

    def add(self, problem: Problem, B: Any, values: Any) -> None:
        self._given.append(GivenRows(problem.comm, problem.sizes[1], B, values))

    def current(self, problem: Problem) -> Constraint | None:
        """Collective. The stacked constraint with the present values. It is a new object whenever a
        matrix has changed."""
        comm = problem.comm
        if not self._given:
            return None
        states = [given.state for given in self._given]
        if anywhere(comm, states != self._states):
            rows = sparse.vstack([given.rows() for given in self._given], format="csr")
            B = from_local_rows(comm, rows, problem.sizes)
            self._stacked = Constraint(B, problem.fixed) if B.getSize()[0] else None
            self._states, self._checked = states, None
        with collectively(comm):
            values = np.concatenate([given.values() for given in self._given])
        data = digest(values), digest(problem.values)
        if self._stacked and anywhere(comm, data != self._checked):
            self._stacked.values, self._checked = values, None
            self._stacked.check_consistency(problem.values)
            self._checked = data
        return self._stacked


class GivenRows:
    """One call's `B` and `values`."""

    def __init__(self, comm: MPI.Comm, unknowns: int, B: Any, values: Any) -> None:
        self._comm = comm
        with collectively(comm):
            self._B = _checked_matrix(comm, unknowns, B)
        self._count = self.rows().shape[0]
        self._followed = Followed(values)
        with collectively(comm):
            self._values = values if isinstance(values, PETSc.Vec) else _numbers(values, "`values`")
            self.values()

    @property
    def state(self) -> int:
        if isinstance(self._B, PETSc.Vec):
            return digest(self._B.array_r)
        return int(self._B.stateGet()) if isinstance(self._B, PETSc.Mat) else 0

    def rows(self) -> sparse.csr_matrix:
        """Collective. This rank's rows of `B`, with global columns. A vector is one row, on rank
        0."""
        B = self._B
        if isinstance(B, PETSc.Vec):
            pieces = self._comm.gather(B.array_r)
            B = sparse.csr_matrix(np.concatenate(pieces) if pieces else (0, B.getSize()))
        elif isinstance(B, PETSc.Mat):
            copy = B.convert(PETSc.Mat.Type.AIJ, PETSc.Mat())
            B = local_rows(copy)
            copy.destroy()
        if anywhere(self._comm, not np.isfinite(B.data).all()):
            raise InputError("the constraint's B is not finite")
        return B

    def values(self) -> Floats:
        if (changed := self._followed.changed()) is not None:
            self._values = np.array(changed, dtype=float)
        values = self._values.array_r if isinstance(self._values, PETSc.Vec) else self._values
        if values.size not in (1, self._count) or not np.isfinite(values).all():
            raise InputError(
                "a constraint's `values` must be one finite number, or one for each of the "
                f"{self._count} rows that B has on rank {self._comm.rank}"
            )
        return np.resize(values.ravel(), self._count)


def _numbers(given: Any, name: str) -> Floats:
    try:
        if not np.iscomplexobj(given):
            return np.array(given, dtype=float)
    except (TypeError, ValueError):
        pass
    raise InputError(f"a constraint's {name} must hold real numbers, not a {type(given).__name__}")


def _checked_matrix(comm: MPI.Comm, unknowns: int, B: Any) -> Any:
    if isinstance(B, PETSc.Mat | PETSc.Vec):
        if MPI.Comm.Compare(B.comm.tompi4py(), comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError("the constraint's B must live on the same ranks as the problem")
        if isinstance(B, PETSc.Mat) and not B.isAssembled():
            raise InputError("the constraint's B is not assembled: call its assemble()")
        columns = B.getSize() if isinstance(B, PETSc.Vec) else B.getSize()[1]
    elif comm.size > 1:
        raise InputError("on several ranks, a constraint's B must be a PETSc matrix or vector")
    else:
        if not sparse.issparse(B):
            B = _numbers(B, "B")
            if B.ndim not in (1, 2):
                raise InputError(f"the constraint's B must be a matrix or a row, not {B.shape}")
        B = sparse.csr_matrix(B, copy=True)
        B.data, columns = _numbers(B.data, "B"), B.shape[1]
    if columns != unknowns:
        raise InputError(
            f"the constraint's B has {columns} columns, but the problem has {unknowns} unknowns, "
            "the fixed ones included"
        )
    return B
