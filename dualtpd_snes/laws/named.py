"""The laws that options can name, and a user's own `module.Class`."""

from __future__ import annotations

import importlib
import sys

from ..runtime.errors import InputError
from .base import Law
from .bounded import BornInfeldLaw, HuberLaw, MinimalSurfaceLaw, TotalVariationLaw
from .checks import check_law
from .density import Density
from .exponential import ExponentialLaw
from .varying import varies

# Each with the names of its coefficients.
_NAMED: dict[str, tuple[type[Law], tuple[str, ...]]] = {
    "exponential": (ExponentialLaw, ("a0", "a1", "a2")),
    "minimal_surface": (MinimalSurfaceLaw, ()),
    "total_variation": (TotalVariationLaw, ()),
    "huber": (HuberLaw, ("b",)),
    "born_infeld": (BornInfeldLaw, ("b",)),
}


def takes_coefficients(name: str | None) -> bool:
    """Whether `law_by_name` makes this law. The power and linear laws have their own options."""
    return name not in (None, "power", "linear")


def law_by_name(
    name: str, coefficients: tuple[float, ...], components: int, option: str, folders: list[str]
) -> Law | Density:
    """The law with this name, or an instance of the user's `module.Class`.

    `option` is the option that gave the name. `folders` are searched before Python's path.
    """
    if name not in _NAMED:
        return _own_law(name, coefficients, components, f"-{option} {name}", folders)
    kind, names = _NAMED[name]
    if len(coefficients) not in (0, len(names)):
        need = f"needs {','.join(names)}" if names else f"has no meaning for {name}"
        raise InputError(f"-{option}_coefficients {need}")
    return kind(*coefficients)


def _own_law(
    path: str, coefficients: tuple[float, ...], components: int, option: str, folders: list[str]
) -> Law | Density:
    module, _, name = path.rpartition(".")
    if not module:
        raise InputError(
            f"{option}: the laws are power, linear, {', '.join(_NAMED)} and module.Class"
        )
    before = sys.path[:]
    sys.path[:0] = folders
    try:
        kind = getattr(importlib.import_module(module), name)
        if not (isinstance(kind, type) and issubclass(kind, Law | Density)):
            raise TypeError("it is not a subclass of dualtpd_snes.Law or Density")
        law: Law | Density = kind(*coefficients)
        if varies(law):
            raise TypeError("options cannot give its arrays a value at each point")
        check_law(law, (100, components))
    except Exception as error:
        raise InputError(f"{option} cannot be used: {error}") from None
    finally:
        sys.path[:] = before
    return law
