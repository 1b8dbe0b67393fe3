"""Divides cells or facets into pieces, on each of which some formulas are nearly polynomials.

A piece that a plane jump or kink crosses is cut along it, which is exact. Any other piece is
bisected while its remainders cost too much. At the end, a piece that a curved jump crosses is cut
into its two sides and a thin layer between them, where only the formula's range is known.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..elements.quadrature import Rule
from ..inputs.enclosure import Switch, enclosed
from ..inputs.expression import Expression
from ..inputs.majorants import UNBOUNDED
from ..meshes.sample import FacetSample, Sample
from ..runtime.arrays import Bools, Floats, Ints, chunks
from ..runtime.errors import shown
from ..runtime.parallel import largest, summed, total
from .simplices import Hosts, Simplices

# The most pieces that are added: about a second's work, and so many for each cell of the mesh.
_SPARE_PIECES, _PIECES_A_CELL = 10000, 4
# The part of those that may go to finding out whether a formula is really unbounded.
_FOR_POLES = 1 / 50
# Of the coordinates: smaller pieces would lose their shape to rounding.
_SMALLEST = 1e-11
# Enough to halve a piece down to that size, and to cut it along the way.
_MOST_ROUNDS = 60
# A round divides the pieces whose cost is within this factor of the largest.
_SPAN = 64
# A formula counts as rough on a piece where a polynomial gains less than this on a constant.
_LEAST_GAIN = 4
# By dimension, about how many pieces a curved cut makes of one.
_CUT_PIECES = 1, 3, 5, 14
_Rows = TypeVar("_Rows", "Enclosure", "_Crossings")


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
    """Of one formula, with a row for each piece."""

    low: Floats  # (pieces, components)
    high: Floats
    remainders: Floats  # (pieces, degrees): bounds on its distance from polynomials
    is_rough: Bools  # then the middle of its range stands for it
    is_unbounded: Bools  # then its remainders are left out


@dataclass
class _Crossings:
    """For each piece, the cost of its remainders and the straightest switch that crosses it."""

    costs: Floats
    counts: Ints  # of distinct switches
    values: Floats
    bends: Floats
    noise: Floats
    is_divisible: Bools


@dataclass
class Values:
    """On each piece and for each degree `n`, a polynomial is within `remainders[:, n]` of the
    values, and within that and `spread` of the formula. One of the two is zero."""

    values: Floats  # (pieces, points, components)
    remainders: Floats
    spread: Floats

    def __add__(self, other: Values) -> Values:
        return Values(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )

    @property
    def is_exact(self) -> bool:
        return not (self.remainders.any() or self.spread.any())

    def remainder(self, degrees: int | Ints) -> Floats:
        columns = np.clip(degrees, 0, self.remainders.shape[1] - 1)
        return np.asarray(self.remainders[np.arange(len(self.spread)), columns])

    def radius(self, degree: int) -> Floats:
        """The values plus or minus this enclose two polynomials, which enclose the formula."""
        return 2 * self.remainder(degree) + self.spread

    def error(self, factor: Floats, shares: Floats, exact: int, degrees: int | Ints) -> Floats:
        """A bound on the error in the mean of its product with a polynomial of those `degrees`,
        under a rule with positive `shares` that is `exact` to that degree."""
        if self.is_exact:
            return np.zeros(len(factor))
        mean = np.einsum("q,cqi->ci", shares, factor)
        size = np.linalg.norm(mean, axis=1)
        deviation = np.sqrt(((factor - mean[:, None]) ** 2).sum(axis=2) @ shares)
        smooth = self.remainder(exact) * size + self.remainder(exact - degrees) * deviation
        return np.asarray(2 * smooth + self.spread * np.hypot(size, deviation))


@dataclass
class Pieces:
    """A rule on some pieces. The sample's weights are as if each piece were its whole host."""

    where: Hosts
    simplices: Simplices
    rows: Ints
    rule: Rule
    are_whole: bool

    @property
    def hosts(self) -> Ints:
        return self.simplices.hosts

    @cached_property
    def points(self) -> Floats:
        """Barycentric in the hosts."""
        return self.rule[0] if self.are_whole else self.rule[0] @ self.simplices.corners

    @cached_property
    def sample(self) -> Sample:
        return self.where.sample(self.hosts, (self.points, self.rule[1]))

    def renewed(self) -> Pieces:
        """Without the arrays that its sample has gathered."""
        return replace(self)

    @property
    def weights(self) -> Floats:
        sample = self.sample
        own = sample.areas if isinstance(sample, FacetSample) else sample.weights
        return own if self.are_whole else own * self.simplices.fractions[:, None]

    def add(self, sums: Floats, values: Floats) -> None:
        """Each piece's row to that of its host."""
        if self.are_whole:
            sums[self.hosts] += values
        else:
            np.add.at(sums, self.hosts, values)


