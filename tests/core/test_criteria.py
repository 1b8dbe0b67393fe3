"""The gap's record, and the pure function that ends a solve."""

import math
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from support import PETSc, set_options

from dualtpd_snes.core.gap import Gap, Status, TermGap
from dualtpd_snes.core.methods.options import SHARED
from dualtpd_snes.core.methods.settings import Settings
from dualtpd_snes.core.stepping import Origin
from dualtpd_snes.core.stopping.criteria import (
    UNCERTIFIED,
    Measure,
    Observation,
    Verdict,
    decide,
    is_stagnant,
)
from dualtpd_snes.core.stopping.request import Kind, Request, SNESTolerances, decode

Reason = PETSc.SNES.ConvergedReason
BY_GAP = Request(Kind.GAP, 1e-8, 50)
BY_RESIDUAL = replace(BY_GAP, kind=Kind.RESIDUAL)
START = Observation(0, 1.0)


def gap(size, status=Status.BOUND):
    return Gap((TermGap(size, 1.0),), status=status)


def seen(size, iteration=1, status=Status.BOUND, **others):
    """An iterate for which a certificate has been sought."""
    others = {"certified_to": 1.0, "residual_norm": 1e-3} | others
    return Observation(iteration, gap=gap(size, status), **others)


def test_a_large_term_does_not_hide_a_small_one():
    both = Gap((TermGap(1e-3, 1.0), TermGap(0.0, 1e20)))
    assert both.overall < 1e-22 and both.relative == pytest.approx(1e-3)
    assert Gap(both.terms[::-1]).relative == both.relative
    negligible = Gap((TermGap(1e-30, 0.0, is_negligible=True), TermGap(1e-10, 1.0)))
    assert negligible.relative == pytest.approx(1e-10)


def test_every_term_bears_the_equilibrium_error():
    assert Gap((TermGap(1.0, 100.0), TermGap(0.0, 1e9)), equilibrium=4.0).relative == 0.09


@pytest.mark.parametrize("error, work", [(1e-300, 0), (1, math.inf), (math.nan, 1), (1, math.nan)])
def test_a_scale_that_says_nothing_gives_no_gap(error, work):
    assert Gap((TermGap(error, work),)).relative == math.inf


def test_the_record_cannot_change():
    with pytest.raises(FrozenInstanceError):
        gap(1.0).equilibrium = 0.0


def test_a_certificate_is_sought_only_where_it_may_end_the_solve():
    assert decide(BY_GAP, [START, Observation(1, 0.1)]) == Measure()
    far, near = (seen(size, status=Status.UNCHECKED, certified_to=0.0) for size in (1e-7, 1e-9))
    assert decide(BY_GAP, [START, far]) == Verdict(0, goal=1e-8)
    assert decide(BY_GAP, [START, near]) == Measure(1e-8)
    assert decide(BY_GAP, [START, seen(1e-9)]).reason == Reason.CONVERGED_FNORM_RELATIVE
    assert decide(BY_RESIDUAL, [START, Observation(1, 0.1)]).reason == 0


def test_the_tolerance_follows_a_small_energy():
    assert decide(BY_GAP, [START, seen(5e-9, energy=-0.5)]).reason > 0
    assert decide(BY_GAP, [START, seen(5e-9, energy=-0.01)]).goal == pytest.approx(8e-10)
    assert decide(BY_GAP, [START, seen(5e-9, energy=0.0)]).goal == pytest.approx(5e-10)


@pytest.mark.parametrize("origin", list(Origin))
def test_new_data_need_a_step(origin):
    verdict = decide(replace(BY_GAP, origin=origin), [seen(1e-12, 0)])
    assert (verdict.reason > 0) == (origin is Origin.SAME_PROBLEM)


def test_a_warm_start_is_pursued_until_it_is_resolved_or_stagnant():
    warm = replace(BY_GAP, origin=Origin.GUESS)
    assert decide(warm, [START, seen(1e-12, decrease=1e-10)]).goal == pytest.approx(1e-16)
    assert decide(warm, [START, seen(1e-17, decrease=1e-10)]).reason > 0
    stuck = [START, *(seen(1e-11, step, decrease=1e-10) for step in range(1, 5))]
    assert decide(warm, stuck[:-1]).reason == 0
    assert decide(warm, stuck).reason > 0 and "not resolved" in decide(warm, stuck).warnings[0]


def test_a_residual_that_falls_by_chance_prolongs_no_solve():
    seeking = replace(BY_GAP, pursued_residual=1e-8)
    history = [START, *(seen(1e-12, n, residual_norm=10.0**-n) for n in range(1, 5))]
    assert decide(seeking, history).reason == 0
    assert decide(seeking, [replace(each, has_moved=False) for each in history]).reason > 0


