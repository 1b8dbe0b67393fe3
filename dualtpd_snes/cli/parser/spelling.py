"""Messages name Python's arguments in backticks. This rewrites those as options."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ...runtime.errors import InputError
from ..options import table
from ..options.files import Options

_OPTIONS = {
    "Magnetostatics": "problem magnetostatics",
    "ScalarProblem": "problem plaplace",
    "BHCurve.read": "bh",
    "forces": "force",
    "boundary.value": "dirichlet",
    "boundary.flux": "flux",
    "boundary.coefficient": "robin",
}
_PREFIXES = {
    "constants": "define_",
    "tables": "table_",
    "mesh.constants": "geo_",
    "flux_rectangles": "flux_rectangle_",
}
_VALUES = {"True": "1", "False": "0"}


class Spelling:
    """An argument that was stated as a typed object keeps its name. So does one that was not
    stated at all, if the model `is_typed`."""

    def __init__(self, options: Options, is_typed: bool = False) -> None:
        self._options, self.is_typed = options, is_typed
        # By argument. The parser adds those that hold a name of the user's.
        self.options_of: dict[str, str] = dict(_OPTIONS)

    def __call__(self, message: str) -> str:
        return re.sub(r"`([^`]+)`", self._rewritten, message)

    def _rewritten(self, match: re.Match[str]) -> str:
        argument, _, value = match[1].rpartition("=")
        if option := self._option(match[1]):
            value = ""
        elif not (option := self._option(argument)):
            return match[0]
        given = self._options.get(option)
        if given.is_typed if given else self.is_typed:
            return match[0]
        return f"-{option} {_VALUES.get(value) or value.strip(chr(39))}".rstrip()

    def _option(self, argument: str) -> str | None:
        if argument in self.options_of:
            return self.options_of[argument]
        if (item := re.fullmatch(r"([\w.]+)\['(.*)'\]", argument)) and item[1] in _PREFIXES:
            return _PREFIXES[item[1]] + item[2]
        name = argument.removeprefix("material.")
        name = re.sub(r"^(mesh|probes)\.", r"\1_", name)
        return name if "=" not in name and table.declaration(name) else None

    @contextmanager
    def of_errors(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            error.args = (self(str(error)),)
            raise

    def within(self, options_of: Mapping[str, str]) -> Spelling:
        """For one object's own arguments, such as a material's `mu_r`."""
        inner = Spelling(self._options, self.is_typed)
        inner.options_of = self.options_of | dict(options_of)
        return inner


def as_keywords(message: str) -> str:
    """For Python, where an option is a keyword without a dash."""

    def keyword(match: re.Match[str]) -> str:
        is_option = match[1] or table.is_known(match[2]) or "NAME" in match[2]
        return f"{match[1] or ''}`{match[2]}`" if is_option else match[0]

    message = re.sub(
        r"(Give|mean) `mesh\.constants\['(\w+)'\]`", r"\g<0> (`geo_\2=` in `replace`)", message
    )
    return re.sub(r"(?<!gmsh )(?<![^ (])(no option |mean )?-([A-Za-z]\w*)", keyword, message)
