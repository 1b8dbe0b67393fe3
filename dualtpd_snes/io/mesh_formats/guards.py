"""Keeps the libraries that read for us from taking all memory, or reading for ever.

meshio and h5py allocate what a file announces, and unpack without a limit. Several of meshio's
readers wait for a line that a file which was cut short does not have.
"""

from __future__ import annotations

import builtins
import io
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...runtime.errors import InputError
from ..text import EXPANSION_RATIO, MIB

MEMORY_FLOOR = 1024 * MIB
_MOST_READS_AT_THE_END = 1000


@contextmanager
def limited_memory(stored: int) -> Iterator[None]:
    """For reading so many bytes. The system enforces the limit, where it tells a process's size."""
    before = resource.getrlimit(resource.RLIMIT_AS)
    if os.path.exists("/proc/self/statm"):
        with open("/proc/self/statm") as file:
            present = int(file.read().split()[0]) * resource.getpagesize()
        limit = present + MEMORY_FLOOR + EXPANSION_RATIO * stored
        if before[0] == resource.RLIM_INFINITY or limit < before[0]:
            resource.setrlimit(resource.RLIMIT_AS, (limit, before[1]))
    try:
        yield
    except MemoryError:
        raise InputError(
            f"what it announces or unpacks to needs more memory than there is, or than the limit "
            f"of {MEMORY_FLOOR // MIB} MiB and {EXPANSION_RATIO} times its size"
        ) from None
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)


class _EndingFile(io.FileIO):
    _reads_at_the_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._reads_at_the_end = 0 if count else self._reads_at_the_end + 1
        if self._reads_at_the_end > _MOST_READS_AT_THE_END:
            raise InputError("it is truncated: it ends before all that it announces")
        return count


@contextmanager
def ending_files() -> Iterator[None]:
    """Files that are opened in the block raise when they are read again and again at their end."""
    plain_open = builtins.open

    def ending_open(path: Any, mode: str = "r", *more: Any, **settings: Any) -> Any:
        if mode not in ("r", "rb") or more or settings:
            return plain_open(path, mode, *more, **settings)
        file = io.BufferedReader(_EndingFile(path))
        return file if mode == "rb" else io.TextIOWrapper(file, "utf-8", "replace")

    builtins.open = ending_open  # type: ignore[assignment]
    try:
        yield
    finally:
        builtins.open = plain_open
