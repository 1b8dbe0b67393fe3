"""Digests of files' contents, which tell whether a stored result still stands."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping

from .text import MIB

# No reader takes more, and a device would never end.
_MOST_BLOCKS = 8192


def file_digest(path: str) -> str | None:
    """SHA-256, or None if there is no file to read."""
    digest = hashlib.sha256()
    try:
        with open(path, "rb") as file:
            for _, block in zip(
                range(_MOST_BLOCKS), iter(lambda: file.read(MIB), b""), strict=False
            ):
                digest.update(block)
    except IsADirectoryError:
        return "folder"
    except OSError:
        return None
    return digest.hexdigest()


class Digests:
    """`file_digest`, which reads a file again only if it has changed."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, ...], str | None] = {}

    def __call__(self, path: str) -> str | None:
        try:
            status = os.stat(path)
        except OSError:
            return None
        stamp = status.st_dev, status.st_ino, status.st_size, status.st_ctime_ns
        if stamp not in self._known:
            self._known[stamp] = file_digest(path)
        return self._known[stamp]

    def match(self, files: Mapping[str, str | None], folder: str) -> bool:
        """Whether the files, named from that folder, still have those digests."""
        return all(self(os.path.join(folder, name)) == digest for name, digest in files.items())
