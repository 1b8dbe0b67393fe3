"""What the pictures draw, against closed forms."""

import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from meshing import grid, write_gmsh
from support import MU0, WORLD, close, on_ranks, run, solution

from dualtpd_snes.io.pictures import figures, frame
from dualtpd_snes.io.pictures.draw import (
    check_view,
    draw_model,
    draw_solution,
    write_model_picture,
    write_solution_picture,
)
from dualtpd_snes.io.pictures.view import View
from dualtpd_snes.runtime.errors import InputError

MAGNETIC = "-problem magnetostatics"
UNIFORM = f"{MAGNETIC} -mesh_cells 2 -mu_r 5 -dirichlet 4*y+3*x"  # B = (4, -3)
CUBE = f"{MAGNETIC} -mesh cube -mesh_cells 2 -dirichlet 0,0,4*y+3*x"


@pytest.fixture(autouse=True)
def few_pixels(monkeypatch):
    monkeypatch.setattr(frame, "_PIXELS", 200)


def drawn(what, own_unit="m", **view):
    draw = draw_solution if hasattr(what, "model") else draw_model
    return draw(what, View(**view), own_unit, Figure().subplots())


def artist(ax, gid):
    (found,) = (each for each in ax.get_children() if each.get_gid() == gid)
    return found


def segments(ax, gid):
    return artist(ax, gid).get_xydata().reshape(-1, 3, 2)[:, :2]


def length(ax, gid):
    return np.linalg.norm(np.diff(segments(ax, gid), axis=1), axis=2).sum()


def arrows(ax, gid):
    """Their places and unit directions, as complex numbers."""
    quiver = artist(ax, gid)
    return quiver.X + 1j * quiver.Y, (quiver.U + 1j * quiver.V) / np.hypot(quiver.U, quiver.V)


def pixels(ax):
    """Those in the mesh: x, y and the value."""
    image = artist(ax, "quantity")
    (left, right, bottom, top), values = image.get_extent(), image.get_array()
    rows, columns = np.nonzero(~np.ma.getmaskarray(values))
    x = left + (columns + 0.5) / values.shape[1] * (right - left)
    y = bottom + (rows + 0.5) / values.shape[0] * (top - bottom)
    return x, y, np.asarray(values)[rows, columns]


def legend(ax):
    return [" ".join(text.get_text().split()) for text in ax.get_legend().get_texts()]


def shared_mesh(folder, *parts):
    if WORLD.rank == 0:
        write_gmsh(folder / "a.msh", *parts)
    WORLD.barrier()
    return f"-mesh {folder / 'a.msh'}"


def blocks(folder, names=("go", "back", "magnet")):
    """Three squares of 2 mm, about (2, 3), (5, 3) and (8, 3) in a box of 10 by 6."""
    points, cells, centres = grid(np.arange(11.0), np.arange(7.0))
    squares = (np.abs(centres - [x, 3]).max(axis=1) < 1 for x in (2, 5, 8))
    mesh = shared_mesh(folder, points, cells, dict(zip(names, squares, strict=True)))
    return f"{MAGNETIC} {mesh} -mesh_unit mm"


def sector(folder, degrees=90):
    """Of the ring 1 < r < 3, with a radial magnet and a conductor in its middle third."""
    polar, cells, centres = grid(np.linspace(1, 3, 9), np.linspace(0, 1, 13))
    z = polar[:, 0] * np.exp(1j * np.radians(degrees) * polar[:, 1])
    middle = np.abs(centres[:, 1] - 0.5) < 1 / 6
    regions = {"magnet": middle & (centres[:, 0] < 2), "coil": middle & (centres[:, 0] > 2)}
    first = 13 * np.column_stack([np.arange(8), np.arange(1, 9)])
    sides = {"first": first, "second": first + 12}
    mesh = shared_mesh(folder, np.column_stack([z.real, z.imag]), cells, regions, sides)
    return f"{MAGNETIC} {mesh} -periodic odd -periodic_boundaries first,second"


