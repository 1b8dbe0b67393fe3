"""The options that choose the elements, bound the error and adapt the mesh."""

from __future__ import annotations

from typing import Any

from ...runtime.option_table import Option, flag, number, whole
from .parsed import ParsedOptions

Number = Option[float | None]

ORDER = Option(
    "order",
    "K",
    whole(1),
    1,
    "The elements' degree: up to 4 on triangles, 3 on tetrahedra, and 2 for edge elements.",
)
ERROR_BOUND = Option(
    "error_bound",
    "",
    flag,
    False,
    "Compute a lower and an upper bound on the exact solution's energy, and an error bar for each "
    "result.",
)
ERROR_RTOL = Number(
    "error_rtol",
    "X",
    number(1e-12, inclusive=True),
    None,
    "Refine the mesh adaptively until the difference of the energy bounds, divided by the integral "
    "of |sigma . D u|, is below X.",
)
RESULT_RTOL = Number(
    "result_rtol",
    "X",
    number(1e-10, inclusive=True),
    None,
    "Refine the mesh adaptively until the uncertainty of each force, torque, flux and linkage is "
    "below X times its size.",
)
RESULT_ATOL = Number(
    "result_atol",
    "X",
    number(0, inclusive=True),
    None,
    "An uncertainty that is enough for any of those results, in its SI unit. By default, a result "
    "that may be zero is measured against the terms that cancel in it.",
)
MAX_UNKNOWNS = Option[int | None](
    "max_unknowns",
    "N",
    whole(1),
    None,
    "Stop adaptive refinement before u has more than N unknowns. It also stops before the memory "
    "runs out.",
)

TOLERANCES = ERROR_RTOL, RESULT_RTOL, RESULT_ATOL
ALL: list[Option[Any]] = [ORDER, ERROR_BOUND, *TOLERANCES, MAX_UNKNOWNS]


def is_bounded(given: ParsedOptions) -> bool:
    return given[ERROR_BOUND] or any(given[option] is not None for option in TOLERANCES)
