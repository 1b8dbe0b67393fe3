"""The worked examples, against closed forms and against what their pages print."""

import re
import sys

import numpy as np
import pytest
from launching import ROOT, launch
from support import MU0, close, needs_gmsh

from dualtpd_snes import Dirichlet, Magnetostatics, Material, Mesh

sys.path.append(str(ROOT / "examples"))
import dipole_shim as dipole  # noqa: E402
import prius_motor as prius  # noqa: E402
import scalar_from_arrays as arrays  # noqa: E402


@pytest.mark.parametrize("p", [1.5, 4])
def test_the_annulus_converges_at_second_order(p):
    profiles = [arrays.profile(arrays.problem(rings, p).solve(), 201) for rings in (8, 16)]
    coarse, fine = (np.abs(u - arrays.exact(r, p)).max() for r, u in profiles)
    assert 3.3 < coarse / fine < 4.5 and fine < 0.01 * arrays.exact(1.0, p)


def test_the_multipoles_of_four_line_currents():
    wire = 1.5 * np.exp(0.3j) + 0.2
    wires = {wire: -1, wire.conjugate(): -1, -wire: 1, -wire.conjugate(): 1}

    def potential(x, y):
        return -sum(sign * np.log(abs(x + 1j * y - at)) for at, sign in wires.items())

    model = Magnetostatics(Mesh.built_in("square", 12), boundary=Dirichlet(potential), order=3)
    n = dipole.ORDERS
    expected = 4 * (0.9 ** (n - 1) / wire**n).real
    assert np.abs(dipole.multipoles(model.solve(), 0.9) - expected).max() < 1e-4 * expected[0]


@needs_gmsh
def test_the_dipoles_field_follows_amperes_law_until_the_steel_saturates():
    model = dipole.dipole(size=4).replace(geo_pole=200)
    ideal = MU0 * 2 * dipole.TURNS * dipole.CURRENT / 0.05
    B = dipole.multipoles(model.replace(materials={"yoke": Material(mu_r=1e6)}).solve())
    assert close(B[0], ideal, 1e-4) and np.abs(B[1:]).max() < 1e-4 * ideal
    assert 0.5 * ideal < dipole.multipoles(model.solve())[0] < 0.99 * ideal


@needs_gmsh
def test_the_dipoles_multipoles_do_not_depend_on_the_mesh():
    models = [dipole.shimmed(dipole.dipole(size), (9.22, 2.653)) for size in (3, 1)]
    coarse, fine = (dipole.units(model.solve()) for model in models)
    assert np.abs(coarse - fine).max() < 0.01 and np.abs(fine[:2]).max() < 0.1


def test_the_back_emf_of_a_known_linkage():
    theta = np.linspace(0, 2 * np.pi, 36, endpoint=False)
    emf, harmonics = prius.back_emf(np.cos(theta) + 0.1 * np.sin(5 * theta), rpm=60)
    omega = 2 * np.pi * prius.POLE_PAIRS
    assert close(emf, omega * (0.5 * np.cos(5 * theta) - np.sin(theta)))
    assert close(harmonics[:6], omega * np.array([0, 1, 0, 0, 0, 0.5]))


def test_the_most_torque_per_ampere_of_a_linear_machine():
    magnet, L_d, L_q, peaks = 0.2, 2e-3, 5e-3, np.array([30, 120, 250])
    i_d, i_q = np.linspace(-250, 0, 4), np.linspace(0, 250, 5)
    currents = i_d[:, None] + 1j * i_q
    psi = magnet + L_d * currents.real + 1j * L_q * currents.imag
    best = prius.mtpa(i_d, i_q, prius.dq_torque(psi, currents), peaks)
    a = magnet / (4 * (L_q - L_d))
    assert close(best.real, a - np.sqrt(a**2 + peaks**2 / 2), 1e-4) and close(abs(best), peaks)


@needs_gmsh
def test_three_phases_over_sixty_degrees_give_the_whole_period():
    model = prius.motor(size=1.2)
    linkage = prius.open_circuit_linkage(model, 2)
    for index in 3, 5, 7:
        direct = model.replace(geo_angle=7.5 * index, define_peak=0).solve().linkage("a")
        assert abs(linkage[index] - direct) < 2e-3 * linkage.max()


@needs_gmsh
def test_the_dq_torque_is_that_of_virtual_work():
    currents = np.array([0, -60 + 80j, -190 + 160j])
    psi, torque = prius.flux_map(prius.motor(size=1.2), currents, 5)
    assert abs(psi[0].imag) < 1e-3 * psi[0].real
    assert np.abs(prius.dq_torque(psi, currents) - torque).max() < 3e-3 * torque.max()


def numbers(text):
    return np.array(re.findall(r"(?<![\w.])-?\d+\.\d+(?:e-\d+)?", text), float)


@needs_gmsh
@pytest.mark.slow
@pytest.mark.parametrize(
    ("script", "page", "picture", "ranks", "atol"),
    [
        ("scalar_from_arrays", "arrays", "annulus", 1, 0),
        ("scalar_from_arrays", "arrays", "annulus", 2, 0),
        ("dipole_shim", "dipole", "dipole", 2, 0.1),
        ("prius_motor", "motor", "motor", 2, 0.1),
    ],
)
def test_a_script_prints_what_its_page_shows(script, page, picture, ranks, atol, tmp_path):
    run = launch([sys.executable, ROOT / f"examples/{script}.py"], ranks, cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    shown = re.search(r"```text\n(.*?)```", (ROOT / f"docs/{page}.md").read_text(), re.DOTALL)[1]
    np.testing.assert_allclose(numbers(run.stdout), numbers(shown), rtol=0.01, atol=atol)
    assert (tmp_path / f"build/{picture}.png").stat().st_size > 10_000
