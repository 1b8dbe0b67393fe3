"""UFL forms for the part of a residual that stays with the host."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import ufl
from ufl.algorithms import extract_coefficients

from .formulas import ZERO, Formula, ordered, variation
from .measures import integrals_of
from .residuals import SortedResidual, Where
from .unknowns import Unknowns

_BY_KIND: dict[str, Callable[..., Any]] = {
    "sum": operator.add,
    "product": operator.mul,
    "division": operator.truediv,
    "power": operator.pow,
    "abs": abs,
    "and_condition": ufl.And,
    "or_condition": ufl.Or,
    "not_condition": ufl.Not,
    "atan2": getattr(ufl, "atan2", None) or ufl.atan_2,
}


def as_ufl(formula: Formula, unknowns: Unknowns, functions: Mapping[str, Any]) -> Any:
    """`functions` has the UFL function for each kind of leaf: "unknown", "test" and "trial"."""
    found: dict[Formula, Any] = {}
    for f in ordered([formula]):
        if f.parts:
            found[f] = (_BY_KIND.get(f.kind) or getattr(ufl, f.kind))(*map(found.get, f.parts))
        elif f.kind == "number":
            found[f] = ufl.as_ufl(int(f.content) if f.content in range(-9, 10) else f.content)
        elif f.kind == "given":
            found[f] = _component(f.content.expression, f.content.component)
        else:
            found[f] = _component(*unknowns.entry(f.content, functions[f.kind]))
    return found[formula]


def _component(expression: Any, component: int) -> Any:
    shape = expression.ufl_shape
    return expression[tuple(map(int, np.unravel_index(component, shape)))] if shape else expression


class RestForms:
    """The host's part of a residual, as three forms, each None if it is empty: a `load` that does
    not depend on `u`, a `residual` that does, and the `jacobian`."""

    def __init__(self, parts: SortedResidual, unknowns: Unknowns, test: Any, trial: Any) -> None:
        functions = {"unknown": unknowns.u, "test": test, "trial": trial}

        def integrals(formula: Formula, where: Where) -> list[Any]:
            if formula is ZERO:
                return []
            integrand = as_ufl(formula, unknowns, functions)
            return integrals_of(integrand, *where, parts.integral_at[where])

        residual, jacobian, load = [], [], []
        self.opaque_names: list[str] = []
        for integral, name in parts.opaque:
            if unknowns.u in extract_coefficients(integral.integrand()):
                residual.append(integral)
                jacobian += ufl.derivative(ufl.Form([integral]), unknowns.u, trial).integrals()
                self.opaque_names.append(name)
            elif not isinstance(integral.integrand(), ufl.classes.Zero):
                load.append(integral)
        for piece in parts.rest:
            residual += integrals(piece.formula, piece.where)
        for piece in (*parts.rest, *parts.lagged):
            change = variation(piece.formula, lambda index: Formula("trial", content=index))
            jacobian += integrals(change, piece.where)
        self.load, self.residual, self.jacobian = (
            ufl.Form(each) if each else None for each in (load, residual, jacobian)
        )
