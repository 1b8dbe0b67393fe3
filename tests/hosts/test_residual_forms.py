"""Residuals in whichever library is installed, against its Newton solver and closed forms."""

import numpy as np
import pytest
from form_cases import NEWTON, library, our_warnings
from form_libraries import Statement, distance
from support import WORLD, on_ranks
from ufl import (
    CellDiameter,
    FacetNormal,
    Identity,
    as_matrix,
    as_vector,
    avg,
    conditional,
    derivative,
    div,
    dot,
    exp,
    grad,
    inner,
    jump,
    ln,
    max_value,
    sin,
    split,
    sqrt,
    sym,
)

from dualtpd_snes import InputError, from_ufl
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors

pytestmark = pytest.mark.slow
P1, P2, VECTOR, DG0 = ("Lagrange", 1), ("Lagrange", 2), ("Lagrange", 2, 2), ("DG", 0)
CERTIFIED, ESTIMATED, BY_NEWTON = (
    "",
    "The solution has no certificate",
    "Newton's method takes over",
)


def square(a):
    return inner(a, a)


def diffusion(u, v):
    return (1 + square(grad(u))) * inner(grad(u), grad(v))


def check(host, case, expected, most_steps=12, **options):
    """Solves, and compares with Newton's method from the same start."""
    start = host.read(case.u)
    with our_warnings() as said:
        snes = host.by_dualtpd(case, **options)
    ours = host.read(case.u)
    assert [expected in each for each in said] == [True] * bool(expected), said
    assert snes.its <= most_steps
    if "npc_snes_type" not in options:
        assert snes.getPythonContext().gap_guaranteed == (expected == CERTIFIED)
    host.write(case.u, start)
    try:
        host.by_newton(case, NEWTON)
    except RuntimeError:
        host.write(case.u, ours)
        host.by_newton(case, NEWTON | {"snes_linesearch_type": "basic"})
    assert distance(host, case.u, ours) < 2e-6
    return snes


def scalar_cases(host, u, v, x):
    dx, ds, n, g, h = host.dx, host.ds, FacetNormal(host.mesh), grad(u), CellDiameter(host.mesh)
    principal, k = (diffusion(u, v) - 9 * v) * dx, host.function()[0]
    tensor = host.constant([[2, 0.5], [0.5, 1]])
    hard = (square(g) + 1e-6) ** 2 * inner(g, grad(v))
    return {
        "negated": (-principal, CERTIFIED),
        "derived": (
            derivative((ln(exp(g[0]) + exp(g[1])) + square(g) + u**4) * dx, u, v) - 9 * v * dx,
            CERTIFIED,
        ),
        "by axis": ((1 + g[0] ** 2) * g[0] * v.dx(0) * dx + (g[1] * v.dx(1) - v) * dx, CERTIFIED),
        "tensor": (((1 + dot(tensor * g, g)) * dot(tensor * g, grad(v)) - 9 * v) * dx, CERTIFIED),
        "offset": ((diffusion(u, v) + 9 * abs(u - x[0]) * (u - x[0]) * v) * dx, CERTIFIED),
        "penalty": (principal + 1e3 * max_value(u - 0.1, 0) * v * dx, CERTIFIED),
        "zero field": (principal + k * square(g) * square(g) * inner(g, grad(v)) * dx, CERTIFIED),
        "no wind": (principal + host.constant(0) * g[0] * v * dx, CERTIFIED),
        "inner load": (principal - sin(x[0]("+")) * avg(v) * host.dS, CERTIFIED),
        "tagged": (
            principal + (u**3 - 1) * v * ds(2) + exp(u) * v * ds - x[0] ** 5 * v * ds(4),
            CERTIFIED,
        ),
        "branches": (
            (inner(conditional(x[0] < 0.5, 9 * g, sqrt(1 + square(g)) * g), grad(v)) - v) * dx,
            CERTIFIED,
        ),
        "skew tensor": (
            principal + dot(as_matrix([[0, x[0]], [-x[0], 0]]) * g, grad(v)) * dx,
            ESTIMATED,
        ),
        "Bratu": ((inner(g, grad(v)) - 0.8 * exp(u) * v) * dx, ESTIMATED),
        "Burgers": (principal + 30 * u * g[0] * v * dx, ESTIMATED),
        "Nitsche": (
            principal + (-dot(g, n) * v - dot(grad(v), n) * u + 40 / h * u * v) * ds(2),
            ESTIMATED,
        ),
        "lagged power": (((1 + u**2) * hard - 9 * v) * dx, ESTIMATED),
        "varying power": (
            ((1 + square(g)) ** (0.5 + u / 9) * inner(g, grad(v)) - 9 * v) * dx,
            ESTIMATED,
        ),
        "jumps": (principal + 0.01 * inner(jump(g), jump(grad(v))) * host.dS, ESTIMATED),
        "double well": ((hard + (u * u - 1) * u * v - 0.1 * v) * dx, ESTIMATED),
    }


