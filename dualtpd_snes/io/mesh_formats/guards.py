"""Keeps the libraries that read for us from taking all memory, or reading for ever.

meshio and h5py allocate what a file announces, and unpack without a limit. Several of meshio's
readers wait for a line that a file which was cut short does not have.
"""

from __future__ import annotations

import builtins
import io
import os
import resource
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...runtime.errors import InputError
from ..text import EXPANSION_RATIO, MIB

MEMORY_FLOOR = 1024 * MIB
_MOST_READS_AT_THE_END = 1000
# Two threads that replaced `open` at once could restore each other's replacement.
_REPLACING_OPEN = threading.RLock()


@contextmanager
def limited_memory(stored: int) -> Iterator[None]:
    """For reading so many bytes. The system enforces the limit, where it tells a process's size.

    The limit is the whole process's. So none is set while there are other Python threads, whose
    allocations it would refuse.
    """
    before = resource.getrlimit(resource.RLIMIT_AS)
    is_limited = threading.active_count() == 1 and os.path.exists("/proc/self/statm")
    try:
        if is_limited:
            with open("/proc/self/statm") as file:
                present = int(file.read().split()[0]) * resource.getpagesize()
            limit = present + MEMORY_FLOOR + EXPANSION_RATIO * stored
            if before[0] == resource.RLIM_INFINITY or limit < before[0]:
                resource.setrlimit(resource.RLIMIT_AS, (limit, before[1]))
        yield
    except MemoryError:
        raise InputError(
            f"what it announces or unpacks to needs more memory than there is, or than the limit "
            f"of {MEMORY_FLOOR // MIB} MiB and {EXPANSION_RATIO} times its size"
        ) from None
    finally:
        if is_limited:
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
    """Files that this thread opens in the block raise when they are read again and again at their
    end. Other threads get plain files."""
    reader: int | None = threading.get_ident()

    def ending_open(*arguments: Any, **settings: Any) -> Any:
        mode = arguments[1:]
        is_for_reading = arguments and mode in ((), ("r",), ("rb",)) and not settings
        if threading.get_ident() != reader or not is_for_reading:
            return plain_open(*arguments, **settings)
        file = io.BufferedReader(_EndingFile(arguments[0]))
        return file if mode == ("rb",) else io.TextIOWrapper(file, "utf-8", "replace")

    with _REPLACING_OPEN:
        plain_open = builtins.open
        try:
            builtins.open = ending_open
            yield
        finally:
            # A module that was imported in the block may have kept the replacement.
            builtins.open, reader = plain_open, None
