"""A stored case of a sweep: the report `STEM.json`, and the files `STEM_NAME` that it lists.

A report is written after its files and removed before them. So while a report is unchanged, the
files beside it are its own, whatever other jobs do and wherever a job was killed.
"""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from ...io.files import replacing, write_text
from ...io.report import Report, write_report
from ...runtime.errors import InputError

FORMAT = 2
Record = dict[str, Any]  # a report's `sweep`; see docs/formats.md
_IDENTITY = ("key", "files", "named_files", "script_files", "is_current")
Stamp = tuple[int, int, int]


class Stored(NamedTuple):
    stem: str
    stamp: Stamp  # of the report
    record: Record
    figures: Report

    @property
    def has_its_files(self) -> bool:
        return all(os.path.isfile(f"{self.stem}_{name}") for name in self.record["files"])


def stamp_of(stem: str) -> Stamp | None:
    try:
        status = os.stat(stem + ".json")
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size


def read_case(stem: str) -> Report | None:
    """The case's report; None if the file is missing, damaged or incomplete."""
    try:
        with open(stem + ".json", "rb") as file:
            report: Report = json.load(file)
        version = report["sweep"]["format"]
        is_newer = version > FORMAT
    except (OSError, ValueError, KeyError, TypeError):
        return None
    if is_newer:
        raise InputError(f"{stem}.json is from a newer dualtpd; use another -sweep_dir")
    needed = {"key", "varied", *(_IDENTITY if version > 1 else ())}
    is_whole = needed <= set(report["sweep"]) and {"reason", "converged"} <= set(report)
    return report if is_whole else None


def _claim_path(stem: str) -> str:
    folder, name = os.path.split(stem)
    return os.path.join(folder, f".{name}.writing")


def claim(stem: str, names: Sequence[str]) -> None:
    """Records files that no report lists yet, so that the next run can remove them after a kill."""
    if names:
        with _unless_gone():
            write_text(_claim_path(stem), json.dumps(sorted({*names, *_claimed(stem)})))


def _claimed(stem: str) -> list[str]:
    with suppress(OSError, ValueError):
        return list(json.loads(Path(_claim_path(stem)).read_bytes()))
    return []


def settle(stem: str, kept: Iterable[str] = ()) -> None:
    """Removes the claimed files except those `kept`, and then the claim."""
    for name in set(_claimed(stem)) - set(kept):
        _remove(f"{stem}_{os.path.basename(name)}")
    _remove(_claim_path(stem))


def withdraw(stem: str, names: Sequence[str]) -> None:
    """Removes the report, and claims these of its files."""
    claim(stem, names)
    _remove(stem + ".json")


def _remove(path: str) -> None:
    try:
        with suppress(FileNotFoundError):
            os.remove(path)
    except OSError as error:
        raise InputError(f"cannot remove {path}: {error.strerror}") from None


@contextmanager
def _unless_gone() -> Iterator[None]:
    """Ignores a missing file or folder, which another job may have handled and removed."""
    try:
        yield
    except InputError as error:
        if not isinstance(error.__context__, FileNotFoundError):
            raise


def copy_case(source: Stored, stem: str, record: Record, replaced: Stored | None) -> bool:
    """Copies a stored case to `stem`. Returns False if another job changed the source meanwhile,
    which a job does only after making its own copy."""
    if (report := read_case(source.stem)) is None:
        return False
    old, new, names = os.path.basename(source.stem), os.path.basename(stem), record["files"]
    for option, text in report.get("options", {}).items():
        if os.path.basename(text or "").startswith(old + "_"):
            report["options"][option] = stem + os.path.basename(text).removeprefix(old)
    is_other = replaced and any(replaced.record[n] != record[n] for n in _IDENTITY)
    with _unless_gone():
        # The copies take their places at the end of this block, and the report last.
        with ExitStack() as stack:
            staged = stack.enter_context(replacing(stem + ".json"))
            write_report(staged, {**report, "sweep": record})
            for name in names if stem != source.stem else ():
                copy = stack.enter_context(replacing(f"{stem}_{name}"))
                _copy_file(f"{source.stem}_{name}", copy, old, new)
            if stamp_of(source.stem) != source.stamp:
                raise FileNotFoundError
            if replaced and is_other and stamp_of(stem) == replaced.stamp:
                withdraw(stem, replaced.record["files"])
            claim(stem, names)
        settle(stem, names)
        return True
    return False


def _copy_file(source: str, target: str, old: str, new: str) -> None:
    if source.lower().endswith((".xdmf", ".xmf")):
        # It names the file with its data.
        before, after = (f">{stem}_".encode() for stem in (old, new))
        Path(target).write_bytes(Path(source).read_bytes().replace(before, after))
        return
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
    # Another job would take an old temporary file for an abandoned one.
    with suppress(PermissionError):
        os.utime(target)
