"""Scalar formulas on arrays, with exact derivatives."""

from __future__ import annotations

import math
import weakref
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

NONLINEAR = 3  # the degree of all that is not at most quadratic


def _times(first: Any, second: Any) -> Any:
    """Zero times anything is zero, as the chain rule needs for `|g|^p` at the origin."""
    product = np.multiply(first, second)
    if math.isnan(product.sum()):
        return np.where((first == 0) | (second == 0), 0.0, product)
    return product


def _truth(test: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *values: 1.0 * test(*values)


_TESTS: dict[str, Callable[..., Any]] = {
    "eq": np.equal,
    "ne": np.not_equal,
    "le": np.less_equal,
    "ge": np.greater_equal,
    "lt": np.less,
    "gt": np.greater,
    "and_condition": np.logical_and,
    "or_condition": np.logical_or,
    "not_condition": np.logical_not,
}
# By UFL's names for them.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "sum": np.add,
    "product": _times,
    "division": np.divide,
    "power": lambda base, exponent: np.asarray(base) ** exponent,
    "conditional": np.where,
    "max_value": np.maximum,
    "min_value": np.minimum,
    "ln": np.log,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "erf": special.erf,
    # Of the parts (a, x, b, y, ...), a function whose derivative is `a dx + b dy + ...`.
    "potential": lambda *parts: 0.0,
    **{name: getattr(np, name) for name in ("abs", "sign", "sqrt", "exp", "cos", "sin", "tan")},
    **{name: getattr(np, name) for name in ("cosh", "sinh", "tanh")},
    **{name: _truth(test) for name, test in _TESTS.items()},
}


class Formula:
    """A `number`, an `unknown`, a `given` value, an entry of the `test` or `trial` function, or an
    operation. Equal ones are one object."""

    _all: weakref.WeakValueDictionary[Hashable, Formula] = weakref.WeakValueDictionary()
    kind: str
    parts: tuple[Formula, ...]
    content: Any
    degree: int  # in the unknowns
    has_test: bool

    def __new__(cls, kind: str, parts: tuple[Formula, ...] = (), content: Any = None) -> Formula:
        if (formula := cls._all.get(key := (kind, parts, content))) is None:
            cls._all[key] = formula = super().__new__(cls)
            formula.kind, formula.parts, formula.content = key
            formula.degree = _degree(kind, [part.degree for part in parts])
            formula.has_test = kind == "test" or any(part.has_test for part in parts)
        return formula

    def __add__(self, other: Formula | float) -> Formula:
        return applied("sum", self, other)

    def __sub__(self, other: Formula | float) -> Formula:
        return self + applied("product", -1, other)

    def __mul__(self, other: Formula | float) -> Formula:
        return applied("product", self, other)

    def __truediv__(self, other: Formula | float) -> Formula:
        return applied("division", self, other)

    def __pow__(self, other: Formula | float) -> Formula:
        return applied("power", self, other)


def _degree(kind: str, degrees: list[int]) -> int:
    if not any(degrees):
        return int(kind == "unknown")
    if kind == "sum" or kind == "division" and not degrees[1]:
        return max(degrees)
    return min(sum(degrees), NONLINEAR) if kind == "product" else NONLINEAR


def number(value: float) -> Formula:
    return Formula("number", content=float(value))


def unknown(index: int) -> Formula:
    return Formula("unknown", content=index)


def tested(index: int) -> Formula:
    return Formula("test", content=index)


def given(source: Hashable) -> Formula:
    return Formula("given", content=source)


ZERO, ONE = number(0), number(1)


def applied(kind: str, *operands: Formula | float) -> Formula:
    parts = tuple(each if isinstance(each, Formula) else number(each) for each in operands)
    first, last = parts[0], parts[-1]
    if all(part.kind == "number" for part in parts):
        with np.errstate(all="ignore"):
            return number(OPERATIONS[kind](*(part.content for part in parts)))
    if kind == "conditional" and (first.kind == "number" or parts[1] is last):
        return parts[1] if first.content else last
    if kind == "product" and ZERO in parts or kind == "division" and first is ZERO:
        return ZERO
    if kind in ("sum", "product") and first is (ZERO if kind == "sum" else ONE):
        return last
    if kind == "sum" and last is ZERO or kind in ("product", "division", "power") and last is ONE:
        return first
    if kind == "power" and last.kind == "number" and last.content in (0, 2):
        return first * first if last.content else ONE
    return Formula(kind, parts)


def total(formulas: Iterable[Formula]) -> Formula:
    return reduce(Formula.__add__, formulas, ZERO)


def product(formulas: Iterable[Formula]) -> Formula:
    return reduce(Formula.__mul__, formulas, ONE)


def factors_of(formula: Formula) -> list[Formula]:
    """Formulas with this product. Those with unknowns are no products themselves."""
    if not formula.degree or formula.kind not in ("product", "division"):
        return [formula]
    first, last = formula.parts
    return factors_of(first) + (factors_of(last) if formula.kind == "product" else [ONE / last])


