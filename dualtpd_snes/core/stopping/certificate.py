"""The duality gap of an iterate, with its equilibrium part. See docs/certificate.md.

For any `s`, with `r = D^T w s - f`,

    E(u) - min E <= sum w (F(g) + F*(s) - s.g) + r.(u - u*).

A preconditioner's estimate of the last term misses whatever the preconditioner misses. So `s` is
corrected until `r` is rounding, or small enough for Friedrichs' inequality to bound that term.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from ...linalg.fallback import LinearSolveError
from ...runtime.arrays import Floats, peak
from ...runtime.parallel import largest, total
from ..certifiable import SMALL, Certifiable, Equilibration, ResidualBound
from ..equilibration import ROUNDING_OF_LOAD, beyond_rounding, excess_residual
from ..gap import Gap, Status, ratio
from ..methods.options import GAP_RTOL
from ..stepping import Step
from .request import field_tolerance

_EVENT = PETSc.Log.Event("DualTPDCertify")

# The quick check's limit on the defect, over the root of the tolerance: multigrid that was made
# for the mesh leaves about this much in an iterate that meets the tolerance.
_QUICK_DEFECT = 30.0
# A correction aims at this fraction of its goal, so that one correction is mostly enough. It
# counts as progress only if it reduces the residual by this factor.
_MARGIN = 0.5
# Rounding, or the shift of a singular `S`, stalls CG below this. A new residual then does better.
_LEAST_RTOL = 1e-6
# An estimate that is this many times too small shows a mode that the preconditioner misses.
_MISLED = 10


@dataclass(frozen=True)
class Certificate:
    """A gap, with the corrected flux at which it was evaluated."""

    gap: Gap
    sigma: Floats | None = None  # behind a confirmed gap
    field_change: float = 0.0  # the relative error of the fields that equilibrating has shown


def certify(
    system: Certifiable, step: Step | None, tolerance: float, is_quick: bool = False
) -> Certificate:
    """The gap of the system's iterate, to which `step` has led.

    The costly confirmation runs only if the gap may be within `tolerance`. Otherwise the gap's
    status is `UNCHECKED`.
    """
    is_exact = system.has_certificate and not system.calls_the_host
    status = Status.BOUND if is_exact and not is_quick else Status.ESTIMATE
    if (sigma := system.flux_at_rest()) is not None:
        return Certificate(Gap((), status=status), sigma)
    if not system.has_certificate:
        return Certificate(replace(system.gap(), status=status))
    try:
        with _EVENT, np.errstate(all="ignore"):
            gap = system.gap()
            is_near = gap.relative <= tolerance and tolerance > 0
            if not (is_near and (gap := estimate(system, step, tolerance)).overall <= tolerance):
                return Certificate(gap)
            gap = replace(gap, status=status)
            return is_quick and _quick(system, gap, tolerance) or _full(system, gap, tolerance)
    except LinearSolveError:
        return Certificate(Gap.infinite(Status.FAILED))


def estimate(system: Certifiable, step: Step | None, tolerance: float) -> Gap:
    """The gap with its equilibrium part estimated by the preconditioner.

    If the gap is within `tolerance`, the system is left with blocks that fit the iterate. Raises
    LinearSolveError if a solver fails.
    """
    if not system.has_certificate:
        return system.gap()
    if step and system.inner.has_matrix:
        energy = system.estimated_equilibrium() if step.remainder is None else step.remainder / 2
        gap = replace(system.gap(), equilibrium=energy)
        if step.blocks_fit or not gap.overall <= tolerance:
            return gap
    system.renew_blocks(tolerance)
    return replace(system.gap(), equilibrium=system.estimated_equilibrium())


def defect(system: Certifiable, equilibration: Equilibration, work: float) -> float:
    """`|r|_1 |u|_inf / work`: the relative change of the load for which `sigma` is exact."""
    sizes, size_of_u = equilibration.force_sizes(), largest(system.comm, [peak(system.u)])[0]
    # Where offsets do the work, `u` may vanish.
    forces = min(ratio(work, size_of_u), total(system.comm, sizes.sum()))
    return ratio(excess_residual(equilibration.residual, sizes), forces)


def _quick(system: Certifiable, gap: Gap, tolerance: float) -> Certificate | None:
    """The quick check, which trusts multigrid that was built for this discretisation. None if it
    does not apply or cannot decide."""
    inner, start = system.inner, system.equilibration()
    if not (inner.is_tailored and system.is_smooth and start.residual.getSize() > SMALL):
        return None
    if system.has_rough_gap:
        gap = replace(gap, terms=start.gap().terms)
    # The estimate cannot be split among the terms, so it is added to each term's gap.
    terms = tuple(replace(term, is_negligible=False) for term in gap.terms)
    worst = replace(gap, terms=terms, equilibrium=inner.condition_estimate * gap.equilibrium)
    rtol = ratio(_QUICK_DEFECT * math.sqrt(tolerance), defect(system, start, gap.work))
    if rtol < 1 or not worst.meets(tolerance):
        # A digit's worth of CG steps measures what the condition number could hide.
        change, steps = start.residual.duplicate(), inner.iterations_per_digit
        inner.refine(
            start.residual, change, _LEAST_RTOL, lambda n, fall, _: n >= steps and fall <= rtol
        )
        worst = replace(worst, equilibrium=max(gap.equilibrium, start.residual.dot(change) / 2))
        change.destroy()
    is_decided = worst.meets(tolerance) or worst.overall > tolerance
    return Certificate(worst, start.sigma) if is_decided and inner.is_tailored else None


def _full(system: Certifiable, estimated: Gap, tolerance: float) -> Certificate:
    """The full check: corrects `sigma` until its residual passes the rounding test or the
    Friedrichs test, and evaluates the gap there."""
    unused = _MARGIN * (math.sqrt(tolerance) - math.sqrt(estimated.overall)) ** 2
    bound = system.residual_bound(unused * estimated.least_work, field_tolerance(tolerance))
    # A singular problem's load is consistent only to the rounding of all its terms.
    work = estimated.work if system.is_singular else estimated.least_work
    end, removed = _equilibrated(system, bound, work)

    gap = replace(end.gap(), status=estimated.status)
    if (energy := bound.energy(end.residual)) <= bound.budget:
        gap = replace(gap, equilibrium=energy)
    elif not (relative_residual := defect(system, end, work)) <= ROUNDING_OF_LOAD:
        # No solver gets further. What is left costs this much if u* is no larger than u.
        is_small = relative_residual * work <= max(tolerance, GAP_RTOL.default) * gap.work
        status = Status.ESTIMATE if is_small else Status.FAILED
        gap = replace(gap, data_error=gap.data_error + relative_residual * work, status=status)
    is_off = gap.overall > tolerance or end.field_change > field_tolerance(tolerance)
    if is_off and removed > _MISLED * estimated.equilibrium and gap.is_confirmed:
        system.inner.distrust("its preconditioner hid part of the equilibrium error")
    return Certificate(gap, end.sigma, end.field_change)


def _equilibrated(
    system: Certifiable, bound: ResidualBound, work: float
) -> tuple[Equilibration, float]:
    """Iterative refinement `sigma -= K D S^-1 r`. Returns the result, and the correction's
    energy."""

    def shortfall(each: Equilibration) -> float:
        """The factor by which the residual must still fall."""
        by_bound = math.sqrt(ratio(bound.energy(each.residual), bound.budget))
        return (
            by_bound
            if by_bound <= 1
            else min(by_bound, defect(system, each, work) / ROUNDING_OF_LOAD)
        )

    def is_within_bound(step: int, fall: float, residual: Callable[[], PETSc.Vec]) -> bool:
        # It costs a product with `S`, so the plain norm must be near its own goal first.
        is_near = bound.budget > 0 and fall * left < _MISLED
        return is_near and bound.energy(residual()) <= bound.budget

    best = start = system.equilibration()
    left, removed, change = shortfall(start), 0.0, start.residual.duplicate()
    while left > 1:
        # A nearly singular `S` magnifies what dropping the rounding does to the residual's sum.
        # So only a tight solve for the whole residual shows that the solver is at fault.
        for right, rtol in (
            (beyond_rounding(best, system.is_singular), max(_MARGIN**2 / left, _LEAST_RTOL)),
            (best.residual, _LEAST_RTOL),
        ):
            system.inner.refine(right, change, rtol, is_within_bound)
            after = shortfall(corrected := best.corrected(change))
            if after < max(_MARGIN * left, 1):
                best, left, removed = corrected, after, removed + start.residual.dot(change) / 2
                break
        else:
            if not system.inner.strengthen("it could not remove the equilibrium error"):
                break
    change.destroy()
    return best, removed
