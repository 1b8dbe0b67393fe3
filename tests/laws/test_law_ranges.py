"""Laws in odd units, laws that are convex only on a range, powers near 1, and unknown kinks."""

import numpy as np
import pytest
from c_programs import c_host
from launching import TESTS, figures, launch
from scipy import sparse
from support import (
    WORLD,
    close,
    density,
    given,
    needs_dolfinx,
    on_ranks,
    rod,
    run,
    snes_for,
    solve,
    solved,
)

from dualtpd_snes import (
    Density,
    InputError,
    Law,
    LinearLaw,
    PiecewiseLaw,
    PowerLaw,
    SaddleProblem,
    ScaledLaw,
    TotalVariationLaw,
    YieldLaw,
)
from dualtpd_snes.runtime.petsc_compat import refusals_as_input_errors

CELLS = 40
X = np.linspace(0, 1, CELLS + 1)
D = sparse.diags([-CELLS, CELLS], [0, 1], (CELLS, CELLS + 1), dtype=float)
WEIGHTS, MASSES = np.full(CELLS, 1 / CELLS), np.full(CELLS + 1, 1 / CELLS)
BUMP = 4 * X * (1 - X)


def scalar(energy, gradient):
    return density(energy=lambda g: energy(g[:, 0]), gradient=gradient)


def minimiser(problem, start=0.0):
    snes, x = snes_for(problem, "-snes_max_it 40", "primal")
    x.array[:] = start
    with refusals_as_input_errors():
        snes.solve(None, x)
    assert snes.reason > 0 and problem.gap(x) < 1e-8
    return x.array.copy()


def with_reaction(reaction, u, stiffness=1.0):
    """The problem of which `u` is a critical point."""
    load = D.T @ (stiffness * WEIGHTS * (D @ u)) + MASSES * reaction.gradient(u[:, None])[:, 0]
    ends = {"fixed": [0, CELLS], "values": u[[0, -1]]}
    problem = SaddleProblem(D, WEIGHTS, LinearLaw(stiffness), load, **ends)
    problem.add_term(sparse.eye(CELLS + 1), MASSES, reaction)
    return problem


def plane(law, u):
    """Strains (u', u) at the cells' centres. `u` is a critical point."""
    means = sparse.diags([0.5, 0.5], [0, 1], (CELLS, CELLS + 1))
    both = sparse.vstack([D, means]).tocsr()[np.arange(2 * CELLS).reshape(2, -1).T.ravel()]
    load = both.T @ law.gradient((both @ u).reshape(-1, 2)).ravel() / CELLS
    return SaddleProblem(both, WEIGHTS, law, load, fixed=[0, CELLS], values=u[[0, -1]])


# Powers near 1.


def slab(law, is_first=False, cells=100):
    """A step of Bean's model, with half the field of full penetration at the face."""
    gradient = sparse.diags([-cells, cells], [0, 1], (cells, cells + 1), dtype=float)
    terms = [
        (gradient, np.full(cells, 1 / cells), LinearLaw()),
        (1e3 * sparse.eye(cells + 1), np.full(cells + 1, 1e-3 / cells), law),
    ][:: -1 if is_first else 1]
    problem = SaddleProblem(*terms[0], 0.5 * np.eye(cells + 1)[0], fixed=[cells])
    problem.add_term(*terms[1])
    return problem


def slab_face(p, cells=100):
    """`u` at the face, by bisection on the recurrence that equilibrium gives."""
    low, high = 0.0, 1.0
    for _ in range(60):
        u = face = (low + high) / 2
        flux = 0.5
        for _ in range(cells):
            flux -= (1e3 * max(u, 0)) ** (p - 1) / cells
            u -= flux / cells
            if u < 0:
                break
        low, high = (face, high) if u < 0 else (low, face)
    return low


@pytest.mark.parametrize("p", [1.001, 1.002, 1.01, 1.05])
def test_a_power_near_one_takes_the_steps_of_a_kink(p):
    most = solved(slab(TotalVariationLaw()))[0].its + 2
    laws = PowerLaw(p), given(phi=lambda t: t ** (p - 1)), ScaledLaw(PowerLaw([p] * 101), 1)
    for law, is_first in zip((*laws, laws[0]), (False, False, False, True), strict=True):
        snes, x = solved(problem := slab(law, is_first))
        assert snes.its <= most and close(problem.split(x)[1][0], slab_face(p), 1e-4)