CASES = (
    "negated,derived,by axis,tensor,offset,penalty,zero field,no wind,inner load,tagged,branches"
)
WITH_A_REST = "skew tensor,Bratu,Burgers,Nitsche,lagged power,varying power,jumps,double well"
SCALAR = [*CASES.split(","), *WITH_A_REST.split(",")]
FLOWS = ["usual", "by parts", "scaled", "Lagrangian", "inertia", "stabilised"]


@pytest.mark.parametrize("name", SCALAR)
def test_scalar_residuals(name):
    host = library()
    x, (u, v) = host.square(), host.function()
    F, expected = scalar_cases(host, u, v, x)[name]
    check(host, Statement(F, u, host.held(u, [1])), expected, 16)


@on_ranks(1, 2)
def test_a_kink_has_its_plug(ranks):
    """The host's residual is not a number there, so the closed form is the judge."""
    host = library()
    x, (u, v) = host.square(10), host.function()
    F = ((1 + 0.3 / sqrt(square(grad(u)))) * inner(grad(u), grad(v)) - v) * host.dx
    assert host.by_dualtpd(Statement(F, u, host.held(u, [1]))).getPythonContext().gap_guaranteed
    assert WORLD.allreduce(host.read(u).max(), max) == pytest.approx(0.245, 1e-5)
    assert host.integral(conditional(x[0] > 0.7, square(grad(u)), 0) * host.dx) < 1e-12


@on_ranks(1, 2)
def test_without_a_convex_part_newtons_method_solves(ranks):
    host = library()
    x, (u, v) = host.square(), host.function()
    F = ((2 + u) * u.dx(0) - x[1]) * v * host.dx
    check(host, Statement(F, u, host.held(u, [1])), BY_NEWTON)


@on_ranks(1, 2)
def test_data_that_end_the_convexity_and_bring_it_back(ranks):
    host = library()
    _, (u, v), c = host.square(), host.function(), host.constant(1)
    case = Statement((diffusion(u, v) + c * exp(u) * v - v) * host.dx + u * v * host.ds, u)
    problem = from_ufl(case.F, u)
    for value, expected in ((2, ""), (-0.3, ESTIMATED), (0.5, "")):
        host.set(c, value)
        with our_warnings() as said:
            problem.solve()
        assert all(expected in each for each in said) and bool(said) == bool(expected)
        ours = host.read(u)
        host.by_newton(case, NEWTON)
        assert distance(host, u, ours) < 1e-7


def stokes(host, viscosity, elements=(VECTOR, P1)):
    w, test = host.function(*elements)
    (u, p, *others), (v, q, *other_tests) = split(w), split(test)
    bcs = host.held(w, [4], (1, 0), part=0) + host.held(w, [1, 2, 3], part=0)
    viscous = inner(2 * viscosity(square(sym(grad(u))), *others) * sym(grad(u)), grad(v))
    return w, u, p, v, q, bcs, viscous, others, other_tests


def carreau(squares):
    return 0.01 + (1 + 100 * squares) ** -0.3


@pytest.mark.parametrize("name", FLOWS)
def test_flows(name):
    host = library()
    host.square(6)
    elements = (("Lagrange", 1, 2) if name == "stabilised" else VECTOR, P1)
    w, u, p, v, q, bcs, viscous, *_ = stokes(host, carreau, elements)
    dx, usual = host.dx(degree=4), viscous - p * div(v) - q * div(u)
    F, expected = {
        "usual": (usual * dx, CERTIFIED),
        "by parts": ((viscous + dot(grad(p), v) + q * div(u)) * dx, CERTIFIED),
        "scaled": ((3 * p * div(v) - viscous + 1e4 * q * div(u)) * dx, CERTIFIED),
        "Lagrangian": (
            derivative(
                ((1 + square(sym(grad(u)))) ** 0.7 - p * div(u)) * dx,
                w,
                (usual * dx).arguments()[0],
            ),
            CERTIFIED,
        ),
        "inertia": ((usual + 10 * dot(grad(u) * u, v)) * dx, ESTIMATED),
        "stabilised": ((usual - 0.01 * inner(grad(p), grad(q))) * dx, ESTIMATED),
    }[name]
    check(host, Statement(F, w, bcs), expected)


@on_ranks(1, 2)
def test_the_pressure_of_a_channel_flow(ranks):
    """`u = (y (1 - y), 0)` and `p = 2 (1 - x)` for a unit viscosity. Both are in the spaces."""
    host = library()
    x, (w, test), n = host.square(4), host.function(VECTOR, P1), FacetNormal(host.mesh)
    (u, p), (v, q) = split(w), split(test)
    F = (inner(grad(u) - p * Identity(2), grad(v)) - q * div(u)) * host.dx + 2 * dot(
        v, n
    ) * host.ds(1)
    host.by_dualtpd(Statement(F, w, host.held(w, [3, 4], part=0)))
    errors = square(u - as_vector([x[1] * (1 - x[1]), 0])) + (p - 2 * (1 - x[0])) ** 2
    assert host.integral(errors * host.dx) < 1e-18


