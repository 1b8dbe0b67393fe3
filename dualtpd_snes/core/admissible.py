"""Keeping `g` and `s` within their laws' bounds, and loads that no such `s` can carry."""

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
_INSIDE = 0.9  # the share of its bound that a start may reach


class NoSolution(InputError):
    """The problem on this mesh has none."""


def largest_feasible_step(iterate: Iterate, change: Floats, dual: bool) -> float:
    """How far `g`, or `s`, can go along `change` within its bounds; 0 if it is outside."""
    nearness = 0.0
    for state, dv in zip(iterate.states, iterate.problem.split_sigma(change), strict=True):
        fields = (state.shares_of_bound(v, dual) for v in (state.s if dual else state.g, dv))
        for (_, here), (_, step) in zip(*fields, strict=True):
            left, along = 1 - dots(here, here), dots(here, step)
            root = np.sqrt(along**2 + left * dots(step, step))
            nearness = max(nearness, peak((along + root) / left) if (left > 0).all() else math.inf)
    nearness = largest(iterate.comm, [nearness])[0]
    return 1 / nearness if nearness else math.inf


def pull_inside(iterate: Iterate, has_data: bool) -> None:
    """Scales the bounded part of `s`, which may cost it its equilibrium; and `u`, if it can."""
    nearness = 0.0
    for state in iterate.states:
        shares = [(run, norms(share)) for run, share in state.shares_of_bound(state.s, dual=True)]
        most = largest(iterate.comm, [max((peak(sizes) for _, sizes in shares), default=0)])[0]
        for run, sizes in shares if most > _INSIDE else []:
            state.s[run][sizes > 0] *= _INSIDE / most
        strains = (peak(norms(share)) for _, share in state.shares_of_bound(state.g, dual=False))
        nearness = max([nearness, *strains])
    if (nearness := largest(iterate.comm, [nearness])[0]) > _INSIDE and not has_data:
        iterate.u.scale(_INSIDE / nearness)
        iterate.update_strain()


def check_solvable(iterate: Iterate, direction: Direction, first_work: float) -> None:
    """Raises NoSolution if the step shows a way on which the energy, or its dual, has no end.

    `first_work` is that of a start from zero, or infinite.
    """
    if iterate.traits & Trait.BOUNDED_FLUX:
        _check_load(iterate, direction)
        # Beside a material without a bound no step is quite such a way, but `u` runs off.
        if iterate.inadmissible and iterate.energy() < -_FAR * first_work:
            raise NoSolution(_OVERLOADED)
    if iterate.traits & Trait.BOUNDED_STRAIN and iterate.inadmissible:
        _check_data(iterate)


def _check_load(iterate: Iterate, direction: Direction) -> None:
    problem, du = iterate.problem, direction.du
    pull, size = problem.load.dot(du), du.norm()
    if not pull > 0:
        return
    length = _FAR * max(1.0, iterate.u.norm() / size)
    pairs = zip(iterate.states, problem.split_sigma(direction.dg), strict=True)
    carried = total(iterate.comm, sum(state.slope(state.g, dg, length) for state, dg in pairs))
    if carried < (1 - 1e-9) * pull:
        share = math.ceil(1000 * carried / pull) / 1000
        advice = f". It can carry at most {share:g} times as much" if 0 < share < 1 else ""
        raise NoSolution(_OVERLOADED + advice)
    if carried < (1 + 1e-7) * pull:
        raise NoSolution(
            "the load is at the very limit that the law's bounded flux can carry, where the "
            "problem has no solution, or has ones of any size"
        )


def _check_data(iterate: Iterate) -> None:
    """Any admissible `u` leaves `sum w s.g` below `sum w bound |s|`. Here `s` has grown so large
    that a change of the free unknowns hardly matters to that sum."""
    forces, sums = iterate.problem.vector(), np.zeros(3)
    iterate.problem.transposed([state.s for state in iterate.states], forces)
    iterate.problem.project(forces)
    for state in iterate.states:
        sizes, is_bounded = state.weights * state.a * state.phi_b, np.zeros(len(state.a), bool)
        for run, shares in state.shares_of_bound(state.g, dual=False):
            shares = norms(shares)
            is_bounded[run] = own = shares > 0
            sums[0] += (sizes[run][own] / shares[own]).sum()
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
