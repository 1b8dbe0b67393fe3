"""Seeded problems with kinked, bounded, varying and general laws, whose solutions are known.

Each picks `u` and a subgradient `sigma` of its law there, and takes the load that they balance.
"""

from __future__ import annotations

import dualtpd_snes as laws

# isort: split
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from random_problems import Case, log_uniform, random_case
from scipy import sparse
from scipy.sparse.linalg import splu

Function = Callable[[NDArray], NDArray]


@dataclass
class Model:
    """A law, and apart from it `F` and a subgradient as functions of `g`."""

    law: laws.Law | laws.Density
    energy: Function
    flux: Function
    stress: NDArray | float = 0.0
    needs_mass: bool = False  # its energy alone may have a whole ray of minima


def _sizes(g: NDArray) -> NDArray:
    return np.sqrt((g * g).sum(axis=1))


class Given(laws.Law):
    """A user's law that shows only its values."""

    def __init__(self, phi: Function) -> None:
        self._phi = phi

    def phi(self, t: NDArray) -> NDArray:
        return self._phi(t)


class GivenInverse(laws.Law):
    def __init__(self, inverse: Function) -> None:
        self._inverse = inverse

    def inverse(self, s: NDArray) -> NDArray:
        return self._inverse(s)


class GivenDensity(laws.Density):
    def __init__(self, energy: Function, gradient: Function) -> None:
        self._energy, self._gradient = energy, gradient

    def energy(self, g: NDArray) -> NDArray:
        return self._energy(g)

    def gradient(self, g: NDArray) -> NDArray:
        return self._gradient(g)


def _radial(law: laws.Law, energy: Function, phi: Function) -> Model:
    def flux(g: NDArray) -> NDArray:
        return (phi(_sizes(g)) / np.maximum(_sizes(g), 1e-300))[:, None] * g

    return Model(law, lambda g: energy(_sizes(g)), flux)


def _either(rng: Generator, law: laws.Law, phi: Function) -> laws.Law:
    return Given(phi) if rng.random() < 0.4 else law


def power(rng: Generator, places: NDArray, components: int) -> Model:
    p = 2.0 if rng.random() < 0.3 else 1 + log_uniform(rng, 0.2, 9)
    return _radial(laws.PowerLaw(p), lambda t: t**p / p, lambda t: t ** (p - 1))


def yield_stress(rng: Generator, places: NDArray, components: int) -> Model:
    p, stress = rng.choice([2, 1 + log_uniform(rng, 0.2, 3)]), log_uniform(rng, 0.01, 30)

    def phi(t: NDArray) -> NDArray:
        return stress + t ** (p - 1)

    law = _either(rng, laws.YieldLaw(laws.PowerLaw(p), stress), phi)
    return replace(_radial(law, lambda t: stress * t + t**p / p, phi), stress=stress)


def total_variation(rng: Generator, places: NDArray, components: int) -> Model:
    law = _either(rng, laws.TotalVariationLaw(), np.ones_like)
    return replace(_radial(law, lambda t: t, np.ones_like), stress=1.0, needs_mass=True)


def minimal_surface(rng: Generator, places: NDArray, components: int) -> Model:
    k = log_uniform(rng, 0.3, 100)

    def phi(t: NDArray) -> NDArray:
        return k * t / np.sqrt(1 + (k * t) ** 2)

    return _radial(Given(phi), lambda t: k * t * t / (1 + np.sqrt(1 + (k * t) ** 2)), phi)


def huber(rng: Generator, places: NDArray, components: int) -> Model:
    knee = log_uniform(rng, 0.01, 1)

    def phi(t: NDArray) -> NDArray:
        return np.minimum(t, knee)

    law = _either(rng, laws.HuberLaw(knee), phi)
    return replace(_radial(law, lambda t: phi(t) * (t - phi(t) / 2), phi), needs_mass=True)


def born_infeld(rng: Generator, places: NDArray, components: int) -> Model:
    b = 1 + log_uniform(rng, 1e-5, 1)

    def phi(t: NDArray) -> NDArray:
        return t / np.sqrt(1 - (t / b) ** 2)

    law = _either(rng, laws.BornInfeldLaw(b), phi)
    return _radial(law, lambda t: t * t / (1 + np.sqrt(1 - (t / b) ** 2)), phi)


def varying(rng: Generator, places: NDArray, components: int) -> Model:
    shares = (1 + np.sin(places @ rng.uniform(-6, 6, (places.shape[1], 3)) + rng.random(3))).T / 2
    p = 1 + 0.15 * log_uniform(rng, 1, 100) ** shares[0]
    c, stress = log_uniform(rng, 1, 1e4) ** shares[1], np.maximum(shares[2] - rng.random() * 2, 0)
    law = laws.YieldLaw(laws.ScaledLaw(laws.PowerLaw(p), c), stress)
    model = _radial(law, lambda t: stress * t + c * t**p / p, lambda t: stress + c * t ** (p - 1))
    return replace(model, stress=stress)


def by_inverse(rng: Generator, places: NDArray, components: int) -> Model:
    """Forchheimer's `t = s + k s^2`."""
    k = log_uniform(rng, 0.1, 1e4)

    def phi(t: NDArray) -> NDArray:
        return 2 * t / (1 + np.sqrt(1 + 4 * k * t))

    law = GivenInverse(lambda s: s + k * s * s)
    return _radial(law, lambda t: phi(t) ** 2 * (1 / 2 + 2 * k * phi(t) / 3), phi)


