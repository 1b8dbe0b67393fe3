import numpy as np
import pytest
from scipy.integrate import quad
from support import MU0, STEEL, close

from dualtpd_snes import ExponentialLaw, InputError, Law, LinearLaw, PowerLaw, TableLaw


class OnlyPhi(Law):
    def phi(self, t):
        return t**0.3 + np.sinh(t)


B, H = np.loadtxt(STEEL, delimiter=",", skiprows=1).T
LAWS = [PowerLaw(1.05), PowerLaw(4), PowerLaw(30), LinearLaw(3), ExponentialLaw(), OnlyPhi()]
LAWS.append(TableLaw(B, H))


@pytest.mark.parametrize("law", LAWS, ids=lambda law: type(law).__name__)
def test_inverse_slope_and_energy_agree_with_phi(law):
    t = np.random.default_rng(0).uniform(0.01, 3, 200)
    assert np.allclose(law.inverse(law.phi(t)), t, rtol=1e-9, atol=0)
    difference = (law.phi(t * (1 + 1e-7)) - law.phi(t * (1 - 1e-7))) / (2e-7 * t)
    assert np.allclose(law.slope(t), difference, rtol=1e-3, atol=0)
    for end in t[:3]:
        integral = quad(lambda x: law.phi(np.array([x]))[0], 0, end, points=B[end > B], limit=999)
        assert close(law.energy(np.array([end])), integral[0])


def test_exponential_inverse_where_the_slope_nearly_vanishes():
    law, t = ExponentialLaw(), np.linspace(1.9, 2.1, 2001)
    assert 7e-5 < law.slope(t).min() < 8e-5
    assert np.abs(law.inverse(law.phi(t)) - t).max() < 1e-9


@pytest.mark.parametrize("coefficients", [(10, 73.89, 1), (2, -1.9, 30), (1e3, 5e3, 1e-3)])
def test_the_compiled_exponential_inverse_is_the_general_one(coefficients):
    law = ExponentialLaw(*coefficients)
    s = np.append(10 ** np.random.default_rng(0).uniform(-12, 12, 5000), [0, np.inf])
    assert np.allclose(law.inverse(s), Law.inverse(law, s), rtol=1e-11, atol=0)


@pytest.mark.parametrize("seed", range(20))
def test_any_rising_table_gives_a_smooth_monotone_law_through_its_points(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(2, 12)
    b = np.cumsum(rng.uniform(0.01, 0.4, count))
    h = np.cumsum(10 ** rng.uniform(0, 3.5, count))
    law = TableLaw(b, h)
    assert np.allclose(law.phi(b), h, rtol=1e-12)
    assert (law.slope(np.linspace(0, 2 * b[-1], 5000)) > 0).all()
    assert np.allclose(law.slope(b - 1e-12), law.slope(b + 1e-12), rtol=1e-4)
    assert close(law.slope(np.array([1e4])), 1 / MU0, 1e-3)


def test_laws_that_do_not_increase_are_refused():
    for make in (
        lambda: PowerLaw(1),
        lambda: LinearLaw(0),
        lambda: ExponentialLaw(10, 74, 1),
        lambda: TableLaw([1, 0.5], [1, 2]),
    ):
        with pytest.raises(InputError):
            make()
