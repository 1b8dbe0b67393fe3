"""A model's formulas, and the names that they may use besides the coordinates."""

from __future__ import annotations

import copy
import graphlib
import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial, update_wrapper
from typing import Any

import numpy as np

from ...fem.assembly.parameter import Parameter
from ...fem.formulas.expression import CONSTANTS, FUNCTIONS, Expression, Meaning, Tabulated
from ...fem.meshes.coordinates import AXISYMMETRIC
from ...fem.meshes.mesh import Mesh
from ...io.function_file import read_function
from ...runtime.diagnostics import Diagnostics
from ...runtime.errors import InputError, on_root
from ..statement import arguments as a
from ..statement.arguments import Formula
from ..statement.description import Description, formula_texts, materials_of

# Before a geometry's constant, where its bare name has another meaning.
GEOMETRY_PREFIX = "geo_"
RESERVED = {*"xyz", "r", "theta", "p", *CONSTANTS, *FUNCTIONS}
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")


def names_in(texts: Iterable[str]) -> set[str]:
    return set(_NAME.findall(" ".join(texts)))


def _text(formula: Formula) -> str:
    if isinstance(formula, tuple):
        return ",".join(map(_text, formula))
    return formula if isinstance(formula, str) else repr(formula).removesuffix(".0")


def _definitions(description: Description) -> dict[str, Meaning]:
    """The model's constants, and those given to the geometry."""
    for name in description.constants:
        if name in RESERVED:
            raise InputError(f"`constants[{name!r}]`: {name!r} has a meaning in formulas already")
        if not _NAME.fullmatch(name):
            raise InputError(f"`constants[{name!r}]`: {name!r} is no name for a formula")
    # The geometry's own constants replace these, once it has been meshed.
    of_geometry = description.mesh.constants
    texts = {GEOMETRY_PREFIX + name: _text(value) for name, value in of_geometry.items()}
    texts |= {name: GEOMETRY_PREFIX + name for name in of_geometry.keys() - RESERVED}
    texts |= {name: _text(value) for name, value in description.constants.items()}
    try:
        graphlib.TopologicalSorter({n: _NAME.findall(text) for n, text in texts.items()}).prepare()
    except graphlib.CycleError as error:
        raise InputError(
            f"a definition cannot use itself: {' uses '.join(error.args[1][::-1])}"
        ) from None
    return dict(texts)


def _constant(value: Any, argument: str, names: Mapping[str, Meaning]) -> float:
    formula = Expression(_text(_at_time(value, argument, names)), argument, names)
    formula.with_components(1).is_timed = callable(value) or "t" in formula.names
    if not formula.is_constant:
        raise InputError(f"`{argument}` is one number, so {value!r} cannot depend on the place")
    return float(formula(np.zeros((1, 3)))[0, 0])


def _parameters(function: Callable[..., Any]) -> list[str]:
    """Those that need a value, and `t`."""
    with suppress(TypeError, ValueError):
        own = inspect.signature(function).parameters
        return [name for name, each in own.items() if each.default is each.empty or name == "t"]
    return []


def _at_time(formula: Formula, argument: str, names: Mapping[str, Meaning]) -> Formula:
    """A Python function with its parameter `t` filled in. One that has no other is called."""
    time = names.get("t")
    if not (callable(formula) and isinstance(time, float) and "t" in _parameters(formula)):
        return formula
    if len(_parameters(formula)) > 1:
        bound = update_wrapper(partial(formula, t=time), formula, ("__name__",), ())
        del bound.__wrapped__  # whose signature would still ask for t
        return bound
    try:
        value = formula(time)
    except Exception as error:
        raise InputError(f"`{argument}` raised {error!r} at t = {time:g}") from error
    return a.formula(value, f"{argument}({time:g})")


def geometry_values(description: Description) -> dict[str, float]:
    given = description.mesh.constants
    names = _definitions(description) if given else {}
    return {n: _constant(value, f"mesh.constants[{n!r}]", names) for n, value in given.items()}


def unused_constants(description: Description, mesh: Mesh) -> list[str]:
    """Warnings. A constant that seems to move the geometry, but does not, is refused."""
    used, labels = names_in(formula_texts(description)), mesh.labels
    for name in (name for name in labels.constants if name in description.constants):
        raise InputError(
            f"`constants[{name!r}]` would not move the geometry, which has a constant {name}. Give "
            f"`mesh.constants[{name!r}]`, which formulas see too, or choose another name"
        )
    for name in (n for n in labels.idle_constants if not used & {n, GEOMETRY_PREFIX + n}):
        raise InputError(
            f"`mesh.constants[{name!r}]` has no effect: {description.mesh.source} declares {name}, "
            "but neither the lines that Gmsh ran nor any formula uses it"
        )
    named = {"constants": description.constants, "tables": description.tables}
    return [
        f"no formula uses `{kind}[{n!r}]`."
        for kind, own in named.items()
        for n in own
        if n not in used
    ]


