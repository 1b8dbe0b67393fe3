"""Files that appear whole or not at all."""

from __future__ import annotations

import os
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..errors import InputError


def _temporary_name(path: str) -> str:
    folder, name = os.path.split(path)
    return os.path.join(folder, f".{name[-100:]}.{uuid.uuid4().hex[:12]}.part")


def _is_stream(path: str) -> bool:
    """Such as /dev/stdout, which must be written to and not replaced."""
    try:
        mode = os.stat(path).st_mode
    except OSError:
        return False
    return stat.S_ISCHR(mode) or stat.S_ISFIFO(mode) or path in ("/dev/stdout", "/dev/stderr")


def check_writable(path: str, option: str) -> None:
    if _is_stream(path):
        return
    try:
        if os.path.isdir(path) or path.endswith(os.sep):
            raise IsADirectoryError(0, "it is a folder")
        if os.path.exists(path) and not os.access(path, os.W_OK):
            raise PermissionError(0, "it is read-only")
        trial = _temporary_name(os.path.realpath(path))
        open(trial, "x").close()
        os.remove(trial)
    except OSError as error:
        raise InputError(f"-{option}: cannot write {path}: {error.strerror}") from None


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
