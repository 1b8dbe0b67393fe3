"""Quadrature points on a host's mesh, with its geometry there.

Arrays are (cells, points, ...), with a length of 1 along which they do not vary. A boundary facet
counts as its cell, with the points on one of its sides.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ...runtime.arrays import Bools, Floats, Ints, rows_by_value
from ..forms.measures import CELL, Region, Rule

# From reference points to an element's values and first derivatives there, as an array
# (1 + tdim, points, functions, components).
Tabulation = Callable[[Floats], Floats]


class Geometry(ABC):
    """A mesh as it is now, and the regions that its tags mark."""

    def __init__(self, corners: Floats, tabulate: Tabulation, nodes: Ints, x: Floats) -> None:
        """`corners` are the reference cell's. `nodes` has each cell's rows of the coordinates `x`,
        whose element is `tabulate`."""
        self.corners, self.tabulate, self.nodes, self.x = corners, tabulate, nodes, x
        self.tdim, self.gdim = corners.shape[1], x.shape[1]
        self.is_affine = nodes.shape[1] == self.tdim + 1

    @abstractmethod
    def sides(self, kind: str) -> list[list[int]]:
        """The corners of each side of the reference cell that this kind of integral can have."""

    @abstractmethod
    def quadrature(self, rule: Rule, scheme: Any) -> tuple[Floats, Floats]:
        """Points and weights on the reference cell or facet. The scheme None is Gauss's."""

    @abstractmethod
    def marked(self, kind: str, tag: int | None) -> Ints:
        """This rank's cells, or its facets as `cell * len(sides) + side`. It may be collective."""

    def places(self, region: Region) -> Ints:
        own = self.marked(region.kind, region.tag)
        for tag in region.without:
            own = np.setdiff1d(own, self.marked(region.kind, tag))
        return own

    @cached_property
    def affine_maps(self) -> tuple[Floats, Floats, Floats]:
        """The result of `maps_of` for every cell."""
        slopes = np.round(self.tabulate(self.corners[:1])[1:, 0, :, 0], 12)
        corners = self.x.take(self.nodes, axis=0)
        # Differences first, which are exact in a mesh far from the origin.
        edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
        is_standard = np.array_equal(slopes[:, 1:], np.eye(self.tdim))
        return maps_of((edges if is_standard else edges @ slopes[:, 1:].T)[:, None])


def maps_of(jacobians: Floats) -> tuple[Floats, Floats, Floats]:
    """The Jacobians, their inverses and their determinants; on a manifold, pseudo-inverses and
    pseudo-determinants."""
    J, (gdim, tdim) = jacobians, jacobians.shape[-2:]
    if gdim > tdim:
        _, inverses, squares = maps_of(J.swapaxes(-1, -2) @ J)
        return J, inverses @ J.swapaxes(-1, -2), np.sqrt(squares)
    # LAPACK takes ten times as long for such small matrices.
    adjugates = np.ones(J.shape)
    for i, j in np.ndindex(tdim, tdim):
        a, b, c, d = (i + 1) % tdim, (i + 2) % tdim, (j + 1) % tdim, (j + 2) % tdim
        if tdim == 2:
            adjugates[..., j, i] = (-1) ** (i + j) * J[..., a, c]
        elif tdim == 3:
            adjugates[..., j, i] = J[..., a, c] * J[..., b, d] - J[..., a, d] * J[..., b, c]
    determinants = np.einsum("...j,...j->...", J[..., 0, :], adjugates[..., 0])
    adjugates /= determinants[..., None, None]
    return J, adjugates, determinants


class Points:
    """The quadrature points of one rule on some regions, with their weights and geometry."""

    def __init__(
        self, geometry: Geometry, rule: Rule, regions: Sequence[Region], positive: bool = False
    ) -> None:
        """With `positive`, a rule with a negative weight gives way to Gauss's of its degree."""
        self.geometry, self.regions = geometry, regions
        places = [geometry.places(region) for region in regions]
        self._places = places[0] if len(places) == 1 else np.unique(np.concatenate(places))
        self._on_facets = rule.kind != CELL
        sides = geometry.sides(rule.kind) if self._on_facets else [[]]
        self.cells, self.sides = np.divmod(self._places, len(sides))
        own, self.rule_weights = geometry.quadrature(rule, rule.scheme)
        self.is_substitute = bool(positive and self.rule_weights.min() <= 0)
        if self.is_substitute:
            own, self.rule_weights = geometry.quadrature(rule, None)
        self.shape, self.kind = (len(self.cells), len(own)), rule.kind
        # (sides, points, tdim), and each side's outward normal, as long as the side is stretched.
        self.reference, self._normals = own[None], np.empty(0)
        if self._on_facets:
            on_sides = [self._on_side(side, own) for side in sides]
            self.reference, self._normals = map(np.array, zip(*on_sides, strict=True))

    def _on_side(self, side: list[int], points: Floats) -> tuple[Floats, Floats]:
        corners = self.geometry.corners
        origin, edges = corners[side[0]], corners[side[1 : self.geometry.tdim]] - corners[side[0]]
        outwards = origin - corners.mean(axis=0)
        outwards -= edges.T @ np.linalg.solve(edges @ edges.T, edges @ outwards)
        stretch = np.sqrt(np.linalg.det(edges @ edges.T))
        return origin + points @ edges, outwards * stretch / np.linalg.norm(outwards)

    def tabulated(self, tabulate: Tabulation) -> Floats:
        """Values and first derivatives: (sides, points, 1 + tdim, functions, components)."""
        return np.stack([tabulate(own) for own in self.reference]).swapaxes(1, 2)

    def _interpolated(self, tables: Floats) -> Floats:
        """From (sides, points, ..., nodes) to (cells, points, ..., gdim)."""
        geometry = self.geometry
        out = np.empty((*self.shape, *tables.shape[2:-1], geometry.gdim))
        for side, rows in rows_by_value(self.sides):
            nodes = geometry.x.take(geometry.nodes[self.cells[rows]], axis=0)
            out[rows] = np.moveaxis(np.tensordot(nodes, tables[side], (1, -1)), 1, -1)
        return out

    @cached_property
    def x(self) -> Floats:
        return self._interpolated(self.tabulated(self.geometry.tabulate)[:, :, 0, :, 0])

    @cached_property
    def maps(self) -> tuple[Floats, ...]:
        """The result of `maps_of` at the points."""
        geometry = self.geometry
        if not geometry.is_affine:
            slopes = self.tabulated(geometry.tabulate)[:, :, 1:, :, 0]
            return maps_of(self._interpolated(slopes).swapaxes(-1, -2))
        is_leading = np.array_equal(self.cells, np.arange(len(self.cells)))
        rows = slice(len(self.cells)) if is_leading else self.cells
        return tuple(each[rows] for each in geometry.affine_maps)

    @cached_property
    def _long_normals(self) -> Floats:
        return np.asarray(np.einsum("cpij,ci->cpj", self.maps[1], self._normals[self.sides]))

    @property
    def normals(self) -> Floats:
        return np.asarray(
            self._long_normals / np.linalg.norm(self._long_normals, axis=-1)[..., None]
        )

    @cached_property
    def weights(self) -> Floats:
        stretch = np.linalg.norm(self._long_normals, axis=-1) if self._on_facets else 1
        return np.asarray(np.abs(self.maps[2]) * stretch * self.rule_weights)

    def are_in(self, region: Region) -> Bools:
        return np.isin(self._places, self.geometry.places(region))[:, None]
