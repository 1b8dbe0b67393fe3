"""DOLFINx as the host."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem

from ..arrays import Floats, Ints
from ..errors import InputError
from ..laws.base import Law
from ..laws.density import Density
from ..layout import Layout
from .problem import SaddleProblem
from .tables import tabulated_problem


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
    mesh, dofmap = space.mesh, space.dofmap
    cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
    shape = getattr(basix.CellType, mesh.ufl_cell().cellname())
    points, weights = basix.make_quadrature(shape, quadrature_degree)

    def tabulated(expression: Any) -> Floats:
        compiled = fem.Expression(expression, points)
        takes_mesh = "mesh" in inspect.signature(compiled.eval).parameters
        return np.asarray(compiled.eval(mesh, cells) if takes_mesh else compiled.eval(cells))

    size, numbering = dofmap.index_map_bs, dofmap.index_map
    layout = Layout(mesh.comm, size * numbering.size_local, _unblocked(numbering.ghosts, size))
    nodes = dofmap.dof_layout.num_dofs
    listed = np.reshape(getattr(dofmap.list, "array", dofmap.list), (-1, nodes))
    cell_dofs = _unblocked(listed[cells], dofmap.bs).reshape(len(cells), nodes * dofmap.bs)
    tables = np.zeros((len(cells), len(points), cell_dofs.shape[1], _size(derivative, space)))
    for component, function in enumerate(_trial_functions(space)):
        if not isinstance(strain := derivative(function), ufl.constantvalue.Zero):
            part = tabulated(strain).reshape(len(cells), len(points), tables.shape[3], nodes)
            tables[:, :, component :: dofmap.bs] = part.transpose(0, 1, 3, 2)
    weights = weights * np.abs(tabulated(ufl.JacobianDeterminant(mesh))).reshape(-1, len(points))

    form, conditions = fem.form(load), list(bcs)

    def boundary_values() -> Floats:
        values = np.full(layout.size, np.nan)
        fem.set_bc(values, conditions)
        return values[: layout.owned]

    fixed = np.flatnonzero(~np.isnan(boundary_values()))
    assembled, values = np.empty(layout.owned), np.empty(len(fixed))

    def read_data() -> None:
        """The problem follows these two arrays."""
        assembled[:] = layout.summed(fem.assemble_vector(form).array)[: layout.owned]
        values[:] = boundary_values()[fixed]

    read_data()
    problem = tabulated_problem(
        layout, cell_dofs, tables, weights, law, assembled, fixed, values, singular
    )
    problem.read_host_data = read_data
    return problem


def _size(derivative: Callable[[Any], Any], space: Any) -> int:
    return int(np.prod(derivative(ufl.TrialFunction(space)).ufl_shape))


def _trial_functions(space: Any) -> list[Any]:
    """One for each component of a blocked space, on which DOLFINx 0.5's `eval` overruns memory."""
    whole, size = ufl.TrialFunction(space), space.dofmap.bs
    if size == 1:
        return [whole]
    if np.prod(whole.ufl_shape) != size:
        raise InputError("a space of symmetric tensors is not supported; use one of vectors")
    scalar = ufl.TrialFunction(space.sub(0).collapse()[0])
    return [
        ufl.as_tensor(unit.tolist()) * scalar
        for unit in np.eye(size).reshape(size, *whole.ufl_shape)
    ]


def _unblocked(nodes: Ints, size: int) -> Ints:
    return (size * np.reshape(nodes, (-1, 1)).astype(np.int64) + np.arange(size)).ravel()
