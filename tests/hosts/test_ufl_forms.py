"""The analysis of energies. It needs UFL alone, so scripts/test-newest-ufl runs it too."""

import numpy as np
import pytest
from support import close

from dualtpd_snes import Density, InputError, LinearLaw, MinimalSurfaceLaw, PowerLaw

ufl = pytest.importorskip("ufl")

from dualtpd_snes.hosts.forms.formulas import Program  # noqa: E402
from dualtpd_snes.hosts.forms.measures import Compiler, Region  # noqa: E402
from dualtpd_snes.hosts.forms.names import naming  # noqa: E402
from dualtpd_snes.hosts.forms.reading import evaluated, read_term  # noqa: E402
from dualtpd_snes.hosts.forms.splitting import Splitter  # noqa: E402
from dualtpd_snes.hosts.forms.summands import Mean, shrunk, summands_of  # noqa: E402
from dualtpd_snes.hosts.forms.unknowns import Unknowns  # noqa: E402
from dualtpd_snes.laws.regularised import RegularisedPowerLaw  # noqa: E402


def element(degree, shape=(), cell=ufl.triangle):
    if hasattr(ufl, "FiniteElement"):
        return (ufl.VectorElement if shape else ufl.FiniteElement)("P", cell, degree)

    class Lagrange(ufl.AbstractFiniteElement):
        sobolev_space, pullback, sub_elements = ufl.H1, ufl.identity_pullback, []
        embedded_superdegree = embedded_subdegree = degree
        reference_value_shape = shape
        __repr__ = __str__ = lambda self: f"P{degree}{shape}{cell}"
        __hash__ = lambda self: hash(repr(self))  # noqa: E731
        __eq__ = lambda self, other: repr(self) == repr(other)  # noqa: E731

    return type("Element", (Lagrange,), {"cell": cell})()


MESH = ufl.Mesh(element(1, (2,)))
u, k = (ufl.Coefficient(ufl.FunctionSpace(MESH, element(1))) for _ in range(2))
w = ufl.Coefficient(ufl.FunctionSpace(MESH, element(2, (2,))))
c, x, dx, ds = ufl.Constant(MESH), ufl.SpatialCoordinate(MESH), ufl.dx(MESH), ufl.ds(MESH)
g, e = ufl.grad(u), ufl.sym(ufl.grad(w))
C, K, X = 1.5, np.array([[0.7], [1.2], [2.0]]), np.array([[0.1], [0.5], [0.9]])


def square(a):
    return ufl.inner(a, a)


def source(given):
    """At three cells, each of one point."""
    if isinstance(given, Mean):
        return Program([given.formula])(source)[0]
    if isinstance(given, Region):
        return 1.0 * (np.arange(3)[:, None] == given.tag)
    return {c: C, k: K, x: X}[given.expression]


def split(energy, function=u, finely=True):
    unknowns = Unknowns(function, 2, constant_slopes=[0] * (function is u))
    splitter, readings = Splitter(unknowns), []
    summands = shrunk(summands_of(energy, unknowns, Compiler()), unknowns)
    for term in splitter.terms(summands, finely):
        with naming(*term.names):
            readings.append((term, read_term(term, source, (3, 1))))
    return readings, splitter.loads(summands)


def gradient_of_parts(readings, loads, values):
    """`values` has `u` and its gradient in each cell's row."""
    found = np.zeros_like(values)
    for term, reading in readings:
        rows = np.broadcast_to(reading.mixing[:, 0], (3, *reading.mixing.shape[2:]))
        rows = rows @ term.strain.basis
        strain = np.einsum("pij,pj->pi", rows, values)
        strain += 0 if reading.offset is None else reading.offset
        found += np.einsum("pij,pi->pj", rows, reading.density.gradient(strain))
    for load in loads:
        found += evaluated(load.factors, source)[:, 0] @ load.strain.basis
    return found


def by_ufl(integrand, function, values):
    """The integrand by UFL's own evaluation, which shares nothing with ours."""
    size, found = len(values[0]) // 3, []
    for row, at, own in zip(values, X[:, 0], K[:, 0], strict=True):
        value = row[:size].reshape(function.ufl_shape)
        slopes = row[size:].reshape(*function.ufl_shape, 2)

        def field(point, derivatives=(), value=value, slopes=slopes):
            return (slopes[..., derivatives[0]] if derivatives else value).tolist()

        fixed = ufl.replace(integrand, {c: C, k: float(own)})
        found.append(fixed((at, at), {function: field}))
    return np.array(found, float)


