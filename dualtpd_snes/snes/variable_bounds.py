"""The bounds that a program has set on its SNES, as for PETSc's solvers of inequalities."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ..core.inequalities import Limits
from ..core.problem import Problem
from ..runtime import private_memory
from ..runtime.arrays import Ints
from ..runtime.errors import InputError, collectively
from ..runtime.parallel import anywhere
from ..runtime.registration import TYPES

VI_TYPES = ("vinewtonrsls", "vinewtonssls")


def limits_of(snes: PETSc.SNES) -> Limits | None:
    """Collective. The bounds on the SNES's solution, or None if it has been given none."""
    if (vectors := private_memory.variable_bounds(snes)) is None:
        return None
    size = snes.getSolution().getLocalSize()
    with collectively(snes.comm.tompi4py()):
        if any(vector.getLocalSize() != size for vector in vectors):
            raise InputError("the bounds must be shared out among the ranks as the solution is")
    return Limits.of(vectors[0].array_r, vectors[1].array_r, size)


def limits_on_u(snes: PETSc.SNES, size: int) -> Limits | None:
    """Collective. As `limits_of`, for the last `size` entries of a vector `(sigma, u)` or `u`."""
    if (limits := limits_of(snes)) is None:
        return None
    first = max(len(limits.lower) - size, 0)
    if anywhere(snes.comm.tompi4py(), any(np.isfinite(each[:first]).any() for each in limits)):
        raise InputError("only u can have bounds: those of sigma must be infinite")
    return Limits(limits.lower[first:], limits.upper[first:])


def set_limits(snes: PETSc.SNES, limits: Limits, fixed: Ints) -> None:
    """Gives PETSc's own type these bounds, but for the `fixed` unknowns."""
    vectors = [snes.getFunction()[0].duplicate() for _ in limits]
    for vector, values, infinity in zip(
        vectors, limits, (PETSc.NINFINITY, PETSc.INFINITY), strict=True
    ):
        vector.array[:] = np.where(np.isfinite(values), values, infinity)
        vector.array[fixed] = infinity
    snes.setVariableBounds(*vectors)


def refuse_ignored_bounds(snes: PETSc.SNES, problem: Problem) -> None:
    """Collective. Raises InputError if the SNES's type would ignore the problem's inequalities."""
    found, name = problem.inequalities, snes.getType()
    if found is None or name in TYPES:
        return
    if name not in VI_TYPES or found.rows.general:
        raise InputError(f"{name} cannot take the problem's inequalities; use -snes_type dualtpd")
    own, rows = limits_on_u(snes, problem.sizes[0]), found.rows
    is_covered = own is not None and (own.lower >= found.limits.lower)[rows.below].all()
    is_covered = (
        own is not None and is_covered and (own.upper <= found.limits.upper)[rows.above].all()
    )
    if anywhere(problem.comm, not is_covered):
        raise InputError(
            f"{name} does not see the bounds of problem.bound: give them to "
            'snes.setVariableBounds, after attach(snes, "primal")'
        )
