"""The jumps of a flux between cells: of `sigma . n`, or for a curl of `H x n`.

The exact flux has none. A jump `j` on a facet `F` is a load that the elements do not see. It would
store the energy `w |j|^2 / 2`, with `w = C |F| / (k1 / h1 + k2 / h2)`, where `k` and `h` are the
two cells' stiffnesses and heights. `C = 1 / ((d + 2) degree)` fits the true errors of problems with
singular corners.
"""

from __future__ import annotations

import copy
from functools import cache

import numpy as np

from ...laws.blocks import traces
from ...runtime.arrays import Floats, Ints, chunks
from ..assembly.discretisation import Discretisation
from ..elements.patches import Patches
from ..elements.reference import GRADIENT
from ..meshes import polynomials
from ..meshes.mesh import local_sides
from ..meshes.quadrature_points import transformed


class Jumps:
    """Collective. A field has a row for each of the space's points. Jumps are arrays
    (values, cells, sides), and both cells of a facet hold the same jump."""

    def __init__(self, model: Discretisation, blocks: Floats) -> None:
        """`blocks` are `d sigma / d (D u)`."""
        self._space, mesh, boundary = model.space, model.mesh, model.boundary
        # There the flux may jump, or its jump is a datum.
        exempt = boundary.fixed_facets(mesh)
        for facets, _ in (*boundary.flux_data(mesh), *boundary.robin_data(mesh)):
            exempt += facets
        self._patches, d = Patches(mesh, exempt), mesh.dimension
        gradients, volumes = mesh.geometry()
        self._slopes = slopes = np.sqrt(np.einsum("csi,csi->cs", gradients, gradients))
        ranks = np.argsort(mesh.vertex_keys()[mesh.cells][:, local_sides(d)], axis=2)
        directions = self._along(-gradients / slopes[:, :, None], ranks)
        # The compiled product takes square matrices.
        self._components, self._directions = directions.shape[2], np.zeros((*ranks.shape, d))
        self._directions[:, :, : self._components] = directions

        degree = self._space.degree - 1
        nodes, self._places = _nodes(d, degree), _places(degree, ranks)
        projection = polynomials.projection(degree, *self._space.rule)
        self._table = polynomials.basis(degree, nodes) @ projection
        self._curved, self._maps = self._flattening()

        areas = mesh.coordinates.weighted(
            d * volumes[:, None] * slopes, lambda: mesh.corners()[:, local_sides(d)].mean(axis=2)
        )
        constant = 1 / ((d + 2) * self._space.degree)
        self._areas = constant * np.abs(areas) * ~self._patches.is_fixed / self._places.shape[2]
        self._weigh(blocks)

    def _weigh(self, blocks: Floats) -> None:
        space = self._space
        means = traces(blocks).reshape(-1, space.points_per_cell) @ space.rule[1]
        self.stiffness = np.maximum(means / space.mesh.dimension, 1e-150)  # of each cell
        own = self.stiffness[:, None] * self._slopes
        both = own + self._patches.across(own, are_sizes=True)
        self._weights = self._areas / both
        # The stiffer cell bears more of the load.
        self._own_weights = self._weights * (own / both)

    def with_blocks(self, blocks: Floats) -> Jumps:
        other = copy.copy(self)
        other._weigh(blocks)
        return other

    def _along(self, normals: Floats, ranks: Ints) -> Floats:
        """The vectors whose products with a flux add up to its jump: (cells, sides, 1 or 2, d)."""
        mesh = self._space.mesh
        if self._space.family is GRADIENT:
            return normals[:, :, None]
        if mesh.dimension == 2:
            return (normals[:, :, ::-1] * [1, -1])[:, :, None]
        corners = local_sides(3)[np.arange(4)[:, None], ranks]
        vertices = mesh.cells[np.arange(len(corners))[:, None, None], corners]
        directions = np.empty((*normals.shape[:2], 2, 3))
        for run in chunks(len(vertices), 4000):
            # Both cells of a facet make the same frame from its sorted vertices.
            origin, first, second = (mesh.points[each] for each in np.moveaxis(vertices[run], 2, 0))
            first = _unit(first - origin)
            second = _unit(np.cross(np.cross(first, second - origin), first))
            for index, tangents in enumerate((first, second)):
                directions[run, :, index] = np.cross(normals[run], tangents)
        return directions

    def _flattening(self) -> tuple[Ints, Floats]:
        """The curved cells, and the matrices that take the flux at their points to flat cells."""
        space, d = self._space, self._space.mesh.dimension
        cells = np.empty(0, np.int64)
        if space.curves:
            cells = space.curves.among(np.arange(len(space.dofs)))[0]
        maps = np.empty((len(cells), space.points_per_cell, d, d))
        for run in chunks(len(cells), 2000):
            quadrature = space.quadrature(cells[run], space.rule[0])
            maps[run] = quadrature.warps(space.family.derivative_form).swapaxes(2, 3)
            maps[run] *= quadrature.stretch[:, :, None, None]
        return cells, maps

    def of(self, field: Floats) -> Floats:
        by_cell, components = self._space.by_cell(field), self._components
        (cells, sides, nodes), d = self._places.shape, field.shape[1]
        table = np.kron(self._table.T, np.eye(d))
        at_nodes = by_cell.reshape(cells, len(table)) @ table
        flat = transformed(self._maps, by_cell[self._curved])
        at_nodes[self._curved] = flat.reshape(len(flat), len(table)) @ table
        at_nodes = at_nodes.reshape(-1, d).take(self._places, axis=0)
        jumps = transformed(self._directions, at_nodes)[..., :components].transpose(2, 3, 0, 1)
        jumps = np.ascontiguousarray(jumps).reshape(nodes * components, cells, sides)
        for own in jumps:
            own += self._patches.across(own)
        return jumps

    def products(self, first: Floats, second: Floats) -> Floats:
        """Each cell's part of `sum w first . second`."""
        return np.einsum("cs,cs->c", np.einsum("vcs,vcs->cs", first, second), self._own_weights)

    def strain(self, jumps: Floats) -> Floats:
        """The field `e` with `int e . s = sum w j . jump(s)` for every flux `s`."""
        (cells, sides, nodes), d, components = (
            self._places.shape,
            self._space.mesh.dimension,
            self._components,
        )
        weighted = np.zeros((cells, sides, nodes, d))
        by_node = (jumps * self._weights).reshape(nodes, components, cells, sides)
        weighted[..., :components] = by_node.transpose(2, 3, 0, 1)
        at_nodes = np.empty((cells * sides * nodes, d))
        at_nodes[self._places] = transformed(self._directions.swapaxes(2, 3), weighted)
        table = np.kron(self._table, np.eye(d))
        field = (at_nodes.reshape(cells, len(table)) @ table).reshape(-1, d)
        by_cell = self._space.by_cell(field)
        by_cell[self._curved] = transformed(self._maps.swapaxes(2, 3), by_cell[self._curved])
        return field / self._space.weights[:, None]


