"""The cases of a sweep."""

from __future__ import annotations

import itertools
import math
import os
import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from ...fem.formulas.expression import Expression
from ...io.xdmf import data_path
from ...runtime.errors import InputError
from ..options import results
from ..options import table as o
from ..options.files import OptionReader, Options, Value
from ..options.parsed import ParsedOptions
from ..parser.spelling import Spelling
from .folder import case_name
from .table import as_number

MOST_CASES = 100_000


@dataclass
class Case:
    index: int
    varied: dict[str, str]
    options: Options

    def _outputs(self, are_varied: bool) -> dict[str, str]:
        names = (option.name for option in o.OUTPUTS if option.name in self.options)
        return {n: self.options[n].text for n in names if (n in self.varied) == are_varied}

    @property
    def named_outputs(self) -> dict[str, str]:
        """The output paths that are themselves varied options, by the option's name."""
        return self._outputs(True)

    @property
    def shared_outputs(self) -> dict[str, str]:
        return self._outputs(False)

    def run_options(self, folder: str | None) -> Options:
        """The options with the case's name before each shared output's file name. With a `folder`,
        `-report` is dropped, since the folder gets each case's report anyway."""
        options = dict(self.options)
        for option, path in self.shared_outputs.items():
            place, name = os.path.split(path)
            options[option] = Value(
                os.path.join(folder or place, f"{case_name(self.index)}_{name}")
            )
            if folder and option == results.REPORT.name:
                del options[option]
        return options


def output_files(outputs: Mapping[str, str]) -> list[str]:
    """The paths that these output options write, including the `.h5` file of `-output`."""
    fields = outputs.get(results.OUTPUT.name)
    return [*outputs.values(), *([data_path(fields)] if fields else [])]


def list_cases(given: ParsedOptions, warn: Callable[[str], None] = warnings.warn) -> list[Case]:
    """The product of the `-sweep_cases` file and the `-vary_` lists. The last list varies
    fastest."""
    lists = {
        name.removeprefix(o.VARY_PREFIX): _values(name, value)
        for name, value in given.values.items()
        if name.startswith(o.VARY_PREFIX)
    }
    listed: list[Options] = [{}]
    if path := given[o.SWEEP_CASES]:
        reader = OptionReader(o.is_known, o.is_formula)
        listed = reader.cases(path)
        for warning in dict.fromkeys(reader.warnings):
            warn(warning)
    for options in listed:
        o.check_names(options)
        for name in set(options) & set(lists):
            raise InputError(f"-{name} is set both in {path} and by -vary_{name}")
    for name in {*lists, *(name for options in listed for name in options)}:
        if shapes_the_sweep(name) or (
            o.is_for_petsc(name) and not name.startswith(o.SOLVER_FAMILIES)
        ):
            raise InputError(f"-{name} holds for the whole sweep, and cannot vary")
    count = len(listed) * math.prod(map(len, lists.values()))
    if count > MOST_CASES:
        raise InputError(f"the sweep has {count} cases, more than the limit of {MOST_CASES}")

    common = {name: v for name, v in given.values.items() if not shapes_the_sweep(name)}
    cases = []
    combinations = itertools.product(listed, itertools.product(*lists.values()))
    for index, (options, values) in enumerate(combinations):
        own = {**options, **dict(zip(lists, values, strict=True))}
        cases.append(Case(index, {name: v.text for name, v in own.items()}, common | own))
    own_values = (pair for options in listed for pair in options.items())
    list_values = ((name, value) for name, values in lists.items() for value in values)
    shared = (pair for pair in common.items() if any(pair[0] not in c.varied for c in cases))
    for name, value in dict.fromkeys([*shared, *own_values, *list_values]):
        _check_value(name, value)
    return cases


def _check_value(name: str, value: Value) -> None:
    o.check_values({name: value})
    if o.is_formula(name) and as_number(value.text) is None:
        # Which names have a meaning depends on the mesh.
        with Spelling({}).of_errors():
            Expression(value.text, name, dict.fromkeys(re.findall(r"\w+", value.text), 1.0))


def shapes_the_sweep(name: str) -> bool:
    return name.startswith(o.VARY_PREFIX) or o.DECLARED.get(name) in (*o.SWEEP, *o.COMMAND)


def _values(name: str, value: Value) -> list[Value]:
    """Splits a `-vary_` list at the commas outside brackets, and expands its ranges."""
    texts, depth = [""], 0
    for character in value.text:
        depth += (character == "(") - (character == ")")
        if character == "," and not depth:
            texts.append("")
        else:
            texts[-1] += character
    if not all(text.strip() for text in texts):
        raise InputError(f"-{name} needs values with commas between, not {value.text!r}")
    return [Value(each, value.folder) for text in texts for each in _expanded(name, text.strip())]


def _expanded(name: str, text: str) -> list[str]:
    """`FIRST:LAST:STEP`, in decimals so that 0.1 stays 0.1. Any other text stands for itself."""
    parts = text.split(":")
    is_numbers = all(re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d\d?)?", part) for part in parts)
    if len(parts) < 2 or not (is_numbers or o.is_formula(name)):
        return [text]
    try:
        first, last, step = map(Decimal, parts if is_numbers else [])
        count = (last - first) / step
    except (ArithmeticError, ValueError):
        count = Decimal(-1)
    if not 0 <= count < MOST_CASES or count != int(count):
        raise InputError(
            f"-{name}: a range is FIRST:LAST:STEP in plain numbers, with up to {MOST_CASES} whole "
            f"steps from the first value to the last, unlike {text!r}"
        )
    return [f"{(first + index * step).normalize():f}" for index in range(int(count) + 1)]