class Subdivision:
    def __init__(
        self, hosts: Hosts, data: Sequence[Datum], tolerance: float, is_relative: bool = False
    ) -> None:
        """Collective. It aims at a total cost below the `tolerance`, which may be relative to the
        cost of leaving the formulas out. Its enclosures hold whether it gets there or not."""
        self.hosts, self.data, self._comm = hosts, data, hosts.space.mesh.comm
        self._tolerance, self._is_relative = tolerance, is_relative
        self._simplices = Simplices.whole(np.arange(len(hosts)), hosts.dimension)
        self._enclosed = [i for i, datum in enumerate(data) if datum.weights is not None]
        self._degrees = max((d.weights.shape[1] for d in data if d.weights is not None), default=1)
        self.enclosures: dict[int, Enclosure] = {}
        if self._enclosed:
            names, formulas = (
                "xyz"[: hosts.space.mesh.dimension],
                [data[i].formula for i in self._enclosed],
            )
            self._axes = [i for i, x in enumerate(names) if any(f.uses(x) for f in formulas)] or [0]
            self._spare = _SPARE_PIECES + _PIECES_A_CELL * hosts.space.mesh.total_cells
            self.enclosures, self._crossings = self._enclose(self._simplices)
            self._refine(are_cut=False)
            if self._cut_along_curves():
                self._refine(are_cut=True)

    def __len__(self) -> int:
        return len(self._simplices)

    def pieces(self, quadrature: Rule, chosen: Bools | None = None) -> Iterator[Pieces]:
        """In chunks, of all hosts or of the `chosen` ones."""
        simplices, size = self._simplices, max(24000 // len(quadrature[1]), 1)
        is_whole = (np.bincount(simplices.hosts, minlength=len(self.hosts)) == 1)[simplices.hosts]
        is_wanted = True if chosen is None else chosen[simplices.hosts]
        for are_whole in (True, False):
            rows = np.flatnonzero((is_whole == are_whole) & is_wanted)
            for run in chunks(len(rows), size):
                yield Pieces(self.hosts, simplices[rows[run]], rows[run], quadrature, are_whole)

    def values(self, index: int, pieces: Pieces) -> Values:
        """Of that datum, and zero outside its hosts."""
        datum, sample, count = self.data[index], pieces.sample, len(pieces.rows)
        values = np.zeros((count, len(sample.shares), datum.formula.components))
        is_sampled = datum.inside[pieces.hosts]
        remainders, spread = np.zeros((count, self._degrees)), np.zeros(count)
        if index in self.enclosures:
            own = _rows_of(self.enclosures[index], pieces.rows)
            low, high = own.low[own.is_rough], own.high[own.is_rough]
            values[own.is_rough] = (low + high)[:, None] / 2
            spread[own.is_rough] = np.linalg.norm(high - low, axis=1) / 2
            remainders = own.remainders * ~own.is_rough[:, None]
            is_sampled = is_sampled & ~own.is_rough
        if datum.formula.is_constant:
            values[is_sampled] = datum.formula(np.zeros((1, 3)))[0]
        elif is_sampled.all():
            values = sample.of(datum.formula)
        elif is_sampled.any():
            points = sample.points[is_sampled]
            found = datum.formula(points.reshape(-1, points.shape[2]))
            values[is_sampled] = found.reshape(len(points), *values.shape[1:])
        return Values(values, remainders, spread)

    def sum_of(self, indices: Sequence[int], pieces: Pieces, components: int = 1) -> Values:
        if indices:
            return sum(
                (self.values(i, pieces) for i in indices[1:]), self.values(indices[0], pieces)
            )
        count, points = len(pieces.rows), len(pieces.sample.shares)
        zeros = np.zeros((count, points, components)), np.zeros((count, self._degrees))
        return Values(*zeros, np.zeros(count))

    def range_of(self, index: int) -> Floats:
        """The least and the largest value in each host, of an enclosed or constant scalar."""
        datum = self.data[index]
        if index not in self.enclosures:
            return np.tile(datum.inside * datum.formula(np.zeros((1, 3)))[0, 0], (2, 1))
        own, ends = self.enclosures[index], np.outer([np.inf, -np.inf], np.ones(len(self.hosts)))
        np.minimum.at(ends[0], self._simplices.hosts, own.low[:, 0])
        np.maximum.at(ends[1], self._simplices.hosts, own.high[:, 0])
        return ends

    def unbounded_hosts(self) -> Bools:
        flags = np.zeros(len(self.hosts), bool)
        for enclosure in self.enclosures.values():
            flags[self._simplices.hosts[enclosure.is_unbounded]] = True
        return flags

    def doubts(self) -> list[str]:
        """Collective. For each formula that has no enclosure somewhere."""
        found: dict[str, str] = {}
        for index, enclosure in self.enclosures.items():
            own = self._simplices[np.flatnonzero(enclosure.is_unbounded)[:1]]
            places = np.vstack(self._comm.allgather(self.hosts.flat_vertices(own).mean(axis=1)))
            for place in places[:1]:
                found.setdefault(self.data[index].formula.option, shown(place))
        return [f"-{name} may be singular near {place}" for name, place in found.items()]

    def _refine(self, are_cut: bool) -> None:
        dimension = self.hosts.dimension
        for _ in range(_MOST_ROUNDS):
            own, costs = self._crossings, self._crossings.costs.copy()
            is_plane, is_curved = (own.counts > 0) & (own.bends == 0), self._are_curved()
            if are_cut:
                costs[is_curved] = 0
            else:
                # A cut leaves only the layer in which the switch is within twice its bend of zero.
                last = is_curved & (own.counts == 1) & np.isfinite(costs)
                layers = (
                    4 * dimension * own.bends[last] / (np.ptp(own.values[last], axis=1) + 1e-300)
                )
                costs[last] *= np.minimum(layers, 1)
            costs[~own.is_divisible] = 0
            is_pole = np.isinf(costs)
            costs[is_pole] = 0
            sizes = np.where(is_curved & (not are_cut), _CUT_PIECES[dimension], 1)
            added = sizes.sum() - len(self.hosts)
            sums = [costs.sum(), (costs > 0).sum(), is_pole.sum(), added, self._allowed()]
            cost, count, poles, added, allowed = summed(self._comm, sums)
            is_pole &= poles <= _FOR_POLES * self._spare
            threshold = np.inf
            if cost > allowed:
                threshold = max(
                    largest(self._comm, [costs.max(initial=0)])[0] / _SPAN, allowed / count
                )
            growth = np.where(is_plane, _CUT_PIECES[dimension] // 2 + 1, 2**dimension) - 1
            growth = growth * np.where(is_curved, sizes / 2, 1)
            while True:
                is_due = is_pole | (costs >= threshold)
                wanted, ordinary = summed(
                    self._comm, [growth[is_due].sum(), (is_due & ~is_pole).sum()]
                )
                if added + wanted <= self._spare or not ordinary:
                    break
                threshold *= 2
            if not 0 < wanted <= self._spare - added:
                return
            flat = is_due & is_plane
            parts = self._simplices[flat].cut(own.values[flat], own.noise[flat])[0]
            self._replace(
                is_due, parts + self.hosts.halved(self._simplices[is_due & ~is_plane], self._axes)
            )

    def _are_curved(self) -> Bools:
        own = self._crossings
        return (own.counts > 0) & (own.bends > 0) & (own.bends < UNBOUNDED)

    def _allowed(self) -> float:
        """This rank's part."""
        if not self._is_relative:
            return self._tolerance / self._comm.size
        size = 0.0
        for index, own in self.enclosures.items():
            weights = np.asarray(self.data[index].weights).sum(axis=1)[self._simplices.hosts]
            middles = np.abs(own.low + own.high).sum(axis=1) / 2
            size += (weights * self._simplices.fractions) @ middles
        return self._tolerance * size

    def _cut_along_curves(self) -> bool:
        """Collective. A side's new vertices are within one bend of their level, so the switch is at
        least one bend from zero at all of its vertices, and keeps its sign between them."""
        own = self._crossings
        is_due = self._are_curved() & (own.costs > 0)
        if not total(self._comm, is_due.sum()):
            return False
        levels = 2 * own.bends[is_due]
        parts, values, rows = self._simplices[is_due].cut(
            own.values[is_due] - levels[:, None], 0 * levels
        )
        self._replace(is_due, parts.cut(values + 2 * levels[rows, None], 0 * levels[rows])[0])
        return True

    def _replace(self, old: Bools, new: Simplices) -> None:
        enclosures, crossings = self._enclose(new)
        self._simplices = self._simplices[~old] + new
        self._crossings = _joined([_rows_of(self._crossings, ~old), crossings])
        for index, enclosure in enclosures.items():
            self.enclosures[index] = _joined([_rows_of(self.enclosures[index], ~old), enclosure])

    def _enclose(self, simplices: Simplices) -> tuple[dict[int, Enclosure], _Crossings]:
        # Short runs keep the many terms in cache.
        runs = list(chunks(len(simplices), 4000)) or [slice(0)]
        with np.errstate(all="ignore"):
            parts = [self._enclose_run(simplices[run]) for run in runs]
        enclosures = {i: _joined([part[0][i] for part in parts]) for i in self._enclosed}
        return enclosures, _joined([part[1] for part in parts])

    def _enclose_run(self, simplices: Simplices) -> tuple[dict[int, Enclosure], _Crossings]:
        count, enclosures = len(simplices), {}
        coordinates, reach = self.hosts.coordinates(simplices, self._degrees + 1)
        extents = np.max([coordinates[axis].terms[0] for axis in self._axes], axis=0)
        crossings = _Crossings(
            np.zeros(count),
            np.zeros(count, np.int64),
            np.zeros((count, self.hosts.dimension + 1)),
            np.full(count, np.inf),
            np.zeros(count),
            extents > _SMALLEST * np.abs(self.hosts.space.mesh.bounds).max(),
        )
        for index in self._enclosed:
            datum = self.data[index]
            weights, components = np.asarray(datum.weights), datum.formula.components
            enclosures[index] = whole = Enclosure(
                *np.zeros((2, count, components)),
                np.zeros((count, self._degrees)),
                *np.zeros((2, count), bool),
            )
            if not len(rows := np.flatnonzero(datum.inside[simplices.hosts])):
                continue
            own = coordinates if len(rows) == count else [axis.part(rows) for axis in coordinates]
            functions, switches = enclosed(datum.formula, own)
            if datum.of_gradient:
                # grad f = sum D f[vertex - point] grad lambda, for any point.
                scale = self.hosts.gradient_sizes(simplices[rows]) * reach[rows]
                parts = [f.slope_remainders(reach[rows]) * scale for f in functions]
            else:
                parts = [f.remainders(reach[rows])[:-1] for f in functions]
            remainders = np.hypot.reduce(parts, axis=0).T
            weights = weights[simplices.hosts[rows]]
            is_bounded = remainders[:, 0] < np.sqrt(UNBOUNDED)
            for f in functions:
                is_bounded &= np.isfinite(f.far)
            remainders[~is_bounded] = 0
            gained = remainders[np.arange(len(rows)), (weights > 0).argmax(axis=1)]
            is_rough = (_LEAST_GAIN * gained > remainders[:, 0]) & (not datum.of_gradient)
            remainders[is_rough] = remainders[is_rough, :1]
            costs = np.einsum("cn,cn->c", weights, remainders[:, : weights.shape[1]])
            costs = np.where(is_bounded, costs * simplices.fractions[rows], np.inf)
            crossings.costs[rows] += costs
            for column, f in enumerate(functions):
                whole.low[rows, column] = np.where(is_bounded, f.low, 0)
                whole.high[rows, column] = np.where(is_bounded, f.high, 0)
            whole.remainders[rows], whole.is_rough[rows] = remainders, is_rough
            whole.is_unbounded[rows] = ~is_bounded
            for switch in switches:
                _note(crossings, rows, switch, remainders[:, -1] + ~is_bounded > 0)
        return enclosures, crossings


def _note(crossings: _Crossings, rows: Ints, switch: Switch, matters: Bools) -> None:
    places = np.flatnonzero(switch.crosses & matters)
    shape = crossings.values.shape[1], len(rows)
    values = np.broadcast_to(switch.vertices, shape).T[places]
    bends, noise = (np.broadcast_to(each, len(rows))[places] for each in switch[2:])
    rows = rows[places]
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


def _rows_of(table: _Rows, rows: Bools | Ints) -> _Rows:
    return type(table)(*(getattr(table, field.name)[rows] for field in fields(table)))


def _joined(tables: Sequence[_Rows]) -> _Rows:
    columns = ([getattr(table, field.name) for table in tables] for field in fields(tables[0]))
    return type(tables[0])(*map(np.concatenate, columns))
