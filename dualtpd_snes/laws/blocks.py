"""Symmetric d x d blocks, one a point, stored as upper triangles."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats


def empty_blocks(points: int, d: int) -> Floats:
    return np.empty((points, d * (d + 1) // 2))


def dimension_of(blocks: Floats) -> int:
    return math.isqrt(2 * blocks.shape[1])


def set_isotropic(blocks: Floats, coefficient: float | Floats) -> None:
    d = dimension_of(blocks)
    rows, columns = np.triu_indices(d)
    np.multiply(np.reshape(coefficient, (-1, 1)), rows == columns, out=blocks)


def unpacked(blocks: Floats) -> Floats:
    """The same blocks as an array (points, d, d)."""
    d = dimension_of(blocks)
    place = np.empty((d, d), int)
    rows, columns = np.triu_indices(d)
    place[rows, columns] = place[columns, rows] = np.arange(len(rows))
    return blocks[:, place]
