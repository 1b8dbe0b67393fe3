"""The bounds themselves. For any admissible `u` and any equilibrated `tau`,

E(u) - int (F(g) + F*(tau) - tau.g) <= min E <= E(u),   with g = D u + offset.

Reactions and Robin terms add to the load and to the gap: see `lower_dual.py`. So do obstacles:
see `contact_load.py`, and `feasible.py` for a `u` that respects them. Each formula enters
through its enclosure on the pieces of a subdivision, and its remainders widen the interval.
A Python function has no enclosure, and makes the interval an estimate.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from petsc4py import PETSc

from ...core.iterate import State
from ...linalg.fallback import LinearSolveError
from ...runtime.arrays import Floats, Ints
from ...runtime.parallel import anywhere, largest, summed, total
from ..assembly.discretisation import Discretisation
from ..formulas.expression import Expression
from .admissible import Admissible
from .boundary_values import MissedValues
from .data import Data
from .data_integrals import data_integrals
from .dual import Sharpened, sharpening_degree
from .equilibrated import equilibrated, finite_on_axis
from .integrals import integrals, sampled_gap
from .parameters import Parameters
from .primal import Primal
from .second_field import differences

_EVENT = PETSc.Log.Event("DualTPDBounds")
_ROUNDING = 1e-14  # of the energy's terms
# Of the expected width, for the equilibrium residual.
_DEFECT = 1e-2
# The shares of the gap beyond which an allowance that is not a bound cannot be trusted: for a
# load that is not balanced, whose effect is its square root, and for the quadrature.
_UNBALANCED, _QUADRATURE = 1e-3, 0.25


@dataclass
class Interval:
    lower: float
    upper: float
    relative: float  # the width over the work
    indicators: Floats  # each cell's part of the width
    doubts: list[str]  # the assumptions that fail; with any, the interval is an estimate
    may_settle: bool = False  # a little more refinement may remove them all
    is_of_jumps: bool = False  # most of the width is in cells within which the law jumps
    # For any cells, the `differences` between the two fields that have given the bounds.
    differences: Callable[[Ints], Floats] = lambda cells: np.zeros((2, len(cells)))

    @property
    def is_guaranteed(self) -> bool:
        return not self.doubts


def bound(
    model: Discretisation, state: State, gap: float, work: float, expected: float
) -> Interval:
    """The solver's `gap` is relative to `work`. `expected` is a guess at the relative width."""
    interval = _bound(model, state, gap, work, expected)
    if doubts := [f.doubt for formula in formulas_of(model) for f in formula.functions]:
        interval.doubts = list(dict.fromkeys(doubts + interval.doubts))
        interval.may_settle = False
    return interval


def formulas_of(model: Discretisation) -> list[Expression]:
    """All that may vary in space."""
    mesh, boundary, materials, lower = model.mesh, model.boundary, model.materials, model.lower
    placed = *model.sources.densities, *boundary.flux_data(mesh), *boundary.dirichlet_data(mesh)
    return [
        *(formula for _, formula in placed if formula),
        *(c.formula for _, c in (*lower.reactions, *lower.robins)),
        *(parameter.formula for *_, parameter in materials.varying_parameters()),
        *(remanence.formula for _, remanence in materials.varying_magnets),
        *(obstacle.formula for obstacle in model.obstacles.all),
        *([model.exact.u] if model.exact else []),
    ]


def _bound(
    model: Discretisation, state: State, gap: float, work: float, expected: float
) -> Interval:
    with _EVENT, np.errstate(all="ignore"):
        # No mesh does better than this, as a rule.
        power = 2 * model.space.degree / model.mesh.dimension
        expected = min(expected, 0.1 * float(model.mesh.total_cells) ** -power)
        primal = Primal(model, state, work, expected)
        values = MissedValues(primal)
        is_unstrained = primal.rest or (gap == 0 and not primal.work)
        if is_unstrained and not _may_be_strained(primal, values):
            # Nothing is strained beyond rounding, which no refinement would make relatively small.
            return Interval(0.0, 0.0, 0.0, np.zeros(len(model.mesh.cells)), [])
        try:
            tolerance = max(_DEFECT * expected * primal.strain_work, _ROUNDING * primal.work)
            return _interval(primal, values, tolerance)
        except LinearSolveError as error:
            return _unbounded(np.zeros(len(model.mesh.cells)), str(error))


def _may_be_strained(primal: Primal, values: MissedValues) -> bool:
    """By data that the solve has not seen."""
    model, lower = primal.model, primal.model.lower
    has_load = model.sources.marks or model.boundary.has_load or model.exact
    pulls = primal.size and (lower.reactions or lower.robins)
    misses = total(primal.comm, values.second_order.sum()) or values.doubts
    if feasible := primal.feasible:
        misses = misses or feasible.is_moved or feasible.excess(primal.local)[1]
    return bool(has_load or model.materials.has_varying_offset or pulls or misses)


def _unbounded(indicators: Floats, cause: str) -> Interval:
    return Interval(-math.inf, math.inf, math.inf, indicators, [cause])


