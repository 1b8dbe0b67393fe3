"""Spaces and Dirichlet conditions, for DOLFINx 0.5 to the newest. Nothing here knows of DualTPD."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import locate_entities_boundary


def space(mesh: Any, *elements: tuple[Any, ...]) -> Any:
    """Each element is (family, degree), or (family, degree, components) for a vector."""
    if not hasattr(fem, "functionspace"):
        parts = [
            ufl.VectorElement(family, mesh.ufl_cell(), degree, *size)
            if size
            else ufl.FiniteElement(family, mesh.ufl_cell(), degree)
            for family, degree, *size in elements
        ]
        return fem.FunctionSpace(mesh, ufl.MixedElement(parts) if parts[1:] else parts[0])
    from basix.ufl import element, mixed_element

    parts = [
        element(family, mesh.basix_cell(), degree, shape=tuple(size) or None)
        for family, degree, *size in elements
    ]
    return fem.functionspace(mesh, mixed_element(parts) if parts[1:] else parts[0])


def everywhere(x: Any) -> Any:
    return np.ones(x.shape[1], bool)


def at(axis: int, *places: float) -> Callable[[Any], Any]:
    return lambda x: np.isclose(x[axis], np.array(places)[:, None]).any(axis=0)


def held(V: Any, where: Callable[[Any], Any], value: Any = 0, part: int | None = None) -> Any:
    """A Dirichlet condition on those boundary facets. The value may be a function of `x`."""
    dimension = V.mesh.topology.dim - 1
    facets = locate_entities_boundary(V.mesh, dimension, where)
    given = fem.Function(V if part is None else V.sub(part).collapse()[0])
    if callable(value):
        given.interpolate(value)
    elif np.any(value):
        given.interpolate(lambda x: np.multiply.outer(value, np.ones(x.shape[1])))
    if part is None:
        return fem.dirichletbc(given, fem.locate_dofs_topological(V, dimension, facets))
    dofs = fem.locate_dofs_topological((V.sub(part), given.function_space), dimension, facets)
    return fem.dirichletbc(given, dofs, V.sub(part))


def norm(u: Any) -> float:
    squares = fem.assemble_scalar(fem.form(ufl.inner(u, u) * ufl.dx))
    return float(np.sqrt(u.function_space.mesh.comm.allreduce(squares)))
