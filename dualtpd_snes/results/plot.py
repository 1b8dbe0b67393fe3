"""A picture of the solution. The ranks sample its pixels, so no rank needs the whole mesh."""

from __future__ import annotations

import importlib.util
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError, on_root
from ..meshes.locate import locate
from ..meshes.mesh import Mesh
from ..parallel import largest, summed
from .files import check_writable, replacing
from .solution import Solution

_PIXELS = 700
_FORMATS = (".png", ".pdf", ".svg", ".jpg")


def can_plot() -> bool:
    return importlib.util.find_spec("matplotlib") is not None


def check_plot(path: str) -> None:
    if not path.lower().endswith(_FORMATS):
        raise InputError(f"-plot must end in one of {', '.join(_FORMATS)}, unlike {path}")
    if not can_plot():
        raise InputError("-plot needs matplotlib: pip install matplotlib")
    check_writable(path, "plot")


def check_slice(mesh: Mesh, plane: tuple[int, float]) -> None:
    if mesh.dimension == 2:
        raise InputError("-plot_slice is for 3D meshes")
    low, high = mesh.bounds[:, plane[0]]
    if not low <= plane[1] <= high:
        raise InputError(
            f"-plot_slice misses the mesh, which runs from {low:g} to {high:g} m there"
        )


@contextmanager
def figure(path: str, size: tuple[float, float]) -> Iterator[Any]:
    """Saved at the end of the block. Dollar signs in labels are not taken for formulas."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"text.parse_math": False}):
        drawing = Figure(figsize=size, dpi=120, layout="constrained")
        yield drawing
        with replacing(path) as name:
            drawing.savefig(name, format=os.path.splitext(path)[1][1:].lower())


def _view(solution: Solution) -> Floats:
    """The box to show. A magnetic model's is mostly air, of which a margin is enough."""
    mesh, model = solution.mesh, solution.model
    marks = tuple(model.solid_marks)
    if not (model.is_magnetic and marks and mesh.has_cells(marks)):
        return mesh.bounds
    used = np.zeros(len(mesh.points), bool)
    used[mesh.cells[mesh.in_group(marks)]] = True
    extremes = np.array([sign * mesh.points[used] for sign in (-1, 1)])
    box = largest(mesh.comm, extremes.max(axis=1, initial=-math.inf)) * [[-1], [1]]
    return np.clip(box + 0.15 * np.ptp(box, axis=0).max() * np.array([[-1], [1]]), *mesh.bounds)


def write_plot(path: str, solution: Solution, plane: tuple[int, float] | None) -> None:
    mesh, box = solution.mesh, _view(solution)
    normal, level = plane or (2, box[:, -1].mean())
    axes = [axis for axis in range(3) if axis != normal]
    extent = np.ptp(box[:, axes], axis=0)
    counts = np.maximum(_PIXELS * extent / extent.max(), 20).astype(int)
    xs, ys = (
        box[0, a] + (np.arange(n) + 0.5) / n * e
        for a, n, e in zip(axes, counts, extent, strict=True)
    )
    points = np.full((counts.prod(), mesh.dimension), level)
    points[:, axes] = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)

    rows, cells = locate(mesh, points)
    layers = np.zeros((4, len(points)))
    layers[:, rows] = [
        np.ones(len(rows)),
        solution.u_at(cells, points[rows])[:, 0],
        np.linalg.norm(solution.du[cells], axis=1),
        mesh.cell_marks[cells],
    ]
    inside, u, size, marks = summed(mesh.comm, layers).reshape(4, len(ys), len(xs))
    u, size = np.where(inside, [u, size], np.nan)

    def draw() -> None:
        is_scalar = solution.model.kind == "plaplace"
        label = "u" if is_scalar else "|B| (T)" if solution.model.is_magnetic else "|curl u|"
        with figure(path, (6.4, 1 + 4.4 * min(max(extent[1] / extent[0], 0.3), 1.3))) as drawing:
            ax, window = drawing.subplots(), {"extent": box[:, axes].T.ravel(), "origin": "lower"}
            drawing.colorbar(ax.imshow(u if is_scalar else size, **window), label=label)
            known = u[np.isfinite(u)]
            if (
                not solution.model.has_edges
                and len(known)
                and np.ptp(known) > 1e-12 * abs(known).max()
            ):
                levels = np.linspace(known.min(), known.max(), 22)[1:-1]
                ax.contour(xs, ys, u, levels, colors="white", linewidths=0.5, linestyles="solid")
            outline = np.diff(marks, axis=0, prepend=marks[:1]) != 0
            outline |= np.diff(marks, axis=1, prepend=marks[:, :1]) != 0
            ax.imshow(np.where(outline, 0.6, np.nan), cmap="gray", vmin=0, vmax=1, **window)
            ax.set(xlabel=f"{'xyz'[axes[0]]} (m)", ylabel=f"{'xyz'[axes[1]]} (m)")
            if mesh.dimension == 3:
                ax.set_title(f"{'xyz'[normal]} = {level:.4g} m")

    on_root(mesh.comm, draw)
