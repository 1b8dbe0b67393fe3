"""Simplices within cells or facets: their coordinates as majorants, and ways to divide them."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints
from ..elements.quadrature import Rule
from ..elements.space import Space
from ..meshes import polynomials
from ..meshes.mesh import local_edges, local_sides
from ..meshes.piece import Facets
from ..meshes.quadrature_points import CellQuadrature, FacetQuadrature
from .majorants import EPSILON, Majorant

# A point is a sum over the cell's vertices, after a few divisions of a simplex.
_ROUNDING = 8 * EPSILON


@dataclass
class Simplices:
    hosts: Ints  # the cell or facet that holds each
    corners: Floats  # (simplices, vertices, vertices), barycentric in the host
    fractions: Floats  # of the host's reference volume

    @classmethod
    def whole(cls, hosts: Ints, dimension: int) -> Simplices:
        corners = np.broadcast_to(np.eye(dimension + 1), (len(hosts), dimension + 1, dimension + 1))
        return cls(hosts, corners, np.ones(len(hosts)))

    def __len__(self) -> int:
        return len(self.hosts)

    def __getitem__(self, rows: Bools | Ints | slice) -> Simplices:
        return Simplices(self.hosts[rows], self.corners[rows], self.fractions[rows])

    def __add__(self, other: Simplices) -> Simplices:
        return Simplices(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )

    def split(self, first: Ints, second: Ints, along: Floats) -> Simplices:
        """At a point of one edge. Those that keep its `first` vertex come before the others."""
        rows, both = np.arange(len(self)), self + self
        start, end = self.corners[rows, first], self.corners[rows, second]
        point = start + along[:, None] * (end - start)
        both.corners[rows, second] = both.corners[len(self) + rows, first] = point
        both.fractions *= np.append(along, 1 - along)
        return both

    def cut(self, values: Floats, noise: Floats) -> tuple[Simplices, Floats, Ints]:
        """Along the zeros of the affine functions with these vertex values. Returns the parts,
        their vertex values, and the row that each comes from."""
        parts, rows = self, np.arange(len(self))
        while (crosses := np.minimum(values.max(1), -values.min(1)) > noise[rows]).any():
            own = values[crosses]
            each, first, second = np.arange(len(own)), own.argmax(axis=1), own.argmin(axis=1)
            halves = parts[crosses].split(first, second, own.max(axis=1) / np.ptp(own, axis=1))
            own = np.vstack([own, own])
            own[each, second] = own[len(each) + each, first] = 0
            parts, values = parts[~crosses] + halves, np.vstack([values[~crosses], own])
            rows = np.concatenate([rows[~crosses], rows[crosses], rows[crosses]])
        return parts, values, rows


class Hosts:
    """Some of this rank's cells, or of its facets: those that a subdivision divides."""

    def __init__(self, space: Space, where: Ints | Facets | None = None) -> None:
        """By default, all cells."""
        self._are_all = where is None
        where = np.arange(len(space.dofs)) if where is None else where
        self.space, self.facets = space, where if isinstance(where, Facets) else None
        self.cells = where.cells if isinstance(where, Facets) else where
        self.dimension = space.mesh.dimension - isinstance(where, Facets)

    def __len__(self) -> int:
        return len(self.cells)

    def among(self, where: Ints | Facets) -> Bools:
        """Which of the hosts are among those cells or facets."""
        flags = np.zeros(self.space.mesh.cells.shape, bool)
        flags[(where.cells, where.sides) if isinstance(where, Facets) else where] = True
        return flags[self.cells, 0 if self.facets is None else self.facets.sides]

    @cached_property
    def are_curved(self) -> Bools:
        curves = self.space.curves
        return np.isin(self.cells, curves.cells if curves else [])

    @cached_property
    def measures(self) -> Floats:
        """Their volumes or areas."""
        if self.facets is None:
            return self.space.volumes[self.cells]
        return np.asarray(self.space.facet_quadrature(self.facets).areas.sum(axis=1))

    def vertices(self) -> Ints:
        mesh = self.space.mesh
        return mesh.cells[self.cells] if self.facets is None else mesh.facet_vertices(self.facets)

    def quadrature(self, hosts: Ints, reference_rule: Rule) -> CellQuadrature:
        """The rule's points are barycentric in the hosts, and may have a row for each."""
        if self._are_all and len(hosts) and (np.diff(hosts) == 1).all():
            # A slice spares every field a gather.
            return self.space.quadrature(slice(int(hosts[0]), int(hosts[-1]) + 1), *reference_rule)
        if self.facets is None:
            return self.space.quadrature(self.cells[hosts], *reference_rule)
        return FacetQuadrature(
            self.space.mesh, self.space.curves, self.facets.select(hosts), reference_rule
        )

    def in_cells(self, simplices: Simplices) -> Floats:
        """The corners, as barycentric points of their cells."""
        if self.facets is None:
            return simplices.corners
        d = self.space.mesh.dimension
        return simplices.corners @ np.eye(d + 1)[local_sides(d)][self.facets.sides[simplices.hosts]]

    def flat_vertices(self, simplices: Simplices) -> Floats:
        return self.in_cells(simplices) @ self.space.mesh.corners(self.cells[simplices.hosts])

    def gradient_sizes(self, simplices: Simplices) -> Floats:
        """The sum of `|grad lambda|` over the barycentric coordinates of each simplex in a cell."""
        own = self.space.mesh.geometry(self.cells[simplices.hosts])[0]
        if len(parts := np.flatnonzero(simplices.fractions < 1)):
            own[parts] = np.linalg.pinv(simplices.corners[parts]).swapaxes(1, 2) @ own[parts]
        return np.asarray(np.linalg.norm(own, axis=2).sum(axis=1))

    def halved(self, simplices: Simplices, axes: list[int]) -> Simplices:
        """To half their extent along these axes. Where formulas depend on fewer than all, that
        takes far fewer pieces, but it would not straighten those of a curved host."""
        is_curved = self.are_curved[simplices.hosts]
        flat, every = simplices[~is_curved], list(range(self.space.mesh.dimension))
        if len(axes) == 1:
            places = self.flat_vertices(flat)[:, :, axes[0]]
            places -= (places.min(axis=1) + places.max(axis=1))[:, None] / 2
            # A vertex near the middle would leave a sliver.
            flat = flat.cut(places, 0.1 * places.max(axis=1))[0]
        else:
            flat = self._bisected(flat, axes)
        return flat + self._bisected(simplices[is_curved], every) if is_curved.any() else flat

    def _bisected(self, simplices: Simplices, axes: list[int]) -> Simplices:
        first, second = local_edges(self.dimension).T
        for _ in range(min(self.dimension, len(axes))):
            vertices = self.flat_vertices(simplices)[:, :, axes]
            edges = ((vertices[:, first] - vertices[:, second]) ** 2).sum(axis=2).argmax(axis=1)
            simplices = simplices.split(first[edges], second[edges], np.full(len(edges), 0.5))
        return simplices

    def coordinates(self, simplices: Simplices, order: int) -> tuple[list[Majorant], Floats]:
        """As functions of the reference coordinates, and the factor by which the way from one
        point of each simplex to all others may pass half its extent."""
        mesh, cells, corners = (
            self.space.mesh,
            self.cells[simplices.hosts],
            self.in_cells(simplices),
        )
        own = mesh.corners(cells)
        vertices, noise = np.ascontiguousarray((corners @ own).T), _ROUNDING * np.abs(own).max(1).T
        terms = np.ptp(vertices, axis=1)[:, None] / 2
        # In the plane, a simplex holds the centre of its bounding box.
        reach = np.ones(len(cells)) if mesh.dimension == 2 else _reach(vertices, noise)
        if self.space.curves and len(curved := self.space.curves.among(cells)[0]):
            curves, places = self.space.curves, corners[curved]
            rows, copies = np.unique(curves.among(cells)[1], return_inverse=True)
            bulges, count = curves.bulges(rows), min(curves.degree, order)
            shifts = polynomials.evaluate(curves.degree, bulges[copies], places)
            vertices[:, :, curved] += shifts.T
            taylor, bounds = _taylor_bounds(mesh.dimension, curves.degree)
            extents = np.ptp(places[:, :, 1:], axis=1).max(axis=1) / 2
            slopes = (bounds[:count] @ np.abs(taylor @ bulges))[copies].T
            terms = np.pad(terms, ((0, 0), (0, count - 1), (0, 0)))
            terms[:, :, curved] += slopes * extents ** np.arange(1, count + 1)[:, None]
            # A centroid is at most d / (d + 1) of the extent from any point.
            reach[curved] = 2 * self.dimension / (self.dimension + 1)
        infinite = np.full(len(cells), np.inf)
        axes = zip(terms, vertices, noise, strict=True)
        return [Majorant(-infinite, infinite, *axis, order).tightened() for axis in axes], reach