def test_an_unsettled_field_goes_on_then_warns_and_fails_without_steps():
    history = [START, *(seen(1e-12, step, field_error=0.2) for step in range(1, 5))]
    assert decide(BY_GAP, history[:2]) == Verdict(0, goal=pytest.approx(1e-16))
    assert decide(BY_GAP, history).reason > 0
    assert "20.0%" in decide(BY_GAP, history).warnings[0]
    assert decide(replace(BY_GAP, max_it=2), history[:3]).reason == Reason.DIVERGED_MAX_IT


def test_another_test_that_is_met_too_early():
    history = [START, seen(1e-3, reason=Reason.CONVERGED_FNORM_ABS)]
    assert decide(BY_RESIDUAL, history).reason == 0
    assert decide(BY_RESIDUAL, [*history, seen(1e-9, 2)]).reason > 0
    assert decide(replace(BY_RESIDUAL, can_improve=False), history).reason == UNCERTIFIED
    by_user = decide(replace(BY_GAP, kind=Kind.USERS), history)
    assert by_user.reason > 0 and "duality gap is 0.001" in by_user.warnings[0]


def test_a_gap_that_no_solver_confirms_ends_the_solve():
    history = [START, *(seen(math.inf, step, Status.FAILED) for step in (1, 2, 3))]
    assert decide(BY_GAP, history[:-1]).reason == 0
    assert decide(BY_GAP, history).reason == UNCERTIFIED


def test_a_guess_that_leads_nowhere_is_abandoned():
    history = [START, *(seen(0.5, step, Status.UNCHECKED) for step in range(1, 40))]
    assert decide(replace(BY_GAP, origin=Origin.GUESS), history).abandons_the_start
    assert not decide(replace(BY_GAP, origin=Origin.GUESS), history[:20]).abandons_the_start
    assert not decide(BY_GAP, history).abandons_the_start


def test_stagnation():
    assert not is_stagnant([[1], [1], [1], [0.5], [1], [1]], 3)
    assert is_stagnant([[1], [0.9], [0.8], [0.75], [1e-9]], 3)
    assert not is_stagnant([[1, 2.0**-step] for step in range(9)], 3)


def test_no_history_converges_without_a_confirmed_gap():
    """Whatever is observed and measured, and the questions always end."""
    rng, converged = np.random.default_rng(0), 0
    for _ in range(3000):
        request = Request(
            rng.choice([Kind.GAP, Kind.RESIDUAL]),
            10.0 ** rng.integers(-14, -3),
            rng.integers(8),
            rng.choice(list(Origin)),
            pursued_residual=rng.choice([math.inf, 1e-3]),
            can_improve=rng.random() < 0.5,
        )
        history, answer = [], Verdict(0)
        while not answer.reason:
            reason = rng.choice([0, 0, 0, 2, -3, -6, -9])
            is_final, decrease = bool(reason) and rng.random() < 0.3, rng.choice([math.inf, 1e-9])
            now = Observation(len(history), 10 ** -rng.uniform(0, 5), reason, is_final, decrease)
            for _ in range(4):
                if isinstance(answer := decide(request, [*history, now]), Verdict):
                    break
                size = rng.choice(
                    [10 ** -rng.uniform(0, 20), math.inf, math.nan], p=[0.8, 0.1, 0.1]
                )
                found = gap(size, rng.choice(list(Status)))
                now = replace(now, gap=found, certified_to=answer.tolerance)
            history.append(now)
        assert now.iteration <= request.max_it
        if answer.reason > 0:
            converged += 1
            is_by_gap = request.kind is Kind.GAP and not now.is_final
            assert answer.gap is now.gap
            assert now.gap.meets(request.gap_rtol if is_by_gap else request.acceptable_gap)
    assert converged > 300


@pytest.mark.parametrize(
    "options, given, is_ours, kind, residual_rtol",
    [
        ("", {}, True, Kind.GAP, 0),
        ("", {}, False, Kind.RESIDUAL, 1e-8),
        ("", {"rtol": 1e-3, "has_any": True}, True, Kind.RESIDUAL, 0),
        ("-snes_dualtpd_gap_rtol 1e-4", {"rtol": 1e-3, "has_any": True}, False, Kind.GAP, 0),
        ("-snes_dualtpd_stop paper", {}, True, Kind.PAPER, 1e-6),
        ("", {"own_test": Kind.USERS}, True, Kind.USERS, 0),
        ("-snes_dualtpd_stop gap", {"own_test": Kind.USERS}, True, Kind.GAP, 0),
    ],
)
def test_the_options_choose_the_test(options, given, is_ours, kind, residual_rtol):
    set_options(options)
    (settings := Settings(SHARED)).read("")
    request = decode(settings, SNESTolerances(9, **given), is_ours, seeks_residual=False)
    assert (request.kind, request.residual_rtol) == (kind, residual_rtol)
    assert request.pursued_residual == given.get("rtol", math.inf)
