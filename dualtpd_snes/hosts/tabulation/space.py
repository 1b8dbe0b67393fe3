"""A host's function space: its unknowns, and operators on it at quadrature points."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ...linalg.operators.cells import CellOperator
from ...linalg.operators.mapped import MappedOperator
from ...linalg.operators.pattern import ByCells
from ...linalg.vector import rigid_motions
from ...native.compiled import MOST_COMPONENTS
from ...runtime.arrays import Floats, Ints, chunks, without_rounding
from ...runtime.errors import FormError
from ...runtime.layout import Layout
from ...runtime.parallel import largest
from .points import Geometry, Points, maps_of

_MAPS = ("identity", "covariantPiola", "contravariantPiola")
_MOST_KINDS = 256  # of shared tables, which a byte numbers


class Field(ABC):
    """One element of a space, of which each node may have a block of copies."""

    has_edges = False  # whether it is one of Nedelec's, on a mesh that is no manifold
    orientations: Ints | None = None  # each cell's, if the basis functions depend on that

    def __init__(self, components: int, block_size: int, map_name: str, dofs: Ints) -> None:
        """`dofs` has each cell's local unknowns, node by node."""
        self.components, self.block_size, self.map_name = components, block_size, map_name
        if map_name not in _MAPS or (block_size > 1 and map_name != "identity"):
            raise FormError(f"elements with the map {map_name} are not supported")
        if block_size > 1 and components != block_size:
            raise FormError("a space of symmetric tensors is not supported; use one of vectors")
        self.dofs = np.ascontiguousarray(dofs, np.int32)

    @property
    def is_plain(self) -> bool:
        """Whether it has no Piola map."""
        return self.map_name == "identity"

    @abstractmethod
    def tabulate(self, points: Floats) -> Floats:
        """The `Tabulation` of one copy of the element."""

    def transformation(self, orientation: int) -> Floats:
        """The matrix that makes a cell's basis functions of the reference ones."""
        raise NotImplementedError

    @cached_property
    def gradient(self) -> PETSc.Mat:
        """Collective. The discrete gradient, from the matching nodal space into an edge space."""
        raise NotImplementedError

    def from_vectors(self) -> PETSc.Mat:
        """Collective. The interpolation from nodal vector fields into an edge space."""
        raise NotImplementedError

    def prolongations(self) -> list[Callable[[], PETSc.Mat]]:
        """Those between the host's coarser meshes and this one, coarsest first."""
        return []


class Space:
    """The fields of a function space, whose components follow each other."""

    def __init__(self, layout: Layout, fields: Sequence[Field]) -> None:
        self.layout, self.fields = layout, fields
        self.components = sum(field.components for field in fields)

    def places(self, index: int) -> Ints:
        """The owned unknowns of a field."""
        is_in = np.zeros(self.layout.size, bool)
        is_in[self.fields[index].dofs] = True
        return np.flatnonzero(is_in[: self.layout.owned])

    def constant_slopes(self, geometry: Geometry) -> list[int]:
        """The fields whose gradient is constant in each cell."""
        return [
            index
            for index, field in enumerate(self.fields if geometry.is_affine else ())
            if np.ptp(field.tabulate(_inside(geometry, 4))[1:], axis=1).max() < 1e-12
        ]

    def rigid_motions(self, index: int, geometry: Geometry) -> Floats:
        """Collective. The owned unknowns of each rigid motion of a field without a Piola map, one
        motion a row. They are only the constants unless the field is a vector."""
        field, layout, gdim = self.fields[index], self.layout, geometry.gdim
        size, samples = field.block_size, _inside(geometry, 3 * field.dofs.shape[1])
        fit = np.linalg.pinv(field.tabulate(samples)[0, :, :, 0])
        nodes = field.dofs[:, ::size]
        ones = np.zeros(layout.size)
        ones[nodes] = np.round(fit.sum(axis=1), 10)
        is_head = np.zeros(layout.size, bool)
        is_head[nodes] = True
        heads = np.flatnonzero(is_head[: layout.owned])
        motions = np.eye(size)[:, None] * ones[heads, None]
        if size == gdim > 1:
            x = geometry.x
            ends = largest(layout.comm, [each.max(initial=-np.inf) for each in (*x.T, *-x.T)])
            x = (x - (ends[:gdim] - ends[gdim:]) / 2) / (ends[:gdim] + ends[gdim:]).max()
            to_nodes = np.round(fit @ geometry.tabulate(samples)[0, :, :, 0], 14)
            places = np.zeros((layout.size, gdim))
            for axis in range(gdim):
                places[nodes, axis] = x[:, axis][geometry.nodes] @ to_nodes.T
            rotations = rigid_motions(places[heads])[gdim:]
            motions = np.concatenate([motions, rotations.reshape(len(rotations), len(heads), size)])
        result = np.zeros((len(motions), layout.owned))
        result[:, heads[:, None] + np.arange(size)] = motions
        return result

    def operator(self, points: Points, basis: Floats, mixing: Floats) -> ByCells:
        """The operator `mixing @ basis @ (u, grad u)` at the points."""
        (count, per_cell), components = points.shape, mixing.shape[2]
        fields, bases = zip(*self._by_field(basis), strict=True)
        dofs = np.concatenate([field.dofs[points.cells] for field in fields], axis=1)
        kinds, tables = _reference_tables(fields, points)

        def pulled_back(*maps: Floats) -> Floats:
            parts = [_pulled_back(*pair, *maps) for pair in zip(fields, bases, strict=True)]
            return np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]

        # Only some combinations of the reference values matter, such as the curl.
        trials = np.random.default_rng(0).normal(size=(20, 1, *points.maps[0].shape[2:]))
        rows = pulled_back(*maps_of(trials)).reshape(-1, tables.shape[2])
        _, sizes, axes = np.linalg.svd(rows / np.abs(rows).max(axis=1, initial=1e-300)[:, None])
        axes = axes[: np.count_nonzero(sizes > 1e-10)]
        if len(axes) == len(used := np.flatnonzero(rows.any(axis=0))):
            axes = np.eye(tables.shape[2])[used]
        tables = axes @ tables

        maps = np.empty(
            (count, max(mixing.shape[1], points.maps[0].shape[1]), components, len(axes))
        )
        for run in chunks(count):
            pulled = _times(pulled_back(*(each[run] for each in points.maps)), axes.T)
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

    def _by_field(self, basis: Floats) -> list[tuple[Field, Floats]]:
        """The fields that the basis reads, each with its own columns of the basis."""
        values, slopes = np.split(basis, [self.components], axis=1)
        slopes, start, found = slopes.reshape(len(basis), self.components, -1), 0, []
        for field in self.fields:
            own = slice(start, start := start + field.components)
            part = np.hstack([values[:, own], slopes[:, own].reshape(len(basis), -1)])
            found += [(field, part)] if part.any() else []
        return found


