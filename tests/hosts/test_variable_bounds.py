"""Bounds and inequalities on every route into the plugin."""

import re
import runpy
import sys

import numpy as np
import pytest
from c_programs import with_plugin
from composing import Composing, Square, power
from launching import HOSTS, launch
from obstacle_cases import rod_under_ceiling
from petsc_examples import petsc_example
from scipy import optimize, sparse
from support import PETSc, close, needs_dolfinx, on_ranks, rod, set_options, snes_for, solve, solved
from test_host_residuals import PrimalRod
from test_petscfe import own_host, solves

import dualtpd_snes
from dualtpd_snes import InputError, LinearLaw, PowerLaw
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors


def limit(snes, x, lower=PETSc.NINFINITY, upper=PETSc.INFINITY, size=None):
    """Bounds the last `size` entries of `x`. Returns the vectors."""
    vectors = x.duplicate(), x.duplicate()
    for vector, values, none in zip(
        vectors, (lower, upper), (PETSc.NINFINITY, PETSc.INFINITY), strict=True
    ):
        vector.set(none)
        vector.array[-(size or x.getLocalSize()) :] = values
    snes.setVariableBounds(*vectors)
    return vectors


def run(snes, x):
    snes.setFromOptions()
    with refusals_as_input_errors():
        snes.solve(None, x)
    assert snes.reason > 0


def assert_under(u, p, ceiling, load=1.0):
    assert u.max() <= ceiling and close(u, rod_under_ceiling(p, ceiling, load), 1e-4)


@pytest.mark.parametrize("formulation", ["saddle", "primal"])
@pytest.mark.parametrize("p, ceiling", [(1.5, 0.02), (2, 0.05), (6, 0.2)])
def test_a_problem_follows_its_changing_bounds(formulation, p, ceiling):
    problem, upper = rod(PowerLaw(p)), np.full(41, ceiling)
    snes, x = snes_for(problem, formulation=formulation)
    run(snes, x)
    free = problem.split(x)[1]
    problem.bound(upper=upper)
    assert problem.gap(x) == np.inf
    for factor in 1, 0.5, 1.01:
        upper[:] = factor * ceiling
        run(snes, x)
        assert_under(problem.split(x)[1], p, factor * ceiling)
        assert snes.getPythonContext().gap_guaranteed and problem.gap(x) < 1e-8
    run(snes, x)
    assert snes.its == 0
    sigma, force = problem.split(x)[0][:, 0], problem.contact_force(x)
    assert close(force[1:-1], -np.diff(sigma) - 1 / 40, 1e-3) and not force[:2].any()
    upper[:20] = np.inf
    run(snes, x)
    assert problem.split(x)[1][19] > 1.01 * ceiling
    problem.bound()
    run(snes, x)
    assert close(problem.split(x)[1], free, 1e-3)


@pytest.mark.parametrize("formulation", ["saddle", "primal"])
def test_the_bounds_of_the_snes_join_those_of_the_problem(formulation):
    problem = rod(PowerLaw(4))
    snes, x = snes_for(problem, formulation=formulation)
    _, upper = limit(snes, x, upper=0.2, size=41)
    run(snes, x)
    assert_under(problem.split(x)[1], 4, 0.2)
    problem.bound(upper=0.1)
    run(snes, x)
    assert_under(problem.split(x)[1], 4, 0.1)
    upper.array[-41:] = 0.05
    run(snes, x)
    assert_under(problem.split(x)[1], 4, 0.05)
    assert problem.gap(x) < 1e-8


def test_no_other_type_ignores_the_bounds():
    for kind, message in ("newtonls", "cannot take"), ("vinewtonrsls", "does not see"):
        problem = rod(LinearLaw())
        problem.bound(upper=0.05)
        snes, x = snes_for(problem, f"-snes_type {kind}", "primal")
        with pytest.raises(InputError, match=message):
            run(snes, x)
    # After an error in a callback, newer versions of PETSc leave the vector locked.
    snes, x = snes_for(problem, "", "primal")
    limit(snes, x, upper=0.05)
    run(snes, x)
    assert_under(x.array_r, 2, 0.05)
    assert problem.gap(x) < 1e-8


