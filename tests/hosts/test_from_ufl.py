"""`from_ufl` against DOLFINx's own assembly and Newton's method."""

import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from launching import ROOT, example
from support import WORLD, close, on_ranks, set_options, snes_for

from dualtpd_snes import InputError

pytest.importorskip("dolfinx")
sys.path.append(str(ROOT / "scripts/hosts"))

import ufl  # noqa: E402
from dolfinx import fem, mesh  # noqa: E402
from dolfinx.fem import petsc  # noqa: E402
from dolfinx_tools import Equations, lagrange  # noqa: E402

from dualtpd_snes import from_ufl  # noqa: E402
from dualtpd_snes.hosts.tabulation import data  # noqa: E402
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors  # noqa: E402
from dualtpd_snes.snes.attachment import Attachment  # noqa: E402


def square(a):
    return ufl.inner(a, a)


def space(domain, family, degree):
    return getattr(fem, "functionspace", fem.FunctionSpace)(domain, (family, degree))


def side(domain, x):
    dimension = domain.topology.dim - 1
    return np.sort(mesh.locate_entities_boundary(domain, dimension, lambda p: abs(p[0] - x) < 1e-9))


def held(u):
    """At x = 0."""
    V, given = u.function_space, fem.Function(u.function_space)
    dofs = fem.locate_dofs_topological(V, V.mesh.topology.dim - 1, side(V.mesh, 0))
    return given, [fem.dirichletbc(given, dofs)]


def on_the_rim(u):
    V, dimension = u.function_space, u.function_space.mesh.topology.dim - 1
    facets = mesh.locate_entities_boundary(V.mesh, dimension, lambda x: x[0] > -1)
    return [fem.dirichletbc(fem.Function(V), fem.locate_dofs_topological(V, dimension, facets))]


def solved(problem, energy, u, bcs):
    equations = Equations(energy, u, bcs)
    before, snes = equations.residual_norm(), problem.solve()
    assert equations.residual_norm() < 1e-7 * before and snes.its < 20
    return snes


