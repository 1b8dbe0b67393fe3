"""A problem's inequalities `lower <= u <= upper` and `B u >= values`, as rows `C u >= c`."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from ..laws.kernels.contact import OneSided
from ..linalg.operators.inequality_rows import InequalityRows
from ..linalg.operators.matrix import from_local_rows, local_rows, without_columns
from ..runtime.arrays import Bools, Floats, Ints, peak
from ..runtime.errors import InputError, collectively
from ..runtime.parallel import anywhere, largest, total
from .sensitivity import ROUNDING

# PETSc's infinity is finite, and older programs write this number for it.
NO_BOUND = 1e20
# Two formulas for one value agree to this fraction of the data's size.
_AGREEMENT = 1e-13
# Rows of `B` that share unknowns need several projections.
_MOST_PROJECTIONS = 5

# From a position among this rank's unknowns to the words for its place, as "at (0, 1)".
Place = Callable[[int], str]


def numbered(like: PETSc.Vec) -> Place:
    """Names an unknown by its number among those of all ranks."""
    start = like.getOwnershipRange()[0]
    return lambda position: f"at the unknown {start + position}"


class Limits(NamedTuple):
    """`lower <= u <= upper` for this rank's unknowns, with an infinity where there is no bound."""

    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, lower: Floats | float, upper: Floats | float, size: int) -> Limits:
        return cls(
            np.broadcast_to(np.where(lower <= -NO_BOUND, -np.inf, lower), size),
            np.broadcast_to(np.where(upper >= NO_BOUND, np.inf, upper), size),
        )

    def within(self, other: Limits) -> Limits:
        return Limits(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def shaken(self, u: Floats, size: float) -> Floats:
        """A point within the limits, whose entries differ from those of `u` by up to `size`, at
        random."""
        start, steps = np.clip(u, *self), size * np.random.default_rng(0).uniform(0.5, 1, len(u))
        is_raised = self.upper - start >= start - self.lower
        return np.asarray(np.clip(start + np.where(is_raised, steps, -steps), *self))

    def _rounding(self, comm: MPI.Comm) -> Floats:
        """How far two formulas for the bound at each unknown may differ."""
        sizes = np.minimum(np.abs(self.lower), np.abs(self.upper))
        sizes[~np.isfinite(sizes)] = 0
        # A huge number may stand for no bound, so the median gives the scale.
        nonzero = sizes[sizes > 0]
        typical = largest(comm, [np.median(nonzero) if len(nonzero) else 0.0])[0]
        return np.asarray(_AGREEMENT * (sizes + typical))

    def check(self, comm: MPI.Comm, place: Place) -> None:
        """Collective. Raises InputError if the bounds cross."""
        lower, upper = self
        if not anywhere(comm, not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all()):
            return
        rounding = self._rounding(comm)
        with collectively(comm):
            for i in np.flatnonzero(~((lower < np.inf) & (upper > -np.inf)))[:1].tolist():
                raise InputError(
                    f"no number lies between the bounds {lower[i]} and {upper[i]} {place(i)}"
                )
            if (excess := lower - upper - rounding).max(initial=0) > 0:
                i = int(excess.argmax())
                raise InputError(
                    f"the bounds cross: the lower bound {lower[i]:.8g} is above the upper bound "
                    f"{upper[i]:.8g} {place(i)}"
                )

    def check_prescribed(self, comm: MPI.Comm, fixed: Ints, values: Floats, place: Place) -> None:
        """Collective. Raises InputError if the bounds exclude `u[fixed] = values`."""
        lower, upper = self.lower[fixed], self.upper[fixed]
        if not anywhere(comm, ((values < lower) | (values > upper)).any()):
            return
        rounding = self._rounding(comm)[fixed] + _AGREEMENT * largest(comm, [peak(values)])[0]
        with collectively(comm):
            for name, bound, sign in ("lower", lower, 1), ("upper", upper, -1):
                if (excess := sign * (bound - values) - rounding).max(initial=0) > 0:
                    i = int(excess.argmax())
                    raise InputError(
                        f"the {name} bound {bound[i]:.8g} excludes the boundary value "
                        f"{values[i]:.8g} {place(int(fixed[i]))}"
                    )


class GeneralRows:
    """The rows of `B` that read a free unknown, scaled so that their free part has length 1."""

    def __init__(self, B: PETSc.Mat, fixed: Ints) -> None:
        self.given, free = B, without_columns(B.copy(), fixed)
        self._fixed, whole, own = fixed, local_rows(B), local_rows(free)
        free.destroy()
        lengths, sizes = (np.sqrt(m.multiply(m) @ np.ones(m.shape[1])) for m in (own, whole))
        self.kept = np.flatnonzero(lengths > _AGREEMENT * sizes)
        self.scales, self._sizes = 1 / lengths[self.kept], sizes
        scaled = sparse.diags(self.scales, shape=(len(self.kept),) * 2) @ whole[self.kept]
        self.matrix = from_local_rows(B.comm.tompi4py(), scaled, B.getSizes()[1])
        self.absolute = from_local_rows(B.comm.tompi4py(), abs(scaled), B.getSizes()[1])

    def check(self, values: Floats, fixed_values: Floats) -> None:
        """Collective. Raises InputError if the prescribed values alone violate a row."""
        u, products = self.given.createVecs()
        u.set(0)
        u.array[self._fixed] = fixed_values
        self.given.mult(u, products)
        slack = _AGREEMENT * (self._sizes * u.norm(PETSc.NormType.INFINITY) + np.abs(values))
        is_violated = products.array_r < values - slack
        is_violated[self.kept] = False
        with collectively(u.comm.tompi4py()):
            for i in np.flatnonzero(is_violated)[:1]:
                raise InputError(
                    f"the inequality's row {products.getOwnershipRange()[0] + i} reads no free "
                    f"unknown, and its B u = {products.array_r[i]:.8g} is below {values[i]:.8g}"
                )


class Inequalities:
    """The rows `g = C u + offset >= 0` for one set of data. Prescribed unknowns have no row.

    Every method is collective.
    """

    def __init__(
        self,
        like: PETSc.Vec,
        fixed: Ints,
        limits: Limits,
        general: tuple[GeneralRows, Floats] | None = None,
        before: Inequalities | None = None,
        place: Place | None = None,
    ) -> None:
        """`general` has `B` with its values. The `rows` of the inequalities `before` are reused if
        they are the same, so that a solver can keep its matrices."""
        self.comm, self.limits, self._fixed = like.comm.tompi4py(), limits, fixed
        self._general, self._place = general, place or numbered(like)
        limits.check(self.comm, self._place)
        is_free = np.ones(like.getLocalSize(), bool)
        is_free[fixed] = False
        below, above = (np.flatnonzero(is_free & np.isfinite(each)) for each in limits)
        B, rest = None, np.empty(0)
        if general:
            B, rest = general[0].matrix, general[0].scales * general[1][general[0].kept]
        if before and not anywhere(self.comm, not before.rows.are(below, above, B)):
            self.rows: InequalityRows = before.rows
        else:
            self.rows = InequalityRows(like.duplicate(), below, above, B)
        self.count = int(self.comm.allreduce(self.rows.points))
        # Bounds that cross by rounding meet at the upper one.
        self._lower, self._upper = np.minimum(*limits)[below], limits.upper[above]
        self.offset = -np.concatenate([self._lower, -self._upper, rest])[:, None]
        meet = limits.upper - limits.lower < _AGREEMENT * np.abs(limits.upper) + 1e-300
        self.law = OneSided(np.concatenate([meet[below], meet[above], np.zeros(len(rest), bool)]))

    def check_prescribed(self, values: Floats) -> None:
        """Raises InputError if these values of the fixed unknowns violate an inequality."""
        self.limits.check_prescribed(self.comm, self._fixed, values, self._place)
        if self._general:
            self._general[0].check(self._general[1], values)

    def slacks(self, u: PETSc.Vec, out: Floats | None = None) -> Floats:
        """`g`, an array (rows, 1). It is 0 where it differs from 0 by the rounding error of `u`."""
        self.rows.apply(u, g := np.empty_like(self.offset) if out is None else out)
        g += self.offset
        if self._general:
            rest, sizes = g[self.rows.bound_count :, 0], self._general[0].absolute * abs(u)
            # A slack counts in the gap, so only the rounding of its own row may remove it.
            is_small = rest <= ROUNDING * sizes.array_r
            rest[is_small & (rest >= -ROUNDING * u.norm(PETSc.NormType.INFINITY))] = 0
            sizes.destroy()
        return g

    def add_force(self, s: Floats, out: PETSc.Vec) -> None:
        """`out += C^T s`, in the free rows."""
        self.rows.apply_transpose(np.ones(len(s)), s.reshape(-1, 1), force := self.rows.vector())
        force.array[self._fixed] = 0
        out.array[:] += force.array_r
        force.destroy()

    def project(self, u: PETSc.Vec, closed: Bools | None = None) -> None:
        """Moves `u` within its bounds, and to `g = 0` in the `closed` rows.

        For `B u >= values` that is exact if the rows share no unknown, as in contact along the
        nodes' normals. Otherwise it only brings `u` nearer.
        """
        rows = self.rows
        for _ in range(_MOST_PROJECTIONS if rows.general else 0):
            self.clip(u.array, closed)
            g = self.slacks(u)
            g = np.minimum(g, 0) if closed is None else np.where(closed[:, None] | (g < 0), g, 0)
            if not anywhere(self.comm, g.any()):
                break
            (change := rows.vector()).set(0)
            self.add_force(g, change)
            # Overlapping rows would overshoot.
            u.axpy(
                -min(total(self.comm, g[:, 0] @ g[:, 0]) / (change.norm() ** 2 or 1.0), 1), change
            )
            change.destroy()
        self.clip(u.array, closed)

    def clip(self, u: Floats, closed: Bools | None = None) -> None:
        """As `project`, for the bounds alone. It does not communicate."""
        below, above = self.rows.below, self.rows.above
        u[below] = np.maximum(u[below], self._lower)
        u[above] = np.minimum(u[above], self._upper)
        if closed is not None:
            at_lower, at_upper, _ = self.rows.parts(closed)
            u[below[at_lower]], u[above[at_upper]] = self._lower[at_lower], self._upper[at_upper]
