"""Keeps the strain `g` and the flux `s` within their laws' bounds, and detects problems that those
bounds leave without a solution."""

from __future__ import annotations

import math

import numpy as np

from ..laws.kernels.base import Trait
from ..laws.radial import dots, norms
from ..runtime.arrays import Floats, peak
from ..runtime.errors import InputError
from ..runtime.parallel import largest, summed, total
from .iterate import Iterate
from .stepping import Direction

# An energy that still falls after this many times the step, or the solution, has no minimum.
_FAR = 1e12
_OVERLOADED = "the problem has no solution: the law's flux has a bound, and cannot carry this load"
# A flux that has stopped growing at this multiple of the first strain counts as bounded. Much
# further out, a formula for plasticity cancels to rounding error.
_SATURATED = 1e8
# It may grow again beyond that, so the steps go on: until so many have not brought the gap this
# near, or one goes this many times further.
_PATIENCE, _NEAR, _LOST = 3, 1e-2, 1e40
_INSIDE = 0.9  # the fraction of a bound that an initial guess may reach


class NoSolution(InputError):
    """The discrete problem has no solution, since the load or the data exceed a law's bound."""


def largest_feasible_step(iterate: Iterate, change: Floats, dual: bool) -> float:
    """The largest `t` for which `g + t change`, or with `dual` `s + t change`, stays within the
    laws' bounds. It is 0 if the field is beyond a bound already."""
    nearness = 0.0
    for state, dv in zip(iterate.states, iterate.problem.split_sigma(change), strict=True):
        fields = (state.fractions_of_bound(v, dual) for v in (state.s if dual else state.g, dv))
        for (_, here), (_, step) in zip(*fields, strict=True):
            left, along = 1 - dots(here, here), dots(here, step)
            root = np.sqrt(along**2 + left * dots(step, step))
            nearness = max(nearness, peak((along + root) / left) if (left > 0).all() else math.inf)
    nearness = largest(iterate.comm, [nearness])[0]
    return 1 / nearness if nearness else math.inf


def pull_inside(iterate: Iterate, has_data: bool) -> None:
    """Scales an initial guess down to `_INSIDE` times its laws' bounds.

    Scaling `s` may destroy its equilibrium. `u` is scaled only if the problem has no prescribed
    values or offsets, which `has_data` tells.
    """
    nearness = 0.0
    for state in iterate.states:
        fractions = [(run, norms(v)) for run, v in state.fractions_of_bound(state.s, dual=True)]
        most = largest(iterate.comm, [max((peak(sizes) for _, sizes in fractions), default=0)])[0]
        for run, sizes in fractions if most > _INSIDE else []:
            state.s[run][sizes > 0] *= _INSIDE / most
        strains = (peak(norms(v)) for _, v in state.fractions_of_bound(state.g, dual=False))
        nearness = max([nearness, *strains])
    if (nearness := largest(iterate.comm, [nearness])[0]) > _INSIDE and not has_data:
        iterate.u.scale(_INSIDE / nearness)
        iterate.update_strain()


def check_solvable(iterate: Iterate, direction: Direction, first_work: float) -> None:
    """Raises NoSolution if the step shows that the energy, or the dual energy, is unbounded.

    `first_work` is the work after the first step from zero, or infinity if that is unknown.
    """
    if iterate.traits & Trait.BOUNDED_FLUX:
        _check_load(iterate, direction)
        # Next to a material with unbounded flux, no single step shows this, but `u` diverges.
        if iterate.inadmissible and iterate.energy() < -_FAR * first_work:
            raise NoSolution(_OVERLOADED)
    if iterate.traits & Trait.BOUNDED_STRAIN and iterate.inadmissible:
        _check_data(iterate)


def _check_load(iterate: Iterate, direction: Direction) -> None:
    """The energy has no minimum if `sum w grad F(g + t dg).dg < load.du` as `t` grows."""
    problem, du = iterate.problem, direction.du
    pull, size = problem.load.dot(du), du.norm()
    if not pull > 0:
        return
    length = _FAR * max(1.0, iterate.u.norm() / size)
    pairs = zip(iterate.states, problem.split_sigma(direction.dg), strict=True)
    carried = total(iterate.comm, sum(state.slope(state.g, dg, length) for state, dg in pairs))
    if carried < (1 - 1e-9) * pull:
        raise _overloaded(carried / pull)
    if carried < (1 + 1e-7) * pull:
        raise NoSolution(
            "the load is at the very limit that the law's bounded flux can carry, where the "
            "problem has no solution, or has ones of any size"
        )


