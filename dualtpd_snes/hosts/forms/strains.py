"""The linear expressions in `u` that a density depends on, and the operator that gives them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats
from .formulas import (
    ONE,
    ZERO,
    Formula,
    Program,
    applied,
    derivative,
    has_potential,
    largest_parts,
    leaves,
    number,
    replaced,
    total,
    unknown,
)


@dataclass(frozen=True)
class Strain:
    """The vector `mixing @ basis @ unknowns`. The basis is numbers, and the mixing formulas."""

    basis: Floats
    mixing: list[list[Formula]]


def at_zero(formula: Formula) -> Formula:
    return replaced(formula, {unknown(index): ZERO for index in leaves([formula], "unknown")})


def _rows_of(linear: Formula, size: int) -> dict[Formula, Floats]:
    """Writes a linear formula as its value at zero plus `sum factor * (row @ unknowns)`. Returns
    each factor's row."""
    if not linear.degree:
        return {}
    if linear.kind == "unknown":
        return {ONE: np.eye(size)[linear.content]}
    first, last = linear.parts
    if linear.kind == "sum":
        rows = _rows_of(first, size)
        return rows | {key: row + rows.get(key, 0) for key, row in _rows_of(last, size).items()}
    rest, factor = (first, last) if first.degree else (last, first)
    if factor.kind == "number":
        scale = applied(linear.kind, ONE, factor).content
        return {key: scale * row for key, row in _rows_of(rest, size).items()}
    return {applied(linear.kind, key, factor): row for key, row in _rows_of(rest, size).items()}


def strain_of(linears: Sequence[Formula], size: int) -> Strain:
    """The strain whose components are these linear formulas, less their values at zero. There are
    `size` unknowns."""
    rows = [_rows_of(each, size) for each in linears]
    candidates = [row / np.abs(row).max() for own in rows for row in own.values() if row.any()]
    basis = np.empty((0, size))
    for row in sorted(candidates, key=lambda row: (np.flatnonzero(row)[0], np.count_nonzero(row))):
        if np.linalg.matrix_rank(more := np.vstack([basis, row]), 1e-13) > len(basis):
            basis = more
    basis = basis if len(basis) else np.eye(1, size)
    coordinates = np.linalg.pinv(basis).T

    def coefficient(row: Floats, index: int) -> Formula:
        # Without its rounding, so that most coefficients are 0 or 1.
        value = coordinates[index] @ row
        return number(float(f"{value:.15g}") * (abs(value) > 1e-14 * np.abs(row).max()))

    mixing = [
        [
            total(key * coefficient(row, index) for key, row in own.items())
            for index in range(len(basis))
        ]
        for own in rows
    ]
    return Strain(basis, mixing)


def in_fewest_unknowns(
    bodies: Sequence[Formula], size: int
) -> tuple[Strain, list[Formula], list[Formula]]:
    """A strain, its offset, and the same bodies with the sum of the two as their unknowns."""
    linears = [each for each in largest_parts(bodies, 1) if each.degree]
    strain = strain_of(linears, size)
    count, offsets = len(strain.basis), [at_zero(each) for each in linears]
    # A potential is a function only along the strains that `u` can have.
    if len(linears) <= count and (not has_potential(bodies) or _are_independent(linears, size)):
        changes = {each: unknown(index) for index, each in enumerate(linears)}
    else:
        changes = {
            each: total(factor * unknown(index) for index, factor in enumerate(row)) + offset
            for each, row, offset in zip(linears, strain.mixing, offsets, strict=True)
        }
        identity = [[number(entry) for entry in row] for row in np.eye(count)]
        strain, offsets = Strain(strain.basis, identity), [ZERO] * count
    return strain, offsets, [replaced(body, changes) for body in bodies]


def _are_independent(linears: Sequence[Formula], size: int) -> bool:
    rows = np.array([matrix[size, :size] for matrix in sampled(linears, size)])
    return bool(np.linalg.matrix_rank(rows) == len(linears))


def sampled(formulas: Sequence[Formula], size: int) -> list[Floats]:
    """Each quadratic's Hessian, gradient and value at zero, as one symmetric matrix.

    The data are random, so what holds of these matrices holds for any data.
    """
    rng = np.random.default_rng(0)
    data = (each for each in largest_parts(formulas, 0) if each.kind != "number")
    changes = {each: number(rng.uniform(0.5, 2)) for each in data}
    matrices = []
    for formula in (replaced(each, changes) for each in formulas):
        used, matrix = leaves([formula], "unknown"), np.zeros((size + 1, size + 1))
        slopes = [derivative(formula, index) for index in used]
        values = Program([*slopes, formula])(float, np.zeros(size))
        matrix[[*used, size], size] = matrix[size, [*used, size]] = values
        for row, slope in zip(used, slopes, strict=True):
            matrix[row, used] = [derivative(slope, index).content for index in used]
        matrices.append(matrix)
    return matrices


def expanded(first: Formula, second: Formula) -> list[Formula]:
    """The product of two linear formulas, as summands.

    Where both vanish for the same `u`, that is the offset of a quadratic term. Otherwise, as in
    `(c u / 2 - f) u`, their values at zero belong to the load.
    """
    size = 1 + max(leaves([first, second], "unknown"))
    rows = np.array([matrix[size] for matrix in sampled([first, second], size)])
    if np.linalg.matrix_rank(rows) == np.linalg.matrix_rank(rows[:, :size]):
        return [first * second]
    own = [
        total(derivative(each, index) * unknown(index) for index in leaves([each], "unknown"))
        for each in (first, second)
    ]
    products = own[0] * own[1], own[0] * at_zero(second), at_zero(first) * own[1]
    return [each for each in products if each.degree]
