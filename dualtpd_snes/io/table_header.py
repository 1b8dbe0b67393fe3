"""Which of the lines above a table's rows are its header."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from .table_lines import Line, split

# A heading that white space separates from the next, with the unit that follows it.
_HEADING = re.compile(
    r"""(?:"[^"]*"|[^\s(\["]+)(?:\s*[(\[][^)\]]*[)\]]|\s+(?:in|/)\s+\S+)?|[(\[]\S+"""
)
# What shows that a line of words is a sentence, though it may name what the columns hold.
_TITLE = re.compile(r"(?i)\bunits?\b|:\s*\S|\b(?:vs|versus|against|curve|table|b-?h|h-?b)\b")
_GRADE = re.compile(r"(?i)steel|iron|material|data|[a-z]-?\d\d|\d\d")


@dataclass
class Vocabulary:
    """What a kind of table calls its columns."""

    is_name: Callable[[str], object]
    is_unit: Callable[[str], object]  # the whole heading


@dataclass
class Header:
    headings: list[str]
    lines: list[Line]
    known: int = 0  # how many of the headings we understand, up to 2


def find_header(
    above: Sequence[Line], separator: str, columns: Sequence[int], width: int, words: Vocabulary
) -> Header:
    """The nearest line that names the `columns`, which hold numbers, with any row of units below.

    A line with names that we do not know is a header too, unless it reads like a title.
    """
    units, found = Header([""] * width, []), list[Header]()
    for line in reversed([line for line in above if re.search(r"[^\W\d_]", line.text)][-6:]):
        fields, is_split_alike = _fields(line.text, separator, columns[-1] + 1, width)
        own = [fields[column] for column in columns if fields[column]]
        if not found and own and all(words.is_unit(f) or _looks_like_unit(f) for f in own):
            units = _above(fields, line, units)
        elif sum(map(bool, fields)) >= 2 and not set(line.numbers) >= set(columns):
            known = sum(bool(words.is_name(field)) for field in own)
            is_sentence = _TITLE.search(line.text) and (line.is_comment or not is_split_alike)
            if known >= 2 and not (is_sentence and _has_words_to_spare(line.text)):
                found.append(_above(fields, line, units, 2))
            elif known and not is_sentence:
                found.append(_above(fields, line, units, 1))
            elif _is_unknown_header(line, own, is_split_alike) and len(own) >= 2:
                found.append(_above(fields, line, units))
    # A comment that names the columns does not outrank the header under it.
    plain = [header for header in found if not header.lines[0].is_comment]
    nearest = found[:1] if found and found[0].known else plain or found
    return max(nearest, key=lambda header: header.known, default=units)


def _above(fields: list[str], line: Line, below: Header, known: int = 0) -> Header:
    joined = [f"{a} {b}".strip() for a, b in zip(fields, below.headings, strict=True)]
    return Header(joined, [line, *below.lines], known)


def _fields(text: str, separator: str, needed: int, width: int) -> tuple[list[str], bool]:
    """One for each column, and whether the rows' own separator stands between them."""
    fields = split(text, separator[0])
    is_split_alike = separator != " " and len(fields) >= needed
    if not is_split_alike:
        choices = [_HEADING.findall(text), re.split(r"\s{2,}|\t|[,;]", text.strip())]
        fields = next((choice for choice in choices if needed <= len(choice) <= width), [])
    return ([field.strip('" ,;') for field in fields] + [""] * width)[:width], is_split_alike


def _looks_like_unit(field: str) -> bool:
    return re.fullmatch(r"[(\[].*|-|[^\W\d]{1,6}/(?:[cm]?m|in)\S*", field) is not None


def _has_words_to_spare(text: str) -> bool:
    """A title's order need not be the columns'."""
    return re.search(r"(?i)\bunits?\b|\b(?:vs|versus|against|b-?h)\b", text) is not None


def _is_unknown_header(line: Line, own: list[str], is_split_alike: bool) -> bool:
    if line.is_comment or _TITLE.search(line.text):
        return False
    are_words = all(re.search(r"[^\W\d_]", field) for field in own)
    return are_words and (is_split_alike or not _GRADE.search(line.text))
