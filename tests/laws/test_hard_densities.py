"""Densities without a conjugate, with an edge to their domain, steep, or of linear growth."""

import numpy as np
import pytest
from scipy import optimize, sparse
from support import WORLD, close, density, needs_dolfinx, on_ranks, rod, snes_for, solved

import dualtpd_snes
from dualtpd_snes import InputError, LinearLaw, SaddleProblem
from dualtpd_snes.core.admissible import NoSolution
from dualtpd_snes.laws.kernels.choice import kernel_of
from dualtpd_snes.laws.points import Points
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

CELLS = 60
X = np.linspace(0, 1, CELLS + 1)
SLOPES = sparse.diags([-CELLS, CELLS], [0, 1], (CELLS, CELLS + 1), dtype=float)
NODES = sparse.eye(CELLS + 1)
GAUSS = sparse.vstack(
    [sparse.diags([t, 1 - t], [0, 1], SLOPES.shape) for t in (0.5 - 12**-0.5, 0.5 + 12**-0.5)]
)


def powers(p, axes):
    def gradient(g):
        return (np.sign(g @ axes) * np.abs(g @ axes) ** (p - 1)) @ axes.T

    return density(energy=lambda g: (np.abs(g @ axes) ** p / p).sum(axis=1), gradient=gradient)


@pytest.mark.parametrize("p", [(4, 4), (1.3, 6), (1.1, 2), (1.5, 2, 8)])
@pytest.mark.parametrize("is_turned", [False, True])
def test_the_gap_is_that_of_the_closed_conjugate(p, is_turned):
    rng, p = np.random.default_rng(0), np.array(p, float)
    axes = np.linalg.qr(rng.normal(size=(len(p),) * 2))[0] if is_turned else np.eye(len(p))
    g, h = rng.normal(size=(2, 2000, len(p))) * 10 ** rng.uniform(-2, 0, (2, 2000, 1))
    g[::5, 0] = 0
    law, g, h = powers(p, axes), g @ axes.T, h @ axes.T
    s = law.gradient(h)
    true = law.energy(g) - law.energy(h) - (s * (g - h)).sum(axis=1)
    kernel = kernel_of(law)
    kernel.confine(1e3)
    ratios = kernel.misfit(Points.of(g, s)).gaps / true
    assert ratios.min() > 0.97 and 0.9999 < np.average(ratios, weights=true) < 1.01


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-4, 1e-6])
def test_the_gap_that_ends_a_solve_bounds_the_error(tolerance):
    rng, law = np.random.default_rng(1), powers(np.array([1.3, 6]), np.eye(2))
    D, exact = sparse.csr_matrix(rng.normal(size=(200, 30))), rng.normal(size=30) / 5
    load = D.T @ law.gradient((D @ exact).reshape(-1, 2)).ravel()
    problem = SaddleProblem(D, np.ones(100), law, load)
    _, x = solved(problem, f"-snes_dualtpd_gap_rtol {tolerance}")
    (s, u), least = problem.split(x), law.energy((D @ exact).reshape(-1, 2)).sum() - load @ exact
    work = np.abs((s * (D @ u).reshape(-1, 2)).sum(axis=1)).sum()
    assert (problem.energy(x) - least) / work <= min(tolerance, 1.01 * problem.gap(x) + 1e-14)


def test_a_step_calls_the_density_a_few_times_a_point():
    rows = []
    law = density(
        energy=lambda g: (g**4).sum(axis=1) / 4,
        gradient=lambda g: rows.append(len(g)) or g**3,
        hessian=lambda g: 3 * g[:, :, None] ** 2 * np.eye(2),
    )
    rng = np.random.default_rng(0)
    D = sparse.random(40000, 500, 0.004, random_state=0, data_rvs=lambda n: rng.normal(size=n))
    snes, _ = solved(SaddleProblem(D, np.ones(20000), law, rng.normal(size=500)))
    assert sum(rows) < 20000 * (10 + 6 * snes.its)


