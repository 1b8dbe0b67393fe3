"""Each formula's range and remainders on some simplices, and what those cost."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass, fields
from typing import TypeVar

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints, chunks
from ...runtime.errors import collectively
from .enclosure import Switch, enclosed
from .expression import Expression
from .majorants import UNBOUNDED, Majorant
from .sampling import Ranges, sampled
from .simplices import Hosts, Simplices

# Of the coordinates: smaller pieces would lose their shape to rounding.
_SMALLEST = 1e-11
# A formula counts as rough on a piece where a polynomial gains less than this on a constant.
_LEAST_GAIN = 4
_Rows = TypeVar("_Rows", "Enclosure", "Crossings")


@dataclass
class Datum:
    formula: Expression
    inside: Bools  # for each host
    # (hosts, degrees): the cost of a unit distance from the polynomials of each degree, over the
    # whole host. None for a polynomial that the caller integrates exactly.
    weights: Floats | None
    of_gradient: bool = False  # whether the remainders are those of its gradient


@dataclass
class Enclosure:
    """Of one formula, with a row for each piece. For a Python function it is an estimate."""

    low: Floats  # (pieces, components)
    high: Floats
    remainders: Floats  # (pieces, degrees): bounds on its distance from polynomials
    is_rough: Bools  # then the middle of its range stands for it
    is_unbounded: Bools  # then its remainders are guesses: half its size at the centre


@dataclass
class Crossings:
    """For each piece, the cost of its remainders and the straightest switch that crosses it."""

    costs: Floats
    counts: Ints  # of distinct switches
    values: Floats
    bends: Floats
    noise: Floats
    may_jump: Bools
    is_divisible: Bools


class Encloser:
    def __init__(self, hosts: Hosts, data: Sequence[Datum]) -> None:
        self._hosts, self._data, mesh = hosts, data, hosts.space.mesh
        self.indices = [i for i, datum in enumerate(data) if datum.weights is not None]
        self.degrees = max((d.weights.shape[1] for d in data if d.weights is not None), default=1)
        formulas = [data[index].formula for index in self.indices]
        used = [any(f.uses(name) for f in formulas) for name in "xyz"[: mesh.dimension]]
        self.axes: list[int] = np.flatnonzero(used).tolist() or [0]
        self._smallest = _SMALLEST * np.abs(mesh.bounds).max()
        self._may_fail = any(formula.functions for formula in formulas)

    def enclose(self, simplices: Simplices) -> tuple[dict[int, Enclosure], Crossings]:
        """Collective."""
        # Short runs keep the many terms in cache.
        runs = list(chunks(len(simplices), 4000)) or [slice(0)]
        agreement = collectively(self._hosts.space.mesh.comm) if self._may_fail else nullcontext()
        with agreement, np.errstate(all="ignore"):
            parts = [self._enclose_run(simplices[run]) for run in runs]
        enclosures = {i: joined([part[0][i] for part in parts]) for i in self.indices}
        return enclosures, joined([part[1] for part in parts])

    def _enclose_run(self, simplices: Simplices) -> tuple[dict[int, Enclosure], Crossings]:
        count, enclosures = len(simplices), {}
        coordinates, reach = self._hosts.coordinates(simplices, self.degrees + 1)
        extents = np.max([coordinates[axis].terms[0] for axis in self.axes], axis=0)
        crossings = Crossings(
            np.zeros(count),
            np.zeros(count, np.int64),
            np.zeros((count, self._hosts.dimension + 1)),
            np.full(count, np.inf),
            np.zeros(count),
            np.zeros(count, bool),
            extents > self._smallest,
        )
        for index in self.indices:
            datum = self._data[index]
            weights, components = np.asarray(datum.weights), datum.formula.components
            (low, high), (rough, unbounded) = (
                np.zeros((2, count, components)),
                np.zeros((2, count), bool),
            )
            whole = Enclosure(low, high, np.zeros((count, self.degrees)), rough, unbounded)
            enclosures[index] = whole
            if not len(rows := np.flatnonzero(datum.inside[simplices.hosts])):
                continue
            own = coordinates if len(rows) == count else [axis.part(rows) for axis in coordinates]
            low, high, remainders, switches = self._ranges(datum, simplices[rows], own, reach[rows])
            weights = weights[simplices.hosts[rows]]
            is_bounded = remainders[:, 0] < np.sqrt(UNBOUNDED)
            is_bounded &= np.isfinite(np.maximum(high, -low)).all(axis=1)
            remainders[~is_bounded] = 0
            gained = remainders[np.arange(len(rows)), (weights > 0).argmax(axis=1)]
            is_rough = (_LEAST_GAIN * gained > remainders[:, 0]) & (not datum.of_gradient)
            remainders[is_rough] = remainders[is_rough, :1]
            if not (is_bounded.all() or datum.of_gradient):
                centres = np.array([axis.vertices.mean(axis=0)[~is_bounded] for axis in own]).T
                remainders[~is_bounded] = datum.formula.sizes(centres)[:, None] / 2
            costs = np.einsum("cn,cn->c", weights, remainders[:, : weights.shape[1]])
            crossings.costs[rows] += costs * simplices.fractions[rows]
            whole.low[rows] = np.where(is_bounded[:, None], low, 0)
            whole.high[rows] = np.where(is_bounded[:, None], high, 0)
            whole.remainders[rows], whole.is_rough[rows] = remainders, is_rough
            whole.is_unbounded[rows] = ~is_bounded
            for switch in switches:
                _note(crossings, rows, switch, remainders[:, -1] + ~is_bounded > 0)
        return enclosures, crossings

    def _ranges(
        self, datum: Datum, simplices: Simplices, coordinates: list[Majorant], reach: Floats
    ) -> Ranges:
        if datum.formula.functions:
            return sampled(datum.formula, self._hosts, simplices, self.degrees, datum.of_gradient)
        functions, switches = enclosed(datum.formula, coordinates)
        if datum.of_gradient:
            # grad f = sum D f[vertex - point] grad lambda, for any point.
            scale = self._hosts.gradient_sizes(simplices) * reach
            parts = [f.slope_remainders(reach) * scale for f in functions]
        else:
            parts = [f.remainders(reach)[:-1] for f in functions]
        low, high = np.empty((2, len(simplices), len(functions)))
        for column, f in enumerate(functions):
            low[:, column], high[:, column] = f.low, f.high
        return Ranges(low, high, np.hypot.reduce(parts, axis=0).T, switches)


def _note(crossings: Crossings, rows: Ints, switch: Switch, matters: Bools) -> None:
    places = np.flatnonzero(switch.crosses & matters)
    shape = crossings.values.shape[1], len(rows)
    values = np.broadcast_to(switch.vertices, shape).T[places]
    bends, noise = (
        np.broadcast_to(each, len(rows))[places] for each in (switch.bend, switch.noise)
    )
    rows = rows[places]
    crossings.may_jump[rows] |= switch.is_jump
    # A plane that rounding keeps from either side cannot be cut along.
    bends = np.where(
        (bends > 0) | (np.minimum(values.max(1), -values.min(1)) > noise), bends, UNBOUNDED
    )
    crossings.counts[rows] += (np.abs(values) != np.abs(crossings.values[rows])).any(axis=1)
    is_straighter = bends < crossings.bends[rows]
    for kept, new in (
        (crossings.values, values),
        (crossings.bends, bends),
        (crossings.noise, noise),
    ):
        kept[rows[is_straighter]] = new[is_straighter]


def rows_of(table: _Rows, rows: Bools | Ints) -> _Rows:
    return type(table)(*(getattr(table, field.name)[rows] for field in fields(table)))


def joined(tables: Sequence[_Rows]) -> _Rows:
    columns = ([getattr(table, field.name) for table in tables] for field in fields(tables[0]))
    return type(tables[0])(*map(np.concatenate, columns))
