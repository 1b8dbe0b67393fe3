"""Tables of a function of one argument, such as a current against time."""

from __future__ import annotations

import re

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.diagnostics import Diagnostics
from ..runtime.errors import InputError
from .table import Table
from .table_header import Vocabulary
from .table_text import parse_tables
from .text import MIB, read_text
from .units import Unit, has_factor, scalings, spellings, stated_unit, unit_in

LIMIT = 32 * MIB
_TIMES = {
    "ms": Unit(1e-3, "ms|msecs?|milliseconds?"),
    "us": Unit(1e-6, "[uµμ]s|[uµμ]secs?|microseconds?"),
    "ns": Unit(1e-9, "ns|nsecs?|nanoseconds?"),
    "s": Unit(1.0, "s|secs?|seconds?"),
    "min": Unit(60.0, "min|minutes?"),
    "h": Unit(3600.0, r"hours?|h(?=[)\]])"),
}
_TIME = r"(?i:time|t)"
_WORDS = Vocabulary(
    re.compile(rf"\W*(?:{_TIME}|(?i:current|voltage|field|[iuvb]|jc))(?![A-Za-z])").match,
    re.compile(rf"{spellings(_TIMES)}|[kmMuµμ]?[AVT]").fullmatch,
)
_NOT_SI = re.compile(r"(?<![A-Za-z])(?:[kmMuµμ][AVT]|k?G|k?Oe|A/[cm]m)(?![A-Za-z])")


def read_function(path: str) -> tuple[Floats, Floats, Diagnostics]:
    """The arguments and the values, from the first two columns. A time is converted to seconds."""
    table, *others = parse_tables(read_text(path, "table", LIMIT), path, _WORDS)
    for line in [*table.diagnostics, *(other.lines[0] for other in others)][:1]:
        raise InputError(f"{path}, line {line}: text or another table interrupts the rows")
    if len(table.numeric_columns) < 2 or len(table.cells) < 2:
        raise InputError(f"{path} needs two columns of numbers, and two rows")
    first, second, *unused = table.numeric_columns
    if re.match(rf"\W*{_TIME}(?![A-Za-z])", table.headings[second]):
        first, second = second, first
    unit = _time_unit(table, first)
    arguments, values = table.column(first) * _TIMES[unit or "s"].size, table.column(second)
    for row in np.flatnonzero(np.diff(arguments) <= 0)[:1]:
        raise table.error(row + 1, f"{table.column_name(first)} must rise from row to row")
    note = (
        f"{path}: {len(values)} rows; {table.column_name(second)} against "
        f"{table.column_name(first)}" + f", in {unit}" * bool(unit)
    )
    warnings = [f"{path}: {table.column_name(column)} is not used." for column in unused]
    warnings += [f"{path}: {text!r} is not applied." for text in scalings(table.prose)]
    for text in (table.headings[first], table.headings[second], *table.prose):
        if _NOT_SI.search(text) or (text in table.headings and has_factor(text)):
            warnings.append(
                f"{path}: the unit in {text!r} is not applied. Scale it in the formula that uses "
                "the table."
            )
    return arguments, values, Diagnostics([note], [*table.warnings, *warnings])


def _time_unit(table: Table, column: int) -> str | None:
    if unit := unit_in(table.headings[column], _TIMES):
        return unit
    stated = stated_unit(table.prose, _TIME, _TIMES)
    if stated and len(stated.units) > 1:
        raise InputError(f"{table.path}: {stated.text!r} does not settle the unit of time")
    return stated.units[0] if stated else None
