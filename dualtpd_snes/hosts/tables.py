"""A saddle problem from what any finite element library can tabulate."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..laws.base import Law
from ..laws.density import Density
from ..linalg.operators.cells import CellOperator
from ..runtime.arrays import Floats, Ints, without_rounding
from ..runtime.layout import Layout
from .problem import SaddleProblem


def tabulated_problem(
    layout: Layout,
    cell_dofs: Ints,
    tables: Floats,
    weights: Floats,
    law: Law | Density,
    load: ArrayLike,
    fixed: ArrayLike,
    values: ArrayLike,
    singular: bool,
) -> SaddleProblem:
    """`tables[c, q, j]` is `D` of the basis function `cell_dofs[c, j]` at the cell's point `q`."""
    cells, points, width, components = tables.shape
    operator = CellOperator(
        layout,
        np.ascontiguousarray(np.repeat(cell_dofs, points, axis=0), dtype=np.int32),
        np.ascontiguousarray(without_rounding(tables, axis=2)).reshape(
            cells * points, width, components
        ),
    )
    return SaddleProblem(
        operator, weights, law, load, fixed=fixed, values=values, singular=singular
    )