def test_a_power_near_one_in_the_diffusion_beside_a_reaction():
    data = "-mesh disk -reaction 10 -source 10*(hypot(x,y)<.5) -mesh_cells 32"
    limit, near = (solve(f"{data} {law}") for law in ("-law total_variation", "-p 1.001"))
    assert near["iterations"] <= limit["iterations"] + 2
    assert close(near["energy"], limit["energy"], 5e-3)
    # The load is too small to move a yield stress, and u is too small for the reaction to matter.
    tiny = solve("-p 1.05 -reaction 1 -source 1 -mesh_cells 64 -nested_iteration 0")
    assert close(tiny["energy"], -3.8185132e-15) and tiny["iterations"] <= 20


# Units.


@pytest.mark.parametrize("unit", [1e-9, 1e-2, 1e9])
@pytest.mark.parametrize(
    "energy, flux, peak",
    [
        (lambda t: -np.log(1 - t * t) / 2, lambda t: t / (1 - t * t), 0.9),
        (lambda t: np.exp(t) - 1 - t, lambda t: np.exp(t) - 1, 5),
        (lambda t: np.cosh(t) - 1, np.sinh, 5),
        (lambda t: np.sqrt(1 + t * t) - 1, lambda t: t / np.sqrt(1 + t * t), 2),
    ],
)
def test_a_density_in_any_unit(energy, flux, peak, unit):
    law = scalar(lambda t: unit**2 * energy(t / unit), lambda g: unit * flux(g / unit))
    assert close(minimiser(with_reaction(law, u := unit * peak * BUMP)), u, 1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e-2, 1e9])
@pytest.mark.parametrize(
    "phi, inverse",
    [
        (lambda t: t / (1 - t), lambda s: s / (1 + s)),
        (lambda t: np.maximum(t - 1, 0), lambda s: s + 1),
        (np.sinh, np.arcsinh),
        (lambda t: 20 * t / (1 + t * t), lambda s: (10 - np.sqrt(100 - s * s)) / s),
    ],
)
def test_a_law_in_any_unit(phi, inverse, unit):
    u = minimiser(rod(given(phi=lambda t: phi(t / unit)), CELLS, 10))
    assert close(u.max(), unit * inverse(10 * (0.5 - X[:20] - 0.5 / CELLS)).sum() / CELLS, 1e-3)


# Ranges of convexity.

RADIATION = scalar(lambda t: 5.67e-8 * t**5 / 5, lambda g: 5.67e-8 * g**4)
WELLS = scalar(lambda t: (t * t - 1) ** 2 / 4, lambda g: g**3 - g)
PENDULUM = scalar(lambda t: 1 - np.cos(t), np.sin)
SKEWED = density(
    energy=lambda g: (g * g).sum(axis=1) / 2 + g[:, 0] ** 3 / 6,
    gradient=lambda g: g + g**2 * [0.5, 0],
)


class Tilted(Density):
    """Convex for `g > edge`."""

    by_point = ("edge",)
    edge = np.sin(7 * X)

    def energy(self, g):
        return (g[:, 0] - self.edge) ** 3 / 3

    def gradient(self, g):
        return (g - np.reshape(self.edge, (-1, 1))) ** 2


@pytest.mark.parametrize("start", [0, -500, 300])
@pytest.mark.parametrize(
    "law, u",
    [
        (RADIATION, 300 + 400 * BUMP),
        (RADIATION, 700 * BUMP),
        (ScaledLaw(RADIATION, 1 + X), 700 * BUMP),
        (scalar(lambda t: -(t**3) / 3, lambda g: -(g**2)), -3 * BUMP),
        (scalar(lambda t: 1e12 * t**3 / 3, lambda g: 1e12 * g**2), 1e-9 * BUMP),
        (WELLS, 0.6 + BUMP),
        (WELLS, -0.6 - BUMP),
        (Tilted(), Tilted.edge + 0.01 + BUMP),
    ],
)
def test_a_reaction_that_is_convex_where_the_solution_lies(law, u, start):
    assert close(minimiser(with_reaction(law, u), start * np.abs(u).max() / 700), u, 1e-3)


@pytest.mark.parametrize("turns", [0, 1])
def test_the_start_chooses_among_ranges(turns):
    u = 2 * np.pi * turns + 1.5 * BUMP
    assert close(minimiser(with_reaction(PENDULUM, u), 2 * np.pi * turns), u, 1e-3)


