"""A sample of scripts/studies/hidden_errors.py."""

import itertools
from dataclasses import replace

import hidden_errors
import numpy as np
import pytest
import random_terms
from random_layers import Job
from support import solution

QUICK = "-snes_dualtpd_certificate quick"


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 8, 13])
def test_the_order_of_the_terms_does_not_matter(seed):
    case, steps = random_terms.random_case(seed), set()
    for terms in itertools.islice(
        itertools.permutations(case.terms), 0, None, 1 + 6 * (len(case.terms) > 3)
    ):
        converged, _, count, u = hidden_errors.solve(replace(case, terms=list(terms)), "saddle")
        assert converged and case.errors(u)[1] < 3e-3
        steps.add(count)
    assert max(steps) - min(steps) <= 1


@pytest.mark.parametrize(
    "seeds", [[*range(20), 431, 441], pytest.param(range(20, 120), marks=pytest.mark.slow)]
)
def test_random_terms(seeds):
    results = [hidden_errors.term_trial(seed) for seed in seeds]
    assert [result for result in results if result.is_wrong] == []
    assert all(each.converged and not each.is_warned for each in results if "by" not in each.group)


@pytest.mark.parametrize(
    "seeds", [[*range(10), 47], pytest.param(range(10, 40), marks=pytest.mark.slow)]
)
def test_random_layers(seeds):
    results = [hidden_errors.layer_trial(seed) for seed in seeds]
    assert [each for each in results if each.is_wrong or each.is_warned or not each.converged] == []


def test_the_generators_see_a_wrong_answer():
    for seed in range(5):
        case = random_terms.random_case(seed)
        energy, field = case.errors(case.u + 0.05 * np.std(case.u) * ~case.fixed)
        assert case.errors(case.u) == (0, 0) and energy > 0 and field > 1e-2
    job = Job(128, True, 20, 1e-12, 1e-6, QUICK)
    fooled = solution(job.options)
    assert min(job.errors(fooled.mesh.points, fooled.mesh.cells, fooled.local)) > 1e-3
