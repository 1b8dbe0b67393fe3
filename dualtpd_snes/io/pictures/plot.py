"""A picture of the solution. The ranks sample its pixels, so no rank needs the whole mesh."""

from __future__ import annotations

import importlib.util
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...fem.meshes.locate import locate
from ...fem.meshes.mesh import Mesh
from ...fem.solution import Solution
from ...runtime.arrays import Floats, Ints, chunks
from ...runtime.errors import InputError, on_root
from ...runtime.parallel import largest, summed
from ..files import check_writable, replacing

_PIXELS = 700
_SPACING = 20  # of the arrows, in pixels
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
        return mesh.drawn_bounds
    used = np.zeros(len(mesh.points), bool)
    used[mesh.cells[mesh.in_group(marks)]] = True
    extremes = np.array([sign * mesh.points[used] for sign in (-1, 1)])
    box = largest(mesh.comm, extremes.max(axis=1, initial=-math.inf)) * [[-1], [1]]
    return np.clip(
        box + 0.15 * np.ptp(box, axis=0).max() * np.array([[-1], [1]]), *mesh.drawn_bounds
    )


def write_plot(
    path: str, solution: Solution, plane: tuple[int, float] | None, shows_mesh: bool = False
) -> None:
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

    rows, cells = locate(mesh, points, solution.space.curves, mesh.drawn_cells())
    layers, du = np.zeros((5, len(points))), np.empty((len(rows), mesh.dimension))
    unyielded = solution.unyielded
    for run in chunks(len(rows)):
        quadrature = solution.at(cells[run], points[rows[run]])
        layers[1, rows[run]], du[run] = (
            solution.u_in(quadrature)[:, 0, 0],
            solution.du_in(quadrature)[:, 0],
        )
        layers[4, rows[run]] = unyielded.at(quadrature)[:, 0] if unyielded.applies else 0
    layers[0, rows], layers[2, rows] = 1 + mesh.first_cell + cells, np.linalg.norm(du, axis=1)
    layers[3, rows] = mesh.cell_marks[cells]
    inside, u, size, marks, rigid = summed(mesh.comm, layers).reshape(5, len(ys), len(xs))
    u, size = np.where(inside, [u, size], np.nan)
    names = [mesh.coordinates.axis_names[axis] for axis in axes]
    if solution.space.is_azimuthal:
        # Flux lines are those of r A.
        u = u * xs
    if solution.model.has_edges:
        field = np.zeros((len(points), 3))
        field[rows] = du[:, [*axes, normal]]
        field = summed(mesh.comm, field).reshape(len(ys), len(xs), 3)

    def draw() -> None:
        is_scalar = solution.model.kind == "plaplace"
        label = "u" if is_scalar else "|B| (T)" if solution.model.is_magnetic else "|curl u|"
        with figure(path, (6.4, 1 + 4.4 * min(max(extent[1] / extent[0], 0.3), 1.3))) as drawing:
            ax, window = drawing.subplots(), {"extent": box[:, axes].T.ravel(), "origin": "lower"}
            drawing.colorbar(ax.imshow(u if is_scalar else size, **window), label=label)
            known = u[np.isfinite(u)]
            title = f"{'xyz'[normal]} = {round(level, 7) + 0.0:.4g} m"
            if solution.model.has_edges:
                _draw_directions(ax, xs, ys, field)
                title += f";  dots along +{'xyz'[normal]}, crosses against it"
            elif len(known) and np.ptp(known) > 1e-12 * abs(known).max():
                levels = np.linspace(known.min(), known.max(), 22)[1:-1]
                ax.contour(xs, ys, u, levels, colors="white", linewidths=0.5, linestyles="solid")
            if rigid.any():
                _hatch(ax, xs, ys, rigid)
            if shows_mesh:
                ax.imshow(_outline(inside, 0.0), cmap="gray", vmin=0, vmax=1, alpha=0.6, **window)
            ax.imshow(_outline(marks, 0.6), cmap="gray", vmin=0, vmax=1, **window)
            ax.set(xlabel=f"{names[0]} (m)", ylabel=f"{names[1]} (m)")
            if mesh.dimension == 3:
                ax.set_title(title)

    on_root(mesh.comm, draw)


def _hatch(ax: Any, xs: Floats, ys: Floats, rigid: Floats) -> None:
    from matplotlib.patches import Patch

    ax.contourf(xs, ys, rigid, [0.5, 1.5], colors=[(1, 1, 1, 0.45)], hatches=["///"])
    key = Patch(facecolor="0.9", hatch="///", label="unyielded")
    ax.figure.legend(handles=[key], loc="outside upper left", frameon=False)


def _outline(numbers: Floats, shade: float) -> Floats:
    """The pixels at which the number changes."""
    changes = np.diff(numbers, axis=0, prepend=numbers[:1]) != 0
    changes |= np.diff(numbers, axis=1, prepend=numbers[:, :1]) != 0
    return np.where(changes, shade, np.nan)


def _draw_directions(ax: Any, xs: Floats, ys: Floats, field: Floats) -> None:
    """An arrow as long as the share of the field in the plane, or a mark where most leaves it."""
    size = np.linalg.norm(field, axis=-1)
    rows, columns = _marked_pixels(size)
    x, y, length = xs[columns], ys[rows], 0.8 * _SPACING * (xs[1] - xs[0])
    right, up, across = (field[rows, columns] / size[rows, columns, None]).T
    flat = np.abs(across) < 0.9
    if flat.any():
        arrows = x[flat], y[flat], length * right[flat], length * up[flat]
        true_to_scale = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "xy"}
        ax.quiver(*arrows, color="white", pivot="mid", width=length / 9, **true_to_scale)
    for marker, chosen in ((".", across >= 0.9), ("x", across <= -0.9)):
        ax.scatter(x[chosen], y[chosen], s=10, c="white", marker=marker, linewidths=0.6)


def _marked_pixels(size: Floats) -> tuple[Ints, Ints]:
    """The middle of each square of pixels, or its strongest field where thin steel crosses it."""
    down, along = np.array(size.shape) // _SPACING
    squares = size[: down * _SPACING, : along * _SPACING].reshape(down, _SPACING, along, _SPACING)
    squares = squares.swapaxes(1, 2).reshape(down, along, -1)
    middle = (_SPACING + 1) * _SPACING // 2
    is_thin = squares.max(axis=2) > 10 * squares[:, :, middle]
    within = np.divmod(np.where(is_thin, squares.argmax(axis=2), middle), _SPACING)
    rows, columns = (_SPACING * np.indices((down, along)) + within).reshape(2, -1)
    # The direction of a far weaker field is mostly the mesh's error.
    is_shown = size[rows, columns] > 1e-3 * size.max()
    return rows[is_shown], columns[is_shown]
