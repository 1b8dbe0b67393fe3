"""Higher orders: the bases, their rates, and the solver on them."""

import itertools
import math

import numpy as np
import pytest
import skfem
from meshing import grid, written
from support import FERRO, WORLD, close, on_ranks, run, solution, solve

from dualtpd_snes import InputError
from dualtpd_snes.fem.elements.quadrature import rule
from dualtpd_snes.fem.elements.reference import CURL, GRADIENT, element
from dualtpd_snes.fem.meshes import polynomials
from dualtpd_snes.laws.blocks import unpacked

TIGHT = "-snes_dualtpd_gap_rtol 1e-17"
SMOOTH = {
    "triangles": "-mesh square -p 3 -exact exp(x+y/2)+sin(2*x*y)",
    "disk": "-mesh disk -problem pcurl -p 3 -exact exp(x+y/2)",
    "tetrahedra": "-mesh cube -p 3 -exact exp(x/2+y/3)+z+sin(x*z)/3",
    "edges": "-mesh cube -problem pcurl -p 3 -exact sin(z)-y,exp(x/2)+x,cos(x*y)",
}
ELEMENTS = [
    *itertools.product(["triangles", "disk"], [2, 3, 4]),
    *[("tetrahedra", 2), ("tetrahedra", 3), ("edges", 2)],
]


def random_points(dimension, count=60):
    return np.random.default_rng(0).dirichlet(np.ones(dimension + 1), count)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_quadrature_is_exact_to_its_degree(dimension):
    for degree in (*range(1, 12), 22):
        points, weights = rule(dimension, degree)
        assert weights.min() > 0 and points.min() > 0
        for powers in polynomials.lattice(dimension, degree):
            exact = math.prod(map(math.factorial, [*powers, dimension]))
            exact /= math.factorial(degree + dimension)
            assert close(weights @ (points**powers).prod(axis=1), exact, 1e-12)


def assert_same_functions(ours, values, derivatives, points):
    """Each of another library's functions is a sum of ours, with the same derivative."""
    own, own_derivatives = ours.at(ours.values, points), ours.at(ours.derivatives, points)
    values, derivatives = values.reshape(len(values), -1), derivatives.reshape(len(values), -1)
    assert np.linalg.matrix_rank(own) == np.linalg.matrix_rank(values) == ours.size
    change = values @ np.linalg.pinv(own)
    assert close(change @ own, values, 1e-11) and close(
        change @ own_derivatives, derivatives, 1e-11
    )
    return change


def is_permutation(matrix):
    return close(np.sort(matrix), np.eye(len(matrix))[[-1] * len(matrix)], 1e-10)


@pytest.mark.parametrize("name", ["TriP1", "TriP2", "TriP3", "TriP4", "TetP1", "TetP2"])
def test_lagrange_bases_are_those_of_scikit_fem(name):
    theirs, dimension = getattr(skfem, f"Element{name}")(), 2 + name.startswith("Tet")
    ours, points = element(GRADIENT, dimension, int(name[-1])), random_points(dimension)
    values, slopes = zip(
        *(theirs.lbasis(points[:, 1:].T, i) for i in range(ours.size)), strict=True
    )
    slopes = np.array(slopes).swapaxes(1, 2)
    assert is_permutation(assert_same_functions(ours, np.array(values), slopes, points))


