"""The curves of one file, and the choice of one by name."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..table import Table


@dataclass
class Library:
    tables: list[Table] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)  # why an entry of this name is no curve
    unused: list[str] = field(default_factory=list)  # the numbers that belong to no curve

    def pick(self, path: str, name: str | None) -> Table:
        if name is None and len(self.tables) == 1:
            return self.tables[0]
        entries = [_entry(number, table) for number, table in enumerate(self.tables, 1)]
        if name is None:
            causes = [f"{each!r} {cause}" for each, cause in self.refused.items()] or self.unused
            raise InputError(
                f"{path} holds {len(entries)} curves; say which with `name`, by its name or "
                f"number: {listed(entries, 200, '; ')}"
                if entries
                else f"{path} holds no B-H curve: {listed(causes, 3, '; ') or 'no numbers'}"
            )
        wanted = _plain(name)
        titles = [[_plain(part) for part in (t.name, *t.name.split("; "))] for t in self.tables]
        found = [index for index, own in enumerate(titles) if wanted in own]
        for cause in (
            c for each, c in self.refused.items() if _plain(each) == wanted and not found
        ):
            raise InputError(f"`name`: {name!r} in {path} {cause}")
        numbered = [index for index in range(len(titles)) if name == str(index + 1)]
        found = (
            found
            or numbered
            or [i for i, own in enumerate(titles) if f" {wanted} " in f" {own[0]} "]
        )
        if len(found) != 1:
            cause = "could mean" if found else "is none of its curves,"
            choices = [entries[index] for index in found] or entries
            raise InputError(f"`name`: {name!r} in {path} {cause} {listed(choices, 200, '; ')}")
        return self.tables[found[0]]


def _entry(number: int, table: Table) -> str:
    place = f" (line {table.lines[0]})" if table.row_word == "line" else ""
    return f"{number}{f' {table.name!r}' if table.name else ''}{place}"


def _plain(name: str) -> str:
    return " ".join(re.split(r"[\s_,;:\"'()\[\]]+", name.lower())).strip()
