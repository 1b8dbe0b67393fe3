"""What only Firedrake has, against Firedrake's own Newton solver. Run by scripts/test-firedrake."""

import numpy as np
import pytest
from support import on_ranks

from dualtpd_snes import from_ufl

fd = pytest.importorskip("firedrake")

from firedrake.assemble import get_assembler  # noqa: E402
from form_cases import InFiredrake, our_warnings  # noqa: E402
from ufl import as_vector, curl, derivative, div, dot, ds, dx, exp, grad, inner, split, sym  # noqa: E402

pytestmark = pytest.mark.slow
HOST, OURS = InFiredrake(), {"snes_type": "dualtpd"}


def power(u, v, D=grad):
    return (1e-2 + inner(D(u), D(u))) * inner(D(u), D(v))


def functions(V):
    return fd.Function(V), fd.TestFunction(V)


def solved(F, u, bcs=(), warning="", options=OURS, **arguments):
    """Firedrake's own residual must have fallen."""

    def norm():
        assembler = get_assembler(F, bcs=bcs, form_compiler_parameters=compiler)
        with assembler.assemble().dat.vec_ro as vector:
            return vector.norm()

    compiler = arguments.pop("form_compiler_parameters", None)
    for each in bcs:
        each.apply(u)
    problem = fd.NonlinearVariationalProblem(F, u, bcs, form_compiler_parameters=compiler)
    before = norm()
    solver = fd.NonlinearVariationalSolver(problem, solver_parameters=options, **arguments)
    with our_warnings() as said:
        solver.solve()
    assert [warning in each for each in said] == [True] * bool(warning), said
    assert norm() < 1e-7 * before and solver.snes.its < 16
    return solver.snes


@on_ranks(1, 2)
def test_cells_and_elements(ranks):
    warped = fd.UnitSquareMesh(4, 4, quadrilateral=True)
    warped.coordinates.dat.data[:] += 0.04 * np.sin(7 * warped.coordinates.dat.data[:, ::-1])
    for V, D in (
        (fd.FunctionSpace(fd.UnitIntervalMesh(6), "CG", 3), grad),
        (fd.FunctionSpace(fd.PeriodicUnitSquareMesh(4, 4, direction="y"), "CG", 2), grad),
        (fd.VectorFunctionSpace(warped, "CG", 2), lambda u: sym(grad(u))),
        (fd.FunctionSpace(fd.UnitCubeMesh(2, 2, 2, hexahedral=True), "CG", 2), grad),
        (fd.FunctionSpace(fd.UnitCubeMesh(2, 2, 2), "N1curl", 2), curl),
        (fd.FunctionSpace(warped, "RTCF", 1), div),
    ):
        u, v = functions(V)
        first = v[0] if v.ufl_shape else v
        F = (power(u, v, D) + inner(u, v) - first) * dx(degree=4) + inner(u, u) * inner(u, v) * ds(
            degree=2
        )
        solved(F, u, [fd.DirichletBC(V, 0, 1)])


@on_ranks(1, 2)
def test_extruded_meshes(ranks):
    for base in (
        fd.UnitIntervalMesh(4),
        fd.UnitSquareMesh(3, 3),
        fd.UnitSquareMesh(2, 2, quadrilateral=True),
    ):
        mesh = fd.ExtrudedMesh(base, 3)
        u, v = functions(V := fd.FunctionSpace(mesh, "CG", 1, vfamily="CG", vdegree=2))
        n, x = fd.FacetNormal(mesh), fd.SpatialCoordinate(mesh)
        F = (power(u, v) - x[0] * v) * dx + u**3 * v * fd.ds_t + (exp(u) + n[0]) * v * fd.ds_v(2)
        solved(F + n[len(n) - 1] * v * fd.ds_b, u, [fd.DirichletBC(V, 0.1, 1)])


@on_ranks(1, 2)
@pytest.mark.parametrize("shape", [(), (2,)])
def test_a_mesh_hierarchy_gives_geometric_multigrid(ranks, shape):
    counts = []
    for mesh in list(fd.MeshHierarchy(fd.UnitSquareMesh(4, 4), 4))[2::2]:
        u, v = functions(
            V := (fd.VectorFunctionSpace if shape else fd.FunctionSpace)(mesh, "CG", 2)
        )
        snes = solved(
            (power(u, v) - (v[0] if shape else v)) * dx, u, [fd.DirichletBC(V, 0, (1, 3))]
        )
        pc = snes.getPythonContext().system.inner.ksp.getPC()
        counts.append((pc.getMGLevels(), snes.getLinearSolveIterations() / snes.its))
    assert [levels for levels, _ in counts] == [3, 5] and counts[1][1] < min(counts[0][1] + 1.5, 6)


@on_ranks(1, 2)
def test_curl_curl_gets_its_multigrid(ranks):
    mesh = fd.UnitCubeMesh(8, 8, 8)
    (u, v), x = functions(V := fd.FunctionSpace(mesh, "N1curl", 1)), fd.SpatialCoordinate(mesh)
    snes = solved((power(u, v, curl) - x[0] * curl(v)[1]) * dx, u, [fd.DirichletBC(V, 0, 1)])
    inner_solver = snes.getPythonContext().system.inner
    assert inner_solver.ksp.getPC().getHYPREType() == "ams" and not inner_solver.history.changes


