"""DOLFINx as a `Host`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import FormError, InputError
from ...runtime.layout import Layout
from ...runtime.parallel import anywhere, total
from ..forms.measures import CELL, Rule
from ..forms.names import name_of, naming
from ..tabulation.library import Host
from ..tabulation.points import Geometry, Points
from ..tabulation.space import Field, Space
from . import dolfinx_versions as versions

# Up to this many cells, optimising a form's C code takes longer than a few assemblies without.
_FEW_CELLS = 20000


def _unblocked(nodes: Ints, size: int) -> Ints:
    numbers: Any = size * nodes[:, :, None] + np.arange(size, dtype=nodes.dtype)
    return numbers.reshape(len(nodes), size * nodes.shape[1])


def _layout_of(space: Any) -> Layout:
    numbering, size = space.dofmap.index_map, space.dofmap.index_map_bs
    ghosts = _unblocked(np.asarray(numbering.ghosts, np.int64)[:, None], size).ravel()
    return Layout(space.mesh.comm, size * numbering.size_local, ghosts)


class _Geometry(Geometry):
    def __init__(self, mesh: Any, tags: dict[str, Any]) -> None:
        if mesh.geometry.x.dtype != np.float64:
            raise InputError("the mesh must have double precision")
        self._topology, self._tags, self._cell = mesh.topology, tags, versions.cell_type(mesh)
        element = versions.coordinate_element(mesh)
        super().__init__(
            np.asarray(basix.geometry(self._cell)),
            lambda points: element.tabulate(1, np.ascontiguousarray(points)),
            versions.geometry_nodes(mesh, element.dim),
            np.array(mesh.geometry.x[:, : mesh.geometry.dim]),
        )

    def sides(self, kind: str) -> list[list[int]]:
        sides: list[list[int]] = basix.topology(self._cell)[-2]
        if len({len(side) for side in sides}) > 1:
            raise FormError("ds is not supported on prisms and pyramids")
        return sides

    def quadrature(self, rule: Rule, scheme: Any) -> tuple[Floats, Floats]:
        cell = self._cell
        if rule.kind != CELL:
            if (corners := len(self.sides(rule.kind)[0])) == 1:
                return np.zeros((1, 0)), np.ones(1)
            cell = getattr(basix.CellType, ("interval", "triangle", "quadrilateral")[corners - 2])
        if rule.scheme == "custom":
            return np.array(rule.points), np.array(rule.weights)
        if scheme != "vertex":
            return versions.quadrature(cell, int(np.max(rule.degree)), scheme or "Gauss-Jacobi")
        points = np.asarray(basix.geometry(cell))
        volume = versions.quadrature(cell, 0, "default")[1].sum()
        return points, np.full(len(points), volume / len(points))

    def marked(self, kind: str, tag: int | None) -> Ints:
        topology, tags, tdim = self._topology, self._tags.get(kind), self.tdim
        count = 1 if kind == CELL else len(self.sides(kind))
        if tag is not None and isinstance(tags, list):
            listed = np.concatenate([[], *(own for number, own in tags if number == tag)])
            listed = listed.astype(np.int64)
            return listed if kind == CELL else listed[::2] * count + listed[1::2]
        own = np.arange(topology.index_map(tdim).size_local)
        if kind != CELL:
            topology.create_connectivity(tdim - 1, tdim)
            topology.create_connectivity(tdim, tdim - 1)
            own = np.asarray(dolfinx.mesh.exterior_facet_indices(topology), np.int64)
        if tag is not None:
            assert tags is not None
            own = np.intersect1d(own, tags.indices[tags.values == tag])
        if kind == CELL:
            return own
        around = topology.connectivity(tdim - 1, tdim)
        cells = around.array[around.offsets[own]].astype(np.int64)
        facets = versions.as_table(topology.connectivity(tdim, tdim - 1), count)
        return np.asarray(cells * count + (facets[cells] == own[:, None]).argmax(axis=1))


class _Field(Field):
    def __init__(self, space: Any) -> None:
        self._space, mesh, dofmap = space, space.mesh, space.dofmap
        try:
            self._element = element = space.element.basix_element
        except RuntimeError:
            raise FormError("u must not be in a space of quadrature") from None
        width = space.element.space_dimension
        dofs = _unblocked(versions.as_table(dofmap.list, width // dofmap.bs), dofmap.bs)
        super().__init__(
            versions.value_size(space), width // element.dim, element.map_type.name, dofs
        )
        is_flat = mesh.topology.dim == mesh.geometry.dim
        self.has_edges = bool(is_flat and element.family.name in ("N1E", "N2E"))
        if space.element.needs_dof_transformations:
            mesh.topology.create_entity_permutations()
            self.orientations = np.array(mesh.topology.get_cell_permutation_info(), np.int64)

    def tabulate(self, points: Floats) -> Floats:
        return np.asarray(self._element.tabulate(1, np.ascontiguousarray(points)))

    def transformation(self, orientation: int) -> Floats:
        return versions.transformation(self._space.element, orientation)

    @cached_property
    def gradient(self) -> PETSc.Mat:
        degree = self._element.degree + (self._element.family.name == "N2E")
        nodal = versions.lagrange_space(self._space.mesh, degree)
        return versions.matrix_between("discrete_gradient", nodal, self._space)

    def from_vectors(self) -> PETSc.Mat:
        mesh = self._space.mesh
        nodal = versions.lagrange_space(mesh, self._element.degree, (mesh.topology.dim,))
        return versions.matrix_between("interpolation_matrix", nodal, self._space)


def _unmixed(space: Any) -> Iterator[Any]:
    if not versions.is_mixed(space):
        yield space
        return
    for index in range(space.num_sub_spaces):
        yield from _unmixed(space.sub(index))


class Dolfinx(Host):
    name = "DOLFINx"

    def __init__(self, u: Any, form: Any = None) -> None:
        """The `form` gives the mesh's tags."""
        if not isinstance(u, fem.Function) or u.x.array.dtype != np.float64:
            raise InputError(
                "u must be a Function of DOLFINx, with real values of double precision"
            )
        if len(u.function_space.component()):
            raise InputError("u must not be in a part of another space; collapse that first")
        self._mesh = u.function_space.mesh
        super().__init__(u, self._mesh.comm)
        self.mesh, self._layout = self._mesh.ufl_domain(), _layout_of(u.function_space)
        self._tags = _tags_of(form, u) if form is not None else {}

    def owned_values(self, function: Any) -> Floats:
        return np.asarray(function.x.array[: self._layout.owned])

    def write(self, owned: Floats) -> None:
        self.u.x.array[: self._layout.owned] = owned
        self.u.x.scatter_forward()

    def coordinates(self) -> Floats:
        return np.asarray(self._mesh.geometry.x)

    def create_geometry(self) -> Geometry:
        return _Geometry(self._mesh, self._tags)

    def space_of(self, function: Any) -> Space:
        space = function.function_space
        if function is not self.u and space.dofmap is self.u.function_space.dofmap:
            return self.space
        layout = self._layout if function is self.u else _layout_of(space)
        return Space(layout, [_Field(each) for each in _unmixed(space)])

    def is_data(self, terminal: Any) -> bool:
        return isinstance(terminal, fem.Constant | fem.Function)

    def values_of(self, terminal: Any) -> Floats:
        return np.ravel(terminal.value if isinstance(terminal, fem.Constant) else terminal.x.array)

    def shares_memory(self, function: Any) -> bool:
        is_function = isinstance(function, fem.Function)
        return is_function and anywhere(
            self.comm, np.may_share_memory(function.x.array, self.u.x.array)
        )

    def can_compile(self, expression: Any) -> bool:
        return True

    def compiled(self, expression: Any, points: Points) -> Callable[[], Floats]:
        reference, cells = points.reference, points.cells.astype(np.int32)
        flat = np.ascontiguousarray(reference.reshape(-1, reference.shape[2]))
        compiled = versions.compiled_expression(expression, self._mesh, flat)
        shape = len(cells), *reference.shape[:2], math.prod(expression.ufl_shape)

        def values() -> Floats:
            if not len(cells):
                return np.empty(shape)[:, 0]
            found = versions.expression_values(compiled, self._mesh, cells).reshape(shape)
            return found[np.arange(len(cells)), points.sides]

        return values

    def use_conditions(self, conditions: Sequence[Any]) -> None:
        """DOLFINx would write a condition on another space to the wrong unknowns."""
        for each in conditions:
            if not hasattr(each, "dof_indices"):
                raise InputError(f"bcs must be Dirichlet conditions, not a {type(each).__name__}")
            theirs = getattr(each.function_space, "_cpp_object", each.function_space)
            if not self.u.function_space._cpp_object.contains(theirs):
                raise InputError("a Dirichlet condition is not on the space of u")
        self._conditions = list(conditions)

    def boundary_values(self) -> Floats:
        values = np.full(self._layout.size, np.inf)
        versions.set_boundary_values(values, self._conditions)
        return values[: self._layout.owned]

    def argument(self, number: int) -> Any:
        return (ufl.TrialFunction if number else ufl.TestFunction)(self.u.function_space)

    def _form(self, form: Any, is_timed: bool) -> Any:
        cells = self._mesh.topology.index_map(self._mesh.topology.dim).size_global
        return versions.compiled_form(form, optimises=is_timed or cells > _FEW_CELLS)

    def number(self, form: Any) -> Callable[[], float]:
        compiled = self._form(form, is_timed=False)
        return lambda: total(self.comm, fem.assemble_scalar(compiled))

    def vector(self, form: Any, is_timed: bool = True) -> Callable[[], Floats]:
        compiled, layout = self._form(form, is_timed), self._layout
        return lambda: layout.summed(fem.assemble_vector(compiled).array)[: layout.owned]

    def matrix(self, form: Any) -> Callable[[], PETSc.Mat]:
        compiled = self._form(form, is_timed=True)
        matrix = petsc.create_matrix(compiled)

        def assembled() -> PETSc.Mat:
            matrix.zeroEntries()
            petsc.assemble_matrix(matrix, compiled).assemble()
            return matrix

        return assembled


def _tags_of(form: Any, u: Any) -> dict[str, Any]:
    """The mesh tags for each kind of integral in the form."""
    tags: dict[str, Any] = {}
    for each in form.integrals():
        own = each.subdomain_data()
        if own is not None and tags.setdefault(each.integral_type(), own) is not own:
            raise InputError("all measures of one kind must have the same subdomain_data")
    for each in form.integrals():
        kind, tag = each.integral_type(), each.subdomain_id()
        if not isinstance(tag, str) and kind not in tags:
            with naming(name_of(each.integrand(), u, kind, tag)):
                raise InputError("its measure has a tag, but no subdomain_data")
    return tags
