"""How an option is declared. The declarations drive parsing, `-help` and the reference page."""

from __future__ import annotations

import difflib
import math
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from .errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Option(Generic[T]):
    name: str
    argument: str  # as -help shows it
    parse: Callable[[str], T]  # raises ValueError with what it expected
    default: T
    help: str

    @property
    def needs_value(self) -> bool:
        return self.parse not in (flag, optional_text)

    def read(self, text: str | None, spelled: str | None = None) -> T:
        """The value of `text`. `spelled` is the name that the user typed, prefix included."""
        name = "-" + (spelled or self.name)
        if not text and self.needs_value:
            raise InputError(f"{name} needs a value: {self.argument}")
        try:
            return self.parse(text or "")
        except InputError:
            raise
        except ValueError as expected:
            raise InputError(f"{name} must be {expected}, not {text!r}") from None

    def with_name(self, name: str) -> str:
        """The name of one of a family, such as `geo_gap` of `geo_NAME`."""
        return self.name.removesuffix("NAME") + name

    @property
    def usage(self) -> str:
        return f"-{self.name} {self.argument}".rstrip()

    @property
    def shown_default(self) -> str:
        if self.default is None or (self.default is False and not self.argument):
            return ""
        return f"{self.default:g}" if isinstance(self.default, float | bool) else str(self.default)

    def help_lines(self, prefix: str = "") -> str:
        text = self.help + (f" (default {self.shown_default})" if self.shown_default else "")
        return f"  -{prefix}{self.usage[1:]}\n" + textwrap.indent(textwrap.fill(text, 90), " " * 6)


def flag(text: str) -> bool:
    if text.lower() in ("", "1", "true", "yes", "on"):
        return True
    if text.lower() in ("0", "false", "no", "off"):
        return False
    raise ValueError("0 or 1")


def optional_text(text: str) -> str:
    return text


def number(above: float = -math.inf, inclusive: bool = False) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if math.isfinite(value) and (value > above or (inclusive and value == above)):
            return value
        bound = f" {'of at least' if inclusive else 'greater than'} {above:g}"
        raise ValueError("a number" + (bound if math.isfinite(above) else ""))

    return parse


def number_or_formula(above: float, inclusive: bool = False) -> Callable[[str], float | str]:
    def parse(text: str) -> float | str:
        try:
            float(text)
        except ValueError:
            return text
        return number(above, inclusive)(text)

    return parse


def numbers(*counts: int) -> Callable[[str], tuple[float, ...]]:
    def parse(text: str) -> tuple[float, ...]:
        try:
            values = tuple(map(number(), text.split(",")))
        except ValueError:
            values = ()
        if not values or (counts and len(values) not in counts):
            raise ValueError(f"{' or '.join(map(str, counts))} numbers with commas between".strip())
        return values

    return parse


def whole(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if text.isascii() and text.isdigit() and len(text) < 19 and int(text) >= least:
            return int(text)
        raise ValueError(f"a whole number of at least {least}")

    return parse


def one_of(*words: str) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() in words:
            return text.lower()
        raise ValueError(f"{', '.join(words[:-1])} or {words[-1]}")

    return parse


def choice(name: str, words: str, help: str) -> Option[str]:
    """An option that takes one of `a|b|c`, the first by default."""
    return Option(name, words, one_of(*words.split("|")), words.split("|")[0], help)


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known option, or nothing."""
    nearest = difflib.get_close_matches(name, list(known), 1, 0.6)
    return f" Did you mean -{nearest[0]}?" if nearest else ""
