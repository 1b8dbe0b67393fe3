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
from .forms.formulas import leaves
from .forms.measures import CELL, Region, Rule
from .forms.reading import matrix_of
from .forms.scalars import components_of
from .forms.strains import strain_of
from .libraries.dolfinx import Dolfinx
from .problem import SaddleProblem
from .tabulation.data import Data
from .tabulation.points import Points
from .tabulation.preconditioning import preconditioning_for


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
    """The `SaddleProblem` that minimises `int F(derivative(u)) dx - load(u)` on a DOLFINx space.

    `law` defines `F`, `load` is a linear UFL form, and `bcs` holds Dirichlet conditions.
    `derivative` is a linear UFL operator, and `singular` says that it has a kernel among the free
    unknowns. The unknowns have the space's own numbering and partition. If you have a residual of
    your own, give its `quadrature_degree`, so that both have the same solution.

    This solves `-(|u'|^2 u')' = 1` with `u(0) = u(1) = 0`, whose peak is `(3/4) (1/2)^(4/3)`:

    >>> from dualtpd_snes import PowerLaw
    >>> from petsc4py import PETSc
    >>> import ufl
    >>> from dolfinx import fem, mesh
    >>> from mpi4py import MPI
    >>> line = mesh.create_unit_interval(MPI.COMM_SELF, 200)
    >>> make_space = getattr(fem, "functionspace", fem.FunctionSpace)  # for any version
    >>> V = make_space(line, ("Lagrange", 1))
    >>> ends = fem.locate_dofs_geometrical(V, lambda x: abs(x[0] - 0.5) > 0.499)
    >>> bcs = [fem.dirichletbc(fem.Function(V), ends)]
    >>> load = ufl.TestFunction(V) * ufl.dx
    >>> problem = from_dolfinx(V, PowerLaw(4), load, bcs, quadrature_degree=1)
    >>> snes = PETSc.SNES().create(problem.comm)
    >>> u = problem.attach(snes, "primal")
    >>> snes.setType("dualtpd")
    >>> snes.solve(None, u)
    >>> print(f"{u.array.max():.3f}")
    0.298
    """
    host, u = Dolfinx(fem.Function(space)), ufl.TrialFunction(space)
    layout, components = host.space.layout, components_of(derivative(u), u)
    if max(each.degree for each in components) != 1:
        raise InputError("`derivative` must be linear")
    strain = strain_of(components, host.unknowns.size)
    points = Points(host.geometry, Rule(CELL, quadrature_degree), [Region(CELL)], positive=True)
    data = Data(host, points, leaves([entry for row in strain.mixing for entry in row], "given"))
    with collectively(layout.comm):
        operator = host.space.operator(points, strain.basis, matrix_of(strain.mixing, data))

    host.use_conditions(bcs)
    fixed, assemble = np.flatnonzero(~np.isinf(host.boundary_values())), host.vector(load)
    assembled, values = np.empty(layout.owned), np.empty(len(fixed))

    def read_data() -> None:
        """The problem follows these two arrays."""
        assembled[:], values[:] = assemble(), host.boundary_values()[fixed]

    read_data()
    problem = SaddleProblem(
        operator, points.weights, law, assembled, fixed=fixed, values=values, singular=singular
    )
    problem.preconditioning = preconditioning_for(
        host, fixed, 0 in host.unknowns.orders(components)
    )
    problem.read_host_data = read_data
    return problem
