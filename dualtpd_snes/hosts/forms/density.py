"""A formula as a `Density`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from ...laws.density import Density, FluxDensity
from ...runtime.arrays import Floats
from .formulas import (
    Formula,
    Program,
    derivative,
    given,
    has_potential,
    largest_parts,
    number,
    ordered,
    replaced,
)


class FormDensity(Density):
    """The `Density` of a formula in the unknowns, with exact derivatives."""

    def __init__(self, formula: Formula, components: int, values: Mapping[Any, Any]) -> None:
        """`values` maps each `given` leaf of the formula to a number, or to one number a point."""
        data = [each for each in largest_parts([formula], 0) if each.kind != "number"]
        changes: dict[Formula, Formula] = {}
        for each, value in zip(data, Program(data)(values.__getitem__), strict=True):
            if np.ndim(value := uniform(value)):
                changes[each] = given(name := f"parameter_{len(changes)}")
                self.by_point += (name,)
                setattr(self, name, value)
            else:
                changes[each] = number(value)
        formula = replaced(formula, changes)
        self._has_logarithm = any(each.kind == "ln" for each in ordered([formula]))

        @cache
        def program(order: int) -> Program:
            formulas = []
            for indices in itertools.product(range(components), repeat=order):
                formulas.append(formula)
                for index in sorted(indices):
                    formulas[-1] = derivative(formulas[-1], index)
            return Program(formulas)

        self._program = program

    def _derivatives(self, g: Floats, order: int) -> Floats:
        values = self._program(order)(vars(self).__getitem__, np.ascontiguousarray(g.T))
        out = np.empty((len(g), len(values)))
        for index, value in enumerate(values):
            out[:, index] = value
        return out.reshape(len(g), *[g.shape[1]] * order)

    def energy(self, g: Floats) -> Floats:
        return self._derivatives(g, 0)

    def gradient(self, g: Floats) -> Floats:
        flux = self._derivatives(g, 1)
        if self._has_logarithm:
            # Its derivative has a value outside its domain too.
            flux[np.isnan(self.energy(g))] = np.nan
        return flux

    def hessian(self, g: Floats) -> Floats:
        return self._derivatives(g, 2)


class FormFlux(FluxDensity, FormDensity):
    """The `Density` of a formula with a potential, which only its derivative defines."""

    def gradient(self, g: Floats) -> Floats:
        return self._derivatives(g, 1)


def density_of(formula: Formula, components: int, values: Mapping[Any, Any]) -> FormDensity:
    return (FormFlux if has_potential([formula]) else FormDensity)(formula, components, values)


def uniform(values: Any) -> Any:
    """One number if all the values are equal, and otherwise the values."""
    if np.size(values) and np.min(values) == np.max(values):
        return float(np.ravel(values)[0])
    return values
