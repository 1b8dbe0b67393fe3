"""Matplotlib, which is optional, and the files that it writes."""

from __future__ import annotations

import importlib.util
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ...runtime.errors import InputError
from ..files import replacing

_FORMATS = (".png", ".pdf", ".svg", ".jpg")


def can_plot() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def require_matplotlib() -> None:
    if not can_plot():
        raise InputError("a picture needs matplotlib: pip install matplotlib")


def check_plot(path: str) -> None:
    """Refuses a format that `figure` does not write, and any picture without Matplotlib."""
    if not path.lower().endswith(_FORMATS):
        raise InputError(
            f"a picture's file must end in one of {', '.join(_FORMATS)}, unlike {path}"
        )
    require_matplotlib()


@contextmanager
def figure(path: str, size: tuple[float, float]) -> Iterator[Any]:
    """Saved at the end of the block. Dollar signs in labels are not taken for formulas."""
    import matplotlib
    from matplotlib.ticker import LogFormatter

    with matplotlib.rc_context({"text.parse_math": False}), saved(path, size) as drawing:
        yield drawing
        for axis in (axis for ax in drawing.axes for axis in (ax.xaxis, ax.yaxis)):
            # The usual labels of a logarithmic axis are formulas.
            if axis.get_scale() == "log":
                axis.set_major_formatter(LogFormatter())
                axis.set_minor_formatter(LogFormatter())


@contextmanager
def saved(path: str, size: tuple[float, float], layout: Any = "constrained") -> Iterator[Any]:
    """A figure without pyplot, which replaces the file at the end of the block."""
    from matplotlib.figure import Figure

    drawing = Figure(figsize=size, dpi=120, layout=layout)
    yield drawing
    with replacing(path) as name:
        drawing.savefig(name, format=os.path.splitext(path)[1][1:].lower())
