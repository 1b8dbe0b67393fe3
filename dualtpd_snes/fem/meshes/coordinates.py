"""What a mesh's coordinates mean: Cartesian ones, or `(r, z)` of a body of revolution."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import Floats


@dataclass(frozen=True)
class Coordinates:
    """Cartesian coordinates, and the base of other systems. A planar mesh has unit depth."""

    # What goes before the name of a problem.
    qualifier = ""
    axis_names = "xyz"
    # The degree of the polynomial by which integrals over the mesh are weighted.
    measure_degree = 0
    # The rigid motions of the body that keep its symmetry: along each axis, and any rotation.
    translations = (True, True, True)
    rotates = True

    def weighted(self, measures: Floats, points: Callable[[], Floats]) -> Floats:
        """The body's volumes or areas, from the mesh's `measures` at those points."""
        return measures

    def body_dimension(self, dimension: int) -> int:
        """The dimension of the body that a mesh of this dimension represents."""
        return dimension

    def planar_names(self) -> dict[str, str]:
        """The further coordinates that formulas may use on a 2D mesh, in terms of x and y."""
        return {"r": "hypot(x, y)", "theta": "atan2(y, x)"}

    def potential_slopes(self, field: Floats) -> Floats:
        """On a 2D mesh, the gradient of the potential of a uniform field."""
        return np.array([-field[1], field[0]])

    def symmetric_part(self, vector: Floats) -> Floats:
        """The vector without the components that the symmetry forbids. It may be a force, a uniform
        field, a centre or a mirror's normal."""
        return np.where(self.translations[: vector.shape[-1]], vector, 0.0)


@dataclass(frozen=True)
class Axisymmetric(Coordinates):
    """A body of revolution: x is the radius r, y runs along the axis, and measures gain
    `2 pi r`."""

    qualifier = "axisymmetric "
    axis_names = "rz"
    measure_degree = 1
    translations = (False, True, False)
    rotates = False

    def weighted(self, measures: Floats, points: Callable[[], Floats]) -> Floats:
        circumferences = 2 * np.pi * points()[..., 0]
        more_axes = tuple(range(circumferences.ndim, measures.ndim))
        return measures * np.expand_dims(circumferences, more_axes)

    def body_dimension(self, dimension: int) -> int:
        return 3

    def planar_names(self) -> dict[str, str]:
        return {"r": "x", "z": "y"}

    def potential_slopes(self, field: Floats) -> Floats:
        return np.array([field[1] / 2, 0.0])


CARTESIAN, AXISYMMETRIC = Coordinates(), Axisymmetric()