@pytest.mark.parametrize(
    "bounds, message",
    [
        ({"lower": 0.2, "upper": np.linspace(1, 0, 41)}, "cross.* at the unknown 40"),
        ({"lower": np.linspace(-1, 1, 41)}, "excludes the boundary value 0 at the unknown 40"),
        ({"lower": np.nan}, "no number lies between the bounds nan and inf"),
        ({"upper": -np.inf}, "no number lies between"),
        ({"upper": np.ones(3)}, r"`upper` has the shape \(3,\)"),
        ({"lower": "low"}, "must hold real numbers"),
    ],
)
def test_bad_bounds(bounds, message):
    with pytest.raises(InputError, match=message):
        (problem := rod(LinearLaw())).bound(**bounds)
        solved(problem)


def least_by_scipy(problem, p, constraints):
    D, load = 40 * np.diff(np.eye(41), axis=0)[:, 1:-1], problem.load.array_r[1:-1]
    found = optimize.minimize(
        lambda u: (np.abs(D @ u) ** p).sum() / (40 * p) - load @ u,
        np.zeros(39),
        jac=lambda u: D.T @ (np.sign(D @ u) * np.abs(D @ u) ** (p - 1)) / 40 - load,
        constraints=[
            {
                "type": kind,
                "fun": lambda u, B=B, c=c: B[:, 1:-1] @ u - c,
                "jac": lambda u, B=B: B[:, 1:-1],
            }
            for kind, B, c in constraints
        ],
        method="SLSQP",
        options={"ftol": 1e-15, "maxiter": 999},
    )
    return found.fun


@pytest.mark.parametrize("p", [2, 3])
def test_inequalities_that_share_unknowns(p):
    """A limit on the slope, and one on the mean."""
    slopes, mean = -7 * np.diff(np.eye(41), axis=0), -np.ones((1, 41))
    problem = rod(PowerLaw(p))
    problem.add_inequality(sparse.csr_matrix(slopes), -7 * 0.2 / 40)
    problem.add_inequality(mean, [-2.0])
    snes, x = solved(problem, formulation="primal")
    rows = [("ineq", slopes, -7 * 0.2 / 40), ("ineq", mean, -2.0)]
    assert close(problem.energy(x), least_by_scipy(problem, p, rows)) and snes.its <= 20
    assert (slopes @ x.array_r).min() > -7 * 0.2 / 40 - 1e-14 and x.sum() < 2 + 1e-14
    multiplier = problem.inequality_multiplier(x)
    force = np.vstack([slopes, mean]).T @ multiplier
    assert multiplier.min() == 0 and close(problem.contact_force(x)[1:-1], force[1:-1], 1e-9)


def test_bounds_under_a_constraint():
    problem, mean = rod(PowerLaw(3)), np.ones((1, 41))
    problem.constrain(mean, [4.0])
    problem.bound(upper=0.12)
    snes, x = solved(problem, formulation="primal")
    rows = [("eq", mean, 4.0), ("ineq", -np.eye(41)[1:-1], -0.12)]
    assert close(problem.energy(x), least_by_scipy(problem, 3, rows)) and snes.its <= 20
    assert x.max()[1] <= 0.12 and close(x.sum(), 4, 1e-12)
    problem.bound(upper=0.1)
    with pytest.raises(InputError, match="no solution.*contradict"):
        run(snes, x)
    assert snes.its < 20


def test_inequalities_that_cannot_hold():
    problem = rod(LinearLaw())
    problem.add_inequality(np.diff(np.eye(41), axis=0), 1e-3)
    with pytest.raises(InputError, match="no solution.*contradict"):
        solved(problem, "-snes_max_it 20")
    (problem := rod(LinearLaw())).add_inequality(np.eye(41)[[3, 40]], 0.1)
    with pytest.raises(InputError, match="row 1 reads no free unknown"):
        solved(problem)