@on_ranks(1, 2)
def test_outlines_senses_and_arrows_are_where_the_model_has_them(tmp_path, ranks):
    found = solution(
        f"{blocks(tmp_path)} -region_go_winding w -region_go_turns 3 -region_back_winding w "
        "-region_back_turns -3 -winding_w_current -2 -region_magnet_remanence 0.6,-0.8"
    )
    both = drawn(found, "mm"), drawn(found.model, "mm")
    if WORLD.rank:
        assert both == (None, None)
        return
    for ax in both:
        assert ax.get_xlabel() == "x (mm)" and close(length(ax, "interfaces"), 24)
        assert np.allclose(artist(ax, "current in").get_offsets(), [[2, 3]], atol=0.06)
        assert np.allclose(artist(ax, "current out").get_offsets(), [[5, 3]], atol=0.06)
        places, directions = arrows(ax, "magnetisation")
        assert np.abs(places - (8 + 3j)).max() < 1 and np.allclose(directions, 0.6 - 0.8j)
    assert np.allclose([*both[0].get_xlim(), *both[0].get_ylim()], [0, 10, 0.8, 5.2])
    names = {text.get_text(): text.get_position()[0] for text in both[1].texts}
    assert np.allclose([names["w+"], names["w−"]], [2, 5], atol=0.7)
    assert close(length(both[1], "Dirichlet"), 32)
    assert legend(both[1]) == ["magnet", "rest: air", "go, back: winding w, -2 A", "Dirichlet"]


