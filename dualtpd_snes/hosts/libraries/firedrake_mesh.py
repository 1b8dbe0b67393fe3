"""Firedrake's meshes and elements. A cell of an extruded mesh has the number
`base cell * layers + layer`."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import firedrake
import gem
import numpy as np
from finat.element_factory import as_fiat_cell
from finat.point_set import PointSet
from finat.quadrature import make_quadrature
from firedrake.mg.interface import assemble_prolongation_aij
from firedrake.mg.utils import get_level
from petsc4py import PETSc
from tsfc.kernel_interface.common import lower_integral_type

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import FormError
from ..forms.measures import CELL, Rule
from ..tabulation.points import Geometry, Tabulation
from ..tabulation.space import Field

_MAPS = {"covariant Piola": "covariantPiola", "contravariant Piola": "contravariantPiola"}


def layers_of(mesh: Any) -> int:
    if not mesh.extruded:
        return 1
    if getattr(mesh, "variable_layers", False) or mesh.extruded_periodic:
        raise FormError("an extruded mesh must have the same layers everywhere, and two ends")
    return int(mesh.layers) - 1


def nodes_of(space: Any) -> Ints:
    """Each cell's nodes, the halo's cells included."""
    mesh = space.mesh()
    if space.ufl_element().family() == "Real":
        return np.zeros((mesh.cell_set.total_size * layers_of(mesh), 1), np.int32)
    nodes = np.asarray(space.cell_node_list)
    if not mesh.extruded:
        return nodes
    rises = np.outer(np.arange(layers_of(mesh), dtype=np.int32), space.offset)
    return np.asarray(nodes[:, None] + rises).reshape(-1, nodes.shape[1])


def tabulation_of(space: Any) -> Tabulation:
    """That of the element of which each node has a block of copies."""
    if space.ufl_element().family() == "Real":
        return lambda points: (
            np.eye(1 + points.shape[1], 1)[:, None, None] * np.ones((len(points), 1, 1))
        )
    element = getattr(space.finat_element, "base_element", space.finat_element)
    if space.ufl_element().family() == "Quadrature":
        return partial(_at_own_points, np.array(element.dual_basis[1].points))
    if element.complex.is_macrocell():
        raise FormError("macroelements are not supported")
    return partial(_tabulated, element)


def _tabulated(element: Any, points: Floats) -> Floats:
    tdim, where = points.shape[1], PointSet(points)
    tables, found = element.basis_evaluation(1, where), []
    for order in [(0,) * tdim, *map(tuple, np.eye(tdim, dtype=int).tolist())]:
        indices = gem.indices(len(tables[order].shape))
        [result] = gem.interpreter.evaluate([gem.Indexed(tables[order], indices)])
        shape = len(points), *tables[order].shape
        found.append(np.broadcast_to(result.broadcast((*where.indices, *indices)), shape))
    return np.array(found, float).reshape(1 + tdim, len(points), element.space_dimension(), -1)


def _at_own_points(own: Floats, points: Floats) -> Floats:
    """A quadrature element has no value elsewhere, and the host's check would show the zeros."""
    table = np.zeros((1 + points.shape[1], len(points), len(own), 1))
    if own.shape == points.shape and np.allclose(own, points):
        table[0, :, :, 0] = np.eye(len(own))
    return table


