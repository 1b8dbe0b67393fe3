"""The numbering of the unknowns of a formula."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl

from .formulas import Formula, leaves


class Family(NamedTuple):
    """The values of one field (order 0), or its first derivatives (order 1)."""

    field: int
    order: int


class Unknowns:
    """The components of `u`, and then those of its gradient, row by row."""

    def __init__(
        self,
        u: Any,
        dimension: int,
        field_sizes: Sequence[int] = (),
        constant_slopes: Iterable[int] = (),
    ) -> None:
        """A mixed `u` has fields with so many components. The fields `constant_slopes` have a
        gradient that is constant in each cell."""
        self.u, self.dimension, self.components = u, dimension, math.prod(u.ufl_shape)
        self.size = self.components * (1 + dimension)
        sizes = field_sizes or [self.components]
        self.fields, self.field_of = range(len(sizes)), np.repeat(range(len(sizes)), sizes).tolist()
        self.constant = {Family(field, 1) for field in constant_slopes}

    def family(self, index: int) -> Family:
        if index < self.components:
            return Family(self.field_of[index], 0)
        return Family(self.field_of[(index - self.components) // self.dimension], 1)

    def families(self, formulas: Iterable[Formula]) -> set[Family]:
        return set(map(self.family, leaves(formulas, "unknown")))

    def orders(self, formulas: Iterable[Formula]) -> set[int]:
        return {family.order for family in self.families(formulas)}

    def entry(self, index: int, function: Any) -> tuple[Any, int]:
        """The function or its gradient, and the flat component of it that has this number."""
        if index < self.components:
            return function, index
        return ufl.classes.Grad(function), index - self.components
