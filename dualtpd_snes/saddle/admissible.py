"""Keeping `g` and `s` within their laws' bounds, and loads that no such `s` can carry."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats, peak
from ..errors import InputError
from ..laws.radial import dots, norms
from ..parallel import largest, summed, total
from ..pointwise.response import Trait
from .iterate import Iterate
from .system import Direction

# An energy that still falls after this many times the step, or the solution, has no minimum.
_FAR = 1e12
_OVERLOADED = "the problem has no solution: the law's flux has a bound, and cannot carry this load"
_INSIDE = 0.9  # the share of its bound that a start may reach


class NoSolution(InputError):
    """The problem on this mesh has none."""


def room(iterate: Iterate, change: Floats, dual: bool) -> float:
    """How far `g`, or `s`, can go along `change` within its bounds; 0 if it is outside."""
    nearness = 0.0
    for part, dv in zip(iterate.parts, iterate.problem.split_sigma(change), strict=True):
        fields = (part.shares_of_bound(v, dual) for v in (part.s if dual else part.g, dv))
        for (_, here), (_, step) in zip(*fields, strict=True):
            left, along = 1 - dots(here, here), dots(here, step)
            root = np.sqrt(along**2 + left * dots(step, step))
            nearness = max(nearness, peak((along + root) / left) if (left > 0).all() else math.inf)
    nearness = largest(iterate.comm, [nearness])[0]
    return 1 / nearness if nearness else math.inf


def pull_inside(iterate: Iterate, has_data: bool) -> None:
    """Scales the bounded part of `s`, which may cost it its equilibrium; and `u`, if it can."""
    nearness = 0.0
    for part in iterate.parts:
        shares = [(run, norms(share)) for run, share in part.shares_of_bound(part.s, dual=True)]
        most = largest(iterate.comm, [max((peak(sizes) for _, sizes in shares), default=0)])[0]
        for run, sizes in shares if most > _INSIDE else []:
            part.s[run][sizes > 0] *= _INSIDE / most
        strains = (peak(norms(share)) for _, share in part.shares_of_bound(part.g, dual=False))
        nearness = max([nearness, *strains])
    if (nearness := largest(iterate.comm, [nearness])[0]) > _INSIDE and not has_data:
        iterate.u.scale(_INSIDE / nearness)
        iterate.update_strain()


def check_solvable(iterate: Iterate, direction: Direction, first_work: float) -> None:
    """Raises NoSolution if the step shows a way on which the energy, or its dual, has no end.

    `first_work` is that of a start from zero, or infinite.
    """
    if iterate.traits & Trait.LIMITED:
        _check_load(iterate, direction)
        # Beside a material without a bound no step is quite such a way, but `u` runs off.
        if iterate.inadmissible and iterate.energy() < -_FAR * first_work:
            raise NoSolution(_OVERLOADED)
    if iterate.traits & Trait.CAPPED and iterate.inadmissible:
        _check_data(iterate)


def _check_load(iterate: Iterate, direction: Direction) -> None:
    problem, du = iterate.problem, direction.du
    pull, size = problem.load.dot(du), du.norm()
    if not pull > 0:
        return
    length = _FAR * max(1.0, iterate.u.norm() / size)
    pairs = zip(iterate.parts, problem.split_sigma(direction.dg), strict=True)
    carried = total(iterate.comm, sum(part.slope(part.g, dg, length) for part, dg in pairs))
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
    iterate.problem.transposed([part.s for part in iterate.parts], forces)
    iterate.problem.project(forces)
    for part in iterate.parts:
        sizes, is_capped = part.weights * part.a * part.phi_b, np.zeros(len(part.a), bool)
        for run, shares in part.shares_of_bound(part.g, dual=False):
            shares = norms(shares)
            is_capped[run] = own = shares > 0
            sums[0] += (sizes[run][own] / shares[own]).sum()
        sums[1:] += part.dot(part.s, part.g), sizes[~is_capped].sum()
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
