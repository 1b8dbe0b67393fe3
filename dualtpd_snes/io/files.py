"""Atomic writing of files."""

from __future__ import annotations

import os
import re
import socket
import stat
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..runtime.errors import InputError

# The file's name, then the machine and the process that write it, if the name tells them.
_TEMPORARY = re.compile(r"\.(.*)\.(?:([0-9a-f]{8})-(\d+)-)?[0-9a-f]{12}\.part", re.DOTALL)
# Another machine's process cannot be asked, but one that is writing leaves no file alone so long.
_ABANDONED_SECONDS = 600


class Failures:
    """Collects errors in writing, so that one bad file loses neither the solve nor other files."""

    def __init__(self) -> None:
        self.messages: dict[str, None] = {}

    @property
    def message(self) -> str:
        return "; ".join(self.messages)

    @contextmanager
    def put_off(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.messages[str(error)] = None


def _this_machine() -> str:
    return f"{zlib.crc32(socket.gethostname().encode()):08x}"


def _temporary_name(path: str) -> str:
    folder, name = os.path.split(path)
    writer = f"{_this_machine()}-{os.getpid()}-{uuid.uuid4().hex[:12]}"
    return os.path.join(folder, f".{name[-100:]}.{writer}.part")


def clear_abandoned(folder: str, name: str | None = None) -> None:
    """Removes what killed runs have left of this file, or of any."""
    with suppress(OSError):
        for entry in os.listdir(folder):
            match, path = _TEMPORARY.fullmatch(entry), os.path.join(folder, entry)
            with suppress(OSError):
                if (
                    match
                    and (name is None or match[1] == name[-100:])
                    and _is_abandoned(path, match)
                ):
                    os.remove(path)


def _is_abandoned(path: str, match: re.Match[str]) -> bool:
    machine, process = match[2], match[3]
    if machine is None or time.time() - os.stat(path).st_mtime > _ABANDONED_SECONDS:
        return True
    return machine == _this_machine() and not os.path.exists(f"/proc/{process}")


def _is_stream(path: str) -> bool:
    """Whether the path is a stream such as /dev/stdout, which must be written to, not replaced."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode) or path in ("/dev/stdout", "/dev/stderr")


def check_writable(path: str, argument: str) -> None:
    if _is_stream(path):
        return
    try:
        if os.path.isdir(path) or path.endswith(os.sep):
            raise IsADirectoryError(0, "it is a folder")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError(0, "it is read-only")
        clear_abandoned(*os.path.split(os.path.realpath(path)))
        trial = _temporary_name(os.path.realpath(path))
        open(trial, "x").close()
        os.remove(trial)
    except OSError as error:
        raise InputError(f"`{argument}`: cannot write {path}: {error.strerror}") from None


@contextmanager
def replacing(path: str) -> Iterator[str]:
    """Yields a name to write to. The file takes the place of `path` once it is on the disk."""
    target = os.path.realpath(path)
    temporary = _temporary_name(target)
    try:
        if _is_stream(path):
            yield path
            return
        yield temporary
        with open(temporary, "rb") as file:
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            os.remove(temporary)


def write_text(path: str, text: str) -> None:
    with (
        replacing(path) as name,
        open(name, "w", encoding="utf-8", errors="replace", newline="") as file,
    ):
        file.write(text)