@pytest.mark.parametrize(
    "p, ceiling, modelled",
    [(2, 0.05, True), (4, 0.1, True), (1.5, 0.02, True), (2, 0.05, False), (4, 0.1, False)],
)
def test_a_host_with_its_own_residual(p, ceiling, modelled):
    """Without a model, the host's Jacobian serves. Its Dirichlet columns are not eliminated."""
    host = PrimalRod(p, "-snes_type dualtpd")
    if modelled:
        rod(PowerLaw(p)).precondition(host.snes)
    else:
        host.x.array[:] = ceiling * np.sin(np.linspace(0.1, 3, 41))
    _, upper = limit(host.snes, host.x, upper=ceiling)
    for host.load in 1, 3:
        run(host.snes, host.x)
        assert_under(host.x.array_r, p, ceiling, host.load)
        assert host.snes.norm < 1e-5 and not host.snes.getPythonContext().gap_guaranteed
    host.end = 2 * ceiling
    with pytest.raises(
        InputError, match="upper bound .* excludes the boundary value .* unknown 40"
    ):
        run(host.snes, host.x)


@pytest.mark.parametrize("start", [0, 0.01, 0.02])
@pytest.mark.parametrize("p", [1.5, 4])
def test_a_singular_jacobian_gives_no_false_convergence(p, start):
    """Where `u` is flat, the Jacobian is huge or zero."""
    host = PrimalRod(p, "-snes_type dualtpd -snes_max_it 60")
    host.x.array[1:-1] = start
    limit(host.snes, host.x, upper=0.02)
    host.snes.setFromOptions()
    host.snes.solve(None, host.x)
    error = np.abs(host.x.array_r - rod_under_ceiling(p, 0.02)).max() / 0.02
    assert error < 1e-3 or host.snes.reason < 0
    assert host.x.max()[1] <= 0.02 and (p > 2 or host.snes.its > 5)


def test_a_host_that_differs_from_its_model():
    answers = []
    for kind in "dualtpd", "vinewtonrsls":
        host = PrimalRod(2, f"-snes_type {kind}")
        host.reaction = 20
        if kind == "dualtpd":
            rod(PowerLaw(2)).precondition(host.snes)
        limit(host.snes, host.x, upper=0.03)
        run(host.snes, host.x)
        answers.append(host.x.array_r.copy())
    assert close(*answers, 1e-5)


def test_a_host_is_called_only_within_its_bounds():
    host, seen = PrimalRod(2, "-snes_type dualtpd"), []
    own = host.residual
    host.residual = lambda u: (seen.append((u.min(), u.max())), own(u))[1]
    host.x.set(1)
    limit(host.snes, host.x, 0, 0.05)
    run(host.snes, host.x)
    assert np.min(seen) >= 0 and np.max(seen) <= 0.05
    # The whole rod now lies on its lower bound.
    host.load = -1
    run(host.snes, host.x)
    assert host.x.max()[1] < 1e-12 and host.snes.its < 15
    host.x.set(0)
    run(host.snes, host.x)
    assert host.snes.its == 0


def test_a_jacobian_that_is_of_no_convex_energy():
    host = PrimalRod(2, "-snes_type dualtpd")
    host.scale = -1
    limit(host.snes, host.x, upper=0.05)
    with pytest.raises(InputError, match="negative diagonal"):
        run(host.snes, host.x)
    host = PrimalRod(2, "-snes_type dualtpd")

    def skew(snes, x, J, P):
        host.jacobian(snes, x, J, P)
        P[5, 6] = 0.5 * P.getValue(5, 6)
        P.assemble()

    host.snes.setJacobian(skew, host.snes.getJacobian()[1])
    limit(host.snes, host.x, upper=0.05)
    with pytest.raises(InputError, match="not symmetric"):
        run(host.snes, host.x)


def square_energy(p, n, ceiling):
    return solve(f"-mesh_cells {n} -p {p} -source 1 -upper_bound {ceiling}")["energy"]


