"""A caller's bounds and inequalities: checked, combined, and followed when they change."""

from __future__ import annotations

from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..core.inequalities import GeneralRows, Inequalities, Limits, Place
from ..core.problem import Problem
from ..linalg.operators.matrix import from_local_rows
from ..runtime.arrays import Floats, digest
from ..runtime.errors import InputError, collectively
from ..runtime.parallel import anywhere
from .arguments import Followed
from .constraints import GivenRows


class GivenInequalities:
    """Those from `bound`, from all calls of `add_inequality`, and from the SNES."""

    def __init__(self) -> None:
        self._bounds: tuple[Bound, Bound] | None = None
        self._rows: list[GivenRows] = []
        self.general: GeneralRows | None = None
        self._states: list[int] = []
        self._made: tuple[list[int], Inequalities] | None = None
        self.place: Place | None = None

    def __bool__(self) -> bool:
        return bool(self._bounds or self._rows)

    @property
    def count(self) -> int:
        """That of the calls of `add`."""
        return len(self._rows)

    def bound(self, problem: Problem, lower: Any, upper: Any) -> None:
        with collectively(problem.comm):
            size = problem.sizes[0]
            bounds = Bound("lower", lower, -np.inf, size), Bound("upper", upper, np.inf, size)
        has_any = anywhere(problem.comm, lower is not None or upper is not None)
        self._bounds = bounds if has_any else None

    def add(self, problem: Problem, B: Any, values: Any) -> None:
        self._rows.append(GivenRows(problem.comm, problem.sizes[1], B, values))

    def current(self, problem: Problem) -> Inequalities | None:
        """Collective. With the present data. None if no free unknown has an inequality."""
        if not (self or problem.solver_limits):
            return None
        comm, size, limits = problem.comm, problem.sizes[0], problem.solver_limits
        limits = limits or Limits.of(-np.inf, np.inf, size)
        with collectively(comm):
            if self._bounds:
                lower, upper = (each.values() for each in self._bounds)
                limits = limits.within(Limits.of(lower, upper, size))
            values = np.concatenate([np.empty(0), *(each.values() for each in self._rows)])
        if anywhere(comm, (states := [each.state for each in self._rows]) != self._states):
            rows = sparse.vstack([each.rows() for each in self._rows], format="csr")
            self.general = GeneralRows(from_local_rows(comm, rows, problem.sizes), problem.fixed)
            self._states, self._made = states, None
        key = list(map(digest, (*limits, values)))
        if self._made is None or anywhere(comm, key != self._made[0]):
            general = (self.general, values) if self.general else None
            before = self._made[1] if self._made else None
            found = Inequalities(problem.load, problem.fixed, limits, general, before, self.place)
            self._made = key, found
        found = self._made[1]
        if not found.count:
            # No solver will see them.
            found.check_prescribed(problem.values)
        return found if found.count else None


class Bound:
    """One argument of `bound`."""

    def __init__(self, name: str, given: Any, default: float, size: int) -> None:
        self._name, self._size, self._followed = name, size, Followed(given)
        self._given = given if isinstance(given, PETSc.Vec) else self._numbers(given, default)
        self.values()

    def _numbers(self, given: Any, default: float = np.nan) -> Floats:
        try:
            if not np.iscomplexobj(given):
                return np.array(default if given is None else given, dtype=float)
        except (TypeError, ValueError):
            pass
        raise InputError(f"`{self._name}` must hold real numbers, not a {type(given).__name__}")

    def values(self) -> Floats:
        if (changed := self._followed.changed()) is not None:
            self._given = self._numbers(changed)
        values = self._given.array_r if isinstance(self._given, PETSc.Vec) else self._given
        if values.shape not in ((), (self._size,)):
            raise InputError(
                f"`{self._name}` has the shape {values.shape}. It must be one number, or one for "
                f"each of this rank's {self._size} unknowns, with an infinity for no bound"
            )
        return np.asarray(values)
