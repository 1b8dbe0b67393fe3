"""A host's vector that holds the multipliers of a constraint, such as a pressure, beside `u`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..core.problem import Problem
from ..core.problem_system import ProblemSystem
from ..core.stepping import Origin
from ..core.system import Start
from ..linalg.fallback import FallbackHistory
from ..linalg.operators.matrix import absolute, multiplied, without_columns
from ..runtime.arrays import Floats, Ints, peak
from ..runtime.errors import warn
from ..runtime.parallel import largest, summed, total
from ..runtime.private_memory import outer_solvers

# Fractions of a load that has no solution. Up to the first they are rounding, and up to the second
# the error of quadrature or interpolation in a load that is meant to balance.
ROUNDING, MOST_IMBALANCE = 1e-9, 1e-3


def note_imbalance(comm: MPI.Comm, fraction: float, what: str) -> None:
    if fraction > ROUNDING:
        warn(
            comm,
            f"{fraction:.2g} of {what}, so there is no solution. That part is taken for an error "
            "of quadrature or interpolation, and has been removed.",
        )


class Multipliers:
    """The multipliers `p` of `B u = values`, whose force is `B^T (factors p)`.

    The problem keeps the host's whole vector, in which `p` counts as fixed at zero. Every method is
    collective.
    """

    B: PETSc.Mat
    places: Ints  # those of `p` among the owned unknowns, one for each row of `B`
    factors: Floats | float
    _constants: list[Floats]

    def find_constants(self, candidates: Iterable[Floats], prescribed: Ints) -> None:
        """Keeps those values of `p` that exert no force on the free unknowns."""
        free = without_columns(self.B.copy(), prescribed)
        sizes, self._constants = absolute(free), []
        for z in candidates:
            images = (
                multiplied(free, z, transposed=True),
                multiplied(sizes, abs(z), transposed=True),
            )
            force, scale = largest(free.comm.tompi4py(), [peak(image) for image in images])
            self._constants += [z] if force < 1e-10 * scale else []
        free.destroy()
        sizes.destroy()

    def balanced(self, values: Floats, boundary: Floats) -> Floats:
        """The constraint's values without a small net source, which a multiplier that is known only
        up to a constant cannot have. `boundary` is `u` with zero at the free unknowns."""
        comm, sizes = self.B.comm.tompi4py(), absolute(self.B)
        inflow, scale = (
            multiplied(self.B, boundary),
            np.abs(values) + multiplied(sizes, abs(boundary)),
        )
        sizes.destroy()
        for z in self._constants:
            net, whole, squares = summed(
                comm, [z @ (values - inflow), abs(z) @ scale, z * z @ scale]
            )
            if 0 < abs(net) <= MOST_IMBALANCE * whole:
                note_imbalance(comm, abs(net) / whole, "the inflow is not let out")
                values = values - net / squares * z * scale
        return values

    def of(self, m: Floats, before: Floats) -> Floats:
        """The `p` with the force `B^T m`. Any free constant keeps the mean from `before`."""
        p, comm = m / self.factors, self.B.comm.tompi4py()
        for z in self._constants:
            p += z * total(comm, z @ (before - p)) / total(comm, z @ z)
        return np.asarray(p)


class StatedSystem(ProblemSystem):
    """The `System` of a problem that states its host's residual, each row times `signs`. It
    publishes the multipliers too."""

    seeks_residual = True
    multipliers: Multipliers | None = None
    signs: Floats | float = 1.0
    _inner_snes: PETSc.SNES | None = None  # during its solve

    def __init__(
        self, problem: Problem, prefix: str, history: FallbackHistory, is_symmetric: bool = True
    ) -> None:
        super().__init__(problem, prefix, history, is_symmetric=is_symmetric)

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        self._inner_snes = snes if any(outer_solvers(snes)) else None
        self._read(None, x)
        self._follow_host()
        return self._settle_start(start)

    def _follow_host(self) -> None:
        """Adapts the problem to the iterate's `u`."""

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        before = x.array_r[self.given.multipliers]
        norm = super().publish(x, f)
        x.array[self.given.multipliers] = before
        if self._inner_snes:
            self._publish_multipliers(x)
            # The outer solver goes on with this residual.
            self._inner_snes.computeFunction(x, f)
            return self._norm_of(f)
        f.array[:] *= self.signs
        return norm

    def confirm(self, snes: PETSc.SNES) -> bool:
        """The multipliers cost several projections, so they are published only at the end."""
        if not self._inner_snes:
            self._publish_multipliers(snes.getSolution())
        return True

    def _publish_multipliers(self, x: PETSc.Vec) -> None:
        if self.multipliers and self.problem.constraint:
            places = self.multipliers.places
            self.problem.force([state.s for state in self.iterate.states], self._right)
            m = self.problem.constraint.multiplier(self._right)[: len(places)]
            x.array[places] = self.multipliers.of(m, x.array_r[places])

    def finish(self) -> None:
        super().finish()
        self._inner_snes = None
