"""The text of a .geo script: its statements, and the files that it names outright."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ..text import MIB, read_text

LIMIT = 64 * MIB
WORD = re.compile(r"[A-Za-z_]\w*", re.ASCII)
READING = ("Include", "Merge", "MergeWithBoundingBox")
READING_CALLS = ("ShapeFromFile", "ListFromFile")
_TOKEN = re.compile(
    r"""//[^\n]*|/\*.*?(?:\*/|\Z)|("[^"]*"|'[^']*'|[A-Za-z_]\w*"""
    r"""|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+*/=!<>]=|>>|\S)""",
    re.DOTALL | re.ASCII,
)
_NESTING = {**dict.fromkeys("([{", 1), **dict.fromkeys(")]}", -1)}
_ALONE = ("Else", "EndIf", "EndFor", "Return")
_ENDING_IN_A_BRACKET = ("If", "ElseIf", "For")
_MACROS = ("Macro", "Function")
# These start a statement even after one that, like `Rotate{...}{...}`, has no semicolon.
_STARTING = {
    *(*_ALONE, *_ENDING_IN_A_BRACKET, *_MACROS, *READING, "Call", "DefineConstant", "Delete"),
    *("Exit", "Abort", "General", "Field", "Printf", "Save", "RefineMesh", "OptimizeMesh"),
}


def is_script(path: str) -> bool:
    return path.lower().endswith((".geo", ".geo_unrolled"))


@dataclass
class Statement:
    """Or several in a row, of which each but the last ends in a brace."""

    tokens: list[str]
    starts: list[int]  # of the tokens, in the text

    @property
    def end(self) -> int:
        return self.starts[-1] + len(self.tokens[-1])


def statements(text: str) -> Iterator[Statement]:
    """Other statements can be put before and after each. An unfinished last one is left out."""
    found = [(match[1], match.start()) for match in _TOKEN.finditer(text) if match[1]]
    tokens = [*(token for token, _ in found), "", ""]
    first = depth = 0
    for index, token in enumerate(tokens[:-2]):
        depth += _NESTING.get(token, 0)
        if depth <= 0 and _ends(tokens[first], index - first, *tokens[index : index + 3]):
            yield Statement(tokens[first : index + 1], [at for _, at in found[first : index + 1]])
            first, depth = index + 1, 0


def _ends(head: str, position: int, token: str, following: str, then: str) -> bool:
    if head in _ENDING_IN_A_BRACKET:
        return token in ")]}" and following not in ("In", "~")
    if head in _MACROS:
        return position > 0 and following not in ("(", "[")
    if token == "}":
        is_assignment = bool(WORD.fullmatch(following)) and then in ("=", "~")
        return is_assignment or following in _STARTING or not following
    return token == ";" or head in _ALONE


def arguments(tokens: Sequence[str], opening: int) -> list[slice]:
    """Of the bracket at that position."""
    found, start, depth = [], opening + 1, 0
    for index in range(start, len(tokens)):
        depth += _NESTING.get(tokens[index], 0)
        if depth < 0 or (depth == 0 and tokens[index] == ","):
            found.append(slice(start, index))
            start = index + 1
        if depth < 0:
            break
    return found


def variable(tokens: Sequence[str], start: int) -> slice | None:
    """The name at that position, which may be computed: `r`, `r~{i}` or `StringToName[...]`."""

    def past(opening: int) -> int:
        return max([opening, *(each.stop for each in arguments(tokens, opening))]) + 1

    if start >= len(tokens) or not WORD.fullmatch(tokens[start]):
        return None
    stop = past(start + 1) if tokens[start] in ("StringToName", "S2N") else start + 1
    while list(tokens[stop : stop + 2]) == ["~", "{"]:
        stop = past(stop + 1)
    return slice(start, stop)


class Script:
    """The files that a script names in plain strings, in any branch, and those that they name.

    This needs no Gmsh. Which files are read, only a run of Gmsh tells.
    """

    def __init__(self, path: str) -> None:
        self.files = [path]
        self.names_all = True  # and computes no name
        self._follow(path)
        if os.path.exists(settings := path + ".opt"):
            self.files.append(settings)

    def _follow(self, path: str) -> None:
        tokens = [token for token in _TOKEN.findall(read_text(path, "geometry", LIMIT)) if token]
        for index, token in enumerate(tokens):
            self.names_all &= token not in ("FileName", "FileExists")
            if token not in READING + READING_CALLS:
                continue
            name = next((each for each in tokens[index + 1 : index + 3] if each not in "(["), "")
            other = os.path.normpath(os.path.join(os.path.dirname(path), name[1:-1]))
            if not (name.startswith(('"', "'")) and os.path.isfile(other)):
                self.names_all = False
            elif other not in self.files:
                self.files.append(other)
                if token == "Include" or is_script(other):
                    self._follow(other)
