"""The names that formulas may use besides the coordinates."""

from __future__ import annotations

import graphlib
import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ...cli.options import problem as o
from ...cli.options.parsed import ParsedOptions
from ...fem.formulas.expression import CONSTANTS, FUNCTIONS, PLAIN_NUMBER, Expression, Meaning
from ...fem.meshes.mesh import Mesh
from ...runtime.errors import InputError

_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_TAKEN = {*"xyz", "r", "theta", "p", *CONSTANTS, *FUNCTIONS}


def _prefixed(given: ParsedOptions, prefix: str) -> dict[str, str]:
    return {n.removeprefix(prefix): v.text for n, v in given.values.items() if n.startswith(prefix)}


@lru_cache(1)
def _of_options(given: ParsedOptions) -> dict[str, Meaning]:
    """The definitions, and any other option that holds a number and that some text mentions."""
    defined = _prefixed(given, o.DEFINE_PREFIX)
    for name in defined:
        if name in _TAKEN or not _NAME.fullmatch(name):
            cause = (
                "has a meaning in formulas already"
                if name in _TAKEN
                else "is no name for a formula"
            )
            raise InputError(f"-{o.DEFINE_PREFIX}{name}: {name!r} {cause}")
    # The geometry's own constants replace these, once it has been meshed.
    texts = {o.GEO_PREFIX + name: text for name, text in _prefixed(given, o.GEO_PREFIX).items()}
    texts |= {name: o.GEO_PREFIX + name for name in _prefixed(given, o.GEO_PREFIX).keys() - _TAKEN}
    texts |= defined | {o.DEFINE_PREFIX + name: name for name in defined}
    try:
        graphlib.TopologicalSorter({n: _NAME.findall(text) for n, text in texts.items()}).prepare()
    except graphlib.CycleError as error:
        raise InputError(
            f"a definition cannot use itself: {' uses '.join(error.args[1][::-1])}"
        ) from None
    names: dict[str, Meaning] = {}
    for name in mentioned(given) & set(given.values) - _TAKEN:
        if PLAIN_NUMBER.fullmatch(given.values[name].text):
            names[name] = float(given.values[name].text)
    return names | texts


def mentioned(given: ParsedOptions) -> set[str]:
    return set(_NAME.findall(" ".join(value.text for value in given.values.values())))


def names_of(given: ParsedOptions, mesh: Mesh) -> dict[str, Meaning]:
    names: dict[str, Meaning] = {}
    if mesh.dimension == 2:
        names |= mesh.coordinates.planar_names()
    names |= _of_options(given)
    if o.P in given:
        names["p"] = given.values[o.P.name].text
    for name, value in mesh.labels.constants.items():
        names[o.GEO_PREFIX + name] = value
        if name in (*"xyz", "pi", "mu0"):
            continue
        doubt = InputError(f"has {name}, which is also the geometry's. For that, write geo_{name}")
        names[name] = doubt if name in CONSTANTS or (name in _TAKEN and name in names) else value
    return names


def constant(text: str, option: str, names: Mapping[str, Meaning]) -> float:
    formula = Expression(text, option, names).with_components(1)
    if not formula.is_constant:
        raise InputError(f"-{option} is one number, so {text!r} cannot depend on the place")
    return float(formula(np.zeros((1, 3)))[0, 0])


def geometry_values(given: ParsedOptions) -> dict[str, float]:
    texts = _prefixed(given, o.GEO_PREFIX)
    names = _of_options(given) if texts else {}
    return {name: constant(text, o.GEO_PREFIX + name, names) for name, text in texts.items()}


def unused_definitions(given: ParsedOptions) -> list[str]:
    used, names = mentioned(given), _of_options(given)
    return [
        f"no formula uses -{o.DEFINE_PREFIX}{name}."
        for name in names
        if o.DEFINE_PREFIX + name in given.values and not used & {name, o.DEFINE_PREFIX + name}
    ]
