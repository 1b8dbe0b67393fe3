"""Finds the tables of numbers in a text file. Every line that could be a row is accounted for."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..runtime.diagnostics import listed
from ..runtime.errors import InputError
from .table import QUANTITY, UNIT, Table
from .table_header import Vocabulary, find_header
from .table_lines import Line, split_lines
from .table_runs import Run, find_runs


def parse_tables(text: str, path: str, words: Vocabulary, are_curves: bool = False) -> list[Table]:
    """Text ends a table if it has another header. A curve also ends where it starts afresh."""
    lines, separator = split_lines(text)
    runs, footer = find_runs(lines)
    if not runs:
        raise InputError(f"{path} holds no rows with two or more numbers")
    for run in runs:
        run.header = find_header(run.above, separator, run.columns, run.width, words)
    joined = runs[:1]
    for run in runs[1:]:
        last = joined[-1]
        is_alike = len(set(run.columns) & set(last.columns)) >= 2
        is_repeated = run.named == last.named
        if is_alike and not _is_new_table(last, run, are_curves):
            last.rows += run.rows
            last.between += run.texts if is_repeated else run.above
            continue
        if is_alike and not run.named:
            run.header = replace(last.header, lines=run.header.lines)
        last.footer, run.above = _footer_and_titles(run.above)
        joined.append(run)
    joined[-1].footer = footer
    tables = [_table(path, run) for run in joined]
    for table in tables[1:]:
        table.shared_prose = [line.plain for line in joined[0].titles]
    return tables


def _is_new_table(last: Run, run: Run, are_curves: bool) -> bool:
    """Words that we do not know are only a message, if the numbers run on."""
    if run.named != last.named and run.header.known >= 2:
        return True
    if not are_curves:
        return False
    turns = _turning_columns(last, run)
    if not run.header.lines:
        return bool(turns) and all(turns)
    before, own = ({line.plain for line in each.titles} for each in (last, run))
    is_titled = before and any(not re.search(r"(?i)page|cont", text) for text in own - before)
    return any(turns) or bool(is_titled)


def _footer_and_titles(between: list[Line]) -> tuple[list[Line], list[Line]]:
    """What stands right under a table, with a blank line after it, belongs to that one."""
    end = next((index for index, line in enumerate(between) if line.follows_gap), 0)
    return between[:end], between[end:]


def _turning_columns(last: Run, run: Run) -> list[bool]:
    """For each column that has run one way, whether it turns back."""
    rows = [[row.field(c) for c in last.columns] for row in (*last.rows, run.rows[0])]
    table = Table("", [""] * len(last.columns), [], rows)
    steps = [np.sign(np.diff(table.values(c))) for c in range(len(last.columns))]
    return [own[-1] * own[:-1].sum() < 0 for own in steps if len(set(own[:-1]) - {0}) == 1]


def _table(path: str, run: Run) -> Table:
    header, titles = run.header, run.titles
    below = run.texts[len(titles) :] + run.between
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
    table.name = "; ".join(line.plain for line in titles[-6:] if line.plain)
    table.prose = [line.plain for line in titles + below]
    table.prose += [line.trailing_comment for line in (*run.above, *rows) if line.trailing_comment]
    table.diagnostics = {
        line.number: line.plain for line in below if not (line.is_comment or line in damaged)
    }

    hidden = [line.number for line in titles[-1:] + below if _is_hidden_row(line, run.columns)]
    if hidden:
        table.warnings.append(f"{path}: the row on line {listed(hidden)} is a comment, not used.")
    for line in doubtful:
        if not line.is_comment and set(line.numbers) & set(run.columns) and line not in damaged:
            table.warnings.append(
                f"{path}: line {line.number}, {line.plain!r}, is taken for a title."
            )
    stray = [c for c in range(width) if not headings[c] and c not in table.numeric_columns]
    if extra := [row.number for row in rows if set(row.numbers) & set(stray)]:
        table.warnings.append(
            f"{path}: line {listed(extra)} has more numbers than the others, which are not used. "
            "Is there a comma within a number?"
        )
    _add_footer(table, run.footer, run.columns)
    return table


def _is_damaged(line: Line, columns: list[int], is_under_header: bool, rows: int = -1) -> bool:
    """Whether text next to the rows is rather a row that lacks some of its numbers."""
    if line.is_comment or line.is_summary or line.fields[0] == str(rows):
        return False
    numbers = set(line.numbers) & set(columns)
    others = [line.field(column) for column in columns if column not in numbers]
    if any(re.search(r"[^\W\d_]{2}", text) for text in others):
        is_setting = any(re.search("[:=]", text) for text in others)
        fits = len(line.numbers) >= 2 or (bool(numbers) and len(line.fields) <= columns[-1] + 1)
        return fits and is_under_header and not is_setting
    return bool(numbers) or (is_under_header and line.is_garbled)


def _is_hidden_row(line: Line, columns: list[int]) -> bool:
    return line.is_comment and set(line.numbers) >= set(columns)


def _add_footer(table: Table, footer: list[Line], columns: list[int]) -> None:
    table.prose += [line.plain for line in footer]
    for line in footer:
        is_sentence = any(" " in text or text.endswith(":") for text in line.fields)
        has_cells = len(line.fields) == len(table.headings) and not is_sentence
        is_like_row = has_cells or set(line.numbers) & set(columns)
        if _is_hidden_row(line, columns) or (is_like_row and not line.is_comment):
            table.warnings.append(
                f"{table.path}: line {line.number}, {line.plain[:60]!r}, is not used."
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
