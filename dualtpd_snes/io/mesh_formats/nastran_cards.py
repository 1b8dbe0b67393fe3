"""The syntax of Nastran's bulk data: cards in small, large or free fields, with continuations."""

from __future__ import annotations

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...runtime.arrays import Floats, Ints, ranks_within, rows_by_value
from ...runtime.errors import InputError
from .includes import Includes
from .listing import Unsupported
from .numerals import numbers_in, quoted, with_e_exponents

_BLANK, _WIDEST = ord(" "), 80
_INCLUDE = re.compile(r"""(?i)\n[ \t]*INCLUDE\b[ \t,]*(?:'([^']*)'|"([^"]*)"|(.*))""")


def bulk_data(text: str, includes: Includes, unused: list[str]) -> str:
    """With included files in their places, and without comments or the control sections."""
    text = re.sub(r"\n[ \t]*(?:#|//).*", "", re.sub(r"\$.*", "", "\n" + text))
    *control, text = re.split(r"(?i)\n[ \t]*BEGIN[ \t]+BULK.*", text, maxsplit=1)
    if "".join(control).strip():
        unused.append("the control statements before BEGIN BULK")

    def contents(match: re.Match[str]) -> str:
        # A quoted name may run over several lines.
        name = "".join(map(str.strip, (match[1] or match[2] or match[3] or "").split("\n")))
        with includes.text_of(name) as included:
            return bulk_data(included, includes, unused)

    return _INCLUDE.sub(contents, text)


