"""Formulas in x, y and z, with their derivatives. A text is parsed, and never run as code."""

from __future__ import annotations

import ast
import copy
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ...laws.table import MU0
from ...runtime.arrays import Floats
from ...runtime.diagnostics import listed
from ...runtime.errors import InputError, shown
from .functions import PythonFunction, label

LONGEST = 200_000
PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
CONSTANTS = {"pi": math.pi, "e": math.e, "mu0": MU0}
_COORDINATES = "xyz"

# A function, and its partial derivatives given its arguments and then its value.
_Rule = tuple[Callable[..., Any], ...]
_POWER: _Rule = (np.power, lambda a, b, v: b * a ** (b - 1), lambda a, b, v: v * np.log(a))
FUNCTIONS: dict[str, _Rule] = {
    "sin": (np.sin, lambda a, v: np.cos(a)),
    "cos": (np.cos, lambda a, v: -np.sin(a)),
    "tan": (np.tan, lambda a, v: 1 + v * v),
    "asin": (np.arcsin, lambda a, v: (1 - a * a) ** -0.5),
    "acos": (np.arccos, lambda a, v: -((1 - a * a) ** -0.5)),
    "atan": (np.arctan, lambda a, v: 1 / (1 + a * a)),
    "atan2": (
        np.arctan2,
        lambda a, b, v: b / (a * a + b * b),
        lambda a, b, v: -a / (a * a + b * b),
    ),
    "sinh": (np.sinh, lambda a, v: np.cosh(a)),
    "cosh": (np.cosh, lambda a, v: np.sinh(a)),
    "tanh": (np.tanh, lambda a, v: 1 - v * v),
    "exp": (np.exp, lambda a, v: v),
    "log": (np.log, lambda a, v: 1 / a),
    "log10": (np.log10, lambda a, v: 1 / (a * math.log(10))),
    "sqrt": (np.sqrt, lambda a, v: 0.5 / v),
    "abs": (np.abs, lambda a, v: np.sign(a)),
    "sign": (np.sign, lambda a, v: 0.0),
    "floor": (np.floor, lambda a, v: 0.0),
    "hypot": (np.hypot, lambda a, b, v: a / v, lambda a, b, v: b / v),
    "min": (np.minimum, lambda a, b, v: 1.0 * (a <= b), lambda a, b, v: 1.0 * (a > b)),
    "max": (np.maximum, lambda a, b, v: 1.0 * (a >= b), lambda a, b, v: 1.0 * (a < b)),
    "pow": _POWER,
}


def _comparison(compare: Callable[..., Any]) -> _Rule:
    return lambda a, b: 1.0 * compare(a, b), lambda *_: 0.0, lambda *_: 0.0


_OPERATORS: dict[type, _Rule] = {
    ast.Add: (np.add, lambda *_: 1.0, lambda *_: 1.0),
    ast.Sub: (np.subtract, lambda *_: 1.0, lambda *_: -1.0),
    ast.Mult: (np.multiply, lambda a, b, v: b, lambda a, b, v: a),
    ast.Div: (np.divide, lambda a, b, v: 1 / b, lambda a, b, v: -v / b),
    ast.Pow: (lambda a, b: a**b, *_POWER[1:]),
    ast.USub: (np.negative, lambda *_: -1.0),
    ast.UAdd: (np.positive, lambda *_: 1.0),
    ast.Lt: _comparison(np.less),
    ast.LtE: _comparison(np.less_equal),
    ast.Gt: _comparison(np.greater),
    ast.GtE: _comparison(np.greater_equal),
}
_NAMES = {rule: kind.__name__ for kind, rule in _OPERATORS.items()}
_NAMES |= {rule: name for name, rule in FUNCTIONS.items()}
_T = TypeVar("_T")


@dataclass(frozen=True)
class _Component:
    function: PythonFunction
    index: int


# In postfix order: a number, the name of a coordinate, a component of a Python function, or a rule
# for the values before it.
_Step = np.float64 | str | _Component | _Rule
_Program = list[_Step]
_Result = tuple[Any, dict[int, Any]]  # values, and their derivatives by axis


