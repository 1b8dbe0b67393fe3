"""Curved cells, against round closed forms."""

import meshio
import numpy as np
import pytest
from launching import TESTS
from meshing import ball, facets_where, grid, on_circles, polar, second_order, write_points, written
from support import STEEL, WORLD, assert_holds, close, on_ranks, solution, solve
from truth import STEEL_LAW, ball_energy, ring_energy

RADII = 0.01, 0.02, 0.03, 0.05


def ring(tmp_path, sectors, is_curved=True):
    """A wire, a gap, a steel ring and air."""
    points, cells, _ = polar([0.005, 0.01, 0.015, 0.02, 0.025, 0.03, 0.04, 0.05], sectors)
    outer = np.hypot(*points.T)[cells].max(axis=1).round(6)
    regions = {"wire": outer <= 0.01, "steel": (outer > 0.02) & (outer <= 0.03)}
    rim = facets_where(points, cells, lambda x, y: np.hypot(x, y) > 0.049)
    mesh = second_order(points, cells, on_circles) if is_curved else (points, cells)
    path = written(tmp_path / "ring.msh", *mesh, regions=regions, facets={"rim": rim})
    return f"-problem magnetostatics -mesh {path} -region_steel_bh {STEEL} -region_wire_current 300"


@on_ranks(1, 3)
def test_refinement_puts_new_nodes_on_interfaces_and_boundaries(tmp_path, ranks):
    steel = np.pi * (0.03**2 - 0.02**2)
    for is_curved, error in ((True, 3e-4), (False, 1 - np.sinc(2 / 24))):
        report = solve(f"{ring(tmp_path, 24, is_curved)} -mesh_refine 3")
        volumes = {name: each["volume"] for name, each in report["magnetics"]["regions"].items()}
        missing = 1 - np.array(
            [volumes["steel"] / steel, sum(volumes.values()) / (np.pi * 0.05**2)]
        )
        assert (missing < error).all() if is_curved else close(missing, error)
        assert ["stays faceted" in w for w in report["warnings"]] == [True] * (not is_curved)


@on_ranks(1, 3)
def test_a_wire_in_a_steel_ring(tmp_path, ranks):
    # The last lies outside the straight cells.
    places = np.array(
        [[0.0201, 0.002], [-0.011, 0.0277], [0.04995 * np.cos(0.03), 0.04995 * np.sin(0.03)]]
    )
    probes = WORLD.bcast(WORLD.rank or write_points(tmp_path / "p.csv", places))
    requests = f"-probes {probes} -flux_rectangle_a 0.0199,0.002,0.0299,0.002 -flux_surfaces rim"
    report = solve(f"{ring(tmp_path, 96)} -order 3 -error_rtol 1e-8 {requests}")
    # Parabolas hold a circle's area to this.
    assert close(report["energy_bounds"], np.full(2, ring_energy(300, *RADII)), 1e-7)
    for probe, place in zip(report["probes"], places, strict=False):
        assert close(probe["H"], 300 / (2 * np.pi * place @ place) * place[::-1] * [-1, 1], 1e-3)
    r = np.linspace(0.020001, np.hypot(0.0299, 0.002), 100001)
    fluxes = report["magnetics"]["fluxes"]
    assert close(
        -fluxes["a"]["flux"], np.ptp(r) * STEEL_LAW.inverse(300 / (2 * np.pi * r)).mean(), 3e-4
    )
    assert (
        close(fluxes["rim"]["area"], 2 * np.pi * 0.05, 1e-7) and abs(fluxes["rim"]["flux"]) < 1e-12
    )


@pytest.mark.parametrize("order", [2, 3, 4])
def test_the_disk_is_round(order):
    assert close(
        solution(f"-mesh disk -order {order} -mesh_unit cm").space.volumes.sum(),
        1e-4 * np.pi,
        1e-10,
    )
    errors = [
        solve(f"-mesh disk -mesh_cells {n} -source 1 -order {order} -snes_dualtpd_gap_rtol 1e-16")[
            "energy"
        ]
        / ball_energy(2)
        - 1
        for n in (4, 8)
    ]
    assert abs(errors[1]) < max(abs(errors[0]) / 2 ** (2 * order), 1e-12)


