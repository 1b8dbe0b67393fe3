"""Periodic sides, against closed forms and against the whole that a period stands for."""

import numpy as np
import pytest
from meshing import facets_where, grid, in_box, sectors, write_gmsh, written
from support import STEEL, assert_holds, close, on_ranks, run, solution, solve

from dualtpd_snes import InputError

ACROSS_X = "-periodic_boundaries left,right"
ACROSS_BOTH = f"{ACROSS_X},bottom,top"
SIDES = "-periodic_boundaries first,last"
TIGHT = "-snes_dualtpd_gap_rtol 1e-13"
MAGNETIC = "-problem magnetostatics"


def wave(kx, ky, shift, reaction=0):
    """The options for u = sin(kx pi x + 0.3) sin(ky pi y + shift), and its energy."""
    u, factor = f"sin({kx}*pi*x+0.3)*sin({ky}*pi*y+{shift})", (kx**2 + ky**2) * np.pi**2 + reaction
    return f"-source {factor}*{u}" + f" -reaction {reaction}" * bool(reaction), u, -factor / 8


WAVES = [
    (f"-periodic even {ACROSS_X}", *wave(2, 1, 0)),
    (f"-periodic odd {ACROSS_X}", *wave(1, 1, 0)),
    (f"-periodic even {ACROSS_BOTH}", *wave(2, 2, 0.7)),
    (f"-periodic odd,even {ACROSS_BOTH} -problem pcurl", *wave(1, 2, 0.7)),
    (f"-periodic odd {ACROSS_BOTH}", *wave(1, 1, 0.7, reaction=300)),
]


@pytest.mark.parametrize("order", [1, 3])
def test_waves_converge_at_the_full_rate_within_their_bounds(order):
    for sides, data, u, energy in WAVES:
        model = f"{sides} {data} -order {order} {TIGHT}"
        assert_holds(solve(f"{model} -error_bound"), energy)
        if ACROSS_BOTH in sides:
            coarse, fine = (
                solve(f"{model} -exact {u} -mesh_cells {n}")["errors"] for n in (16, 32)
            )
            assert np.log2(coarse["u_l2"] / fine["u_l2"]) > order + 0.9


@on_ranks(3)
def test_adaptivity_and_restarts_keep_the_sides_joined(ranks, tmp_path):
    sides, data, _, energy = WAVES[3]
    model = f"{sides} {data} -mesh_cells 3 -order 2"
    report = solve(f"{model} -error_rtol 1e-5 -checkpoint {tmp_path}/a.h5")
    for figures in report["meshes"][1:]:
        assert_holds(figures, energy)
    again = solve(f"{model} -restart {tmp_path}/a.h5")
    assert again["steps"] <= 1 and close(again["energy"], report["energy"], 1e-9)


def part_and_whole(tmp_path, of, heights=None):
    paths = []
    for count in (1, of):
        points, cells, _, sides = sectors([0.3, 0.6, 1], 2, count, of, heights)
        paths.append(written(tmp_path / f"{count}.msh", points, cells, facets=sides))
    return paths


def agree(part, whole, copies):
    assert close(copies * part["energy"], whole["energy"], 1e-8)
    if "energy_bounds" in whole:
        widths = [np.ptp(each["energy_bounds"]) for each in (part, whole)]
        assert part["bounds_guaranteed"] == whole["bounds_guaranteed"]
        assert close(copies * widths[0], widths[1], 0.1), widths


@on_ranks(1, slow=[3])
def test_a_sector_with_its_apex_is_the_whole_disk(ranks, tmp_path):
    part, whole = part_and_whole(tmp_path, 4)
    for parity, source in (("even", "1+9*x^2*y^2+9*x*y*(x^2-y^2)"), ("odd", "x*y+x^2-y^2")):
        for more in ("-mesh_refine 2 -error_bound", "-order 3 -error_bound -robin 2"):
            model = f"-p 3 -source {source} {more} {TIGHT}"
            own = solve(f"-mesh {part} -periodic {parity} {SIDES} {model}")
            agree(own, solve(f"-mesh {whole} {model}"), 4)


@on_ranks(1, slow=[3])
def test_a_wedge_of_edge_elements_is_the_whole_cylinder(ranks, tmp_path):
    part, whole = part_and_whole(tmp_path, 4, [0, 0.5, 1])
    for parity, source in (("even", "-y,x,1+x^2+y^2"), ("odd", "x+y,x-y,x*y+x^2-y^2")):
        for more in ("-mesh_refine 1 -error_bound", "-order 2 -error_bound"):
            model = f"-problem pcurl -p 3 -source {source} {more} {TIGHT}"
            own = solve(f"-mesh {part} -periodic {parity} {SIDES} {model}")
            agree(own, solve(f"-mesh {whole} {model}"), 4)


