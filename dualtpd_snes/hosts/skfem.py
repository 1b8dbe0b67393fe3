"""scikit-fem as the host."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from ..laws.base import Law
from ..laws.density import Density
from ..runtime.errors import InputError
from ..runtime.layout import Layout
from .problem import SaddleProblem
from .tables import tabulated_problem


def from_skfem(
    basis: Any,
    law: Law | Density,
    load: ArrayLike,
    *,
    fixed: Any = (),
    values: ArrayLike = 0.0,
    derivative: str | Callable[[Any], Any] = "grad",
    singular: bool = False,
) -> SaddleProblem:
    """The `SaddleProblem` that minimises `int F(derivative(u)) - load.u` on a scikit-fem basis.

    The problem lives on one rank, and has `sigma` at the basis's quadrature points. `law` defines
    `F`, and `load` is an assembled linear form. `fixed` is what `basis.get_dofs()` returns, and
    `values` holds the values there. `derivative` is "grad", "sym_grad", "curl", "div", or a linear
    function of a field, such as one of scikit-fem's helpers. `singular` says that the derivative
    has a kernel among the free unknowns.

    This solves `-(|u'|^2 u')' = 1` with `u(0) = u(1) = 0`, whose peak is `(3/4) (1/2)^(4/3)`:

    >>> import skfem
    >>> from petsc4py import PETSc
    >>> from dualtpd_snes import PowerLaw
    >>> basis = skfem.Basis(skfem.MeshLine().refined(8), skfem.ElementLineP1())
    >>> load = skfem.LinearForm(lambda v, _: v).assemble(basis)
    >>> problem = from_skfem(basis, PowerLaw(4), load, fixed=basis.get_dofs())
    >>> snes = PETSc.SNES().create(problem.comm)
    >>> u = problem.attach(snes, "primal")
    >>> snes.setType("dualtpd")
    >>> snes.solve(None, u)
    >>> print(f"{u.array.max():.3f}")
    0.298
    """
    fields = [_derivative_of(function[0], derivative) for function in basis.basis]
    if fields[0] is None:
        raise InputError(f"the element {type(basis.elem).__name__} has no {derivative}")
    tables = np.array(fields).reshape((len(fields), -1, *basis.dx.shape)).transpose(2, 3, 0, 1)
    layout = Layout(MPI.COMM_SELF, int(basis.N), np.empty(0, int))
    fixed = fixed.flatten() if hasattr(fixed, "flatten") else fixed
    return tabulated_problem(
        layout, basis.element_dofs.T, tables, basis.dx, law, load, fixed, values, singular
    )


def _derivative_of(field: Any, derivative: str | Callable[[Any], Any]) -> Any:
    """With the components' axes before those of cells and points. None if there is none."""
    if callable(derivative):
        return derivative(field)
    if derivative != "sym_grad":
        return getattr(field, derivative, None)
    gradient = field.grad
    is_square = np.ndim(gradient) == 4 and gradient.shape[0] == gradient.shape[1]
    return (gradient + gradient.swapaxes(0, 1)) / 2 if is_square else None
