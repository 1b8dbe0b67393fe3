"""Checks of Python arguments. Each returns an immutable value, or names the argument at fault."""

from __future__ import annotations

import inspect
import math
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.errors import InputError

T = TypeVar("T")
# A number, the text of a formula, or a function `f(x, y[, z])` of arrays. A vector is a sequence of
# numbers and texts, a text with commas, or a function that returns the components.
Formula = float | str | Sequence[float | str] | Callable[..., Any]
# From a value and its argument's name to the value that is kept.
Check = Callable[[Any, str], Any]


class FrozenDict(dict[Any, Any]):
    """A dictionary that cannot be changed. `frozen | changes` is a plain one."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("a model cannot be changed; `replace` makes a changed copy")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


def refusal(name: str, expected: str, value: object) -> InputError:
    text = repr(value)
    shown = text if len(text) < 80 and "\n" not in text else f"this {type(value).__name__}"
    return InputError(f"`{name}` must be {expected}, not {shown}")


EMPTY = FrozenDict()


def check_fields(instance: Any, checks: Mapping[str, Check], prefix: str = "") -> None:
    """Replaces those fields of a frozen dataclass by their checked values."""
    for name, check in checks.items():
        object.__setattr__(instance, name, check(getattr(instance, name), prefix + name))


def build(kind: type[T], keywords: Mapping[str, Any]) -> T:
    """A dataclass from keywords that a function has collected for it."""
    known = list(inspect.signature(kind).parameters)
    for name in keywords.keys() - set(known):
        raise InputError(f"there is no argument `{name}`, only {', '.join(known)}")
    return kind(**keywords)


def _unwrapped(value: Any) -> Any:
    """Optimisers hand out NumPy's scalars and arrays of no dimension."""
    return value.item() if isinstance(value, np.generic | np.ndarray) and not value.ndim else value


def is_number(value: object) -> bool:
    return isinstance(value := _unwrapped(value), numbers.Real) and not isinstance(value, bool)


def is_sequence(value: object) -> bool:
    return isinstance(_unwrapped(value), list | tuple | np.ndarray)


def optional(check: Check) -> Check:
    return lambda value, name: None if value is None else check(value, name)


def number(above: float = -math.inf, inclusive: bool = False, most: float = math.inf) -> Check:
    def check(value: Any, name: str) -> float:
        is_finite = is_number(value) and math.isfinite(value)
        if is_finite and (value >= above if inclusive else value > above) and value <= most:
            return float(value)
        low = f" {'of at least' if inclusive else 'greater than'} {above:g}" * math.isfinite(above)
        raise refusal(
            name, f"a number{low}" + f" and at most {most:g}" * math.isfinite(most), value
        )

    return check


def whole(least: int) -> Check:
    def check(value: Any, name: str) -> int:
        if is_number(value) and least <= value < 2**63 and value == int(value):
            return int(value)
        raise refusal(name, f"a whole number of at least {least}", value)

    return check


def flag(value: Any, name: str) -> bool:
    if isinstance(plain := _unwrapped(value), int) and plain in (0, 1):
        return bool(plain)
    raise refusal(name, "True or False", value)


def one_of(*words: str) -> Check:
    def check(value: Any, name: str) -> str:
        if isinstance(value, str) and value in words:
            return str(value)
        raise refusal(name, f"{', '.join(map(repr, words[:-1]))} or {words[-1]!r}", value)

    return check


def vector(*lengths: int) -> Check:
    def check(value: Any, name: str) -> tuple[float, ...]:
        is_vector = is_sequence(value) and len(value) in lengths and all(map(is_number, value))
        if is_vector and all(map(math.isfinite, value)):
            return tuple(map(float, value))
        raise refusal(name, f"{' or '.join(map(str, lengths))} numbers", value)

    return check


def corners(value: Any, name: str) -> tuple[float, ...]:
    """Two points, as such or as one list of coordinates."""
    if is_sequence(value) and len(value) == 2 and all(map(is_sequence, value)):
        value = [*value[0], *value[1]]
    return tuple(vector(4, 6)(value, name))


def path(value: Any, name: str) -> str:
    if isinstance(value, str | os.PathLike) and (text := os.fspath(value)):
        return os.path.expanduser(text)
    raise refusal(name, "a file's path", value)


def group_name(value: Any, name: str) -> str:
    """A physical group's name, or its tag."""
    if (isinstance(value, str) and value.strip()) or (is_number(value) and value == int(value)):
        return str(value) if isinstance(value, str) else str(int(value))
    raise refusal(name, "a name or a tag", value)


def several(check: Check) -> Check:
    """A sequence of such values, or a single one."""
    return lambda value, name: tuple(
        check(each, name) for each in (value if is_sequence(value) else [value])
    )


def by_name(check: Check) -> Check:
    def checked(value: Any, name: str) -> FrozenDict:
        if not isinstance(value, Mapping):
            raise refusal(name, "a dictionary by name", value)
        found = {group_name(key, f"{name}'s key"): each for key, each in value.items()}
        if len(found) < len(value):
            raise InputError(f"`{name}` has one tag both as a number and as a text")
        return FrozenDict({key: check(each, f"{name}[{key!r}]") for key, each in found.items()})

    return checked


def instance_of(*types: type) -> Check:
    def check(value: Any, name: str) -> Any:
        if not isinstance(value, types):
            raise refusal(name, " or ".join(f"a {each.__name__}" for each in types), value)
        return value

    return check


def constant(value: Any, name: str) -> float | str:
    """A number, or the text of a formula without the coordinates."""
    if isinstance(value, str) and value.strip():
        return str(value)
    if is_number(value) and math.isfinite(value):
        return float(value)
    raise refusal(name, "a finite number or the text of a formula", value)


def formula(value: Any, name: str) -> Formula:
    if is_sequence(value) and 0 < len(value) <= 3:
        return tuple(constant(each, f"{name}[{index}]") for index, each in enumerate(value))
    if isinstance(value, str) or is_number(value):
        return constant(value, name)
    if not callable(value):
        raise refusal(
            name, "a number, the text of a formula, up to three of those, or a function", value
        )
    function: Callable[..., Any] = value
    return function


def formula_above(least: float, inclusive: bool = False) -> Check:
    """The values of a text or a function are checked where they are used."""
    return lambda value, name: (number(least, inclusive) if is_number(value) else formula)(
        value, name
    )


def points(value: Any, name: str) -> Floats:
    """A read-only copy, whose last axis has the coordinates."""
    try:
        found = np.array(value)
    except ValueError:
        found = np.array(None)
    if found.dtype.kind not in "iuf" or not found.ndim or found.shape[-1] not in (2, 3):
        shape = f", but its shape is {found.shape}" * bool(found.ndim and found.dtype.kind in "iuf")
        raise InputError(f"`{name}` must be an array of numbers with a row for each point{shape}")
    if not np.isfinite(found).all():
        raise InputError(f"`{name}` must be finite")
    found = found.astype(float)
    found.flags.writeable = False
    return found