# A pulse's tail counts as zero below this, where the energy of its field would underflow.
_FAINTEST = 1e-40


class Tabulated:
    """A function of one argument that is linear between its points, and constant beyond them."""

    def __init__(self, arguments: Floats, values: Floats) -> None:
        self.arguments, self.values = arguments, values
        self.reach = [math.inf, -math.inf]  # the least and the largest argument so far
        slopes = np.pad(np.diff(values) / np.diff(arguments), 1)
        self.rule: _Rule = self._at, lambda a, v: slopes[np.searchsorted(arguments, a)]

    def _at(self, a: Any) -> Any:
        self.reach = [np.min(a, initial=self.reach[0]), np.max(a, initial=self.reach[1])]
        return np.interp(a, self.arguments, self.values)


# Of a name: a number, or one for each point; the text of a formula that stands in its place; a
# table; or why it has none.
Meaning = float | Floats | str | Tabulated | InputError


class Expression:
    """One formula, or several with commas between. `argument` names it in messages."""

    # With any of these it has no enclosure, and can only be sampled.
    functions: tuple[PythonFunction, ...] = ()
    # It has other values at other times.
    is_timed = False

    def __init__(self, text: str, argument: str, constants: Mapping[str, Meaning] = {}) -> None:
        self.text, self.argument = text, argument
        self._constants: dict[str, Meaning] = {**CONSTANTS, **constants}
        self.names: set[str] = set()  # of the constants that it uses, by way of others too
        if len(text) > LONGEST:
            raise InputError(f"{label(argument)} is longer than the limit of {LONGEST} characters")
        try:
            tree = _parsed(text)
            formulas = tree.elts if isinstance(tree, ast.Tuple) else [tree]
            programs = [self._compile(formula) for formula in formulas]
        except (SyntaxError, OverflowError) as error:
            raise self._error(f"cannot be read ({error.args[0]})") from None
        except (RecursionError, MemoryError):
            raise self._error(
                "is nested too deeply; put the terms of a very long sum in brackets, 500 at a time"
            ) from None
        self._hold(programs)

    @classmethod
    def of_function(
        cls,
        function: Callable[..., Any],
        name: str,
        dimension: int,
        components: int,
        bounds: Floats,
        is_revolved: bool = False,
    ) -> Expression:
        """Of `function(x, y)` or `function(x, y, z)`, which is not called here; if the mesh
        `is_revolved`, of `function(r, z)`. `bounds` are the mesh's lowest and highest corners, from
        which finite differences take their steps. `text` tells functions apart in this process."""
        own = PythonFunction(function, name, dimension, components, bounds, is_revolved)
        expression = cls("0", name)
        expression.text = f"<function {own.title} at {id(function):#x}>"
        return expression._hold([[_Component(own, index)] for index in range(components)])

    def _hold(self, programs: list[_Program]) -> Expression:
        self._programs, self.components = programs, len(programs)
        self.functions = tuple(
            dict.fromkeys(s.function for p in programs for s in p if isinstance(s, _Component))
        )
        has_point_values = any(isinstance(s, np.ndarray) for p in programs for s in p)
        self.is_constant = not (has_point_values or any(map(self.uses, _COORDINATES)))
        return self

    def _error(self, cause: str) -> InputError:
        if self.functions:
            return self.functions[0].error(cause)
        shown = self.text if len(self.text) < 80 else self.text[:77] + "..."
        return InputError(f"{label(self.argument)} {shown!r} {cause}")

    def uses(self, coordinate: str) -> bool:
        if any(coordinate in _COORDINATES[: each.dimension] for each in self.functions):
            return True
        return any(isinstance(s, str) and s == coordinate for p in self._programs for s in p)

    def _compile(self, formula: ast.expr) -> _Program:
        """Without recursion, since a sum is as deep as it has terms."""
        backwards, waiting = [], [formula]
        while waiting:
            step, operands = self._step(waiting.pop())
            backwards.append(step)
            waiting += operands
            if len(backwards) > 2 * LONGEST:
                raise self._error("is too long, once its names are written out")
        return backwards[::-1]

    def _step(self, node: ast.expr) -> tuple[_Step, list[ast.expr]]:
        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return np.float64(value), []
            case ast.Name(id=name) if name in self._constants:
                self.names.add(name)
                if isinstance(known := self._constants[name], InputError):
                    raise self._error(str(known))
                if isinstance(known, Tabulated):
                    raise self._error(f"needs an argument for the table {name}, as in {name}(t)")
                if isinstance(known, str):
                    return _OPERATORS[ast.UAdd], [_parsed(known)]
                return np.float64(known), []
            case ast.Name(id="x" | "y" | "z" as name):
                return name, []
            case ast.Name(id=name):
                usable = (n for n, v in self._constants.items() if not isinstance(v, InputError))
                names = listed([*_COORDINATES, *usable], 30)
                raise self._error(f"has the unknown name {name!r}; the names are {names}")
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [operand]
            case (
                ast.BinOp(left=left, op=op, right=right)
                | ast.Compare(left=left, ops=[op], comparators=[right])
            ) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [left, right]
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if isinstance(table := self._constants.get(name), Tabulated):
                    if len(arguments) != 1:
                        raise self._error(f"needs 1 argument for the table {name}")
                    self.names.add(name)
                    return table.rule, arguments
                if name not in FUNCTIONS:
                    names = ", ".join(FUNCTIONS)
                    raise self._error(f"has the unknown function {name!r}; there are {names}")
                if len(arguments) != len(FUNCTIONS[name]) - 1:
                    raise self._error(f"needs {len(FUNCTIONS[name]) - 1} argument(s) for {name}")
                return FUNCTIONS[name], arguments
        raise self._error(f"is not a formula: {ast.unparse(node)[:40]!r} is not allowed")

    def with_components(self, count: int) -> Expression:
        """Checks the number of components. A single 0 stands for the zero vector."""
        if self.components == 1 and self.is_zero:
            self._programs, self.components = self._programs * count, count
        if self.components != count:
            raise self._error(f"has {self.components} component(s), but needs {count}")
        return self

    def __add__(self, other: Expression) -> Expression:
        """The sum, which messages call by the first summand's name."""
        pairs = zip(self._programs, other._programs, strict=True)
        return copy.copy(self)._hold([[*a, *b, _OPERATORS[ast.Add]] for a, b in pairs])

    def part(self, components: slice) -> Expression:
        return copy.copy(self)._hold(self._programs[components])

    @property
    def is_zero(self) -> bool:
        return self.is_constant and not (self.is_timed or self(np.zeros((1, 3))).any())

    def __call__(self, points: Floats) -> Floats:
        """The values, (points, components). On a planar mesh, z is 0."""
        values = self._finite(np.ascontiguousarray(self.unchecked(points).T), points, "")
        return np.where(np.abs(values) < _FAINTEST, 0, values) if self.is_timed else values

    def unchecked(self, points: Floats) -> Floats:
        """The values as (components, points), finite or not."""
        result = np.empty((self.components, len(points)))
        for index, (values, _) in enumerate(self._results(points, False)):
            result[index] = values
        return result

    def _results(self, points: Floats, differentiate: bool) -> Iterator[_Result]:
        """Of each component. A Python function is evaluated once for all of them."""
        known: dict[_Component, _Result] = {}
        for function in self.functions:
            values = function(points)
            slopes = function.gradient(points, values) if differentiate else np.empty((0, 3))
            for index, own in enumerate(values):
                known[_Component(function, index)] = own, dict(enumerate(slopes[:, index]))
        return (_run(program, points, differentiate, known) for program in self._programs)

    def sizes(self, points: Floats) -> Floats:
        """The largest absolute component at each point, and 0 where that is not finite."""
        return np.nan_to_num(np.abs(self.unchecked(points)).max(axis=0), posinf=0)

    def gradient(self, points: Floats) -> Floats:
        """An array (points, components, dimension)."""
        result = self.unchecked_gradient(points).transpose(2, 0, 1)
        return self._finite(result, points, " in its derivative")

    def unchecked_gradient(self, points: Floats) -> Floats:
        """The same as (components, dimension, points), finite or not."""
        result = np.zeros((self.components, points.shape[1], len(points)))
        for index, (_, partials) in enumerate(self._results(points, True)):
            for axis, partial in partials.items():
                result[index, axis] = partial
        return result

    def evaluated(self, coordinates: Sequence[_T], apply: Callable[..., _T]) -> list[_T | float]:
        """Each component in another arithmetic. `apply` is given the name of a function or of an
        operator of `ast`, and its arguments, of which some may be numbers."""
        if self.functions:
            raise TypeError("a Python function has values in no other arithmetic")
        known, results = dict(zip(_COORDINATES, coordinates, strict=False)), []
        for program in self._programs:
            stack: list[Any] = []
            for step in program:
                if isinstance(step, tuple):
                    arguments = stack[1 - len(step) :]
                    are_numbers = all(isinstance(each, float) for each in arguments)
                    value = step[0](*arguments) if are_numbers else apply(_NAMES[step], *arguments)
                    stack[1 - len(step) :] = [value]
                else:
                    stack.append(known.get(step, np.float64(0)) if isinstance(step, str) else step)
            results.append(stack[0])
        return results

    @property
    def degree(self) -> float:
        """The polynomial degree, judged from the syntax; infinite for any other formula."""
        if self.functions:
            return math.inf
        with np.errstate(all="ignore"):
            found = self.evaluated([_Degree(1)] * 3, _degree_of)
        return max(each.value if isinstance(each, _Degree) else 0 for each in found)

    def reciprocal(self, pole: float) -> Expression:
        """`1 / max(f - pole, 0)`."""
        above = np.float64(pole), _OPERATORS[ast.Sub], np.float64(0), FUNCTIONS["max"]
        programs = [[np.float64(1), *each, *above, _OPERATORS[ast.Div]] for each in self._programs]
        return copy.copy(self)._hold(programs)

    def _finite(self, values: Floats, points: Floats, where: str) -> Floats:
        if not np.isfinite(values).all():
            point = points[np.argwhere(~np.isfinite(values))[0, 0]]
            place = "" if self.is_constant else f" at {shown(point)}"
            raise self._error(f"is not finite{where}{place}")
        return values


