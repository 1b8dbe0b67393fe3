"""The numbers in a section of a Gmsh file, as text or binary."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...runtime.arrays import Floats, Ints
from ...runtime.errors import InputError
from .numerals import numbers_in, whole


class Encoding(NamedTuple):
    """As $MeshFormat states it."""

    is_version_4: bool
    is_binary: bool
    size: int  # the bytes of a size_t


class Words:
    """The numbers of a section, in turn. A count is trusted only as far as the section goes."""

    def __init__(self, name: str, section: bytes, encoding: Encoding, dtype: type = float) -> None:
        """Text that holds only integers is read faster with that `dtype`."""
        self._name, self._encoding, self._position = name, encoding, 0
        self._data = (
            np.frombuffer(section, np.uint8) if encoding.is_binary else numbers_in(section, dtype)
        )

    def _take(self, count: int, binary_type: str) -> np.ndarray:
        start, is_binary = self._position, self._encoding.is_binary
        self._position += int(count) * (np.dtype(binary_type).itemsize if is_binary else 1)
        if not start <= self._position <= len(self._data):
            raise InputError(f"its ${self._name} holds less than it announces")
        taken = self._data[start : self._position]
        return taken.view(binary_type) if is_binary else taken

    def doubles(self, count: int) -> Floats:
        return self._take(count, "f8")

    def ints(self, count: int) -> Ints:
        return whole(self._take(count, "i4"))

    def sizes(self, count: int) -> Ints:
        return whole(self._take(count, f"u{self._encoding.size}"))

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def check_end(self) -> None:
        rest = self._data[self._position :]
        if rest.tobytes().strip() if self._encoding.is_binary else len(rest):
            raise InputError(f"its ${self._name} holds more than it announces")
