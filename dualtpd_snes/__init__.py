"""DualTPD as a PETSc SNES type. Importing this package registers `dualtpd`; see docs/python.md.

The names in `__all__` are the public interface. The modules behind them may change.
"""

from __future__ import annotations

import importlib
import os
import sys
from typing import TYPE_CHECKING, Any

from .version import __version__

if TYPE_CHECKING:
    from .hosts.dolfinx import from_dolfinx
    from .hosts.fenics.problem import from_ufl
    from .hosts.problem import SaddleProblem
    from .hosts.skfem import from_skfem
    from .laws.base import Law
    from .laws.bounded import BornInfeldLaw, HuberLaw, MinimalSurfaceLaw, TotalVariationLaw
    from .laws.composed import ScaledLaw, YieldLaw
    from .laws.density import Density
    from .laws.exponential import ExponentialLaw
    from .laws.orthotropic import OrthotropicDensity
    from .laws.piecewise import PiecewiseLaw
    from .laws.power import LinearLaw, PowerLaw
    from .laws.table import TableLaw
    from .runtime.errors import InputError

__all__ = [
    "BornInfeldLaw",
    "Density",
    "ExponentialLaw",
    "HuberLaw",
    "InputError",
    "Law",
    "LinearLaw",
    "MinimalSurfaceLaw",
    "OrthotropicDensity",
    "PiecewiseLaw",
    "PowerLaw",
    "SaddleProblem",
    "ScaledLaw",
    "TableLaw",
    "TotalVariationLaw",
    "YieldLaw",
    "__version__",
    "from_dolfinx",
    "from_skfem",
    "from_ufl",
]

# Loaded on first use, because the command has to read its options before PETSc starts.
_HOMES = {
    "BornInfeldLaw": "laws.bounded",
    "Density": "laws.density",
    "ExponentialLaw": "laws.exponential",
    "HuberLaw": "laws.bounded",
    "InputError": "runtime.errors",
    "Law": "laws.base",
    "LinearLaw": "laws.power",
    "MinimalSurfaceLaw": "laws.bounded",
    "OrthotropicDensity": "laws.orthotropic",
    "PiecewiseLaw": "laws.piecewise",
    "PowerLaw": "laws.power",
    "SaddleProblem": "hosts.problem",
    "ScaledLaw": "laws.composed",
    "TableLaw": "laws.table",
    "TotalVariationLaw": "laws.bounded",
    "YieldLaw": "laws.composed",
    "from_dolfinx": "hosts.dolfinx",
    "from_skfem": "hosts.skfem",
    "from_ufl": "hosts.fenics.problem",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)] in (__name__, "-m" + __name__)
    return os.path.basename(program) == "dualtpd"


if not _is_the_command():
    from .runtime.registration import register

    register(sys.argv)
