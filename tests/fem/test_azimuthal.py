"""The elements for a potential round an axis, and what engineers read off them."""

import meshio
import numpy as np
import pytest
from launching import ROOT, TESTS
from meshing import (
    facets_where,
    graded,
    grid,
    half_disk,
    in_box,
    second_order,
    write_points,
    written,
)
from scipy import sparse, special
from scipy.sparse.linalg import eigsh, spsolve
from support import MU0, STEEL, WORLD, assert_holds, close, needs_gmsh, on_ranks, solution, solve
from truth import ring_inductance

from dualtpd_snes.fem.elements.friedrichs import friedrichs_masses
from dualtpd_snes.fem.meshes import polynomials

MAGNETIC, TIGHT = "-problem magnetostatics -axisymmetric", "-snes_dualtpd_gap_rtol 1e-14"
POT = f"{MAGNETIC} -mesh {ROOT}/meshes/pot_core.geo -mesh_unit mm -region_coil_turns 100"
POT += " -winding_coil_current 1"


def shaken(path, seed, inner=0.0, bulge=0.0):
    """A grid from that radius on, with its inner vertices moved and its inner edges bent."""
    rng = np.random.default_rng(seed)
    points, cells, _ = grid(inner + np.array([0, 0.02, 0.3, 0.6, 1]), np.linspace(0, 1, 4))

    def is_inner(at):
        return ((at > [inner + 1e-9, 1e-9]) & (at < [inner + 1 - 1e-9, 1 - 1e-9])).all(axis=1)

    def moved(at, size):
        sizes = size * is_inner(at) * np.minimum(at[:, 0] - inner, 0.3)
        return at + sizes[:, None] * rng.uniform(-1, 1, at.shape)

    points = moved(points, 0.2)
    if bulge:
        points, cells = second_order(points, cells, lambda a, b: moved((a + b) / 2, bulge))
    return written(path, points, cells)


def space_on(mesh, order):
    return solution(f"{MAGNETIC} -mesh {mesh} -order {order} -current 1 -error_bound").space


def interpolant(space, function):
    local = np.zeros(space.layout.size)
    for quadrature in space.quadratures_at(space.element.nodes):
        with np.errstate(all="ignore"):
            local[space.dofs[quadrature.cells]] = np.nan_to_num(
                function(*quadrature.points.T).T, posinf=0
            )
    return local


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("bulge", [0, 0.02])
def test_the_space_holds_its_fields_and_is_continuous(order, bulge, tmp_path):
    rng = np.random.default_rng(order)
    points = rng.dirichlet(np.ones(3), 7)
    for inner in (0, 1e-3, 40):
        space = space_on(shaken(tmp_path / f"{inner}.msh", order, inner, bulge), order)
        quadrature = space.quadrature(slice(None), points)
        r, z = np.moveaxis(quadrature.points, 2, 0)
        if inner:
            outside = interpolant(space, lambda r, z: 1 / r)
            assert close(space.values(outside, quadrature)[:, :, 0], 1 / r, 1e-10)
            assert np.abs(space.derivatives(outside, quadrature) * r[:, :, None]).max() < 1e-8
        if order > 1 or not bulge:
            n = 0 if bulge else order - 1
            local = interpolant(space, lambda r, z, n=n: r * (r + z) ** n)
            slope = n * r * (r + z) ** max(n - 1, 0)
            B = np.dstack([-slope, 2 * (r + z) ** n + slope])
            assert close(space.derivatives(local, quadrature), B, 1e-8)

        local = rng.normal(size=space.layout.size) * ~space.vanishing()
        at_nodes = space.values(local, space.quadrature(slice(None), space.element.nodes))[:, :, 0]
        assert np.allclose(at_nodes, local[space.dofs], 0, 1e-9)
        # Points of the edges that are no nodes, which both neighbours have.
        on_edges = space.quadrature(slice(None), polynomials.nodes(2, 5)[3:15])
        places = np.unique(np.round(on_edges.points.reshape(-1, 2), 9), True, True, axis=0)
        values = space.values(local, on_edges).ravel()
        assert len(places[1]) < 0.7 * len(values)
        assert np.allclose(values, values[places[1]][places[2].ravel()], 0, 1e-8)

        step = 1e-7 * np.array([[-1, 1, 0], [-1, 0, 1]])
        ahead, behind = (
            [space.quadrature(slice(None), points + s * d) for d in step] for s in (1, -1)
        )
        B = space.derivatives(local, quadrature)
        for one, other in zip(ahead, behind, strict=True):
            psi = [space.values(local, s)[:, :, 0] * s.points[:, :, 0] for s in (one, other)]
            dr, dz = np.moveaxis(one.points - other.points, 2, 0)
            assert close(psi[0] - psi[1], r * (B[:, :, 1] * dr - B[:, :, 0] * dz), 1e-5)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_friedrichs_masses_bound_the_energy(order, tmp_path):
    for inner in (0, 0.01):
        mesh = shaken(tmp_path / f"{inner}.msh", 5, inner)
        model = solution(f"{MAGNETIC} -mesh {mesh} -order {order} -current 1").model
        space, free = model.space, ~model.hierarchy.fixed[-1]
        D = sparse.csr_matrix(space.operator.matrix().getValuesCSR()[::-1]).tocsc()[:, free]
        S, masses = (
            D.T @ sparse.diags(np.repeat(space.weights, 2)) @ D,
            friedrichs_masses(space, True),
        )
        assert eigsh(S, 1, sparse.diags(masses[free]), sigma=0)[0][0] > 1


