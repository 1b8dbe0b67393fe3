"""The formulas of a problem's options."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...cli.options import problem as o
from ...cli.options.parsed import ParsedOptions
from ...model.building.names import constant, names_of
from ...runtime.arrays import Bools, Floats
from ...runtime.errors import InputError, shown
from ...runtime.option_table import Option
from ..formulas.expression import Expression
from ..meshes.mesh import Mesh


def formula_of(
    given: ParsedOptions, option: Option[Any], overall: ParsedOptions, mesh: Mesh
) -> Expression | None:
    """It may use the `p` of its own options, or else that of the `overall` ones."""
    if (text := given[option]) is None:
        return None
    names = names_of(overall, mesh)
    if option is o.P:
        names.pop("p", None)
    else:
        if o.P in given and given is not overall:
            names["p"] = given.values[o.P.name].text
        # An exponent's faults go by its own name.
        formula_of(given if o.P in given else overall, o.P, overall, mesh)
    expression = Expression(str(text), given.spelled(option), names)
    if expression.uses("z") and mesh.dimension == 2 and 2 in mesh.labels.axes[:2]:
        raise InputError(f"-{expression.option} has z, but this planar mesh's z is called y")
    return expression


def vector_on(mesh: Mesh, formula: Expression) -> Expression:
    """With the mesh's components. In the plane, a third one may be given as zero."""
    if formula.components == 3 and mesh.dimension == 2 and formula.part(slice(2, 3)).is_zero:
        formula = formula.part(slice(2))
    if formula.components != mesh.dimension:
        raise InputError(f"-{formula.option} needs {mesh.dimension} components on this mesh")
    return formula


def number_of(
    given: ParsedOptions, option: Option[Any], overall: ParsedOptions, mesh: Mesh
) -> float:
    """Of an option that is given, perhaps as a formula of the sweep's values."""
    if isinstance(value := given[option], str):
        return constant(value, given.spelled(option), names_of(overall, mesh))
    return float(value)


class Parameter:
    """A law's number, which may vary in space."""

    def __init__(self, formula: Expression, option: Option[Any]) -> None:
        self.formula, self._declared = formula.with_components(1), option
        self.option, self.text, self.varies = formula.option, formula.text, not formula.is_constant
        # Any allowed one will do outside the formula's region.
        self.value = 2.0 if self.varies else float(self._values(np.zeros((1, 3)))[0])

    def at(self, points: Floats, inside: Bools) -> float | Floats:
        if not self.varies:
            return self.value
        values = np.full(len(points), self.value)
        values[inside] = self._values(points[inside])
        return values

    def _values(self, points: Floats) -> Floats:
        values = self.formula(points)[:, 0]
        try:
            for lowest in [values.argmin()] if len(values) else []:
                self._declared.parse(str(values[lowest]))
        except ValueError as expected:
            place = f" at {shown(points[lowest])}" * self.varies
            raise InputError(
                f"-{self.option} must be {expected}, but is {values[lowest]:g}{place}"
            ) from None
        return values


def parameter_of(
    given: ParsedOptions, option: Option[Any], overall: ParsedOptions, mesh: Mesh
) -> Parameter | None:
    formula = formula_of(given, option, overall, mesh)
    return Parameter(formula, option) if formula else None
