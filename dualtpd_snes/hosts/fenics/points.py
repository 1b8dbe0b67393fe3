"""Quadrature points on a DOLFINx mesh, with its geometry there.

Arrays are (cells, points, ...), with a length of 1 along which they do not vary. A boundary facet
counts as its cell, with the points on one of its sides.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import basix
import dolfinx
import numpy as np

from ...runtime.arrays import Bools, Floats, Ints, rows_by_value
from ...runtime.errors import InputError
from . import versions
from .summands import Region, Rule


class Geometry:
    """A mesh as it is now, and the regions that its tags mark."""

    def __init__(self, mesh: Any, tags: dict[bool, Any]) -> None:
        """Collective. `tags[False]` holds the cells' tags, and `tags[True]` the facets'."""
        self.mesh, self._tags, topology = mesh, tags, mesh.topology
        self.cell_type, self.tdim, self.gdim = (
            versions.cell_type(mesh),
            topology.dim,
            mesh.geometry.dim,
        )
        self.element = versions.coordinate_element(mesh)
        self.corners = np.asarray(basix.geometry(self.cell_type))
        self.sides: list[list[int]] = basix.topology(self.cell_type)[-2]
        self.is_affine = self.element.dim == self.tdim + 1
        self.cell_count = topology.index_map(self.tdim).size_local
        self.nodes = versions.geometry_nodes(mesh, self.element.dim)
        self.x = np.array(mesh.geometry.x[:, : self.gdim])
        if True in tags:
            if len({len(side) for side in self.sides}) > 1:
                raise InputError("ds is not supported on prisms and pyramids")
            topology.create_connectivity(self.tdim - 1, self.tdim)
            topology.create_connectivity(self.tdim, self.tdim - 1)

    @cached_property
    def affine_maps(self) -> tuple[Floats, Floats, Floats]:
        """The result of `maps_of` for every cell."""
        corners = self.x.take(self.nodes, axis=0)
        return maps_of((corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)[:, None])

    def places(self, region: Region) -> Ints:
        """This rank's cells, or its facets as `cell * len(sides) + side`."""
        topology, tags = self.mesh.topology, self._tags.get(region.on_facets)
        if region.tag is not None and isinstance(tags, list):
            listed = np.concatenate([[], *(own for tag, own in tags if tag == region.tag)])
            listed = listed.astype(np.int64)
            return listed[::2] * len(self.sides) + listed[1::2] if region.on_facets else listed
        own = np.arange(self.cell_count)
        if region.on_facets:
            own = np.asarray(dolfinx.mesh.exterior_facet_indices(topology), np.int64)
        if region.tag is not None:
            assert tags is not None
            own = np.intersect1d(own, tags.indices[tags.values == region.tag])
        if not region.on_facets:
            return own
        around = topology.connectivity(self.tdim - 1, self.tdim)
        cells = around.array[around.offsets[own]].astype(np.int64)
        facets = versions.as_table(topology.connectivity(self.tdim, self.tdim - 1), len(self.sides))
        return np.asarray(cells * len(self.sides) + (facets[cells] == own[:, None]).argmax(axis=1))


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
        self.cells, self.sides = np.divmod(
            self._places, len(geometry.sides) if rule.on_facets else 1
        )
        own, self.rule_weights = self._quadrature(rule, rule.scheme)
        self.is_substitute = bool(positive and self.rule_weights.min() <= 0)
        if self.is_substitute:
            own, self.rule_weights = self._quadrature(rule, "Gauss-Jacobi")
        self.shape, self._on_facets = (len(self.cells), len(own)), rule.on_facets
        # (sides, points, tdim), and each side's outward normal, as long as the side is stretched.
        self.reference, self._normals = own[None], np.empty(0)
        if rule.on_facets:
            on_sides = [self._on_side(side, own) for side in geometry.sides]
            self.reference, self._normals = map(np.array, zip(*on_sides, strict=True))

    def _quadrature(self, rule: Rule, scheme: str) -> tuple[Floats, Floats]:
        cell, corners = self.geometry.cell_type, len(self.geometry.sides[0])
        if rule.on_facets and corners == 1:
            return np.zeros((1, 0)), np.ones(1)
        if rule.on_facets:
            cell = getattr(basix.CellType, ("interval", "triangle", "quadrilateral")[corners - 2])
        if rule.scheme == "custom":
            return np.array(rule.points), np.array(rule.weights)
        if scheme != "vertex":
            return versions.quadrature(cell, rule.degree, scheme)
        points = np.asarray(basix.geometry(cell))
        volume = versions.quadrature(cell, 0, "default")[1].sum()
        return points, np.full(len(points), volume / len(points))

    def _on_side(self, side: list[int], points: Floats) -> tuple[Floats, Floats]:
        corners = self.geometry.corners
        origin, edges = corners[side[0]], corners[side[1 : self.geometry.tdim]] - corners[side[0]]
        outwards = origin - corners.mean(axis=0)
        outwards -= edges.T @ np.linalg.solve(edges @ edges.T, edges @ outwards)
        stretch = np.sqrt(np.linalg.det(edges @ edges.T))
        return origin + points @ edges, outwards * stretch / np.linalg.norm(outwards)

    def tabulated(self, element: Any) -> Floats:
        """Values and first derivatives: (sides, points, 1 + tdim, functions, components)."""
        return np.stack(
            [element.tabulate(1, np.ascontiguousarray(own)) for own in self.reference]
        ).swapaxes(1, 2)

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
        return self._interpolated(self.tabulated(self.geometry.element)[:, :, 0, :, 0])

    @cached_property
    def maps(self) -> tuple[Floats, ...]:
        """The result of `maps_of` at the points."""
        geometry = self.geometry
        if not geometry.is_affine:
            slopes = self.tabulated(geometry.element)[:, :, 1:, :, 0]
            return maps_of(self._interpolated(slopes).swapaxes(-1, -2))
        is_whole = np.array_equal(self.cells, np.arange(geometry.cell_count))
        rows = slice(geometry.cell_count) if is_whole else self.cells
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