class Cards:
    """Knows where each field lies in the text, so that a column of many cards is read at once.
    Field 0 is the first after a card's name, and continuations carry on the count."""

    def __init__(self, text: str) -> None:
        text = text.upper().expandtabs(8)
        if re.search(", *[+*]", text):
            # A short free line may have the mark of its continuation in a field of data.
            text = re.sub(r"(?m)^((?:[^,\n]*,){1,8}) *[+*](?:[A-Z]\w*)? *$", r"\1", text)
        lines = "\n".join(filter(None, map(str.rstrip, text.split("\n"))))
        self._text = (lines + "\n").encode("ascii", "replace")
        codes = np.frombuffer(self._text + b" " * (_WIDEST + 1), np.uint8)
        self._windows = sliding_window_view(codes, _WIDEST + 1)
        ends = np.flatnonzero(codes == ord("\n"))
        starts = np.append(0, ends[:-1] + 1)
        commas = np.append(np.flatnonzero(codes == ord(",")), [len(self._text)] * 2)
        first_comma = np.searchsorted(commas, starts)
        free = np.searchsorted(commas, ends) - first_comma  # how many free fields each line has

        def span(lines: Ints, places: Ints, widths: Ints) -> tuple[Ints, Ints]:
            """Of these data fields of these lines."""
            after = np.minimum(first_comma[lines] + places, len(commas) - 2)
            is_free, fixed = free[lines] > 0, starts[lines] + 8 + widths * places
            begin = np.where(is_free, commas[after] + 1, fixed)
            end = np.where(
                is_free, commas[after + 1], np.minimum(fixed + widths, starts[lines] + 80)
            )
            return np.minimum(begin, ends[lines]), np.minimum(end, ends[lines])

        head_ends = np.where(free > 0, commas[first_comma], np.minimum(starts + 8, ends))
        heads = self._words(starts, head_ends)
        is_large = np.char.find(heads, b"*") >= 0
        counts, widths = np.where(is_large, 4, 8), np.where(is_large, 16, 8)
        # The field after the data marks a continuation, unless a long free line has data there.
        markers = self._words(*span(np.arange(len(starts)), counts, widths))
        is_long = (free > counts + 1) | (free == counts + 1) & np.char.isdigit(markers.astype("S1"))
        counts = np.where(is_long, free - (codes[ends - 1] == ord(",")), counts)
        lines_of_fields, places = ranks_within(counts)
        self._begins, self._ends = span(lines_of_fields, places, widths[lines_of_fields])

        initials = heads.astype("S1")
        is_first = ~np.isin(initials, [b"", b"+", b"*"]) & ~np.char.isdigit(initials)
        _check_continuations(heads, markers, is_first)
        self._line_starts = starts[is_first]
        self._bounds = np.append((np.cumsum(counts) - counts)[is_first], counts.sum())
        self.by_name: dict[str, Ints] = {}
        names, which = np.unique(np.char.rstrip(heads[is_first], b"* "), return_inverse=True)
        for index, cards in rows_by_value(which):
            self.by_name[names[index].decode()] = cards

    def _characters(self, begins: Ints, ends: Ints) -> np.ndarray:
        """A row for each span, with at least one blank at its end."""
        lengths = np.minimum(ends - begins, _WIDEST)
        width = lengths.max(initial=0) + 1
        return np.where(np.arange(width) < lengths[:, None], self._windows[begins, :width], _BLANK)

    def _words(self, begins: Ints, ends: Ints) -> np.ndarray:
        rows = self._characters(begins, ends)
        words, which = np.unique(rows.view(f"S{rows.shape[1]}").ravel(), return_inverse=True)
        return np.char.strip(words)[which]

    def shown(self, card: int) -> str:
        start = self._line_starts[card]
        return quoted(self._text[start : self._text.index(b"\n", start)])

    def integers(self, cards: Ints, field: int, default: int | Ints | None = None) -> Ints:
        """A blank field is the `default`, or without one an error."""
        return self._column(cards, field, int, default)

    def points(self, cards: Ints, field: int) -> Floats:
        """From three fields. A blank one is zero."""
        return np.column_stack([self._column(cards, field + k, float, 0) for k in range(3)])

    def _column(
        self, cards: Ints, field: int, dtype: type, default: int | Ints | None
    ) -> np.ndarray:
        places = np.minimum(self._bounds[cards] + field, len(self._begins) - 1)
        is_there = self._bounds[cards] + field < self._bounds[cards + 1]
        begins = self._begins[places]
        rows = self._characters(begins, np.where(is_there, self._ends[places], begins))
        is_given = (rows > _BLANK).any(axis=1)
        for card in cards[~is_given][:1] if default is None else []:
            raise InputError(f"its card {self.shown(card)} lacks field {field + 2}")
        values = np.zeros(len(cards), dtype) + (0 if default is None else default)
        try:
            values[is_given] = _numbers(rows[is_given], dtype)
        except InputError:
            card, row = _first_bad(cards[is_given], rows[is_given], dtype)
            what = "number" if dtype is float else "whole number"
            raise InputError(
                f"its card {self.shown(card)} has {quoted(row.tobytes())} in place of a {what}"
            ) from None
        return values


def _numbers(rows: np.ndarray, dtype: type) -> np.ndarray:
    """One from each row of characters. An exponent may lack its letter, as in 1.5-3."""
    text = rows.tobytes().decode()
    if dtype is float:
        text = re.sub(r"([-+])(?<=[\d.].)", r"e\1", with_e_exponents(text))
    if len(values := numbers_in(text, dtype)) != len(rows):
        raise InputError("a field holds several numbers")
    return values


def _first_bad(cards: Ints, rows: np.ndarray, dtype: type) -> tuple[int, np.ndarray]:
    """By bisection."""
    while len(cards) > 1:
        half = len(cards) // 2
        try:
            _numbers(rows[:half], dtype)
            cards, rows = cards[half:], rows[half:]
        except InputError:
            cards, rows = cards[:half], rows[:half]
    return cards[0], rows[0]


def _check_continuations(heads: np.ndarray, markers: np.ndarray, is_first: np.ndarray) -> None:
    """Nastran finds a marked continuation anywhere in the deck. We take the next line."""
    lines = np.flatnonzero(~is_first[1:]) + 1
    own, before = (np.char.lstrip(words, b"+* ") for words in (heads[lines], markers[lines - 1]))
    strays = own[(own != before) & (own != b"")]
    if len(strays):
        for stray in np.intersect1d(strays, np.char.lstrip(markers, b"+* "))[:1]:
            raise Unsupported(f"its continuation {quoted(stray)} does not follow its card")
