"""Finds the tables of numbers in a text file. Every line that could be a row is accounted for."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..remarks import listed
from .table import QUANTITY, UNIT, Table
from .table_header import Header, Vocabulary, find_header
from .table_lines import Line, split_lines


@dataclass
class _Run:
    """Rows that follow each other, and the text before them."""

    above: list[Line]
    rows: list[Line]
    columns: list[int]  # with numbers in the first row
    between: list[Line] = field(default_factory=list)  # once runs have been joined
    footer: list[Line] = field(default_factory=list)

    @property
    def width(self) -> int:
        return max(len(row.fields) for row in self.rows)


def parse_tables(text: str, path: str, words: Vocabulary, are_curves: bool = False) -> list[Table]:
    """Text ends a table if it has another header. A curve also ends where it starts afresh."""
    lines, separator = split_lines(text)
    runs, footer = _runs(lines)
    if not runs:
        raise InputError(f"{path} holds no rows with two or more numbers")
    _set_count_aside(runs[0])
    joined: list[tuple[_Run, Header]] = []
    for run in runs:
        header = find_header(run.above, separator, run.columns, run.width, words)
        if joined:
            last, known = joined[-1]
            is_repeated = _named(header) == _named(known)
            has_own_header = any(header.headings) and not is_repeated
            if len(set(run.columns) & set(last.columns)) >= 2:
                turns = _turning_columns(path, last, run) if are_curves else []
                # Words that we do not know are only a remark, if the numbers run on.
                is_new = any(turns) if header.lines else bool(turns) and all(turns)
                is_new = is_new or (has_own_header and header.known >= 2)
                is_new = is_new or (are_curves and _has_own_title(run, header, last, known))
                if not is_new:
                    last.rows += run.rows
                    last.between += [
                        x for x in run.above if not (is_repeated and x in header.lines)
                    ]
                    continue
                header = header if has_own_header else replace(known, lines=header.lines)
            last.footer, run.above = _footer_and_titles(run.above)
        joined.append((run, header))
    joined[-1][0].footer = footer
    tables = [_table(path, run, header) for run, header in joined]
    for table in tables[1:]:
        table.shared_prose = tables[0].prose[: len(joined[0][0].above) - len(joined[0][1].lines)]
    return tables


def _set_count_aside(run: _Run) -> None:
    """Some programs start with the number of rows, and then their flags."""
    first, *rows = run.rows
    if len(rows) > 1 and first.fields[0] == str(len(rows)) and first.numbers != rows[0].numbers:
        run.above, run.rows, run.columns = [*run.above, first], rows, rows[0].numbers


def _footer_and_titles(between: list[Line]) -> tuple[list[Line], list[Line]]:
    """What stands right under a table, with a blank line after it, belongs to that one."""
    end = next((index for index, line in enumerate(between) if line.follows_gap), 0)
    return between[:end], between[end:]


def _has_own_title(run: _Run, header: Header, last: _Run, last_header: Header) -> bool:
    """Above a header, and other than a new page's."""
    own, before = (
        {_plain(line) for line in each.above if top.lines and line.number < top.lines[0].number}
        for each, top in ((run, header), (last, last_header))
    )
    return bool(before) and any(not re.search(r"(?i)page|cont", text) for text in own - before)


def _named(header: Header) -> list[str]:
    return list(filter(None, header.headings))


def _runs(lines: list[Line]) -> tuple[list[_Run], list[Line]]:
    """And the text after the last of them."""
    runs, text, following = list[_Run](), list[Line](), _following(lines)
    starts = {line.number for line in lines if _starts_rows(line, following.get(line.number))}
    candidates = [line.number for line in lines if not line.is_comment and len(line.numbers) > 1]
    starts = starts or set(candidates[-1:])
    for line in lines:
        last, after = runs[-1] if runs else None, following.get(line.number)
        if last and not text and _is_row(line, last.columns, after):
            last.rows.append(line)
        elif line.number in starts or (last and _fills(line, last.columns)):
            runs.append(_Run(text, [line], line.numbers))
            text = []
        else:
            text.append(line)
    return runs, text


def _following(lines: list[Line]) -> dict[int, Line]:
    content = [line for line in lines if not line.is_comment]
    return {line.number: after for line, after in zip(content, content[1:], strict=False)}


def _starts_rows(line: Line, following: Line | None) -> bool:
    """A title may hold numbers too, but not in the places where the next line has them."""
    numbers = [] if line.is_comment or _is_summary(line) else line.numbers
    if len(numbers) < 2:
        return False
    is_bare = len(numbers) == sum(map(bool, line.fields))
    return is_bare or len(set(numbers) & set(following.numbers if following else [])) >= 2


def _fills(line: Line, columns: list[int]) -> bool:
    return not line.is_comment and not _is_summary(line) and set(line.numbers) >= set(columns)


def _is_row(line: Line, columns: list[int], following: Line | None) -> bool:
    """A row with a damaged or missing cell stays, so that `Table.column` can name it."""
    if line.is_comment or _is_summary(line):
        return False
    numbers = set(line.numbers) & set(columns)
    has_words = any(re.search(r"[^\W\d_]{2}", line.field(c)) for c in set(columns) - numbers)
    is_title = line.follows_gap or (following is not None and not following.numbers)
    has_digits = not has_words and all(re.search(r"\d", line.field(c)) for c in columns)
    return (
        _is_garbled(line)
        or has_digits
        or (bool(numbers) and not (has_words and is_title and len(numbers) < 2))
    )