def test_the_coarsest_disk_is_round_enough_for_any_bound():
    report = solve("-mesh disk -mesh_cells 2 -source 1 -order 4 -error_rtol 1e-11")
    assert_holds(report, ball_energy(2), np.inf)


@on_ranks(1, 2)
def test_a_ball(tmp_path, ranks):
    mesh = f"-mesh {written(tmp_path / 'ball.msh', *second_order(*ball(3), on_circles))}"
    flat, curved = (solve(f"{mesh} -source 1 -p 4 -order {order}") for order in (1, 3))
    assert close(curved["energy"], ball_energy(4, 3), 5e-4) and not curved["warnings"]
    assert not close(flat["energy"], ball_energy(4, 3), 5e-2) and "curved" in flat["warnings"][0]

    # A = (y, -x, 0) (1 - r^2) / 10.
    whirl = f"{mesh} -problem pcurl -source y,-x,0"
    fine = solve(f"{whirl} -order 2 -error_bound")
    assert close(fine["energy"], -4 * np.pi / 525, 4e-3)
    assert close(solve(f"{whirl} -order 2")["energy"], fine["energy"], 1e-5)
    assert_holds(solve(f"{whirl} -error_bound"), fine["energy_bounds"])


def test_every_format_has_the_same_curves(tmp_path):
    """Each numbers a cell's nodes in its own way."""
    points, cells = second_order(*ball(1), on_circles)
    expected = solution(
        f"-mesh {written(tmp_path / 'a.msh', points, cells)} -order 2"
    ).space.volumes.sum()
    assert close(expected, 4 * np.pi / 3, 0.02)
    for name, columns in (
        ("a.vtu", [4, 5, 6, 7, 9, 8]),
        ("b.vtu", [9, 4, 8, 5, 7, 6]),
        ("a.inp", range(4, 10)),
    ):
        meshio.Mesh(points, [("tetra10", cells[:, [0, 1, 2, 3, *columns]])]).write(tmp_path / name)
        assert close(
            solution(f"-mesh {tmp_path / name} -order 2").space.volumes.sum(), expected, 1e-12
        )


def test_a_curve_that_turns_its_cell_inside_out_is_flattened(tmp_path):
    def dented(first, second):
        middles = (first + second) / 2
        return middles + np.outer((middles == [0.25, 0]).all(axis=1), [0, 0.4])

    points, cells, _ = grid(*[np.linspace(0, 1, 3)] * 2)
    mesh = written(tmp_path / "a.msh", *second_order(points, cells, dented))
    found = solution(f"-mesh {mesh} -source 1 -order 2 -mesh_refine 2")
    assert "inside out" in found.model.diagnostics.warnings[0] and found.space.weights.min() > 0
    assert not solve(f"-mesh {mesh} -source 1 -error_bound")["bounds_guaranteed"]
    assert 1 - 0.4 / 3 < found.space.volumes.sum() < 0.99


def test_corners_and_slants_are_not_taken_for_curves(tmp_path):
    for dimension in (2, 3):
        points, cells, centres = grid(*[np.linspace(0, 1, 5)] * dimension)
        points[:, 1] *= 1 + 0.2 * np.maximum(points[:, 0] - 0.5, 0)
        mesh = written(tmp_path / "a.msh", points, cells, regions={"a": centres[:, 1] < 0.5})
        assert not solve(f"-mesh {mesh} -mesh_refine 1")["warnings"]
    assert (
        "faceted" in solve(f"-mesh {written(tmp_path / 'a.msh', *ball(2))} -order 2")["warnings"][0]
    )


@on_ranks(1, 2)
def test_a_checkpoint_of_the_faceted_refinement_restarts(ranks):
    stored = TESTS / "stored/format1"
    model = f"-mesh '{stored}/curved.msh' -mesh_refine 2 -p 4 -source 1"
    report = solve(f"{model} -restart '{stored}/curved.h5'")
    assert close(report["energy"], solve(model)["energy"], 1e-7) and report["earlier_steps"]


def round_the_axis(first, second):
    flat = on_circles(first[:, :2], second[:, :2])
    return np.column_stack([flat, (first[:, 2] + second[:, 2]) / 2])


