"""The JSON report. See docs/formats.md."""

from __future__ import annotations

import json
import math
import platform
from typing import Any

import mpi4py
import numpy as np
import petsc4py
from petsc4py import PETSc

from ..version import __version__
from .files import write_text

FORMAT = 1
Report = dict[str, Any]


def versions() -> dict[str, str]:
    return {
        "dualtpd": __version__,
        "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
        "petsc4py": petsc4py.__version__,
        "mpi4py": mpi4py.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }


def plain(value: Any) -> Any:
    """As JSON's own types, with null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_report(path: str, report: Report) -> None:
    write_text(path, json.dumps(plain(report), indent=1, allow_nan=False) + "\n")