@on_ranks(1, 2)
def test_bisection_cuts_the_faces_of_a_wedge_alike(ranks, tmp_path):
    part, whole = part_and_whole(tmp_path, 4, [0, 0.3, 0.6])
    model = "-problem pcurl -source x+y,x-y,x*y+x^2-y^2 -order 2"
    ends = np.array(solve(f"-mesh {whole} {model} -error_bound")["energy_bounds"]) / 4
    report = solve(f"-mesh {part} -periodic odd {SIDES} {model} -error_rtol 1e-3")
    assert len(report["meshes"]) > 2
    for figures in report["meshes"]:
        assert_holds(figures, np.clip(report["energy_bounds"], *ends), 30)


@pytest.mark.parametrize("cells", [1, 4])
def test_edge_elements_in_a_box_that_repeats_along_all_axes(cells):
    model = f"-problem pcurl -mesh cube -mesh_cells {cells} -order 2 -error_bound {TIGHT}"
    model += " -periodic even,odd,even -periodic_boundaries left,right,front,back,bottom,top"
    # u = (0, 0, sin(pi y / 2 + 0.3))
    report = solve(f"{model} -source 0,0,(pi/2)^2*sin(pi*y/2+0.3)")
    lower, upper = report["energy_bounds"]
    assert lower < -(np.pi**2) / 2 < upper and upper - lower < 3 * (upper + np.pi**2 / 2)


def test_a_slab_of_one_layer_is_the_planar_model(tmp_path):
    axis, results = np.linspace(-0.04, 0.04, 9), []
    for axes in ((axis, axis), (axis, axis, [0, 0.01])):
        points, cells, centres = grid(*axes)
        regions = {
            "wire": in_box(centres[:, :2], [-0.01, -0.01], [0.01, 0.01]),
            "iron": in_box(centres[:, :2], [0.02, -0.02], [0.03, 0.02]),
        }
        ends = {"a": 0, "b": 0.01} if len(axes) == 3 else {}
        facets = {
            n: facets_where(points, cells, lambda *x, z=z: x[2] == z) for n, z in ends.items()
        }
        path = write_gmsh(tmp_path / f"{len(axes)}.msh", points, cells, regions, facets)
        model = f"{MAGNETIC} -mesh {path} -region_iron_bh {STEEL} -force iron -order 2"
        more = "-periodic even -periodic_boundaries a,b" if ends else "-depth 0.01"
        results.append(solve(f"{model} {more} -region_wire_ampere_turns 3e4")["magnetics"])
    planar, slab = results
    assert close(slab["energy"], planar["energy"], 2e-3)
    assert close(slab["forces"]["iron"]["force"][:2], planar["forces"]["iron"]["force"], 0.01)
    assert slab["forces"]["iron"]["torque"][:2] == [None, None]


@on_ranks(1, 2)
def test_the_torque_on_a_sector_is_the_whole_rotors_share(ranks, tmp_path):
    bodies = []
    for count in (1, 4):
        points, cells, centres, sides = sectors(np.arange(1, 6) / 100, 6, count, 4)
        r = np.hypot(*centres.T)
        regions = {"rotor": r < 0.02, "coil": (r > 0.03) & (r < 0.04), "yoke": r > 0.04}
        path = written(
            tmp_path / f"{count}.msh", points + [0.1, 0.2], cells, regions=regions, facets=sides
        )
        model = f"""{MAGNETIC} -mesh {path} -force rotor -region_yoke_bh {STEEL} -order 2 {TIGHT}
            -define_a atan2(y-0.2,x-0.1) -region_rotor_remanence cos(a),-sin(a)
            -region_coil_source 1e7*sin(2*a+1)"""
        if sides:
            model += f" -periodic odd {SIDES}"
            part = solve(model)
        more = "-symmetry_factor 4" if sides else "-torque_center 0.1,0.2"
        report = solve(f"{model} {more}")
        assert not [each for each in report["warnings"] if "rotor" in each]
        bodies.append(report["magnetics"]["forces"]["rotor"])
    assert abs(bodies[1]["torque"]) > 1 and close(bodies[0]["torque"], bodies[1]["torque"], 1e-6)
    assert bodies[0]["force"] == [0, 0]
    own = part["magnetics"]["forces"]["rotor"]
    assert close(4 * own["torque"], bodies[1]["torque"], 1e-6)
    assert own["meaningful"] == {"force": [False, False], "torque": True}
    assert any("-symmetry_factor 4" in each for each in part["warnings"])


@pytest.mark.parametrize("solver", ["newtonls", "newtonls -formulation primal", "dualpd"])
def test_other_solvers_see_the_joined_problem(solver):
    sides, data, _, _ = WAVES[1]
    model = f"{sides} {data} -p 2.5"
    assert close(solve(f"{model} -snes_type {solver}")["energy"], solve(model)["energy"], 1e-6)


def test_fields_are_written_on_both_sides():
    sides, data, _, _ = WAVES[1]
    found = solution(f"{sides} {data} -p 3")
    x, y = found.mesh.points.T
    left, right = (found.local[x == at][np.argsort(y[x == at])] for at in (0, 1))
    assert np.abs(left).max() > 0.1 and (left == -right).all()


