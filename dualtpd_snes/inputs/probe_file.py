"""Lists of points to sample."""

from __future__ import annotations

import re

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .table import parse_table, unit_in
from .text import MIB, read_text

LIMIT = 32 * MIB
LENGTH_UNITS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "in": 0.0254}
_PATTERNS = {
    "mm": "mm|millimet(?:er|re)s?",
    "cm": "cm|centimet(?:er|re)s?",
    "m": "m|met(?:er|re)s?",
    "in": r"inch(?:es)?|in(?=\W*$)",
}


def read_probes(
    path: str, dimension: int, columns: str | None = None, unit: str | None = None
) -> tuple[Floats, str]:
    """The points in metres, and what was understood."""
    table = parse_table(read_text(path, "probe list", LIMIT), path)
    if table.next_block:
        raise InputError(f"{path}, line {table.lines[-1] + 1}: text interrupts the list of points")
    axes = "xyz"[:dimension]
    named = [
        [c for c, name in enumerate(table.headings) if re.match(_axis_pattern(axis), name)]
        for axis in axes
    ]
    numeric = table.numeric_columns
    if columns:
        numbers = {str(index + 1): index for index in range(len(table.headings))}
        chosen = [numbers.get(word.strip(), -1) for word in columns.split(",")]
        if len(set(chosen)) != len(chosen) or len(chosen) != dimension or -1 in chosen:
            raise InputError(
                f"-probes_columns needs {dimension} column numbers from 1 to {len(numbers)}, "
                f"not {columns!r}"
            )
    elif all(len(found) == 1 for found in named):
        chosen = [found[0] for found in named]
    elif not any(named) and len(numeric) == dimension:
        chosen = numeric
    elif not any(named) and len(numeric) == 3 and not table.column(numeric[2]).any():
        chosen = numeric[:2]
    else:
        raise InputError(
            f"{path} has {len(numeric)} columns of numbers and does not show which are "
            f"{', '.join(axes)}: name them in a header, or give -probes_columns"
        )
    units = [unit or _unit(path, table.headings[column]) for column in chosen]
    points = np.column_stack(
        [table.column(column) * LENGTH_UNITS[u] for column, u in zip(chosen, units, strict=True)]
    )
    places = [f"{a} in column {c + 1} ({u})" for a, c, u in zip(axes, chosen, units, strict=True)]
    return points, f"{path}: {len(points)} points; {', '.join(places)}"


def _axis_pattern(axis: str) -> str:
    return rf"(?i)\W*(?:(?:pos(?:ition)?|coord(?:inate)?|point)[\W_]*)?{axis}(?![a-z])"


def _unit(path: str, heading: str) -> str:
    unit = unit_in(heading, _PATTERNS)
    if unit is None and re.search(r"[(\[/]\s*\w|_(?:[uµnk]m|ft|mil)$", heading):
        raise InputError(f"{path}: the unit in {heading!r} is not one we know: give -probes_unit")
    return unit or "m"
