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
    """The problem on one rank, with `sigma` at the basis's quadrature points.

    `load` is an assembled linear form, `fixed` what `basis.get_dofs()` returns, and `derivative`
    one of grad, sym_grad, curl and div, or a linear function of a field such as skfem's helpers.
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