def _unit(vectors: Floats) -> Floats:
    return np.asarray(vectors / np.sqrt(np.einsum("csi,csi->cs", vectors, vectors))[:, :, None])


def _nodes(dimension: int, degree: int) -> Floats:
    """Barycentric points on each side in turn. Their mean is nearly a Gauss rule."""
    on_side = polynomials.lattice(dimension - 1, degree) + 1 / 3
    on_side /= on_side.sum(axis=1, keepdims=True)
    return (on_side @ np.eye(dimension + 1)[local_sides(dimension)]).reshape(-1, dimension + 1)


@cache
def _permutations(dimension: int, degree: int) -> Ints:
    """For each order of a side's vertices, as a number in base d: its nodes in that order."""
    lattice = polynomials.lattice(dimension - 1, degree)
    orders = np.indices((dimension,) * dimension).reshape(dimension, -1).T
    moved = lattice[:, orders].swapaxes(0, 1)
    return np.asarray((moved[:, None] == lattice[None, :, None]).all(axis=3).argmax(axis=2))


def _places(degree: int, ranks: Ints) -> Ints:
    """Among all cells' nodes, those of each side in an order that its two cells share."""
    cells, sides, d = ranks.shape
    within = _permutations(d, degree)[ranks @ d ** np.arange(d)[::-1]]
    return np.asarray(within + within.shape[2] * np.arange(cells * sides).reshape(cells, sides, 1))