@on_ranks(1, 2)
def test_two_solvers_on_one_space_in_a_time_loop(ranks):
    mesh, dt, wall = fd.UnitSquareMesh(8, 8), fd.Constant(0.1), fd.Constant(0)
    V, results = fd.FunctionSpace(mesh, "CG", 1), []
    for options in (OURS, {"snes_rtol": 1e-12, "snes_linesearch_type": "bt"}):
        (u, v), old, w, bcs = (
            functions(V),
            fd.Function(V),
            fd.Function(V),
            [fd.DirichletBC(V, wall, 1)],
        )
        F, G = ((u - old) / dt * v + power(u, v) - w * v) * dx, (power(w, v) + (w - u - 1) * v) * dx
        second = fd.NonlinearVariationalSolver(
            fd.NonlinearVariationalProblem(G, w), solver_parameters=options
        )
        with our_warnings() as said:
            for step in range(4):
                second.solve()
                wall.assign(0.1 * step)
                dt.assign(0.1 / (1 + step))
                fd.solve(
                    F == 0,
                    u,
                    bcs if step < 3 else [fd.DirichletBC(V, 0, 2)],
                    solver_parameters=options,
                )
                old.assign(u)
        assert not said
        results.append(u)
    assert fd.errornorm(*results) < 1e-7 * fd.norm(results[1])


@on_ranks(1, 2)
def test_ways_to_state_data_and_rules(ranks):
    mesh = fd.UnitSquareMesh(6, 6)
    (u, v), x = functions(V := fd.FunctionSpace(mesh, "CG", 1)), fd.SpatialCoordinate(mesh)
    bcs, F = [fd.DirichletBC(V, x[1], 1)], (power(u, v) + exp(u) * v) * dx
    stored = fd.Function(fd.FunctionSpace(mesh, "Quadrature", 2)).interpolate(1 + x[0])
    uniform = fd.Function(fd.FunctionSpace(mesh, "R", 0), val=2.0)
    for form, arguments in (
        (F - fd.assemble(x[0] * v * dx), {}),
        (F + (stored * u**3 - uniform) * v * dx(degree=2), {}),
        (F, {"form_compiler_parameters": {"quadrature_degree": 1}}),
        (F + exp(3 * u) * v * dx(scheme="KMV", degree=1), {}),
        (F, {"pre_apply_bcs": False}),
        (F, {"options": OURS | {"mat_type": "matfree"}}),
    ):
        solved(form, u.assign(0), bcs, **arguments)
    solved(F, u.assign(0), bcs, "pc_type has no effect", OURS | {"pc_type": "gamg"})
    from_ufl((inner(grad(u), grad(u)) ** 2 / 4 - u) * dx, u, bcs).solve()
    assert np.isclose(fd.assemble(inner(grad(u), grad(u)) * inner(grad(u), grad(x[0])) * dx), 0.5)


@on_ranks(1, 2)
def test_a_real_multiplier_sets_the_mean(ranks):
    mesh = fd.UnitSquareMesh(8, 8)
    w, test = functions(fd.FunctionSpace(mesh, "CG", 1) * fd.FunctionSpace(mesh, "R", 0))
    (u, c), (v, d), x = split(w), split(test), fd.SpatialCoordinate(mesh)
    with our_warnings() as said:
        fd.solve(
            (power(u, v) + c * v + (u - 3) * d - x[0] * v) * dx == 0,
            w,
            solver_parameters=OURS | {"mat_type": "matfree"},
        )
    assert not said and np.allclose([fd.assemble(f * dx) for f in (u, c)], [3, 0.5])


@on_ranks(1, 2)
def test_each_equation_of_a_mixed_form_has_its_own_rule(ranks):
    mesh = fd.UnitSquareMesh(4, 4)
    W = fd.VectorFunctionSpace(mesh, "CG", 2) * fd.FunctionSpace(mesh, "CG", 1)
    (w, test), x = functions(W), fd.SpatialCoordinate(mesh)
    (u, p), (v, q) = split(w), split(test)
    energy = (1 + inner(grad(u), grad(u))) ** 0.7 - dot(as_vector([x[1], 0]), u)
    F = derivative(energy * dx, w, test) - (p * div(v) + q * (div(u) - exp(4 * x[0]))) * dx
    solved(F, w, [fd.DirichletBC(W.sub(0), 0, 1)])


@on_ranks(1, 2)
def test_what_cannot_be_read_is_left_to_newton(ranks):
    mesh = fd.UnitSquareMesh(4, 4)
    u, v = functions(V := fd.FunctionSpace(mesh, "CG", 1))
    F, bcs, by_newton = (
        (power(u, v) + (u - 1) * v) * dx,
        [fd.DirichletBC(V, 0.9, 1)],
        "Newton's method takes over",
    )
    solved(F, u.assign(1), bcs, by_newton, pre_function_callback=lambda x: None)
    truth = u.copy(deepcopy=True)
    for arguments in (
        {"bcs": bcs, "restrict": True},
        {"bcs": fd.EquationBC((u - 0.9) * v * ds(1) == 0, u, 1)},
    ):
        with our_warnings() as said:
            fd.solve(F == 0, u.assign(1), solver_parameters=OURS, **arguments)
        assert len(said) == 1 and by_newton in said[0] and fd.errornorm(truth, u) < 1e-7
    u, v = functions(fd.FunctionSpace(mesh, "Argyris", 5))
    solved((power(u, v) + (u + u**3 - 1) * v) * dx(degree=8), u, warning=by_newton)