@pytest.mark.parametrize("p, ceiling", [(1.5, 0.005), (4, 0.15)])
@on_ranks(1, slow=[2])
def test_a_saddle_residual_and_a_composed_operator(p, ceiling, ranks):
    expected, square = square_energy(p, 16, ceiling), Square(16, p)
    set_options("-n 16 -snes_type dualtpd -snes_max_it 0")
    PETSc.Options()["p"] = p
    sys.path.append(str(HOSTS))
    program = runpy.run_path(str(HOSTS / "callbacks.py"))
    snes, x = program["snes"], program["x"]
    set_options("-snes_max_it 25")
    limit(snes, x, upper=ceiling, size=len(square.nodes))
    x.set(0)
    run(snes, x)
    assert close(square.energy(x), expected) and square.split(x)[1].max()[1] <= ceiling

    host = Composing(power(p), f"-snes_type dualtpd -snes_dualtpd_p {p}", n=16)
    limit(host.snes, host.x, upper=ceiling)
    assert host.run() and host.x.max()[1] <= ceiling
    assert close(host.x.array_r, square.split(x)[1].array_r, 1e-3)


def test_a_petscfe_program(tmp_path):
    found = [
        solves(own_host(tmp_path, "quadrilaterals", options, 2))[0]
        for options in ("-p 4", "-p 4 -ceiling 0.1")
    ]
    assert found[0]["size"] > 0.15 and 0.1 - 1e-8 < found[1]["size"] <= 0.1
    assert found[1]["reason"] > 0 and found[1]["published"] < 1e-6 * found[1]["residual"]


@needs_dolfinx
def test_a_form_of_dolfinx():
    import ufl
    from dolfinx import fem, mesh
    from mpi4py import MPI

    line = mesh.create_unit_interval(MPI.COMM_SELF, 40)
    V = getattr(fem, "functionspace", fem.FunctionSpace)(line, ("Lagrange", 1))
    u, ceiling = fem.Function(V), fem.Function(V)
    ends = fem.locate_dofs_geometrical(V, lambda x: abs(x[0] - 0.5) > 0.499)
    energy = (ufl.inner(ufl.grad(u), ufl.grad(u)) ** 2 / 4 - u) * ufl.dx
    problem = dualtpd_snes.from_ufl(energy, u, [fem.dirichletbc(fem.Function(V), ends)])
    problem.bound(upper=ceiling)
    for ceiling.x.array[:] in 0.1, 0.2:
        problem.solve()
        order = np.argsort(V.tabulate_dof_coordinates()[:, 0])
        assert_under(u.x.array[order], 4, ceiling.x.array[0])
    # Without a Dirichlet condition, the ceiling alone holds u.
    floating = dualtpd_snes.from_ufl(energy, u)
    floating.bound(upper=0.5)
    floating.solve()
    assert close(u.x.array, np.full(41, 0.5), 1e-9)


def tutorial(name, options, ranks=1):
    result = launch(
        [*with_plugin(petsc_example(f"snes/tutorials/{name}.c")), *options.split()], ranks
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize("options, ranks", [("-da_refine 6", 1), ("-snes_grid_sequence 6", 2)])
def test_petscs_obstacle_problem_unmodified(options, ranks):
    printed = tutorial("ex9", f"{options} -snes_type dualtpd -snes_converged_reason", ranks)
    assert "did not converge" not in printed and "dualtpd:" not in printed
    assert int(re.findall(r"iterations (\d+)", printed)[-1]) <= (20 if ranks == 1 else 10)
    assert close(float(printed.split()[-1]), 9.340e-5, 1e-3)


def test_petscs_minimal_surface_unmodified(tmp_path):
    answers = []
    for kind in "dualtpd", "vinewtonrsls -snes_rtol 1e-11 -pc_type lu":
        view = f"-snes_view_solution binary:{tmp_path}/u -snes_converged_reason"
        assert "solve converged" in tutorial("ex58", f"-da_refine 3 -snes_type {kind} {view}")
        answers.append(np.fromfile(tmp_path / "u", ">f8", offset=8))
    assert close(*answers, 1e-5) and answers[0].min() >= 0.05
