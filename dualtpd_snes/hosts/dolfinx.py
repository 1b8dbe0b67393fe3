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
from ..laws.base import Law
from ..layout import Layout
from .problem import SaddleProblem
from .tables import tabulated_problem


def from_dolfinx(
    space: Any,
    law: Law,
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
    strain = derivative(ufl.TrialFunction(space))
    tables = tabulated(strain).reshape(
        len(cells), len(points), int(np.prod(strain.ufl_shape)), cell_dofs.shape[1]
    )
    weights = weights * np.abs(tabulated(ufl.JacobianDeterminant(mesh))).reshape(-1, len(points))

    assembled = layout.summed(fem.assemble_vector(fem.form(load)).array)[: layout.owned]
    values = np.full(layout.size, np.nan)
    fem.set_bc(values, list(bcs))
    fixed = np.flatnonzero(~np.isnan(values[: layout.owned]))
    tables = tables.transpose(0, 1, 3, 2)
    return tabulated_problem(
        layout, cell_dofs, tables, weights, law, assembled, fixed, values[fixed], singular
    )


def _unblocked(nodes: Ints, size: int) -> Ints:
    return (size * np.reshape(nodes, (-1, 1)).astype(np.int64) + np.arange(size)).ravel()
