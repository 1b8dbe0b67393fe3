"""An energy as a list of summands, each with the quadrature of the host's own residual."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import ufl
from ufl.algorithms import extract_coefficients
from ufl.checks import is_cellwise_constant

from ...runtime.errors import InputError
from .formulas import (
    NONLINEAR,
    ONE,
    ZERO,
    Formula,
    applied,
    factors_of,
    given,
    leaves,
    ordered,
    product,
)
from .measures import Compiler, Region, Rule, is_tabulated, measures_of
from .names import name_of, naming, pieces_of
from .scalars import components_of
from .strains import expanded
from .unknowns import Unknowns


@dataclass(frozen=True)
class Mean:
    """A `given` value: the mean of a formula over each cell or facet."""

    formula: Formula
    rule: Rule


@dataclass(frozen=True)
class Summand:
    """One product `factor * body` of an integrand. `factor` has no unknown. `body` is linear, a
    product of two linear formulas, or nonlinear."""

    factor: Formula
    body: Formula
    region: Region
    rule: Rule
    name: str  # of the part of the form that it comes from
    unshrunk: Summand | None = field(default=None, compare=False)  # if `shrunk` has changed it


def summands_of(energy: Any, unknowns: Unknowns, compiler: Compiler) -> list[Summand]:
    """The energy's summands that depend on `u`."""
    u, found = unknowns.u, []
    integrals = (i for i in energy.integrals() if u in extract_coefficients(i.integrand()))
    for measure in measures_of(integrals, compiler, lambda form: ufl.derivative(form, u)):
        region, pieces = measure.region, (pieces_of(i.integrand()) for i in measure.integrals)
        for piece in (each for own in pieces for each in own if u in extract_coefficients(each)):
            with naming(name := name_of(piece, u, region.kind, region.tag)):
                if not is_tabulated(region.kind):
                    raise InputError("u may stand under dx and ds alone")
                for factor, body in _flattened(ONE, components_of(piece, u)[0]):
                    _refuse_mixed_products(body, unknowns)
                    found.append(Summand(factor, body, region, measure.rules[0], name))
    return found


def shrunk(summands: list[Summand], unknowns: Unknowns) -> list[Summand]:
    """The summands, with one point a cell for those whose body is constant in each cell. Where a
    body joins values and derivatives, all with its rule stay together."""
    joined = {s.rule for s in summands if s.body.degree > 1 and len(unknowns.orders([s.body])) > 1}
    return [
        each
        if each.rule in joined or each.rule.scheme == "custom"
        else _at_one_point(each, unknowns)
        for each in summands
    ]


def _flattened(factor: Formula, body: Formula) -> list[tuple[Formula, Formula]]:
    """Factors and bodies whose products add up to `factor * body`, but for a constant."""
    if not body.degree:
        return []
    if body.degree == 1:
        return [(factor, body)]
    first, last = body.parts[0], body.parts[-1]
    if body.kind == "sum":
        return _flattened(factor, first) + _flattened(factor, last)
    parts = factors_of(body)
    if sum(bool(part.degree) for part in parts) > 1 and not all(part.degree for part in parts):
        data = product(part for part in parts if not part.degree)
        return _flattened(factor * data, product(part for part in parts if part.degree))
    if body.kind == "product" and not first.degree:
        return _flattened(factor * first, last)
    if body.kind in ("product", "division") and not last.degree:
        return _flattened(applied(body.kind, factor, last), first)
    if body.kind in ("max_value", "min_value") and max(first.degree, last.degree) == 1:
        # The solver knows the kink of `abs`, and no other.
        half = factor * (0.5 if body.kind == "max_value" else -0.5)
        return [(factor * 0.5, first + last), (half, applied("abs", first - last))]
    if body.kind == "max_value" and all(map(_is_abs_of_linear, (first, last))):
        a, b = first.parts[0], last.parts[0]
        return [(factor * 0.5, applied("abs", each)) for each in (a + b, a - b)]
    if body.kind == "conditional" and not first.degree:
        if_true = _flattened(applied("conditional", first, factor, ZERO), body.parts[1])
        return if_true + _flattened(applied("conditional", first, ZERO, factor), last)
    return [(factor, each) for each in (expanded(first, last) if body.degree == 2 else [body])]


def _is_abs_of_linear(formula: Formula) -> bool:
    return formula.kind == "abs" and formula.parts[0].degree == 1


def _refuse_mixed_products(body: Formula, unknowns: Unknowns) -> None:
    for each in ordered([body]):
        if each.kind in ("product", "division") and each.degree == NONLINEAR:
            first, second = (unknowns.orders([part]) for part in each.parts)
            if first and second and not first & second:
                raise InputError(
                    "it multiplies a function of u by one of its derivatives, so it is not convex"
                )


def _at_one_point(summand: Summand, unknowns: Unknowns) -> Summand:
    def is_constant(formula: Formula) -> bool:
        return all(is_cellwise_constant(entry.expression) for entry in leaves([formula], "given"))

    if not (unknowns.families([summand.body]) <= unknowns.constant and is_constant(summand.body)):
        return summand
    factor, rule = summand.factor, summand.rule
    mean = factor if is_constant(factor) else given(Mean(factor, rule))
    return replace(summand, factor=mean, rule=Rule(rule.kind, 0), unshrunk=summand)
