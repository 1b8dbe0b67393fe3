"""Brings the reports in a sweep folder of format 1 to the present format.

Their keys missed some input files, and their files stayed behind when a report changed its index.
A case counts as finished only if neither can have happened to it.
"""

from __future__ import annotations

import glob
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

from ...io.geometry.script import Script, is_script
from ...io.mesh_file import companion_files
from ...io.report import Report
from ...runtime.errors import InputError
from ..keys import Keys, counts, hashed, law_modules, named_files
from ..options import problem
from ..options import table as o
from ..options.parsed import ParsedOptions
from ..options.problem import mesh_source
from .cases import Case, output_files
from .files import FORMAT, Record, read_case

# Any option with such a name was left out of the key.
_LEFT_OUT = re.compile(
    "monitor|view|converged_reason|^options_left|^checkpoint_interval|^mesh_cache"
)


class _Match(NamedTuple):
    case: Case
    unseen: set[str]  # input files that the old key did not cover


class Format1:
    def __init__(self, folder: str, cases: Sequence[Case], keys: Keys) -> None:
        self._folder, self._cases, self._keys = folder, cases, keys
        self._companions: dict[str, list[str]] = {}
        self.has_meshed_cases = self.has_azimuthal_cases = False

    def __call__(self, stem: str, report: Report) -> Record:
        """One that is no case of this sweep keeps its format and its key."""
        record = report["sweep"]
        if "written" not in record:
            record = record | self._own_files(stem, report)
        for case, unseen in self._matches.get(record["key"], []):
            stated = report.get("options", {})
            texts = {
                n: v.text for n, v in case.options.items() if _LEFT_OUT.search(n) and counts(n)
            }
            if texts == {n: stated[n] for n in stated if _LEFT_OUT.search(n) and counts(n)}:
                return self._for_case(record, case, unseen)
        return dict(record)

    def _own_files(self, stem: str, report: Report) -> Record:
        outputs, varied = _outputs(report), report["sweep"]["varied"]
        shared = output_files({n: p for n, p in outputs.items() if n not in varied})
        named = output_files({n: p for n, p in outputs.items() if n in varied})
        names = [re.sub(r"^case_\d+_", "", os.path.basename(path)) for path in shared]
        places, written = _places(report), 0.0
        with suppress(OSError):
            written = os.stat(stem + ".json").st_mtime
        is_own = places <= {os.path.basename(stem)} - self._contested
        if not report["converged"]:
            names = [name for name in names if os.path.isfile(f"{stem}_{name}")]
        return {
            "files": names,
            "named_files": {path: self._keys.digests(path) or "" for path in named},
            "script_files": {},
            "is_current": is_own,
            "written": written,
        }

    def _for_case(self, record: Record, case: Case, unseen: set[str]) -> Record:
        is_current = record["is_current"] and all(
            os.path.exists(path) and os.stat(path).st_mtime <= record["written"] for path in unseen
        )
        given, script_files = ParsedOptions(case.options), {}
        if given[problem.AXISYMMETRIC] and given[problem.PROBLEM] != "plaplace":
            # Polynomials for `A` gave results that could be off by a third.
            is_current, self.has_azimuthal_cases = False, True
        if is_script(source := mesh_source(given)):
            try:
                script = Script(source)
                is_current &= script.names_all
                for path in {*script.files[1:], source + ".opt"}:
                    name = os.path.relpath(path, os.path.dirname(source) or ".")
                    script_files[name] = self._keys.digests(path)
            except InputError:
                is_current = False
            self.has_meshed_cases |= is_current
        changes = {"format": FORMAT, "key": self._keys(case.options), "is_current": is_current}
        return record | changes | {"script_files": script_files}

    @cached_property
    def _contested(self) -> set[str]:
        """The places whose files some moved report names, so that two cases may have written."""
        found = set()
        for path in glob.glob(os.path.join(glob.escape(self._folder), "case_*.json")):
            if report := read_case(stem := path.removesuffix(".json")):
                found |= _places(report) - {os.path.basename(stem)}
        return found

    @cached_property
    def _matches(self) -> dict[str, list[_Match]]:
        """By old key. The first release's had no companions of the mesh, and the second's had
        one of each base name."""
        found: dict[str, list[_Match]] = {}
        for case in self._cases:
            given = ParsedOptions(case.options)
            texts = {n: v.text for n, v in case.options.items() if not _LEFT_OUT.search(n)}
            files, modules = named_files(given), law_modules(case.options)
            files |= {name: path for name, path in modules.items() if name.endswith(" module")}
            companions = self._companions_of(mesh_source(given)) if problem.MESH in given else []
            by_name = {f"mesh ({os.path.basename(path)})": path for path in companions}
            for seen in files | by_name, files:
                key = hashed(texts, seen, self._keys.digests)
                unseen = {*companions, *modules.values()} - set(seen.values())
                found.setdefault(key, []).append(_Match(case, unseen))
        return found

    def _companions_of(self, source: str) -> list[str]:
        if source not in self._companions:
            self._companions[source] = companion_files(source)
        return self._companions[source]


def _outputs(report: Report) -> dict[str, str]:
    options = report.get("options", {})
    return {option.name: options[option.name] for option in o.OUTPUTS if option.name in options}


def _places(report: Report) -> set[str]:
    """The stems under which the case wrote its files."""
    paths = (p for name, p in _outputs(report).items() if name not in report["sweep"]["varied"])
    return {"_".join(os.path.basename(path).split("_")[:2]) for path in paths}
