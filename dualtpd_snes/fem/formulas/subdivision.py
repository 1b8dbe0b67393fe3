"""Divides cells or facets into pieces, on each of which some formulas are nearly polynomials.

A piece that a plane jump or kink crosses is cut along it, which is exact. Any other piece is
bisected while its remainders cost too much. At the end, a piece that a curved jump crosses is cut
into its two sides and a thin layer between them, where only the formula's range is known.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...runtime.arrays import Bools, Floats, chunks
from ...runtime.errors import shown
from ...runtime.parallel import anywhere, largest, summed, total
from ..elements.quadrature import Rule
from .functions import label
from .majorants import UNBOUNDED
from .pieces import Pieces, Values
from .remainders import Datum, Encloser, Enclosure, joined, rows_of
from .simplices import Hosts, Simplices

# The most pieces that are added: about a second's work, and so many for each cell of the mesh.
_SPARE_PIECES, _PIECES_A_CELL = 10000, 4
# The part of those that may go to finding out whether a formula is really unbounded.
_FOR_POLES = 1 / 50
# Enough to halve a piece down to rounding, and to cut it along the way.
_MOST_ROUNDS = 60
# A round divides the pieces whose cost is within this factor of the largest.
_SPAN = 64
# By dimension, about how many pieces a curved cut makes of one.
_CUT_PIECES = 1, 3, 5, 14


class Subdivision:
    """Collective. The enclosures of formulas hold however far it is refined."""

    def __init__(self, hosts: Hosts, data: Sequence[Datum]) -> None:
        self.hosts, self.data, mesh = hosts, data, hosts.space.mesh
        self.simplices = Simplices.whole(np.arange(len(hosts)), hosts.dimension)
        self._comm, self._spare = mesh.comm, _SPARE_PIECES + _PIECES_A_CELL * mesh.total_cells
        self._encloser = Encloser(hosts, data)
        self.enclosures: dict[int, Enclosure] = {}
        self.may_jump = np.zeros(len(hosts), bool)  # within each host
        if self._encloser.indices:
            self.enclosures, self._crossings = self._encloser.enclose(self.simplices)
            self.may_jump = self._crossings.may_jump

    def cost(self) -> float:
        """Collective. The total cost of the remainders; infinite if some formula has no bound."""
        if not self.enclosures:
            return 0.0
        return total(self._comm, np.inf if self._poles().any() else self._crossings.costs.sum())

    def _poles(self) -> Bools:
        return np.asarray(np.any([own.is_unbounded for own in self.enclosures.values()], axis=0))

    def refine(self, tolerance: float, is_relative: bool = False) -> Subdivision:
        """Collective. It aims at a cost below the `tolerance`, which may be relative to the cost of
        leaving the formulas out."""
        if self.enclosures:
            self._tolerance, self._is_relative = tolerance, is_relative
            self._refine(are_cut=False)
            if self._cut_along_curves():
                self._refine(are_cut=True)
        return self

    def pieces(self, reference_rule: Rule, chosen: Bools | bool = True) -> Iterator[Pieces]:
        """In chunks: all of them, or the `chosen` ones."""
        simplices, size = self.simplices, max(24000 // len(reference_rule[1]), 1)
        is_whole = np.ones(len(simplices), bool)
        if len(simplices) > len(self.hosts):
            is_whole = (np.bincount(simplices.hosts) == 1)[simplices.hosts]
        for are_whole in (True, False):
            rows = np.flatnonzero((is_whole == are_whole) & chosen)
            for run in chunks(len(rows), size):
                own = simplices.hosts[rows[run]]
                own = (
                    Simplices.whole(own, self.hosts.dimension)
                    if are_whole
                    else simplices[rows[run]]
                )
                yield Pieces(self.hosts, own, rows[run], reference_rule, are_whole)

    def values(self, index: int, pieces: Pieces) -> Values:
        """Of that datum, and zero outside its hosts."""
        datum, quadrature, count = self.data[index], pieces.quadrature, len(pieces.rows)
        values = np.zeros((count, len(quadrature.rule_weights), datum.formula.components))
        is_sampled = datum.inside[pieces.hosts]
        remainders, spread = np.zeros((count, self._encloser.degrees)), np.zeros(count)
        if index in self.enclosures:
            own = rows_of(self.enclosures[index], pieces.rows)
            low, high = own.low[own.is_rough], own.high[own.is_rough]
            values[own.is_rough] = (low + high)[:, None] / 2
            spread[own.is_rough] = np.linalg.norm(high - low, axis=1) / 2
            remainders = own.remainders * ~own.is_rough[:, None]
            is_sampled = is_sampled & ~own.is_rough
        if datum.formula.is_constant:
            values[is_sampled] = datum.formula(np.zeros((1, 3)))[0]
        elif is_sampled.all():
            values = quadrature.of(datum.formula)
        elif is_sampled.any():
            points = quadrature.points[is_sampled]
            found = datum.formula(points.reshape(-1, points.shape[2]))
            values[is_sampled] = found.reshape(len(points), *values.shape[1:])
        return Values(values, remainders, spread)

    def sum_of(self, indices: Sequence[int], pieces: Pieces, components: int = 1) -> Values:
        if indices:
            return sum(
                (self.values(i, pieces) for i in indices[1:]), self.values(indices[0], pieces)
            )
        count, points = len(pieces.rows), len(pieces.quadrature.rule_weights)
        zeros = np.zeros((count, points, components)), np.zeros((count, self._encloser.degrees))
        return Values(*zeros, np.zeros(count))

    def range_of(self, index: int) -> Floats:
        """The least and the largest value in each host, of an enclosed or constant scalar."""
        datum = self.data[index]
        if index not in self.enclosures:
            return np.tile(datum.inside * datum.formula(np.zeros((1, 3)))[0, 0], (2, 1))
        own, ends = self.enclosures[index], np.outer([np.inf, -np.inf], np.ones(len(self.hosts)))
        np.minimum.at(ends[0], self.simplices.hosts, own.low[:, 0])
        np.maximum.at(ends[1], self.simplices.hosts, own.high[:, 0])
        return ends

    def unbounded_hosts(self) -> Bools:
        flags = np.zeros(len(self.hosts), bool)
        if self.enclosures:
            flags[self.simplices.hosts[self._poles()]] = True
        return flags

    def doubts(self) -> list[str]:
        """Collective. For each formula that has no enclosure somewhere."""
        found: dict[str, str] = {}
        for index, enclosure in self.enclosures.items():
            rows = np.flatnonzero(enclosure.is_unbounded)
            own = self.simplices[rows[np.argsort(self.simplices.fractions[rows])[:1]]]
            places = np.vstack(self._comm.allgather(self.hosts.flat_vertices(own).mean(axis=1)))
            for place in places[:1]:
                found.setdefault(self.data[index].formula.argument, shown(place))
        doubts = [f"{label(name)} may be singular near {place}" for name, place in found.items()]
        return doubts + [f.doubt for datum in self.data for f in datum.formula.functions]

    def _refine(self, are_cut: bool) -> None:
        for _ in range(_MOST_ROUNDS):
            own = self._crossings
            is_plane = (own.counts > 0) & (own.bends == 0)
            if not anywhere(self._comm, (is_due := self._marked(is_plane, are_cut)).any()):
                return
            flat, rest = is_due & is_plane, self.simplices[is_due & ~is_plane]
            parts = self.simplices[flat].cut(own.values[flat], own.noise[flat])[0]
            self._replace(is_due, parts + self.hosts.halved(rest, self._encloser.axes))

    def _marked(self, is_plane: Bools, are_cut: bool) -> Bools:
        """Collective. The pieces with a pole and the dearest others, as far as there is room."""
        own, dimension, is_curved = self._crossings, self.hosts.dimension, self._are_curved()
        is_open = own.is_divisible & ~(is_curved & are_cut)
        costs, is_pole = np.where(is_open, own.costs, 0), self._poles() & is_open
        # A cut leaves only the layer in which the switch is within twice its bend of zero.
        last = is_curved & (own.counts == 1)
        layers = 4 * dimension * own.bends[last] / (np.ptp(own.values[last], axis=1) + 1e-300)
        costs[last] *= np.minimum(layers, 1)
        sizes = np.where(is_curved & (not are_cut), _CUT_PIECES[dimension], 1)
        sums = [costs.sum(), (costs > 0).sum(), is_pole.sum(), sizes.sum() - len(self.hosts)]
        cost, count, poles, added, allowed = summed(self._comm, [*sums, self._allowed()])
        is_pole &= is_plane | (poles <= _FOR_POLES * self._spare)
        threshold = np.inf
        if cost > allowed:
            top = largest(self._comm, [costs.max(initial=0)])[0]
            threshold = max(top / _SPAN, allowed / count, 1e-300)
        # About how many pieces each would add. Half of a curved switch's pieces meet it again.
        growth = np.where(is_plane, _CUT_PIECES[dimension] // 2, 2**dimension - 1)
        growth = growth * np.where(is_curved, sizes / 2, 1)
        while True:
            is_due = is_pole | (costs > threshold)
            wanted, others = summed(self._comm, [growth[is_due].sum(), (is_due & ~is_pole).sum()])
            if (fits := added + wanted <= self._spare) or not others:
                return np.asarray(is_due & fits)
            threshold *= 2

    def _are_curved(self) -> Bools:
        own = self._crossings
        return (own.counts > 0) & (own.bends > 0) & (own.bends < UNBOUNDED)

    def _allowed(self) -> float:
        """This rank's part."""
        if not self._is_relative:
            return self._tolerance / self._comm.size
        size = 0.0
        for index, own in self.enclosures.items():
            weights = np.asarray(self.data[index].weights).sum(axis=1)[self.simplices.hosts]
            middles = np.abs(own.low + own.high).sum(axis=1) / 2
            size += (weights * self.simplices.fractions) @ middles
        return self._tolerance * size

    def _cut_along_curves(self) -> bool:
        """Collective. A side's new vertices are within one bend of their level, so the switch is at
        least one bend from zero at all of its vertices, and keeps its sign between them."""
        own = self._crossings
        is_due = self._are_curved() & ((own.costs > 0) | self._poles())
        if not anywhere(self._comm, is_due.any()):
            return False
        levels = 2.0 * own.bends[is_due, None]
        exact = np.zeros(len(levels))
        parts, values, rows = self.simplices[is_due].cut(own.values[is_due] - levels, exact)
        self._replace(is_due, parts.cut(values + 2 * levels[rows], exact[rows])[0])
        return True

    def _replace(self, old: Bools, new: Simplices) -> None:
        enclosures, crossings = self._encloser.enclose(new)
        self.simplices = self.simplices[~old] + new
        self._crossings = joined([rows_of(self._crossings, ~old), crossings])
        for index, enclosure in enclosures.items():
            self.enclosures[index] = joined([rows_of(self.enclosures[index], ~old), enclosure])
