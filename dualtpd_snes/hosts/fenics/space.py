"""A DOLFINx function space: its unknowns, and operators on it at quadrature points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from ...linalg.operators.cells import CellOperator
from ...linalg.operators.mapped import MappedOperator
from ...linalg.operators.pattern import ByCells
from ...linalg.vector import rigid_motions
from ...native.compiled import MOST_COMPONENTS
from ...runtime.arrays import Floats, Ints, chunks, without_rounding
from ...runtime.errors import InputError
from ...runtime.layout import Layout
from ...runtime.parallel import largest
from . import versions
from .points import Points, maps_of

_MAPS = ("identity", "covariantPiola", "contravariantPiola")
_MOST_KINDS = 256  # of shared tables, which a byte numbers


class Space:
    """The unknowns, the boundary conditions and the operators of a DOLFINx function space."""

    def __init__(self, space: Any, shape: tuple[int, ...]) -> None:
        """Collective. `shape` is that of its functions."""
        self.host, self.mesh, dofmap = space, space.mesh, space.dofmap
        try:
            self.element = space.element.basix_element
        except RuntimeError:
            raise InputError("u must not be in a mixed space, or in one of quadrature") from None
        self.block_size, self.components = dofmap.bs, math.prod(shape)
        self.map_name = self.element.map_type.name
        if self.components != self.block_size * self.element.value_size and self.block_size > 1:
            raise InputError("a space of symmetric tensors is not supported; use one of vectors")
        if dofmap.index_map_bs != self.block_size or len(space.component()):
            raise InputError("u must not be in a part of another space; collapse that first")
        if self.map_name not in _MAPS or (self.block_size > 1 and self.map_name != "identity"):
            raise InputError(f"elements with the map {self.map_name} are not supported")
        if self.mesh.geometry.x.dtype != np.float64:
            raise InputError("the mesh must have double precision")
        numbering = dofmap.index_map
        ghosts = self._unblocked(np.asarray(numbering.ghosts, np.int64)[:, None]).ravel()
        self.layout = Layout(self.mesh.comm, self.block_size * numbering.size_local, ghosts)
        self.nodes = versions.as_table(dofmap.list, self.element.dim)
        self._orientations = None
        if space.element.needs_dof_transformations:
            self.mesh.topology.create_entity_permutations()
            self._orientations = np.array(self.mesh.topology.get_cell_permutation_info(), np.int64)

    def _unblocked(self, nodes: Ints) -> Ints:
        size = self.block_size
        numbers = size * nodes[:, :, None] + np.arange(size, dtype=nodes.dtype)
        return numbers.reshape(len(nodes), size * nodes.shape[1])

    @property
    def has_constant_slopes(self) -> bool:
        """Whether `grad u` is constant in each cell."""
        tdim = self.mesh.topology.dim
        slopes = self.element.tabulate(1, np.random.default_rng(0).random((4, tdim)) / tdim)[1:]
        is_affine = versions.coordinate_element(self.mesh).dim == tdim + 1
        return bool(is_affine and np.ptp(slopes, axis=1).max() < 1e-12)

    @property
    def has_edges(self) -> bool:
        """Whether it is one of Nedelec's, on a mesh that is no manifold."""
        is_flat = self.mesh.topology.dim == self.mesh.geometry.dim
        return bool(is_flat and self.element.family.name in ("N1E", "N2E"))

    @cached_property
    def gradient(self) -> PETSc.Mat:
        """Collective. The discrete gradient, from the matching nodal space into this edge space."""
        degree = self.element.degree + (self.element.family.name == "N2E")
        nodal = versions.lagrange_space(self.mesh, degree)
        return versions.matrix_between("discrete_gradient", nodal, self.host)

    @cached_property
    def rigid_motions(self) -> Floats:
        """Collective. The owned unknowns of each rigid motion, one motion a row. They are only the
        constants unless `u` is a vector."""
        size, layout, gdim = self.block_size, self.layout, self.mesh.geometry.dim
        x = self.mesh.geometry.x[:, :gdim]
        ends = largest(layout.comm, [each.max(initial=-np.inf) for each in (*x.T, *-x.T)])
        centre, extent = (ends[:gdim] - ends[gdim:]) / 2, (ends[:gdim] + ends[gdim:]).max()

        def at(places: Floats) -> Floats:
            if size == gdim > 1:
                return rigid_motions((places[:, :gdim] - centre) / extent)
            return np.tile(np.eye(size), len(places))

        if self.element.interpolation_is_identity:
            nodes = layout.owned // size
            return at(
                self.host.tabulate_dof_coordinates()[:nodes] if size > 1 else np.empty((nodes, 0))
            )
        function, motions = fem.Function(self.host), []
        for index in range(len(at(np.zeros((1, gdim))))):
            function.interpolate(lambda x, index=index: at(x.T)[index].reshape(-1, size).T)
            motions.append(np.array(function.x.array[: layout.owned]))
        return np.array(motions)

    def checked(self, conditions: Sequence[Any]) -> list[Any]:
        """The Dirichlet conditions as a list. Raises InputError for a condition on another space,
        which DOLFINx would write to the wrong unknowns."""
        for each in conditions:
            if not hasattr(each, "dof_indices"):
                raise InputError(f"bcs must be Dirichlet conditions, not a {type(each).__name__}")
            theirs = getattr(each.function_space, "_cpp_object", each.function_space)
            if not self.host._cpp_object.contains(theirs):
                raise InputError("a Dirichlet condition is not on the space of u")
        return list(conditions)

    def boundary_values(self, conditions: Sequence[Any]) -> Floats:
        """The prescribed value of each owned unknown, and infinity at the free ones."""
        values = np.full(self.layout.size, np.inf)
        versions.set_boundary_values(values, conditions)
        return values[: self.layout.owned]

    def operator(self, points: Points, basis: Floats, mixing: Floats) -> ByCells:
        """The operator `mixing @ basis @ (u, grad u)` at the points."""
        (count, per_cell), components = points.shape, mixing.shape[2]
        dofs = np.ascontiguousarray(self._unblocked(self.nodes[points.cells]), dtype=np.int32)
        kinds, tables = self._reference_tables(points)
        # Only some combinations of the reference values matter, such as the curl.
        trials = np.random.default_rng(0).normal(size=(20, 1, *points.maps[0].shape[2:]))
        rows = self._pulled_back(basis, *maps_of(trials)).reshape(-1, tables.shape[2])
        _, sizes, axes = np.linalg.svd(rows / np.abs(rows).max(axis=1, initial=1e-300)[:, None])
        axes = axes[: np.count_nonzero(sizes > 1e-10)]
        if len(axes) == len(used := np.flatnonzero(rows.any(axis=0))):
            axes = np.eye(tables.shape[2])[used]
        tables = axes @ tables

        maps = np.empty(
            (count, max(mixing.shape[1], points.maps[0].shape[1]), components, len(axes))
        )
        for run in chunks(count):
            pulled = _times(self._pulled_back(basis, *(each[run] for each in points.maps)), axes.T)
            if mixing.shape[:2] == (1, 1):
                maps[run] = _times(pulled.swapaxes(-1, -2), mixing[0, 0].T).swapaxes(-1, -2)
            else:
                maps[run] = (mixing[run] if len(mixing) > 1 else mixing) @ pulled
        if max(len(axes), components) <= MOST_COMPONENTS and len(tables) <= _MOST_KINDS:
            starts = maps.shape[1] * np.arange(count + 1)
            maps = maps.reshape(-1, components, len(axes))
            return MappedOperator(self.layout, dofs, kinds.astype(np.uint8), tables, starts, maps)
        whole = np.empty((count, per_cell, dofs.shape[1], components))
        for run in chunks(count, 2000):
            whole[run] = (maps[run] @ (tables[kinds[run]] if len(tables) > 1 else tables)).swapaxes(
                2, 3
            )
        whole = whole.reshape(count * per_cell, *whole.shape[2:])
        return CellOperator(self.layout, np.repeat(dofs, per_cell, axis=0), whole)

    def _reference_tables(self, points: Points) -> tuple[Ints, Floats]:
        """Each cell's kind, and (kinds, points, values and then their derivatives, functions)."""
        tables, kinds = without_rounding(points.tabulated(self.element), axis=3), points.sides
        if self._orientations is not None and len(kinds):
            codes = self._orientations[points.cells] * len(tables) + kinds
            codes, kinds = np.unique(codes, return_inverse=True)
            tables = np.stack(
                [
                    versions.transformation(self.host.element, int(orientation)) @ tables[side]
                    for orientation, side in zip(*np.divmod(codes, len(tables)), strict=True)
                ]
            )
        if self.block_size > 1:
            tables = np.kron(tables, np.eye(self.block_size))
        slopes = tables[:, :, 1:].transpose(0, 1, 4, 2, 3)
        slopes = slopes.reshape(*tables.shape[:2], -1, tables.shape[3])
        return kinds, np.concatenate([tables[:, :, 0].swapaxes(2, 3), slopes], axis=2)

    def _pulled_back(self, basis: Floats, J: Floats, K: Floats, determinants: Floats) -> Floats:
        """The basis in the reference values and derivatives: (cells, points, rows, those).

        The Piola map's own derivative is left out. It cancels in `curl` and `div`.
        """
        values, slopes = np.split(basis, [self.components], axis=1)
        slopes = slopes.reshape(len(basis), self.components, -1)
        slopes = np.moveaxis(np.tensordot(K, slopes, (-1, -1)), 2, -1)
        values = np.broadcast_to(values, slopes.shape[:-1])
        if self.map_name != "identity":
            is_covariant = self.map_name == "covariantPiola"
            piola = K.swapaxes(-1, -2) if is_covariant else J / determinants[..., None, None]
            values, slopes = values @ piola, piola.swapaxes(-1, -2)[:, :, None] @ slopes
        slopes = slopes.reshape(*values.shape[:-1], math.prod(slopes.shape[-2:]))
        return np.concatenate([values, slopes], axis=-1)


def _times(stack: Floats, matrix: Floats) -> Floats:
    """`stack @ matrix` as one product, which is far quicker than many small ones."""
    return np.tensordot(stack, matrix, 1)