@pytest.mark.parametrize("family, degree", [(GRADIENT, 3), (CURL, 1), (CURL, 2), (CURL, 3)])
def test_bases_on_tetrahedra_span_those_of_basix(family, degree):
    basix = pytest.importorskip("basix")
    kind = basix.ElementFamily.P if family is GRADIENT else basix.ElementFamily.N1E
    variant = (
        basix.LagrangeVariant.equispaced if family is GRADIENT else basix.LagrangeVariant.legendre
    )
    points = random_points(3)
    table = basix.create_element(kind, basix.CellType.tetrahedron, degree, variant).tabulate(
        1, points[:, 1:].copy()
    )
    table = table.transpose(2, 1, 3, 0)
    ours = element(family, 3, degree)
    change = assert_same_functions(ours, table[..., 0], family.derivative(table[..., 1:]), points)
    assert family is CURL or is_permutation(change)


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_edge_elements_span_nedelecs_space(degree):
    """Vectors of one degree less, and x times those; the idle functions are all the gradients."""
    ours, points = element(CURL, 3, degree), random_points(3)
    lower = polynomials.basis(degree - 1, points).T[:, None, :, None] * np.eye(3)[:, None]
    space = np.vstack([lower, np.cross(lower, points[:, 1:])]).reshape(-1, points[:, 1:].size)
    own, curls = ours.at(ours.values, points), ours.at(ours.derivatives, points)
    ranks = [np.linalg.matrix_rank(each, 1e-9) for each in (own, space, np.vstack([own, space]))]
    assert ranks == [degree * (degree + 2) * (degree + 3) // 2] * 3
    assert np.abs(curls[ours.active :]).max(initial=0) < 1e-12
    assert np.linalg.matrix_rank(curls, 1e-9) == ours.active - 3


@pytest.mark.parametrize("kind, order", ELEMENTS)
def test_optimal_rates(kind, order):
    sizes = (8, 16) if kind in ("triangles", "disk") else (3, 6)
    reports = [solve(f"{SMOOTH[kind]} -order {order} -mesh_cells {n} {TIGHT}") for n in sizes]
    rates = np.log2(np.divide(*(list(report["errors"].values()) for report in reports)))
    assert (rates > np.array([order + (kind != "edges"), order, order]) - 0.12).all()


@on_ranks(1, 3)
def test_polynomials_are_exact_on_shuffled_meshes(tmp_path, ranks):
    """So neighbours agree on every entity, in whichever order they hold its vertices."""
    for dimension, problem, order, exact in (
        (2, "plaplace", 4, "x^4-3*x*y^3+y"),
        (3, "plaplace", 3, "x^3-2*x*y*z+y*z^2"),
        (3, "pcurl", 2, "y*z-y^2+x,x*y+z,x+y-x*y"),
    ):
        points, cells, _ = grid(*[np.linspace(0, 1, 4) ** 1.3] * dimension)
        cells = np.random.default_rng(0).permuted(cells, axis=1)
        mesh = written(tmp_path / f"{dimension}.msh", points, cells)
        report = solve(f"-mesh {mesh} -problem {problem} -order {order} -exact {exact} {TIGHT}")
        assert max(report["errors"].values()) < 1e-7


@on_ranks(1, 2)
@pytest.mark.parametrize("model", ["-mesh disk -order 3", "-mesh cube -problem pcurl -order 2"])
def test_the_kernels_agree_with_sparse_products(model, ranks):
    found = solution(f"{model} -mesh_cells 4")
    space, rng = found.space, np.random.default_rng(WORLD.rank)
    D, u, out = space.operator.matrix(), space.layout.vector(), space.layout.vector()
    u.array[:] = rng.normal(size=space.layout.owned)
    du = np.empty_like(found.sigma)
    space.operator.apply(u, du)
    by_tables = space.derivatives(
        space.layout.read(u), space.quadrature(slice(None), space.rule[0])
    )
    assert close(du.ravel(), (D * u).array, 1e-13) and close(du.ravel(), by_tables.ravel(), 1e-13)

    blocks = rng.normal(size=(len(du), du.shape[1] * (du.shape[1] + 1) // 2))
    flux = np.einsum("pij,pj->pi", unpacked(blocks), du, order="C")
    space.operator.apply_transpose(space.weights, flux, out)
    S = space.operator.assembler(space.weights, np.empty(0, int), False).assemble(blocks)
    assert close((S * u).array, out.array, 1e-12)
    sizes = out.duplicate()
    space.operator.apply_absolute_transpose(space.weights, flux, sizes)
    assert (sizes.array >= np.abs(out.array) * (1 - 1e-12)).all()


@pytest.mark.parametrize("p", [1.5, 4])
@pytest.mark.parametrize(
    "model, orders, sizes",
    [
        ("-mesh lshape -source 1", (2, 3, 4), (16, 48)),
        ("-mesh cube -source 1", (2, 3), (4, 8)),
        ("-mesh cube -problem pcurl -source 0,0,1", (2,), (4, 8)),
    ],
)
def test_counts_from_zero_are_the_lowest_orders_and_flat(model, orders, sizes, p):
    def counts(order):
        options = f"{model} -p {p} -order {order} -nested_iteration 0 -mesh_cells"
        reports = [solve(f"{options} {n}") for n in sizes]
        return np.array(
            [[r["iterations"], r["linear_iterations"] / r["iterations"]] for r in reports]
        ).T

    lowest = counts(1)[0]
    for order in orders:
        solves, inner = counts(order)
        assert (solves <= lowest + 2).all() and inner[1] <= inner[0] + 2 and inner[1] < 7


@pytest.mark.parametrize(
    "solver",
    [
        "-formulation primal",
        "-formulation primal -snes_type newtonls",
        "-snes_type ngmres -npc_snes_type dualtpd",
        "-fieldsplit_u_pc_type cholesky",
        "-start random",
    ],
)
def test_other_solvers_at_higher_order(solver):
    for model in ("-mesh disk -p 3 -source 1 -order 3", f"{FERRO} -mesh_cells 2 -order 2"):
        assert close(solve(f"{model} {solver}")["energy"], solve(model)["energy"], 2e-6)


def test_orders_and_options_that_cannot_work_are_refused():
    for options, cause in (
        ("-order 5", "triangles go up to 4"),
        ("-mesh cube -order 4", "tetrahedra go up to 3"),
        ("-mesh cube -problem pcurl -order 3", "edge elements go up to 2"),
        ("-order 0", "-order"),
        (f"{FERRO} -formulation augmented -order 2", "of order 1"),
        ("-max_unknowns 100", "needs -error_rtol"),
        ("-error_rtol 1e-3 -error_bound 0", "declines"),
        ("-error_rtol 0", "-error_rtol"),
        ("-plot_mesh", "needs -plot"),
        ("-order 4 -mesh_cells 40000", "too large"),
    ):
        with pytest.raises(InputError, match=cause):
            run(options)
