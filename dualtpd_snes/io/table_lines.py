"""The lines of a text file as fields, under the separator that suits them best."""

from __future__ import annotations

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from .table import QUANTITY, UNIT

# In order of preference. ", " comes with decimal commas; " " is any run of white space.
_SEPARATORS = (";", "\t", "|", " ", ",", ", ")
# What spreadsheets and programs write for a missing value.
_MISSING = re.compile(r"#(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)|(?i:n/?a|nan|null|none)")
_COMMENT = re.compile(rf"^\s*\"?(?!{_MISSING.pattern}|\*+\w[^*]*\*+\S)(?:#|!|%|//|\*|;;)+")
_TRAILING_COMMENT = re.compile(rf"\s(?!{_MISSING.pattern})(?:#|!|//)(\D.*)")


@dataclass
class Line:
    number: int
    text: str  # without its comment mark
    is_comment: bool
    trailing_comment: str
    follows_gap: bool
    fields: list[str]

    @cached_property
    def numbers(self) -> list[int]:
        """The columns that hold a number, perhaps with its unit, or the mark of a lost one."""
        return _numbers(self.fields)

    @property
    def plain(self) -> str:
        return " ".join(self.text.split()).strip(' ,;|"')

    @property
    def is_garbled(self) -> bool:
        """Numbers with another separator, say."""
        return re.fullmatch(r"[-+\d\s.,;:|eE\"]*\d[-+\d\s.,;:|eE\"]*", self.text) is not None

    @property
    def is_summary(self) -> bool:
        """A row with several numbers may be a named point, so only a plain label counts."""
        if len(self.numbers) >= 2:
            return re.fullmatch(r"(?i)(totals?|sum|mean|average):?", self.fields[0]) is not None
        return (
            re.match(r"(?i)total|sum|count|mean|page|rows|end|note|source", self.text) is not None
        )

    def field(self, column: int) -> str:
        return self.fields[column] if column < len(self.fields) else ""


def split_lines(text: str) -> tuple[list[Line], str]:
    """Those that are not blank or rules, and the separator."""
    lines, last = [], 0
    for number, raw in enumerate(text.split("\n"), 1):
        if not raw.strip(' \t,;|"-=:+#'):
            continue
        is_comment = bool(_COMMENT.match(raw))
        own, trailing, *_ = _COMMENT.sub("", raw), ""
        if not is_comment:
            own, trailing, *_ = *_TRAILING_COMMENT.split(raw, maxsplit=1), ""
        lines.append(Line(number, own, is_comment, trailing.strip(), number > last + 1, []))
        last = number
    joined = [re.sub(rf"(?<=\d) (?={UNIT}(?![\w/]))", "", line.text) for line in lines]
    content = [own for own, line in zip(joined, lines, strict=True) if not line.is_comment]
    separator = _separator(content[:300])
    for line, own in zip(lines, joined, strict=True):
        line.fields = split(own, separator)
    if separator == "\t" and any("\t\t" in own.strip() for own in content):
        _drop_alignment(lines)
    return lines, separator


def split(text: str, separator: str) -> list[str]:
    if separator == " ":
        fields = text.split()
    elif separator == ", " or '"' not in text:
        fields = text.split(separator)
    else:
        try:
            fields = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            fields = [text]
    return [field.strip().removeprefix("=").strip("\"' ") for field in fields]


def _numbers(fields: Sequence[str]) -> list[int]:
    return [i for i, f in enumerate(fields) if QUANTITY.fullmatch(f) or _MISSING.fullmatch(f)]


def _separator(texts: Sequence[str]) -> str:
    """The one under which most lines are rows of numbers, and of one length."""

    def merit(separator: str) -> tuple[int, int]:
        counts = [n for text in texts if (n := len(_numbers(split(text, separator)))) >= 2]
        # Commas between the numbers and within them split the whole numbers less than the rest.
        return len(counts), -len(set(counts)) if separator[0] == "," else 0

    return max(_SEPARATORS, key=merit)


def _drop_alignment(lines: list[Line]) -> None:
    """Drops empty fields where runs of tabs only line the columns up."""
    packed = [list(filter(None, line.fields)) for line in lines]
    rows = (fields for fields, line in zip(packed, lines, strict=True) if not line.is_comment)
    if len({len(fields) for fields in rows if len(_numbers(fields)) >= 2}) == 1:
        for line, fields in zip(lines, packed, strict=True):
            line.fields = fields