class _Degree(NamedTuple):
    value: float


def _degree_of(name: str, *arguments: _Degree | float) -> _Degree:
    degrees = [each.value if isinstance(each, _Degree) else 0 for each in arguments]
    last = arguments[-1]
    if name in ("Add", "Sub", "USub", "UAdd"):
        return _Degree(max(degrees))
    if name == "Mult" or (name == "Div" and isinstance(last, float)):
        return _Degree(sum(degrees))
    if name in ("Pow", "pow") and isinstance(last, float) and last >= 1 and last.is_integer():
        return _Degree(degrees[0] * last)
    return _Degree(math.inf)


@lru_cache(256)
def _parsed(text: str) -> ast.expr:
    return ast.parse(text.strip().replace("^", "**"), mode="eval").body


def _run(
    program: _Program, points: Floats, differentiate: bool, known: Mapping[_Component, _Result]
) -> _Result:
    stack: list[_Result] = []
    with np.errstate(all="ignore"):
        for step in program:
            if isinstance(step, str) and (axis := _COORDINATES.index(step)) < points.shape[1]:
                stack.append((points[:, axis], {axis: 1.0} if differentiate else {}))
            elif isinstance(step, _Component):
                stack.append(known[step])
            elif not isinstance(step, tuple):
                stack.append((np.float64(0) if isinstance(step, str) else step, {}))
            else:
                function, *derivatives = step
                operands = stack[-len(derivatives) :]
                arguments = [value for value, _ in operands]
                value, partials = function(*arguments), dict[int, Any]()
                for derivative, (_, inner) in zip(derivatives, operands, strict=True):
                    outer = derivative(*arguments, value) if inner else 0.0
                    for axis, partial in inner.items():
                        term = outer * partial
                        partials[axis] = partials[axis] + term if axis in partials else term
                stack[-len(derivatives) :] = [(value, partials)]
    return stack[0]
