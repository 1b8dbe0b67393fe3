"""Numbers in a mesh file's text, as arrays. Any other word is refused, and named with its line."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator

import numpy as np

from ...runtime.arrays import Floats, Ints, rows_by_value
from ...runtime.errors import InputError

# Some tags pass through doubles, which hold whole numbers of this many digits.
TAG_DIGITS = 15
_INTEGER = rb"[-+]?\d+"
_REAL = rb"[-+]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?|nan|inf)"


def quoted(text: str | bytes) -> str:
    """The start of a piece of a file, for a message."""
    text = text[:1000].decode(errors="replace") if isinstance(text, bytes) else text[:1000]
    text = " ".join(text.split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def whole(values: np.ndarray) -> Ints:
    """Tags or counts, as integers."""
    is_whole = (values > -(10**TAG_DIGITS)) & (values < 10**TAG_DIGITS)
    if values.dtype.kind == "f":
        is_whole &= values == np.rint(values)
    for value in values[~is_whole][:1]:
        raise InputError(
            f"it has {value:.16g} in place of a whole number of at most {TAG_DIGITS} digits"
        )
    return values.astype(np.int64, copy=False)


def numbers_in(text: str | bytes, dtype: type = float) -> np.ndarray:
    """Those that white space separates. `dtype` is float or int."""
    data = text.encode(errors="replace") if isinstance(text, str) else text
    if not data or data.isspace():
        return np.empty(0, dtype)
    try:
        with warnings.catch_warnings():
            # Older NumPy only warns that it stopped at a word.
            warnings.simplefilter("error")
            values: np.ndarray = np.fromstring(data, dtype, sep=" ")
    except (ValueError, DeprecationWarning):
        raise _bad_word(data, dtype) from None
    if len(values) != np.count_nonzero(_is_word_start(data)):
        raise _bad_word(data, dtype)
    return values if dtype is float else whole(values)


def _is_word_start(data: bytes) -> np.ndarray:
    is_start = np.frombuffer(data, np.uint8) > 32
    is_start[1:] &= ~is_start[:-1]
    return is_start


def _bad_word(data: bytes, dtype: type) -> InputError:
    pattern, what = (_REAL, "number") if dtype is float else (_INTEGER, "whole number")
    word = re.search(rb"(?i)(?<!\S)(?!%b(?!\S))\S+" % pattern, data)
    assert word
    line = data[data.rfind(b"\n", 0, word.start()) + 1 :].partition(b"\n")[0].lstrip()
    return InputError(f"it has {quoted(word[0])} in place of a {what}, in the line {quoted(line)}")


def with_e_exponents(text: str) -> str:
    """Fortran's may start with D."""
    return re.sub(r"[dD](?<=[\d.].)(?=[-+\d])", "e", text)


class Lines:
    """The numbers of a text, by line. Blank lines do not count."""

    def __init__(self, text: str | bytes, dtype: type = float) -> None:
        data = text.encode(errors="replace") if isinstance(text, str) else text
        self.values = numbers_in(data, dtype)
        breaks = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        ends = np.searchsorted(np.flatnonzero(_is_word_start(data)), breaks)
        bounds = np.concatenate([[0], ends, [len(self.values)]])
        lengths = np.diff(bounds)
        self.starts, self.lengths = bounds[:-1][lengths > 0], lengths[lengths > 0]

    def __len__(self) -> int:
        return len(self.starts)

    def by_length(self) -> Iterator[np.ndarray]:
        """One table for each length of line."""
        for length, lines in rows_by_value(self.lengths):
            yield self.values[self.starts[lines, None] + np.arange(length)]

    def columns(self, count: int) -> Floats:
        """The first numbers of each line, with zeros where it is shorter."""
        places = (self.starts[:, None] + np.arange(count)).clip(max=len(self.values) - 1)
        return np.where(np.arange(count) < self.lengths[:, None], self.values[places], 0)

    def records(self, width: int, thing: str) -> np.ndarray:
        """A table of records of so many numbers. Each takes one or more whole lines."""
        is_bound = np.zeros(len(self.values) + width + 1, bool)
        is_bound[self.starts] = is_bound[len(self.values)] = True
        for record in np.flatnonzero(~is_bound[width : len(self.values) + width : width])[:1]:
            raise misfit(self.values[record * width :][:width], thing, f"{width} numbers")
        return self.values.reshape(-1, width)


def misfit(record: np.ndarray, thing: str, expected: str) -> InputError:
    start = quoted(" ".join(f"{value:.15g}" for value in record[:12]))
    return InputError(f"the record of {thing} that starts with {start} does not have {expected}")


def records_by_header(
    numbers: Ints, header: int, keys: list[int], width_of: Callable[..., int]
) -> list[Ints]:
    """Splits a stream of elements' records into one table for each value of their `keys`. Those
    are columns among the first `header`, from which `width_of` gives a record's length."""
    runs: dict[tuple[int, ...], list[Ints]] = {}
    start, window = 0, 1
    while start < len(numbers):
        rest = numbers[start:]
        key = tuple(rest[keys].tolist()) if len(rest) >= header else ()
        width = width_of(*key) if key else 0
        if not header < width <= len(rest):
            raise misfit(rest[:header], "an element", "the numbers that it announces")
        count = min(window, len(rest) // width)
        rows = rest[: count * width].reshape(count, width)
        alike = int(np.append((rows[:, keys] == key).all(axis=1), False).argmin())
        runs.setdefault(key, []).append(rows[:alike])
        start, window = start + alike * width, 2 * alike
    return [np.vstack(rows) for rows in runs.values()]
