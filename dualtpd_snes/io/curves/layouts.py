"""Sheets whose curves run along their rows, or stand side by side."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..table import Table
from . import quantities as q


def upright(table: Table) -> Table:
    """With a column for each row, if the rows start with the names of quantities."""
    if not (2 <= len(table.cells) <= 4 and all(q.WORDS.is_name(row[0]) for row in table.cells[:2])):
        return table
    headings, *cells = (list(column) for column in zip(*table.cells, strict=True) if any(column))
    lines = list(range(2, len(cells) + 2))
    return replace(table, headings=headings, cells=cells, lines=lines, row_word="column")


def side_by_side(table: Table) -> list[Table]:
    """One for each pair of columns, or for each column of B beside one of H, or the reverse."""
    fluxes, fields = _columns_of(table, q.FLUXES), _columns_of(table, (q.H,))
    if len(fluxes) == len(fields):
        pairs = list(zip(fluxes, fields, strict=True))
    elif min(len(fluxes), len(fields)) == 1:
        pairs = [(flux, field) for flux in fluxes for field in fields]
    else:
        pairs = []
    if len(pairs) < 2:
        return [table]
    shared = set(pairs[0]) & set(pairs[1])
    parts = [_part(table, pair, set(pair) - shared) for pair in pairs]
    return parts if shared else _unwrapped(parts, pairs)


def _unwrapped(parts: list[Table], pairs: list[tuple[int, int]]) -> list[Table]:
    """As one table, if each part goes on from the last under the same headings."""
    whole = replace(parts[0], name="", headings=[parts[0].headings[c] for c in pairs[0]])
    whole.cells = [
        [row[c] for c in pair] for p, pair in zip(parts, pairs, strict=True) for row in p.cells
    ]
    whole.lines = [line for part in parts for line in part.lines]
    is_one = len({part.name for part in parts}) == 1 and (np.diff(whole.values(1)) >= 0).all()
    return [whole] if is_one else parts


def _columns_of(table: Table, kinds: tuple[q.Quantity, ...]) -> list[int]:
    """Of the first of these kinds that the header has."""
    for meaning in (q.named, q.by_unit):
        for kind in kinds:
            if found := [c for c, heading in enumerate(table.headings) if meaning(heading) is kind]:
                return found
    return []


def _part(table: Table, pair: tuple[int, int], own: set[int]) -> Table:
    """The other columns are left empty, so that these keep their numbers."""

    def only(row: list[str]) -> list[str]:
        return [cell if column in pair else "" for column, cell in enumerate(row)]

    cells = list(map(only, table.cells))
    while len(cells) > 1 and not any(cells[-1][column] for column in own):
        cells.pop()
    titles = [text for column, text in enumerate(table.spanning) if column in own and text]
    name = "; ".join(titles or [table.headings[column] for column in sorted(own)])
    lines = table.lines[: len(cells)]
    return replace(table, name=name, headings=only(table.headings), cells=cells, lines=lines)
