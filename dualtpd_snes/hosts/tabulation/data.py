"""The present values of constants, functions and geometric quantities at quadrature points."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
from ufl import classes
from ufl.checks import is_cellwise_constant
from ufl.domain import extract_unique_domain

from ...runtime.arrays import Floats, digest
from ...runtime.errors import FormError, InputError
from ..forms.formulas import leaves
from ..forms.measures import Region, Rule
from ..forms.reading import evaluated
from ..forms.scalars import Entry
from ..forms.summands import Mean
from .library import Host
from .points import Points
from .space import Space

_OWN = classes.SpatialCoordinate | classes.FacetNormal | classes.FacetArea


def can_evaluate(host: Host, entry: Entry) -> bool:
    try:
        _check(host, entry)
    except InputError:
        return False
    return True


def _check(host: Host, entry: Entry) -> None:
    terminal = entry.terminal
    if not isinstance(terminal, classes.GeometricQuantity):
        if not host.is_data(terminal):
            raise InputError(f"{terminal} is not a Constant or a Function of {host.name}")
        if host.values_of(terminal).dtype != np.float64:
            raise InputError(f"{terminal} must have real values of double precision")
        if not isinstance(terminal, classes.Coefficient):
            return
    if extract_unique_domain(terminal) != host.mesh:
        raise InputError(f"{terminal} is on another mesh than u")
    is_known = isinstance(entry.expression, _OWN) or _space_of(host, entry)
    is_on_facets = isinstance(terminal, classes.GeometricFacetQuantity)
    if not is_known and (is_on_facets or not host.can_compile(entry.expression)):
        raise InputError(f"it has the quantity {entry.expression}, which is not supported")


def _space_of(host: Host, entry: Entry) -> Space | None:
    """The space of a function, if its own tables give this entry."""
    if not isinstance(entry.terminal, classes.Coefficient) or entry.order > 1:
        return None
    try:
        space = host.space if entry.terminal is host.u else host.space_of(entry.terminal)
    except FormError:
        return None
    is_mapped = not all(field.is_plain for field in space.fields)
    return None if is_mapped and entry.order and not host.geometry.is_affine else space


class Data:
    """Evaluates a form's data at quadrature points, as arrays that broadcast to (cells, points)."""

    def __init__(self, host: Host, points: Points, sources: Iterable[Any]) -> None:
        """Collective."""
        self.points, self._host, self._means = points, host, {}
        self._evaluators: dict[Any, Callable[[], Floats]] = {}
        self._regions: dict[Region, Floats] = {}
        self.terminals: dict[Any, None] = {}
        for source in sources:
            if isinstance(source, Mean):
                own = Points(points.geometry, source.rule, points.regions)
                self._means[source] = inner = Data(host, own, leaves([source.formula], "given"))
                self.terminals |= inner.terminals
            elif isinstance(source, Region):
                self._regions[source] = 1.0 * points.are_in(source)
            elif source.expression not in self._evaluators:
                _check(host, source)
                self._evaluators[source.expression] = self._evaluator(source)
        self._known: dict[Any, Floats] = {}

    def _evaluator(self, entry: Entry) -> Callable[[], Floats]:
        host, points, terminal = self._host, self.points, entry.terminal
        if host.is_data(terminal):
            self.terminals[terminal] = None
            if not isinstance(terminal, classes.Coefficient):
                return lambda: np.array(host.values_of(terminal))
        if isinstance(entry.expression, classes.SpatialCoordinate):
            return lambda: points.x
        if isinstance(entry.expression, classes.FacetNormal):
            return lambda: points.normals
        if isinstance(entry.expression, classes.FacetArea):
            return lambda: np.asarray(points.weights.sum(axis=1)[:, None, None])
        if is_cellwise_constant(entry.expression):
            points = Points(points.geometry, Rule(points.kind, 0), points.regions)
        if not (space := _space_of(host, entry)):
            return host.compiled(entry.expression, points)
        size = space.components
        rows = np.split(np.eye(size * (1 + points.geometry.gdim)), [size])[entry.order]
        operator = space.operator(points, rows, np.eye(len(rows))[None, None])

        def tabulated() -> Floats:
            out = np.empty((operator.points, len(rows)))
            operator.apply_local(np.ascontiguousarray(host.values_of(terminal)), out)
            return out.reshape(*points.shape, len(rows))

        return tabulated

    def state(self) -> Hashable:
        """Collective. A value that changes whenever a constant or a function does."""
        return tuple(digest(self._host.values_of(terminal)) for terminal in self.terminals)

    def forget(self) -> None:
        self._known = {}
        for inner in self._means.values():
            inner.forget()

    def __call__(self, source: Entry | Mean | Region) -> Any:
        if isinstance(source, Region):
            return self._regions[source]
        if isinstance(source, Mean):
            inner = self._means[source]
            values, weights = evaluated([source.formula], inner)[..., 0], inner.points.rule_weights
            return values if values.shape[1] == 1 else (values @ weights / weights.sum())[:, None]
        if source.expression not in self._known:
            self._known[source.expression] = self._values(source.expression)
        return self._known[source.expression][..., source.component]

    def _values(self, expression: Any) -> Floats:
        return self._evaluators[expression]()
