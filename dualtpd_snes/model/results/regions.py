"""The cells of one region, with their fields."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...fem.meshes.quadrature_points import CellQuadrature
from ...fem.solution import Solution
from ...runtime.arrays import Floats, Ints
from ...runtime.errors import InputError
from ...runtime.parallel import total
from ..statement import arguments as a
from .fields import field_in, in_polar


class Region:
    """Arrays with a row for each cell of a region, as `Result.region` returns them.

    Each attribute is collective. With `gather`, every rank gets all cells, in an order that the
    number of ranks does not change. Without it, each rank gets the cells that it holds.
    """

    def __init__(self, solution: Solution, marks: tuple[int, ...], gather: bool) -> None:
        self._solution, self._gather = solution, gather
        self._cells = np.flatnonzero(solution.mesh.in_group(marks))

    @cached_property
    def _order(self) -> Ints:
        mesh = self._solution.mesh
        return np.argsort(np.concatenate(mesh.comm.allgather(mesh.places(self._cells))))

    def _rows(self, own: np.ndarray) -> np.ndarray:
        if not self._gather:
            return own
        return np.concatenate(self._solution.comm.allgather(own))[self._order]

    def _means(self, values_in: Callable[[CellQuadrature], Floats]) -> Floats:
        space = self._solution.space
        empty = values_in(space.quadrature(self._cells[:0], space.rule[0]))[:, 0]
        means = [
            each.integrals(values_in(each)) / each.weights.sum(axis=1, keepdims=True)
            for each in space.quadratures(cells=self._cells)
        ]
        return self._rows(np.vstack([empty, *means]))

    @property
    def cells(self) -> Ints:
        """The cells' numbers, which are their rows in a checkpoint."""
        return self._rows(self._solution.mesh.places(self._cells))

    @property
    def vertices(self) -> Floats:
        """The coordinates of each cell's corners: (cells, dimension + 1, dimension)."""
        return self._rows(self._solution.mesh.corners(self._cells))

    @property
    def centers(self) -> Floats:
        """Each cell's centre of mass: (cells, dimension)."""
        return self._means(lambda quadrature: quadrature.points)

    @property
    def volumes(self) -> Floats:
        """Of the cells as meshed: areas in the plane, and whole rings on a body of revolution."""
        return self._rows(self._solution.space.volumes[self._cells])

    @property
    def volume(self) -> float:
        """The sum of `volumes` over all ranks."""
        return total(self._solution.comm, self._solution.space.volumes[self._cells].sum())

    def field(
        self, name: str, *, components: str = "cartesian", center: Sequence[float] = (0.0, 0.0)
    ) -> Floats:
        """Each cell's mean of a field. The arguments are those of `Result.field`."""
        is_polar = a.one_of("cartesian", "polar")(components, "components") == "polar"
        origin = a.vector(2, 3)(center, "center")

        def values_in(quadrature: CellQuadrature) -> Floats:
            values = field_in(self._solution, name, quadrature)
            if not is_polar:
                return values
            if (width := values.shape[2]) == 1:
                raise InputError(f"`components`: {name} is a scalar, and has no polar components")
            points = quadrature.points.reshape(-1, width)
            return in_polar(values.reshape(-1, width), points, origin).reshape(values.shape)

        means = self._means(values_in)
        return means[:, 0] if means.shape[1] == 1 else means
