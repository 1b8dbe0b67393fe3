"""The duality gap of an iterate, with its equilibrium error. See docs/certificate.md.

For any `s`, with `r = D^T w s - f`,

    E(u) - min E <= sum w (F(g) + F*(s) - s.g) + r.(u - u*).

A preconditioner's estimate of the last term misses whatever the preconditioner misses. So `s` is
corrected until `r` is small by plain norms, in which no preconditioner has a state.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ...linalg.fallback import LinearSolveError
from ...runtime.arrays import Floats, peak
from ...runtime.parallel import largest, total
from ..system import Aim, Balance, Step, System

_EVENT = PETSc.Log.Event("DualTPDCertify")

# The defect is |r| |u| / work. It hides a gap of at most itself, and of about C defect^2 if the
# softest mode is C times as soft as the solution. How small it must be, as factors of
# sqrt(tolerance): in general; with our own multigrid; and once that has been checked.
_THOROUGH, _TAILORED, _PROVEN = 3e-6, 3.0, 30.0
_SOFTEST = 1e9  # the C that the first allows for
# Loads are consistent, and sums are exact, only to about this defect.
_LEAST_DEFECT = 1e-11
_ROUNDING = 16 * np.finfo(float).eps
# Below this many unknowns, thoroughness costs little.
_LARGE = 10000
_MOST_CORRECTIONS = 12


@dataclass(frozen=True)
class Certificate:
    gap: float  # relative
    # If so, `gap` bounds the error. If not, it is an estimate.
    is_confirmed: bool = False
    # No solver could bring `sigma` into equilibrium.
    is_stuck: bool = False
    # The `sigma` behind the gap, and the squared S^-1 norm of its equilibrium error.
    sigma: Floats | None = None
    imbalance: float = 0.0

    def meets(self, tolerance: float) -> bool:
        return self.is_confirmed and self.gap <= tolerance


def combined(fenchel_young: float, imbalance: float) -> float:
    """The gap after the least correction of `sigma`, where that is small."""
    return (math.sqrt(abs(fenchel_young)) + math.sqrt(abs(imbalance) / 2)) ** 2


def certify(system: System, step: Step | None, tolerance: float) -> Certificate:
    """It confirms only a gap that may be within `tolerance`. `step` led to the iterate."""
    if system.is_at_rest():
        return Certificate(0.0, is_confirmed=True, sigma=np.zeros_like(system.sigma))
    if not system.fenchel_young_gap <= tolerance:
        return Certificate(system.fenchel_young_gap)
    try:
        with _EVENT, np.errstate(all="ignore"):
            return _certify(system, step, tolerance)
    except LinearSolveError:
        return Certificate(math.inf, is_stuck=True)


def estimate(system: System, step: Step | None, aim: Aim) -> float:
    """The gap by the preconditioner alone, for a monitor."""
    if not (system.work > 0 and math.isfinite(system.fenchel_young)):
        return system.fenchel_young_gap
    imbalance = step.remainder if step else None
    if imbalance is None:
        try:
            if not (step and system.inner.has_matrix):
                system.linearise(aim)
            imbalance = system.estimated_imbalance()[0]
        except LinearSolveError:
            return math.inf
    return system.relative(combined(system.fenchel_young, imbalance))


def is_solved_to_rounding(system: System) -> bool:
    """A test that needs no linear solve, for a start."""
    if not system.fenchel_young_gap <= 1e-26:
        return False
    return _plain_defect(system) <= 1e-13


def _certify(system: System, step: Step | None, tolerance: float) -> Certificate:
    def gap_with(imbalance: float) -> float:
        return system.relative(combined(system.fenchel_young, imbalance))

    has_blocks = step is not None and system.inner.has_matrix
    imbalance, reach = step.remainder if step and has_blocks else None, 0.0
    if has_blocks and imbalance is None:
        imbalance, reach = system.estimated_imbalance()
    if imbalance is None or (step and not step.blocks_fit and gap_with(imbalance) <= tolerance):
        system.linearise(Aim(tolerance))
        imbalance, reach = system.estimated_imbalance()
    if not gap_with(imbalance) <= tolerance:
        return Certificate(gap_with(imbalance))

    found = None
    is_known = system.inner.is_tailored and system.is_smooth
    if is_known and system.equilibrium_error().getSize() > _LARGE:
        found = _quickly(system, imbalance, tolerance)
    certificate, true_imbalance = found or _thoroughly(system, reach, tolerance)
    if true_imbalance and not found:
        system.inner.note_check(true_imbalance <= 4 * imbalance)
    expected = max(10, system.inner.slack if found else 0) * imbalance
    was_hidden = true_imbalance > expected and gap_with(true_imbalance) > tolerance
    if was_hidden and certificate.gap > tolerance:
        system.inner.distrust("its preconditioner hid part of the equilibrium error")
    return certificate


def _plain_defect(system: System) -> float:
    """By the better of two of Hoelder's inequalities."""
    error, u = system.equilibrium_error(), system.u
    squares = total(system.comm, u @ u)
    # Where u is still zero, it says nothing of the solution's size.
    if not squares or system.least_size:
        return math.inf
    by_peak = error.norm(PETSc.NormType.NORM_1) * _peak_of_u(system)
    return system.relative(min(error.norm() * math.sqrt(squares), by_peak))