@on_ranks(1, 2)
def test_a_flow_whose_viscosity_follows_its_temperature(ranks):
    host = library()
    host.square(6)
    w, u, p, v, q, bcs, viscous, [T], [s] = stokes(
        host, lambda e, T: exp(-T) * carreau(e), (VECTOR, P1, P1)
    )
    heat = inner(grad(T), grad(s)) + 5 * dot(u, grad(T)) * s - 9 * s
    case = Statement(
        (viscous - p * div(v) - q * div(u) + heat) * host.dx(degree=4),
        w,
        bcs + host.held(w, [1], part=2),
    )
    with our_warnings() as said:
        assert host.by_dualtpd(case).its < 14
    assert len(said) == 1 and ESTIMATED in said[0]
    assert host.by_newton(case, NEWTON | {"snes_atol": 1e-6}).its == 0


@on_ranks(1, 2)
def test_two_convex_fields_that_exchange_heat(ranks):
    host = library()
    _, (w, test) = host.square(), host.function(P1, P2)
    (a, b), (c, d) = split(w), split(test)
    F = (diffusion(a, c) + diffusion(b, d) + 5 * (a - b) * c + 5 * (b - a) * d - 9 * c) * host.dx(
        degree=4
    )
    check(
        host,
        Statement(F + (a - b) ** 3 * (c - d) * host.ds(degree=4), w, host.held(w, [1], part=1)),
        CERTIFIED,
    )


@on_ranks(1, 2)
def test_loads_that_balance_but_for_quadrature(ranks):
    host = library()
    x, (u, v) = host.square(), host.function()
    source, dx = exp(x[1]) - (np.e - 1), host.dx(degree=2)
    with our_warnings() as said:
        host.by_dualtpd(Statement((inner(grad(u), grad(v)) - source * v) * dx, u))
    slope = grad(u)[1] - ((np.e - 1) * x[1] + 1 - exp(x[1]))
    assert len(said) == 1 and "removed" in said[0] and host.integral(slope**2 * dx) < 1e-3
    with pytest.raises(InputError, match="no minimum"), refusals_as_input_errors():
        host.by_dualtpd(Statement((diffusion(u, v) - (source + 0.1) * v) * dx, u))

    w, test = host.function(("RT", 1), DG0)
    (u, p), (v, q) = split(w), split(test)
    F = ((1 + square(u)) * dot(u, v) - p * div(v) + (div(u) - source) * q) * dx
    with our_warnings() as said:
        host.by_dualtpd(Statement(F, w, host.held(w, part=0)))
    flux = u[1] - (exp(x[1]) - 1 - (np.e - 1) * x[1])
    assert len(said) == 1 and "removed" in said[0] and host.integral(flux**2 * dx) < 1e-3


@pytest.mark.parametrize("outer", ["newtonls", "ngmres"])
@pytest.mark.parametrize("name", ["negated", "Burgers", "flow"])
def test_as_a_nonlinear_preconditioner(outer, name):
    host = library()
    x, (u, v) = host.square(6), host.function()
    if name == "flow":
        w, u, p, v, q, bcs, viscous, *_ = stokes(host, carreau)
        case, expected = (
            Statement((viscous - p * div(v) - q * div(u)) * host.dx(degree=4), w, bcs),
            "",
        )
    else:
        F, expected = scalar_cases(host, u, v, x)[name]
        case = Statement(F, u, host.held(u, [1]))
    options = {"mat_mumps_icntl_24": 1} if outer == "newtonls" else {}
    check(host, case, expected, snes_type=outer, npc_snes_type="dualtpd", **options)


@on_ranks(1, 2)
def test_bounds_beside_a_rest(ranks):
    host = library()
    _, (u, v), lower, upper = host.square(), host.function(), host.function()[0], host.function()[0]
    host.write(lower, -0.02)
    host.write(upper, 1e300)
    case = Statement(
        (diffusion(u, v) + (5 * u.dx(0) + 1) * v) * host.dx, u, host.held(u), (lower, upper)
    )
    with our_warnings() as said:
        host.by_dualtpd(case)
    ours = host.read(u)
    host.write(u, 0)
    host.by_newton(case, NEWTON | {"snes_type": "vinewtonrsls"})
    assert len(said) == 1 and ESTIMATED in said[0] and distance(host, u, ours) < 1e-6


@on_ranks(2)
def test_the_cases_on_two_ranks(ranks):
    for name in SCALAR:
        test_scalar_residuals(name)
    for name in FLOWS:
        test_flows(name)
    test_as_a_nonlinear_preconditioner("ngmres", "Burgers")
    test_as_a_nonlinear_preconditioner("newtonls", "flow")
