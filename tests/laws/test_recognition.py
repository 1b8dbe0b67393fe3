"""A density that is only a formula must be found to be the law that it is, and no other."""

import numpy as np
import pytest

import dualtpd_snes as d
from dualtpd_snes.laws import radial
from dualtpd_snes.laws.density import FluxDensity
from dualtpd_snes.laws.recognition import AlongAxis, check_recognition, recognised
from dualtpd_snes.laws.regularised import RegularisedPowerLaw

POINTS = 40
X = np.linspace(0, 1, POINTS)


class Formula(FluxDensity):
    """Its flux is `nu(|g|, x) g`."""

    by_point = ("x",)

    def __init__(self, nu, stretch=1.0):
        self.nu, self.x, self.stretch = nu, X, stretch

    def gradient(self, g):
        return np.reshape(self.nu(np.linalg.norm(g, axis=1), self.x), (-1, 1)) * g * self.stretch


def kind(law):
    if isinstance(law, d.PiecewiseLaw):
        return {kind(each) for each in law.laws}
    return kind(law.law) if isinstance(law, d.ScaledLaw) else type(law)


@pytest.mark.parametrize(
    "nu, expected",
    [
        (lambda t, x: 3 + x, d.LinearLaw),
        (lambda t, x: t**8 / 2, d.PowerLaw),
        (lambda t, x: (1 + x) * t ** (-0.9 + x), d.PowerLaw),
        (lambda t, x: (2 + x) / np.sqrt(1 + t**2), d.MinimalSurfaceLaw),
        (lambda t, x: (1e-40 + t**2) ** -0.25, RegularisedPowerLaw),
        (lambda t, x: (1 + x) * (0.3 + t**2) ** 4, RegularisedPowerLaw),
        (lambda t, x: np.minimum(t, 1e12), AlongAxis),
        (lambda t, x: 1 + x * t**2, AlongAxis),
        (lambda t, x: np.where(x < 0.5, 7, 1 + t**2), {d.LinearLaw, AlongAxis}),
    ],
)
@pytest.mark.parametrize("components", [1, 3])
def test_radial_formulas_become_equal_laws(nu, expected, components):
    density, rng = Formula(nu), np.random.default_rng(1)
    law = recognised(density, (POINTS, components))
    assert kind(law) == expected
    for size in 10.0 ** np.arange(-24, 24, 3):
        g = size * rng.normal(size=(POINTS, components))
        assert np.allclose(radial.flux(law.at(slice(None)), g), density.gradient(g), 1e-10, 0)


@pytest.mark.parametrize(
    "density",
    [Formula(lambda t, x: t, np.array([1, 1 + 1e-6])), Formula(lambda t, x: 1, np.array([1, 0]))],
)
def test_a_density_that_is_not_radial_stays(density):
    assert recognised(density, (POINTS, 2)) is density


def test_a_pole_at_a_round_strain_is_radial():
    density = Formula(lambda t, x: 1 / (1 - t**2))
    assert kind(recognised(density, (POINTS, 2))) is AlongAxis


def test_a_feature_between_the_samples_is_caught_at_the_solution():
    density = Formula(lambda t, x: 1 + (np.abs(t - 0.7) < 1e-3) * 1e-5)
    law, g = recognised(density, (POINTS, 1)), np.full((POINTS, 1), 0.7)
    check_recognition(density, g / 2, radial.flux(law, g / 2))
    with pytest.raises(d.InputError, match="samples did not show"):
        check_recognition(density, g, radial.flux(law, g))
