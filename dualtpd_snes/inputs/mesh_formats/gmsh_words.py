"""The numbers in a section of a Gmsh file, as text or binary."""

from __future__ import annotations

import struct
from typing import Any


class Words:
    """The numbers of a section, in turn."""

    def __init__(self, section: bytes, is_binary: bool, size: int) -> None:
        self._section, self._size = section, size
        self._words = None if is_binary else section.split()
        self.position = 0

    def take(self, kind: str, count: int) -> list[Any]:
        """The next ints (i), doubles (d) or sizes (n)."""
        start = self.position
        if self._words is not None:
            self.position += count
            return [float(w) if kind == "d" else int(w) for w in self._words[start : self.position]]
        layout = f"={count}" + kind.replace("n", "Q" if self._size == 8 else "I")
        self.position += struct.calcsize(layout)
        return list(struct.unpack_from(layout, self._section, start))
