"""A table of numbers as a file writes them, with the text that explains it."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import InputError

_GROUPED = r"[1-9]\d{0,2}(?:[ ,.'’]\d{3})+"
NUMBER = re.compile(
    rf"[-+]?(?:(?:\d+|{_GROUPED})(?:[.,]\d+|\.)?|[.,]\d+)(?:[eEdD][-+]?\d+)?", re.ASCII
)
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}(?:\1\d{3})*")
UNIT = r"(?:[cm]?m|in|m?T|k?G|k?Oe|k?A/[cm]?m)"
QUANTITY = re.compile(rf"({NUMBER.pattern})({UNIT})?", re.ASCII)


@dataclass
class Table:
    path: str
    headings: list[str]  # one a column, possibly empty
    lines: list[int]  # the line number of each row
    cells: list[list[str]]
    name: str = ""  # which tells it from the file's other tables
    prose: list[str] = field(default_factory=list)  # its titles, comments and footers
    shared_prose: list[str] = field(default_factory=list)  # that of the file's first table
    # The lines among the rows that are not rows, and might have been meant as such.
    diagnostics: dict[int, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    spanning: list[str] = field(default_factory=list)  # the cells of the line above the header
    has_own_header: bool = True
    row_word: str = "line"  # what `lines` counts

    @cached_property
    def numeric_columns(self) -> list[int]:
        return [
            column
            for column in range(len(self.headings))
            if 2 * sum(bool(QUANTITY.fullmatch(row[column])) for row in self.cells)
            > len(self.cells)
        ]

    def column(self, index: int) -> Floats:
        values = self.values(index)
        for position in np.flatnonzero(~np.isfinite(values))[:1]:
            text = self.cells[position][index]
            found = repr(text[:30]) if text else "nothing"
            raise self.error(position, f"column {index + 1} holds {found}, not a number")
        return values

    def values(self, index: int) -> Floats:
        """The column's values, with NaN for an entry that is not a number."""
        texts = (row[index] for row in self.cells)
        return np.array([self._value(t) if NUMBER.fullmatch(t) else np.nan for t in texts])

    def _value(self, text: str) -> float:
        text = re.sub("[ '’]", "", text).lower().replace("d", "e")
        marks = re.findall("[.,]", text)
        grouped = _MAY_BE_GROUPED.fullmatch(text)
        if marks and not (grouped and (grouped[1] in self._grouping or len(marks) > 1)):
            whole, _, fraction = text.rpartition(marks[-1])
            return float(re.sub("[.,]", "", whole) + "." + fraction)
        return float(re.sub("[.,]", "", text))

    @cached_property
    def _grouping(self) -> str:
        """1,500 is 1500 only in a table that shows, somewhere, that its decimal mark is a point."""
        decimal = {
            marks[-1]
            for row in self.cells
            for text in row
            if NUMBER.fullmatch(text)
            and (marks := re.findall("[.,]", text))
            and not _MAY_BE_GROUPED.fullmatch(text)
        }
        return "".join({".", ","} - decimal) if decimal else ""

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, {self.row_word} {self.lines[row]}: {cause}")

    def column_name(self, index: int) -> str:
        return f"column {index + 1}" + (f" ({h!r})" if (h := self.headings[index]) else "")

    def chosen_columns(self, text: str, count: int) -> list[int] | None:
        """From an option's numbers, which start at 1. None unless they are `count` different."""
        numbers = {str(index + 1): index for index in range(len(self.headings))}
        chosen = [numbers.get(word.strip(), -1) for word in text.split(",")]
        return chosen if len(set(chosen)) == len(chosen) == count and -1 not in chosen else None