def density(rng: Generator, places: NDArray, components: int) -> Model:
    """Powers along random axes, of which there may be more than components; or exponentials.

    Some have a yield stress too.
    """
    axes = np.linalg.qr(rng.normal(size=(components + rng.integers(2), components)))[0]
    p = 1 + np.exp(rng.uniform(np.log(0.3), np.log(7), len(axes)))
    rate = rng.uniform(0.5, 5) * (rng.random() < 0.3)

    def energy(g: NDArray) -> NDArray:
        x = g @ axes.T
        return (np.exp(rate * x) / rate if rate else np.abs(x) ** p / p).sum(axis=1)

    def flux(g: NDArray) -> NDArray:
        x = g @ axes.T
        return (np.exp(rate * x) if rate else np.sign(x) * np.abs(x) ** (p - 1)) @ axes

    if rng.random() < 0.7:
        return Model(GivenDensity(energy, flux), energy, flux)
    stress = log_uniform(rng, 0.01, 3)
    kink = _radial(laws.TotalVariationLaw(), lambda t: stress * t, lambda t: stress + 0 * t)
    law = laws.YieldLaw(GivenDensity(energy, flux), stress)
    return Model(
        law, lambda g: energy(g) + kink.energy(g), lambda g: flux(g) + kink.flux(g), stress
    )


Kind = Callable[[Generator, NDArray, int], Model]
KINDS: list[Kind] = [
    *(yield_stress, total_variation, minimal_surface, huber),
    *(born_infeld, varying, by_inverse, density),
]


class KnownCase:
    def __init__(self, seed: int, size: int, choice: tuple[Kind, int] | None = None) -> None:
        """`choice` is the kind of law and the operator's seed, which otherwise take turns."""
        kind, operator = choice or (KINDS[seed % len(KINDS)], seed // len(KINDS))
        rng = np.random.default_rng([seed, 2])
        self.kind, self._rng = kind.__name__.replace("_", " "), rng
        self._case = case = random_case(operator, size)
        self._weights = case.weights * case.c ** (1 / 3)
        self._u = _linear_solution(case)
        g = case.strain(self._u)
        self._model = model = kind(rng, case.places, g.shape[1])
        # An offset makes a plug, where sigma may be anything below the yield stress.
        is_rigid = (model.stress > np.zeros(len(g))) & (
            _sizes(g) < rng.uniform(0, 0.6) * _sizes(g).max()
        )
        self._offset = (case.offset - g * is_rigid[:, None]) / _sizes(g).max()
        self._u /= _sizes(g).max()
        inside = g / _sizes(g[is_rigid]).max(initial=1e-300) * np.reshape(model.stress, (-1, 1))
        self._held = inside * is_rigid[:, None] * rng.uniform(0.5, 1)
        self._is_rigid = is_rigid
        share = log_uniform(rng, 0.1, 100) * model.needs_mass / max(self._u @ self._u, 1e-300)
        self._mass = share * float(self._weights @ model.energy(g / _sizes(g).max()))
        self._balance()

    def _strain(self, u: NDArray) -> NDArray:
        D = self._case.D.astype(u.dtype)
        return (D @ u).reshape(self._offset.shape) + self._offset

    def _balance(self) -> None:
        g = self._strain(self._u)
        at_rest = self._model.flux(0 * g)
        self._sigma = np.where(self._is_rigid[:, None], self._held + at_rest, self._model.flux(g))
        forces = self._case.D.T @ (self._weights[:, None] * self._sigma).ravel()
        self._load = forces + self._mass * self._u

    def change(self) -> None:
        """The solution shrinks, by between 1e-6 and a half of itself."""
        factor = 1 - log_uniform(self._rng, 1e-6, 0.5)
        self._u, self._offset = factor * self._u, factor * self._offset
        self._balance()

    def problem(self) -> laws.SaddleProblem:
        case, count = self._case, len(self._u)
        data = {"fixed": case.fixed, "values": self._u[case.fixed], "offset": self._offset}
        problem = laws.SaddleProblem(case.D, self._weights, self._model.law, self._load, **data)
        if self._mass:
            problem.add_term(sparse.eye(count), np.full(count, self._mass), laws.LinearLaw())
        return problem

    def error(self, x: NDArray) -> float:
        """`E(u) - min E` over the work, in extended precision."""
        known, u = self._u.astype(np.longdouble), x[-len(self._u) :].astype(np.longdouble)
        g, exact = self._strain(u), self._strain(known)
        stored = self._weights @ (self._model.energy(g) - self._model.energy(exact))
        stored += self._mass * (u - known) @ (u + known) / 2
        return float((stored - self._load @ (u - known)) / self._work())

    def _work(self) -> float:
        work = self._weights @ np.abs((self._sigma * self._strain(self._u)).sum(axis=1))
        return float(work + self._mass * self._u @ self._u)


def _linear_solution(case: Case) -> NDArray:
    D, u = case.D[:, case.free], np.zeros(len(case.load))
    weighted = D.T @ sparse.diags(np.repeat(case.weights * case.c, D.shape[0] // len(case.c)))
    u[case.fixed] = case.values
    right = case.load[case.free] - weighted @ case.strain(u).ravel()
    u[case.free] = splu((weighted @ D).tocsc()).solve(right)
    return u
