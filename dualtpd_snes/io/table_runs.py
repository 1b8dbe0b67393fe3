"""Which lines of a text file are rows of numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from .table_header import Header
from .table_lines import Line


@dataclass
class Run:
    """Rows that follow each other, and the text before them."""

    above: list[Line]
    rows: list[Line]
    columns: list[int]  # with numbers in the first row
    header: Header = field(default_factory=lambda: Header([], []))
    between: list[Line] = field(default_factory=list)  # once runs have been joined
    footer: list[Line] = field(default_factory=list)

    @property
    def width(self) -> int:
        return max(len(row.fields) for row in self.rows)

    @property
    def named(self) -> list[str]:
        return list(filter(None, self.header.headings))

    @property
    def texts(self) -> list[Line]:
        """The lines above the rows, less the header."""
        return [line for line in self.above if line not in self.header.lines]

    @property
    def titles(self) -> list[Line]:
        """Those of them that stand above the header too."""
        first = (self.header.lines or self.rows)[0].number
        return [line for line in self.texts if line.number < first]


def find_runs(lines: list[Line]) -> tuple[list[Run], list[Line]]:
    """And the text after the last of them."""
    runs, text, following = list[Run](), list[Line](), _following(lines)
    starts = {line.number for line in lines if _starts_rows(line, following.get(line.number))}
    candidates = [line.number for line in lines if not line.is_comment and len(line.numbers) > 1]
    starts = starts or set(candidates[-1:])
    for line in lines:
        last, after = runs[-1] if runs else None, following.get(line.number)
        if last and not text and _is_row(line, last.columns, after):
            last.rows.append(line)
        elif line.number in starts or (last and _fills(line, last.columns)):
            runs.append(Run(text, [line], line.numbers))
            text = []
        else:
            text.append(line)
    for first in runs[:1]:
        _set_count_aside(first)
    return runs, text


def _following(lines: list[Line]) -> dict[int, Line]:
    content = [line for line in lines if not line.is_comment]
    return {line.number: after for line, after in zip(content, content[1:], strict=False)}


def _starts_rows(line: Line, following: Line | None) -> bool:
    """A title may hold numbers too, but not in the places where the next line has them."""
    numbers = [] if line.is_comment or line.is_summary else line.numbers
    if len(numbers) < 2:
        return False
    is_bare = len(numbers) == sum(map(bool, line.fields))
    return is_bare or len(set(numbers) & set(following.numbers if following else [])) >= 2


def _fills(line: Line, columns: list[int]) -> bool:
    return not line.is_comment and not line.is_summary and set(line.numbers) >= set(columns)


def _is_row(line: Line, columns: list[int], following: Line | None) -> bool:
    """A row with a damaged or missing cell stays, so that `Table.column` can name it."""
    if line.is_comment or line.is_summary:
        return False
    numbers = set(line.numbers) & set(columns)
    has_words = any(re.search(r"[^\W\d_]{2}", line.field(c)) for c in set(columns) - numbers)
    is_title = line.follows_gap or (following is not None and not following.numbers)
    has_digits = not has_words and all(re.search(r"\d", line.field(c)) for c in columns)
    return (
        line.is_garbled
        or has_digits
        or (bool(numbers) and not (has_words and is_title and len(numbers) < 2))
    )


def _set_count_aside(run: Run) -> None:
    """Some programs start with the number of rows, and then their flags."""
    first, *rows = run.rows
    if len(rows) > 1 and first.fields[0] == str(len(rows)) and first.numbers != rows[0].numbers:
        run.above, run.rows, run.columns = [*run.above, first], rows, rows[0].numbers