def _flux(
    primal: Primal, data: Data | None, parameters: Parameters, tolerance: float
) -> Admissible:
    tau = equilibrated(primal, data, tolerance)
    if degree := sharpening_degree(primal):
        if not primal.model.sources.marks:
            # With no load, the potential can make up for what scaling takes.
            tau = Admissible(primal, tau, parameters)
        tau = finite_on_axis(primal, Sharpened(primal, tau, degree))
    parameters.refine(partial(sampled_gap, primal, tau))
    return Admissible(primal, tau, parameters)


def _interval(primal: Primal, values: MissedValues, tolerance: float) -> Interval:
    model, comm = primal.model, primal.comm
    data, parameters = None if model.has_edges else Data(primal), Parameters(primal)
    tau = _flux(primal, data, parameters, tolerance)
    (energies, gaps, strain_errors), changes = integrals(primal, tau, parameters)
    doubts = [*(data.doubts if data else []), *parameters.doubts, *tau.doubts, *primal.doubts]
    # In each cell: bounds on the error of the data's integrals, and on the work of the error of the
    # balanced load's mean against that of `u`.
    errors, drifts, missed = np.zeros((3, len(gaps)))
    shift, growth = 0.0, _size_of_error(primal, strain_errors)
    if data:
        own, errors, more_gaps = data_integrals(data, tau)
        energies, gaps, errors = energies + own, gaps + more_gaps, errors + _ROUNDING * np.abs(own)
        if tau.oscillation:
            drifts = tau.oscillation.mean_errors * primal.plane.size_of(primal.error_size + growth)
            # The net load that is removed from a floating part is no better known.
            errors += tau.oscillation.mean_errors * primal.size * data.may_float
    # A derived load is among the energies. It acts on the boundary too, so that no value there can
    # lower the energy.
    if not model.has_derived_load:
        shift, missed = values.first_order, values.second_order
        doubts += values.doubts
        if model.has_edges:
            shift -= model.load.dot(primal.u) + tau.more_work
            errors += tau.work_errors
    if primal.feasible:
        excess, passes = primal.feasible.excess(primal.local)
        # What it would cost to remove the excess. In a guarantee, the excess is rounding error.
        errors += excess * (
            primal.conductances * excess + (tau.contact.sizes if tau.contact else 0)
        )
        gaps = gaps + (tau.contact.gaps if tau.contact else 0)
        doubts += passes + ["`exact` derives a load that ignores the bounds on u"] * (
            not tau.contact
        )
    parts = np.array([np.maximum(gaps, 0), changes, errors, drifts, tau.unresolved, missed])
    energy, *sums = summed(comm, [energies.sum(), *parts.sum(axis=1)])
    gap, quadrature_error, error, drift, unresolved, off_boundary = sums

    rounding = _ROUNDING * primal.work + primal.cancellation()
    defect = tau.defect * (1 + growth / primal.error_size) if tau.defect else 0.0
    unbalanced = unresolved + off_boundary
    unbalanced += 2 * math.sqrt(gap * unbalanced) + tau.unmatched
    allowance = quadrature_error + error + unbalanced + rounding
    upper, width = energy + shift + allowance, gap + 2 * allowance + defect + drift
    if not math.isfinite(width):
        return _unbounded(
            np.nan_to_num(parts[0], posinf=1e300), "the energy overflows in some cells"
        )
    size = gap + 100 * rounding + defect
    is_balanced = unresolved <= _UNBALANCED * size and tau.unmatched <= _UNBALANCED**0.5 * size
    holds = {
        "the elements do not resolve the sources or the flux data": is_balanced,
        "the elements do not hold the Dirichlet data exactly": off_boundary == 0,
        "the quadrature has not settled": quadrature_error <= _QUADRATURE * size,
        "the balanced flux passes the law's bound": tau.holds,
        "some of the mesh's curves were made flatter": not model.mesh.labels.has_flattened_curves,
    }
    doubts += [cause for cause, is_sound in holds.items() if not is_sound]
    indicators = parts.sum(axis=0) * (width / (sum(sums) or 1.0))
    if not tau.holds or tau.factor < 1:
        # The cells with the largest excess cost all the others.
        blame = tau.excess**4 / total(comm, (tau.excess**4).sum())
        part = min((1 - tau.factor) * primal.strain_work / width, 0.5) if tau.holds else 0.5
        indicators += part * (width * blame - indicators)
    relative = width and width / (primal.work - primal.outer_work or width)
    may_settle = len(doubts) == 1 and not tau.holds
    is_of_jumps = 2 * total(comm, indicators[parameters.subdivision.may_jump].sum()) > width
    fields = partial(differences, primal, tau)
    return Interval(
        upper - width, upper, relative, indicators, doubts, may_settle, is_of_jumps, fields
    )


def _size_of_error(primal: Primal, strain_errors: Floats) -> float:
    """About how far `u` is from the solution, which a feature that the solve misses can make much
    more than its own size: the strain's error across one cell, and along a line through all."""
    mesh, volumes = primal.mesh, primal.space.volumes
    if not anywhere(primal.comm, strain_errors.any()):
        return 0.0
    means = np.nan_to_num(strain_errors / volumes, posinf=0)
    across = largest(primal.comm, [(means * mesh.sizes()).max(initial=0)])[0]
    integral, volume = summed(primal.comm, [means @ volumes, volumes.sum()])
    return float(across + integral / volume * np.linalg.norm(np.ptp(mesh.bounds, axis=0)))