def _is_garbled(line: Line) -> bool:
    """Numbers with another separator, say."""
    return re.fullmatch(r"[-+\d\s.,;:|eE\"]*\d[-+\d\s.,;:|eE\"]*", line.text) is not None


def _is_summary(line: Line) -> bool:
    """A row with several numbers may be a named point, so only a plain summary's label counts."""
    if len(line.numbers) >= 2:
        return re.fullmatch(r"(?i)(totals?|sum|mean|average):?", line.fields[0]) is not None
    return re.match(r"(?i)total|sum|count|mean|page|rows|end|note|source", line.text) is not None


def _turning_columns(path: str, last: _Run, run: _Run) -> list[bool]:
    """For each column that has run one way, whether it turns back."""
    rows = [[row.field(c) for c in last.columns] for row in (*last.rows, run.rows[0])]
    table = Table(path, [""] * len(last.columns), [], rows)
    steps = [np.sign(np.diff(table.values(c))) for c in range(len(last.columns))]
    return [own[-1] * own[:-1].sum() < 0 for own in steps if len(set(own[:-1]) - {0}) == 1]


def _table(path: str, run: _Run, header: Header) -> Table:
    first_header = header.lines[0].number if header.lines else run.rows[0].number
    texts = [line for line in run.above if line not in header.lines]
    titles = [line for line in texts if line.number < first_header]
    below = [line for line in texts if line not in titles] + run.between
    # Without a header, a damaged first row stands among the titles.
    doubtful = [line for line in titles[-1:] if not header.lines]
    damaged = [line for line in below if _is_damaged(line, run.columns, is_under_header=True)]
    damaged += [line for line in doubtful if _is_damaged(line, run.columns, False, len(run.rows))]
    rows, width = sorted(run.rows + damaged, key=lambda line: line.number), run.width

    cells = [[row.field(column) for column in range(width)] for row in rows]
    headings = (header.headings + [""] * width)[:width]
    _move_units_to_headings(cells, headings)
    table = Table(path, headings, [row.number for row in rows], cells)
    table.spanning = titles[-1].fields if titles else []
    table.has_own_header = bool(header.lines)
    table.name = "; ".join(_plain(line) for line in titles[-6:] if _plain(line))
    table.prose = [_plain(line) for line in titles + below]
    table.prose += [line.trailing_comment for line in (*run.above, *rows) if line.trailing_comment]
    table.remarks = {
        line.number: _plain(line) for line in below if not (line.is_comment or line in damaged)
    }

    hidden = [line.number for line in titles[-1:] + below if _is_hidden_row(line, run.columns)]
    if hidden:
        table.warnings.append(f"{path}: the row on line {listed(hidden)} is a comment, not used.")
    for line in doubtful:
        if not line.is_comment and set(line.numbers) & set(run.columns) and line not in damaged:
            table.warnings.append(
                f"{path}: line {line.number}, {_plain(line)!r}, is taken for a title."
            )
    stray = [c for c in range(width) if not headings[c] and c not in table.numeric_columns]
    if extra := [row.number for row in rows if set(row.numbers) & set(stray)]:
        table.warnings.append(
            f"{path}: line {listed(extra)} has more numbers than the others, which are not used. "
            "Is there a comma within a number?"
        )
    _add_footer(table, run.footer, run.columns)
    return table


def _plain(line: Line) -> str:
    return " ".join(line.text.split()).strip(' ,;|"')


def _is_damaged(line: Line, columns: list[int], is_under_header: bool, rows: int = -1) -> bool:
    """Whether text next to the rows is rather a row that lacks some of its numbers."""
    if line.is_comment or _is_summary(line) or line.fields[0] == str(rows):
        return False
    numbers = set(line.numbers) & set(columns)
    others = [line.field(column) for column in columns if column not in numbers]
    if any(re.search(r"[^\W\d_]{2}", text) for text in others):
        is_setting = any(re.search("[:=]", text) for text in others)
        fits = len(line.numbers) >= 2 or (bool(numbers) and len(line.fields) <= columns[-1] + 1)
        return fits and is_under_header and not is_setting
    return bool(numbers) or (is_under_header and _is_garbled(line))


def _is_hidden_row(line: Line, columns: list[int]) -> bool:
    return line.is_comment and set(line.numbers) >= set(columns)


def _add_footer(table: Table, footer: list[Line], columns: list[int]) -> None:
    table.prose += [_plain(line) for line in footer]
    for line in footer:
        is_sentence = any(" " in text or text.endswith(":") for text in line.fields)
        has_cells = len(line.fields) == len(table.headings) and not is_sentence
        is_like_row = has_cells or set(line.numbers) & set(columns)
        if _is_hidden_row(line, columns) or (is_like_row and not line.is_comment):
            table.warnings.append(
                f"{table.path}: line {line.number}, {_plain(line)[:60]!r}, is not used."
            )


def _move_units_to_headings(cells: list[list[str]], headings: list[str]) -> None:
    """Where a column's cells all give one unit. Any other stays, for `Table.column` to name."""
    for column, heading in enumerate(headings):
        first = QUANTITY.fullmatch(cells[0][column])
        if not (first and first[2]):
            continue
        matches = [QUANTITY.fullmatch(row[column]) for row in cells]
        if all(match[2] == first[2] for match in matches if match):
            name = re.split(rf"\s*[(\[]|[ _/](?:in )?(?:{UNIT}\b|k?A_per)", heading)[0]
            headings[column] = f"{name} ({first[2]})"
            for row, match in zip(cells, matches, strict=True):
                row[column] = match[1] if match else row[column]
