"""Yield stresses, bounded fluxes and bounded strains."""

import h5py
import numpy as np
import pytest
from support import SLAB, WORLD, close, given, on_ranks, rod, run, snes_for, solution, solve, solved

from dualtpd_snes import (
    BornInfeldLaw,
    HuberLaw,
    InputError,
    LinearLaw,
    MinimalSurfaceLaw,
    PiecewiseLaw,
    PowerLaw,
    ScaledLaw,
    TotalVariationLaw,
    YieldLaw,
)
from dualtpd_snes.laws.outline import bounds_of, without_yield

SQUARE = "-mesh_cells 64 -nested_iteration 0"
CELLS = 40
# The flux in the left half of `rod`, for a load of 1.
FLUXES = 0.5 - (np.arange(CELLS // 2) + 0.5) / CELLS


def surface(size):
    return f"-law minimal_surface -dirichlet {size}*sin(2*pi*(x+y))"


@on_ranks(1, 2)
def test_energies_and_solves_on_the_square(ranks):
    # By direct solves in another code.
    for options, energy, most in [
        ("-source 1 -yield_stress 0.05", -1.00454962e-02, 25),
        ("-source 1 -yield_stress 0.2", -3.4596234e-04, 25),
        ("-source 1 -yield_stress 0.25", -3.790584e-06, 25),
        ("-source 1 -yield_stress 0.3", 0.0, 25),
        ("-law minimal_surface -source 3.5", -0.27899465, 12),
        (surface(0.3), 0.38701025, 12),
        (surface(3), 6.7657984, 12),
    ]:
        report = solve(f"{SQUARE} {options}")
        assert close(report["energy"], energy) and report["iterations"] <= most, options
        assert report["duality_gap"] <= 1e-8 and not report["warnings"]


@on_ranks(1, 3)
def test_the_herschel_bulkley_pipe_and_its_plug(ranks, tmp_path):
    pipe = "-mesh disk -source 2 -yield_stress 0.3 -p 1.5 -mesh_cells 16 -order 2"
    found = solution(pipe)
    for quadrature in found.space.quadratures():
        radii = np.linalg.norm(quadrature.points, axis=2)
        exact = (0.7**3 - np.maximum(radii - 0.3, 0) ** 3) / 3
        assert np.abs(found.u_in(quadrature)[:, :, 0] - exact).max() < 1e-4
    folder = WORLD.bcast(tmp_path)
    report = solve(f"{pipe} -output {folder}/u.xdmf -plot {folder}/u.png")
    # A cell that the yield surface cuts cannot be partly rigid.
    assert (0.3 - 1 / 8) ** 2 < report["unyielded"] < 0.3**2
    with h5py.File(folder / "u.h5") as file:
        radii = np.linalg.norm(file["points"][:][file["cells"][:]].mean(axis=1), axis=1)
        is_rigid = file["unyielded"][:] > 0
    assert is_rigid[radii < 0.3 - 1 / 8].all() and not is_rigid[radii > 0.35].any()


def test_the_plot_marks_the_plug(tmp_path):
    from matplotlib.image import imread

    solve(f"-mesh disk -source 2 -yield_stress 0.5 -mesh_cells 16 -plot {tmp_path}/u.png")
    solve(f"-mesh disk -source 2 -p 1.05 -mesh_cells 16 -plot {tmp_path}/flat.png")
    middles = [imread(tmp_path / name)[290:350, 330:390, :3] for name in ("u.png", "flat.png")]
    hatched, plain = ((middle.max(axis=2) < 0.5).mean() for middle in middles)
    assert hatched > 0.05 and plain == 0


@on_ranks(1, 2)
def test_denoising_lowers_a_disk_by_its_perimeter_over_its_area(ranks):
    def height(weight, cells):
        data = f"-reaction {weight} -source {weight}*(hypot(x,y)<.5) -mesh_cells {cells}"
        found = solution(f"-mesh disk -law total_variation {data} -snes_max_it 30")
        return WORLD.allreduce(found.local.max(), max)

    errors = [1 - 2 / (10 * 0.5) - height(10, cells) for cells in (16, 64)]
    assert 0 < errors[1] < min(errors[0] / 2, 0.012)
    assert height(3.5, 16) == 0


@pytest.mark.parametrize(
    "law, load, inverse",
    [
        (YieldLaw(PowerLaw(1.4), 0.2), 1, lambda s: np.maximum(s - 0.2, 0) ** 2.5),
        (given(phi=lambda t: 0.2 + t), 1, lambda s: np.maximum(s - 0.2, 0)),
        (given(phi=lambda t: np.where(t > 0, 2e5 + t, 0)), 1e6, lambda s: np.maximum(s - 2e5, 0)),
        (given(inverse=lambda s: np.maximum(s - 0.2, 0)), 1, lambda s: np.maximum(s - 0.2, 0)),
        (given(phi=lambda t: 0.3 + t**0.1), 9, lambda s: np.maximum(s - 0.3, 0) ** 10),
        (given(phi=lambda t: np.maximum(t - 1, 0)), 1, lambda s: s + 1),
        (ScaledLaw(MinimalSurfaceLaw(), 3), 6, lambda s: s / np.sqrt(9 - s * s)),
        (given(phi=lambda t: t / np.sqrt(1 + t * t)), 2, lambda s: s / np.sqrt(1 - s * s)),
        (given(inverse=lambda s: s / np.sqrt(1 - s * s)), 2, lambda s: s / np.sqrt(1 - s * s)),
        (given(phi=np.tanh), 2, np.arctanh),
        (BornInfeldLaw(2), 100, lambda s: s / np.sqrt(1 + s * s / 4)),
        (given(phi=lambda t: t / np.sqrt(1 - t * t)), 100, lambda s: s / np.sqrt(1 + s * s)),
        (given(phi=lambda t: t / (1 - t)), 100, lambda s: s / (1 + s)),
        (given(phi=lambda t: np.where(t <= 1, t, np.inf)), 5, lambda s: np.minimum(s, 1)),
        (YieldLaw(BornInfeldLaw(), 1), 9, lambda s: np.sin(np.arctan(np.maximum(s - 1, 0)))),
    ],
)
def test_a_rod_follows_the_inverse_law(law, load, inverse):
    problem = rod(law, CELLS, load)
    _, x = solved(problem)
    assert close(problem.split(x)[1].max(), inverse(load * FLUXES).sum() / CELLS, 3e-4)
    assert problem.gap(x) < 1e-8


@pytest.mark.parametrize("law", [HuberLaw(0.5), given(phi=lambda t: np.minimum(t, 0.5))])
def test_hubers_energy_past_its_knee(law):
    problem = rod(law, CELLS, 0.0, values=[0, 3])
    assert close(problem.energy(solved(problem)[1]), 0.5 * (3 - 0.25), 1e-8)


@pytest.mark.parametrize(
    "phi, stress, flux, strain",
    [
        (lambda t: t**0.001, 0, np.inf, np.inf),
        (lambda t: t**99, 0, np.inf, np.inf),
        (np.expm1, 0, np.inf, np.inf),
        (lambda t: t - np.expm1(-1e6 * t), 0, np.inf, np.inf),
        (lambda t: np.log((1 + np.exp(t)) / 2), 0, np.inf, np.inf),
        (lambda t: t * np.sqrt(50 - t), 0, np.inf, np.inf),
        (lambda t: np.sinh(t) / np.cosh(t), 0, 1, np.inf),
        (lambda t: t / (1 + t**4) ** 0.25, 0, 1, np.inf),
        (lambda t: 3 + np.minimum(t, 1e-4), 3, 1e-4, np.inf),
        (np.tan, 0, np.inf, np.pi / 2),
        (lambda t: t / (1 - t / 300) ** 2, 0, np.inf, 300),
        (lambda t: 2 + np.arctanh(1e5 * t), 2, np.inf, 1e-5),
    ],
)
def test_the_kind_of_a_law_is_found_from_its_values(phi, stress, flux, strain):
    rest, found = without_yield(given(phi=phi))
    assert np.allclose([found, *bounds_of(rest)], [stress, flux, strain], rtol=1e-9, atol=0)


@on_ranks(1, 2)
def test_a_problem_with_no_solution_is_named(ranks):
    # The unit square carries a load of 2 + sqrt(pi) for each unit of flux.
    for law in ("minimal_surface", "total_variation", "huber"):
        with pytest.raises(InputError, match="cannot carry this load. It can carry at most") as no:
            run(f"-law {law} -source 4.5 -mesh_cells 16")
        assert (2 + np.pi**0.5) / 4.5 < float(str(no.value).split()[-4]) < 1
    with pytest.raises(InputError, match="need at least [1-5][0-9] % more"):
        run("-law born_infeld -dirichlet 1.5*x")
    assert solve("-law minimal_surface -source 3.77 -mesh_cells 16")["energy"] < 0


@pytest.mark.parametrize("law", ["huber", "minimal_surface", "total_variation"])
def test_loads_at_and_just_below_the_limit(law):
    with pytest.raises(InputError, match="at the very limit"):
        run(f"{SLAB} -law {law} -boundary_right_flux 1")
    for load in (0.99, 0.9999):
        exact = {"huber": -(load**2) / 2, "minimal_surface": (1 - load**2) ** 0.5 - 1}.get(law, 0)
        assert close(solve(f"{SLAB} -law {law} -boundary_right_flux {load}")["energy"], exact, 1e-5)


def test_a_fluid_exactly_at_its_yield_stress():
    report = solve(f"{SLAB} -boundary_right_flux 1 -yield_stress 1")
    assert report["energy"] == 0 and report["unyielded"] == 1


def test_a_yield_stress_with_a_bounded_gradient():
    law = "-law born_infeld -yield_stress 0.1"
    exact = 1 - np.hypot(1, np.maximum(50 * (np.arange(10**5) + 0.5) / 10**5 - 0.1, 0)).mean()
    slab = solve(f"{SLAB} -boundary_right_flux 0 {law} -source 50 -error_bound")
    assert slab["energy_bounds"][0] < exact < slab["energy_bounds"][1]
    assert solve(f"{law} -source 50 -mesh_cells 16")["iterations"] < 25


def test_bounds_on_a_fluid_at_rest():
    report = solve("-source 1 -yield_stress .3 -order 2 -error_rtol 1e-4")
    assert (
        report["bounds_guaranteed"]
        and report["energy_bounds"][0] <= 0 <= report["energy_bounds"][1]
    )


def test_an_overload_beside_an_unbounded_material():
    law = PiecewiseLaw([MinimalSurfaceLaw(), LinearLaw()], np.arange(CELLS) >= 30)
    with pytest.raises(InputError, match="cannot carry this load"):
        solved(rod(law, CELLS, 3.0))
    solved(rod(law, CELLS, 2.5))


def test_second_solves_follow_the_yield_stress_through_rest():
    law = YieldLaw(LinearLaw(), 0.1)
    problem = rod(law, CELLS)
    for formulation in ("saddle", "primal"):
        snes, x = snes_for(problem, formulation=formulation)
        for law.stress in (0.1, 0.1001, 0.4, 0.6, 0.0, 0.3):
            snes.solve(None, x)
            exact = np.maximum(FLUXES - law.stress, 0).sum() / CELLS
            assert snes.reason > 0 and snes.its <= 25
            assert close(problem.split(x)[1].max(), exact, 1e-4)


def test_a_second_solve_sees_a_wider_bound():
    law = given(phi=lambda t: np.where(t <= law.cap, t, np.inf))
    law.cap = 1.0
    snes, x = solved(rod(law, CELLS, 5.0), formulation="primal")
    law.cap = 1.5
    snes.solve(None, x)
    assert close(x.array_r.max(), np.minimum(5 * FLUXES, 1.5).sum() / CELLS, 1e-4)
    snes.solve(None, x)
    assert snes.reason > 0 and snes.its == 0


def test_the_gap_sees_a_flow_that_is_missing_or_too_large():
    problem = rod(YieldLaw(LinearLaw(), 0.45), CELLS)
    _, x = solved(problem, formulation="primal")
    for factor in (0, 1.01):
        assert problem.gap(factor * x) > 1e-7
    problem = rod(BornInfeldLaw(), CELLS, 100.0)
    assert problem.gap(1.01 * solved(problem, formulation="primal")[1]) == np.inf


def test_what_cannot_take_a_yield_stress_says_so():
    for options in ("-snes_type pgd", "-snes_dualtpd_preconditioner jacobian"):
        with pytest.raises(InputError, match="cannot take a Density or a yield stress"):
            run(f"-source 1 -yield_stress 0.1 {options}")
    model = "-source 1 -yield_stress 0.2"
    newton, least = run(f"{model} -snes_type newtonls -formulation primal"), solve(model)["energy"]
    # Newton's method stalls at the kink, and is not taken for converged.
    assert not newton["converged"] and newton["energy"] > 0.999 * least
    assert newton["duality_gap"] is None or newton["duality_gap"] > 1e-6
    with pytest.raises(InputError, match="not negative"):
        YieldLaw(TotalVariationLaw(), -1)


@on_ranks(1, 2)
def test_bounds_hold_the_exact_energy(ranks):
    def radial(dual_density):
        radii = (np.arange(200000) + 0.5) / 200000
        return -2 * np.pi * (radii * dual_density(radii)).mean()

    # On the disk the flux is r times half the source.
    for options, exact, tolerance in [
        ("-source 2 -yield_stress 0.5", radial(lambda r: np.maximum(r - 0.5, 0) ** 2 / 2), 1e-4),
        ("-source 1.8 -law minimal_surface", radial(lambda r: 1 - (1 - 0.81 * r * r) ** 0.5), 1e-4),
        ("-source 10 -law born_infeld", radial(lambda r: np.hypot(1, 5 * r) - 1), 1e-4),
    ]:
        report = solve(f"-mesh disk {options} -order 2 -error_rtol {tolerance}")
        assert report["bounds_guaranteed"]
        for lower, upper in (mesh["energy_bounds"] for mesh in report["meshes"]):
            assert lower < exact < upper
    # The flux has to be scaled here: there is no load, or a reaction takes the rest.
    denoising = "-mesh disk -law total_variation -reaction 10 -source 10"
    for options, exact in [
        (denoising, -10 * np.pi * 0.8**2 / 2),
        ("-law huber -law_coefficients 0.5 -dirichlet x*y -order 2", None),
    ]:
        coarse, fine = (solve(f"{options} -error_bound -mesh_cells {n}") for n in (4, 16))
        assert coarse["bounds_guaranteed"] and fine["bounds_guaranteed"]
        for lower, upper in (coarse["energy_bounds"], fine["energy_bounds"]):
            assert lower < (exact or fine["energy"]) <= upper


def test_a_flux_that_cannot_be_made_admissible_gives_an_estimate():
    report = solve("-law huber -law_coefficients 0.3 -source 1 -error_bound")
    assert not report["bounds_guaranteed"] and "passes the law's bound" in report["warnings"][0]


def test_edge_elements_and_restarts_with_a_yield_stress(tmp_path):
    slab = "-problem pcurl -mesh cube -mesh_cells 4 -order 2 -source 0,0,1 -yield_stress 0.5"
    slab += f" -boundary_front_flux 0 -boundary_back_flux 0 -checkpoint {tmp_path}/c.h5"
    first = solve(slab)
    assert close(first["energy"], -8 * 0.5**3 / 6, 1e-6)
    again = solve(f"{slab} -restart {tmp_path}/c.h5")
    assert again["iterations"] <= 1 and close(again["energy"], first["energy"], 1e-8)
