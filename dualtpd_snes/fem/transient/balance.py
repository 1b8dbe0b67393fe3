"""The energies of one step: the heat, its error, and the work of the sources.

With `g = -dt E` for the step's mean `E`, the heat is the midpoint rule `sum w |sigma(g / dt)| |g|`.
That is never negative, and exact for Bean's model while `E` keeps its direction.

The trapezoidal rule would take the mean of the two ends' `sigma`. The fluxes' difference along
`g` estimates the step's error, whatever its order. In a superconductor it counts only as far as the
flux moves at both ends: `J` jumps where a front passes, and the midpoint rule is right there.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...core.problem import Term
from ...laws.kernels.choice import kernel_of
from ...laws.radial import dots, norms, ratios
from ...runtime.arrays import Floats, chunks
from ...runtime.parallel import summed, total
from .steps import Moment, Steps


@dataclass(frozen=True)
class Heat:
    """Of one step, in the mesh. The first three have an entry for the conductors, and one for the
    windings that have a voltage."""

    sums: Floats
    errors: Floats
    sizes: Floats  # that the errors are measured against: with a winding's work on the field
    at_points: list[Floats]  # of each of `Steps.rates`


def heat_of(steps: Steps, before: Moment, after: Moment) -> Heat:
    """Collective."""
    dt, sums, heats = after.dt, np.zeros((3, 2)), []
    ends = (steps.criticals(each.time, each.u) for each in (before, after))
    for index, (each, old, new) in enumerate(zip(steps.conductions, *ends, strict=True)):
        term, critical = steps.rates[index], None if old is None or new is None else (old + new) / 2
        size = norms(g := _strain(term, after.increment))
        flux = each.law(dt, critical).phi(size)
        mean = (before.sigmas[1 + index] + after.sigmas[1 + index]) / 2
        misfit = np.abs(ratios(dots(mean, g), size) - flux)
        heats.append(term.weights * flux * size)
        if not each.is_metal:
            size = np.minimum(
                size, dt * np.minimum(*(norms(_strain(term, at.rate)) for at in (before, after)))
            )
        sums[:2, 0] += heats[-1].sum(), term.weights @ (misfit * size)
    sums[2, 0] = sums[0, 0]
    if steps.circuits.operator.count:
        parts = _of_windings(steps, before, after)
        heats.append(parts[0])
        sums[:, 1] = [each.sum() for each in parts]
    totals, errors, sizes = summed(steps.problem.comm, sums)
    return Heat(totals, errors, sizes, heats)


def _of_windings(steps: Steps, before: Moment, after: Moment) -> tuple[Floats, Floats, Floats]:
    """As `Heat`, for each winding with a voltage. The mean voltage less the induced one may be far
    from a small `R I`, so the heat comes from the currents."""
    circuits, first, last = steps.circuits, before.sigmas[-1][:, 0], after.sigmas[-1][:, 0]
    linked, mean = _strain(steps.rates[-1], after.increment)[:, 0], (first + last) / 2
    drop = linked + circuits.offset(after.dt, (before.drives + after.drives) / 2)[:, 0]
    conductance = circuits.law(after.dt).phi(np.ones(len(drop)))
    squares = (first**2 + last**2) / 2 if after.order > 1 else last**2
    heat, current = squares / conductance, np.sqrt(squares)
    return heat, current * np.abs(drop - mean / conductance), heat + current * np.abs(linked)


def _strain(term: Term, x: PETSc.Vec) -> Floats:
    term.operator.apply(x, strain := np.empty(term.shape))
    return strain


def _mean_drives(before: Moment, after: Moment) -> Floats:
    """As the step's own formula takes them."""
    return (before.drives + after.drives) / 2 if after.order > 1 else after.drives


class Work:
    """The energy that a state stores, and the work of the sources from state to state, by the
    trapezoidal rule. Every method is collective."""

    def __init__(self, steps: Steps, start: Moment) -> None:
        self._steps, self._forces = steps, self._inner_forces(steps, start)

    @staticmethod
    def _inner_forces(steps: Steps, moment: Moment) -> PETSc.Vec:
        """`sum D^T w sigma`, in the fixed rows too."""
        forces, part = steps.unknowns.vector(), steps.unknowns.vector()
        whole, sigmas = steps.unknowns.vector(moment.u.array_r), iter(moment.sigmas)
        for term in steps.problem.terms:
            sigma = np.empty(term.shape) if term.follows_u else next(sigmas)
            if term.follows_u:
                term.operator.apply(whole, sigma)
            term.operator.apply_transpose(term.weights, sigma, part)
            forces.axpy(1, part)
        return forces

    def supplied(self, before: Moment, after: Moment) -> float:
        """Over the step that has just been solved. Call it once for each accepted step."""
        steps, space = self._steps, after.model.space
        forces, inner = steps.problem.load.copy(), self._inner_forces(steps, after)
        is_held = np.zeros(forces.getLocalSize(), bool)
        is_held[steps.unknowns.fixed] = True
        if after.model.obstacles:
            is_held |= np.isfinite(after.model.obstacles.limits(after.model.levels - 1)).any(axis=0)
        forces.array[is_held] = inner.array_r[is_held]
        own = (forces.array_r + self._forces.array_r) @ after.increment.array_r
        self._forces = forces
        if after.model.materials is not before.model.materials:
            # The remanence that carries an applied field through an open boundary.
            first, last = (each.model.materials.offset_of(space) for each in (before, after))
            change = (0 if last is None else last) - (0 if first is None else first)
            own += np.sum(space.weights[:, None] * (before.sigmas[0] + after.sigmas[0]) * change)
        if steps.circuits.operator.count:
            offset = steps.circuits.offset(after.dt, _mean_drives(before, after))
            own += np.vdot(before.sigmas[-1] + after.sigmas[-1], offset)
        return total(steps.problem.comm, own / 2)

    def stored(self, moment: Moment) -> float:
        """`sum w F(g)`, with any reactions and Robin terms."""
        space, law = moment.model.space, self._steps.problem.terms[0].law
        space.operator.apply(moment.u, g := np.empty(moment.sigmas[0].shape))
        if (offset := moment.model.materials.offset_of(space)) is not None:
            g += offset
        with np.errstate(all="ignore"):
            own = sum(space.weights[r] @ kernel_of(law.at(r)).energy(g[r]) for r in chunks(len(g)))
        return total(space.mesh.comm, own) + moment.model.lower.work(moment.u) / 2