def plate(n=8):
    """Two materials, a remanence, a reaction in part of the domain, and radiation at one side."""
    domain = mesh.create_unit_square(WORLD, n, n)
    u, k = fem.Function(lagrange(domain, 2)), fem.Function(lagrange(domain, 1))
    k.interpolate(lambda x: np.maximum(x[1] - 0.5, 0))
    cells = np.arange(domain.topology.index_map(2).size_local, dtype=np.int32)
    tags = (1 + 2 * mesh.compute_midpoints(domain, 2, cells)[:, 0] // 0.75).astype(np.int32)
    dx = ufl.Measure("dx", domain, subdomain_data=mesh.meshtags(domain, 2, cells, tags))
    right = side(domain, 1)
    twos = np.full(len(right), 2, np.int32)
    ds = ufl.Measure("ds", domain, subdomain_data=mesh.meshtags(domain, 1, right, twos))
    p, c, f = (fem.Constant(domain, value) for value in (3.0, 0.0, 1.0))
    g, x, normal = ufl.grad(u), ufl.SpatialCoordinate(domain), ufl.FacetNormal(domain)
    energy = (1e-4 + square(g)) ** (p / 2) * dx(1) + square(g - ufl.as_vector([f, 0])) * dx((2, 3))
    energy += (k * (u - k) ** 2 + c * ufl.exp(u) - f * ufl.sin(x[0]) * u + 7) * dx(degree=4)
    energy += (c * u**4 - normal[0] * u) * ds(2)
    given, bcs = held(u)
    return SimpleNamespace(**locals())


@on_ranks(1, 2)
def test_data_are_read_anew(ranks):
    case = plate()
    arguments = case.energy, case.u, case.bcs
    problem = from_ufl(*arguments)
    solved(problem, *arguments)
    for change in (
        lambda: case.c.value.fill(2),
        lambda: case.p.value.fill(1.5),
        lambda: case.f.value.fill(-3),
        lambda: case.k.interpolate(lambda x: 9 * np.maximum(0.3 - x[0], 0)),
        lambda: case.given.interpolate(lambda x: x[1]),
        lambda: case.c.value.fill(0),
        lambda: np.multiply(case.domain.geometry.x, 2, out=case.domain.geometry.x),
    ):
        change()
        solved(problem, *arguments)
    case.c.value = -1
    with pytest.raises(InputError, match="term .*not convex"):
        problem.solve()
    case.c.value = 1
    solved(problem, *arguments)


@on_ranks(1, 2)
def test_every_route_finds_newtons_solution(ranks):
    case = plate()
    case.c.value, equations = 1, Equations(case.energy, case.u, case.bcs)
    problem = from_ufl(case.energy, case.u, case.bcs)
    newton, truth = equations.create_snes()
    newton.setTolerances(rtol=1e-12)
    newton.solve(None, truth)
    assert newton.reason > 0 and problem.gap(truth) < 1e-12
    snes, x = snes_for(problem, "-snes_dualtpd_gap_rtol 1e-14")
    snes.solve(None, x)
    assert close(problem.split(x)[1], truth.array_r, 1e-5)
    assert close(problem.energy(x), equations.energy(truth), 1e-10)
    own, y = equations.create_snes()
    y.set(0)
    problem.precondition(own)
    own.setType("dualtpd")
    own.solve(None, y)
    assert own.reason > 0 and close(y.array_r, truth.array_r, 1e-6)


def test_advection_that_the_energy_lacks():
    """It changes the model's load across each step, and not along it."""
    u = fem.Function(V := lagrange(mesh.create_unit_square(WORLD, 32, 32), 1))
    v, squares, bcs = ufl.TestFunction(V), square(ufl.grad(u)), on_the_rim(u)
    F = ((1 + squares) * ufl.inner(ufl.grad(u), ufl.grad(v)) + 100 * (u.dx(0) - 1) * v) * ufl.dx
    for form in ((squares / 2 + squares**2 / 4) * ufl.dx, F):
        u.x.array[:] = 0
        snes, x = Equations(F, u, bcs).create_snes()
        from_ufl(form, u, bcs).precondition(snes)
        snes.setType("dualtpd")
        with pytest.warns(match="no certificate") if form is F else nullcontext():
            snes.solve(None, x)
        assert snes.reason > 0 and snes.its < 10 and close(x.max()[1], 0.7409737)
    from_ufl(F + v * ufl.dx, u, bcs).precondition(snes)
    with pytest.raises(InputError, match="differs from the form's"), refusals_as_input_errors():
        snes.solve(None, x)


def test_a_coefficient_that_is_zero_everywhere():
    u, k = (fem.Function(V) for V in [lagrange(mesh.create_unit_square(WORLD, 6, 6), 1)] * 2)
    squares = square(ufl.grad(u))
    from_ufl(
        energy=(squares / 2 - u + k * squares * squares) * ufl.dx, u=u, bcs=on_the_rim(u)
    ).solve()
    assert close(u.x.array.max(), 0.0721154)


@on_ranks(1, 2)
def test_a_current_that_is_closed_but_for_quadrature(ranks):
    cube = mesh.create_unit_cube(WORLD, 3, 3, 3)
    u, x = fem.Function(space(cube, "N1curl", 1)), ufl.SpatialCoordinate(cube)
    potential, found = ufl.as_vector([x[2], x[0], ufl.sin(x[0] + 2 * x[1] * x[2])]), []
    for load in (ufl.dot(ufl.curl(potential), u), ufl.dot(potential, ufl.curl(u))):
        is_open = not found and WORLD.rank == 0
        with pytest.warns(match="acts on gradients.*removed") if is_open else nullcontext():
            from_ufl((square(ufl.curl(u)) - load) * ufl.dx(degree=2), u, on_the_rim(u)).solve()
        found.append(WORLD.allreduce(fem.assemble_scalar(fem.form(square(ufl.curl(u)) * ufl.dx))))
    assert close(*found, 1e-2)


def test_a_failure_is_raised_and_leaves_u():
    case = plate()
    set_options("-snes_max_it 1")
    with pytest.raises(RuntimeError, match="DIVERGED_MAX_IT after 1 steps"):
        from_ufl(case.energy, case.u, case.bcs).solve()
    assert not case.u.x.array.any()


def test_a_wrong_split_is_not_silent(monkeypatch):
    case, right = plate(), data.Data._values
    monkeypatch.setattr(data.Data, "_values", lambda *given: 1.001 * right(*given))
    with pytest.raises(InputError, match="differs from that of DOLFINx"):
        from_ufl(case.energy, case.u, case.bcs)


def warped(domain):
    x = domain.geometry.x[:, : domain.topology.dim]
    x += 0.04 * np.sin(7 * x[:, ::-1]) * x[:, :1]
    return domain


@on_ranks(1, 2)
def test_cells_and_elements(ranks):
    quadrilaterals = mesh.create_unit_square(WORLD, 4, 4, mesh.CellType.quadrilateral)
    hexahedra = mesh.create_unit_cube(WORLD, 2, 2, 2, mesh.CellType.hexahedron)
    for V, derivative in (
        (lagrange(mesh.create_unit_interval(WORLD, 6), 3), ufl.grad),
        (lagrange(warped(quadrilaterals), 2, is_vector=True), lambda u: ufl.sym(ufl.grad(u))),
        (lagrange(warped(hexahedra), 1), ufl.grad),
        (space(mesh.create_unit_cube(WORLD, 2, 2, 2), "N1curl", 2), ufl.curl),
    ):
        u = fem.Function(V)
        first = u[0] if u.ufl_shape else u
        energy = (square(derivative(u)) ** 2 + square(u) - first) * ufl.dx(degree=4)
        energy += square(u) * ufl.ds(degree=2)
        solved(from_ufl(energy, u, bcs := held(u)[1]), energy, u, bcs)


@on_ranks(1, 2)
def test_curl_curl_is_singular_and_gets_its_multigrid(ranks):
    cube = mesh.create_unit_cube(WORLD, 8, 8, 8)
    u, bad = fem.Function(space(cube, "N1curl", 1)), fem.Constant(cube, 0.0)
    x, bcs = ufl.SpatialCoordinate(cube), held(u)[1]
    energy = (square(ufl.curl(u)) ** 2 - x[0] * ufl.curl(u)[1] - bad * u[0]) * ufl.dx
    snes = solved(problem := from_ufl(energy, u, bcs), energy, u, bcs)
    assert problem.singular and not Attachment.of(snes).history.changes
    assert snes.getLinearSolveIterations() < 15 * snes.its
    bad.value = 1
    with pytest.raises(InputError, match="no minimum.*gradients"):
        problem.solve()


@on_ranks(1, 2)
@pytest.mark.parametrize("pc", ["", "-fieldsplit_u_pc_type gamg"])
def test_a_free_body_needs_a_balanced_load(ranks, pc):
    domain = mesh.create_unit_square(WORLD, 40, 40)
    u, torque = fem.Function(lagrange(domain, 1, is_vector=True)), fem.Constant(domain, 0.0)
    x, rate = ufl.SpatialCoordinate(domain), ufl.sym(ufl.grad(u))
    energy = ((1 + square(rate)) ** 0.7 - x[0] * rate[0, 1] - torque * ufl.curl(u)) * ufl.dx
    set_options(pc)
    solved(problem := from_ufl(energy, u), energy, u, [])
    assert problem.singular and not from_ufl(energy, u, held(u)[1]).singular
    torque.value = 1
    with pytest.raises(InputError, match="no minimum.*rigid"):
        problem.solve()


def test_unknowns_that_no_term_reads():
    domain = mesh.create_unit_square(WORLD, 60, 60)
    u, k = fem.Function(lagrange(domain, 1)), fem.Function(lagrange(domain, 1))
    k.interpolate(lambda x: np.maximum(0.5 - x[0], 0))
    outside, bcs = fem.Constant(domain, 0.0), held(u)[1]
    energy = (k * square(ufl.grad(u)) ** 2 - (k + outside) * u) * ufl.dx
    solved(problem := from_ufl(energy, u, bcs), energy, u, bcs)
    outside.value = 1
    with pytest.raises(InputError, match="load acts where no other term does"):
        problem.solve()


def test_an_infinite_slope_at_zero_is_no_balance():
    u = fem.Function(lagrange(mesh.create_unit_square(WORLD, 4, 4), 1))
    u.x.array[:] = 1
    from_ufl((square(ufl.grad(u)) + u * ufl.ln(u)) * ufl.dx(degree=2), u).solve()
    assert close(u.x.array, np.full(25, np.exp(-1)))


@on_ranks(1, 2)
def test_a_bump_that_only_the_solution_meets_is_refused_by_name(ranks):
    u = fem.Function(lagrange(mesh.create_unit_square(WORLD, 4, 4), 1))
    bump, load = 3 * ufl.exp(-((u - 50) ** 2)), fem.Constant(u.function_space.mesh, 0.0)
    energy = (square(ufl.grad(u)) + u**2 + bump - load * u) * ufl.dx(degree=2)
    message = "term .*exp.*samples did not show"
    for load.value in (100.3, 100):  # on its flank, and at its top
        with pytest.raises(InputError, match=message):
            from_ufl(energy, u).solve()
    set_options("-snes_type ngmres -npc_snes_type dualtpd")
    warns = pytest.warns(match=message) if WORLD.rank == 0 else nullcontext()
    with warns, pytest.raises(RuntimeError, match="not converged"):
        from_ufl(energy, u).solve()
    assert not u.x.array.any()


def test_bad_arguments():
    case = plate()
    stiffness = square(ufl.grad(case.u))
    for arguments, message in (
        ((case.energy, ufl.TrialFunction(case.u.function_space)), "must be a Function"),
        ((case.energy, case.u, held(case.k)[1]), "not on the space of u"),
        ((case.u * ufl.dx, case.u), "more than linear"),
        ((stiffness * ufl.dx(1), case.u), r"dx\(1\): .*no subdomain_data"),
    ):
        with pytest.raises(InputError, match=message):
            from_ufl(*arguments)


def curved_strip(gdim):
    """Of eight triangles of the second order."""
    x, y = np.mgrid[:9, :3].reshape(2, -1) / 4
    points = np.stack([x, y + 0.3 * np.sin(2 * x) * (1 + y), np.sin(x) * y], axis=1)[:, :gdim]
    cells = np.concatenate(
        [np.add([[0, 6, 8, 7, 4, 3], [0, 2, 8, 5, 4, 1]], 6 * i) for i in range(4)]
    )
    if WORLD.rank:
        cells, points = cells[:0], points[:0]
    if hasattr(ufl, "VectorElement"):
        element = ufl.VectorElement("Lagrange", ufl.Cell("triangle", gdim), 2)
        return mesh.create_mesh(WORLD, cells, points, ufl.Mesh(element))
    from basix.ufl import element

    domain = ufl.Mesh(element("Lagrange", "triangle", 2, shape=(gdim,)))
    return mesh.create_mesh(WORLD, cells, x=points.copy(), e=domain)


@on_ranks(1, 2)
def test_estimated_degrees_on_cells_that_are_not_affine(ranks):
    for domain in (
        curved_strip(2),
        curved_strip(3),
        warped(mesh.create_unit_square(WORLD, 3, 3, mesh.CellType.quadrilateral)),
    ):
        u = fem.Function(lagrange(domain, 1))
        energy = (square(ufl.grad(u)) ** 1.5 - u) * ufl.dx + ufl.cosh(3 * u) * ufl.ds
        solved(from_ufl(energy, u), energy, u, [])


@on_ranks(1, 2)
def test_the_sizes_of_cells_and_a_rank_with_none(ranks):
    whole = mesh.create_unit_square(WORLD, 4, 4, ghost_mode=mesh.GhostMode.none)
    domain = mesh.create_submesh(whole, 2, np.arange(0 if WORLD.rank else 5, dtype=np.int32))[0]
    u = fem.Function(lagrange(domain, 1))
    sizes = ufl.Circumradius(domain) + ufl.CellVolume(domain) + ufl.CellDiameter(domain)
    energy = (
        sizes * square(ufl.grad(u)) ** 2 + (u - ufl.SpatialCoordinate(domain)[0]) ** 2
    ) * ufl.dx
    solved(from_ufl(energy, u), energy, u, [])


@on_ranks(1, 2)
def test_conditions_on_one_component_and_data_by_cell(ranks):
    domain = mesh.create_unit_square(WORLD, 6, 6)
    u, k = fem.Function(V := lagrange(domain, 1, True)), fem.Function(space(domain, "DG", 0))
    shift, own = fem.Constant(domain, 0.0), V.sub(1).collapse()[0]
    left = fem.locate_dofs_topological(V.sub(0), 1, side(domain, 0))
    right = fem.locate_dofs_topological((V.sub(1), own), 1, side(domain, 1))
    bcs = [
        fem.dirichletbc(shift, left, V.sub(0)),
        fem.dirichletbc(given := fem.Function(own), right, V.sub(1)),
    ]
    k.x.array[:] = 1
    energy = (k * (1 + square(ufl.sym(ufl.grad(u)))) ** 0.7 - u[1]) * ufl.dx(degree=1)
    problem = from_ufl(energy, u, bcs)
    for shift.value in (0.1, 0.3):
        solved(problem, energy, u, bcs)
        given.interpolate(lambda x: x[1])
        k.interpolate(lambda x: 1 + 9 * (x[0] > 0.5))


def test_a_load_that_ends_at_a_height():
    """It acts below 0.02, and so on `x < 0.2`, beyond which `u` is flat."""
    u = fem.Function(lagrange(mesh.create_unit_interval(WORLD, 200), 1))
    energy = (square(ufl.grad(u)) / 2 - ufl.min_value(u, 0.02)) * ufl.dx(degree=1)
    from_ufl(energy, u, held(u)[1]).solve()
    x = np.minimum(u.function_space.tabulate_dof_coordinates()[:, 0], 0.2)
    assert close(u.x.array, x * (0.2 - x / 2), 1e-5)


def test_a_barrier_on_the_gradient():
    u = fem.Function(lagrange(mesh.create_unit_square(WORLD, 8, 8), 1))
    energy = (-ufl.ln(1 - square(ufl.grad(u))) - 50 * u) * ufl.dx(degree=1)
    solved(from_ufl(energy, u, bcs := held(u)[1]), energy, u, bcs)


def test_bingham_flow_has_its_plug():
    """Its residual is not a number there, so the closed form is the judge."""
    u = fem.Function(lagrange(mesh.create_unit_square(WORLD, 10, 10), 1))
    squares = square(ufl.grad(u))
    from_ufl((0.3 * ufl.sqrt(squares) + squares / 2 - u) * ufl.dx, u, held(u)[1]).solve()
    x = np.minimum(u.function_space.tabulate_dof_coordinates()[:, 0], 0.7)
    assert close(u.x.array, x * (0.7 - x / 2), 1e-6)


@on_ranks(1, 2)
def test_functions_that_are_no_data_are_refused(ranks):
    domain = mesh.create_unit_square(WORLD, 4, 4)
    u = fem.Function(lagrange(domain, 1, is_vector=True))
    with pytest.raises(InputError, match=r"term `\w+ \*\* 4` \* dx: .*u.sub or u.split"):
        from_ufl((square(u) + u.sub(0) ** 4) * ufl.dx, u)
    other = fem.Function(lagrange(mesh.create_unit_square(WORLD, 2, 2), 1))
    with pytest.raises(InputError, match="another mesh|one mesh"):
        from_ufl((square(u) - other * u[0]) * ufl.dx(domain), u)


@pytest.mark.skipif(
    not hasattr(getattr(petsc, "NonlinearProblem", None), "solver"), reason="it has no SNES"
)
@on_ranks(1, 2)
def test_the_snes_of_a_nonlinear_problem(ranks):
    u = fem.Function(lagrange(mesh.create_unit_square(WORLD, 12, 12), 1))
    energy, (given, bcs) = ((1e-8 + square(ufl.grad(u))) ** 3 - u) * ufl.dx, held(u)
    equations = Equations(energy, u, bcs)
    for name in ("snes_type", "npc_snes_type"):
        own = petsc.NonlinearProblem(
            ufl.derivative(energy, u),
            u,
            bcs=bcs,
            petsc_options_prefix="own_",
            petsc_options={name: "dualtpd"},
        )
        from_ufl(energy, u, bcs).precondition(own.solver)
        for given.x.array[:] in (0.5, 2):
            own.solve()
            assert own.solver.reason > 0 and equations.residual_norm() < 1e-7


@pytest.mark.parametrize("name, n", [("plaplace", 24), ("minimal_surface", 24), ("glen", 9)])
def test_the_programs(name, n):
    program = ROOT / f"scripts/hosts/ufl_{name}.py"
    assert program.read_text().count("# added") == 3
    newton = example(program.name, f"-n {n} -newton")
    for ranks in (1, 2):
        found = example(program.name, f"-n {n}", ranks)
        assert found["residual"] < 1e-7 and close(found["energy"], newton["energy"], 1e-9)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_lumped_reaction_beside_a_charged_wall():
    """Poisson-Boltzmann. The wall's own nodes hold 1e23 times the energy of the rest."""
    domain = mesh.create_rectangle(WORLD, [np.zeros(2), np.array([1, 0.1])], [50, 5])
    u = fem.Function(V := lagrange(domain, 1))
    dofs = [fem.locate_dofs_topological(V, 1, side(domain, x)) for x in (0, 1)]
    bcs = [fem.dirichletbc(value, own, V) for value, own in zip((60.0, 0.0), dofs, strict=True)]
    nodal = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    from_ufl(square(ufl.grad(u)) / 2 * ufl.dx + 2 * ufl.cosh(u) * nodal, u, bcs).solve()
    # By DOLFINx's Newton solver.
    assert u.x.array.min() == 0 and close(u.x.array.mean(), 3.6839427, 1e-5)
