"""Polynomials on a simplex in Bernstein's basis, which is in the order of `polynomials.lattice`.

Near a side on which a polynomial vanishes, its values keep their relative accuracy.
"""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from ...runtime.arrays import Floats, Ints
from . import polynomials


@cache
def _multinomials(dimension: int, degree: int) -> Floats:
    factorials = np.array([math.factorial(j) for j in range(degree + 1)], float)
    return np.asarray(
        factorials[degree] / factorials[polynomials.lattice(dimension, degree)].prod(1)
    )


def basis(degree: int, points: Floats) -> Floats:
    """Each basis polynomial at the barycentric points, along the last axis."""
    dimension, powers = points.shape[-1] - 1, np.ones((degree + 1, *points.shape))
    for j in range(degree):
        powers[j + 1] = powers[j] * points
    exponents = polynomials.lattice(dimension, degree)
    result = powers[exponents[:, 0], ..., 0]
    for vertex in range(1, dimension + 1):
        result *= powers[exponents[:, vertex], ..., vertex]
    return np.asarray(np.moveaxis(result, 0, -1) * _multinomials(dimension, degree))


@cache
def from_nodal(dimension: int, degree: int) -> Floats:
    """The matrix from the values at the nodes to the coefficients."""
    return np.linalg.inv(basis(degree, polynomials.nodes(dimension, degree)))


def rows_of(dimension: int, degree: int, exponents: Ints) -> Ints:
    """The numbers of the basis polynomials with these exponents, which run along the last axis."""
    is_same = (exponents[..., None, :] == polynomials.lattice(dimension, degree)).all(axis=-1)
    return np.asarray(is_same.argmax(axis=-1))


@cache
def products(dimension: int, first: int, second: int) -> Floats:
    """The coefficients of the product of any two basis polynomials of those degrees."""
    one, other = polynomials.lattice(dimension, first), polynomials.lattice(dimension, second)
    rows = rows_of(dimension, first + second, one[:, None] + other)
    whole = _multinomials(dimension, first + second)
    factors = np.outer(_multinomials(dimension, first), _multinomials(dimension, second))
    return np.asarray(np.eye(len(whole))[rows] * (factors / whole[rows])[:, :, None])


@cache
def elevation(dimension: int, degree: int, higher: int) -> Floats:
    """The matrix to the same polynomial's coefficients of a higher degree."""
    return np.asarray(products(dimension, degree, higher - degree).sum(axis=1).T)


@cache
def differentiation(dimension: int, degree: int) -> Floats:
    """The matrices to the reference derivatives' coefficients, which are of one degree less."""
    raised = polynomials.lattice(dimension, degree - 1) + np.eye(dimension + 1, dtype=int)[:, None]
    picks = np.eye(len(_multinomials(dimension, degree)))[rows_of(dimension, degree, raised)]
    return np.asarray(degree * (picks[1:] - picks[0]))
