"""One run of Gmsh on traced copies of a script and of the scripts that it includes.

Gmsh waits at each Include while we copy that file, so its name may be computed and its text
generated. It opens the copy through a link to a folder. That link is then turned to the original's
folder, so that the script's relative paths mean what they did.
"""

from __future__ import annotations

import codecs
import errno
import os
import re
import subprocess
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...runtime.diagnostics import listed
from ...runtime.errors import InputError
from ..digests import file_digest
from ..text import read_bytes, read_text
from . import tracing
from .parameters import Parameters
from .program import start_gmsh
from .script import LIMIT, is_script

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_MESSAGE = re.compile(r"(Error|Warning|Info) *: *(.*\S)")
# We match the curves of periodic sides ourselves.
_HARMLESS = "must be compiled with ANN support"
_DEEPEST = 200


@dataclass
class Usage:
    """What Gmsh used for a mesh, and what it warned of."""

    constants: dict[str, float]
    unused: list[str]  # of the given ones
    # Digests by path from the script's folder. None for a file that it looked for in vain.
    files: dict[str, str | None]
    is_repeatable: bool  # those files and the given values decide the mesh
    warnings: list[str]


class TracedRun:
    """`folder` is empty, and gets the mesh."""

    def __init__(self, path: str, given: Mapping[str, float], folder: str) -> None:
        self._path, self._folder = path, os.path.abspath(folder)
        self.mesh = self._own(tracing.MESH)
        self._tracer, self._parameters = tracing.Tracer(given), Parameters(given)
        # For each link, the original's folder as seen from the script's.
        self._places: list[str] = []
        self._files: dict[str, str | None] = {}
        self._warnings: list[str] = []
        self._kinds: set[str] = set()
        self._answer, self._depth, self._last_line = -1, 0, "it gave no cause"

    def _own(self, *names: str) -> str:
        return os.path.join(self._folder, *names)

    def _real(self, name: str) -> str:
        return os.path.join(os.path.dirname(self._path), name)

    def run(self, order: int) -> Usage:
        Path(self._own(tracing.FINISH)).write_text(tracing.FINISH_TEXT)
        Path(self._own(tracing.NOTHING)).write_text("// Nothing.\n")
        os.mkfifo(self._own(tracing.ANSWERS))
        began, name = os.stat(self._folder).st_ctime_ns, os.path.basename(self._path)
        self._copy(name)
        self._note(name + ".opt")
        arguments = [self._own("0", name), self._own(tracing.FINISH), "-parse_and_exit"]
        arguments += ["-order", str(order), "-nopopup", "-v", "4"]
        variables = {tracing.FOLDER_VARIABLE: self._folder}
        with start_gmsh(self._path, arguments, self._folder, variables) as process:
            try:
                for line in process.stdout or ():
                    self._take(_COLOUR.sub("", os.fsdecode(line)).rstrip("\n"), process)
            except BaseException:
                process.kill()
                raise
        if process.returncode or "finishes" not in self._kinds:
            raise self._failure(self._last_line, f" with status {process.returncode}")
        del self._files[name]
        made = self._made_since(began)
        files = {name: digest for name, digest in self._files.items() if name not in made}
        warnings = [f"Gmsh warns: {listed(self._warnings, 3, '; ')}"] * bool(self._warnings)
        is_repeatable = not made and "runs" not in self._kinds
        parameters = self._parameters
        return Usage(parameters.constants(), parameters.unused(), files, is_repeatable, warnings)

    def _made_since(self, began: int) -> set[str]:
        """A file that the script has written before or after reading it is no input."""
        made = set()
        for name in self._files if self._kinds & {"writes", "runs"} else ():
            with suppress(OSError):
                if os.stat(self._real(name)).st_ctime_ns > began:
                    made.add(name)
        return made

    def _failure(self, cause: str, status: str = "") -> InputError:
        return InputError(f"Gmsh fails on {self._path}{status}: {self._for_user(cause)[:500]}")

    def _unlinked(self, text: str, start: str = "") -> str:
        """With the paths that lead through links as seen from the script's folder, at `start`."""
        pattern = re.escape(self._folder) + r"/(\d+)/"
        return re.sub(
            pattern, lambda link: os.path.join(start, self._places[int(link[1])], ""), text
        )

    def _for_user(self, text: str) -> str:
        return self._unlinked(text, os.path.dirname(self._path))

    def _take(self, line: str, process: subprocess.Popen[bytes]) -> None:
        _, is_report, report = line.partition(tracing.MARK + " ")
        if report.startswith("waits"):
            self._send_answer(process)
        elif is_report:
            kind, _, text = report.partition(" ")
            self._kinds.add(kind)
            self._take_report(kind, text)
        elif message := _MESSAGE.match(line):
            self._take_message(message[1], message[2])
        elif line.strip():
            self._last_line = line.strip()

    def _take_message(self, kind: str, text: str) -> None:
        if kind == "Error":
            raise self._failure(text)
        if kind == "Warning":
            # A summary follows its line of dashes.
            self._kinds |= {"summary"} if text.startswith("-" * 30) else set()
            if "summary" not in self._kinds and _HARMLESS not in text:
                self._warnings.append(self._for_user(text))
        elif reading := re.fullmatch(r"Reading '(.*)'\.\.\.", text):
            # This covers what a merged file reads in its turn.
            name = self._unlinked(reading[1])
            self._depth += 1
            if self._depth > _DEEPEST:
                raise self._failure(f"{self._real(name)} includes itself without end")
            if not name.startswith(self._folder):
                self._note(name)
        elif text.startswith("Done reading '"):
            self._depth -= 1

    def _take_report(self, kind: str, text: str) -> None:
        parameters, reads = self._parameters, self._tracer.reads
        if kind in ("tests", "draws"):
            parameters.read(reads[int(text)], kind == "draws")
        elif kind == "assigns":
            number, _, text = text.partition(" ")
            parameters.assign(*_named_value(text), reads[int(number)])
        elif kind == "declares":
            parameters.declare(*_named_value(text))
        elif kind == "defines":
            parameters.define(*_named_value(text))
        elif kind == "clears":
            parameters.clear()
        elif kind == "finishes":
            parameters.check(self._path)
        elif kind == "opened":
            link = self._own(str(len(self._places) - 1))
            os.remove(link)
            os.symlink(os.path.join(os.getcwd(), self._real(self._places[-1])), link)
        elif kind == "samples":
            # Some kinds of field look in the working directory, and some beside the script.
            self._note(os.path.abspath(self._unlinked(text, os.path.dirname(self._path))))
            self._note(self._unlinked(text))
        elif kind in ("reads", "includes", "merges"):
            name = self._unlinked(text)
            is_traced = kind == "includes" or (kind == "merges" and is_script(name))
            self._answer = (
                self._copy(name) if is_traced and os.path.isfile(self._real(name)) else -1
            )
            self._note(name)

    def _note(self, name: str) -> None:
        if name not in self._files:
            self._files[name] = file_digest(self._real(name))

    def _copy(self, name: str) -> int:
        """Returns the number of the link to the traced copy's folder."""
        number, path = len(self._places), self._real(name)
        self._note(name)
        read_text(path, "geometry", LIMIT)
        # Latin-1 keeps the bytes of file names and of groups' names as they are.
        text = read_bytes(path, "geometry", LIMIT).removeprefix(codecs.BOM_UTF8).decode("latin-1")
        os.mkdir(folder := self._own(f"copy{number}"))
        copy = self._tracer.copy(text, is_main=number == 0)
        Path(folder, os.path.basename(name)).write_bytes(copy.encode("latin-1"))
        os.symlink(folder, self._own(str(number)))
        self._places.append(os.path.dirname(name))
        return number

    def _send_answer(self, process: subprocess.Popen[bytes]) -> None:
        """A blocking open would wait for ever if Gmsh had died."""
        while process.poll() is None:
            try:
                pipe = os.open(self._own(tracing.ANSWERS), os.O_WRONLY | os.O_NONBLOCK)
            except OSError as error:
                if error.errno != errno.ENXIO:
                    raise
                time.sleep(1e-3)
                continue
            with suppress(BrokenPipeError), open(pipe, "w") as file:
                file.write(f"{self._answer}\n")
            return


def _named_value(text: str) -> tuple[str, float | None]:
    name, _, number = text.rpartition(" ")
    return name, None if float(number) == tracing.NO_NUMBER else float(number)
