"""Units, as headings and titles spell them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

_LETTER = r"[^\W\d_]"
# A power of ten beside a unit may multiply the numbers or the unit.
_FACTOR = re.compile(r"10\s*(?:\^|\*\*|[²³⁴⁵⁶⁻])|\d[eE][-+]?\d|[x×*(\[/]\s*10+\b|\bin\s+10+\b")
# What stands before a unit that the numbers are not in.
_FORMER = re.compile(
    r"(?i)\bfrom\b(?:(?!\b(?:in)?to\b)[^;,.)])*$|(?:original|to get|to obtain|instead of)[^;,.)]*$"
)
_SCALING = re.compile(r"(?i)multipl|divid|(?<![a-z])(?:scal[ei]|fa[ck]tor|rms)|[x×]\s*10+\b")


@dataclass(frozen=True)
class Unit:
    size: float  # in SI units
    spelling: str  # a pattern, in any case


Units = Mapping[str, Unit]


def spellings(units: Units) -> str:
    """A pattern for any of them as a word."""
    either = "|".join(unit.spelling for unit in units.values())
    return rf"(?<!{_LETTER})(?i:{either})(?!{_LETTER}|\^?[23²³]\b)"


def mentions(text: str, units: Units) -> Iterator[tuple[str, re.Match[str]]]:
    for match in re.finditer(spellings(units), text):
        yield next(n for n, u in units.items() if re.fullmatch(u.spelling, match[0], re.I)), match


def unit_in(heading: str, units: Units) -> str | None:
    """The heading's last unit, since a name such as `G` may look like one; None if the heading has
    a scale factor."""
    found = [name for name, _ in mentions(heading, units)]
    return found[-1] if found and not has_factor(heading) else None


def has_factor(heading: str) -> bool:
    return _FACTOR.search(heading) is not None


def scalings(prose: Sequence[str]) -> list[str]:
    """The sentences that mention a scale factor or rms values."""
    return [text for text in prose if _SCALING.search(text)]


def has_some_unit(heading: str) -> bool:
    return bool(
        re.search(rf"[(\[]\s*(?:[^\s)\]]{{2,}}|{_LETTER})|/|\sin\s", heading) or has_factor(heading)
    )


@dataclass
class Stated:
    """What titles and comments say of a unit. With several, they do not settle it."""

    units: list[str]
    is_certain: bool
    text: str


def stated_unit(prose: Sequence[str], symbol: str, units: Units) -> Stated | None:
    """`symbol` is a pattern for the quantity. Its own unit comes before any other that is named."""
    bound = re.compile(
        rf"(?:{symbol})[\s_]*(?:(?i:is|are|given|values|units?)\s+)*(?i:in\s|[(\[/:=_])\W*$"
    )
    found: dict[int, list[tuple[str, str]]] = {}
    for text in prose:
        for name, match in mentions(text, units):
            before = text[: match.start()]
            follows_factor = _FACTOR.search(before[-12:]) and re.search(r"[\d²³⁴⁵⁶]\W*$", before)
            if follows_factor or re.match(r"\s*[x×*]\s*10", text[match.end() :]):
                found.setdefault(3, []).extend([(name, text), (f"a multiple of {name}", text)])
            elif _FORMER.search(before):
                continue
            elif re.search(r"(?i)conver|original", text) and not re.search(r"\d\s*$", before):
                found.setdefault(0, []).append((name, text))
            elif bound.search(before):
                found.setdefault(2, []).append((name, text))
            elif re.search(r"\d\s*$", before) or re.match(r"\s*[=:]", text[match.end() :]):
                continue  # a value such as the coercivity, or a symbol such as T for temperature
            elif re.search(r"(?i)\b(?:units?|einheit\w*|unités?)\b", before):
                found.setdefault(1, []).append((name, text))
            elif re.search(r"(?:[(\[]|\bin)\s*$", before) or _is_unmistakable(match[0]):
                found.setdefault(0, []).append((name, text))
    if not found:
        return None
    names, texts = zip(*found[max(found)], strict=True)
    return Stated(list(dict.fromkeys(names)), max(found) > 0, texts[0])


def _is_unmistakable(word: str) -> bool:
    return len(word) > 2 or word in ("mT", "kG", "Oe", "mm", "cm")
