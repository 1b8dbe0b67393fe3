"""Elements of any degree, on flat or curved cells, as the level above a lowest-order space."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...linalg.operators.mapped import MappedOperator
from ...runtime.arrays import Floats, Ints, chunks, rows_by_value
from ...runtime.joined_layout import JoinedLayout
from ...runtime.layout import Layout
from ...runtime.parallel import first_index
from ..meshes import polynomials
from ..meshes.mesh import Mesh
from ..meshes.quadrature_points import Form
from .quadrature import rule
from .reference import Element, element, kinds_of
from .rows import Rows
from .space import Cells, Order, Space


class HigherSpace(Space):
    """The elements of `lowest`, on the same mesh, at a higher degree or on curved cells."""

    def __init__(self, lowest: Space, order: Order) -> None:
        degree, curves, _ = order
        mesh = lowest.mesh
        reference = element(lowest.family, mesh.dimension, degree)
        layout, dofs = _numbered(mesh, reference)
        self._kinds = kinds_of(mesh.vertex_keys()[mesh.cells])
        if lowest.family.form is Form.SCALAR:
            # Nodes only change places, so all cells can be of one kind.
            dofs = np.take_along_axis(dofs, reference.to_own.argmax(axis=2)[self._kinds], axis=1)
            self._kinds[:] = 0
        super().__init__(mesh, reference, layout, dofs, order)
        self.rule = rule(mesh.dimension, order.quadrature or 2 * degree)
        self.direct_limit = lowest.direct_limit
        self.volumes = lowest.volumes.copy()
        weights = np.outer(self.volumes, self.rule[1])
        bent = curves.cells if curves else np.empty(0, np.int64)
        for quadrature in self.quadratures(
            self.rule, None if mesh.coordinates.measure_degree else bent
        ):
            weights[quadrature.cells] = quadrature.weights
        for quadrature in self.quadratures(cells=bent):
            self.volumes[quadrature.cells] = quadrature.weights.sum(axis=1)
        self.weights = weights.ravel()

    @cached_property
    def operator(self) -> MappedOperator:  # type: ignore[override]
        reference, form, d = self.element, self.family.derivative_form, self.mesh.dimension
        counts = np.ones(len(self.dofs), np.int64)
        counts[self.curves.cells if self.curves else []] = self.points_per_cell
        starts = np.append(0, np.cumsum(counts))
        maps = np.empty((starts[-1], d, d))
        for quadrature in self.quadratures(self.rule):
            frames, firsts = quadrature.frames(form), starts[:-1][quadrature.cells]
            maps[firsts] = frames
            if len(curved := quadrature.curved):
                places = firsts[curved, None] + np.arange(self.points_per_cell)
                maps[places] = quadrature.warps(form) @ frames[curved, None]
        table = polynomials.evaluate(self.degree, reference.derivatives, self.rule[0])
        tables = np.einsum("fqi,kfa->kqia", table, reference.to_own[:, :, : reference.active])
        dofs = self.dofs[:, : reference.active]
        return MappedOperator(self.layout, dofs, self._kinds, tables, starts, maps)

    def reoriented(self, values: Floats, cells: Cells, matrices: Floats) -> Floats:
        if self.family.form is Form.SCALAR:
            return values
        result = np.empty(values.shape)
        for kind, rows in rows_by_value(self._kinds[cells]):
            result[rows] = values[rows] @ matrices[kind].T
        return result

    def prolongation(self, coarse: Space) -> Rows:
        cells, places = self.uses()

        def rows(run: slice) -> Rows:
            if self.family.form is Form.SCALAR:
                weights = self.prolongation_weights(
                    run, self.element.nodes[places[run]], lambda: self.mesh.corners(cells[run])
                )
            else:
                # The lowest-order functions are the first six.
                weights = np.eye(self.element.size, 6)[places[run]]
            return Rows.of(coarse.layout, coarse.dofs[cells[run]], weights)

        return Rows.stacked(coarse.layout, map(rows, chunks(len(cells))))


def higher_space(lowest: Space, order: Order) -> Space:
    return (lowest.higher_type or HigherSpace)(lowest, order)


def unknown_count(mesh: Mesh, reference: Element) -> int:
    return sum(n * mesh.entities(d)[0].total for d, n in enumerate(reference.counts) if n)


def _numbered(mesh: Mesh, reference: Element) -> tuple[Layout, Ints]:
    """The layout of the unknowns, and each cell's local numbers. A rank numbers its vertices'
    unknowns first, then those of its edges, faces and cells."""
    used = {d: (count, *mesh.entities(d)) for d, count in enumerate(reference.counts) if count}
    owned = sum(count * layout.owned for count, layout, _ in used.values())
    start, next_owned, next_ghost = first_index(mesh.comm, owned), 0, owned
    ghosts, firsts, repeats = [], dict[tuple[int, ...], Ints](), []
    for dimension, (count, layout, of_cells) in used.items():
        local = next_owned + count * np.arange(layout.size)
        if dimension < mesh.dimension:
            owners = layout.as_owned(start + local)[layout.owned :].astype(np.int64)
            ghosts.append((owners[:, None] + np.arange(count)).ravel())
        local[layout.owned :] = next_ghost + count * np.arange(len(layout.ghosts))
        if mesh.labels.periodic_boundaries and dimension < mesh.dimension:
            repeats.append(_copies(mesh.joined(dimension), local, start, count))
        next_owned += count * layout.owned
        next_ghost += count * len(layout.ghosts)
        own = [e for e in polynomials.entities(mesh.dimension) if len(e) == dimension + 1]
        firsts |= dict(zip(own, local.astype(np.int32)[of_cells.T], strict=True))
    entities = polynomials.entities(mesh.dimension)
    dofs = np.column_stack([firsts[entities[index]] for index in reference.entities])
    dofs += reference.places.astype(np.int32)
    layout = Layout(mesh.comm, owned, np.concatenate(ghosts))
    if repeats:
        layout = JoinedLayout(layout, *map(np.concatenate, zip(*repeats, strict=True)))
    return layout, dofs


def _copies(entities: Layout, firsts: Ints, start: int, count: int) -> tuple[Ints, Ints, Floats]:
    """The periodic copies among the entities' unknowns, their originals, and their signs.

    Entity `e` has `count` unknowns, from the local number `firsts[e]` on.
    """
    numbers, own = entities.vector(), np.arange(count)
    numbers.array[:] = start + firsts[: entities.owned]
    originals = entities.unsigned.read(numbers)[entities.copies].astype(np.int64)
    return (
        (firsts[entities.copies, None] + own).ravel(),
        (originals[:, None] + own).ravel(),
        np.repeat(entities.signs()[entities.copies], count),
    )