A = ufl.as_matrix([[k, 0.3], [0.3, 1]])
b = ufl.as_vector([c, k])
size = ufl.sqrt(square(g))
RADIAL = [
    (u, square(g) ** (c / 2) / c - k * u, [PowerLaw]),
    (u, (u.dx(0) ** 2 + u.dx(1) ** 2) ** 2 / 4, [PowerLaw]),
    (u, k * (size**3 + (u - k) ** 2 / c), [PowerLaw, LinearLaw]),
    (u, ufl.sqrt(1 + ufl.dot(g, g)) - ufl.sin(x[0]) * u, [MinimalSurfaceLaw]),
    (u, (c**2 + square(g)) ** (2 / 3), [RegularisedPowerLaw]),
    (u, square(g - b) ** 1.5 + (c * u / 2 - k) * u, [PowerLaw, LinearLaw]),
    (u, ufl.dot(A * (g - b), g - b) ** 2, [PowerLaw]),
    (u, abs(g[0]) ** 3 + abs(g[1] - k) ** c, [PowerLaw, PowerLaw]),
    (u, square(g - u * b) ** 2, [PowerLaw]),
    (w, square(0.5 * (ufl.grad(w) + ufl.grad(w).T)) ** 0.7 - w[1], [PowerLaw]),
    (w, square(ufl.dev(ufl.variable(e))) ** 2 + c * ufl.div(w) ** 2, [PowerLaw, LinearLaw]),
    (w, ufl.inner(2 * k * e - 0.1 * ufl.tr(e) * ufl.Identity(2), e), [LinearLaw]),
    (w, (square(e) + ufl.tr(e) ** 2) ** 0.7, [PowerLaw]),
    (w, ufl.curl(w) ** 4 + square(w), [PowerLaw, LinearLaw]),
]
OTHERS = [
    (u, ufl.conditional(size < 1, square(g) / 2, size - 0.5) + ufl.exp(u / c)),
    (u, ufl.conditional(x[0] < 0.3, square(g) ** 2, k * square(g)) + ufl.max_value(u, 0) ** 2),
    (
        u,
        ufl.ln(ufl.exp(g[0]) + ufl.exp(k * g[1]))
        + square(g)
        + ufl.cosh(u)
        + ufl.min_value(u, 0) ** 4,
    ),
    (u, square(g) ** 2 + square(g) + u * ufl.atan(u) + u * ufl.erf(u) + 9 * u**2 + ufl.sin(u)),
    (u, ufl.conditional(x[0] < 0.3, 0, k) * square(g) ** 2 + (u**2 - 1) ** 2 + 3 * (u - k) ** 2),
]


def check_against_differences(function, integrand, finely):
    readings, loads = split(integrand * dx, function, finely)
    count = 3 * max(function.ufl_shape, default=1)
    values, step = np.random.default_rng(1).normal(size=(2, 3, count))
    ahead, behind = (by_ufl(integrand, function, values + t * step) for t in (1e-6, -1e-6))
    ours = (gradient_of_parts(readings, loads, values) * step).sum(axis=1)
    assert close(ours, (ahead - behind) / 2e-6, 1e-7)
    for term, reading in readings:
        g, change = np.random.default_rng(2).normal(size=(2, 3, len(term.offsets)))
        ahead, behind = (reading.density.gradient(g + t * change) for t in (1e-6, -1e-6))
        product = np.einsum("pij,pj->pi", reading.density.hessian(g), change)
        assert close(product, (ahead - behind) / 2e-6, 1e-6)
    return [reading.law for _, reading in readings]


@pytest.mark.parametrize("case", range(len(RADIAL)))
def test_radial_densities_get_their_laws(case):
    function, integrand, kinds = RADIAL[case]
    laws = check_against_differences(function, integrand, finely=True)
    assert [type(getattr(law, "law", law)) for law in laws] == kinds


@pytest.mark.parametrize("case", range(len(OTHERS)))
def test_other_densities_and_sums_that_are_convex_only_as_a_whole(case):
    assert isinstance(check_against_differences(*OTHERS[case], finely=False)[-1], Density)


