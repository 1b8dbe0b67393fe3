"""A model's formulas, and the names that they may use besides the coordinates."""

from __future__ import annotations

import graphlib
import re
from collections.abc import Iterable, Mapping

import numpy as np

from ...fem.assembly.parameter import Parameter
from ...fem.formulas.expression import CONSTANTS, FUNCTIONS, Expression, Meaning
from ...fem.meshes.coordinates import AXISYMMETRIC
from ...fem.meshes.mesh import Mesh
from ...runtime.errors import InputError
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


def _constant(value: float | str, argument: str, names: Mapping[str, Meaning]) -> float:
    formula = Expression(_text(value), argument, names).with_components(1)
    if not formula.is_constant:
        raise InputError(f"`{argument}` is one number, so {value!r} cannot depend on the place")
    return float(formula(np.zeros((1, 3)))[0, 0])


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
    return [f"no formula uses `constants[{n!r}]`." for n in description.constants if n not in used]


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
        self._names, self._bounds = names, mesh.bounds
        # An exponent's faults go by its own name, and not by that of a formula that uses it.
        if self._p is not None:
            self.exponent(self._p, "material.p")

    def number(self, value: float | str, argument: str) -> float:
        return _constant(value, argument, self._names)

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

    def exponent(self, formula: Formula, argument: str) -> Parameter:
        names = {name: meaning for name, meaning in self._names.items() if name != "p"}
        return Parameter(self._parsed(formula, argument, 1, names).with_components(1), 1)

    def _parsed(
        self, formula: Formula, argument: str, components: int, names: Mapping[str, Meaning]
    ) -> Expression:
        mesh = self._mesh
        if callable(formula):
            is_revolved = mesh.coordinates == AXISYMMETRIC
            return Expression.of_function(
                formula, argument, mesh.dimension, components, self._bounds, is_revolved
            )
        expression = Expression(_text(formula), argument, names)
        if expression.uses("z") and mesh.dimension == 2 and 2 in mesh.labels.axes[:2]:
            raise InputError(f"`{argument}` has z, but this planar mesh's z is called y")
        return expression


def _exponent(p: Formula | None) -> dict[str, Meaning]:
    if callable(p):
        return {"p": InputError("has p, which is a Python function. Make this a function too")}
    return {} if p is None else {"p": _text(p)}
