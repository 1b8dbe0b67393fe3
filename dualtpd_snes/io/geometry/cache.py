"""Meshes of scripts, kept under a digest of all that decides them.

A mesh's name has two parts. The first is known beforehand: the script, the given values and the
order. The second is of the files that Gmsh read, which a comment in the mesh lists. Jobs may share
the cache without a lock: a mesh appears whole or not at all, and the first stays.
"""

from __future__ import annotations

import glob
import hashlib
import json
import mmap
import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict

from ..digests import Digests, file_digest
from .traced_run import Usage

# Meshes of format 1 may have been made with a user's saved options, and are never found.
FORMAT = 2
_NOTE = b"$Comments\ndualtpd "
_END = b"\n$EndComments\n"


def default_cache() -> str:
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(home, "dualtpd", "meshes")


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


class MeshCache:
    """For one script with its given values and order."""

    def __init__(self, folder: str, script: str, given: Mapping[str, float], order: int) -> None:
        self.folder, self._script, self._digests = folder, script, Digests()
        key = _digest(FORMAT, os.path.basename(script), file_digest(script), dict(given), order)
        self._stem = os.path.join(folder, key + "-")

    def find(self) -> tuple[str, Usage] | None:
        for path in sorted(glob.glob(glob.escape(self._stem) + "*.msh")):
            if usage := self._usage(path):
                return path, usage
        return None

    def _usage(self, path: str) -> Usage | None:
        """None unless the mesh is whole, and its files are as they were."""
        with (
            suppress(OSError, ValueError, TypeError),
            open(path, "rb") as file,
            mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data,
        ):
            start = data.rfind(_NOTE)
            checksum, fields = json.loads(data[start + len(_NOTE) :].removesuffix(_END))
            usage = Usage(**fields)
            is_current = self._digests.match(usage.files, os.path.dirname(self._script))
            if is_current and checksum == _checksum(data[:start], usage):
                return usage
        return None

    def keep(self, mesh: str, usage: Usage) -> None:
        with open(mesh, "r+b") as file:
            note = json.dumps([_checksum(file.read(), usage), asdict(usage)])
            file.write(_NOTE + note.replace("$", "\\u0024").encode() + _END)
        kept = self._stem + _digest(usage.files) + ".msh"
        os.makedirs(self.folder, exist_ok=True)
        with tempfile.TemporaryDirectory(".part", ".", self.folder) as folder:
            whole = shutil.copy(mesh, folder)
            try:
                os.link(whole, kept)
            except OSError:
                # Another job was first, the file there is damaged, or the disk has no links.
                if self._usage(kept) is None:
                    os.replace(whole, kept)


def _checksum(mesh: bytes, usage: Usage) -> str:
    return _digest(hashlib.sha256(mesh).hexdigest(), asdict(usage))
