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
    from .api.model import CurlProblem, Magnetostatics, Model, ScalarProblem
    from .fem.estimates.estimator import Estimate
    from .hosts.dolfinx import from_dolfinx
    from .hosts.problem import SaddleProblem
    from .hosts.skfem import from_skfem
    from .hosts.variational.from_ufl import from_ufl
    from .laws.base import Law
    from .laws.bounded import BornInfeldLaw, HuberLaw, MinimalSurfaceLaw, TotalVariationLaw
    from .laws.composed import ScaledLaw, StrainLimitedLaw, YieldLaw
    from .laws.density import Density
    from .laws.exponential import ExponentialLaw
    from .laws.orthotropic import OrthotropicDensity
    from .laws.piecewise import PiecewiseLaw
    from .laws.power import LinearLaw, PowerLaw
    from .laws.table import TableLaw
    from .model.results.result import ConvergenceError, Result
    from .model.statement.conditions import Dirichlet, Neumann, Robin
    from .model.statement.materials import BHCurve, Material
    from .model.statement.mesh import Mesh
    from .model.statement.paths import Arc, Line
    from .model.statement.windings import Winding
    from .runtime.errors import InputError

__all__ = [
    "Arc",
    "BHCurve",
    "BornInfeldLaw",
    "ConvergenceError",
    "CurlProblem",
    "Density",
    "Dirichlet",
    "Estimate",
    "ExponentialLaw",
    "HuberLaw",
    "InputError",
    "Law",
    "Line",
    "LinearLaw",
    "Magnetostatics",
    "Material",
    "Mesh",
    "MinimalSurfaceLaw",
    "Model",
    "Neumann",
    "OrthotropicDensity",
    "PiecewiseLaw",
    "PowerLaw",
    "Result",
    "Robin",
    "SaddleProblem",
    "ScalarProblem",
    "ScaledLaw",
    "StrainLimitedLaw",
    "TableLaw",
    "TotalVariationLaw",
    "Winding",
    "YieldLaw",
    "__version__",
    "from_dolfinx",
    "from_skfem",
    "from_ufl",
]

# Loaded on first use, because the command has to read its options before PETSc starts.
_HOMES = {
    "Arc": "model.statement.paths",
    "BHCurve": "model.statement.materials",
    "BornInfeldLaw": "laws.bounded",
    "ConvergenceError": "model.results.result",
    "CurlProblem": "api.model",
    "Density": "laws.density",
    "Dirichlet": "model.statement.conditions",
    "Estimate": "fem.estimates.estimator",
    "ExponentialLaw": "laws.exponential",
    "HuberLaw": "laws.bounded",
    "InputError": "runtime.errors",
    "Law": "laws.base",
    "Line": "model.statement.paths",
    "LinearLaw": "laws.power",
    "Magnetostatics": "api.model",
    "Material": "model.statement.materials",
    "Mesh": "model.statement.mesh",
    "MinimalSurfaceLaw": "laws.bounded",
    "Model": "api.model",
    "Neumann": "model.statement.conditions",
    "OrthotropicDensity": "laws.orthotropic",
    "PiecewiseLaw": "laws.piecewise",
    "PowerLaw": "laws.power",
    "Result": "model.results.result",
    "Robin": "model.statement.conditions",
    "SaddleProblem": "hosts.problem",
    "ScalarProblem": "api.model",
    "ScaledLaw": "laws.composed",
    "TableLaw": "laws.table",
    "TotalVariationLaw": "laws.bounded",
    "Winding": "model.statement.windings",
    "StrainLimitedLaw": "laws.composed",
    "YieldLaw": "laws.composed",
    "from_dolfinx": "hosts.dolfinx",
    "from_skfem": "hosts.skfem",
    "from_ufl": "hosts.variational.from_ufl",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)] in (__name__, "-m" + __name__)
    return os.path.basename(program) == "dualtpd"


if not _is_the_command():
    from .runtime.registration import register

    register(sys.argv)
