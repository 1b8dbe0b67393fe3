"""The energies of one step: the heat, its error, and the work of the sources.

With the mean strain rate `g / dt` of the step, the heat is the midpoint rule `sum w sigma(g / dt) . g`.
That is never negative, and exact for Bean's model while `E` keeps its sign. The trapezoidal rule
takes the mean of the two ends' `sigma` instead. The pointwise difference of the two estimates the
step's error, whatever its order.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...laws.kernels.choice import kernel_of
from ...laws.radial import dots
from ...runtime.arrays import Floats, chunks
from ...runtime.parallel import summed, total
from .steps import Formula, Moment, Steps


@dataclass(frozen=True)
class Heat:
    """Of one step, in the mesh. The first two have an entry for the conductors, and one for the
    windings that have a voltage."""

    sums: Floats
    errors: Floats
    at_points: list[Floats]  # of each of `Steps.rates`


def heat_of(steps: Steps, before: Moment, after: Moment, formula: Formula) -> Heat:
    """Collective."""
    ends = (steps.criticals(each.time, each.u) for each in (before, after))
    laws = [
        each.law(after.dt, None if first is None or last is None else (first + last) / 2)
        for each, first, last in zip(steps.conductions, *ends, strict=True)
    ]
    strains = [np.empty(term.shape) for term in steps.rates]
    for term, strain in zip(steps.rates, strains, strict=True):
        term.operator.apply(after.increment, strain)
    if steps.circuits.operator.count:
        laws.append(steps.circuits.law(after.dt))
        strains[-1] += steps.circuits.offset(after.dt, _mean_drives(before, after, formula))
    sums, heats = np.zeros((2, 2)), []
    for index, (term, law, g) in enumerate(zip(steps.rates, laws, strains, strict=True)):
        size = np.linalg.norm(g, axis=1)
        heats.append(term.weights * size * law.at(slice(None)).phi(size) if len(g) else size)
        mean = (before.sigmas[1 + index] + after.sigmas[1 + index]) / 2
        error = np.abs(term.weights * dots(mean, g) - heats[-1]).sum()
        sums[:, int(index == len(steps.conductions))] += heats[-1].sum(), error
    return Heat(*summed(steps.problem.comm, sums), heats)


def _mean_drives(before: Moment, after: Moment, formula: Formula) -> Floats:
    """As the step's own formula takes them."""
    return (before.drives + after.drives) / 2 if formula.beta else after.drives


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

    def supplied(self, before: Moment, after: Moment, formula: Formula) -> float:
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
            offset = steps.circuits.offset(after.dt, _mean_drives(before, after, formula))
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
