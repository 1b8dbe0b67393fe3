"""A residual's integrand as a sum of products, each with one factor of the test function."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from .formulas import (
    ONE,
    ZERO,
    Formula,
    applied,
    factors_of,
    leaves,
    product,
    replaced,
    tested,
    unknown,
)
from .unknowns import Unknowns


@dataclass(frozen=True)
class Monomial:
    """`factor * prod(weights) * affine * test`.

    `factor` has no unknown, and `affine` is at most linear. `test` is linear, and its unknowns
    stand for the same entries of the test function.
    """

    factor: Formula
    weights: tuple[Formula, ...]
    affine: Formula
    test: Formula
    name: str

    @property
    def flux(self) -> Formula:
        return self.factor * product(self.weights) * self.affine

    @property
    def formula(self) -> Formula:
        entries = {unknown(index): tested(index) for index in leaves([self.test], "unknown")}
        return self.flux * replaced(self.test, entries)


def monomials_of(
    integrand: Formula, unknowns: Unknowns, signs: Sequence[float], name: str
) -> list[Monomial]:
    """The monomials of an integrand in which each field's test function is multiplied by its
    entry of `signs`."""
    entries = {
        tested(index): unknown(index) * signs[unknowns.family(index).field]
        for index in leaves([integrand], "test")
    }
    return [
        monomial
        for factors, test in _products(integrand, (), lambda f: replaced(f, entries))
        if test.degree
        for monomial in _expanded(factors, test, unknowns, name)
    ]


def _products(
    f: Formula, outer: tuple[Formula, ...], as_unknowns: Callable[[Formula], Formula]
) -> Iterator[tuple[tuple[Formula, ...], Formula]]:
    """The factors and the test of each summand of `prod(outer) * f`."""
    if not f.has_test:
        return
    if f.kind == "test" or f.kind == "sum" and not f.degree and as_unknowns(f).degree <= 1:
        yield outer, as_unknowns(f)
        return
    first, last = f.parts[0], f.parts[-1]
    if f.kind == "product":
        branches = [(first, last) if last.has_test else (last, first)]
    else:
        branches = [(ONE / last, first)] if f.kind == "division" else _alternatives(f)
    for factor, part in branches:
        yield from _products(part, (*outer, factor), as_unknowns)


def _alternatives(f: Formula) -> list[tuple[Formula, Formula]]:
    """A sum or a conditional, as products that add up to it."""
    if f.kind == "sum":
        return [(ONE, part) for part in f.parts]
    condition, if_true, if_false = f.parts
    return [
        (applied("conditional", condition, 1, 0), if_true),
        (applied("conditional", condition, 0, 1), if_false),
    ]


def _expanded(
    factors: Sequence[Formula], test: Formula, unknowns: Unknowns, name: str
) -> Iterator[Monomial]:
    """A sum is multiplied out only while no factor is linear in the test's own family, so that a
    coefficient such as `1 + |grad u|^2` stays whole."""
    if ZERO in (parts := [part for factor in factors for part in factors_of(factor)]):
        return
    data, weights = [p for p in parts if not p.degree], [p for p in parts if p.degree]
    linear, families = [p for p in weights if p.degree == 1], unknowns.families([test])
    own = [p for p in linear if unknowns.families([p]) & families]
    if not own and (whole := next(filter(_has_alternatives, weights), None)):
        weights.remove(whole)
        for alternative in _alternatives(whole):
            yield from _expanded([*data, *weights, *alternative], test, unknowns, name)
        return
    affine = (own or linear or [ONE])[-1]
    if affine.degree:
        weights.remove(affine)
    yield Monomial(product(data), tuple(weights), affine, test, name)


def _has_alternatives(f: Formula) -> bool:
    return f.degree > 1 and f.kind in ("sum", "conditional") and any(p.degree for p in f.parts[-2:])
