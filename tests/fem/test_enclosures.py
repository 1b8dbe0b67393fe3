"""The enclosures of formulas, against dense samples."""

import numpy as np
import pytest
from support import solution

from dualtpd_snes.fem.elements.quadrature import rule
from dualtpd_snes.fem.formulas.expression import FUNCTIONS, Expression
from dualtpd_snes.fem.formulas.remainders import Datum
from dualtpd_snes.fem.formulas.simplices import Hosts
from dualtpd_snes.fem.formulas.subdivision import Subdivision
from dualtpd_snes.fem.meshes import polynomials

DEGREES = 6
MESHES = (
    "-mesh lshape -mesh_cells 4",
    "-mesh disk -mesh_cells 4 -order 2",
    "-mesh cube -mesh_cells 2",
)
# Each is finite for any finite arguments.
FORMS = (
    *(f"{name}(A)" for name in ("sin", "cos", "atan", "tanh", "abs", "sign", "floor")),
    *(f"{name}(sin(A))" for name in ("tan", "asin", "acos", "sinh", "cosh", "exp")),
    *(f"{name}(0.1+(A)^2)" for name in ("log", "log10", "sqrt")),
    *(f"{name}(A,B)" for name in ("atan2", "hypot", "min", "max")),
    *(f"(A){sign}(B)" for sign in ("+", "-", "*", "<", ">=")),
    *("(A)/(1.1+sin(B))", "(A)^3", "abs(A)^0.6", "pow(2+sin(A),cos(B))", "(-1)^floor(A)", "-(A)"),
)


def random_formula(rng, depth):
    if not depth:
        slopes = np.round(rng.normal(size=4) * (rng.random(4) < 0.7), 2)
        return "{}+{}*x+{}*y+{}*z".format(slopes[0], slopes[1] + 0.013, *slopes[2:])
    first, second = (random_formula(rng, rng.integers(depth)) for _ in range(2))
    if rng.random() < 0.3:
        first, second = rng.permutation([first, str(rng.choice([0, -1, 0.7]))])
    return str(rng.choice(FORMS)).replace("A", first).replace("B", second)


def divided(space, text, tolerance, on_facets=False):
    hosts = Hosts(space, space.mesh.facets if on_facets else np.arange(len(space.dofs)))
    weights = np.outer(hosts.measures, np.eye(DEGREES)[-1])
    datum = Datum(Expression(text, "source"), np.ones(len(hosts), bool), weights)
    return Subdivision(hosts, [datum]).refine(tolerance)


def test_the_random_formulas_have_every_function():
    assert all(any(f"{name}(" in form for form in FORMS) for name in FUNCTIONS)


@pytest.mark.parametrize("mesh", MESHES)
def test_ranges_and_remainders_hold_on_every_piece(mesh):
    space, rng, bounded = solution(mesh).space, np.random.default_rng(1), 0
    for count in range(60):
        text = random_formula(rng, 3)
        subdivision = divided(space, text, 0.3 if "cube" in mesh else 1e-2, count % 4 == 0)
        own, d = subdivision.enclosures[0], subdivision.hosts.dimension
        fractions = np.bincount(subdivision.simplices.hosts, subdivision.simplices.fractions)
        assert np.allclose(fractions, 1, rtol=1e-13, atol=0), text
        lattice = 0.9999 * polynomials.nodes(d, 7) + 1e-4 / (d + 1)
        shares = np.full(len(lattice), 1 / len(lattice))
        chosen = ~own.is_unbounded & (subdivision.simplices.fractions > 1e-9)
        chosen &= rng.random(len(chosen)) < 400 / len(chosen)
        bounded += not own.is_unbounded.any()
        for pieces in subdivision.pieces((lattice, shares), chosen):
            values = pieces.quadrature.of(subdivision.data[0].formula)[:, :, 0]
            rounding = 1e-9 * (1 + np.abs(values).max())
            assert (own.low[pieces.rows] - rounding <= values).all(), text
            assert (values <= own.high[pieces.rows] + rounding).all(), text
            for degree in range(DEGREES):
                # No polynomial is nearer than the least-squares one is in the mean.
                fit = polynomials.basis(degree, lattice) @ polynomials.projection(
                    degree, lattice, shares
                )
                distances = np.sqrt((values - values @ fit.T) ** 2 @ shares)
                assert (distances <= own.remainders[pieces.rows, degree] + rounding).all(), text
    assert bounded >= 55


@pytest.mark.parametrize(
    "mesh, text, integral, accuracy",
    [
        (MESHES[0], "abs(x+0.3)<1e-9", 4e-9, 1e-15),
        (MESHES[0], "floor(3.3*x)*(x>0)", 3 - 6 / 3.3, 1e-13),
        (MESHES[0], "exp(-((x+0.4)^2+(y-0.3)^2)/1e-8)", np.pi * 1e-8, 1e-12),
        (MESHES[1], "hypot(x-0.1,y)<0.85", np.pi * 0.85**2, 2e-3),
        (MESHES[2], "x+y+z>2.99", 0.01**3 / 6, 1e-15),
    ],
)
def test_integrals_are_within_their_bounds(mesh, text, integral, accuracy):
    subdivision, found, error = divided(solution(mesh).space, text, 1e-13), 0.0, 0.0
    for pieces in subdivision.pieces(rule(subdivision.hosts.dimension, DEGREES + 2)):
        values = subdivision.values(0, pieces)
        found += np.vdot(values.values, pieces.weights)
        error += values.radius(DEGREES - 1) @ pieces.weights.sum(axis=1)
    assert abs(found - integral) <= error + 1e-15 and error <= accuracy


def test_a_jump_along_the_facets_divides_no_cell():
    space = solution("-mesh_cells 10").space
    for text in ("x>0.3", "abs(y-0.5)<=0.2", "sign(x-y)*floor(10*x)", "max(0,x-0.7)>0"):
        subdivision = divided(space, text, 0.0)
        assert len(subdivision.simplices) == 200 and subdivision.cost() == 0, text