@on_ranks(1, slow=(2,))
def test_the_whole_of_odd_sectors_alternates(tmp_path, ranks):
    data = "-region_magnet_remanence x/r,y/r -region_coil_current 1e5"
    found = solution(f"{sector(tmp_path)} {data}")
    u, radial = (drawn(found, whole=True, quantity=name) for name in ("A", "Br"))
    if WORLD.rank:
        return
    assert np.allclose([*u.get_xlim(), *u.get_ylim()], [-3, 3, -3, 3])
    for ax in (u, radial):
        image = artist(ax, "quantity").get_array().filled(0)
        assert np.abs(np.rot90(image) + image).mean() < 1e-2 * np.abs(image).mean()
    places, directions = arrows(u, "magnetisation")
    assert len(set(np.angle(places) // (np.pi / 2))) == 4
    assert np.allclose(directions, places / np.abs(places) * np.sign(places.real * places.imag))
    for gid, sign in (("current out", 1), ("current in", -1)):
        assert list(np.sign(artist(u, gid).get_offsets().prod(axis=1))) == [sign, sign]
    # The periodic sides are gone, and two polygons of 48 sides are left.
    assert close(length(u, "boundary"), 96 * np.sin(np.pi / 48) * (1 + 3))


def test_a_translation_has_three_periods_or_fills_the_window():
    sides = "-periodic odd -periodic_boundaries left,right -flux 0"
    found = solution(f"-mesh_cells 8 -order 2 -source pi^2*sin(pi*x) {sides}")
    for window, limits in ((None, (-1, 2)), ((10, 0, 15, 1), (10, 15))):
        ax = drawn(found, whole=True, window=window)
        x, _, u = pixels(ax)
        assert np.allclose(ax.get_xlim(), limits) and np.abs(u - np.sin(np.pi * x)).max() < 2e-3
        inside = np.clip(segments(ax, "boundary")[:, :, 0], *limits)
        assert close(np.ptp(inside, axis=1).sum(), 2 * np.ptp(limits))


def test_a_ring_current_goes_in_at_the_right_of_the_axis(tmp_path):
    found = solution(f"{blocks(tmp_path)} -axisymmetric -region_go_current 1")
    ax = drawn(found, "mm", whole=True, quantity="Bz")
    assert np.allclose(artist(ax, "current in").get_offsets(), [[2, 3]], atol=0.06)
    assert np.allclose(artist(ax, "current out").get_offsets(), [[-2, 3]], atol=0.06)
    r, z, B = pixels(ax)
    assert (B[np.hypot(r, z - 3) < 0.5] > 0).all() and ax.get_xlabel() == "r (mm)"
    r, z, B = pixels(drawn(found, "mm", whole=True, quantity="Br"))
    assert (B[np.hypot(np.abs(r) - 2, z - 4) < 0.3] > 0).all()


def test_each_quantity_of_a_uniform_field():
    found = solution(UNIFORM)
    for name, exact in {
        None: lambda x, y: 5,
        "A": lambda x, y: 4 * y + 3 * x,
        "By": lambda x, y: -3,
        "Br": lambda x, y: (4 * x - 3 * y) / np.hypot(x, y),
        "Btheta": lambda x, y: (-4 * y - 3 * x) / np.hypot(x, y),
        "Hx": lambda x, y: 4 / (5 * MU0),
        "mu_r": lambda x, y: 5,
    }.items():
        x, y, values = pixels(drawn(found, quantity=name, lines=0))
        assert len(x) == 200**2 and np.allclose(values, exact(x, y), 1e-5, 1e-5), name


def test_the_source_and_the_error_indicators():
    found = solution("-mesh_cells 2 -source x*y -error_bound")
    x, y, source = pixels(drawn(found, quantity="source"))
    assert np.allclose(source, x * y)
    assert set(pixels(drawn(found, quantity="error"))[2]) == set(found.error_indicators)


def test_a_window_is_in_the_pictures_unit_and_a_range_shows_its_clipping():
    ax = drawn(
        solution(UNIFORM), "mm", quantity="u", unit="cm", window=(10, 20, 50, 40), range=(2, 9)
    )
    x, y, u = pixels(ax)
    assert np.allclose([*ax.get_xlim(), *ax.get_ylim()], [10, 50, 20, 40])
    assert np.allclose(u, (4 * y + 3 * x) / 100, 1e-5)
    image = artist(ax, "quantity")
    assert image.get_clim() == (2, 9) and image.colorbar.extend == "min"


def test_a_corners_singularity_does_not_set_the_range():
    """`|grad u| = (2/3) r^(-1/3)`, and the sector within `r` has 3 pi r^2 / 4 of the area 3."""
    exact = "r^(2/3)*cos(2/3*atan2(-x-y,y-x))"
    expected, peaks = 2 / 3 * (0.005 * 4 / np.pi) ** (-1 / 6), []
    for cells in (32, 128):
        found = solution(f"-mesh lshape -mesh_cells {cells} -dirichlet {exact}")
        image = artist(drawn(found, quantity="du", lines=0), "quantity")
        assert close(image.get_clim(), (0, expected), 0.06) and image.colorbar.extend == "max"
        peaks.append(image.get_array().max())
    assert peaks[1] > 1.4 * peaks[0]


@pytest.mark.parametrize("plane, arrow", [("z=0.1", 4 - 3j), (("y", 0.1), 1), ((0, 0.1), -1)])
def test_a_slice_shows_the_direction_of_the_field(monkeypatch, plane, arrow):
    monkeypatch.setattr(frame, "_PIXELS", 480 if plane == "z=0.1" else 200)
    directions = arrows(drawn(solution(CUBE), plane=plane), "field")[1]
    assert len(directions) == (frame._PIXELS // 20) ** 2
    assert np.allclose(directions, arrow / abs(arrow), atol=1e-4)


@on_ranks(1, slow=(2,))
def test_a_slice_cuts_a_coil_whose_current_turns_about_z(tmp_path, ranks):
    points, cells, centres = grid(*[np.arange(-3.0, 4)] * 2, np.arange(-2.0, 3))
    ring = (np.abs(np.abs(centres[:, :2]).max(axis=1) - 1.5) < 0.5) & (np.abs(centres[:, 2]) < 1)
    mesh = shared_mesh(tmp_path, points, cells, {"coil": ring})
    model = solution(f"{MAGNETIC} {mesh} -region_coil_ampere_turns 1").model
    # Both planes are made of facets.
    above, front = drawn(model, plane="z=0"), drawn(model, plane="y=0")
    if WORLD.rank:
        return
    assert close(length(above, "interfaces"), 16 + 8) and close(length(front, "interfaces"), 12)
    places, directions = arrows(above, "current")
    # The sides of a square are within 45 degrees of the circles about its centre.
    assert (np.abs(np.angle(directions / (1j * places))) < np.pi / 4).all()
    # The viewer looks along +y, which is the current's direction at x > 0.
    assert np.allclose(artist(front, "current in").get_offsets(), [[1.5, 0]], atol=0.05)
    assert np.allclose(artist(front, "current out").get_offsets(), [[-1.5, 0]], atol=0.05)


def test_outlines_follow_curved_cells():
    ax = drawn(solution("-mesh disk -mesh_cells 4 -order 2 -source 1").model)
    radii = np.linalg.norm(segments(ax, "Dirichlet").mean(axis=1), axis=1)
    assert np.abs(radii - 1).max() < 1e-3 and close(length(ax, "Dirichlet"), 2 * np.pi, 1e-3)


def test_boundaries_are_marked_by_kind_and_cells_are_drawn_once():
    sides = "-boundary_left_robin 1 -boundary_top_flux 0 -boundary_right_dirichlet 1"
    ax = drawn(solution(f"-mesh_cells 4 {sides}").model, mesh=True)
    for kind, centre in {"Robin": (0, 0.5), "flux": (0.5, 1), "Dirichlet": (0.75, 0.25)}.items():
        assert np.allclose(segments(ax, kind).mean(axis=(0, 1)), centre)
    assert close(length(ax, "cells"), 6 + 4 * np.sqrt(2))


def test_nothing_is_drawn_beyond_an_open_boundary():
    found = solution(f"{MAGNETIC} -mesh disk -mesh_cells 8 -open_boundary -applied_field 1,0")
    ax = drawn(found.model)
    assert legend(ax)[1:] == ["open"] and not len(segments(ax, "interfaces"))
    assert np.allclose(np.linalg.norm(segments(ax, "open"), axis=2), 1)
    assert not ax.collections


@pytest.mark.parametrize("layout", [None, "tight", "constrained"])
def test_a_users_figure_keeps_its_settings_and_names_stay_text(tmp_path, layout):
    found = solution(
        f"{blocks(tmp_path, ('_a', '$b^$', 'c'))} -region_1_mu_r 2 -region_2_current 1"
    )
    drawing = Figure(layout=layout)
    before = dict(dict.items(matplotlib.rcParams))
    left, right, other = drawing.subplots(1, 3)
    assert draw_model(found.model, View(), "mm", left) is left
    assert draw_solution(found, View(), "mm", right) is right
    drawing.savefig(tmp_path / "a.png")  # `$b^$` is no valid formula
    assert {"_a: μr = 2", "winding $b^$, 1 A"} <= set(legend(left))
    assert dict(dict.items(matplotlib.rcParams)) == before and not other.has_data()


@pytest.mark.slow
def test_only_new_axes_need_pyplot(tmp_path):
    program = f"""
import sys; sys.path[:0] = {sys.path!r}
from test_pictures import *
found = solution(UNIFORM)
write_solution_picture("a.svg", found, View(), "m")
write_model_picture("b.pdf", found.model, View(), "m")
assert "matplotlib.pyplot" not in sys.modules
ax = draw_solution(found, View(), "m")
assert sys.modules["matplotlib.pyplot"].gcf() is ax.figure
"""
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.svg", "b.pdf"]


@pytest.mark.parametrize(
    "name, value",
    [
        *(("range", each) for each in ((1, 1), (0, np.inf), "01", 3, (0, None))),
        *(("window", each) for each in ((0, 1, 0, 1), (0, 0, 1), (0, 0, 1, np.nan))),
        *(("plane", each) for each in ("w=1", "z", "z=nan", ("z", "a"), (3, 0.0), 0.1)),
        *(("lines", each) for each in (-1, 2.5, True, 10**6)),
        *[("unit", "ft"), ("unit", []), ("whole", "no"), ("mesh", 2), ("quantity", 1)],
    ],
)
def test_a_view_refuses_bad_values(name, value):
    with pytest.raises(InputError, match=f"`{name}` must be"):
        View(**{name: value})


def test_what_does_not_fit_the_model_is_refused_before_the_solve(tmp_path):
    flat, cube, scalar = (
        solution(each).model for each in (UNIFORM, CUBE, "-mesh_cells 2 -source 1")
    )
    third = solution(f"{sector(tmp_path, 100)} -region_coil_current 1").model
    for model, view, message in [
        (flat, View("Bz"), "add one of x, y, r, theta"),
        (scalar, View("B"), "none of this model's"),
        (flat, View("J"), "needs a model with a source"),
        (flat, View("error"), "`error_bound`"),
        (flat, View(plane="z=0"), "is for 3D"),
        (cube, View(plane="x=2"), "`plane` misses"),
        (cube, View(lines=3), "no flux lines"),
        (flat, View(window=(2, 0, 3, 1)), "box is 0, 0, 1, 1 in m"),
        (flat, View(whole=True), "plane of symmetry"),
        (third, View(whole=True), "spans 100 degrees"),
    ]:
        with pytest.raises(InputError, match=message):
            check_view(model, view, "m")


def test_bad_calls_are_refused(tmp_path, monkeypatch):
    found = solution(UNIFORM)
    with pytest.raises(InputError, match="`range` is for the picture of a solution"):
        drawn(found.model, range=(0, 1))
    with pytest.raises(InputError, match="`ax` must be one"):
        draw_solution(found, View(), "m", Figure().subplots(2))
    with pytest.raises(InputError, match="must end in one of"):
        write_model_picture(tmp_path / "a.txt", found.model, View(), "m")
    monkeypatch.setattr(figures, "can_plot", lambda: False)
    with pytest.raises(InputError, match="pip install matplotlib"):
        write_solution_picture(tmp_path / "a.png", found, View(), "m")


def test_a_logarithmic_axis_of_a_sweep_shows_numbers(tmp_path):
    with figures.figure(str(tmp_path / "a.png"), (3, 3)) as drawing:
        drawing.subplots().semilogy([1e-8, 1e-5])
    labels = [each.get_text().replace("−", "-") for each in drawing.axes[0].get_yticklabels()]
    assert {1e-7, 1e-6} <= set(map(float, filter(None, labels)))


def test_the_command_draws_the_model_even_if_the_solve_fails(tmp_path):
    files = f"-plot_model {tmp_path}/model.png -plot {tmp_path}/u.png -plot_quantity dux"
    assert not run(f"-mesh_cells 4 -source 1 -p 10 -snes_max_it 0 {files}")["converged"]
    assert (tmp_path / "model.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "options, message",
    [
        ("-plot_whole", "-plot_whole needs -plot or -plot_model"),
        ("-plot_model a.png -plot_range 0,1", "-plot_range needs -plot$"),
        ("-plot a.png -plot_range 1,0", "-plot_range must be two numbers"),
        ("-plot a.png -plot_slice z=0", "-plot_slice is for 3D"),
        ("-plot a.png -plot_slice q", "-plot_slice must be a plane"),
        ("-plot a.png -plot_quantity error", "-plot_quantity error .* -error_bound"),
        ("-plot a.png -plot_model a.png", "would overwrite"),
    ],
)
def test_the_command_refuses_by_its_own_names(tmp_path, monkeypatch, options, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        run(f"-mesh_cells 2 -source 1 {options}")
    assert not list(tmp_path.iterdir())
