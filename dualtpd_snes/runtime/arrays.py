"""Array types, and the chunks that keep pointwise work in cache."""

from __future__ import annotations

import math
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

# Long enough to hide the cost of a Python call, short enough for temporaries to stay in cache.
CHUNK = 16000


def zeros(shape: int | tuple[int, ...]) -> Floats:
    """For large arrays. Unlike `np.zeros` before NumPy 2, it asks for huge pages."""
    return np.full(shape, 0.0)


def peak(array: Floats) -> float:
    """The largest size of an entry, or 0 if there is none. NaN counts as infinite."""
    size = max(array.max(initial=0), -array.min(initial=0))
    return math.inf if math.isnan(size) else float(size)


def without_rounding(table: Floats, axis: int) -> Floats:
    """A table of basis functions along `axis`, with rounding errors set to 0. A steep law would
    turn the rounding error of a function that should vanish into a large force."""
    sizes = np.abs(table)
    return np.where(sizes > 1e-14 * sizes.max(axis, keepdims=True, initial=0), table, 0.0)


def digest(array: Floats | Bools) -> int:
    """A CRC of the array's bytes, for detecting changes."""
    return zlib.crc32(np.ascontiguousarray(array).data)


def chunks(count: int, size: int = CHUNK) -> Iterator[slice]:
    """Consecutive slices that cover `range(count)`."""
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def rows_by_value(values: Ints) -> Iterator[tuple[int, Ints]]:
    """Each value that occurs, rising, with the places that hold it."""
    order = np.argsort(values, kind="stable")
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(values[order]))):
        if len(rows):
            yield int(values[rows[0]]), rows


def ranks_within(counts: Ints) -> tuple[Ints, Ints]:
    """Every pair (i, j) with j < counts[i]."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]


def found_in(rising: Ints, values: Ints) -> tuple[Ints, Ints]:
    """The places of those `values` that are among the `rising` ones, and their places there."""
    rows = np.searchsorted(rising, values)
    places = np.flatnonzero(rows < len(rising))
    places = places[rising[rows[places]] == values[places]]
    return places, rows[places]
