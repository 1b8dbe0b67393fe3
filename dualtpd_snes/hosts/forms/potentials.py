"""The energies whose derivatives some monomials are.

Identities between formulas are tested at random data and unknowns. An identity that holds there
holds everywhere, since only polynomials are compared; `whole_potential` is the exception.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from ...runtime.arrays import Floats
from .formulas import (
    ZERO,
    Formula,
    Program,
    applied,
    derivative,
    largest_parts,
    leaves,
    product,
    total,
)
from .monomials import Monomial
from .strains import at_zero

_SAMPLES, _ROUNDING = 40, 1e-11


def linear_part(linear: Formula, keeps: Callable[[int], bool] = lambda _: True) -> Formula:
    """A linear formula without its constant, and with only the unknowns that it `keeps`."""
    if linear.kind == "unknown" or not linear.degree:
        return linear if linear.degree and keeps(linear.content) else ZERO
    is_sum = linear.kind == "sum"
    parts = (linear_part(p, keeps) if p.degree or is_sum else p for p in linear.parts)
    return applied(linear.kind, *parts)


def core_of(monomials: Sequence[Monomial]) -> Formula:
    """The quadratic whose derivative is the symmetric part of the monomials without their
    weights."""
    return total(
        m.factor * 0.5 * (linear_part(m.affine) * m.test) + m.factor * at_zero(m.affine) * m.test
        for m in monomials
    )


def skew_entries(monomials: Sequence[Monomial]) -> list[Formula]:
    """`A_ij - A_ji` for the monomials `V.(A U + b)`, unless it is zero for all data."""
    A: dict[tuple[int, int], Formula] = defaultdict(lambda: ZERO)
    for m in monomials:
        rows, columns = (_slopes(each).items() for each in (m.test, m.affine))
        for (i, row), (j, column) in itertools.product(rows, columns):
            A[i, j] += m.factor * row * column
    pairs = sorted({(min(pair), max(pair)) for pair in A if pair[0] != pair[1]})
    values = _sampled([A[pair] for i, j in pairs for pair in ((i, j), (j, i))])
    return [
        A[i, j] - A[j, i]
        for (i, j), upper, lower in zip(pairs, values[::2], values[1::2], strict=True)
        if _differ(upper[None], lower[None])
    ]


def square_of(monomial: Monomial) -> tuple[Formula, Formula] | None:
    """A factor and `affine^2`, if the monomial is the derivative of their product. That keeps the
    offset of a term such as `(u - f) v`."""
    slopes = _slopes(monomial.affine).values()
    if not slopes or any(each.kind != "number" for each in slopes):
        return None
    ratio = _ratio(monomial.test, monomial.affine)
    return (monomial.factor * ratio * 0.5, monomial.affine * monomial.affine) if ratio else None


def potential_of(weight: Formula, core: Formula) -> tuple[Formula | None, Formula] | None:
    """A factor, or None for 1, and a body whose product has the derivative `weight * d core`. None
    unless the weight is a function of the core."""
    inner = [each for each in largest_parts([weight], 2) if each.degree]
    if not all(_are_parallel(each, core) for each in inner):
        return None
    # The weight's own argument has the offset, at which any kink lies.
    for linear in (each for each in inner if each.degree == 1):
        if ratio := _ratio(core, linear):
            return ratio, applied("potential", weight, linear)
        if ratio := _ratio(core, linear * linear):
            return ratio * 2, applied("potential", weight * linear, linear)
    return None, applied("potential", weight, core)


def whole_potential(monomials: Sequence[Monomial]) -> Formula | None:
    """A body whose derivative is the monomials' sum, if that sum has a symmetric Jacobian."""
    fluxes: dict[Formula, Formula] = defaultdict(lambda: ZERO)
    for each in monomials:
        fluxes[each.test] += each.flux
    body = applied("potential", *(part for test, flux in fluxes.items() for part in (flux, test)))
    used = leaves([body], "unknown")
    slopes = [derivative(body, index) for index in used]
    hessians = _sampled([derivative(slope, index) for slope in slopes for index in used])
    transposed = hessians.reshape(len(used), len(used), -1).swapaxes(0, 1).reshape(hessians.shape)
    return None if _differ(hessians, transposed) else body


def _slopes(formula: Formula) -> dict[int, Formula]:
    return {index: derivative(formula, index) for index in leaves([formula], "unknown")}


def _ratio(first: Formula, second: Formula) -> Formula | None:
    """The `c` without unknowns for which `d first = c d second`, if there is one."""
    if first.degree != second.degree:
        return None
    a, b = _slopes(first), _slopes(second)
    if first.degree == 1:
        over, under = (total(s.get(i, ZERO) * b[i] for i in b) for s in (a, b))
    else:
        over, under = (total(derivative(s[i], i) for i in s) for s in (a, b))
    ratio = applied("conditional", applied("ne", under, 0), over / under, 0)
    return None if _differ(*_gradients(first, product([ratio, second]))) else ratio


def _gradients(first: Formula, second: Formula) -> list[Floats]:
    used = leaves([first, second], "unknown")
    return np.split(_sampled([derivative(f, index) for f in (first, second) for index in used]), 2)


def _are_parallel(first: Formula, second: Formula) -> bool:
    """Whether the two gradients are parallel everywhere."""
    a, b = _gradients(first, second)
    products = a[:, None] * b
    return not _differ(
        *(each.reshape(-1, _SAMPLES) for each in (products, products.swapaxes(0, 1)))
    )


def _sampled(formulas: Sequence[Formula]) -> Floats:
    """An array (formulas, samples), with unknowns of several sizes."""
    rng, sizes = np.random.default_rng(0), np.logspace(-2, 1, _SAMPLES)
    data = {each: rng.uniform(0.5, 2, _SAMPLES) for each in leaves(formulas, "given")}
    unknowns = {each: sizes * rng.normal(size=_SAMPLES) for each in leaves(formulas, "unknown")}
    values = Program(formulas)(data.__getitem__, unknowns)
    return np.reshape([np.broadcast_to(each, _SAMPLES) for each in values], (-1, _SAMPLES))


def _differ(first: Floats, second: Floats) -> bool:
    """Whether they differ at a sample at which both are defined, or there is no such sample."""
    is_defined = np.isfinite(first).all(axis=0) & np.isfinite(second).all(axis=0)
    first, second = first[:, is_defined], second[:, is_defined]
    sizes = np.maximum(np.abs(first), np.abs(second)).max(axis=0, initial=0)
    return bool(not is_defined.any() or (np.abs(first - second) > _ROUNDING * sizes).any())
