"""The check that what was read from a program is its residual."""

from __future__ import annotations

import numpy as np
from petsc4py import PETSc

from ...linalg.operators.mapped import MappedOperator
from ...runtime.arrays import Floats, Ints, peak
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere, largest, summed
from ..problem import SaddleProblem
from .law import PointwiseFunction
from .operator import Places
from .pointwise import Column, Recording, recorded
from .sources import Source

# Of the size of the terms in a row of the residual.
_AGREEMENT = 1e-9


class Trial:
    """The program's residual at a random `u`, and what its functions were given there."""

    def __init__(self, snes: PETSc.SNES, at_zero: list[Recording], unused: Ints) -> None:
        """`u` is zero at the `unused` unknowns, and their rows are not compared."""
        self._unused = unused
        self._comm = comm = snes.comm.tompi4py()
        # Gradients of about 1/4, at which most laws are finite.
        places = np.concatenate([each.column(Column.PLACE) for each in at_zero])
        extent = largest(comm, [np.ptp(places, axis=0).max() if len(places) else 0.0])[0]
        size, dimension = snes.getSolution().getSize(), snes.getDM().getDimension()
        spacing = 0.1 * (extent or 1.0) * max(size, 1) ** (-1 / dimension)
        rng = np.random.default_rng(comm.rank)
        u = spacing * rng.uniform(-1, 1, snes.getSolution().getLocalSize())
        forms = [each.form for each in at_zero]
        # A root or a logarithm of u is defined on one side only.
        for self.u in (u, u + 3 * spacing):
            self.u[unused] = 0
            self._recordings, self._residual = recorded(snes, forms, self.u, mutes_flux=False)
            if not anywhere(comm, not np.isfinite(self._residual).all()):
                break
        pairs = list(zip(at_zero, self._recordings, strict=True))
        if anywhere(comm, any(len(first) != len(second) for first, second in pairs)):
            raise InputError("the points at which the PetscDS is called change with u")
        for first, second in pairs:
            du, rate = (second.column(c) - first.column(c) for c in (Column.U, Column.RATE))
            along, squares = summed(comm, [np.vdot(du, rate) if rate.size else 0, np.vdot(du, du)])
            first.shift = along / squares if squares else 0.0

    def operator(self, source: Source, places: Places, gain: float) -> MappedOperator:
        """`D` at these places. On a boundary, each face gets the order of points that matches the
        recording, since newer PETSc reverses some faces."""
        operator = places.operator(source.basis)
        if not source.recording.form.is_boundary:
            return operator
        change = self._recordings[source.number].argument() - source.recording.argument()
        u, misfits = operator.vector(), []
        u.array[:] = self.u
        for each in (operator, places.operator(None, np.ones(len(places.is_active), bool))):
            each.apply(u, ours := np.empty((each.points, each.components)))
            misfit = (
                np.abs(gain * ours - change[places.points])
                .sum(axis=1)
                .reshape(places.is_active.shape)
            )
            misfits.append((misfit * places.is_active).sum(axis=1))
        u.destroy()
        return places.operator(None, misfits[1] < misfits[0])

    def gain(self, source: Source, places: Places) -> float:
        """The multiple of a change of `u` that reaches a function in the cells. It is not 1 under a
        time stepper that evaluates the residual between two times."""
        change = self._recordings[source.number].argument() - source.recording.argument()
        operator = places.operator(source.basis)
        (u := operator.vector()).array[:] = self.u
        operator.apply(u, ours := np.empty((operator.points, operator.components)))
        u.destroy()
        return self._multiple(source.in_basis(change[places.points]).ravel(), ours.ravel())

    def scale(self, problem: SaddleProblem, rest: Floats) -> float:
        """The factor by which the program's residual outgrows ours, from their common `rest`."""
        u, ours = problem.vector(), problem.vector()
        u.array[:] = self.u
        problem.stated_residual(u, ours)
        pair = (np.delete(each - rest, self._unused) for each in (self._residual, ours.array_r))
        return self._multiple(*pair)

    def _multiple(self, theirs: Floats, ours: Floats) -> float:
        """1 unless `theirs` is clearly another multiple of `ours`."""
        along, squares, own = summed(self._comm, [theirs @ ours, ours @ ours, theirs @ theirs])
        is_multiple = along > 0 and along**2 > (1 - 1e-10) * squares * own
        return float(along / squares) if is_multiple and abs(along / squares - 1) > 1e-7 else 1.0

    def compare(self, problem: SaddleProblem, functions: list[PointwiseFunction]) -> None:
        """Raises InputError if the program's residual differs from the one that our `D` and the
        program's functions give."""
        u, ours, sizes = (problem.vector() for _ in range(3))
        u.array[:] = self.u
        fluxes = problem.stated_residual(u, ours)
        whole = [
            np.abs(flux) + np.abs(f.at_zero) for flux, f in zip(fluxes, functions, strict=True)
        ]
        problem.transposed(whole, sizes, absolute=True)
        scale = sizes.array_r + np.abs(problem.load.array_r)
        rows = np.isfinite(scale + self._residual) & (scale > 0)
        rows[self._unused] = False
        scale, misfit = scale[rows], np.abs(ours.array_r - self._residual)[rows]
        fractions = misfit / (scale + 1e-3 * scale.sum() / max(len(scale), 1))
        worst = largest(self._comm, [peak(fractions)])[0]
        for vector in (u, ours, sizes):
            vector.destroy()
        if worst > _AGREEMENT:
            raise InputError(
                f"the PetscDS's functions do not reproduce the program's residual: at a trial u, "
                f"they miss a row by {worst:.2g} of its terms. The residual may have a term of its "
                "own, an f1 that depends on u, an f0 that depends on grad u, or elements other "
                "than Lagrange's"
            )
