"""The examples with bounds and inequalities, against closed forms and PETSc's active-set solver."""

import re
import sys

import numpy as np
import pytest
from launching import ROOT, launch
from support import close

from dualtpd_snes import InputError

sys.path.append(str(ROOT / "examples"))
import damage_step as damage  # noqa: E402
import hertz_contact as hertz  # noqa: E402


def check_against_hertz(degrees, n, width_rtol, pressure_rtol):
    angle = np.radians(degrees)
    solution, (a, peak) = hertz.solve(angle, n), hertz.hertz(angle)
    exact = peak * np.sqrt(np.maximum(1 - (solution.s / a) ** 2, 0))
    assert close(solution.force.sum(), hertz.LOAD / np.cos(angle), 1e-5)
    assert close(solution.half_width(), a, width_rtol)
    assert abs(np.abs(solution.s[solution.force > 0]).max() - a) < 2 * a / n
    assert np.linalg.norm(solution.pressure() - exact) < pressure_rtol * np.linalg.norm(exact)
    assert solution.force.min() == 0 and solution.steps <= 15


@pytest.mark.parametrize("degrees", [0, 20, -45])
def test_hertz_contact_on_an_inclined_wall(degrees):
    check_against_hertz(degrees, 12, 0.01, 0.05)


@pytest.mark.slow
@pytest.mark.ranks(2)
def test_hertz_contact_on_two_ranks():
    check_against_hertz(20, 24, 0.003, 0.03)


def test_a_load_that_pulls_the_disk_off_the_wall_is_refused(monkeypatch):
    sizes = hertz.hertz(0.3)
    monkeypatch.setattr(hertz, "hertz", lambda angle: sizes)
    monkeypatch.setattr(hertz, "LOAD", -hertz.LOAD)
    with pytest.raises(Exception) as raised:
        hertz.solve(0.3, 4)
    error = raised.value.__cause__ or raised.value
    assert isinstance(error, InputError) and "no solution" in str(error)


@pytest.mark.parametrize("n", [12, 48])
def test_a_crack_has_the_parabolic_profile(n):
    plate = damage.Plate(n)
    alpha = damage.damage_step(plate, 0 * plate.x, plate.crack())[0]
    # The profile ends at a node, up to half a cell from 2 l.
    allowed = damage.crack_profile(2 * damage.LENGTH - 0.5 / n)
    assert np.abs(alpha - damage.crack_profile(plate.x)).max() < allowed
    assert (alpha[plate.x == 0] == 1).all()


@pytest.mark.parametrize("factor", [0.5, 0.99, 1.01, 4, 1000])
def test_a_uniform_strain_gives_uniform_damage(factor):
    plate = damage.Plate(12)
    psi = np.full(len(plate.x), factor * damage.THRESHOLD)
    alpha = damage.damage_step(plate, psi, 0 * psi)[0]
    assert np.abs(alpha - max(1 - 1 / factor, 0)).max() < 1e-5


def test_the_elastic_phase_takes_no_step():
    plate = damage.Plate(24)
    alpha, steps = damage.damage_step(plate, plate.elastic_energy(0.9), 0 * plate.x)
    assert not alpha.any() and steps == 0


@pytest.mark.parametrize("is_cracked", [False, True])
def test_damage_is_irreversible_and_agrees_with_an_active_set(is_cracked):
    plate = damage.Plate(24)
    old = is_cracked * plate.crack()
    for alpha, steps, difference, _ in damage.history(plate, old):
        assert (old <= alpha).all() and (alpha <= 1).all() and difference < 2e-4 and steps <= 15
        old = alpha
    assert old[plate.x > 0.3].max() > 0.9


def numbers(text):
    return np.array(re.findall(r"\d+\.\d+(?![\de])", text), float)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "page", "ranks"),
    [("hertz_contact", "hertz", 1), ("hertz_contact", "hertz", 2), ("damage_step", "damage", 1)],
)
def test_a_script_prints_what_its_page_shows(script, page, ranks, tmp_path):
    run = launch([sys.executable, ROOT / f"examples/{script}.py"], ranks, cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    shown = re.search(r"```text\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.DOTALL)[1]
    np.testing.assert_allclose(numbers(run.stdout), numbers(shown), rtol=1e-3)
    assert (tmp_path / f"build/{page}.png").stat().st_size > 10_000