def test_sides_that_do_not_match_are_refused_with_a_place(tmp_path):
    points, cells, _ = grid(*[np.linspace(0, 1, 5)] * 2)
    sides = {
        n: facets_where(points, cells, lambda x, y, at=at: x == at)
        for n, at in (("a", 0), ("b", 1))
    }
    model = "-periodic even -periodic_boundaries a,b -source x -mesh"
    exact = solve(f"{model} {write_gmsh(tmp_path / 'a.msh', points, cells, facets=sides)}")
    moved = np.flatnonzero((points == [1, 0.5]).all(axis=1))
    points[moved, 1] += 1e-6
    rounded = write_gmsh(tmp_path / "a.msh", points, cells, facets=sides)
    assert close(solve(f"{model} {rounded}")["energy"], exact["energy"], 1e-10)
    points[moved, 1] = 0.6
    with pytest.raises(InputError, match=r"do not match.*vertex at \(1, 0.6\) m has no image"):
        run(f"{model} {write_gmsh(tmp_path / 'a.msh', points, cells, facets=sides)}")


def test_faces_that_are_cut_differently_are_refused(tmp_path):
    points, cells, _ = grid([0, 1, 2], [0, 1], [0, 1])
    cells = np.vstack(
        [cells[:6], [[4, 5, 7, 9], [4, 7, 6, 10], [4, 9, 7, 10], [4, 8, 9, 10], [9, 7, 10, 11]]]
    )
    sides = {
        n: facets_where(points, cells, lambda *x, at=at: x[0] == at)
        for n, at in (("a", 0), ("b", 2))
    }
    path = write_gmsh(tmp_path / "a.msh", points, cells, facets=sides)
    with pytest.raises(InputError, match=r"do not match.*face at \(2, "):
        run(f"-mesh {path} -periodic even -periodic_boundaries a,b")


@pytest.mark.parametrize(
    "options, message",
    [
        ("-periodic even", "no periodic section.*left"),
        (ACROSS_X, "needs -periodic"),
        ("-periodic yes", "even or odd"),
        ("-periodic even -periodic_boundaries left", "pairs of names"),
        ("-periodic even -periodic_boundaries left,rigth", "no facet group 'rigth'"),
        ("-periodic even -periodic_boundaries left,left", "on two periodic sides"),
        ("-periodic even -periodic_boundaries left,right -mesh lshape", "do not match"),
        (f"-periodic even,odd {ACROSS_X}", "one for each pair"),
        (f"-periodic even {ACROSS_X} -boundary_left_flux 1", "left is a periodic side"),
        (f"-periodic even {ACROSS_X} -dirichlet x", r"not periodic.* at \("),
        (f"-periodic odd {ACROSS_X} -dirichlet 1", "not periodic"),
        (f"-periodic even {ACROSS_BOTH} -source 1", "no solution"),
        (f"-periodic even {ACROSS_X} -axisymmetric", "on the axis"),
        (f"-periodic even {ACROSS_X} -mesh cube -problem pcurl -formulation augmented", "periodic"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        run(options)


@on_ranks(1, 2)
def test_a_coil_keeps_its_sense_wherever_the_sides_cut_it(ranks, tmp_path):
    points, cells, centres = grid(np.arange(7), np.arange(-3, 4), np.arange(-1, 3))
    sides = {
        n: facets_where(points, cells, lambda *x, at=at: x[0] == at)
        for n, at in (("a", 0), ("b", 6))
    }
    for middle, parity in ((3, "even"), (1, "even"), (0, "even"), (5, "odd"), (0, "odd")):
        x = (centres[:, 0] - middle + 3) % 6 - 3
        ring = np.maximum(np.abs(x), np.abs(centres[:, 1])) // 1 == 1
        regions = {"coil": ring & (centres[:, 2] // 1 == 0)}
        path = written(tmp_path / f"{middle}.msh", points, cells, regions=regions, facets=sides)
        report = solve(
            f"{MAGNETIC} -mesh {path} -periodic {parity} -periodic_boundaries a,b"
            " -inductance_matrix 0 -region_coil_ampere_turns 1"
            f" -flux_rectangle_core {middle},-1,0.5,{middle + 1},1,0.5"
        )
        assert report["magnetics"]["fluxes"]["core"]["mean_B"] > 1e-7
        assert bool(report["warnings"]) == ((middle, parity) == (0, "odd"))


def test_three_quarters_are_not_taken_for_one(tmp_path):
    points, cells, centres, sides = sectors([1, 2, 3], 4, 3, 4)
    path = write_gmsh(tmp_path / "a.msh", points, cells, {"rotor": np.hypot(*centres.T) < 1}, sides)
    model = f"{MAGNETIC} -mesh {path} -periodic odd {SIDES} -source x*y -force rotor"
    for more in ("", "-symmetry_factor 4"):
        report = solve(f"{model} {more}")
        assert any("No whole number" in each for each in report["warnings"])
    assert any("spans 270 degrees" in each for each in report["notes"])
