"""A wall on the strain, `|D u| <= limit`, at which the law is still finite."""

import numpy as np
import pytest
from scipy import optimize, spatial
from support import (
    SLAB,
    WORLD,
    assert_holds,
    close,
    density,
    given,
    on_ranks,
    rod,
    run,
    solution,
    solve,
    solved,
)

from dualtpd_snes import (
    BornInfeldLaw,
    HuberLaw,
    InputError,
    LinearLaw,
    Material,
    Mesh,
    MinimalSurfaceLaw,
    PiecewiseLaw,
    PowerLaw,
    ScalarProblem,
    ScaledLaw,
    StrainLimitedLaw,
    TotalVariationLaw,
    YieldLaw,
)

CELLS = 40
# The size of the flux in `rod`, for a load of 1.
FLUXES = np.abs(0.5 - (np.arange(CELLS) + 0.5) / CELLS)
DISK = "-mesh disk -source 5 -strain_limit 1"


def twisted(r, p=2.0, source=5.0):
    """The unit disk's solution: the flux is `source r / 2`, and the slope is at most 1."""
    edge, power = 2 / source, p / (p - 1)
    return 1 - np.maximum(r, edge) + edge * (1 - np.minimum(r / edge, 1) ** power) / power


def twisted_energy(p=2.0, source=5.0):
    r = (np.arange(100_000) + 0.5) / 100_000
    slopes = np.minimum(source * r / 2, 1) ** (1 / (p - 1))
    return np.mean(2 * np.pi * r * (slopes**p / p - source * twisted(r, p, source)))


def steepest(found):
    return WORLD.allreduce(np.linalg.norm(found.du, axis=1).max(), max)


@on_ranks(1, 2)
@pytest.mark.parametrize(
    "p, order, error", [(2, 1, 4e-3), (1.3, 1, 4e-3), (6, 1, 5e-3), (2, 2, 6e-4)]
)
def test_torsion_of_the_disk(p, order, error, ranks):
    for nested in (0, 1):
        options = f"{DISK} -p {p} -order {order} -mesh_cells {64 // order} -snes_max_it 25"
        found = solution(f"{options} -nested_iteration {nested}")
        assert 1 - 1e-6 < steepest(found) <= 1
        for quadrature in found.space.quadratures():
            exact = twisted(np.linalg.norm(quadrature.points, axis=2), p)
            assert np.abs(found.u_in(quadrature)[:, :, 0] - exact).max() < error


@pytest.mark.parametrize("cells", [64, pytest.param(256, marks=pytest.mark.slow)])
def test_torsion_takes_few_solves_from_zero(cells):
    size = f"-mesh_cells {cells} -nested_iteration 0"
    disk, square = solve(f"{DISK} {size}"), solve(f"-source 10 -strain_limit 1 {size}")
    for report in (disk, square):
        assert report["iterations"] <= 20 and report["duality_gap"] <= 1e-8
        assert report["gap_guaranteed"] and not report["warnings"]
    # Linear elements meet the wall in a cone only to first order.
    assert close(disk["energy"], twisted_energy(), 0.2 / cells)
    # The distance to the boundary as an obstacle is the same problem, but for the mesh's error.
    assert close(square["energy"], -1.2040789, 1e-2)


def test_the_energy_is_that_of_another_optimiser():
    problem = rod(StrainLimitedLaw(PowerLaw(3), 1.2), 10, 8.0, values=[0, 0.5])

    def slopes(u):
        return 10 * np.diff(np.r_[0, u, 0.5])

    within = {"type": "ineq", "fun": lambda u: 1.44 - slopes(u) ** 2}
    other = optimize.minimize(
        lambda u: np.mean(np.abs(slopes(u)) ** 3 / 3) - 0.8 * (u.sum() + 0.5),
        np.linspace(0, 0.5, 11)[1:-1],
        constraints=within,
        tol=1e-13,
    )
    assert close(problem.energy(solved(problem)[1]), other.fun, 1e-7)


LIMITS = 0.2 + 3 * FLUXES