class FiredrakeGeometry(Geometry):
    def __init__(self, mesh: Any) -> None:
        self._mesh, self._layers, self._cell = mesh, layers_of(mesh), as_fiat_cell(mesh.ufl_cell())
        space = mesh.coordinates.function_space()
        super().__init__(
            np.array(self._cell.get_vertices(), float),
            tabulation_of(space),
            nodes_of(space),
            np.array(mesh.coordinates.dat.data_ro_with_halos).reshape(-1, mesh.geometric_dimension),
        )

    def sides(self, kind: str) -> list[list[int]]:
        dimension, numbers = lower_integral_type(self._cell, kind)
        return [list(self._cell.get_topology()[dimension][number]) for number in numbers]

    def quadrature(self, rule: Rule, scheme: Any) -> tuple[Floats, Floats]:
        cell = self._cell.construct_subelement(lower_integral_type(self._cell, rule.kind)[0])
        if scheme is None or isinstance(scheme, str):
            scheme = make_quadrature(cell, rule.degree, scheme or "canonical")
        indices = scheme.point_set.indices
        [weights] = gem.interpreter.evaluate(
            [gem.ComponentTensor(scheme.weight_expression, indices)]
        )
        points = np.array(scheme.point_set.points, float)
        return points.reshape(weights.arr.size, -1), np.ravel(weights.arr)

    def marked(self, kind: str, tag: int | None) -> Ints:
        mesh, layers = self._mesh, self._layers
        subset = mesh.measure_set(kind, "everywhere" if tag is None else tag)
        own = np.asarray(getattr(subset, "indices", np.arange(subset.size)), np.int64)
        own = own[: subset.size]
        if kind.endswith(("_top", "_bottom")):
            return own * layers + (layers - 1) * kind.endswith("_top")
        if kind == CELL:
            return np.ravel(own[:, None] * layers + np.arange(layers))
        facets = mesh.exterior_facets
        cells = np.ravel(facets.facet_cell)[own, None].astype(np.int64) * layers + np.arange(layers)
        sides = np.ravel(facets.local_facet_dat.data_ro_with_halos)[own, None]
        return np.sort(np.ravel(cells * len(self.sides(kind)) + sides))


class FiredrakeField(Field):
    def __init__(self, space: Any, local: Ints) -> None:
        """`local` has the layout's number for each entry of the space's array, with its halo."""
        self._space, element, mesh = space, space.ufl_element(), space.mesh()
        self._tabulation, size, nodes = tabulation_of(space), space.block_size, nodes_of(space)
        dofs = local[size * nodes[:, :, None] + np.arange(size, dtype=np.int32)]
        name = _MAPS.get(element.mapping(), element.mapping())
        super().__init__(
            space.value_size, size, name, dofs.reshape(len(nodes), size * nodes.shape[1])
        )
        is_flat = mesh.topological_dimension == mesh.geometric_dimension
        self.has_edges = (
            is_flat and name == "covariantPiola" and element.sobolev_space.name == "HCurl"
        )

    def tabulate(self, points: Floats) -> Floats:
        return self._tabulation(points)

    def _interpolation(self, expression: Any) -> PETSc.Mat:
        form = firedrake.interpolate(expression, self._space)
        return firedrake.assemble(form, mat_type="aij").petscmat

    @property
    def _degree(self) -> int:
        return int(np.max(self._space.ufl_element().degree()))

    @cached_property
    def gradient(self) -> PETSc.Mat:
        degree = self._degree + ("2nd kind" in self._space.ufl_element().family())
        nodal = firedrake.FunctionSpace(self._space.mesh(), "Lagrange", degree)
        return self._interpolation(firedrake.grad(firedrake.TrialFunction(nodal)))

    def from_vectors(self) -> PETSc.Mat:
        nodal = firedrake.VectorFunctionSpace(self._space.mesh(), "Lagrange", self._degree)
        return self._interpolation(firedrake.TrialFunction(nodal))

    def prolongations(self) -> list[Callable[[], PETSc.Mat]]:
        hierarchy, level = get_level(self._space.mesh())
        if hierarchy is None or level != int(level):
            return []
        spaces = [self._space.reconstruct(mesh=hierarchy[index]) for index in range(int(level))]
        pairs = itertools.pairwise([*spaces, self._space])
        return [cache(partial(_prolongation, *pair)) for pair in pairs]


def _prolongation(coarse: Any, fine: Any) -> PETSc.Mat:
    return assemble_prolongation_aij(coarse, fine).petscmat
