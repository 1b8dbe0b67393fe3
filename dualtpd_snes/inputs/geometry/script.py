"""What a .geo file declares and which files it reads, found without running it."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator

from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..expression import PLAIN_NUMBER
from ..text import MIB, read_text

LIMIT = 64 * MIB
_TOKEN = re.compile(
    r"""//[^\n]*|/\*.*?(?:\*/|\Z)|("(?:[^"\\]|\\.)*"|'[^']*'|[A-Za-z_]\w*"""
    r"""|(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|[-+*/=!<>]=|\S)""",
    re.DOTALL,
)
_READS = ("Include", "Merge", "ShapeFromFile", "ListFromFile", "MergeWithBoundingBox")
# With these, the mesh may follow from more than the files and the constants.
_UNFORESEEABLE = {
    *("SystemCall", "System", "NonBlockingSystemCall", "OnelabRun", "FileExists", "GetEnv"),
    *("Today", "FileName", "Structured", "ExternalProcess"),
}
_OPEN, _CLOSE = "([{", ")]}"


def is_script(path: str) -> bool:
    return path.lower().endswith((".geo", ".geo_unrolled"))


class Script:
    def __init__(self, path: str) -> None:
        self.path, self.files = path, [path]
        # Whether `files` and the constants decide the mesh.
        self.is_closed = True
        self._tokens = list(self._tokens_of(path))
        if os.path.exists(settings := path + ".opt"):
            self.files.append(settings)
        # Those that Gmsh lets an argument set, each with its default if that is a plain number.
        self.constants: dict[str, float | None] = {}
        self._overwritten: set[str] = set()
        self._read_declarations()

    def _tokens_of(self, path: str) -> Iterator[str]:
        """With those of the files that it includes in their places."""
        tokens = [token for token in _TOKEN.findall(read_text(path, "geometry", LIMIT)) if token]
        for index, token in enumerate(tokens):
            yield token
            self.is_closed &= token not in _UNFORESEEABLE
            if token not in _READS:
                continue
            name = next((each for each in tokens[index + 1 : index + 3] if each not in _OPEN), "")
            other = os.path.normpath(os.path.join(os.path.dirname(path), name[1:-1]))
            if not (name.startswith(('"', "'")) and os.path.isfile(other)):
                self.is_closed = False
            elif other not in self.files:
                self.files.append(other)
                if token == "Include" or is_script(other):
                    yield from (";", *self._tokens_of(other))

    def _read_declarations(self) -> None:
        tokens, guarded = [";", *self._tokens, ";", ";", ";"], set()
        for index, token in enumerate(tokens[:-3]):
            if token == "DefineConstant":
                for name, *value in filter(None, _items(tokens, index + 2, ",")):
                    self.constants.setdefault(name, _plain_number(value[1:]))
            elif token == "Exists":
                guarded.add(tokens[index + 2])
                self.constants.setdefault(tokens[index + 2], None)
            elif tokens[index + 1] == "=" and tokens[index - 1] in (
                ";",
                ")",
                "Else",
                "EndIf",
                "EndFor",
            ):
                value = next(_items(tokens, index + 2, ";"))
                if token in guarded:
                    guarded.remove(token)
                    if self.constants[token] is None:
                        self.constants[token] = _plain_number(value)
                elif token not in value:
                    self._overwritten.add(token)

    def check(self, name: str) -> None:
        """That Gmsh would use an argument of this name."""
        if name in self._overwritten:
            raise InputError(
                f"-geo_{name}: {self.path} assigns {name} itself, which would replace the value. "
                f"Declare it with DefineConstant[ {name} = ... ]; alone"
            )
        if name not in self.constants:
            known = [each for each in self.constants if each not in self._overwritten]
            raise InputError(
                f"-geo_{name}: {self.path} has no constant {name}; its DefineConstant gives "
                f"{listed(known, 30) or 'none'}."
                + "".join(
                    f" Did you mean -geo_{each}?" for each in known if each.lower() == name.lower()
                )
            )

    def defaults(self) -> dict[str, float]:
        known = self.constants.items()
        return {n: value for n, value in known if value is not None and n not in self._overwritten}


def _items(tokens: list[str], start: int, separator: str) -> Iterator[list[str]]:
    """Up to the bracket that closes the one before `start`."""
    depth, item = 0, list[str]()
    for index in range(start, len(tokens)):
        depth += (tokens[index] in _OPEN) - (tokens[index] in _CLOSE)
        if depth < 0:
            break
        if tokens[index] == separator and not depth:
            yield item
            item = []
        else:
            item.append(tokens[index])
    yield item


def _plain_number(value: list[str]) -> float | None:
    """Of `1.5`, or of `{1.5, Name "gap"}`."""
    text = "".join(next(_items(value, 1, ",")) if value[:1] == ["{"] else value)
    return float(text) if PLAIN_NUMBER.fullmatch(text) else None
