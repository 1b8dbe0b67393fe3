"""Symmetric d x d blocks, one a point, stored as upper triangles."""

from __future__ import annotations

import math

import numpy as np

from ..native import compiled
from ..runtime.arrays import Floats


def empty_blocks(points: int, d: int) -> Floats:
    return np.empty((points, d * (d + 1) // 2))


def dimension_of(blocks: Floats) -> int:
    return math.isqrt(2 * blocks.shape[1])


def set_isotropic(blocks: Floats, coefficient: float | Floats) -> None:
    d = dimension_of(blocks)
    rows, columns = np.triu_indices(d)
    np.multiply(np.reshape(coefficient, (-1, 1)), rows == columns, out=blocks)


def traces(blocks: Floats) -> Floats:
    rows, columns = np.triu_indices(dimension_of(blocks))
    return np.asarray(blocks @ (1.0 * (rows == columns)))


def unpacked(blocks: Floats) -> Floats:
    """The same blocks as an array (points, d, d)."""
    d = dimension_of(blocks)
    place = np.empty((d, d), int)
    rows, columns = np.triu_indices(d)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return blocks[:, place]


def packed(dense: Floats) -> Floats:
    rows, columns = np.triu_indices(dense.shape[1])
    return dense[:, rows, columns]


def symmetric_product(first: Floats, second: Floats) -> Floats:
    """The blocks `sym(first second^T)` of two fields."""
    rows, columns = np.triu_indices(first.shape[1])
    return (first[:, rows] * second[:, columns] + first[:, columns] * second[:, rows]) / 2


def times(blocks: Floats, vectors: Floats) -> Floats:
    out = np.zeros(vectors.shape)
    compiled.add_flux(*vectors.shape, np.ascontiguousarray(blocks), vectors, out)
    return out


class Factors:
    """The factorisation `L diag(pivots) L^T` of dense blocks. Pivots are raised to at least
    `least`, so that each block becomes positive definite."""

    def __init__(self, dense: Floats, least: float | Floats) -> None:
        d = dense.shape[1]
        rest, self._pivots = dense.transpose(1, 2, 0).copy(), np.empty((d, len(dense)))
        self._lower = np.zeros(rest.shape)
        for k in range(d):
            pivot = np.maximum(rest[k, k], np.maximum(1e-14 * dense[:, k, k], least))
            # An entry that is too large for its diagonals would make the later pivots negative.
            most = np.sqrt(pivot * np.maximum(np.diagonal(rest).T[k + 1 :], 0))
            column = np.clip(rest[k + 1 :, k], -most, most)
            self._pivots[k], self._lower[k, k], self._lower[k + 1 :, k] = pivot, 1, column / pivot
            rest[k + 1 :, k + 1 :] -= column[:, None] * self._lower[k + 1 :, k]

    def solve(self, vectors: Floats) -> Floats:
        x = vectors.T.copy()
        for k in range(len(x)):
            x[k + 1 :] -= self._lower[k + 1 :, k] * x[k]
        x /= self._pivots
        for k in reversed(range(len(x))):
            x[:k] -= self._lower[k, :k] * x[k]
        return np.ascontiguousarray(x.T)

    def inverse_blocks(self) -> Floats:
        d, count = self._pivots.shape
        return packed(np.stack([self.solve(np.tile(unit, (count, 1))) for unit in np.eye(d)], 1))
