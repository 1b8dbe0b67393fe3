"""A UFL expression as scalar formulas, whose unknowns are numbered as in `Unknowns`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from ...runtime.errors import InputError
from .formulas import OPERATIONS, ZERO, Formula, applied, given, number, tested, total, unknown

_Place = tuple[int, ...]
_Indices = dict[int, int]


@dataclass(frozen=True)
class Entry:
    """One component of a constant, a function, its derivatives or a geometric quantity."""

    expression: Any
    component: int

    @property
    def terminal(self) -> Any:
        return _differentiated(self.expression)[0]

    @property
    def order(self) -> int:
        """That of the derivative."""
        return _differentiated(self.expression)[1]


def lowered(item: Any) -> Any:
    """An expression or a form in index notation, with derivatives of terminals alone."""
    return apply_derivatives(remove_complex_nodes(apply_algebra_lowering(item)))


def components_of(expression: Any, u: Any) -> list[Formula]:
    expression, convert = lowered(expression), _Converter(u)
    return [convert(expression, place, {}) for place in np.ndindex(*expression.ufl_shape)]


def _differentiated(expression: Any) -> tuple[Any, int]:
    order = 0
    while isinstance(expression, classes.Grad):
        expression, order = expression.ufl_operands[0], order + 1
    return expression, order


class _Converter:
    def __init__(self, u: Any) -> None:
        self._u = u
        self._known: dict[tuple[int, _Place, _Place], Formula] = {}

    def __call__(self, e: Any, place: _Place, indices: _Indices) -> Formula:
        free = () if isinstance(e, classes.Condition) else e.ufl_free_indices
        key = id(e), place, tuple(indices[index] for index in free)
        if key not in self._known:
            self._known[key] = self._converted(e, place, indices)
        return self._known[key]

    def _converted(self, e: Any, place: _Place, indices: _Indices) -> Formula:
        if isinstance(e, classes.Zero):
            return ZERO
        if isinstance(e, classes.RealValue):
            return number(e.value())
        if isinstance(e, classes.Identity | classes.PermutationSymbol):
            return number(float(e[place]))
        if isinstance(e, classes.Grad | classes.Terminal):
            return self._terminal(e, place)
        first, last = e.ufl_operands[0], e.ufl_operands[-1]
        if isinstance(e, classes.Variable):
            return self(first, place, indices)
        if isinstance(e, classes.ListTensor):
            return self(e.ufl_operands[place[0]], place[1:], indices)
        if isinstance(e, classes.Indexed):
            chosen = (
                int(i) if isinstance(i, classes.FixedIndex) else indices[i.count()] for i in last
            )
            return self(first, tuple(chosen), indices)
        if isinstance(e, classes.ComponentTensor):
            return self(first, (), indices | {i.count(): place[n] for n, i in enumerate(last)})
        if isinstance(e, classes.IndexSum):
            return total(
                self(first, place, indices | {last[0].count(): n}) for n in range(e.dimension())
            )
        kind = e._ufl_handler_name_.replace("atan_2", "atan2")
        if kind not in OPERATIONS:
            raise InputError(f"it has the operation {type(e).__name__}, which is not supported")
        places = (
            place if not isinstance(part, classes.Condition) and part.ufl_shape else ()
            for part in e.ufl_operands
        )
        parts = zip(e.ufl_operands, places, strict=True)
        return applied(kind, *(self(part, at, indices) for part, at in parts))

    def _terminal(self, e: Any, place: _Place) -> Formula:
        terminal, order = _differentiated(e)
        component = int(np.ravel_multi_index(place, e.ufl_shape)) if place else 0
        is_test = isinstance(terminal, classes.Argument) and terminal.number() == 0
        if terminal is self._u or terminal == self._u or is_test:
            if order > 1:
                raise InputError("it has second derivatives of u")
            index = order * math.prod(terminal.ufl_shape) + component
            return tested(index) if is_test else unknown(index)
        if isinstance(terminal, classes.Argument | classes.ComplexValue | classes.Operator):
            raise InputError(f"it has a {type(terminal).__name__}, which is not supported")
        return given(Entry(e, component))
