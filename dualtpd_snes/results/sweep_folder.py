"""A sweep's folder, which several jobs may share. Every file in it is replaced atomically.

The reports are the only state. The table and the plot are made from them; see docs/formats.md.
"""

from __future__ import annotations

import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from ..runtime.errors import InputError
from .files import check_writable, clear_abandoned, write_text
from .plot import can_plot
from .report import Report, write_report
from .sweep_plot import draw_sweep
from .sweep_table import SweepTable

FORMAT = 1


def case_name(index: int) -> str:
    return f"case_{index:04d}"


class SweepFolder:
    """For each case, `keys` tells its inputs from any others, and `labels` holds what varies."""

    def __init__(self, path: str, keys: Sequence[str], labels: Sequence[Mapping[str, str]]) -> None:
        self._path, self._keys, self._labels = path, keys, labels
        self._read_before: dict[str, tuple[object, Report]] = {}

    def _file(self, name: str) -> str:
        return os.path.join(self._path, name)

    def open(self) -> dict[int, Report]:
        """The figures of the recorded cases. One whose index has changed moves to its new name."""
        try:
            os.makedirs(self._path, exist_ok=True)
        except OSError as error:
            raise InputError(f"-sweep_dir: cannot make {self._path}: {error.strerror}") from None
        check_writable(self._file("table.csv"), "sweep_dir")
        clear_abandoned(self._path)
        stored = self._stored()
        names = {figures["key"]: name for name, figures in stored.items()}
        moved = {
            index: self._read(names[key])
            for index, key in enumerate(self._keys)
            if key in names and stored.get(case_name(index) + ".json", {}).get("key") != key
        }
        for index, report in moved.items():
            if report is not None and report["sweep"]["key"] == self._keys[index]:
                self._write(index, report)
        return self._recorded()

    def _read(self, name: str) -> Report | None:
        """None for what is not a whole report of a case."""
        try:
            with open(self._file(name), "rb") as file:
                report: Report = json.load(file)
            is_newer = report["sweep"]["format"] > FORMAT
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if is_newer:
            raise InputError(f"{self._file(name)} is from a newer dualtpd; use another -sweep_dir")
        return (
            report if "key" in report["sweep"] and {"reason", "converged"} <= set(report) else None
        )

    def _stored(self) -> dict[str, Report]:
        found = {}
        for name in sorted(os.listdir(self._path)):
            if not re.fullmatch(r"case_\d+\.json", name):
                continue
            with suppress(FileNotFoundError):
                status = os.stat(self._file(name))
                stamp = status.st_ino, status.st_mtime_ns, status.st_size
                if self._read_before.get(name, [None])[0] != stamp:
                    if (report := self._read(name)) is None:
                        continue
                    figures = SweepTable.essentials(report) | {"key": report["sweep"]["key"]}
                    self._read_before[name] = stamp, figures
                found[name] = self._read_before[name][1]
        return found

    def _recorded(self) -> dict[int, Report]:
        stored = self._stored()
        found = {index: stored.get(case_name(index) + ".json") for index in range(len(self._keys))}
        return {
            i: figures
            for i, figures in found.items()
            if figures and figures["key"] == self._keys[i]
        }

    def _write(self, index: int, report: Report) -> None:
        place = {
            "format": FORMAT,
            "index": index,
            "varied": dict(self._labels[index]),
            "key": self._keys[index],
        }
        write_report(self._file(case_name(index) + ".json"), {**report, "sweep": place})

    def record(self, index: int, report: Report) -> None:
        self._write(index, report)
        # Rewriting the table after every case would take quadratic time.
        if index % (1 + len(self._keys) // 100) == 0:
            self.summarise()

    def summarise(self, with_plot: bool = False, column: str | None = None) -> None:
        """Writes the table, and perhaps the plot. It needs no lock: a job that finds new
        reports afterwards writes again, so the last table written is complete."""
        written = None
        while (recorded := self._recorded()) != written:
            table, written = SweepTable(self._labels, recorded), recorded
            write_text(self._file("table.csv"), table.csv())
            if with_plot and can_plot():
                draw_sweep(self._file("plot.png"), table, column)
