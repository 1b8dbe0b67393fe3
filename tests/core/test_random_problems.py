"""A quick sample of scripts/studies/certificate.py."""

import numpy as np
import pytest
from certificate import bounded_trial, law_trial, problem_of, solve, trial
from direct_solve import true_error
from meshing import facets_where, grid, in_box, write_gmsh
from random_bounds import BoundedCase
from random_laws import KnownCase
from random_problems import random_case
from support import close, run


@pytest.mark.parametrize("seeds", [range(0, 60), range(60, 120)])
def test_random_problems_against_a_direct_solve(seeds):
    results = [trial(seed, 12) for seed in seeds] + [trial(seeds[0], 70), trial(seeds[1], 70)]
    assert [result for result in results if result.error > 10] == []
    assert sum(result.converged for result in results) >= 0.97 * len(results)


@pytest.mark.parametrize("seeds", [range(0, 32), range(32, 64)])
def test_random_laws_against_their_known_solutions(seeds):
    results = [law_trial(seed, 10) for seed in seeds]
    assert [result for result in results if result.error > 10 or not result.converged] == []


def test_random_inequalities_against_their_known_solutions():
    results = [bounded_trial(seed, 10) for seed in range(20)]
    assert [result for result in results if abs(result.error) > 10 or not result.converged] == []
    assert np.median([result.steps for result in results]) <= 16


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(105, id="clipping would dent a thin body"),
        pytest.param(189, id="a negative force in a rigid zone"),
        pytest.param(63, id="bounds and rows on the same unknowns"),
        pytest.param(68, id="rows with no room between them"),
    ],
)
def test_the_barrier_does_not_cycle(seed):
    result = bounded_trial(seed, 12)
    assert result.converged and result.steps <= 25 and abs(result.error) < 1


def test_a_large_unknown_hides_no_slack_of_a_small_one():
    result = bounded_trial(78, 16)
    assert result.converged and abs(result.error) < 1


@pytest.mark.parametrize("seed", [0, 1, 7])
def test_a_known_contact_shows_a_solve_that_ignores_it(seed):
    case = BoundedCase(seed, 10)
    free = solve(KnownCase.problem(case), "primal", 1e-8, None)[2]
    assert not case.is_feasible(free) and case.error(free) == np.inf


@pytest.mark.parametrize("seed", range(8))
def test_a_known_solution_shows_an_unfinished_solve(seed):
    case = KnownCase(seed, 10)
    problem = case.problem()
    finished = solve(problem, "primal", 1e-10, None)[2]
    unfinished = finished.copy()
    unfinished[np.setdiff1d(range(len(finished)), problem.fixed)] *= 0.99
    x = problem.vector()
    x.array[:] = unfinished
    error = np.nan_to_num(case.error(unfinished), nan=np.inf)
    assert abs(case.error(finished)) < 1e-9 < 1e-7 < error
    assert problem.gap(x) > min(error / 2, 1e-2)


@pytest.mark.parametrize("seed", range(4))
def test_the_direct_solve_sees_an_unfinished_one(seed):
    case = random_case(seed, 12)
    u = solve(problem_of(case, True), "primal", 1e-10, None)[2]
    assert (
        true_error(case, u)
        < 1e-9
        < 1e-7
        < true_error(case, u * np.where(np.isin(range(len(u)), case.fixed), 1, 1.01))
    )


def random_job(seed, path):
    """The command's own multigrid, above the size up to which its certificate is thorough."""
    rng, in_3d = np.random.default_rng(seed), seed % 4 == 3
    lengths = 10 ** -rng.uniform(0, 1.5 if in_3d else 3.5, 3 if in_3d else 2)
    cells, refinements = [[(8, 4), (32, 2), (110, 0)], [(3, 2), (6, 1), (12, 0)]][in_3d][seed % 3]
    axes = [np.cumsum([0, *rng.uniform(0.5, 1.5, cells)]) for _ in lengths]
    points, simplices, centres = grid(*(axis / axis[-1] for axis in axes))
    low = rng.uniform(0.05, 0.3, len(lengths))
    regions = {"inclusion": in_box(centres, low, low + 0.5)}
    left = {"left": facets_where(points, simplices, lambda x, *_: x == 0)}
    write_gmsh(path, points * lengths / lengths.max(), simplices, regions, left)
    p, mu = 1 + 10 ** rng.uniform(-1, 1.3), 10 ** rng.uniform(-9, 9)
    magnetic = f"-problem magnetostatics -region_inclusion_mu_r {mu}"
    problems = [
        f"-p {p} -source 1",
        f"-p {p} -source 1 -region_inclusion_p 2",
        f"{magnetic} -source 1",
    ]
    boundary = rng.choice(["", "-flux 0 -boundary_left_dirichlet 0"])
    problem = f"{magnetic} -source 0,0,1" if in_3d else f"{rng.choice(problems)} {boundary}"
    return f"-mesh {path} -mesh_refine {refinements} {problem} -nested_iteration {rng.integers(2)}"


@pytest.mark.parametrize("seed", range(12))
def test_random_jobs_against_a_factorisation(seed, tmp_path):
    job = random_job(seed, tmp_path / "mesh.msh")
    direct = run(
        f"{job} -fieldsplit_u_pc_type cholesky -snes_dualtpd_gap_rtol 1e-11 -snes_max_it 30"
    )
    report = run(job)
    assert report["converged"] and close(report["energy"], direct["energy"], 1e-7)