def _peak_of_u(system: System) -> float:
    return float(largest(system.comm, [peak(system.u), system.least_size]).max())


def _quickly(
    system: System, imbalance: float, tolerance: float
) -> tuple[Certificate, float] | None:
    """For our own multigrid on our own elements. None if that turns out weak."""
    factor = _PROVEN if system.inner.is_proven else _TAILORED
    defect, depth = _plain_defect(system), max(factor * math.sqrt(tolerance), _LEAST_DEFECT)
    worst = system.inner.slack * imbalance
    # Where the estimate's slack could decide, a digit's worth of CG steps measures the truth.
    is_close = system.relative(combined(system.fenchel_young, worst)) > tolerance
    if is_close or not defect <= depth:
        error = system.equilibrium_error()
        change, steps = error.duplicate(), system.inner.iterations_per_digit if is_close else 0
        rtol = depth / max(defect, depth)
        is_solved = defect < math.inf and system.inner.refine(error, change, rtol, steps)
        measured = max(imbalance, error.dot(change))
        worst = measured if is_close else max(measured, worst)
        change.destroy()
        if not (is_solved and system.inner.is_tailored):
            return None
    imbalance = worst
    gap = system.relative(combined(system.fenchel_young, imbalance))
    return Certificate(gap, is_confirmed=True, sigma=system.sigma, imbalance=imbalance), imbalance


def _thoroughly(system: System, reach: float, tolerance: float) -> tuple[Certificate, float]:
    """Iterative refinement of `sigma`. Returns the true imbalance of the given one too."""
    error, balance, imbalance = system.equilibrium_error(), system.balance(), 0.0
    change, depth = error.duplicate(), max(_THOROUGH * math.sqrt(tolerance), _LEAST_DEFECT)
    size = max(reach, _peak_of_u(system))
    excess = _excess(system, balance)
    # On stretched cells, the shift of a singular S stalls a solve before its seventh digit.
    least = 1e-5 if system.is_singular else 1e-7
    for _ in range(_MOST_CORRECTIONS):
        defect = system.relative(excess * size)
        if defect <= depth:
            break
        system.inner.refine(balance.residual, change, min(max(0.3 * depth / defect, least), 0.1))
        corrected = balance.corrected(change)
        if (left := _excess(system, corrected)) < 0.9 * excess:
            balance, excess, imbalance = corrected, left, imbalance + error.dot(change)
            size = max(size, change.norm(PETSc.NormType.INFINITY))
        elif not system.inner.strengthen("it could not remove the equilibrium error"):
            break
    change.destroy()

    defect = system.relative(excess * size)
    hidden = min(defect, _SOFTEST * defect**2) if defect > _LEAST_DEFECT else 0.0
    gap = system.relative(max(balance.fenchel_young(), 0.0)) + hidden
    is_stuck = not hidden <= tolerance / 2
    certificate = Certificate(
        gap if math.isfinite(gap) else math.inf,
        is_confirmed=not is_stuck,
        is_stuck=is_stuck,
        sigma=balance.sigma,
        imbalance=2 * hidden * system.work,
    )
    return certificate, imbalance


def _excess(system: System, balance: Balance) -> float:
    """The sum of the residual's entries, beyond what rounding explains."""
    beyond = np.abs(balance.residual.array_r) - _ROUNDING * balance.term_sizes()
    return total(system.comm, np.maximum(beyond, 0).sum())