@on_ranks(1, 2)
def test_a_uniform_field_is_exact_on_curved_cells(ranks, tmp_path):
    probes = write_points(tmp_path / f"{WORLD.rank}.csv", [[0, 0.99], [0.7, 0.7], [0, 0], [0.2, 0]])
    mesh = half_disk(tmp_path / "a.msh", [0.5, 1], 6)
    for order in (2, 3):
        model = f"{MAGNETIC} -mesh {mesh} -applied_field 0,2 -order {order} -probes {probes}"
        report = solve(f"{model} -error_bound {TIGHT}")
        volume = sum(own["volume"] for own in report["magnetics"]["regions"].values())
        assert report["bounds_guaranteed"]
        assert close(report["energy_bounds"][1], 2 * volume / MU0, 1e-9)
        for probe in WORLD.bcast(report["probes"]):
            assert close(probe["B"], [0, 2], 1e-6) and close(probe["u"], probe["point"][0], 1e-6)


def test_the_tip_of_a_cone_is_held_like_the_axis(tmp_path):
    points, cells, _ = grid(np.linspace(0, 1, 5), np.linspace(-1, 1, 5))
    points[:, 0] += np.abs(points[:, 1]) / 2
    model = f"{MAGNETIC} -mesh {written(tmp_path / 'a.msh', points, cells)} -order 2 {TIGHT}"
    report = solve(f"{model} -exact r*(1+z) -flux 0")
    assert report["errors"]["u_l2"] < 1e-7


def in_squared_radius(mesh, permeability):
    """The pot core's inductance with `r A` linear in `(r^2, z)`, as in GetDP's VolAxiSqu."""
    r, z = mesh.points.T
    corners = np.column_stack([np.ones(len(r)), r**2, z])[mesh.cells]
    slopes, areas = np.linalg.inv(corners)[:, 1:], np.abs(np.linalg.det(corners)) / 2
    marks = {group.name: mesh.in_group(group.marks) for group in mesh.labels.regions}
    inside = (1 + 3 * np.eye(3)) / 6
    squares = corners[:, :, 1] @ inside
    factors = np.column_stack([4 * areas, areas * (1 / squares).mean(axis=1)]) * np.pi / MU0
    factors[marks["core"]] /= permeability
    local = np.einsum("cd,cdi,cdj->cij", factors, slopes, slopes)
    rows, columns = np.repeat(mesh.cells, 3, axis=1), np.tile(mesh.cells, 3)
    S = sparse.csr_matrix((local.ravel(), (rows.ravel(), columns.ravel())))
    shares = (marks["coil"] * areas)[:, None] / np.sqrt(squares) @ inside
    load = np.bincount(mesh.cells.ravel(), shares.ravel()) * (200 * np.pi / shares.sum())
    free = np.setdiff1d(np.arange(len(r)), mesh.facet_vertices(mesh.facets))
    return load[free] @ spsolve(S[free][:, free], load[free])


