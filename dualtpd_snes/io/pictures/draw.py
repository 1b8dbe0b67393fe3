"""Pictures on axes and in files. Every function is collective, and only rank 0 draws.

`unit` is the model's own unit of length, which the view's overrides.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from mpi4py import MPI

from ...fem.assembly.discretisation import Discretisation
from ...fem.solution import Solution
from ...runtime.errors import InputError, on_root
from .figures import check_plot, require_matplotlib, saved
from .frame import Frame
from .model_picture import ModelPicture
from .quantities import Quantity
from .solution_picture import SolutionPicture
from .view import View

Picture = ModelPicture | SolutionPicture


def check_view(model: Discretisation, view: View, unit: str | None = None) -> None:
    """Refuses what does not fit the model. The window is checked only if its unit is known."""
    Frame(model, view if unit or view.unit else replace(view, window=None), unit or "m")
    Quantity.named(model, view.quantity)
    if view.lines and model.has_edges:
        raise InputError("`lines` must be 0 or left out: a slice of a 3D field has no flux lines")


def draw_solution(solution: Solution, view: View, unit: str, ax: Any = None) -> Any:
    """On `ax`, or on a new pyplot figure. Returns the axes on rank 0, and None on the others."""
    return _draw(solution.comm, lambda: _solution_picture(solution, view, unit), ax)


def draw_model(model: Discretisation, view: View, unit: str, ax: Any = None) -> Any:
    """As `draw_solution`. It refuses the settings that `View.for_model` leaves out."""
    return _draw(model.mesh.comm, lambda: ModelPicture(model, view, unit), ax)


def write_solution_picture(
    path: str | os.PathLike[str], solution: Solution, view: View, unit: str
) -> None:
    _write(solution.comm, lambda: _solution_picture(solution, view, unit), os.fspath(path))


def write_model_picture(
    path: str | os.PathLike[str], model: Discretisation, view: View, unit: str
) -> None:
    _write(model.mesh.comm, lambda: ModelPicture(model, view, unit), os.fspath(path))


def _solution_picture(solution: Solution, view: View, unit: str) -> SolutionPicture:
    check_view(solution.model, view, unit)
    return SolutionPicture(solution, view, unit)


def _draw(comm: MPI.Comm, make: Callable[[], Picture], ax: Any) -> Any:
    on_root(comm, lambda: _check_axes(ax))
    picture = make()
    if comm.rank:
        return None
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=_size(picture), layout=_layout()).subplots()
    picture.draw(ax)
    return ax


def _write(comm: MPI.Comm, make: Callable[[], Picture], path: str) -> None:
    on_root(comm, lambda: check_plot(path))
    picture = make()

    def write() -> None:
        with saved(path, _size(picture), _layout()) as drawing:
            picture.draw(drawing.subplots())

    on_root(comm, write)


def _check_axes(ax: Any) -> None:
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is not None and not (isinstance(ax, Axes) and ax.name == "rectilinear"):
        raise InputError(f"`ax` must be one plain Matplotlib Axes, not a {type(ax).__name__}")


def _layout() -> Any:
    """Compression keeps a colour bar as high as axes of a fixed aspect."""
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    return ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1, compress=True)


def _size(picture: Picture) -> tuple[float, float]:
    """In inches."""
    width, height = np.ptp(picture.frame.window, axis=0)
    return picture.width, 1 + 4.4 * float(np.clip(height / width, 0.3, 1.3))
