"""GetDP's lists, such as `Steel_h = {...}; Steel_b = {...};`. The file is read, never run."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..table import NUMBER, Table
from .library import Library

_LIST = re.compile(r"(\w+)\s*(?:\(\s*\)|\[\s*\])?\s*(\+?)=\s*\{([^{}]*)\}\s*([^;{}]*);")
_COMMENT = re.compile(r"//[^\n]*|/\*.*?\*/", re.DOTALL)
_ROLES = {"B": "magnetic_flux_density|b", "H": "magnetic_field|h"}


@dataclass
class _List:
    variable: str
    items: list[tuple[int, str]]  # with their lines
    is_computed: bool


def is_getdp(text: str) -> bool:
    return _LIST.search(text) is not None


def read_getdp(text: str, path: str) -> Library:
    code = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n"), text)
    library, pairs = Library(), dict[str, dict[str, list[_List]]]()
    for match in _LIST.finditer(code):
        first_line = 1 + code.count("\n", 0, match.start(3))
        own = _List(match[1], _items(match[3], first_line), bool(match[4]))
        if not (role := _role(match[1])):
            if len(own.items) > 2 and all(NUMBER.fullmatch(item) for _, item in own.items):
                library.unused.append(f"the list {match[1]}")
            continue
        lists = pairs.setdefault(role[0], {heading: [] for heading in _ROLES})[role[1]]
        if match[2] and lists:
            lists[-1].items += own.items
            lists[-1].is_computed |= own.is_computed
        else:
            lists.append(own)
    rest, lines = _LIST.sub("", code), text.split("\n")
    for name, lists_by_role in pairs.items():
        of_b, of_h = lists_by_role.values()
        if cause := _fault(of_b, of_h, rest):
            library.refused[name] = cause
            continue
        # A name may be defined in each branch of an If.
        for b, h in zip(of_b, of_h, strict=True):
            cells = [
                [first, second] for (_, first), (_, second) in zip(b.items, h.items, strict=True)
            ]
            table = Table(path, list(_ROLES), [line for line, _ in b.items], cells, name)
            # These units are GetDP's custom, and a comment may name others.
            near = (lines[max(each.items[0][0] - 3, 0) : each.items[-1][0]] for each in (b, h))
            table.prose = _COMMENT.findall("\n".join(line for part in near for line in part))
            table.shared_prose = ["B in T, H in A/m"]
            library.tables.append(table)
    return library


def _items(body: str, line: int) -> list[tuple[int, str]]:
    items = []
    for item in body.split(","):
        items.append((line + item.count("\n", 0, len(item) - len(item.lstrip())), item.strip()))
        line += item.count("\n")
    return items if items[-1][1] else items[:-1]


def _role(variable: str) -> tuple[str, str] | None:
    """The curve's name, and the heading of this half of it."""
    for heading, word in _ROLES.items():
        ending = rf"(?i)(?:(.*?)_)?(?:{word})(?:_?(?:list|data|values))?"
        for pattern in (ending, rf"(?i)(?:{word})_(.*)", rf"(\w*[a-z\d])(?:{word.upper()})"):
            if match := re.fullmatch(pattern, variable):
                return match[1] or "", heading
    return None


def _fault(of_b: list[_List], of_h: list[_List], other_code: str) -> str | None:
    if len(of_b) != len(of_h):
        return f"has {len(of_b)} lists of B and {len(of_h)} of H"
    for b, h in zip(of_b, of_h, strict=True):
        if len(b.items) != len(h.items) or not b.items:
            return f"has {len(b.items)} values of B and {len(h.items)} of H"
        for own in (b, h):
            changed = rf"\b{own.variable}\s*(?:\([^()]*\)|\[[^\]]*\])?\s*[-+*/]?=(?!=)"
            if own.is_computed or re.search(changed, other_code):
                return f"computes its list {own.variable}, and only plain numbers are read"
    return None