class Formulas:
    """Parses a model's formulas for one mesh. `argument` is what messages call each."""

    def __init__(self, description: Description, mesh: Mesh) -> None:
        self._mesh, self._p = mesh, materials_of(description)[None].p
        names: dict[str, Meaning] = {}
        if mesh.dimension == 2:
            names |= mesh.coordinates.planar_names()
        names |= _definitions(description) | _exponent(self._p)
        for name, value in mesh.labels.constants.items():
            names[GEOMETRY_PREFIX + name] = value
            if name in (*"xyz", "pi", "mu0"):
                continue
            doubt = InputError(
                f"has {name}, which is also the geometry's. For that, write geo_{name}"
            )
            is_taken = name in CONSTANTS or (name in RESERVED and name in names)
            names[name] = doubt if is_taken else value
        self.defined, self.diagnostics = set(names), Diagnostics()
        # By argument, the formulas with the time that have been parsed, and their components.
        self.timed: dict[str, tuple[Formula, int]] = {}
        self.tables = {name: self._table(name, each) for name, each in description.tables.items()}
        if description.ts_max_time is None:
            names.setdefault(
                "t", InputError("has the unknown name 't'; as the time, it needs `ts_max_time`")
            )
        elif "t" in description.constants:
            raise InputError("`constants['t']`: with `ts_max_time`, t is the time")
        else:
            names["t"] = InputError(
                "has t, but only sources, boundary data, bounds and Jc may change in time"
            )
        self._names, self._bounds, self._has_time = names | self.tables, mesh.bounds, False
        # An exponent's faults go by its own name, and not by that of a formula that uses it.
        if self._p is not None:
            self.exponent(self._p, "material.p")

    def _table(self, name: str, given: Any) -> Tabulated:
        if name in self.defined | RESERVED | {"t"} or not _NAME.fullmatch(name):
            raise InputError(f"`tables[{name!r}]`: {name!r} is no free name for a function")
        if not isinstance(given, str):
            return Tabulated(*np.array(given))
        *columns, diagnostics = on_root(self._mesh.comm, lambda: read_function(given))
        self.diagnostics = Diagnostics.joined([self.diagnostics, diagnostics])
        return Tabulated(*columns)

    def given(self, names: Mapping[str, Meaning]) -> Formulas:
        """The same with more names, among them the time `t`."""
        other = copy.copy(self)
        other._names, other._has_time = self._names | dict(names), True
        return other

    def number(self, value: Any, argument: str) -> float:
        if callable(value) and not (self._has_time and _parameters(value) == ["t"]):
            raise InputError(f"`{argument}` may be a function only of t, and with `ts_max_time`")
        return _constant(value, argument, self._names)

    def is_timed(self, formula: Any) -> bool:
        """Whether it uses `t`, if only by way of a constant. An unreadable formula does not."""
        if callable(formula):
            return "t" in _parameters(formula)
        with suppress(InputError):
            return (
                formula is not None
                and "t" in Expression(_text(formula), "", self._names | {"t": 0.0}).names
            )
        return False

    def field(
        self, formula: Formula, argument: str, components: int, p: Formula | None = None
    ) -> Expression:
        """`p` is the exponent of the formula's own region, if that has one."""
        names = self._names | _exponent(p)
        return self._parsed(formula, argument, components, names).with_components(components)

    def vector(self, formula: Formula, argument: str, p: Formula | None = None) -> Expression:
        """With the mesh's components. In the plane, a third one may be given as zero."""
        dimension = self._mesh.dimension
        parsed = self._parsed(formula, argument, dimension, self._names | _exponent(p))
        if parsed.components == 3 and dimension == 2 and parsed.part(slice(2, 3)).is_zero:
            parsed = parsed.part(slice(2))
        if parsed.components != dimension:
            raise InputError(f"`{argument}` needs {dimension} components on this mesh")
        return parsed

    def at_time(self, argument: str, time: Meaning) -> Expression:
        """One of those that are `timed`."""
        other, (formula, components) = self.given({"t": time}), self.timed[argument]
        return other._parsed(formula, argument, components, other._names)

    def exponent(self, formula: Formula, argument: str) -> Parameter:
        names = {name: meaning for name, meaning in self._names.items() if name != "p"}
        return Parameter(self._parsed(formula, argument, 1, names).with_components(1), 1)

    def _parsed(
        self, formula: Formula, argument: str, components: int, names: Mapping[str, Meaning]
    ) -> Expression:
        mesh, given, is_timed = self._mesh, formula, callable(formula) and self.is_timed(formula)
        formula = _at_time(formula, argument, names) if self._has_time else formula
        if callable(formula):
            is_revolved = mesh.coordinates == AXISYMMETRIC
            expression = Expression.of_function(
                formula, argument, mesh.dimension, components, self._bounds, is_revolved
            )
        else:
            expression = Expression(_text(formula), argument, names)
            if expression.uses("z") and mesh.dimension == 2 and 2 in mesh.labels.axes[:2]:
                raise InputError(f"`{argument}` has z, but this planar mesh's z is called y")
        expression.is_timed = self._has_time and (is_timed or "t" in expression.names)
        if expression.is_timed:
            self.timed[argument] = given, components
        return expression


def _exponent(p: Formula | None) -> dict[str, Meaning]:
    if callable(p):
        return {"p": InputError("has p, which is a Python function. Make this a function too")}
    return {} if p is None else {"p": _text(p)}