@pytest.mark.parametrize(
    "law, inverse",
    [
        (StrainLimitedLaw(LinearLaw(2), 1), lambda s: np.minimum(s / 2, 1)),
        (StrainLimitedLaw(LinearLaw(1e9), 1e-9), lambda s: 1e-9 * np.minimum(s, 1)),
        (StrainLimitedLaw(LinearLaw(), LIMITS), lambda s: np.minimum(s, LIMITS)),
        (ScaledLaw(StrainLimitedLaw(PowerLaw(3), 1), 2), lambda s: np.minimum(s / 2, 1) ** 0.5),
        (StrainLimitedLaw(YieldLaw(LinearLaw(), 1), 1), lambda s: np.clip(s - 1, 0, 1)),
        (YieldLaw(StrainLimitedLaw(LinearLaw(), 1), 1), lambda s: np.clip(s - 1, 0, 1)),
        (StrainLimitedLaw(TotalVariationLaw(), 2), lambda s: 2.0 * (s > 1)),
        (StrainLimitedLaw(HuberLaw(1), 2), lambda s: np.where(s > 1, 2, s)),
        (
            StrainLimitedLaw(MinimalSurfaceLaw(), 0.75),
            lambda s: np.tan(np.arcsin(np.minimum(s, 0.6))),
        ),
        (StrainLimitedLaw(BornInfeldLaw(), 0.8), lambda s: np.minimum(s / np.hypot(1, s), 0.8)),
        (StrainLimitedLaw(BornInfeldLaw(), 3), lambda s: s / np.hypot(1, s)),
        (given(phi=lambda t: np.where(t <= 1, t**3, np.inf)), lambda s: np.minimum(np.cbrt(s), 1)),
        (given(phi=lambda t: np.where(t < 1, 1 + t, np.inf)), lambda s: np.clip(s - 1, 0, 1)),
        (given(phi=lambda t: np.where(t < 2, 1.0, np.inf)), lambda s: 2.0 * (s > 1)),
        (given(inverse=lambda s: np.minimum(s, 1)), lambda s: np.minimum(s, 1)),
        (
            PiecewiseLaw([LinearLaw(), StrainLimitedLaw(LinearLaw(), 1)], FLUXES > 0.3),
            lambda s: np.where(FLUXES > 0.3, 1, s),
        ),
    ],
)
def test_a_rod_with_any_law(law, inverse):
    problem = rod(law, CELLS, 10)
    snes, x = solved(problem, "-snes_max_it 25")
    slopes = CELLS * np.abs(np.diff(problem.split(x)[1]))
    assert close(slopes, inverse(10 * FLUXES), 1e-3) and problem.gap(x) < 1e-8


def test_the_gap_is_the_true_error_and_is_infinite_beyond_the_wall():
    problem = rod(StrainLimitedLaw(LinearLaw(), 1), CELLS, 10)
    _, x = solved(problem, formulation="primal")
    least, work = problem.energy(x), np.mean(10 * FLUXES * np.minimum(10 * FLUXES, 1))
    assert close(problem.gap(0.99 * x) * 0.99 * work, problem.energy(0.99 * x) - least, 1e-3)
    assert problem.gap(1.001 * x) == problem.energy(1.001 * x) == np.inf


def test_a_limit_by_formula_by_function_and_by_region():
    # The slope is the lesser of the limit and the flux 10 |x - 1/2|.
    limit, x = "0.5+2*abs(x-0.5)", (np.arange(32) + 0.5) / 32
    slopes = np.minimum(10 * np.abs(x - 0.5), 0.5 + 2 * np.abs(x - 0.5))
    found = solution(f"{SLAB} -source 10 -strain_limit {limit} -mesh_cells 32")
    assert close(found.local.max(), slopes.mean() / 2, 2e-2)

    points = np.mgrid[0:1:17j, 0:1:17j].reshape(2, -1).T
    cells = spatial.Delaunay(points).simplices
    mesh = Mesh.from_arrays(points, cells, regions={"left": lambda x, y: x < 0.5})
    by_region = {"left": Material(strain_limit=0.5)}
    energies = [
        ScalarProblem(mesh, source=10, material=material, materials=own).solve().energy
        for material, own in [
            (Material(p=3, strain_limit=1), by_region),
            (Material(p=3, strain_limit=lambda x, y: np.where(x < 0.5, 0.5, 1)), {}),
            (Material(p=3, strain_limit=1), {}),
        ]
    ]
    assert close(energies[0], energies[1]) and energies[0] > 0.9 * energies[2]


@on_ranks(1, 2)
def test_error_bounds_hold_or_are_an_estimate(ranks):
    # Of the slab, whose slope is min(|sigma|, limit) with sigma = 10 (1/2 - x).
    t = (np.arange(100_000) + 0.5) / 200_000

    def exact(limit):
        slopes = np.minimum(10 * t, limit)
        return np.mean(slopes**2 / 2 - 10 * t * slopes)

    slab = f"{SLAB} -source 10 -mesh_cells 8 -error_bound -strain_limit"
    assert_holds(solve(f"{slab} 1"), exact(1), np.inf)
    assert_holds(solve(f"{slab} 1 -order 2"), exact(1), np.inf)
    for options, energy in [
        (f"{slab} 1 -order 3", exact(1)),
        (f"{slab} 1+(x-0.5)^2", exact(1 + t**2)),
        (f"{DISK} -mesh_cells 16 -error_bound", twisted_energy()),
    ]:
        report = solve(options)
        assert not report["bounds_guaranteed"] and "strain limit" in report["warnings"][0]
        assert report["energy_bounds"][0] <= energy <= report["energy_bounds"][1]


def test_bad_limits_are_refused():
    with pytest.raises(InputError, match="positive and finite, not 0"):
        StrainLimitedLaw(LinearLaw(), [1, 0])
    with pytest.raises(InputError, match="needs a radial law"):
        StrainLimitedLaw(density(energy=np.square, gradient=np.copy), 1)
    with pytest.raises(InputError, match="strain_limit.* greater than 0"):
        run("-source 1 -strain_limit x-0.5 -mesh_cells 4")
    with pytest.raises(InputError, match="no solution on this mesh"):
        run("-source 1 -strain_limit 1 -dirichlet 1.5*x -mesh_cells 8")