# Each with a solution that comes near the edge, or high up the exponential.
DIP = np.cos(np.pi * X) ** 2
REACTIONS = {
    "entropy": (lambda u: u * np.log(u), lambda u: np.log(u) + 1, 1e-9 + DIP**4),
    "entropy from its edge": (lambda u: u * np.log(u), lambda u: np.log(u) + 1, X * (1 - X)),
    "barrier": (lambda u: -1e-3 * np.log(u), lambda u: -1e-3 / u, 1e-5 + DIP**2),
    "root": (lambda u: -np.sqrt(u), lambda u: -0.5 / np.sqrt(u), 1e-5 + DIP**2),
    "mixture": (
        lambda u: u * np.log(u) + (1 - u) * np.log(1 - u),
        lambda u: np.log(u / (1 - u)),
        0.5 + (0.5 - 1e-8) * np.sin(2 * np.pi * X),
    ),
    "upper edge": (lambda u: -np.log(3 - u), lambda u: 1 / (3 - u), 2.9999 - 3 * DIP),
    "diode": (lambda u: 1e-9 * np.exp(40 * u) / 40, lambda u: 1e-9 * np.exp(40 * u), 0.7 - DIP),
}


def with_reaction(B, energy, gradient, load, ends):
    weights = np.full(CELLS, 1 / CELLS)
    problem = SaddleProblem(SLOPES, weights, LinearLaw(), load, fixed=[0, CELLS], values=ends)
    problem.add_term(
        B, np.full(B.shape[0], 1 / B.shape[0]), density(energy=energy, gradient=gradient)
    )
    return problem


def solved_from(problem, start, most_steps):
    snes, x = snes_for(problem, "-snes_dualtpd_gap_rtol 1e-11", "primal")
    x.set(start)
    with refusals_as_input_errors():
        snes.solve(None, x)
    assert snes.reason > 0 and snes.its <= most_steps
    return x.array_r.copy()


@pytest.mark.parametrize("name", REACTIONS)
@pytest.mark.parametrize("B", [NODES, GAUSS], ids=["lumped", "gauss"])
@pytest.mark.parametrize("start", [0.0, 0.9, -7.0])
def test_a_manufactured_solution(name, B, start):
    energy, gradient, exact = REACTIONS[name]
    with np.errstate(all="ignore"):
        reaction = np.nan_to_num(gradient(B @ exact), neginf=0)
    load = SLOPES.T @ (SLOPES @ exact) / CELLS + B.T @ reaction / B.shape[0]
    u = solved_from(with_reaction(B, energy, gradient, load, exact[[0, -1]]), start, 30)
    assert np.abs(u - exact).max() < 1e-5


@pytest.mark.parametrize("start", [0.0, 1.0])
def test_a_solution_on_the_edge(start):
    # u'' = 900 sqrt(u) has a dead core, beside which u = (75 (d - x)^2)^2.
    problem = with_reaction(GAUSS, lambda u: 600 * u**1.5, lambda u: 900 * u**0.5, 0 * X, [1, 1])
    exact = (75 * np.maximum(75**-0.5 - np.minimum(X, 1 - X), 0) ** 2) ** 2
    u = solved_from(problem, start, 30)
    assert np.abs(u - exact).max() < 0.01 and np.abs(u[15:-15]).max() < 1e-6


@pytest.mark.parametrize("wall", [2.2, 10.0, 30.0])
@pytest.mark.parametrize("is_at_wall", [False, True])
def test_a_diode_whose_flux_may_overflow(wall, is_at_wall):
    def current(u):
        return 1e-9 * np.expm1(u / 0.026)

    def energy(u):
        return 0.026 * current(u) - 1e-9 * u

    u = solved_from(with_reaction(NODES, energy, current, 0 * X, [wall, 0]), wall * is_at_wall, 15)

    def shot(last):
        """From the cold end back to the wall."""
        values = [0.0, last]
        while len(values) <= CELLS and values[-1] < 2:
            pull = current(values[-1]) / (CELLS * (CELLS + 1))
            values.append(2 * values[-1] - values[-2] + pull)
        return values

    last = optimize.bisect(lambda v: (shot(v) + [1e3] * CELLS)[CELLS] - wall, 0, 1, xtol=1e-16)
    assert np.abs(u[:0:-1] - shot(last)[:CELLS]).max() < 1e-5


SATURATING = {"energy": lambda g: np.hypot(1, g), "gradient": lambda g: g / np.hypot(1, g)}


