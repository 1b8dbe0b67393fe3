"""An energy as a list of summands, each with the quadrature of the host's own residual."""

from __future__ import annotations

import math
import re
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, extract_coefficients, extract_elements
from ufl.algorithms.apply_integral_scaling import compute_integrand_scaling_factor
from ufl.checks import is_cellwise_constant

from ...runtime.errors import InputError
from .formulas import NONLINEAR, ONE, ZERO, Formula, applied, given, leaves, ordered
from .scalars import components_of, lowered
from .strains import expanded

_MEASURES = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS", "vertex": "dP"}


@dataclass(frozen=True)
class Rule:
    """Quadrature on cells, or on exterior facets."""

    on_facets: bool
    degree: int
    scheme: str = "default"
    # Of the scheme "custom".
    points: tuple[tuple[float, ...], ...] = ()
    weights: tuple[float, ...] = ()


@dataclass(frozen=True)
class Region:
    """A tagged set of cells or facets, or all of them if `tag` is None. As a `given` value, it is 1
    inside and 0 outside."""

    on_facets: bool
    tag: int | None = None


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
    name: str  # of the part of the energy that it comes from


@contextmanager
def naming(*names: str) -> Iterator[None]:
    """Puts these terms' names into the message of any InputError from the block."""
    try:
        yield
    except InputError as error:
        listed = " + ".join(dict.fromkeys(names))
        cause = re.sub("^(AlongAxis|FormDensity): ", "", str(error))  # no name of the user's
        raise InputError(f"cannot take the energy's term {listed}: {cause}") from None


def orders_in(formulas: list[Formula], u: Any) -> set[int]:
    """The orders of the derivatives of `u` in these formulas: 0 for `u`, and 1 for its gradient."""
    return {int(index >= math.prod(u.ufl_shape)) for index in leaves(formulas, "unknown")}


def summands_of(energy: Any, u: Any, has_constant_slopes: bool) -> list[Summand]:
    """The energy's summands that depend on `u`. `has_constant_slopes` says that `grad u` is
    constant in each cell."""
    if not isinstance(energy, ufl.Form) or energy.arguments():
        raise InputError("the energy must be a UFL form with no test or trial function")
    if len(energy.ufl_domains()) > 1:
        raise InputError("the energy must have all its integrals on one mesh")
    # The form compiler gives one rule to all integrals with the same measure.
    alike: dict[tuple[str, int | None, str], list[Any]] = {}
    for integral in energy.integrals():
        tags, metadata = integral.subdomain_id(), repr(sorted(integral.metadata().items()))
        for tag in tags if isinstance(tags, tuple) else [tags]:
            key = integral.integral_type(), None if isinstance(tag, str) else int(tag), metadata
            if u in extract_coefficients(integral.integrand()):
                alike.setdefault(key, []).append(integral)
    found: list[Summand] = []
    for (kind, tag, _), integrals in alike.items():
        region = Region(kind == "exterior_facet", tag)
        rule, own = _rule_of(integrals, u, region.on_facets), []
        for piece in (each for integral in integrals for each in _pieces(integral.integrand())):
            if u not in extract_coefficients(piece):
                continue
            with naming(name := _name_of(piece, u, kind, tag)):
                if kind not in ("cell", "exterior_facet"):
                    raise InputError("u may stand under dx and ds alone")
                for factor, body in _flattened(ONE, components_of(piece, u)[0]):
                    _refuse_mixed_products(body, u)
                    own.append(Summand(factor, body, region, rule, name))
        is_mixed = any(len(orders_in([each.body], u)) > 1 for each in own if each.body.degree > 1)
        may_shrink = has_constant_slopes and not is_mixed and rule.scheme != "custom"
        found += [_at_one_point(each, u) for each in own] if may_shrink else own
    return found


def terms_with(energy: Any, u: Any, coefficient: Any) -> list[str]:
    """The names of the energy's terms that contain this coefficient."""
    return [
        _name_of(piece, u, integral.integral_type(), integral.subdomain_id())
        for integral in energy.integrals()
        for piece in _pieces(integral.integrand())
        if coefficient in extract_coefficients(piece)
    ]


class _Unknown(ufl.Coefficient):
    """A coefficient that prints as `u` in messages. DOLFINx prints every function as `f`."""

    def __str__(self) -> str:
        return "u"


def _name_of(piece: Any, u: Any, kind: str, tag: Any) -> str:
    text = str(ufl.replace(piece, {u: _Unknown(u.ufl_function_space())})).replace("+ -1 * ", "- ")
    measure = _MEASURES.get(kind, kind) + ("" if isinstance(tag, str | None) else f"({tag})")
    return f"`{textwrap.shorten(text, 200)}` * {measure}"


def _pieces(integrand: Any) -> list[Any]:
    if isinstance(integrand, ufl.classes.Sum):
        return [piece for part in integrand.ufl_operands for piece in _pieces(part)]
    return [integrand]


def _rule_of(integrals: list[Any], u: Any, on_facets: bool) -> Rule:
    metadata = integrals[0].metadata()
    custom = None
    if metadata.get("quadrature_rule") == "custom":
        custom = metadata["quadrature_points"], metadata["quadrature_weights"]
    for element in extract_elements(ufl.Form(integrals)):
        if getattr(element, "has_custom_quadrature", False):
            custom = element.custom_quadrature()
    if custom:
        points, weights = (np.asarray(each, dtype=float).tolist() for each in custom)
        return Rule(on_facets, 0, "custom", tuple(map(tuple, points)), tuple(weights))
    degree = metadata.get("quadrature_degree", -1)
    if degree < 0:
        residual = lowered(ufl.derivative(ufl.Form(integrals), u))
        estimates = (estimate_total_polynomial_degree(each) for each in residual.integrals())
        degree = max(map(np.max, estimates), default=0)
        # That of the Jacobian's determinant, on cells that are not affine.
        degree += np.max(compute_integrand_scaling_factor(integrals[0])[1])
    return Rule(on_facets, int(degree), metadata.get("quadrature_rule", "default"))


def _flattened(factor: Formula, body: Formula) -> list[tuple[Formula, Formula]]:
    """Factors and bodies whose products add up to `factor * body`, but for a constant."""
    if not body.degree:
        return []
    if body.degree == 1:
        return [(factor, body)]
    first, last = body.parts[0], body.parts[-1]
    if body.kind == "sum":
        return _flattened(factor, first) + _flattened(factor, last)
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


def _refuse_mixed_products(body: Formula, u: Any) -> None:
    for each in ordered([body]):
        if each.kind in ("product", "division") and each.degree == NONLINEAR:
            first, second = (orders_in([part], u) for part in each.parts)
            if first and second and not first & second:
                raise InputError(
                    "it multiplies a function of u by one of its derivatives, so it is not convex"
                )


def _at_one_point(summand: Summand, u: Any) -> Summand:
    """A body that is constant in each cell needs one point, whatever the rule."""

    def is_constant(formula: Formula) -> bool:
        return all(is_cellwise_constant(entry.expression) for entry in leaves([formula], "given"))

    if orders_in([summand.body], u) != {1} or not is_constant(summand.body):
        return summand
    factor, rule = summand.factor, summand.rule
    mean = factor if is_constant(factor) else given(Mean(factor, rule))
    return replace(summand, factor=mean, rule=Rule(rule.on_facets, 0))
