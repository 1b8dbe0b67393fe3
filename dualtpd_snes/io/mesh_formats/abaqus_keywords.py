"""The syntax of an Abaqus deck: keywords with their parameters and data lines."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from ...runtime.errors import InputError
from ..text import plain_text
from .includes import Includes
from .numerals import Lines, with_e_exponents

# Without these the mesh would lack cells, or have them elsewhere.
GENERATORS = (
    *("NGEN", "NFILL", "NCOPY", "NMAP", "ELGEN", "ELCOPY", "IMPORT"),
    *("SYMMETRIC MODEL GENERATION", "PARAMETER SHAPE VARIATION"),
)
_PARAMETERS: dict[str, tuple[str, ...]] = {
    "NODE": ("NSET", "SYSTEM", "INPUT"),
    "ELEMENT": ("TYPE", "ELSET", "INPUT"),
    "ELSET": ("ELSET", "GENERATE", "INSTANCE", "INTERNAL", "UNSORTED"),
    "INCLUDE": ("INPUT",),
    "PART": ("NAME",),
    "ASSEMBLY": ("NAME",),
    "INSTANCE": ("NAME", "PART"),
    **dict.fromkeys(("SYSTEM", "END PART", "END ASSEMBLY", "END INSTANCE"), ()),
}
# *PARAMETER is here so as not to pass for an abbreviation.
_KEYWORDS = (*_PARAMETERS, *GENERATORS, "HEADING", "PREPRINT", "PARAMETER")
_FIELD = re.compile(r'(?:"[^"\n]*"|[^,\n])+')


@dataclass
class Keyword:
    name: str  # in capitals, and in full if it is one of ours
    parameters: dict[str, str] = field(default_factory=dict)  # likewise; values keep their quotes
    pieces: list[str] = field(default_factory=list)  # of its data, from each file that has some

    @property
    def data(self) -> str:
        return "\n".join(self.pieces)

    @property
    def unknown_parameters(self) -> list[str]:
        known = _PARAMETERS.get(self.name)
        return [name for name in self.parameters if known is not None and name not in known]

    def __getitem__(self, parameter: str) -> str:
        if not self.parameters.get(parameter):
            raise InputError(f"one of its *{self.name} has no {parameter}")
        return self.parameters[parameter]

    def lines(self, dtype: type = float) -> Lines:
        """Its data lines, in which an empty field is zero."""
        data = re.sub(r",(?=[ \t]*,[ \t,]{0,80}[^\s,])", ",0", self.data).replace(",", " ")
        return Lines(with_e_exponents(data) if dtype is float else data, dtype)

    def table(self, columns: int) -> np.ndarray:
        """A row for each data line, in which omitted fields are zero."""
        return self.lines().columns(columns)


def fields_of(text: str) -> list[str]:
    """Between commas and line ends, outside quotes."""
    return [word for word in map(str.strip, _FIELD.findall(text)) if word]


def label_key(label: str) -> str:
    """Equal for labels that Abaqus takes for the same. Blanks count only within quotes."""
    return (label.replace('"', "") if '"' in label else "".join(label.split())).lower()


def read_keywords(data: bytes, includes: Includes) -> list[Keyword]:
    """With those of included files in their places. The first is nameless, and has any text that
    comes before all keywords."""
    keywords = [Keyword("")]
    _append(keywords, plain_text(data), includes)
    return keywords


def _append(keywords: list[Keyword], text: str, includes: Includes) -> None:
    start, *sections = re.split(r"\n[ \t]*\*", re.sub(r"\n[ \t]*\*\*.*", "", "\n" + text))
    keywords[-1].pieces.append(start)
    for section in sections:
        keyword, data = _parsed(section)
        if keyword.name != "INCLUDE":
            keywords.append(keyword)
        if keyword.name == "INCLUDE" or (
            keyword.name in ("NODE", "ELEMENT") and "INPUT" in keyword.parameters
        ):
            with includes.text_of(keyword["INPUT"].strip('"')) as included:
                _append(keywords, included, includes)
        if data:
            keywords[-1].pieces.append(data)


def _parsed(section: str) -> tuple[Keyword, str]:
    """The keyword that starts it, and the data lines that follow."""
    line, _, data = section.partition("\n")
    word, _, rest = line.partition(",")
    keyword = Keyword(_in_full(word, _KEYWORDS))
    known, fields = _PARAMETERS.get(keyword.name, ()), fields_of(rest)
    # Some programs leave a comma at the end of a line that data follow.
    while line.rstrip().endswith(","):
        line, _, after = data.partition("\n")
        if "=" not in line and _in_full(line.partition(",")[0], known) not in known:
            break
        fields, data = fields + fields_of(line), after
    for name, _, value in (each.partition("=") for each in fields):
        keyword.parameters[_in_full(name, known)] = value.strip()
    return keyword, data


def _in_full(word: str, names: Iterable[str]) -> str:
    """Case and blanks do not count, and a word may be cut to a start that only one name has."""
    letters = "".join(word.upper().split())
    fitting = [name for name in names if letters and name.replace(" ", "").startswith(letters)]
    return fitting[0] if len(fitting) == 1 else " ".join(word.upper().split())[:80]
