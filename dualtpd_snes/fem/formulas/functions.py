"""A user's Python function of the coordinates, with checks on its signature and its results."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from .differences import gradient

# More points than a vector has components, so that the shape of a result has only one meaning.
_FEWEST_POINTS = 4
# Rounding may change a value by this share of the largest, and by this much where all cancel.
_RELATIVE, _ABSOLUTE = 1e-4, 1e-8
_POSITIONAL = inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD
_ADVICE = (
    "It is given NumPy arrays: use np.where for if, & and | for and and or, and np.sin for "
    "math.sin, or wrap it in np.vectorize"
)
# In the messages of Python and NumPy, where an array stands in the place of a number.
_NEEDS_NUMBERS = "truth value of an array", "arrays can be converted to Python scalars"


def label(argument: str) -> str:
    """What messages call a formula or a function."""
    return f"`{argument}`"


class PythonFunction:
    """`f(x, y)` or `f(x, y, z)` of arrays. Only the ranks on which it fails raise InputError."""

    def __init__(
        self,
        function: Callable[..., Any],
        argument: str,
        dimension: int,
        components: int,
        bounds: Floats,
        is_revolved: bool,
    ) -> None:
        self._function, self.argument, self._bounds = function, argument, np.asarray(bounds, float)
        self.dimension, self.components = dimension, components
        self.title: str = getattr(function, "__name__", type(function).__name__)
        self._is_pointwise = False
        if not callable(function):
            raise InputError(f"{label(argument)} must be a function, not {type(function).__name__}")
        self._arguments = self._argument_count(is_revolved)

    def error(self, cause: str) -> InputError:
        return InputError(f"{label(self.argument)}, the Python function {self.title}, {cause}")

    @property
    def doubt(self) -> str:
        """The message that says why error bounds that depend on this function are an estimate."""
        return f"{label(self.argument)} is a Python function and can only be sampled"

    def __call__(self, points: Floats) -> Floats:
        """The values, (components, points), which need not be finite."""
        values = self._values(points)
        if not self._is_pointwise and len(points) > _FEWEST_POINTS:
            # A norm or a maximum over all the points would pass for a constant.
            again, sizes = self._values(points[-1:]), np.nan_to_num(np.abs(values), posinf=0)
            if (np.abs(again - values[:, -1:]) > _RELATIVE * sizes.max() + _ABSOLUTE).any():
                raise self.error(
                    "gives different values at the same point. It is given arrays, and must treat "
                    "each point by itself: use np.hypot and np.maximum, not norm and max"
                )
            self._is_pointwise = True
        return values

    def gradient(self, points: Floats, values: Floats) -> Floats:
        """(dimension, components, points), given the `values` at the points."""
        return gradient(self._where_defined, points[:, : self.dimension], values, self._bounds)

    def _where_defined(self, points: Floats) -> Floats:
        """NaN at the points for which the function fails, as it may outside its domain."""
        try:
            return self._values(points)
        except InputError:
            if len(points) == 1:
                return np.full((self.components, 1), np.nan)
        return np.hstack([self._where_defined(half) for half in np.array_split(points, 2)])

    def _argument_count(self, is_revolved: bool) -> int:
        names = "rz" if is_revolved else "xyz"[: self.dimension]
        counts = [self.dimension]
        if isinstance(self._function, np.ufunc):
            # One more argument would be taken for its output.
            counts, has = [n for n in counts if n == self._function.nin], ""
        else:
            try:
                signature = inspect.signature(self._function)
            except (TypeError, ValueError):
                return self.dimension
            counts, has = [n for n in counts if _takes(signature, n)], f", not {signature}"
        if not counts:
            place = "a body of revolution" if is_revolved else f"a {self.dimension}D mesh"
            raise self.error(f"must take the arguments ({', '.join(names)}) on {place}{has}")
        return counts[0]

    def _values(self, points: Floats) -> Floats:
        if not (count := len(points)):
            return np.empty((self.components, 0))
        # A copy, which the function may write to.
        arguments = np.zeros((self._arguments, max(count, _FEWEST_POINTS)))
        arguments[: self.dimension, :count] = points.T[: self.dimension]
        arguments[:, count:] = arguments[:, :1]
        try:
            with np.errstate(all="ignore"):
                result = self._function(*arguments)
        except Exception as error:
            said = " ".join(str(error).split())[:300].rstrip(".")
            advice = f". {_ADVICE}" * any(words in said for words in _NEEDS_NUMBERS)
            cause = f"raised {type(error).__name__}{f': {said}' * bool(said)}{advice}"
            raise self.error(cause) from error
        values = np.empty((self.components, arguments.shape[1]))
        for row, part in zip(values, self._parts(result, len(values[0])), strict=True):
            row[:] = self._numbers(part, len(row))
        return values[:, :count]

    def _parts(self, result: Any, count: int) -> Any:
        """One for each component."""
        is_sequence = isinstance(result, list | tuple)
        shape = (len(result),) if is_sequence else getattr(result, "shape", ())
        if shape[:1] == (self.components,) and (self.components > 1 or is_sequence or shape[1:]):
            return result
        if self.components == 1 and shape in ((), (count,)):
            return [result]
        found = f"an array of shape {shape}" if shape else "a single value"
        found = f"a sequence of {len(result)}" if is_sequence else found
        raise self._shape_error("None" if result is None else found, count)

    def _numbers(self, part: Any, count: int) -> Any:
        try:
            array = np.asanyarray(part)
        except Exception as error:
            raise self._shape_error(f"a {type(part).__name__} that is no array", count) from error
        if array.dtype.kind == "c":
            raise self.error("returned complex numbers, but must return real ones")
        if array.dtype.kind not in "biuf":
            found = f"an array of {array.dtype}" if array.ndim else f"a {type(part).__name__}"
            raise self._shape_error("None" if part is None else found, count)
        if array.shape not in ((), (count,)):
            raise self._shape_error(f"a component of shape {array.shape}", count)
        return np.ma.filled(array.astype(float, copy=False), np.nan)

    def _shape_error(self, found: str, count: int) -> InputError:
        wanted = "a number, or an array of the shape of its arguments"
        if self.components > 1:
            wanted = f"{self.components} components, each {wanted}"
        return self.error(f"returned {found} for {count} points, but must return {wanted}")


def _takes(signature: inspect.Signature, count: int) -> bool:
    """Whether it takes so many coordinates. A parameter such as `k=2` is not meant for one."""
    try:
        signature.bind(*range(count))
    except TypeError:
        return False
    filled = [p for p in signature.parameters.values() if p.kind in _POSITIONAL][:count]
    return all(p.default is p.empty or p.name.lower() in ("x", "y", "z") for p in filled)
