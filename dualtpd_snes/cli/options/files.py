"""Options from the command line and from files, in PETSc's syntax or in YAML.

PETSc's own reader stumbles over a byte-order mark and over values such as `-x*y`, and does not
say which file an option came from.
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...io.text import MIB, read_text
from ...runtime.errors import InputError
from ...runtime.locations import shipped_path

LIMIT = 4 * MIB
_MOST_OPTIONS = 100_000
_INCLUDES = ("options_file", "options_file_yaml")
_WORD = re.compile(r"""\s*(?:#.*|((?:"[^"]*"|“[^”]*”|'[^']*'|[^\s"'“])+)|(\S))""")
_QUOTED = re.compile(r""""([^"]*)"|“([^”]*)”|'([^']*)'""")


@dataclass(frozen=True)
class Value:
    text: str
    folder: str | None = None  # of the options file that it came from
    # Of a value from Python: the object that the text stands for; whether a typed object stated it;
    # a token of the call that gave it; and the working directory at that call.
    literal: Any = field(default=None, compare=False)
    is_typed: bool = False
    naming: str = ""
    working: str = ""

    def _folders(self) -> list[str]:
        base = "" if self.working == os.getcwd() else self.working
        return [os.path.join(base, self.folder or ""), base]

    def path(self) -> str:
        """Beside the options file, else in the working directory, else among the shipped files."""
        name = os.path.expanduser(self.text)
        spellings = dict.fromkeys([name, name.replace("\\", "/")])
        folders = [*self._folders(), str(shipped_path())]
        places = [os.path.join(folder, spelling) for folder in folders for spelling in spellings]
        return os.path.normpath(next(filter(os.path.exists, places), name))

    def module_folders(self) -> list[str]:
        """Where a module of the user's is looked for, before Python's own path."""
        return list(map(os.path.abspath, self._folders()))


Options = dict[str, Value]


def normal_name(name: str) -> str:
    """Like PETSc, we ignore case, except where a name of the user's is part of the option."""
    has_name = re.search(
        "(?i)(region|boundary|rectangle|winding|probe_line|probe_arc)_|^(vary_)?(geo|define)_", name
    )
    return name if has_name else name.lower()


class OptionReader:
    """`is_ours` tells the names that are certainly options, and `is_formula` those whose values
    may start with a minus sign and a letter."""

    def __init__(self, is_ours: Callable[[str], bool], is_formula: Callable[[str], bool]) -> None:
        self._is_ours, self._is_formula = is_ours, is_formula
        self._open: list[str] = []
        self._count = 0
        self.warnings: list[str] = []

    def command_line(self, words: Sequence[str]) -> Options:
        """As in PETSc, the command line overrides the files wherever it names them."""
        pairs = list(self._pairs(words, "the command line", join=False))
        pairs.sort(key=lambda pair: pair[0] not in _INCLUDES)
        return self._expanded(pairs, None)

    def file(self, path: str, is_yaml: bool = False) -> Options:
        if os.path.realpath(path) in self._open:
            raise InputError(f"the options file {path} includes itself")
        text = read_text(path, "options file", LIMIT)
        if is_yaml or path.lower().endswith((".yaml", ".yml")):
            pairs = list(self._flattened(_load_yaml(text, path), "", path))
        else:
            pairs = [pair for line in self._lines(text, path) for pair in line]
        if not pairs:
            self.warnings.append(f"the options file {path} sets no options.")
        self._open.append(os.path.realpath(path))
        try:
            return self._expanded(pairs, os.path.dirname(path))
        finally:
            self._open.pop()

    def cases(self, path: str) -> list[Options]:
        """One set of options for each line, or for each item of a YAML list."""
        text = read_text(path, "list of cases", LIMIT)
        if path.lower().endswith((".yaml", ".yml")):
            items = _load_yaml(text, path)
            if not isinstance(items, list):
                raise InputError(f"{path} must be a YAML list with one mapping for each case")
            lines = [list(self._flattened(item, "", path)) for item in items]
        else:
            lines = [line for line in self._lines(text, path) if line]
        if not lines:
            raise InputError(f"{path} lists no cases")
        return [self._expanded(pairs, os.path.dirname(path)) for pairs in lines]

    def _expanded(self, pairs: Sequence[tuple[str, str]], folder: str | None) -> Options:
        options: Options = {}
        prefixes: list[str] = []
        for name, text in pairs:
            if name in _INCLUDES:
                if not text:
                    raise InputError(f"-{name} needs a file name")
                included = self.file(Value(text, folder).path(), name.endswith("yaml"))
                options.update({"".join(prefixes) + n: v for n, v in included.items()})
            elif name == "prefix_push":
                prefixes.append(text)
            elif name == "prefix_pop":
                del prefixes[-1:]
            else:
                options["".join(prefixes) + name] = Value(text, folder)
        return options

    def _lines(self, text: str, path: str) -> Iterator[list[tuple[str, str]]]:
        for number, line in enumerate(re.sub(r"\\[ \t]*\n", " ", text).split("\n"), 1):
            place, words = f"{path}, line {number}", []
            if line.lstrip().startswith(("!", "%")):
                continue
            for word, stray in _WORD.findall(line):
                if stray:
                    raise InputError(f"{place}: the quote {stray} is not closed")
                if word:
                    words.append(_QUOTED.sub(lambda match: match[match.lastindex or 0], word))
            yield list(self._pairs(words, place, join=True))

    def _pairs(self, words: Sequence[str], place: str, join: bool) -> Iterator[tuple[str, str]]:
        """With `join`, a value may be several words, such as a path with spaces."""
        name, value = None, list[str]()
        for word in words:
            # Word processors turn the hyphen into a dash.
            spelled = re.fullmatch(r"(?:--?|[–—])([A-Za-z_].*)", word)
            if spelled and name and self._is_formula(name) and not self._is_ours(spelled[1]):
                looks_like_name = re.fullmatch(r"\w{4,}", spelled[1])
                spelled = spelled if looks_like_name or (value and not join) else None
            if spelled:
                if name:
                    yield self._pair(name, " ".join(value))
                name, equals, attached = spelled[1].partition("=")
                value = [attached] if equals else []
            elif name and (join or not value):
                value.append(word)
            else:
                after = f" after -{name} {value[0]}; quote a value with spaces" if name else ""
                raise InputError(f"{place}: expected an option, but found {word[:60]!r}{after}")
        if name:
            yield self._pair(name, " ".join(value))

    def _pair(self, name: str, text: str) -> tuple[str, str]:
        self._count += 1
        if self._count > _MOST_OPTIONS:
            raise InputError(f"the options files hold more than the limit of {_MOST_OPTIONS}")
        return normal_name(name), text

    def _flattened(self, node: Any, prefix: str, path: str) -> Iterator[tuple[str, str]]:
        """Nested keys join with underscores, as in PETSc."""
        if isinstance(node, list) and node and all(isinstance(item, dict) for item in node):
            for item in node:
                yield from self._flattened(item, prefix, path)
        elif isinstance(node, dict):
            if prefix.count("_") > 50:
                raise InputError(f"{path} is nested too deeply")
            for key, child in node.items():
                key = key.lstrip("-").split("$$")[0]
                if not key.startswith("$"):
                    inner = "" if key == "<<" else key + "_"
                    yield from self._flattened(child, prefix + inner, path)
        elif not prefix:
            if node:
                raise InputError(f"{path} must hold lines of the form `option: value`")
        elif isinstance(node, list) and not all(isinstance(item, str) for item in node):
            raise InputError(f"{path}: {prefix[:-1]} must be a value or a plain list")
        else:
            text = ",".join(node) if isinstance(node, list) else node
            yield self._pair(prefix[:-1], "" if text in ("null", "~") else text)


def _load_yaml(text: str, path: str) -> Any:
    import yaml

    try:
        # The base loader keeps every value as text, so 1e-8 and `no` stay as they were typed.
        documents = [d for d in yaml.load_all(text.expandtabs(4), yaml.BaseLoader) if d]
    except (yaml.YAMLError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        raise InputError(f"{place}: not valid YAML: {getattr(error, 'problem', error)}") from None
    return documents[0] if len(documents) == 1 else documents
