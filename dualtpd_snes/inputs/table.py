"""Finds the first table of numbers in a text file, with its separator, decimal mark and header."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats
from ..errors import InputError

# In order of preference. ", " comes with decimal commas; " " is any run of white space.
_SEPARATORS = (";", "\t", "|", " ", ",", ", ")
_GROUPED = r"[1-9]\d{0,2}(?:[ ,.'’]\d{3})+"
_NUMBER = re.compile(
    rf"[-+]?(?:(?:\d+|{_GROUPED})(?:[.,]\d+|\.)?|[.,]\d+)(?:[eEdD][-+]?\d+)?", re.ASCII
)
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.])\d{3}(?:\1\d{3})*")
# What spreadsheets and programs write for a missing value.
_MISSING = r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)|(?i:n/?a|nan|null|none)"
_UNIT = r"(?:[cm]?m|in|m?T|k?G|k?Oe|k?A/[cm]?m)"
_QUANTITY = re.compile(rf"({_NUMBER.pattern})({_UNIT})?", re.ASCII)
_COMMENT = re.compile(rf"^\s*\"?(?!{_MISSING})(?:#|!|%|//|\*|;;)+")
_TRAILING_COMMENT = re.compile(rf"\s(?!{_MISSING})(?:#|!|//)\D.*")
# A heading that white space separates from the next, with the unit that follows it.
_HEADING = re.compile(
    r"""(?:"[^"]*"|[^\s(\["]+)(?:\s*[(\[][^)\]]*[)\]]|\s+(?:in|/)\s+\S+)?|[(\[]\S+"""
)


@dataclass
class Table:
    path: str
    headings: list[str]  # one a column, possibly empty
    lines: list[int]  # the line number of each row
    cells: list[list[str]]
    grouping: str  # the marks that separate thousands
    next_block: int | None  # the line at which more rows follow, after some text

    @property
    def numeric_columns(self) -> list[int]:
        return [
            column
            for column in range(len(self.headings))
            if 2 * sum(bool(_QUANTITY.fullmatch(row[column])) for row in self.cells)
            > len(self.cells)
        ]

    def column(self, index: int) -> Floats:
        values = np.empty(len(self.cells))
        for position, row in enumerate(self.cells):
            values[position] = self._value(row[index]) if _is_number(row[index]) else np.nan
            if not np.isfinite(values[position]):
                found = repr(row[index][:30]) if row[index] else "nothing"
                raise self.error(position, f"column {index + 1} holds {found}, not a number")
        return values

    def _value(self, text: str) -> float:
        text = re.sub("[ '’]", "", text).lower().replace("d", "e")
        marks = re.findall("[.,]", text)
        grouped = _MAY_BE_GROUPED.fullmatch(text)
        if marks and not (grouped and (grouped[1] in self.grouping or len(marks) > 1)):
            whole, _, fraction = text.rpartition(marks[-1])
            return float(re.sub("[.,]", "", whole) + "." + fraction)
        return float(re.sub("[.,]", "", text))

    def error(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.lines[row]}: {cause}")


def _is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def _is_cell(text: str) -> bool:
    """What a row of numbers holds: a number, perhaps with its unit, or the mark of a lost one."""
    return bool(_QUANTITY.fullmatch(text) or re.fullmatch(_MISSING, text))


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        fields = line.split()
    elif separator == ", " or '"' not in line:
        fields = line.split(separator)
    else:
        try:
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [line]
    return [field.strip().removeprefix("=").strip("\"' ") for field in fields]


def _count(fields: Sequence[str]) -> int:
    return sum(map(_is_cell, fields))


def _separator(lines: Sequence[str]) -> str:
    """The one under which most lines are rows of numbers, and of one length."""

    def merit(separator: str) -> tuple[int, int]:
        counts = [n for line in lines if (n := _count(_split(line, separator))) >= 2]
        # Commas between the numbers and within them split the whole numbers less than the rest.
        return len(counts), -len(set(counts)) if separator[0] == "," else 0

    return max(_SEPARATORS, key=merit)


def parse_table(text: str, path: str) -> Table:
    raw = text.split("\n")
    content = {
        number: re.sub(rf"(?<=\d) (?={_UNIT}(?![\w/]))", "", _TRAILING_COMMENT.sub("", line))
        for number, line in enumerate(raw, 1)
        if line.strip(' \t,;|"-=:+') and not _COMMENT.match(line)
    }
    separator = _separator(list(content.values())[:300])
    rows = {number: _split(line, separator) for number, line in content.items()}
    if separator == "\t" and any("\t\t" in line.strip() for line in content.values()):
        rows = _without_alignment(rows)
    first = _first_row(rows)
    if first is None:
        raise InputError(f"{path} holds no rows with two or more numbers")

    columns = [index for index, field in enumerate(rows[first]) if _is_cell(field)]
    above = [fields for number, fields in rows.items() if number < first]
    lines, ended, next_block = [], False, None
    for number, fields in rows.items():
        if number < first or fields in above:
            continue
        numbers = _count([fields[index] for index in columns if index < len(fields)])
        if ended and numbers >= 2:
            next_block = number
            break
        # A row with a damaged or missing cell stays, so that `column` can name it.
        ended = ended or not numbers or _is_remark(fields[0], numbers)
        if not ended:
            lines.append(number)
    width = max(len(rows[number]) for number in lines)
    cells = [rows[number] + [""] * (width - len(rows[number])) for number in lines]
    headings = _headings(raw[: first - 1], separator, columns[-1] + 1, width)
    _move_units_to_headings(cells, headings)
    return Table(path, headings, lines, cells, _grouping(cells), next_block)


def _is_remark(label: str, numbers: int) -> bool:
    """A row with several numbers may be a named point, so only a plain summary's label counts."""
    if numbers >= 2:
        return re.fullmatch(r"(?i)(totals?|sum|mean|average):?", label) is not None
    return re.match(r"(?i)total|sum|count|mean|page|rows|end|note|source", label) is not None


def _move_units_to_headings(cells: list[list[str]], headings: list[str]) -> None:
    """Where a column's cells all give one unit. Any other stays, for `Table.column` to name."""
    for column, heading in enumerate(headings):
        first = _QUANTITY.fullmatch(cells[0][column])
        if not (first and first[2]):
            continue
        matches = [_QUANTITY.fullmatch(row[column]) for row in cells]
        if all(match[2] == first[2] for match in matches if match):
            name = re.split(rf"\s*[(\[]|[ _/](?:in )?(?:{_UNIT}\b|k?A_per)", heading)[0]
            headings[column] = f"{name} ({first[2]})"
            for row, match in zip(cells, matches, strict=True):
                row[column] = match[1] if match else row[column]


def _without_alignment(rows: dict[int, list[str]]) -> dict[int, list[str]]:
    """Drops empty cells where runs of tabs only line the columns up."""
    packed = {number: [field for field in fields if field] for number, fields in rows.items()}
    lengths = {len(fields) for fields in packed.values() if _count(fields) >= 2}
    return packed if len(lengths) == 1 else rows


def _first_row(rows: dict[int, list[str]]) -> int | None:
    """A title may hold numbers too, but not in the places where the next line has them."""
    numbered = list(rows.items())
    candidates = []
    for (number, fields), following in zip(numbered, [*numbered[1:], None], strict=False):
        if _count(fields) < 2:
            continue
        candidates.append(number)
        shared = sum(
            _is_cell(a) and _is_cell(b)
            for a, b in zip(fields, following[1] if following else [], strict=False)
        )
        if shared >= 2 or (_count(fields) == len(fields) and following and _count(following[1])):
            return number
    return candidates[-1] if candidates else None


def _headings(above: Sequence[str], separator: str, needed: int, width: int) -> list[str]:
    """From the nearest lines with a field for each column: names, and perhaps a row of units."""
    found: list[list[str]] = []
    for line in reversed([line for line in above if re.search(r"[^\W\d_]", line)][-4:]):
        line = _COMMENT.sub("", line)
        fields = _split(line, separator[0])
        if separator == " " or len(fields) < needed:
            choices = [_HEADING.findall(line), re.split(r"\s{2,}|\t|[,;]", line.strip())]
            fields = next((c for c in choices if needed <= len(c) <= width), [])
        if sum(map(bool, fields[:width])) >= 2:
            found.insert(0, [field.strip('" ') for field in fields] + [""] * width)
            if not all(re.fullmatch(r"[(\[].*|\w{1,2}/m|m?T|G|Oe|[cm]?m|-?", f) for f in found[0]):
                break
    return [" ".join(row[column] for row in found).strip() for column in range(width)]


def _grouping(cells: Sequence[Sequence[str]]) -> str:
    """1,500 is 1500 only in a table that shows, somewhere, that its decimal mark is a point."""
    decimal = {
        marks[-1]
        for row in cells
        for field in row
        if _is_number(field)
        and (marks := re.findall("[.,]", field))
        and not _MAY_BE_GROUPED.fullmatch(field)
    }
    return "".join({".", ","} - decimal) if decimal else ""


def unit_in(heading: str, units: dict[str, str]) -> str | None:
    """The first key of `units` whose pattern stands as a word in the heading."""
    for unit, pattern in units.items():
        if re.search(rf"(?<![a-z])(?:{pattern})(?![a-z])", heading, re.IGNORECASE):
            return unit
    return None
