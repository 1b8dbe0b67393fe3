"""What differs between DOLFINx 0.5 and 0.9 to 0.11. Each function asks what its argument can do."""

from __future__ import annotations

import inspect
import math
from collections.abc import Iterable
from typing import Any

import basix
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem import petsc
from ufl.algorithms.apply_geometry_lowering import apply_geometry_lowering

from ...runtime.arrays import Floats, Ints


def cell_type(mesh: Any) -> Any:
    """The mesh's Basix cell type. UFL's `cellname` was a method before DOLFINx 0.11."""
    name = mesh.ufl_cell().cellname
    return getattr(basix.CellType, name() if callable(name) else name)


def quadrature(cell: Any, degree: int, scheme: str) -> tuple[Floats, Floats]:
    kind = basix.quadrature.string_to_type(scheme)
    if hasattr(basix, "PolysetType"):
        points, weights = basix.make_quadrature(cell, degree, rule=kind)
    else:
        points, weights = basix.make_quadrature(kind, cell, degree)
    return np.asarray(points), np.asarray(weights)


def as_table(lists: Any, width: int) -> Ints:
    """An array or an adjacency list, as an array with `width` columns."""
    return np.reshape(getattr(lists, "array", lists), (-1, width))


def coordinate_element(mesh: Any) -> Any:
    """The scalar Basix element of the mesh's coordinates."""
    element = mesh.ufl_domain().ufl_coordinate_element()
    if hasattr(element, "basix_element"):
        return element.basix_element
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, cell_type(mesh), element.degree(), variant)


def geometry_nodes(mesh: Any, width: int) -> Ints:
    """Each cell's rows of `mesh.geometry.x`."""
    geometry = mesh.geometry
    return as_table(geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap, width)


def transformation(element: Any, orientation: int) -> Floats:
    """The matrix that makes a cell's basis functions of the reference ones."""
    size = element.space_dimension
    matrix = np.eye(size).ravel()
    if hasattr(element, "T_apply"):
        element.T_apply(matrix, np.array([orientation], np.uint32), size)
    else:
        element.apply_dof_transformation(matrix, orientation, size)
    return matrix.reshape(size, size)


def set_boundary_values(array: Floats, conditions: Iterable[Any]) -> None:
    for condition in conditions:
        if hasattr(condition, "set"):
            condition.set(array)
        else:
            fem.set_bc(array, [condition])


def compiled_expression(expression: Any, mesh: Any, points: Floats) -> Any:
    """The compiler of 0.5 fails on the reference cell's volume, so it gets the number."""
    needs_volume = isinstance(expression, ufl.CellVolume | ufl.Circumradius)
    if needs_volume and not hasattr(fem, "functionspace"):
        volume = float(quadrature(cell_type(mesh), 0, "default")[1].sum())
        expression = ufl.replace(
            apply_geometry_lowering(expression, (ufl.Jacobian,)),
            {ufl.classes.ReferenceCellVolume(mesh.ufl_domain()): volume},
        )
    return fem.Expression(expression, points)


def expression_values(expression: Any, mesh: Any, cells: Ints) -> Floats:
    """A compiled expression's values in these cells, flattened, since their shape varies by
    version."""
    is_old = not hasattr(fem, "functionspace")
    return np.ravel(expression.eval(cells) if is_old else expression.eval(mesh, cells))


def lagrange_space(mesh: Any, degree: int, shape: tuple[int, ...] = ()) -> Any:
    if hasattr(fem, "functionspace"):
        return fem.functionspace(mesh, ("Lagrange", degree, shape or None))
    if shape:
        return fem.FunctionSpace(mesh, ufl.VectorElement("P", mesh.ufl_cell(), degree, *shape))
    return fem.FunctionSpace(mesh, ("Lagrange", degree))


def matrix_between(name: str, source: Any, target: Any) -> Any:
    """`discrete_gradient` or `interpolation_matrix`, assembled."""
    if function := getattr(petsc, name, None):
        matrix = function(source, target)
    else:
        matrix = getattr(dolfinx.cpp.fem.petsc, name)(source._cpp_object, target._cpp_object)
    matrix.assemble()
    return matrix


def is_mixed(space: Any) -> bool:
    """Whether the space has parts that are not just copies of one element."""
    element = space.ufl_element()
    if hasattr(element, "is_mixed"):
        return bool(element.is_mixed)
    return type(element) is ufl.MixedElement


def value_size(space: Any) -> int:
    """The number of components of its functions."""
    return math.prod(ufl.Coefficient(space).ufl_shape)


def compiled_form(form: Any, optimises: bool) -> Any:
    name = (
        "jit_options" if "jit_options" in inspect.signature(fem.form).parameters else "jit_params"
    )
    return fem.form(form, **({} if optimises else {name: {"cffi_extra_compile_args": ["-O0"]}}))
