"""A sweep's folder, which the jobs of an array share without a lock.

The reports are the only state. The table and the plot are made from them; see docs/formats.md.
When the list of cases changes, each misplaced case is first copied to `earlier/` under its key, and
from there to its new index. Any job may do that, since all would write the same. A place for which
no case is stored is cleared only by the job that runs it.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from ...io.digests import Digests
from ...io.files import check_writable, clear_abandoned, write_text
from ...io.pictures.figures import can_plot
from ...io.report import Report, write_report
from ...runtime.errors import InputError
from . import files
from .files import Record, Stored
from .plot import draw_sweep
from .table import SweepTable

EARLIER = "earlier"
BAD_INPUT = "BAD_INPUT"
# A stem, in the name of a report or of a claim.
_STEM = re.compile(r"\.?(case_\d+|key_[0-9a-f]+)\.(?:json|writing)")


def case_name(index: int) -> str:
    return f"case_{index:04d}"


class Planned(NamedTuple):
    """A case of the present sweep."""

    key: str  # tells its options and the files that they name from any others
    varied: Mapping[str, str]
    files: Sequence[str]  # that it writes to the folder, less the stem
    named_files: Sequence[str]  # that it writes under names of its own
    script_folder: str


class SweepFolder:
    """`upgraded` gives the record for a report of format 1 with that stem."""

    def __init__(
        self, path: str, cases: Sequence[Planned], upgraded: Callable[[str, Report], Record]
    ) -> None:
        self._path, self._cases, self._upgraded = path, cases, upgraded
        self._earlier = os.path.join(path, EARLIER)
        self._stems = [os.path.join(path, case_name(index)) for index in range(len(cases))]
        self._read_before: dict[str, Stored] = {}
        self._digests = Digests()

    def create(self) -> None:
        try:
            os.makedirs(self._path, exist_ok=True)
        except OSError as error:
            raise InputError(f"-sweep_dir: cannot make {self._path}: {error.strerror}") from None
        check_writable(os.path.join(self._path, "table.csv"), "sweep_dir")

    def has_results(self) -> bool:
        """Whether any of the cases has a stored result, at any index or in `earlier/`."""
        keys = {case.key for case in self._cases}
        stored = self._stored(self._path) + self._stored(self._earlier)
        return any(each.record["key"] in keys and _has_run(each) for each in stored)

    def arrange(self) -> int:
        """Moves each stored case to its index. Returns how many have left the sweep."""
        keys = dict(zip(self._stems, (case.key for case in self._cases), strict=True))
        for folder in self._path, self._earlier:
            clear_abandoned(folder)
        stored = self._stored(self._path)
        leaving = [e for e in stored if keys.get(e.stem) != e.record["key"] and _has_run(e)]
        for each in leaving:
            self._set_aside(each)
        # Two cases may be the same, so one in its place can serve another.
        spares = {each.record["key"]: each.stem for each in self._stored(self._earlier)}
        spares |= {e.record["key"]: e.stem for e in stored if keys.get(e.stem) == e.record["key"]}
        for index, case in enumerate(self._cases):
            self._place(
                index, [self._earlier_stem(case.key), spares.get(case.key, self._stems[index])]
            )
        for stem in set(_stems_in(self._path)) - set(keys):
            self._clear(stem)
        self._drop_earlier({self._cases[index].key for index in self.recorded()})
        return len({each.record["key"] for each in leaving} - set(keys.values()))

    def _earlier_stem(self, key: str) -> str:
        return os.path.join(self._earlier, "key_" + re.sub("[^0-9a-f]", "0", key[:20]))

    def _set_aside(self, stored: Stored) -> None:
        """Copies a case to `earlier/`. A stale case keeps only its report, and replaces no
        other."""
        record, stem = stored.record, self._earlier_stem(stored.record["key"])
        there = self._load(stem)
        if not (record["is_current"] and stored.has_its_files):
            if there:
                return
            record = record | {"files": [], "is_current": False}
        # If this fails, so will the copy, with a message.
        with suppress(OSError):
            os.mkdir(self._earlier)
        files.copy_case(stored, stem, record, there)

    def _place(self, index: int, spares: list[str]) -> None:
        stem, case = self._stems[index], self._cases[index]
        tried: list[Stored] = []
        # Another job may replace a source while it is being copied.
        while fitting := [
            each
            for each in map(self._load, [stem, *spares])
            if each and each not in tried and self._fits(each, case)
        ]:
            tried.append(source := fitting[0])
            record = source.record | {"index": index, "varied": dict(case.varied)}
            # Only a record that was made from format 1 has this.
            record.pop("written", None)
            if source.stem == stem and record == source.record:
                files.settle(stem, source.record["files"])
                return
            if files.copy_case(source, stem, record, self._load(stem)):
                return

    def _drop_earlier(self, keys: set[str]) -> None:
        stems = set(map(self._earlier_stem, keys))
        for stem in _stems_in(self._earlier):
            if stem in stems or ((each := self._load(stem)) and each.record["key"] in keys):
                self._clear(stem)
        with suppress(OSError):
            os.rmdir(self._earlier)

    def _clear(self, stem: str, names: Sequence[str] = ()) -> None:
        present = self._load(stem)
        files.withdraw(stem, [*names, *(present.record["files"] if present else ())])
        files.settle(stem)

    def _load(self, stem: str) -> Stored | None:
        if (stamp := files.stamp_of(stem)) is None:
            return None
        known = self._read_before.get(stem)
        if known is None or known.stamp != stamp:
            if (report := files.read_case(stem)) is None:
                return None
            record = report["sweep"]
            record = record if record["format"] > 1 else self._upgraded(stem, report)
            known = self._read_before[stem] = Stored(
                stem, stamp, record, SweepTable.essentials(report)
            )
        return known

    def _stored(self, folder: str) -> list[Stored]:
        return [each for stem in _stems_in(folder) if (each := self._load(stem))]

    def _fits(self, stored: Stored, case: Planned) -> bool:
        record = stored.record
        return bool(
            record["key"] == case.key
            and record["is_current"]
            and stored.has_its_files
            and self._digests.match(record["named_files"], "")
            and self._digests.match(record["script_files"], case.script_folder)
        )

    def recorded(self) -> dict[int, Report]:
        """The results of the cases that are stored at their own index, with all their files."""
        stored = {each.stem: each for each in self._stored(self._path)}
        return {
            index: stored[stem].figures
            for index, stem in enumerate(self._stems)
            if stem in stored and self._fits(stored[stem], self._cases[index])
        }

    def begin(self, index: int) -> None:
        """Removes the old files of a case that is about to run, and claims its new ones."""
        self._clear(self._stems[index], self._cases[index].files)
        files.claim(self._stems[index], self._cases[index].files)

    def record(
        self, index: int, report: Report, script_files: Mapping[str, str | None], is_current: bool
    ) -> None:
        stem, case = self._stems[index], self._cases[index]
        record = {
            "format": files.FORMAT,
            "index": index,
            "varied": dict(case.varied),
            "key": case.key,
            "files": [name for name in case.files if os.path.isfile(f"{stem}_{name}")],
            "named_files": {p: self._digests(p) for p in case.named_files if os.path.isfile(p)},
            "script_files": dict(script_files),
            "is_current": is_current,
        }
        write_report(stem + ".json", {**report, "sweep": record})
        files.settle(stem, case.files)
        # Rewriting the table after every case would take quadratic time.
        if index % (1 + len(self._cases) // 100) == 0:
            self.summarise()

    def summarise(self, with_plot: bool = False, columns: str | None = None) -> None:
        """Writes the table, and perhaps the plot. It needs no lock: a job that finds new
        reports afterwards writes again, so the last table written is complete."""
        written, labels = None, [case.varied for case in self._cases]
        while (recorded := self.recorded()) != written:
            table, written = SweepTable(labels, recorded), recorded
            write_text(os.path.join(self._path, "table.csv"), table.csv())
            if with_plot:
                self._drop_earlier({self._cases[index].key for index in recorded})
            if with_plot and can_plot():
                draw_sweep(os.path.join(self._path, "plot.png"), table, columns)


def _has_run(stored: Stored) -> bool:
    return bool(stored.figures["reason"] != BAD_INPUT)


def _stems_in(folder: str) -> list[str]:
    with suppress(FileNotFoundError, NotADirectoryError):
        matches = filter(None, map(_STEM.fullmatch, os.listdir(folder)))
        return sorted({os.path.join(folder, match[1]) for match in matches})
    return []
