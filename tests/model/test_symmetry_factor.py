"""Which values of -symmetry_factor the periodic sides and the mirror planes of a mesh allow."""

import numpy as np
import pytest
from meshing import ball, facets_where, grid, sectors, without, written
from support import discretised, solve

from dualtpd_snes.model.results.symmetry_factor import factor_warnings

SIDES = "-periodic_boundaries first,last"
FACTORS = range(2, 17)


def fitting(options):
    """The factors that get no warning, where the region `iron` is the only solid."""
    mesh = discretised(f"-problem magnetostatics {options}").domain.meshes[-1]
    solid = {mark for group in mesh.labels.regions if group.name == "iron" for mark in group.marks}
    return [factor for factor in FACTORS if not factor_warnings(mesh, factor, solid)]


def sector(tmp_path, count, of, heights=None, top=np.inf):
    """Its iron is a ring that ends at the height `top`."""
    points, cells, centres, sides = sectors([1, 2, 3], 3, count, of, heights)
    is_iron = (np.abs(np.hypot(*centres.T[:2]) - 1.5) < 0.5) & (centres[:, -1] < top)
    for name, z in {"low": heights[0], "high": heights[-1]}.items() if heights else []:
        sides[name] = facets_where(points, cells, lambda *x, z=z: x[2] == z)
    path = tmp_path / f"{count}_{of}_{bool(heights)}_{top}.msh"
    return f"-mesh {written(path, points.round(6), cells, regions={'iron': is_iron}, facets=sides)}"


def test_twice_the_sectors_get_a_warning(tmp_path):
    model = f"-problem magnetostatics {sector(tmp_path, 1, 4)} -periodic odd {SIDES} -source x*y"
    (warning,) = solve(f"{model} -symmetry_factor 8")["warnings"]
    assert "-symmetry_factor 8 does not fit" in warning and "90 degrees, so 4 images" in warning
    assert not solve(f"{model} -symmetry_factor 4")["warnings"] and not solve(model)["warnings"]


@pytest.mark.parametrize(
    "ranks", [1, pytest.param(3, marks=[pytest.mark.ranks(3), pytest.mark.slow])]
)
def test_sectors(ranks, tmp_path):
    for sides in ("", f"-periodic even {SIDES}", f"-periodic odd {SIDES}", "-open_boundary"):
        for of in (2, 3, 4, 8):
            assert fitting(f"{sector(tmp_path, 1, of)} {sides}") == [of], (sides, of)
    assert fitting(f"{sector(tmp_path, 3, 8)} -periodic even {SIDES}") == []
    assert fitting(sector(tmp_path, 3, 4)) == fitting(sector(tmp_path, 4, 4)) == []


@pytest.mark.parametrize("sides", ["", f"-periodic odd {SIDES}"])
def test_a_wedges_end_may_be_a_mirror_and_a_slice_may_repeat(sides, tmp_path):
    assert fitting(f"{sector(tmp_path, 1, 4, [0, 1, 2], top=1)} {sides}") == [4, 8]
    assert fitting(f"{sector(tmp_path, 1, 4, [0, 1, 2])} {sides}") == [4, 8, 12, 16]


def test_translations_give_any_multiple(tmp_path):
    wedge = sector(tmp_path, 1, 6, [0, 1, 2], top=1)
    assert fitting(f"{wedge} -periodic even {SIDES},low,high") == [6, 12]
    assert fitting("-periodic odd -periodic_boundaries left,right") == list(FACTORS)


def test_boxes_balls_and_bodies_of_revolution(tmp_path):
    assert fitting("-mesh square") == [2, 4] and fitting("-mesh cube") == [2, 4, 8]
    assert fitting("-mesh square -axisymmetric") == [2] and fitting("-mesh disk") == []
    points, cells = ball(3)
    for planes in (1, 2, 3):
        part = without(points, cells, (points[cells].mean(axis=1)[:, :planes] < 0).any(axis=1))
        path = written(tmp_path / f"{planes}.msh", *part)
        assert fitting(f"-mesh {path} -open_boundary") == [2**planes]


def test_a_flat_outside_of_iron_need_not_be_a_mirror(tmp_path):
    points, cells, centres = grid(*[np.arange(7)] * 2)
    chamfered, eighth = centres @ [1, -1] > 4, centres @ [1, -1] < 0
    for factor, removed in ((4, chamfered), (8, eighth)):
        own, kept = without(points, cells, removed)
        path = written(tmp_path / "a.msh", own, kept, regions={"iron": kept[:, 0] >= 0})
        assert factor in fitting(f"-mesh {path}")
