"""A program with a velocity and a pressure, whose constraint is on `div u`."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...core.problem import Problem
from ...core.stepping import Origin
from ...core.system import Start
from ...linalg.fallback import FallbackHistory
from ...linalg.operators.matrix import from_local_rows, local_rows, multiplied
from ...runtime.arrays import Floats, Ints, peak
from ...runtime.errors import InputError
from ...runtime.parallel import largest, summed
from ..multipliers import Multipliers, StatedSystem
from .calls import Address
from .operator import Places

_AGREEMENT = 1e-8
_WAY_IN = (
    "Its equation must be a multiple of q div u plus data, and it may enter the other equation "
    "only as a multiple of p div v. State any other constraint by SaddleProblem.constrain"
)


def pressure_places(dm: PETSc.DM, field: int) -> Ints:
    """The field's places among the owned unknowns."""
    numbers, part = dm.createSubDM([field])
    vector = dm.createGlobalVec()
    places = np.sort(numbers.getIndices()).astype(np.int64) - vector.getOwnershipRange()[0]
    for owned in (numbers, part, vector):
        owned.destroy()
    return places


def _residual(snes: PETSc.SNES, u: Floats) -> Floats:
    x, f = snes.getSolution().duplicate(), snes.getFunction()[0].duplicate()
    x.array[:] = u
    snes.computeFunction(x, f)
    values = np.array(f.array_r)
    x.destroy()
    f.destroy()
    return values


class Pressure(Multipliers):
    """The pressure's `Multipliers`, with `B u = int q div u`."""

    def __init__(self, cells: Places, element: Address) -> None:
        """`cells` are those of the velocity's `f1`, and `element` is the pressure's."""
        operator, dofs, constant = cells.divergence_and(element)
        layout, ones = operator.layout, np.zeros(operator.layout.size + 1)
        is_pressure = np.zeros(layout.size + 1, bool)
        is_pressure[dofs], ones[dofs] = True, constant
        self.places = np.flatnonzero(layout.on_any_rank(is_pressure[:-1])[: layout.owned])
        none, product = np.empty(0, np.int64), np.tile([0.0, 1.0, 0.0], (operator.points, 1))
        rows = local_rows(operator.assembler(cells.weights, none, False).assemble(product))
        rows = rows[self.places]
        rows.eliminate_zeros()
        self.B = from_local_rows(layout.comm, rows, layout.sizes)
        self.find_constants([layout.largest(ones[:-1])[self.places]], none)
        self.values = np.zeros(len(self.places))

    def fit(self, snes: PETSc.SNES, u: Floats, rest: Floats) -> None:
        """Finds the two multiples from the program's residual near `u`, which has no pressure.
        `rest` is that residual at zero."""
        comm, places, here = self.B.comm.tompi4py(), self.places, _residual(snes, u)
        p = np.random.default_rng(comm.rank).uniform(-1, 1, len(places))
        force, with_pressure = multiplied(self.B, p, transposed=True), u.copy()
        sizes = largest(comm, [peak(np.delete(here, places)), peak(force)])
        with_pressure[places] = (scale := sizes[0] / sizes[1] or 1.0) * p
        change = (_residual(snes, with_pressure) - here) / scale
        multiples = []
        for theirs, ours, floor in (
            ((here - rest)[places], multiplied(self.B, u), 1e-6 * peak(rest[places])),
            (change, force, 1e-6 * sizes[1]),
        ):
            along, squares = summed(comm, [theirs @ ours, ours @ ours])
            multiples.append(along / squares)
            misfit, size = largest(
                comm, [peak(theirs - multiples[-1] * ours), peak(theirs) + floor]
            )
            if not (along and misfit <= _AGREEMENT * size):
                raise InputError(f"the PetscDS's second field is no pressure. {_WAY_IN}")
        self.factors = multiples[1]
        self.values[:] = self.balanced(-rest[places] / multiples[0], np.zeros(len(u)))


class FlowSystem(StatedSystem):
    """The `System` of such a program. Before a solve ends, it checks the program's residual."""

    calls_the_host = True

    def __init__(
        self, problem: Problem, pressure: Pressure, prefix: str, history: FallbackHistory
    ) -> None:
        super().__init__(problem, prefix, history)
        self.multipliers = self._pressure = pressure

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        # The load and the constraint's values were read from a residual that had `b`.
        return super().load(snes, None, x, start)

    def confirm(self, snes: PETSc.SNES) -> bool:
        super().confirm(snes)
        x, pressure, ours = snes.getSolution().array_r, self._pressure, self.problem.vector()
        if not self.is_smooth:
            return True
        self.given.stated_residual(self.iterate.u, ours)
        force = multiplied(pressure.B, pressure.factors * x[pressure.places], transposed=True)
        misfit = np.delete(_residual(snes, x) - ours.array_r - force, pressure.places)
        ours.destroy()
        error = np.sqrt(summed(self.comm, [np.nansum(misfit**2)])[0])
        # The program's flux is steep where its strain is rounding error, as for a power below 2.
        if error > 1e-6 * self.residual_scale() + 10 * snes.getFunctionNorm():
            raise InputError(
                "the PetscDS's functions do not reproduce the program's residual at the solution. "
                "Its f1 may depend on u or on the pressure there"
            )
        return True