def _reach(vertices: Floats, noise: Floats) -> Floats:
    """From the best of the centroid and the edges' midpoints."""
    low, high = vertices.min(axis=1), vertices.max(axis=1)
    scales = np.where(high - low > noise, 2 / (high - low + 1e-300), 0)
    pairs = itertools.combinations(vertices.swapaxes(0, 1), 2)
    points = [vertices.mean(axis=1), *((a + b) / 2 for a, b in pairs)]
    offsets = [(np.abs(point - (low + high) / 2) * scales).max(axis=0) for point in points]
    return np.asarray(1 + np.min(offsets, axis=0))


@cache
def _taylor_bounds(dimension: int, degree: int) -> tuple[Floats, Floats]:
    """From a polynomial's nodal values to its Taylor coefficients at the centroid; and from their
    sizes to a bound, for each order, on the sum of those sizes at any point of the cell."""
    powers = polynomials.lattice(dimension, degree)[:, 1:]
    offsets = polynomials.nodes(dimension, degree)[:, None, 1:] - 1 / (dimension + 1)
    radius, totals = dimension / (dimension + 1), powers.sum(axis=1).tolist()
    bounds = [[math.comb(j, k) * radius ** (j - k) for j in totals] for k in range(1, degree + 1)]
    return np.linalg.inv((offsets**powers).prod(axis=2)), np.array(bounds)
