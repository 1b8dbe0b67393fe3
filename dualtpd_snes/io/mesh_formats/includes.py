"""The files that a deck includes."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ...runtime.errors import InputError
from ..text import check_expansion, plain_text

MOST_INCLUDES, DEEPEST = 10_000, 20


class Includes:
    """Reads a deck's files and remembers which they were. A deck cannot include without end."""

    def __init__(self, path: str, read: Callable[[str], bytes]) -> None:
        self._read, self._open = read, [path]
        self._count = self._stored = self._included = 0
        self.files: set[str] = set()

    @contextmanager
    def text_of(self, name: str) -> Iterator[str]:
        """Further includes within the block are this file's."""
        path = self._find(name)
        if os.path.realpath(path) in map(os.path.realpath, self._open):
            raise InputError(f"{path} includes itself")
        self._count += 1
        if self._count > MOST_INCLUDES or len(self._open) > DEEPEST:
            raise InputError(f"its includes pass the limit of {MOST_INCLUDES}, or {DEEPEST} deep")
        is_new = path not in self.files
        self.files.add(path)
        text = plain_text(self._read(path))
        self._stored += is_new * os.path.getsize(path)
        self._included += len(text)
        check_expansion(self._included, self._stored, "what it includes repeats to")
        self._open.append(path)
        yield text
        self._open.pop()

    def _find(self, name: str) -> str:
        """Beside the file that names it, or beside the deck. Windows parts folders with \\."""
        if "\0" in name or not name:
            raise InputError("it includes a file without giving a name")
        paths = [
            os.path.normpath(os.path.join(os.path.dirname(other), spelling))
            for other in (self._open[-1], self._open[0])
            for spelling in (name, name.replace("\\", "/"))
        ]
        return next(filter(os.path.exists, paths), paths[0])
