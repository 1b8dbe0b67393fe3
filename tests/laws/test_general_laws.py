"""Laws that vary by point, that are given by their inverse, or that are not radial."""

import numpy as np
import pytest
from meshing import grid, in_box, write_gmsh
from scipy import optimize, sparse
from support import (
    ROOT,
    SLAB,
    STEEL,
    WORLD,
    close,
    density,
    given,
    on_ranks,
    rod,
    run,
    snes_for,
    solve,
    solved,
)
from test_kinked_laws import CELLS, FLUXES

from dualtpd_snes import (
    InputError,
    Law,
    LinearLaw,
    PiecewiseLaw,
    PowerLaw,
    SaddleProblem,
    ScaledLaw,
    YieldLaw,
)

GALLERY = ROOT / "options/gallery"
# Alike at both ends of `rod`, so that its flux stays known.
PROFILE = np.abs(np.linspace(-1, 1, CELLS))


def peak(problem):
    return problem.split(solved(problem)[1])[1].max()


class Cubic(Law):
    by_point = ("factor",)

    def __init__(self, factor):
        self.factor = factor

    def phi(self, t):
        return self.factor * t**3


def test_arrays_of_parameters():
    half = PROFILE[: CELLS // 2]
    for law, strains in [
        (PowerLaw(1.1 + 20 * PROFILE), FLUXES ** (1 / (0.1 + 20 * half))),
        (LinearLaw(1 + PROFILE), FLUXES / (1 + half)),
        (Cubic(1 + PROFILE), np.cbrt(FLUXES / (1 + half))),
        (
            YieldLaw(ScaledLaw(PowerLaw(3), 10**PROFILE), 0.3 * (PROFILE < 0.8)),
            np.sqrt(np.maximum(FLUXES - 0.3 * (half < 0.8), 0) / 10**half),
        ),
        (
            PiecewiseLaw([Cubic(1 + PROFILE), LinearLaw(2 + PROFILE)], PROFILE > 0.5),
            np.where(half > 0.5, FLUXES / (2 + half), np.cbrt(FLUXES / (1 + half))),
        ),
    ]:
        assert close(peak(rod(law, CELLS)), strains.sum() / CELLS, 1e-4)


def test_an_array_is_read_anew_and_checked():
    p = np.full(CELLS, 3.0)
    problem = rod(PowerLaw(p), CELLS)
    snes, x = solved(problem)
    p[:] = 4
    snes.solve(None, x)
    assert close(problem.split(x)[1].max(), np.cbrt(FLUXES).sum() / CELLS, 1e-4)
    p[7] = 0.5
    with pytest.raises(InputError, match="greater than 1, not 0.5"):
        problem.energy(x)
    with pytest.raises(InputError, match="PowerLaw.p has 40 values, but this rank has 9 points"):
        rod(PowerLaw(2 + PROFILE), 9)
    with pytest.raises(InputError, match="by_point"):
        rod(given(phi=lambda t: PROFILE * t), CELLS)


@on_ranks(1, 2)
def test_formulas_for_the_exponent_the_coefficient_and_the_yield_stress(ranks):
    # Along this slab the flux is 1 - x.
    x = (np.arange(200000) + 0.5) / 200000
    c, q, excess = np.exp(x), (2 + 3 * x) / (1 + 3 * x), np.maximum(1 - x - 0.2 * x, 0)
    exact = -(c * (excess / c) ** q / q).mean()
    law = "-p 2+3*x -coefficient exp((p-2)/3) -yield_stress 0.2*x"
    report = solve(f"{law} -source 1 -flux 0 -boundary_left_dirichlet 0 -order 2 -error_rtol 1e-4")
    assert report["bounds_guaranteed"] and abs(report["unyielded"] - 1 / 6) < 0.01
    assert report["energy_bounds"][0] < exact < report["energy_bounds"][1]
    known = "-p 2+x -coefficient 1+y -exact exp(x+y/2) -order 2 -snes_dualtpd_gap_rtol 1e-14"
    coarse, fine = (solve(f"{known} -mesh_cells {n}")["errors"]["du_l2"] for n in (4, 8))
    assert 3.7 < coarse / fine < 4.3


@on_ranks(1, 2)
def test_a_region_keeps_what_it_does_not_set(ranks, tmp_path):
    path, (points, cells, centres) = (
        WORLD.bcast(tmp_path) / "m.msh",
        grid(*[np.linspace(0, 1, 9)] * 2),
    )
    if WORLD.rank == 0:
        write_gmsh(path, points, cells, {"right": in_box(centres, [0.5, 0], [1, 1])}, {})
    WORLD.barrier()
    for by_region, by_formula in [
        ("-p 4 -region_right_coefficient 9", "-p 4 -coefficient 1+8*(x>.5)"),
        ("-yield_stress .1 -region_right_p 3", "-yield_stress .1 -p 2+(x>.5)"),
        ("-region_right_p 1+2*x", "-p 2+(x>.5)*(2*x-1)"),
    ]:
        first, second = (solve(f"-mesh {path} -source 1 {o}") for o in (by_region, by_formula))
        assert close(first["energy"], second["energy"], 1e-7) and not first["warnings"]
    for options, cause in [
        (
            "-p 1+x-0.9*(x>.9)*(y>.9)-(x>.9)*(y>.9)",
            r"-p must be .* greater than 1, but is 0.0.* at \(0.9",
        ),
        ("-coefficient x-.5", "-coefficient must be a number greater than 0, but is -0.4"),
        ("-region_right_yield_stress -x", "-region_right_yield_stress must be .* at least 0"),
        ("-p p+1", "unknown name 'p'"),
        ("-law minimal_surface -law_coefficients 2", "has no meaning"),
    ]:
        with pytest.raises(InputError, match=cause):
            run(f"-mesh {path} -source 1 {options}")


@pytest.mark.parametrize(
    "options, exact",
    [
        ("-boundary_right_dirichlet 1 -coefficient 1+9*(x>.51)", 0.5 / (0.51 + 0.049)),
        ("-boundary_right_dirichlet 1 -coefficient 1-.99*(x>.53) -mesh_cells 2", 0.5 / 47.53),
        ("-boundary_right_flux 1 -yield_stress .5*(x>.505)", -(0.505 + 0.495 / 4) / 2),
        ("-boundary_right_flux 0 -source x>.997", -(0.003**2) * (0.997 + 0.001) / 2),
    ],
)
def test_bounds_see_a_jump_that_runs_just_inside_cells(options, exact):
    report = solve(f"{SLAB} {options} -error_bound")
    lower, upper = report["energy_bounds"]
    assert lower < exact < upper or not report["bounds_guaranteed"]


@pytest.mark.parametrize("load", [30.0, 1e3])
def test_a_barrier_as_a_reaction(load):
    problem = rod(LinearLaw(), CELLS, load)
    barrier = density(energy=lambda g: -np.log(3 - g), gradient=lambda g: 1 / (3 - g))
    problem.add_term(sparse.eye(CELLS + 1), np.full(CELLS + 1, 1 / CELLS), barrier)
    u = problem.split(solved(problem, "-snes_dualtpd_gap_rtol 1e-14")[1])[1]
    assert u.max() < 3 and np.allclose(
        1 / (3 - u[1:-1]) - CELLS**2 * np.diff(u, 2), load, rtol=1e-4
    )


@pytest.mark.parametrize("inverse", [lambda s: s + 100 * s * s, lambda s: s + (s / 0.3) ** 12])
def test_a_law_by_its_inverse(inverse):
    problem = rod(given(inverse=inverse), CELLS)
    _, x = solved(problem)
    assert close(problem.split(x)[1].max(), inverse(FLUXES).sum() / CELLS, 1e-4)
    shares = (np.arange(20000) + 0.5) / 20000
    dual_energy = 2 * (inverse(np.outer(FLUXES, shares)).mean(axis=1) * FLUXES).sum() / CELLS
    assert close(problem.energy(x), -dual_energy, 1e-7)


@on_ranks(1, 2)
def test_two_densities_on_the_square(ranks):
    # By direct solves in another code.
    for powers, energy in (("4,4", -0.32869205), ("1.3,6", -0.15575953)):
        options = f"-options_file {GALLERY}/axis_powers.opts -law_coefficients {powers}"
        report = solve(f"{options} -mesh_cells 64 -nested_iteration 0")
        assert close(report["energy"], energy) and report["iterations"] <= 8


@pytest.mark.parametrize("load", [0.0, 1.0, 1e3, -1e3])
@pytest.mark.parametrize("more", [{}, {"hessian": np.exp}])
def test_an_exponential_reaction(load, more):
    problem, inner = rod(LinearLaw(), CELLS, load), CELLS - 1
    reaction = density(energy=np.exp, gradient=np.exp, **more)
    problem.add_term(sparse.eye(CELLS + 1), np.full(CELLS + 1, 1 / CELLS), reaction)
    A = CELLS**2 * sparse.diags([-1, 2, -1], [-1, 0, 1], (inner, inner), dtype=float).toarray()
    start = np.full(inner, np.log(max(load, 1)))
    exact = optimize.root(
        lambda u: A @ u + np.exp(u) - load, start, jac=lambda u: A + np.diag(np.exp(u))
    )
    sigma_and_u = solved(problem)[1]
    assert np.allclose(problem.split(sigma_and_u)[1][1:-1], exact.x, rtol=1e-3, atol=1e-9)


QUARTIC = {"energy": lambda g: (g**4).sum(axis=1) / 4, "gradient": lambda g: g**3}


@pytest.mark.parametrize(
    "methods, cause",
    [
        ({"gradient": lambda g: 1.01 * g**3}, "gradient is not the derivative of energy"),
        ({"hessian": lambda g: 2 * g[:, :, None] ** 2 * np.eye(2)}, "hessian is not"),
        ({"energy": lambda g: g**4 / 4}, r"energy must return the shape \(401,\)"),
        ({"gradient": lambda g: g[:, [0, 1, 2]]}, "gradient fails on an array"),
        ({"energy": lambda g: g.prod(axis=1), "gradient": lambda g: g[:, ::-1]}, "not convex"),
        (
            {
                "energy": lambda g: (g**4 / 4 - g**2 / 20).sum(axis=1),
                "gradient": lambda g: g**3 - g / 10,
            },
            "not convex",
        ),
    ],
)
def test_an_unsound_density_is_refused(methods, cause):
    with pytest.raises(InputError, match=cause):
        SaddleProblem(sparse.eye(6), np.ones(3), density(**(QUARTIC | methods)), np.ones(6))


def test_a_density_is_checked_where_the_solution_lies():
    # It is wrong only beyond the first samples.
    wrong = density(energy=lambda g: g[:, 0] ** 2 / 2 * (1 + (abs(g[:, 0]) > 50)), gradient=np.copy)
    with pytest.raises(InputError, match="gradient is not the derivative"):
        solved(rod(wrong, CELLS, 1e3), "-snes_max_it 5")


def test_a_yield_stress_on_a_density():
    own = f"-options_file {GALLERY}/axis_powers.opts -law_coefficients 2,2 -source 1"
    for options in ("-yield_stress 0.2 -coefficient 2", "-yield_stress 0.3"):
        general, radial = (solve(f"{law} {options}") for law in (own, "-source 1"))
        assert close(general["energy"], radial["energy"]) and general["iterations"] <= 25
        assert abs(general["unyielded"] - radial["unyielded"]) < 0.02


def test_a_density_under_newton():
    problem = rod(density(**QUARTIC), CELLS)
    snes, x = snes_for(problem, "-snes_type newtonls -npc_snes_type dualtpd", "primal")
    snes.solve(None, x)
    assert snes.reason > 0 and close(x.array_r.max(), np.cbrt(FLUXES).sum() / CELLS, 1e-4)


@on_ranks(1, 2)
def test_anisotropic_steel_follows_the_curve_of_each_axis(ranks, tmp_path):
    poor = WORLD.bcast(tmp_path) / "poor.csv"
    if WORLD.rank == 0:
        table = np.loadtxt(STEEL, delimiter=",", skiprows=1) * [1, 5]
        np.savetxt(poor, table, delimiter=",", header="B (T),H (A/m)", comments="")
    WORLD.barrier()
    # In a slab that is fixed on its left, B lies along y; fixed at its bottom, along x.
    slab = "-problem magnetostatics -flux 0 -order 2 -error_bound"
    for side, other, curve in (("left", "right", poor), ("bottom", "top", STEEL)):
        options = f"{slab} -boundary_{side}_dirichlet 0"
        materials = f"-bh {STEEL} -bh_y {poor}", f"-bh {curve}"
        both, one = (solve(f"{options} -current 5e3 {each}") for each in materials)
        lowers, uppers = zip(both["energy_bounds"], one["energy_bounds"], strict=True)
        assert both["bounds_guaranteed"] and max(lowers) < min(uppers)
        assert both["error_bound"] < 2 * one["error_bound"] < 1e-2
        # A uniform field, with a current that is small beside it.
        options += f" -current 1 -boundary_{other}_flux 2e3"
        both, one = (solve(f"{options} {each}") for each in materials)
        assert close(both["energy"], one["energy"], 1e-7)
        for key in ("inductance", "incremental_inductance"):
            first, second = (each["magnetics"]["windings"]["domain"][key] for each in (both, one))
            assert close(first, second, 1e-3)
    for options, cause in [
        (f"-bh_x {poor}", "each axis needs a curve"),
        (f"-bh {STEEL} -bh_z {poor}", "needs a 3D mesh"),
        (f"-bh_x {poor} -mu_r 5", "each define the material"),
    ]:
        with pytest.raises(InputError, match=cause):
            run(f"{slab} {options}")