@pytest.mark.parametrize(
    "law, u, cause",
    [
        (RADIATION, 300 - 400 * BUMP, "rises from 0 to inf"),
        (WELLS, 1 - 0.6 * BUMP, "rises from 0.5774 to inf"),
        (PENDULUM, 1.7 * BUMP, "rises from -1.571 to 1.571"),
        (Tilted(), Tilted.edge + 0.3 - BUMP, "rises from"),
    ],
)
def test_a_solution_that_leaves_the_range_is_refused(law, u, cause):
    with pytest.raises(InputError, match=f"not convex where the solution lies: its slope {cause}"):
        minimiser(with_reaction(law, u))


def test_a_density_of_two_components_is_convex_on_a_ball():
    assert close(minimiser(plane(SKEWED, u := 0.2 * BUMP)), u, 1e-3)
    with pytest.raises(InputError, match="not convex where the solution lies"):
        minimiser(plane(SKEWED, 0.4 * BUMP))


class Softening(Law):
    by_point = ("peak",)

    def __init__(self, peak=1.0):
        self.peak = peak

    def phi(self, t):
        return t / (1 + (t / self.peak) ** 2)


@pytest.mark.parametrize("peak", [1.0, 0.1 + 2 * np.abs(X[1:] - 0.5125)])
def test_a_softening_law_up_to_its_peak(peak):
    s = np.abs(0.5 - X[1:] + 0.5 / CELLS)
    rises = 2 * s / (1 + np.sqrt(1 - (2 * s / peak) ** 2))
    law = Softening(peak)
    for each in (law, PiecewiseLaw([law, YieldLaw(law, 0)], np.arange(CELLS) % 2)):
        assert close(minimiser(rod(each, CELLS, 1)).max(), rises[:20].sum() / CELLS, 1e-3)
    with pytest.raises(InputError, match="Softening: it is not convex where .* phi falls at"):
        minimiser(rod(law, CELLS, 1.3))


@on_ranks(1, 2)
def test_bounds_are_an_estimate_for_a_law_with_a_range(ranks):
    law = f"-law {__name__}.Softening -mesh_cells 8"
    report = solve(f"{law} -source 1 -error_bound")
    assert not report["bounds_guaranteed"] and "convex only on a range" in report["warnings"][0]
    with pytest.raises(InputError, match="phi falls at 1.00"):
        run(f"{law} -source 3")


# Kinks.


def test_a_solution_on_an_unknown_kink_is_refused_within_a_few_steps():
    law = density(
        energy=lambda g: (g * g).sum(axis=1) / 2 + np.abs(g[:, 0] - g[:, 1]),
        gradient=lambda g: g + np.sign(g[:, :1] - g[:, 1:]) * [1, -1],
    )
    problem = plane(law, 0 * X)
    problem.load.array[:] = 4 / CELLS
    with pytest.raises(InputError, match="flux jumps near g = .* a term of its own"):
        solved(problem, "-snes_max_it 12")


def test_a_load_that_an_unknown_kink_holds_at_rest_is_refused():
    problem = rod(LinearLaw(), CELLS, 0.8)
    problem.add_term(sparse.eye(CELLS + 1), MASSES, scalar(np.abs, np.sign))
    with pytest.raises(InputError, match=r"flux jumps near g = \(0\)"):
        solved(problem, "-snes_max_it 12")


def test_a_kink_that_the_solution_avoids_does_no_harm():
    law = scalar(lambda t: t * t / 2 + np.maximum(t - 3, 0), lambda g: g + (g > 3))
    assert close(minimiser(with_reaction(law, BUMP)), BUMP, 1e-3)


# Through the hosts.


def square(cells):
    """`ufl`, a function on the unit square, and its zero boundary values."""
    import ufl
    from dolfinx import fem, mesh

    domain = mesh.create_unit_square(WORLD, cells, cells)
    V = getattr(fem, "functionspace", fem.FunctionSpace)(domain, ("Lagrange", 1))
    facets = mesh.locate_entities_boundary(domain, 1, lambda x: x[0] > -1)
    rim = fem.dirichletbc(0.0, fem.locate_dofs_topological(V, 1, facets), V)
    return ufl, fem.Function(V), [rim]


def peak_of(energy, u, bcs=(), start=0.0):
    from dualtpd_snes import from_ufl

    u.x.array[:] = start
    from_ufl(energy, u, bcs).solve()
    return WORLD.allreduce(u.x.array.max(), max)