@pytest.mark.parametrize("fraction", [0.9, 0.9999, 1.001, 2.0, 1e3])
def test_a_rod_of_linear_growth(fraction):
    # The first cell carries the largest flux.
    fluxes = 0.5 - (np.arange(CELLS // 2) + 0.5) / CELLS
    load = fraction / fluxes[0]
    problem = rod(density(**SATURATING), CELLS, load)
    if fraction < 1:
        peak = (load * fluxes / np.sqrt(1 - (load * fluxes) ** 2)).sum() / CELLS
        assert close(solved_from(problem, 0.0, 25).max(), peak, 1e-4)
        return
    snes, x = snes_for(problem)
    with pytest.raises(NoSolution, match="cannot carry this load"), refusals_as_input_errors():
        snes.solve(None, x)
    assert snes.its <= 20


def test_a_solution_far_beyond_the_start_is_no_collapse():
    far = density(energy=lambda g: g**2 / 2e20 - g, gradient=lambda g: g / 1e20 - 1)
    problem = SaddleProblem(sparse.eye(3), np.ones(3), far, np.zeros(3))
    assert close(solved_from(problem, 1.0, 10), [1e20] * 3)


class Square:
    """Linear elements of DOLFINx on the unit square."""

    def __init__(self, cells, is_vector=False):
        import ufl
        from dolfinx import fem, mesh

        self.fem, self.mesh, self.ufl = fem, mesh, ufl
        self.domain = domain = mesh.create_unit_square(WORLD, cells, cells)
        if hasattr(fem, "functionspace"):
            self.space = fem.functionspace(domain, ("Lagrange", 1, (2,) * is_vector))
        else:
            create = fem.VectorFunctionSpace if is_vector else fem.FunctionSpace
            self.space = create(domain, ("Lagrange", 1))
        self.u = fem.Function(self.space)

    def held(self, value, where, component=None):
        space = self.space if component is None else self.space.sub(component)
        facets = self.mesh.locate_entities_boundary(self.domain, 1, where)
        return self.fem.dirichletbc(
            value, self.fem.locate_dofs_topological(space, 1, facets), space
        )

    def solve(self, energy, *bcs):
        """The steps, and the least and the largest value."""
        steps = dualtpd_snes.from_ufl(energy, self.u, bcs).solve().its
        values = np.concatenate(WORLD.allgather(self.u.x.array))
        return steps, values.min(), values.max()


@on_ranks(1, 2)
@pytest.mark.parametrize("start", [1.0, 0.0])
@needs_dolfinx
def test_entropy_from_ufl(ranks, start):
    square = Square(12)
    u, ufl = square.u, square.ufl
    u.x.array[:] = start
    energy = (ufl.grad(u) ** 2 / 2 + 10 * u * ufl.ln(u) + 20 * u) * ufl.dx(degree=2)
    steps, least, _ = square.solve(energy, square.held(1.0, lambda x: x[0] > -1))
    assert steps <= 10 and close(least, 0.070178, 1e-5)


@on_ranks(1, 2)
@needs_dolfinx
def test_a_forward_bias_from_ufl(ranks):
    square = Square(16)
    u, ufl = square.u, square.ufl
    nodal = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    energy = ufl.grad(u) ** 2 / 2 * ufl.dx + 1e-9 * (0.026 * ufl.exp(u / 0.026) - u) * nodal
    steps, least, _ = square.solve(energy, square.held(2.2, lambda x: x[0] < 1e-9))
    # By DOLFINx's Newton solver, in 71 steps.
    assert steps <= 10 and close(least, 0.489003008)


@on_ranks(1, 2)
@pytest.mark.parametrize("knee", [0.5, 5e-4])
@needs_dolfinx
def test_perfect_plasticity_from_ufl(ranks, knee):
    square = Square(4, is_vector=True)
    u, ufl = square.u, square.ufl
    e, traction = ufl.sym(ufl.grad(u)), square.fem.Constant(square.domain, 1.0)
    s = ufl.inner(ufl.dev(e), ufl.dev(e))
    beyond = ufl.sqrt(s + 1e-30) - square.fem.Constant(square.domain, knee)
    stored = ufl.tr(e) ** 2 + s - ufl.conditional(beyond > 0, beyond, 0) ** 2
    energy = (stored - traction * u[0].dx(0)) * ufl.dx
    bcs = [square.held(0.0, lambda x, i=i: x[i] < 1e-9, i) for i in (0, 1)]
    limit = 2 * 2**0.5 * knee
    for fraction in (2, 1.01):
        traction.value = fraction * limit
        with pytest.raises(InputError, match="no solution"):
            square.solve(energy, *bcs)
    traction.value = 0.999 * limit
    assert close(square.solve(energy, *bcs)[2], 3 / 8 * 0.999 * limit)
