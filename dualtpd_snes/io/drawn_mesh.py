"""A solution on straight cells with linear fields, which every viewer can show.

At order `k` each cell becomes `k^d` of them, between the nodes of that order.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..fem.elements.higher import HigherSpace
from ..fem.elements.lagrange import Lagrange
from ..fem.meshes import polynomials
from ..fem.meshes.quadrature_points import CellQuadrature
from ..fem.solution import Solution
from ..runtime.arrays import Bools, Floats, Ints
from .hdf5 import Dataset


class DrawnMesh:
    def __init__(self, solution: Solution) -> None:
        self._solution, space, mesh = solution, solution.space, solution.mesh
        self._small = polynomials.small_simplices(mesh.dimension, space.degree)
        self._centres = space.element.nodes[self._small].mean(axis=1)
        self.layout, self._nodes, self.points = mesh.vertices, mesh.cells, mesh.points
        if space.degree > 1:
            nodal = space
            if solution.model.has_edges:
                nodal = HigherSpace(Lagrange(mesh), space.order)
            self.layout, self._nodes = nodal.layout, nodal.dofs
            self.points = np.empty((nodal.layout.size, mesh.dimension))
            for quadrature in nodal.quadratures_at(nodal.element.nodes):
                self.points[nodal.dofs[quadrature.cells]] = quadrature.points
        self._numbers = self.layout.global_numbers()
        self.total_cells = mesh.total_cells * len(self._small)

    def _by_small_cell(self, of_cells: Callable[[slice], np.ndarray]) -> Dataset:
        """`of_cells` gives an array (cells, small cells, ...)."""
        parts = len(self._small)

        def rows(run: slice) -> np.ndarray:
            first, stop = run.start // parts, -(-run.stop // parts)
            values = of_cells(slice(first, stop))
            values = values.reshape((stop - first) * parts, *values.shape[2:])
            return values[run.start - first * parts : run.stop - first * parts]

        return Dataset(len(self._nodes) * parts, rows)

    def cells(self) -> Dataset:
        def positive(run: slice) -> Ints:
            """Orients the subcells positively, since VTK's volumes and integrals are signed."""
            cells, inverted = (
                self._nodes[run][:, self._small],
                ~self._solution.mesh.are_positive(run),
            )
            cells[inverted, :, -2:] = cells[inverted, :, :-3:-1]
            return self._numbers[cells]

        return self._by_small_cell(positive)

    def field(self, values_in: Callable[[CellQuadrature], Floats]) -> Dataset:
        """A field at the subcells' centres, padded to the three components that ParaView needs."""

        def padded(run: slice) -> Floats:
            values = values_in(self._solution.space.quadrature(run, self._centres))
            return np.pad(values, ((0, 0), (0, 0), (0, 3 - values.shape[2])))

        return self._by_small_cell(padded)

    def scalar(self, values_in: Callable[[CellQuadrature], Floats]) -> Dataset:
        quadrature = self._solution.space.quadrature
        return self._by_small_cell(lambda run: values_in(quadrature(run, self._centres))[..., 0])

    def at_nodes(self, values_in: Callable[[CellQuadrature], np.ndarray]) -> Dataset:
        """A continuous scalar field at this rank's own nodes."""
        space = self._solution.space
        empty = values_in(space.quadrature(slice(0), space.element.nodes))
        values = np.zeros(self.layout.size, empty.dtype)
        for quadrature in space.quadratures_at(space.element.nodes):
            values[self._nodes[quadrature.cells]] = values_in(quadrature)
        return Dataset.of(values[: self.layout.owned])

    def flags(self, flags_in: Callable[[CellQuadrature], Bools]) -> Dataset:
        quadrature = self._solution.space.quadrature
        return self._by_small_cell(
            lambda run: flags_in(quadrature(run, self._centres)).astype(np.int32)
        )

    def repeated(self, by_cell: np.ndarray) -> Dataset:
        return self._by_small_cell(lambda run: np.repeat(by_cell[run, None], len(self._small), 1))

    def spread(self, by_cell: Floats) -> Dataset:
        """Divides each cell's value equally among its subcells."""
        return self.repeated(by_cell / len(self._small))