def _inside(geometry: Geometry, count: int) -> Floats:
    weights = np.random.default_rng(0).dirichlet(np.full(len(geometry.corners), 0.5), count)
    return np.asarray(weights @ geometry.corners)


def _reference_tables(fields: Sequence[Field], points: Points) -> tuple[Ints, Floats]:
    """Each cell's kind, and (kinds, points, values and then their derivatives, functions). The last
    two axes go through one field after the other."""
    kinds, count = points.sides, len(points.reference)
    pairs = [(0, side) for side in range(count)]
    oriented = [field.orientations for field in fields if field.orientations is not None]
    if oriented and len(kinds):
        codes, kinds = np.unique(oriented[0][points.cells] * count + kinds, return_inverse=True)
        pairs = [divmod(int(code), count) for code in codes]
    parts = []
    for field in fields:
        tables = without_rounding(points.tabulated(field.tabulate), axis=3)
        if field.orientations is None:
            tables = tables[[side for _, side in pairs]]
        else:
            tables = np.stack([field.transformation(turn) @ tables[side] for turn, side in pairs])
        if field.block_size > 1:
            tables = np.kron(tables, np.eye(field.block_size))
        slopes = tables[:, :, 1:].transpose(0, 1, 4, 2, 3)
        slopes = slopes.reshape(*tables.shape[:2], -1, tables.shape[3])
        parts.append(np.concatenate([tables[:, :, 0].swapaxes(2, 3), slopes], axis=2))
    ends = np.cumsum([part.shape[2:] for part in parts], axis=0)
    whole = np.zeros((*parts[0].shape[:2], *ends[-1]))
    for part, (row, column) in zip(parts, ends, strict=True):
        whole[:, :, row - part.shape[2] : row, column - part.shape[3] : column] = part
    return kinds, whole


def _pulled_back(field: Field, basis: Floats, J: Floats, K: Floats, determinants: Floats) -> Floats:
    """The basis in the reference values and derivatives: (cells, points, rows, those).

    The Piola map's own derivative is left out. It cancels in `curl` and `div`.
    """
    values, slopes = np.split(basis, [field.components], axis=1)
    slopes = slopes.reshape(len(basis), field.components, -1)
    slopes = np.moveaxis(np.tensordot(K, slopes, (-1, -1)), 2, -1)
    values = np.broadcast_to(values, slopes.shape[:-1])
    if not field.is_plain:
        is_covariant = field.map_name == "covariantPiola"
        piola = K.swapaxes(-1, -2) if is_covariant else J / determinants[..., None, None]
        values, slopes = values @ piola, piola.swapaxes(-1, -2)[:, :, None] @ slopes
    slopes = slopes.reshape(*values.shape[:-1], math.prod(slopes.shape[-2:]))
    return np.concatenate([values, slopes], axis=-1)


def _times(stack: Floats, matrix: Floats) -> Floats:
    """`stack @ matrix` as one product, which is far quicker than many small ones."""
    return np.tensordot(stack, matrix, 1)