# The inductances are from guaranteed intervals of width 1e-6, and GetDP's errors from its runs.
@needs_gmsh
@pytest.mark.parametrize(
    "gap, permeability, size, exact, getdp",
    [
        (0.02, 3000, 2, 0.051303, -0.0142),
        (0.5, 3000, 2, 0.0044694, -0.0459),
        *(
            pytest.param(*core, marks=pytest.mark.slow)
            for core in [
                (0.02, 3000, 1, 0.051303, -0.0077),
                (0.02, 3000, 4, 0.051303, -0.0223),
                (0.02, 1e5, 2, 0.095469, -0.0079),
                (0.1, 300, 2, 0.0070955, -0.0218),
                (0.5, 30, 1, 0.00094154, -0.0111),
                (2, 1000, 2, 0.001447, -0.0612),
                (2, 1e5, 3, 0.0015043, -0.0838),
            ]
        ),
    ],
)
def test_gapped_cores_at_order_1(gap, permeability, size, exact, getdp):
    found = solution(f"{POT} -geo_gap {gap} -geo_size {size} -region_core_mu_r {permeability}")
    # Another Gmsh may give another mesh, so GetDP's element is rebuilt here.
    theirs = in_squared_radius(found.mesh, permeability) / exact - 1
    ours = found.model.sources.windings["coil"].linkage(found.local) / exact - 1
    assert close(theirs, getdp, 0.3) and abs(ours) < 1.5 * abs(theirs)


@needs_gmsh
@on_ranks(1, 3)
def test_the_field_in_a_pot_cores_window(ranks, tmp_path):
    probes = write_points(tmp_path / f"{WORLD.rank}.csv", [[0.0083, -0.0052]])
    model = f"{POT} -region_core_mu_r 3000 -probes {probes} -output {tmp_path}/u.xdmf"
    report = solve(f"{model} -order 2 -error_bound")
    (probe,) = WORLD.bcast(report["probes"])
    assert close(probe["B"][1], 2.754e-3, 0.05) and close(probe["B"], MU0 * np.array(probe["H"]))
    assert_holds(report, -0.051303 / 2, 6)
    # The flux through the post is 2 pi r A, and nearly all of it links each of the 100 turns.
    assert close(2 * np.pi * 0.0083 * probe["u"], 0.051303 / 100, 0.02)
    fields = meshio.read(tmp_path / "u.xdmf")
    r, z, _ = fields.points.T
    beside = (r > 0.007) & (r < 0.009) & (np.abs(z) > 0.004) & (np.abs(z) < 0.01)
    assert np.allclose(2 * np.pi * (r * fields.point_data["u"])[beside], 0.051303 / 100, 0.02, 0)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("kind", ["", "-axisymmetric"])
def test_probes_and_fields_obey_the_law(order, kind, tmp_path):
    points, cells, centres = grid(np.linspace(0, 0.03, 4), np.linspace(0, 0.04, 5))
    regions = {"iron": centres[:, 1] < 0.01, "magnet": centres[:, 1] > 0.03}
    mesh = written(tmp_path / "a.msh", points, cells, regions=regions)
    places = np.array([[0.013, 0.004], [0.013, 0.021], [0.013, 0.036], [0, 0.04]])
    model = f"-problem magnetostatics {kind} -mesh {mesh} -order {order} -region_rest_current 2e5"
    model += f" -region_iron_bh {STEEL} -region_magnet_mu_r 1.1"
    # It has no value at the last probe.
    model += " -region_magnet_remanence 0,x/hypot(x,y-0.04)"
    model += f" -probes {write_points(tmp_path / 'p.csv', places)} -output {tmp_path}/u.xdmf"
    B, H = (np.array([probe[name] for probe in solve(model)["probes"]]) for name in "BH")
    law = solution(model).model.materials.all
    (steel,) = (each.law for each in law if each.scope.name == "iron")
    size = np.linalg.norm(B[0])
    assert size > 0.5 and close(H[0], steel.phi(np.array([size])) * B[0] / size, 1e-10)
    assert close(B[1], MU0 * H[1], 1e-9) and np.isfinite(H[3]).all()
    assert close(B[2], 1.1 * MU0 * H[2] + [0, 0.013 / np.hypot(0.013, 0.004)], 1e-9)
    fields = meshio.read(tmp_path / "u.xdmf").cell_data
    in_air = fields["region"][0] == 3
    assert in_air.any() and close(fields["B"][0][in_air], MU0 * fields["H"][0][in_air], 1e-9)


