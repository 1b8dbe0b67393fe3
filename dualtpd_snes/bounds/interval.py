"""The bounds themselves. For any admissible `u` and any balanced `tau`,

E(u) - int (F(g) + F*(tau) - tau.g) <= min E <= E(u),   with g = D u + offset.

Reactions and Robin terms add to the load and to the gap: see `lower_dual.py`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..core.iterate import State
from ..linalg.fallback import LinearSolveError
from ..problems.model import Model
from ..runtime.arrays import Floats
from ..runtime.parallel import summed, total
from .admissible import Admissible
from .boundary_values import missed_values
from .dual import Sharpened, sharpening_degree
from .equilibrated import equilibrated, finite_on_axis
from .integrals import integrals
from .primal import Primal

_EVENT = PETSc.Log.Event("DualTPDBounds")
_ROUNDING = 1e-14  # of the work
# The shares of the gap beyond which an allowance is too large to be trusted: for the data, whose
# effect is its square root, and for the quadrature.
_DATA, _QUADRATURE = 1e-3, 0.25
_EMPHASES = 16.0, 4000.0  # on the quadrature, and on the data
_WITHIN_REACH = 30.0  # times those shares


@dataclass
class Interval:
    lower: float
    upper: float
    relative: float  # the width over the work
    shares: Floats  # of the width, in each cell
    doubts: list[str]  # the assumptions that fail; with any, the interval is an estimate
    may_settle: bool = False  # a little more refinement may remove them all

    @property
    def is_guaranteed(self) -> bool:
        return not self.doubts


def bound(model: Model, state: State, gap: float, work: float, expected: float) -> Interval:
    """The solver's `gap` is relative to `work`. `expected` is a guess at the relative width."""
    with _EVENT, np.errstate(all="ignore"):
        primal = Primal(model, state, work)
        is_free = not (primal.work or model.sources.marks or model.boundary.has_load or model.exact)
        if gap == 0 and is_free and not total(primal.comm, missed_values(primal)[1].sum()):
            # Nothing is strained beyond rounding, which no refinement would make relatively small.
            return Interval(0.0, 0.0, 0.0, np.zeros(len(model.mesh.cells)), [])
        # No mesh does better than this, as a rule.
        power = 2 * model.space.degree / model.mesh.dimension
        expected = min(expected, 0.1 * float(model.mesh.total_cells) ** -power)
        try:
            tolerance = max(1e-2 * expected * primal.strain_work, _ROUNDING * primal.work)
            return _interval(primal, tolerance)
        except LinearSolveError as error:
            return _unbounded(np.zeros(len(model.mesh.cells)), str(error))


def _unbounded(shares: Floats, cause: str) -> Interval:
    return Interval(-math.inf, math.inf, math.inf, shares, [cause])


def _interval(primal: Primal, tolerance: float) -> Interval:
    model, comm = primal.model, primal.comm
    tau = equilibrated(primal, tolerance)
    if degree := sharpening_degree(primal):
        if not model.sources.marks:
            # With no load, the potential can make up for what scaling takes.
            tau = Admissible(primal, tau)
        tau = finite_on_axis(primal, Sharpened(primal, tau, degree))
    tau = Admissible(primal, tau)
    (energies, gaps), changes = integrals(primal, tau)
    # A derived load is among the energies. It acts on the boundary too, so that no value there can
    # lower the energy.
    pull, shift, of_values = 0.0, 0.0, np.zeros_like(gaps)
    if not model.has_derived_load:
        # So is any load, where there are reactions or Robin terms.
        pull = 0.0 if model.lower else model.load.dot(primal.u)
        shift, of_values = missed_values(primal)
    parts = np.array([energies, np.maximum(gaps, 0), changes, tau.unresolved, of_values])
    energy, gap, quadrature, unresolved, missed = summed(comm, parts.sum(axis=1))

    rounding = _ROUNDING * primal.work
    for_data = 2 * math.sqrt(gap * (unresolved + missed)) + unresolved + missed + tau.unmatched
    upper = energy - pull + shift + quadrature + for_data + rounding
    width = gap + 2 * (quadrature + for_data + rounding) + tau.defect
    size = gap + 100 * rounding + tau.defect
    is_resolved = unresolved <= _DATA * size and tau.unmatched <= math.sqrt(_DATA) * size
    holds = {
        "the elements do not resolve the sources or the flux data": is_resolved,
        "the elements do not hold the Dirichlet data exactly": missed == 0,
        "the quadrature has not settled": quadrature <= _QUADRATURE * size,
        "the balanced flux passes the law's bound": tau.holds,
        "some of the mesh's curves were made flatter": not model.mesh.labels.has_flattened_curves,
    }
    doubts = [cause for cause, is_sound in holds.items() if not is_sound]
    if not math.isfinite(width):
        return _unbounded(
            np.nan_to_num(parts[1], posinf=1e300), "the energy overflows in some cells"
        )
    weights, may_settle = np.ones(4), False
    if (model.lower or model.materials.jumping_formulas()) and size:
        # A c that is zero in places has a kink or a jump. Those cells get more than their share
        # while they threaten the guarantee.
        excess = np.array([quadrature / _QUADRATURE, unresolved / _DATA]) / size
        weights[1:3] = np.where(excess > 1 / 4, _EMPHASES, 1)
        may_settle = 0 < len(doubts) == (excess > 1).sum() and excess.max() < _WITHIN_REACH
    shares = weights @ parts[1:]
    shares *= width / (weights @ [gap, quadrature, unresolved, missed] or 1.0)
    if not tau.holds or tau.factor < 1:
        # The cells with the largest excess cost all the others.
        blame = tau.excess**4 / total(comm, (tau.excess**4).sum())
        part = min((1 - tau.factor) * primal.strain_work / width, 0.5) if tau.holds else 0.5
        shares += part * (width * blame - shares)
        may_settle |= len(doubts) == 1 and not tau.holds
    relative = width and width / (primal.work - primal.outer_work or width)
    return Interval(upper - width, upper, relative, shares, doubts, may_settle)