@pytest.mark.parametrize("seed", range(8))
def test_random_sums(seed):
    rng = np.random.default_rng(seed)
    factors, pool = [1, c, k, 1 + x[0], 0.5 / k], [case[1] for case in RADIAL if case[0] is u]
    picks = zip(rng.integers(len(factors), size=3), rng.integers(len(pool), size=3), strict=True)
    integrand = sum(factors[i] * pool[j] for i, j in picks)
    check_against_differences(u, integrand, finely=bool(seed % 2))


def test_the_flux_of_a_small_power_is_zero_at_the_origin():
    [(_, reading)], _ = split(square(g) ** 0.6 * dx)
    assert not reading.density.gradient(np.zeros((3, 2))).any()


def test_a_kink_on_one_side_is_a_load_and_a_yield_stress():
    integrand = square(g) + k * ufl.max_value(2 * u - k, u) - ufl.min_value(g[0], c)
    for law in check_against_differences(u, integrand, finely=True)[1:]:
        assert not isinstance(law, Density)


def test_a_barrier_has_no_flux_beyond_its_wall():
    [(_, reading)], _ = split(-ufl.ln(1 - square(g)) * dx)
    assert not isinstance(reading.law, Density)
    flux = reading.density.gradient(np.array([[0, 0], [0.5, 0], [2, 0]]))
    assert close(flux[:2], [[0, 0], [4 / 3, 0]]) and np.isnan(flux[2]).all()


def test_regions_share_a_term_and_its_operator_vanishes_with_its_density():
    [(term, reading)], _ = split(square(g) ** 2 * dx(0) + square(g) * dx((0, 1)))
    assert [region.tag for region in term.regions] == [0, 1]
    assert reading.mixing.any(axis=(1, 2, 3)).tolist() == [True, True, False]
    assert close(reading.law.phi(np.full(3, 2.0))[:2], [36, 4])


@pytest.mark.parametrize("case", range(3))
def test_the_rule_is_the_form_compilers(case):
    energy = [square(e) ** 2 * dx + k * w[0] * dx, square(e) ** c * dx(1), k * k * square(w) * ds]
    data = ufl.algorithms.compute_form_data(ufl.derivative(energy[case], w))
    [integral] = data.integral_data[0].integrals
    degrees = {
        summand.rule.degree for summand in summands_of(energy[case], Unknowns(w, 2), Compiler())
    }
    assert degrees == {integral.metadata()["estimated_polynomial_degree"]}


def test_a_stated_rule_is_kept_unless_one_point_is_exact():
    energy = (k * square(g) ** 2 + u**4) * ufl.dx(degree=5, scheme="GLL")
    rules = [(term.rule.degree, term.rule.scheme) for term, _ in split(energy)[0]]
    assert rules == [(0, "default"), (5, "GLL")]


REFUSED = [
    (ufl.jump(u) ** 2 * ufl.dS, "dS: u may stand under dx and ds alone"),
    ((1 + u**2) * square(g) * dx, r"\*\* 2.*multiplies a function of u"),
    (u * g[0] * dx, r"grad.*\[0\].*not convex"),
    (ufl.cos(u) * dx, r"`cos\(u\)` \* dx: it is not convex"),
    ((k - 1) * u**4 * ds(2), r"ds\(2\): it is not convex"),
    (ufl.ln(1 + square(g)) ** 0.9 * ds, r"ln.*ds: "),
    (ufl.bessel_I(0, u) * dx, "BesselI, which is not supported"),
    (u**2 / (c - C) * dx, "not finite"),
]


@pytest.mark.parametrize("case", range(len(REFUSED)))
def test_refusals_name_the_term(case):
    term, message = REFUSED[case]
    with pytest.raises(InputError, match=f"cannot take the energy's term .*{message}"):
        split(square(g) * dx + term)


def test_second_derivatives_are_refused():
    with pytest.raises(InputError, match="div.*second derivatives"):
        split(square(ufl.div(ufl.grad(w))) * dx, w)


@pytest.mark.parametrize("p", [1.05, 4 / 3, 3, 30])
def test_a_regularised_power_agrees_with_itself(p):
    law, t = RegularisedPowerLaw(p, 1e-3), np.append(0, np.logspace(-14, 8, 200))
    assert np.allclose(law.inverse(law.phi(t)), t, 1e-12, 0)
    for f, slope in ((law.energy, law.phi), (law.phi, law.slope)):
        ahead, behind = f(t[1:] * (1 + 1e-6)), f(t[1:] * (1 - 1e-6))
        assert np.allclose((ahead - behind) / (2e-6 * t[1:]), slope(t[1:]), 1e-7, 0)
