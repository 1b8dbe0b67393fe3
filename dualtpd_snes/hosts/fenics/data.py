"""The present values of constants, functions and geometric quantities at quadrature points."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from dolfinx import fem
from ufl import classes
from ufl.checks import is_cellwise_constant
from ufl.domain import extract_unique_domain

from ...runtime.arrays import Floats, digest
from ...runtime.errors import InputError
from . import versions
from .formulas import leaves
from .points import Points
from .reading import evaluated
from .scalars import Entry
from .summands import Mean, Region

_OWN = classes.Constant | classes.SpatialCoordinate | classes.FacetNormal | classes.FacetArea


class Data:
    """Evaluates a form's data at quadrature points, as arrays that broadcast to (cells, points)."""

    def __init__(self, points: Points, sources: Iterable[Any]) -> None:
        """Collective, since it compiles. Only the terminals are compiled, so most are cached."""
        self.points, self._means = points, {}
        self._expressions: dict[Any, Any] = {}
        self._terminals: dict[Any, None] = {}
        for source in sources:
            if isinstance(source, Mean):
                own = Points(points.geometry, source.rule, points.regions)
                self._means[source] = inner = Data(own, leaves([source.formula], "given"))
                self._terminals |= inner._terminals
            elif isinstance(source, Entry):
                self._prepare(source)
        self._known: dict[Any, Floats] = {}

    def _prepare(self, entry: Entry) -> None:
        terminal, expression, mesh = entry.terminal, entry.expression, self.points.geometry.mesh
        if isinstance(terminal, classes.Constant | classes.Coefficient):
            if not isinstance(terminal, fem.Constant | fem.Function):
                raise InputError(f"{terminal} is not a Constant or a Function of DOLFINx")
            if _array_of(terminal).dtype != np.float64:
                raise InputError(f"{terminal} must have real values of double precision")
            self._terminals[terminal] = None
        is_on_a_mesh = not isinstance(terminal, classes.Constant)
        if is_on_a_mesh and extract_unique_domain(terminal) != mesh.ufl_domain():
            raise InputError(f"{terminal} is on another mesh than u")
        if isinstance(expression, _OWN) or expression in self._expressions:
            return
        if isinstance(terminal, classes.GeometricFacetQuantity):
            raise InputError(
                f"it has the quantity {type(terminal).__name__}, which is not supported"
            )
        reference = self.points.reference
        if is_cellwise_constant(expression):
            reference = self.points.geometry.corners.mean(axis=0)[None, None]
        flat = np.ascontiguousarray(reference.reshape(-1, reference.shape[2]))
        compiled = versions.compiled_expression(expression, mesh, flat)
        self._expressions[expression] = compiled, reference.shape[:2]

    def state(self) -> Hashable:
        """A value that changes whenever a constant or a function does."""
        return tuple(digest(_array_of(terminal)) for terminal in self._terminals)

    def zeros(self) -> list[bool]:
        """Which of the constants and functions are zero on this rank."""
        return [not _array_of(terminal).any() for terminal in self._terminals]

    def forget(self) -> None:
        self._known = {}
        for inner in self._means.values():
            inner.forget()

    def __call__(self, source: Entry | Mean | Region) -> Any:
        if isinstance(source, Region):
            return 1.0 * self.points.are_in(source)
        if isinstance(source, Mean):
            inner = self._means[source]
            values, weights = evaluated([source.formula], inner)[..., 0], inner.points.rule_weights
            return values if values.shape[1] == 1 else (values @ weights / weights.sum())[:, None]
        if source.expression not in self._known:
            self._known[source.expression] = self._values(source.expression)
        return self._known[source.expression][..., source.component]

    def _values(self, expression: Any) -> Floats:
        points = self.points
        if isinstance(expression, classes.Constant):
            return np.array(expression.value, dtype=float).ravel()
        if isinstance(expression, classes.SpatialCoordinate):
            return points.x
        if isinstance(expression, classes.FacetNormal):
            return points.normals
        if isinstance(expression, classes.FacetArea):
            return np.asarray(points.weights.sum(axis=1)[:, None, None])
        compiled, (sides, per_side) = self._expressions[expression]
        cells = points.cells.astype(np.int32)
        shape = len(cells), sides, per_side, math.prod(expression.ufl_shape)
        if not len(cells):
            return np.empty(shape)[:, 0]
        values = versions.expression_values(compiled, points.geometry.mesh, cells).reshape(shape)
        return values[np.arange(len(cells)), points.sides] if sides > 1 else values[:, 0]


def _array_of(terminal: Any) -> Floats:
    return np.ravel(terminal.value if isinstance(terminal, fem.Constant) else terminal.x.array)