def pipe(tmp_path):
    """Between the radii 1 and 2, of height 1, with 16 sectors."""
    points, cells, _ = grid(np.linspace(1, 2, 3), np.arange(17.0), np.linspace(0, 1, 3))
    r, angle, z = points.T * [[1], [np.pi / 8], [1]]
    places = np.column_stack([r * np.cos(angle), r * np.sin(angle), z]).round(13) + 0.0
    points, numbers = np.unique(places, axis=0, return_inverse=True)
    cells = numbers.ravel()[cells]
    facets = {
        "inner": facets_where(points, cells, lambda x, y, z: np.hypot(x, y) < 1.01),
        "outer": facets_where(points, cells, lambda x, y, z: np.hypot(x, y) > 1.99),
        "ends": np.vstack(
            [facets_where(points, cells, lambda x, y, z, h=h: z == h) for h in (0, 1)]
        ),
    }

    mesh = second_order(points, cells, round_the_axis)
    return f"-mesh {written(tmp_path / 'pipe.msh', *mesh, facets=facets)}"


@on_ranks(1, 3)
def test_bounds_leave_a_field_that_is_given_on_a_curved_boundary_as_it_is(tmp_path, ranks):
    model = f"{pipe(tmp_path)} -problem pcurl -boundary_inner_flux 0,0,1 -order 2"
    plain, bounded = solve(model), solve(f"{model} -error_bound")
    assert close(plain["energy"], -np.pi * np.log(2), 5e-4)
    assert close(bounded["energy"], plain["energy"], 1e-10)
    assert close(bounded["energy_bounds"], np.full(2, -np.pi * np.log(2)), 1e-3)


@on_ranks(1, 3)
def test_a_coil_has_its_current_to_second_order(tmp_path, ranks):
    """A slice of an endless solenoid, in which H falls evenly across the turns."""
    points, cells, _ = polar([0.5, 1, 1.5, 2], 16)
    prisms = np.hstack([np.sort(cells), np.sort(cells) + len(points)])
    cells = prisms[:, [[0, 1, 2, 3], [1, 2, 3, 4], [2, 3, 4, 5]]].reshape(-1, 4)
    points = np.vstack([np.pad(points, ((0, 0), (0, 1)), constant_values=z) for z in (0, 0.5)])
    coil = np.hypot(*points.T[:2])[cells].max(axis=1) > 1.1
    mesh = written(
        tmp_path / "a.msh", *second_order(points, cells, round_the_axis), regions={"coil": coil}
    )
    model = f"-mesh {mesh} -problem pcurl -flux 0 -region_coil_ampere_turns 0.5 -order 2"
    for bounds in ("", "-error_bound"):
        assert close(solve(f"{model} {bounds}")["energy"], -np.pi * 11 / 24, 1e-3)


def test_thin_curved_quadrilaterals(tmp_path):
    """Their diagonals must bend too."""
    radii, angles = np.linspace(1, 1.01, 3), np.arange(48) * np.pi / 24
    points = np.multiply.outer(radii, np.column_stack([np.cos(angles), np.sin(angles)]))
    rows, columns = np.array([[0, 2, 2, 0, 1, 2, 1, 0], [0, 0, 2, 2, 0, 1, 2, 1]])
    quads = 48 * rows + (np.arange(0, 48, 2)[:, None] + columns) % 48
    meshio.Mesh(np.pad(points.reshape(-1, 2), ((0, 0), (0, 1))), [("quad8", quads)]).write(
        tmp_path / "a.vtu"
    )
    report = solve(f"-mesh {tmp_path}/a.vtu -source 1 -order 3 -error_bound")
    assert close(report["energy"], -np.pi * 1.005 * 0.01**3 / 12, 1e-3) and not report["warnings"]


def test_a_load_that_is_consistent_only_to_rounding_is_certified(tmp_path):
    """Its part in the kernel is far larger, once factorised, than the solver's last error."""
    mesh = written(tmp_path / "a.msh", *ball(3))
    assert solve(f"-mesh {mesh} -problem pcurl -flux -y,x,0")["duality_gap"] < 1e-8
