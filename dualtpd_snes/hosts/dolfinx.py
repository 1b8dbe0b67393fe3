"""DOLFINx as the host, with a law that its user states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from ..laws.base import Law
from ..laws.density import Density
from ..runtime.errors import InputError, collectively
from .fenics.data import Data
from .fenics.formulas import leaves
from .fenics.points import Geometry, Points
from .fenics.preconditioning import preconditioning_for
from .fenics.reading import matrix_of
from .fenics.scalars import components_of
from .fenics.space import Space
from .fenics.strains import strain_of
from .fenics.summands import Region, Rule, orders_in
from .problem import SaddleProblem


def from_dolfinx(
    space: Any,
    law: Law | Density,
    load: Any,
    bcs: Sequence[Any] = (),
    *,
    quadrature_degree: int,
    derivative: Callable[[Any], Any] = ufl.grad,
    singular: bool = False,
) -> SaddleProblem:
    """The problem in the space's own numbering and partition. `load` is a linear UFL form.

    Give the `quadrature_degree` of your own residual, so that both have the same solution.
    """
    u = ufl.TrialFunction(space)
    own, geometry = Space(space, u.ufl_shape), Geometry(space.mesh, {})
    layout, components = own.layout, components_of(derivative(u), u)
    if max(each.degree for each in components) != 1:
        raise InputError("`derivative` must be linear")
    strain = strain_of(components, own.components * (1 + geometry.gdim))
    points = Points(geometry, Rule(False, quadrature_degree), [Region(False)], positive=True)
    data = Data(points, leaves([share for row in strain.mixing for share in row], "given"))
    with collectively(layout.comm):
        operator = own.operator(points, strain.basis, matrix_of(strain.mixing, data))

    form, conditions = fem.form(load), own.checked(bcs)
    fixed = np.flatnonzero(~np.isinf(own.boundary_values(conditions)))
    assembled, values = np.empty(layout.owned), np.empty(len(fixed))

    def read_data() -> None:
        """The problem follows these two arrays."""
        assembled[:] = layout.summed(fem.assemble_vector(form).array)[: layout.owned]
        values[:] = own.boundary_values(conditions)[fixed]

    read_data()
    problem = SaddleProblem(
        operator, points.weights, law, assembled, fixed=fixed, values=values, singular=singular
    )
    problem.preconditioning = preconditioning_for(own, fixed, 0 in orders_in(components, u))
    problem.read_host_data = read_data
    return problem
