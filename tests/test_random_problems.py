"""A quick sample of scripts/studies/certificate.py."""

import numpy as np
import pytest
from certificate import problem_of, solve, trial
from direct_solve import true_error
from random_problems import random_case


@pytest.mark.parametrize("seeds", [range(0, 60), range(60, 120)])
def test_random_problems_against_a_direct_solve(seeds):
    results = [trial(seed, 12) for seed in seeds] + [trial(seeds[0], 70), trial(seeds[1], 70)]
    assert [result for result in results if result.error > 10] == []
    assert sum(result.converged for result in results) >= 0.97 * len(results)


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
