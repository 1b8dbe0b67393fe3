"""Conducting materials; and the regions of a winding, each with its density for one ampere."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats, Ints, chunks, found_in
from ...runtime.parallel import total
from ..elements.space import Space
from ..elements.transfer import sigma_at
from ..formulas.expression import Expression, Meaning
from ..meshes.piece import Facets
from ..meshes.quadrature_points import CellQuadrature
from .coil import POINTS, Side
from .scope import Scope


@dataclass(frozen=True)
class Conducting:
    """Cells, or a tape's facets, with `J = formula E` or else `J = formula (E / Ec)^(1 / n)`.

    A scalar problem's capacity is the conductivity of a metal.
    """

    scope: Scope
    formula: Callable[[Mapping[str, Meaning]], Expression]  # given any time and field
    n: float = 1.0
    thickness: float | None = None  # of a tape
    is_timed: bool = False
    uses_the_field: bool = False

    @property
    def is_metal(self) -> bool:
        return self.n == 1

    @property
    def is_tape(self) -> bool:
        return self.thickness is not None


@dataclass(frozen=True)
class Circuit:
    """A winding as it is stated: regions in series, before a mesh gives them densities."""

    name: str
    current: float  # in one turn
    sides: list[Side]


@dataclass
class Conductor:
    """With one value in each cell."""

    space: Space
    cells: Ints
    density: Floats
    is_solid: bool = False  # in time, this uniform density is then not its own

    def add_load(self, local: Floats, current: float) -> None:
        self.space.add_cellwise_source(local, current * self.density, self.cells)

    def linkage(self, local: Floats) -> float:
        """This rank's part."""
        runs = chunks(len(self.cells))
        return float(
            sum(np.vdot(self.space.integrals(local, self.cells[r]), self.density[r]) for r in runs)
        )

    def squares(self) -> float:
        return float(self.space.volumes[self.cells] @ (self.density**2).sum(axis=1))


class VaryingConductor(Conductor):
    """With a value at each of a coil's `POINTS`."""

    def _weighted(self) -> Iterator[tuple[CellQuadrature, Floats]]:
        for quadrature in self.space.quadratures(POINTS, self.cells):
            yield quadrature, self._of(quadrature) * quadrature.weights[:, :, None]

    def _of(self, quadrature: CellQuadrature) -> Floats:
        return self.density[found_in(self.cells, np.asarray(quadrature.cells))[1]]

    def add_load(self, local: Floats, current: float) -> None:
        for quadrature, weighted in self._weighted():
            self.space.add_moments(local, quadrature, current * weighted)

    def linkage(self, local: Floats) -> float:
        return float(sum(np.vdot(self.space.values(local, s), w) for s, w in self._weighted()))

    def squares(self) -> float:
        return float(sum(np.vdot(self._of(quadrature), w) for quadrature, w in self._weighted()))

    def density_in(self, quadrature: CellQuadrature, current: float) -> Floats:
        """Anywhere in its cells, as the nearest quadratic."""
        return current * sigma_at(3, self._of(quadrature), quadrature.barycentric)


class Sheet(Conductor):
    """A tape with a uniform current, which has no cells."""

    def __init__(self, space: Space, facets: Facets, turns: float) -> None:
        """Collective."""
        super().__init__(space, facets.cells[:0], np.empty((0, 1)), is_solid=True)
        self._quadrature = quadrature = space.facet_quadrature(facets)
        width = total(space.mesh.comm, quadrature.section_areas.sum())
        self._weighted = turns / width * quadrature.areas[:, :, None]

    def add_load(self, local: Floats, current: float) -> None:
        self.space.add_moments(local, self._quadrature, current * self._weighted)

    def linkage(self, local: Floats) -> float:
        return float(np.vdot(self.space.values(local, self._quadrature), self._weighted))


@dataclass
class Winding:
    current: float  # in one turn
    sides: list[Conductor]  # each with its turns in its density

    def add_load(self, local: Floats, current: float) -> None:
        for side in self.sides:
            side.add_load(local, current)

    def linkage(self, local: Floats) -> float:
        """With the potential that has these local values."""
        return total(self.sides[0].space.mesh.comm, sum(side.linkage(local) for side in self.sides))