def pull(radius, side, distance):
    """On the upper of two coils of 1000 A."""
    (x, w), (y, v) = (np.polynomial.legendre.leggauss(count) for count in (30, 31))

    def across(rise):
        """The sections' mutual inductance changes with `distance` as their faces move."""
        places = radius + side / 2 * x, side / 2 * x, radius + side / 2 * y, np.array([rise])
        return np.einsum("i,j,k,ijkl->", w, w, v, ring_inductance(*np.ix_(*places))) / 8

    return 1e6 * (across(distance + side / 2) - across(distance - side / 2)) / side


@needs_gmsh
@on_ranks(1, 2)
def test_thin_coaxial_coils(ranks):
    model = f"{MAGNETIC} -mesh {TESTS}/meshes/rings.geo -mesh_unit mm -open_boundary"
    model += " -region_upper_current 1000 -region_lower_current 1000 -force upper,lower"
    exact = pull(0.1, 0.002, 0.1)
    assert close(exact, -0.7184, 1e-4)
    for order, rtol in ((1, 1e-2), (2, 1e-3)):
        forces = solve(f"{model} -order {order} -inductance_matrix 0")["magnetics"]["forces"]
        assert close(forces["upper"]["force"], [0, exact], rtol)
        assert close(forces["lower"]["force"], [0, -exact], rtol)


@pytest.mark.parametrize("height", [0, 0.01])
@pytest.mark.parametrize("is_meshed", [True, False])
def test_a_coil_on_or_above_iron_is_pulled_by_its_image(height, is_meshed, tmp_path):
    axis = graded(0.07, 0.005, 3)
    points, cells, centres = grid(axis[axis >= 0], axis[(axis >= 0) | is_meshed])
    regions = {"coil": in_box(centres, [0.04, height], [0.05, height + 0.01])}
    regions |= {"iron": centres[:, 1] < 0} if is_meshed else {}
    mesh = written(tmp_path / "a.msh", points, cells, regions=regions)
    model = f"{MAGNETIC} -mesh {mesh} -order 2 -region_coil_current 1000 -force coil -flux 0"
    report = solve(model + " -region_iron_mu_r 1e6" * is_meshed)
    force = report["magnetics"]["forces"]["coil"]["force"]
    assert close(force, [0, pull(0.045, 0.01, 0.01 + 2 * height)], 3e-3)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_bounds_hold_with_a_reaction_in_a_tube(order, tmp_path):
    """A is a sum of Bessel functions, which is nearly 1 / r at a small hole."""
    for inner, k in ((0.01, 0.3), (0.01, 30), (1, 3)):
        points, cells, _ = grid(np.linspace(inner, inner + 1, 7), np.linspace(0, 1, 3))
        sides = {"hole": facets_where(points, cells, lambda r, z, inner=inner: r == inner)}
        sides["wall"] = facets_where(points, cells, lambda r, z: r == r.max())
        mesh = written(tmp_path / f"{inner}.msh", points, cells, facets=sides)
        model = f"-problem pcurl -axisymmetric -mesh {mesh} -order {order} -reaction {k**2}"
        model += " -flux 0 -boundary_wall_dirichlet 0 -boundary_hole_flux 1"
        ratio, x = special.k1(k * (inner + 1)) / special.i1(k * (inner + 1)), k * inner
        A = (special.k1(x) - ratio * special.i1(x)) / (k * (special.k0(x) + ratio * special.i0(x)))
        assert_holds(solve(f"{model} -error_bound {TIGHT}"), -np.pi * inner * A, np.inf)


def test_dirichlet_data_that_the_elements_miss_make_an_estimate(tmp_path):
    model = f"{MAGNETIC} -mesh {shaken(tmp_path / 'a.msh', 1, 0.5)} -order 2 -error_bound"
    assert solve(f"{model} -dirichlet r*z+1/r")["bounds_guaranteed"]
    report = solve(f"{model} -dirichlet 1")
    assert not report["bounds_guaranteed"] and "Dirichlet data" in " ".join(report["warnings"])


def test_checkpoints_of_polynomials_for_the_potential_restart():
    model = f"{MAGNETIC} -mesh_cells 4 -mu_r 10 -current 1000"
    report = solve(f"{model} -restart '{TESTS}/stored/format1/axisymmetric.h5'")
    assert close(report["energy"], solve(model)["energy"])
    for order in (1, 2, 3):
        stored = f"-restart '{TESTS}/stored/format2/axisymmetric.h5'"
        report = solve(f"{model} -order {order} {stored} -error_bound")
        # That release's own interval.
        assert_holds(report, (-0.55665324, -0.55659847), 30)
        assert report["cells"] > 200