@pytest.mark.slow
@pytest.mark.parametrize("limit", [1e-2, 1e-8, 1e7])
@needs_dolfinx
def test_a_form_with_a_strain_limit_in_any_unit(limit):
    ufl, u, bcs = square(12)
    from dolfinx import fem

    c = fem.Constant(u.function_space.mesh, limit)
    stored = -(c**2) / 2 * ufl.ln(1 - ufl.inner(ufl.grad(u), ufl.grad(u)) / c**2)
    assert close(peak_of((stored - 5 * c * u) * ufl.dx, u, bcs), 0.239764 * limit, 1e-5)


@pytest.mark.slow
@on_ranks(1, 2)
@needs_dolfinx
def test_a_form_with_radiation(ranks):
    ufl, u, _ = square(8)
    from dolfinx import fem

    source = fem.Constant(u.function_space.mesh, 2e4)
    energy = (5 * ufl.inner(ufl.grad(u), ufl.grad(u)) - source * u) * ufl.dx
    energy += 5.67e-8 * (u**5 / 5 - 300.0**4 * u) * ufl.ds
    for start in (300, 0, -300):
        assert close(peak_of(energy, u, start=start), 714.441, 1e-5)
    source.value = -2e4
    with pytest.raises(InputError, match=r"term .*\*\* 5.*not convex where the solution lies"):
        peak_of(energy, u, start=300)


@pytest.mark.slow
@needs_dolfinx
def test_a_form_with_a_double_well_takes_the_side_of_its_load():
    ufl, u, _ = square(4)
    energy = ufl.inner(ufl.grad(u), ufl.grad(u)) + (u * u - 1) ** 2 / 4 + 6 * u
    assert close(peak_of(energy * ufl.dx, u), -2, 1e-5)


@pytest.mark.slow
@needs_dolfinx
def test_a_form_with_other_kinks():
    ufl, u, bcs = square(6)
    larger, a, b = getattr(ufl, "max_value", None) or ufl.Max, abs(u.dx(0)), abs(u.dx(1))
    rest = ufl.inner(ufl.grad(u), ufl.grad(u)) / 2 - u
    assert close(peak_of((rest + 0.1 * larger(a, b)) * ufl.dx, u, bcs), 0.0315697, 1e-4)
    with pytest.raises(InputError, match="term .*flux jumps near"):
        peak_of((rest + 0.1 * ufl.conditional(ufl.gt(a, b), a, b)) * ufl.dx, u, bcs)


def petscfe(options, ranks=1):
    return launch([*c_host(TESTS / "ranges.c"), *options.split()], ranks)


def newtons_peak(options):
    found = figures(petscfe(f"{options} -snes_type newtonls -snes_fd -snes_rtol 1e-12"))
    assert found["reason"] > 0
    return found["peak"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, ranks",
    [("odd_radiation -start 300", 1), ("radiation", 2), ("radiation -start -500", 1)],
)
def test_petscfe_with_radiation(options, ranks):
    found = figures(petscfe(f"-law {options} -wall 300 -load 1e4", ranks))
    assert found["reason"] > 0 and close(found["peak"], 622.539, 1e-5)


@pytest.mark.slow
def test_petscfe_with_radiation_from_the_edge_of_its_range():
    data = "-load 1e4 -tilt 30"
    even, odd = (figures(petscfe(f"-law {law} {data}")) for law in ("radiation", "odd_radiation"))
    assert min(even["reason"], odd["reason"]) > 0 and close(even["peak"], odd["peak"], 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("law, load", [("root", 3), ("pole", 2), ("softening", 1)])
def test_petscfe_in_small_units(law, load):
    found = figures(petscfe(f"-law {law} -unit 1e-4 -load {load}e-4"))
    assert found["reason"] > 0
    assert close(found["peak"], 1e-4 * newtons_peak(f"-law {law} -load {load}"), 1e-5)


@pytest.mark.slow
def test_petscfe_with_a_power_near_one():
    kink, near = (figures(petscfe(f"-law small_power -unit {n}")) for n in (1e-6, 2e-3))
    assert min(kink["reason"], near["reason"]) > 0 and max(kink["steps"], near["steps"]) <= 25
    assert close(near["peak"], kink["peak"], 1e-2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options, cause",
    [
        ("radiation -wall 300 -load -1e4", "f0 is refused because it is not monotone where"),
        ("kink -snes_max_it 12", "f1 is refused because its flux jumps"),
    ],
)
def test_petscfe_refusals(options, cause):
    assert cause in petscfe(f"-law {options}").stderr