def has_potential(formulas: Iterable[Formula]) -> bool:
    return any(each.kind == "potential" for each in ordered(formulas))


def ordered(
    formulas: Iterable[Formula], is_end: Callable[[Formula], bool] = lambda _: False
) -> list[Formula]:
    """These formulas and all their parts, each after its own parts. The parts of a formula for
    which `is_end` holds are left out."""
    found: dict[Formula, None] = {}
    stack = [(formula, False) for formula in formulas][::-1]
    while stack:
        formula, has_parts = stack.pop()
        if has_parts or is_end(formula):
            found[formula] = None
        elif formula not in found:
            stack += [(formula, True), *((part, False) for part in formula.parts[::-1])]
    return list(found)


def largest_parts(formulas: Iterable[Formula], degree: int) -> list[Formula]:
    """The maximal parts of these formulas that have at most this degree in the unknowns."""
    return [f for f in ordered(formulas, lambda f: f.degree <= degree) if f.degree <= degree]


def leaves(formulas: Iterable[Formula], kind: str) -> list[Any]:
    return [formula.content for formula in ordered(formulas) if formula.kind == kind]


def replaced(formula: Formula, changes: Mapping[Formula, Formula]) -> Formula:
    new = dict(changes)
    for each in ordered([formula], changes.__contains__):
        if each not in new:
            new[each] = (
                applied(each.kind, *map(new.__getitem__, each.parts)) if each.parts else each
            )
    return new[formula]


_SLOPES: dict[str, Callable[[Formula, Formula], Formula]] = {  # given x and f(x)
    "abs": lambda x, f: applied("sign", x),
    "sqrt": lambda x, f: number(0.5) / f,
    "exp": lambda x, f: f,
    "ln": lambda x, f: ONE / x,
    "cos": lambda x, f: ZERO - applied("sin", x),
    "sin": lambda x, f: applied("cos", x),
    "tan": lambda x, f: ONE + f * f,
    "cosh": lambda x, f: applied("sinh", x),
    "sinh": lambda x, f: applied("cosh", x),
    "tanh": lambda x, f: applied("cosh", x) ** -2,
    "acos": lambda x, f: ZERO - (ONE - x * x) ** -0.5,
    "asin": lambda x, f: (ONE - x * x) ** -0.5,
    "atan": lambda x, f: ONE / (ONE + x * x),
    "erf": lambda x, f: applied("exp", ZERO - x * x) * (2 / np.sqrt(np.pi)),
}


def _chained(f: Formula, changes: list[Formula]) -> Formula:
    a, b, da, db = f.parts[0], f.parts[-1], changes[0], changes[-1]
    match f.kind:
        case "sum":
            return da + db
        case "product":
            return da * b + a * db
        case "division":
            return (da - f * db) * (ONE / b)
        case "power":
            return b * a ** (b - 1) * da + f * applied("ln", a) * db
        case "conditional":
            return applied("conditional", a, changes[1], db)
        case "max_value" | "min_value":
            return applied("conditional", applied("gt" if "max" in f.kind else "lt", a, b), da, db)
        case "potential":
            return total(s * change for s, change in zip(f.parts[::2], changes[1::2], strict=True))
        case "atan2":
            return (b * da - a * db) / (a * a + b * b)
    return ZERO if f.kind in (*_TESTS, "sign") else _SLOPES[f.kind](a, f) * da


def derivative(formula: Formula, index: int) -> Formula:
    return variation(formula, lambda other: ONE if other == index else ZERO)


def variation(formula: Formula, change_of: Callable[[int], Formula]) -> Formula:
    """The derivative in the direction that has `change_of(i)` for the unknown `i`."""
    changes: dict[Formula, Formula] = {}
    for f in ordered([formula], lambda f: not f.degree):
        if f.degree and f.parts:
            changes[f] = _chained(f, [changes[part] for part in f.parts])
        else:
            changes[f] = change_of(f.content) if f.degree else ZERO
    return changes[formula]


class Program:
    """Evaluates some formulas, and drops each array after its last use."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        self._formulas, steps = formulas, ordered(formulas)
        last_user = {part: step for step in steps for part in step.parts}
        self._steps = [
            (step, {p for p in step.parts if last_user[p] is step and p not in formulas})
            for step in steps
        ]

    def __call__(self, source: Callable[[Any], Any], unknowns: Any = ()) -> list[Any]:
        """The formulas' values. `source` returns the value of each `given` leaf."""
        values: dict[Formula, Any] = {}
        with np.errstate(all="ignore"):
            for step, spent in self._steps:
                if step.parts:
                    values[step] = OPERATIONS[step.kind](*(values[part] for part in step.parts))
                elif step.kind == "number":
                    values[step] = step.content
                else:
                    values[step] = (source if step.kind == "given" else unknowns.__getitem__)(
                        step.content
                    )
                for part in spent:
                    del values[part]
        return [values[formula] for formula in self._formulas]
