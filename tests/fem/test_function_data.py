"""Python functions in the place of formulas: values, derivatives, faults and sampled bounds."""

import functools
import math
import warnings

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import RegularGridInterpolator
from support import MU0, WORLD, close, on_ranks, read_options

from dualtpd_snes import ConvergenceError, Model
from dualtpd_snes.fem.formulas.expression import Expression
from dualtpd_snes.runtime.errors import InputError

SAMPLED = "is a Python function and can only be sampled"
POINTS = np.random.default_rng(1).random((200, 3))
X, Y, Z = POINTS.T


def with_functions(options_text, **functions):
    """The report of a run in which the options of these names are functions."""
    options = {name: value.text or True for name, value in read_options(options_text).items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        try:
            return Model.from_options(**options | functions).solve().report
        except ConvergenceError as error:
            return error.result.report


def of(function, dimension=2, components=1, low=0.0, size=1.0, **settings):
    bounds = low + size * np.outer([0, 1], np.ones(dimension))
    return Expression.of_function(function, "source", dimension, components, bounds, **settings)


@pytest.mark.parametrize("count", [0, 1, 2, 3, 200])
def test_each_form_of_result_gives_its_values(count):
    x, y, z = POINTS[:count].T
    for function, dimension, expected in [
        (lambda x, y: 2, 2, [2 + 0 * x]),
        (lambda x, y: x > y, 2, [x > y]),
        (lambda x, y, z=0: x + z, 2, [x]),
        (lambda x, y, k=3: k * y, 2, [3 * y]),
        (np.hypot, 2, [np.hypot(x, y)]),
        (np.vectorize(lambda x, y: x if x > y else y), 2, [np.maximum(x, y)]),
        (functools.partial(lambda k, x, y, z: k * z, 2), 3, [2 * z]),
        (lambda x, y, z: (0, z, 1.5), 3, [0 * x, z, 1.5 + 0 * x]),
        (lambda x, y, z: np.array([y, z, x]), 3, [y, z, x]),
        (lambda x, y: np.array([1, 2]), 2, [1 + 0 * x, 2 + 0 * x]),
    ]:
        found = of(function, dimension, len(expected))(POINTS[:count, :dimension])
        assert np.array_equal(found, np.transpose(expected))


def test_a_function_gets_no_empty_arrays_and_cannot_change_the_points():
    def writing(x, y):
        assert len(x)
        x -= 1
        y[:] = 7
        return x

    points, f = POINTS[:, :2].copy(), of(writing)
    assert close(f(points)[:, 0], X - 1) and close(f.gradient(points), [[[1, 0]]] * len(X), 1e-10)
    assert f.gradient(points[:0]).shape == (0, 1, 2) and f.sizes(points[:0]).shape == (0,)
    assert np.array_equal(points, POINTS[:, :2])


def test_a_function_combines_as_a_formula_does():
    f, g = of(lambda x, y: (x * y, np.exp(x)), components=2), of(lambda x, y: x)
    both, points = (Expression("y, 1", "dirichlet") + f).part(slice(1, 2)), POINTS[:, :2]
    assert close(both.reciprocal(1)(points)[:, 0], np.exp(-X), 1e-14)
    assert close(both.reciprocal(1).gradient(points)[:, 0], np.c_[-np.exp(-X), 0 * X], 1e-10)
    assert close(f.sizes(points), np.exp(X)) and both.degree == math.inf
    assert not (both.is_constant or both.is_zero or both.uses("z")) and both.uses("y")
    assert f.text != g.text != of(lambda x, y: x).text


@pytest.mark.parametrize(
    "low, size", [(0, 1), (0, 1e-9), (0, 1e7), (1e6, 1), (1023.9995, 1e-3), (-5e3, 1e-4)]
)
@pytest.mark.parametrize("waves", [1, 30, 1024 * np.pi])
def test_gradients_are_accurate_at_any_scale_and_offset(low, size, waves):
    def f(x, y):
        return np.sin(waves * (x - low) / size) * np.exp((y - low) / size)

    points = low + size * np.vstack([POINTS[:, :2], [[0, 0], [1, 1], [1e-9, 0.5]]])
    s, t = ((points - low) / size).T
    exact = np.c_[waves * np.cos(waves * s), np.sin(waves * s)] * np.exp(t)[:, None] / size
    errors = np.abs(of(f, low=low, size=size).gradient(points)[:, 0] - exact)
    assert (errors.max(axis=0) < 1e-9 * np.abs(exact).max(axis=0)).all()


def test_gradients_hold_beside_kinks_and_the_end_of_the_domain():
    def refusing(x, y):
        if (x + y > 1).any():
            raise ValueError("outside")
        return np.exp(x) * y

    x, gaps = 0.1 + 0.8 * X[:40], 10.0 ** (-1 - 11 * Y[:40])
    points, y = np.c_[x, 1 - x - gaps], 1 - x - gaps
    for f in (
        refusing,
        lambda x, y: np.exp(x) * y + 0 * np.sqrt(1 - x - y),
        lambda x, y: np.exp(x) * y + np.maximum(x + y - 1, 0) * 1e3,
        lambda x, y: np.where(x + y < 1, np.exp(x) * y, 0),
    ):
        exact = np.exp(x)[:, None] * np.c_[y, 1 + 0 * y]
        assert np.abs(of(f).gradient(points)[:, 0] - exact).max() < 1e-8
    table = RegularGridInterpolator([[0, 1]] * 2, np.array([[0.0, 1], [2, 3]]))
    assert close(of(lambda x, y: table((x, y))).gradient(np.eye(2)), [[[2, 1]]] * 2, 1e-10)
    near = np.c_[gaps, x]
    slopes = of(lambda x, y: np.sqrt(x)).gradient(near)[:, 0, 0]
    assert np.abs(2 * slopes * np.sqrt(gaps) - 1).max() < 1e-4


@pytest.mark.parametrize(
    "function, components, words, cause",
    [
        (lambda x, y: {}["k"], 1, "raised KeyError: 'k'", KeyError),
        (lambda x, y: 1 if x > 0 else 0, 1, "np.where", ValueError),
        (lambda x, y: math.sin(x), 1, "np.vectorize", TypeError),
        (lambda x, y: x / np.linalg.norm([x, y]), 1, "each point by itself", None),
        (lambda x, y: np.sqrt(x - 2), 1, r"is not finite at \(", None),
        (lambda x, y: np.ma.masked_less(x, 2), 1, "is not finite", None),
        (lambda x, y: 1j * x, 1, "complex", None),
        (lambda x, y: None, 1, "returned None", None),
        (lambda x, y: "x", 1, "returned a str", None),
        (lambda x, y: x[:1], 1, r"shape \(1,\)", None),
        (lambda x, y: x[:, None], 1, r"shape \(200, 1\)", None),
        (lambda x, y: (x, y), 1, "a sequence of 2", None),
        (lambda x, y: x, 2, "must return 2 components", None),
        (lambda x, y: 0, 2, "a single value", None),
        (lambda x, y: np.c_[x, y], 2, r"shape \(200, 2\)", None),
        (lambda x: x, 1, r"must take the arguments \(x, y\) on a 2D mesh, not \(x\)", None),
        (lambda x, k=2: x, 1, "must take the arguments", None),
        (np.sin, 1, "must take the arguments", None),
        (3.0, 1, "must be a function", None),
    ],
)
def test_a_faulty_function_is_named(function, components, words, cause):
    with pytest.raises(InputError, match=f"source.*{words}") as caught:
        of(function, components=components)(POINTS[:, :2])
    assert type(caught.value.__cause__) is (cause or type(None))


def test_what_only_the_mesh_or_the_count_of_points_makes_wrong_is_refused():
    with pytest.raises(InputError, match=r"\(r, z\) on a body of revolution"):
        of(lambda x, y, z: x, is_revolved=True)
    for function in (lambda x, y: x, lambda x, y, k=2: x, np.hypot):
        with pytest.raises(InputError, match=r"\(x, y, z\) on a 3D mesh"):
            of(function, 3)
    with pytest.raises(InputError, match="must return 3 components"):
        of(lambda x, y, z: np.c_[x, y, z], 3, 3)(POINTS[:3])


@on_ranks(1, 2)
@pytest.mark.parametrize(
    "model, name, value",
    [
        ("", "source", 1.0),
        ("-source 1", "coefficient", 1.0),
        ("-problem pcurl -mesh cube", "source", (0, 0, 1)),
    ],
)
def test_a_failure_at_any_call_on_one_rank_is_raised_on_all(ranks, model, name, value):
    def failing(*coordinates):
        calls.append(1)
        if WORLD.rank == ranks - 1 and len(calls) == fatal:
            raise ZeroDivisionError("here")
        return value

    calls, fatal, model = [], 0, f"{model} -mesh_cells 2 -error_bound"
    with_functions(model, **{name: failing})
    for fatal in range(1, 1 + WORLD.bcast(len(calls), ranks - 1)):  # noqa: B007
        calls.clear()
        with pytest.raises(InputError, match=f"{name}.*failing.*ZeroDivisionError") as caught:
            with_functions(model, **{name: failing})
        assert isinstance(caught.value.__cause__, ZeroDivisionError) == (WORLD.rank == ranks - 1)
    assert fatal > 2


def smooth(x, *others):
    return 2 + np.sin(3 * x)


def jump(x, *others):
    return np.where(x > 0.37, 3.0, 1.5)


def integral(f, start=0.0, end=1.0):
    return quad(f, start, end, points=[0.37] if start < 0.37 < end else None, epsabs=1e-12)[0]


SLAB = "-flux 0 -boundary_left_dirichlet 0"
PULLED = f"{SLAB} -boundary_right_flux 1"
# Each leaves sigma a known function of x. The cube is [-1, 1]^3.
SLABS = {
    "source": (SLAB, lambda f, x: -(integral(f, x) ** 2) / 2),
    "coefficient": (PULLED, lambda f, x: -0.5 / f(x)),
    "p": (
        f"{SLAB} -boundary_right_flux 2",
        lambda f, x: (1 / f(x) - 1) * 2 ** (1 / (1 - 1 / f(x))),
    ),
    "yield_stress": (f"{SLAB} -boundary_right_flux 4", lambda f, x: -((4 - f(x)) ** 2) / 2),
}


def assert_estimates(report, exact, names, width):
    lower, upper = report["energy_bounds"]
    assert report["converged"] and lower <= exact <= upper, (lower, upper, exact)
    assert upper - lower <= width * abs(exact)
    assert not any(each["bounds_guaranteed"] for each in [report, *report.get("meshes", [])])
    for name in names:
        assert sum(f"{name} {SAMPLED}" in warning for warning in report["warnings"]) == 1


@pytest.mark.parametrize("f", [smooth, jump])
@pytest.mark.parametrize("name", SLABS)
@pytest.mark.parametrize("mesh, start, area", [("square", 0, 1), ("cube", -1, 4)])
def test_the_bounds_of_a_slab_hold_its_energy(mesh, start, area, name, f):
    def shifted(x, *others):
        return f(x) + 0.5

    model, density = SLABS[name]
    exact = area * integral(lambda x: density(shifted, x), start)
    cells = 4 if start else 8
    report = with_functions(
        f"{model} -mesh {mesh} -mesh_cells {cells} -error_bound", **{name: shifted}
    )
    assert_estimates(report, exact, [name], 0.3 if start else 0.03)


@pytest.mark.parametrize("f", [smooth, jump])
@pytest.mark.parametrize(
    "mesh, start, area", [("square", 0, 1), pytest.param("cube", -1, 2, marks=pytest.mark.slow)]
)
def test_reactions_and_robin_data_that_a_constant_solves(mesh, start, area, f):
    """With the source `c` and the flux data `c`, `u = 1` and the energy is `-int c / 2`."""
    model = f"-mesh {mesh} -mesh_cells 3 -error_bound -flux 0"
    for names, size in (
        (("reaction", "source"), area**2),
        (("boundary_top_robin", "boundary_top_flux"), area),
    ):
        report = with_functions(model, **dict.fromkeys(names, f))
        assert_estimates(report, -size * integral(f, start) / 2, names, 0.02)


@pytest.mark.parametrize("f", [smooth, jump])
def test_magnets_and_currents(f):
    model = f"-problem magnetostatics {SLAB} -boundary_right_dirichlet 0 -mesh_cells 16"
    report = with_functions(f"{model} -error_bound", remanence=lambda x, y: (0, f(x)))
    # H is constant, and B has no mean.
    assert_estimates(report, integral(f) ** 2 / (2 * MU0), ["remanence"], 0.02)
    model = "-mesh cube -mesh_cells 4 -boundary_front_flux 0 -boundary_back_flux 0 -error_bound"
    report = with_functions(
        f"-problem pcurl {model} -boundary_right_flux 0", source=lambda x, y, z: (0, 0, f(x))
    )
    assert_estimates(report, -2 * integral(lambda x: integral(f, x) ** 2, -1), ["source"], 0.3)
    report = with_functions(
        f"-problem magnetostatics {model}", remanence=lambda x, y, z: (0, f(x), 0)
    )
    assert_estimates(report, integral(f, -1) ** 2 / MU0, ["remanence"], 0.05)


@pytest.mark.parametrize(
    "model, name, function, exact",
    [
        ("", "dirichlet", lambda x, y: x + 2 * y, 2.5),
        ("", "dirichlet", lambda x, y: np.exp(x) * np.sin(y), (np.e**2 - 1) / 4),
        ("", "exact", lambda x, y: np.exp(x) * np.sin(y), -(np.e**2 - 1) / 4),
        ("", "exact", lambda x, y: np.abs(x - 0.26), -0.5),
        ("-mesh cube", "exact", lambda x, y, z: np.exp(z), -2 * np.sinh(2)),
        ("-mesh cube -problem pcurl", "dirichlet", lambda x, y, z: (-y, x, 0), 16),
        ("-mesh cube -problem pcurl", "exact", lambda x, y, z: (0, 0, np.exp(x)), -2 * np.sinh(2)),
    ],
)
def test_dirichlet_data_and_known_solutions(model, name, function, exact):
    report = with_functions(f"{model} -mesh_cells 4 -error_bound", **{name: function})
    assert_estimates(report, exact, [name], 0.1)


@pytest.mark.parametrize(
    "name", ["dirichlet", "reaction", "boundary_top_robin", "coefficient", "p", "source"]
)
def test_a_problem_that_seems_unloaded_has_no_guarantee(name):
    value = 0.0 if name in ("dirichlet", "source") else 2.0
    model = "-mesh_cells 2 -error_rtol 1e-3" + " -source 0" * (name != "source")
    report = with_functions(model, **{name: lambda x, y: value})
    assert_estimates(report, 0.0, [name], 0.0)


@pytest.mark.parametrize("order", [1, 2])
def test_the_width_falls_at_the_usual_rate(order):
    def source(x, y):
        return 2 * np.pi**2 * np.sin(np.pi * x) * np.sin(np.pi * y)

    widths = []
    for cells in (8, 16):
        report = with_functions(f"-order {order} -mesh_cells {cells} -error_bound", source=source)
        assert_estimates(report, -(np.pi**2) / 4, ["source"], 0.1)
        widths.append(np.ptp(report["energy_bounds"]))
    assert widths[0] / widths[1] > 0.9 * 4**order


@on_ranks(1, slow=[2])
def test_adaptivity_meets_a_tolerance_across_a_jump(ranks):
    report = with_functions(f"{SLAB} -mesh_cells 4 -order 2 -error_rtol 1e-6", source=jump)
    assert_estimates(report, -integral(lambda x: integral(jump, x) ** 2) / 2, ["source"], 2e-6)
    assert report["meshes"][-1]["cells"] < 2000


@pytest.mark.slow
@pytest.mark.parametrize(
    "source, exact",
    [
        (lambda x, y: np.hypot(x, y) < 0.3, -np.pi * 0.3**4 * (1 / 16 - np.log(0.3) / 4)),
        (lambda x, y: np.hypot(x, y) ** -0.5, -4 * np.pi / 27),
    ],
)
def test_adaptivity_with_a_curved_jump_and_with_a_pole(source, exact):
    report = with_functions("-mesh disk -error_rtol 1e-3", source=source)
    assert_estimates(report, exact, ["source"], 2.1e-3)
    assert report["meshes"][-1]["cells"] < 20000
