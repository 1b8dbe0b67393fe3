"""Polynomials on a simplex, held as their values at evenly spaced nodes.

Points are barycentric, and the reference coordinates are all of those but the first.
"""

from __future__ import annotations

import itertools
from functools import cache, lru_cache

import numpy as np

from ...runtime.arrays import Floats, Ints


@cache
def entities(dimension: int) -> list[tuple[int, ...]]:
    """A cell's vertices, edges, faces and itself, each as its vertices."""
    corners = range(dimension + 1)
    return [each for size in corners for each in itertools.combinations(corners, size + 1)]


@cache
def lattice(dimension: int, degree: int) -> Ints:
    """`degree` times the nodes, entity after entity."""
    found = []
    for entity in entities(dimension):
        for inner in itertools.product(range(degree, 0, -1), repeat=len(entity)):
            if sum(inner) == degree:
                found.append(np.bincount(entity, inner, dimension + 1))
    return np.array(found or np.zeros((1, dimension + 1)), int)


def nodes(dimension: int, degree: int) -> Floats:
    if degree == 0:
        return np.full((1, dimension + 1), 1 / (dimension + 1))
    return lattice(dimension, degree) / degree


def basis(degree: int, points: np.ndarray) -> np.ndarray:
    """Each node's polynomial at the points, along the last axis."""
    factors = np.ones((*points.shape, degree + 1), points.dtype)
    for j in range(degree):
        factors[..., j + 1] = factors[..., j] * (degree * points - j) / (j + 1)
    powers = lattice(points.shape[-1] - 1, degree)
    result = factors[..., 0, powers[:, 0]]
    for vertex in range(1, points.shape[-1]):
        result *= factors[..., vertex, powers[:, vertex]]
    return result


def _basis_by_rows(degree: int, points: Floats) -> Floats:
    """(cells, nodes, points). With the points last, it is several times faster than `basis`."""
    scaled = np.ascontiguousarray(degree * np.moveaxis(points, 2, 0))
    factors = np.ones((degree + 1, *scaled.shape))
    for j in range(degree):
        np.multiply(factors[j], (scaled - j) / (j + 1), out=factors[j + 1])
    powers = lattice(len(scaled) - 1, degree)
    result = np.empty((len(powers), *points.shape[:2]))
    for row, node in zip(result, powers, strict=True):
        np.multiply(factors[node[0], 0], factors[node[1], 1], out=row)
        for vertex in np.flatnonzero(node[2:]) + 2:
            row *= factors[node[vertex], vertex]
    return result.swapaxes(0, 1)


@cache
def differentiation(dimension: int, degree: int) -> Floats:
    """From a polynomial to its reference derivatives, (dimension, nodes, nodes)."""
    directions = np.eye(dimension + 1)[1:] - np.eye(dimension + 1)[0]
    # A complex step has no cancellation.
    return basis(degree, nodes(dimension, degree) + 1e-30j * directions[:, None]).imag * 1e30


@lru_cache(64)
def _table(degree: int, points: bytes, shape: tuple[int, ...], components: int) -> Floats:
    """The matrix that evaluates every cell's polynomial at shared points. It is cached, since each
    chunk of cells asks for the same one."""
    return np.kron(basis(degree, np.frombuffer(points).reshape(shape)).T, np.eye(components))


def evaluate(degree: int, nodal: Floats, points: Floats) -> Floats:
    """Each cell's polynomial, (cells, nodes, components), at its own points or at shared ones."""
    if points.ndim == 3:
        values = nodal.swapaxes(1, 2) @ _basis_by_rows(degree, points)
        return np.ascontiguousarray(values.swapaxes(1, 2))
    count, size, components = nodal.shape
    table = _table(degree, points.tobytes(), points.shape, components)
    return (nodal.reshape(count, size * components) @ table).reshape(-1, len(points), components)


def slopes(degree: int, nodal: Floats, points: Floats) -> Floats:
    """The reference derivatives of what `evaluate` gives: (cells, points, components,
    dimension)."""
    derivatives = differentiation(points.shape[-1] - 1, degree)
    if points.ndim == 3:
        own = np.tensordot(nodal, derivatives, (1, 2)).transpose(0, 3, 1, 2)
        flat = own.reshape(*own.shape[:2], own.shape[2] * own.shape[3])
        return evaluate(degree, flat, points).reshape(*points.shape[:2], *own.shape[2:])
    tables = np.tensordot(basis(degree, points), derivatives, (-1, 1))
    return np.tensordot(nodal, tables, (1, 2)).swapaxes(1, 2)


def projection(degree: int, points: Floats, weights: Floats) -> Floats:
    """From values at the points of a quadrature rule to the nearest polynomial."""
    roots = np.sqrt(weights)
    return np.asarray(np.linalg.pinv(roots[:, None] * basis(degree, points)) * roots)


@cache
def small_simplices(dimension: int, degree: int) -> Ints:
    """The nodes of `degree^dimension` simplices that fill the cell, all oriented as it is."""
    index = {tuple(np.cumsum(node)[:-1]): i for i, node in enumerate(lattice(dimension, degree))}
    found = []
    for origin in itertools.product(range(degree), repeat=dimension):
        for steps in itertools.permutations(np.eye(dimension, dtype=int)):
            path = [index.get(tuple(corner), -1) for corner in np.cumsum([origin, *steps], axis=0)]
            if min(path) >= 0:
                is_alike = np.linalg.det(lattice(dimension, degree)[path]) > 0
                found.append(path if is_alike else [path[1], path[0], *path[2:]])
    return np.array(found)
