"""Scalar problems in time."""

import numpy as np
import pytest
from meshing import grid
from support import close, on_ranks

from dualtpd_snes import Dirichlet, Material, Mesh, Neumann, ScalarProblem

# For p = 3 in the plane.
BARENBLATT = "t^(-2/5)*max(0.2 - (sqrt(x^2 + y^2)/t^(1/5))^1.5/(3*sqrt(5)), 0)^2"


def rod(cells=40, **arguments):
    points, triangles, _ = grid(np.linspace(0, 1, cells + 1), [0, 1 / cells])
    ends = {"ends": lambda x, y: (x == 0) | (x == 1)}
    sides = {"sides": lambda x, y: y == 0, "top": lambda x, y: y > 0}
    mesh = Mesh.from_arrays(points, triangles, boundaries=sides | ends)
    return ScalarProblem(mesh, boundary=Neumann(0), boundaries={"ends": Dirichlet()}, **arguments)


def barenblatt_error(cells, **arguments):
    axis = np.linspace(0, 2, cells + 1)
    model = ScalarProblem(
        Mesh.from_arrays(*grid(axis, axis)[:2]),
        material=Material(p=3),
        boundary=Neumann(0),
        initial=BARENBLATT,
        ts_init_time=1,
        ts_max_time=3,
        **arguments,
    )
    x, y = (points := np.random.default_rng(0).uniform(0, 2, (2000, 2))).T
    exact = 3**-0.4 * np.maximum(0.2 - (np.hypot(x, y) / 3**0.2) ** 1.5 / 45**0.5, 0) ** 2
    return np.linalg.norm(model.solve().field("u", points) - exact) / np.linalg.norm(exact)


@pytest.mark.parametrize(("kind", "rate"), [("beuler", 1), ("bdf", 2)])
def test_barenblatt_in_time(kind, rate):
    errors = [barenblatt_error(24, order=2, ts_type=kind, ts_dt=dt) for dt in (0.5, 0.25)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(rate, abs=0.3)


@on_ranks(1, slow=[2])
def test_barenblatt_in_space(ranks):
    errors = [barenblatt_error(cells) for cells in (12, 24)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.3)


def test_an_exact_solution_gives_the_data():
    model = ScalarProblem(
        Mesh.built_in("square", 8),
        material=Material(p=3),
        exact="(1 + x^2 + y)*exp(-t)",
        capacity="1 + x",
        order=2,
        ts_max_time=1,
    )
    assert close(model.solve().field("u", (0.3, 0.6)), 1.69 / np.e, 1e-3)


def test_python_functions_of_the_time():
    model = ScalarProblem(
        Mesh.built_in("square", 2),
        source=lambda x, y, t, slope=2: slope * t * x,
        boundary=Dirichlet(lambda x, y, t: t**2 * x),
        ts_max_time=1,
    )
    assert close(model.solve().field("u", (0.5, 0.5)), 0.5, 1e-3)


def test_the_tolerance_governs_the_error():
    model = rod(20, order=3, capacity=2, initial=lambda x, y: np.sin(np.pi * x), ts_max_time=0.4)
    exact = np.exp(-(np.pi**2) * 0.2)
    for rtol in (1e-3, 1e-4):
        assert close(model.replace(ts_rtol=rtol).solve().field("u", (0.5, 0)), exact, 10 * rtol)


@on_ranks(1, 2)
def test_a_rising_floor_lifts_the_solution(ranks):
    """Where u touches the floor t, the source 0 cannot hold it, so the floor pushes with 1."""
    model = rod(lower_bound="t*(1 - 100*max(abs(x - 0.5) - 0.25, 0))", ts_max_time=0.1)
    result = model.solve()
    assert close(result.field("u", [(0.3, 0), (0.5, 0)]), [0.1, 0.1], 1e-5)
    # Beside the floor, u = t x / a + x (x^2 - a^2) / (6 a) once the start has died away.
    assert close(result.field("u", (0.125, 0)), 0.05 + (0.125**2 - 0.25**2) / 12, 2e-3)


@pytest.mark.parametrize("material", [Material(p=2, yield_stress=1), Material(p=1.5)])
def test_a_flow_that_stops_in_a_finite_time(material):
    model = rod(12, material=material, initial="4*x*(1 - x)", ts_max_time=3)
    result = model.solve()
    assert abs(result.field("u", (0.5, 0))) < 1e-6
    assert close(result.report["transient"]["loss"], result.report["history"]["energy"][0], 0.05)


def test_a_long_decay_does_not_underflow():
    model = rod(4, initial="x*(1 - x)", ts_max_time=1e6, ts_dt=1e4, ts_type="beuler")
    assert model.solve().field("u", (0.5, 0)) == 0


def test_an_insulated_body_keeps_its_heat():
    model = ScalarProblem(
        Mesh.built_in("square", 8),
        material=Material(p=1.5),
        boundary=Neumann(0),
        initial="x",
        source="t",
        ts_max_time=2,
    )
    assert close(model.solve().field("u", [(0, 0), (1, 1)]), [2.5, 2.5], 1e-3)