def _overloaded(fraction: float) -> NoSolution:
    fraction = math.ceil(1000 * max(fraction, 0)) / 1000
    advice = f". It can carry at most {fraction:g} times as much" if 0 < fraction < 1 else ""
    return NoSolution(_OVERLOADED + advice)


class Collapse:
    """Detects a load past collapse, where no law states a bound on its flux.

    A density may grow linearly in some directions only, as perfect plasticity does. The steps then
    run off along such a direction `v`. By convexity the energy falls along the whole ray while
    `sum w grad F(t D v).D v < load.v`, and it has no minimum if the left side stops growing.
    """

    def __init__(self, iterate: Iterate) -> None:
        self._iterate, self._far = iterate, 0.0
        self._fraction: float | None = None  # of the load that such a ray can carry
        self._idle_steps = 0

    def check(self, direction: Direction, length: float) -> None:
        """Collective. Raises NoSolution if `u + length du` lies far out on such a ray, and the
        steps find no minimum out there."""
        iterate = self._iterate
        strain = max(state.largest()[0] for state in iterate.states)
        strain, change = largest(iterate.comm, [strain, peak(direction.dg)])
        if not self._far:
            self._far = _SATURATED * max(1.0, strain, change * iterate.is_blank())
        if self._fraction is not None:
            self._idle_steps += not iterate.fenchel_young < _NEAR * iterate.work
        if self._far < strain + length * change and change < math.inf:
            found = self._carried_fraction(direction, length)
            self._fraction = self._fraction if found is None else found
        is_lost = self._idle_steps >= _PATIENCE or not length * change < _LOST * self._far
        if self._fraction is not None and is_lost:
            raise _overloaded(self._fraction)

    def _carried_fraction(self, direction: Direction, length: float) -> float | None:
        """The fraction of the load that the flux carries along `u + length du`, if that has stopped
        growing below 1."""
        iterate, problem, shrink = self._iterate, self._iterate.problem, max(1.0, length)
        v = iterate.u.copy()
        v.array[problem.fixed] = 0
        v.axpby(length / shrink, 1 / shrink, direction.du)
        strains = problem.strains(v, flat := np.empty(problem.sigma_size))
        pull, size = problem.load.dot(v), largest(iterate.comm, [peak(flat)])[0]
        v.destroy()
        pairs = list(zip(iterate.states, strains, strict=True))
        near, far = (
            total(iterate.comm, sum(state.slope(0 * dg, dg, t / size) for state, dg in pairs))
            for t in (1e-2 * self._far, self._far)
        )
        # A small flux that still grows like a power will reach the load.
        most = min(0.1 * (pull - far), 1e-3 * far if far > 0 else math.inf)
        if far < pull and abs(far - near) <= most:
            return float(far / pull) if pull > 0 else 0.0
        return None


def _check_data(iterate: Iterate) -> None:
    """Raises NoSolution if no `u` with the prescribed values meets the bound on the strain.

    Every admissible `u` has `sum w s.g <= sum w bound |s|`. If this iterate violates that by far
    more than a change of the free unknowns could make up, none is admissible.
    """
    forces, sums = iterate.problem.vector(), np.zeros(3)
    iterate.problem.transposed([state.s for state in iterate.states], forces)
    iterate.problem.project(forces)
    for state in iterate.states:
        sizes, is_bounded = state.weights * state.a * state.phi_b, np.zeros(len(state.a), bool)
        for run, fractions in state.fractions_of_bound(state.g, dual=False):
            fractions = norms(fractions)
            is_bounded[run] = own = fractions > 0
            sums[0] += (sizes[run][own] / fractions[own]).sum()
        sums[1:] += state.dot(state.s, state.g), sizes[~is_bounded].sum()
    most, work, others = summed(iterate.comm, sums)
    size = largest(iterate.comm, [peak(iterate.u.array_r)])[0]
    others += size * total(iterate.comm, np.abs(forces.array_r).sum())
    forces.destroy()
    if work - most > 1e3 * others + 1e-9 * most:
        raise NoSolution(
            "the problem has no solution on this mesh: the law bounds the size of D u, and the "
            "prescribed values, as the elements interpolate them, need at least "
            f"{100 * (work / most - 1):.2g} % more"
        )
