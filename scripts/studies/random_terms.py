"""Seeded problems with several terms, steep reactions or large boundary values.

Most pick `u` and take the load that it balances. The walls have no load, and their solution is that
of Newton's method with SciPy's direct solver.
"""

from __future__ import annotations

import dualtpd_snes as laws

# isort: split
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from random_laws import Given, GivenDensity
from random_problems import log_uniform, triangles, wave
from scipy import sparse
from scipy.sparse.linalg import spsolve

Function = Callable[[NDArray], NDArray]


@dataclass
class Radial:
    """A law, and apart from it `F`, `Phi` and `Phi'` as functions of `|g|`."""

    law: laws.Law | laws.Density
    energy: Function
    phi: Function
    slope: Function | None = None


@dataclass
class Term:
    D: sparse.csr_matrix
    weights: NDArray
    model: Radial
    offset: NDArray | None = None
    held: NDArray | float = 0.0  # the flux where the strain is zero

    def strain(self, u: NDArray) -> NDArray:
        g = self.D.astype(u.dtype) @ u + (0 if self.offset is None else self.offset)
        return g.reshape(len(self.weights), -1)

    def flux(self, u: NDArray) -> NDArray:
        sizes = np.linalg.norm(g := self.strain(u), axis=1)[:, None]
        return np.where(sizes > 0, self.model.phi(sizes) * g / np.maximum(sizes, 1e-300), self.held)

    def force(self, u: NDArray) -> NDArray:
        return self.D.T @ (self.weights[:, None] * self.flux(u)).ravel()


@dataclass
class Grid:
    """A rod or a strip of triangles, with its left end at `x = 0`."""

    nodes: NDArray
    gradient: sparse.csr_matrix
    volumes: NDArray
    masses: NDArray

    @classmethod
    def random(cls, rng: Generator) -> Grid:
        if rng.random() < 0.5:
            nx, ny = rng.integers(8, 25), rng.integers(2, 9)
            return cls(*triangles(rng, nx, ny, log_uniform(rng, 0.1, 1))[:4])
        n = rng.integers(10, 200)
        gradient = sparse.diags([-n, n], [0, 1], (n, n + 1), dtype=float).tocsr()
        return cls(
            np.linspace(0, 1, n + 1)[:, None], gradient, np.full(n, 1 / n), np.full(n + 1, 1 / n)
        )

    def diffusion(self, model: Radial, factor: float = 1.0) -> Term:
        return Term(self.gradient, factor * self.volumes, model)

    def reaction(self, model: Radial, factor: float, where: NDArray | None = None) -> Term:
        rows = np.arange(len(self.nodes)) if where is None else np.flatnonzero(where)
        return Term(
            sparse.eye(len(self.nodes), format="csr")[rows], factor * self.masses[rows], model
        )

    def at(self, *ends: int) -> NDArray:
        return np.isin(self.nodes[:, 0], ends)


@dataclass
class Case:
    grid: Grid
    terms: list[Term]
    fixed: NDArray
    u: NDArray  # the solution
    has_load: bool = True
    kind: str = ""

    @property
    def load(self) -> NDArray:
        return sum(term.force(self.u) for term in self.terms) * self.has_load * ~self.fixed

    def problem(self) -> laws.SaddleProblem:
        first, *others = self.terms
        data = {"fixed": self.fixed, "values": self.u[self.fixed], "offset": first.offset}
        problem = laws.SaddleProblem(first.D, first.weights, first.model.law, self.load, **data)
        for term in others:
            problem.add_term(term.D, term.weights, term.model.law, offset=term.offset)
        return problem

    def errors(self, u: NDArray) -> tuple[float, float]:
        """`E(u) - min E` over the work at the points that free unknowns move; and the larger
        relative error of `u` about its mean and of its gradient."""
        found, known = u.astype(np.longdouble), self.u.astype(np.longdouble)
        excess = work = 0.0
        for term in self.terms:
            g, exact, flux = term.strain(found), term.strain(known), term.flux(known)
            energies = [term.model.energy(np.sqrt((v * v).sum(axis=1))) for v in (g, exact)]
            moves = (abs(term.D) @ ~self.fixed).reshape(g.shape).any(axis=1)
            bregman = energies[0] - energies[1] - (flux * (g - exact)).sum(axis=1)
            excess += (moves * term.weights) @ bregman
            work += (moves * term.weights) @ np.abs((flux * exact).sum(axis=1))
        change, free, volumes = u - self.u, ~self.fixed, self.grid.volumes
        slopes = [
            volumes @ ((self.grid.gradient @ v).reshape(len(volumes), -1) ** 2).sum(axis=1)
            for v in (change, self.u)
        ]
        of_u = np.sqrt(np.mean(change[free] ** 2) / np.var(self.u))
        return float(excess / work), float(max(of_u, np.sqrt(slopes[0] / slopes[1])))


def power(p: float) -> Radial:
    return Radial(
        laws.PowerLaw(p),
        lambda t: t**p / p,
        lambda t: t ** (p - 1),
        lambda t: (p - 1) * t ** (p - 2),
    )


def steep(rng: Generator) -> Radial:
    """Poisson-Boltzmann's reaction, as a law or as a density; or a high power."""
    law: laws.Law | laws.Density = Given(np.sinh)
    if rng.random() < 0.5:
        law = GivenDensity(lambda g: np.cosh(g[:, 0]), np.sinh)
    return (
        Radial(law, np.cosh, np.sinh, np.cosh) if rng.random() < 0.75 else power(rng.uniform(5, 16))
    )


def wall(rng: Generator) -> Case:
    """A steep reaction, lumped or at a rod's Gauss points, beside a wall at up to 100."""
    grid = Grid.random(rng)
    reaction, height = grid.reaction(steep(rng), log_uniform(rng, 0.1, 100)), rng.uniform(5, 100)
    if grid.nodes.shape[1] == 1 and rng.random() < 0.5:
        n, shares = len(grid.volumes), 0.5 + np.array([0.5, -0.5]) / 3**0.5
        D = sparse.vstack([sparse.diags(s, [0, 1], (n, n + 1)) for s in (shares, shares[::-1])])
        reaction = Term(D.tocsr(), np.full(2 * n, reaction.weights[0] / 2), reaction.model)
    case = Case(
        grid, [grid.diffusion(power(2)), reaction], grid.at(0, 1), height * grid.at(0), False
    )
    return replace(case, u=_by_newton(case))


def _by_newton(case: Case) -> NDArray:
    """For a linear diffusion and a reaction. No step changes an unknown by more than 1."""
    (diffusion, reaction), u, free = case.terms, case.u.copy(), ~case.fixed
    assert reaction.model.slope is not None
    weights = np.repeat(diffusion.weights, diffusion.D.shape[0] // len(diffusion.weights))
    stiffness = diffusion.D.T @ sparse.diags(weights) @ diffusion.D
    for _ in range(2000):
        slopes = reaction.weights * reaction.model.slope(np.abs(reaction.D @ u))
        hessian = (stiffness + reaction.D.T @ sparse.diags(slopes) @ reaction.D).tocsr()[free][
            :, free
        ]
        scaling = sparse.diags(hessian.diagonal() ** -0.5)
        right = scaling @ (stiffness @ u + reaction.force(u))[free]
        step = scaling @ spsolve((scaling @ hessian @ scaling).tocsc(), right)
        u[free] -= step / max(np.abs(step).max(), 1)
        if np.abs(step).max() < 1e-9:
            return u
    raise RuntimeError("Newton's method has not found the solution")


def layer(rng: Generator) -> Case:
    """A steep reaction and a power law, with a load that makes a layer up to 60 high."""
    grid = Grid.random(rng)
    x = grid.nodes[:, 0]
    u = rng.uniform(5, 60) * np.exp(-x / log_uniform(rng, 0.01, 0.3)) + wave(rng, grid.nodes)
    terms = [
        grid.diffusion(power(rng.choice([2, rng.uniform(1.5, 4)]))),
        grid.reaction(steep(rng), 1),
    ]
    return Case(grid, terms, grid.at(0), u)


def constant(rng: Generator) -> Case:
    """A constant of up to 1e6 in `u`, under a linear or a radiating reaction or Robin term."""
    grid = Grid.random(rng)
    level, exponent = log_uniform(rng, 10, 1e6), rng.choice([2, 5])
    factor = log_uniform(rng, 1e-2, 1e6) / level ** (exponent - 2)
    reaction = grid.reaction(power(exponent), factor, grid.at(0, 1) if rng.random() < 0.5 else None)
    terms = [grid.diffusion(power(1 + log_uniform(rng, 0.4, 3))), reaction]
    return Case(grid, terms, grid.at(0) & (rng.random() < 0.5), level + wave(rng, grid.nodes))


def several(rng: Generator) -> Case:
    """Three to five power laws, whose sizes differ by up to 1e12."""
    grid = Grid.random(rng)
    u, terms = wave(rng, grid.nodes), [grid.diffusion(power(1 + log_uniform(rng, 0.4, 3)))]
    for _ in range(rng.integers(2, 5)):
        model, factor = power(1 + log_uniform(rng, 0.4, 3)), log_uniform(rng, 1e-6, 1e6)
        where = grid.nodes[:, 0] >= rng.uniform(-1, 1)
        term = (
            grid.diffusion(model, factor)
            if rng.random() < 0.3
            else grid.reaction(model, factor, where)
        )
        if rng.random() < 0.5:
            term.offset = rng.uniform(-2, 2) * (term.D @ wave(rng, grid.nodes))
        terms.append(term)
    return Case(grid, terms, grid.at(0), u)


def friction(rng: Generator) -> Case:
    """A yield stress on `u` itself, with a nearly flat law beyond it, as in Bean's model."""
    grid = Grid.random(rng)
    u = np.maximum(rng.uniform(0.3, 0.9) - grid.nodes[:, 0], 0) ** 2 * log_uniform(rng, 0.1, 10)
    p, c = 1 + log_uniform(rng, 0.05, 1), log_uniform(rng, 0.01, 0.5)
    law = laws.YieldLaw(laws.ScaledLaw(laws.PowerLaw(p), c), 1 - c)
    model = Radial(law, lambda t: (1 - c) * t + c * t**p / p, lambda t: 1 - c + c * t ** (p - 1))
    term, units = grid.reaction(model, log_uniform(rng, 0.1, 10)), log_uniform(rng, 1, 1e3)
    term = Term(units * term.D, term.weights / units, model, held=rng.uniform(0, 0.9) * (1 - c))
    return Case(grid, [grid.diffusion(power(2)), term], grid.at(1), u)


KINDS = [wall, layer, constant, several, friction]


def random_case(seed: int) -> Case:
    """With its terms in a random order."""
    rng, kind = np.random.default_rng([seed, 3]), KINDS[seed % len(KINDS)]
    case = kind(rng)
    terms = [case.terms[index] for index in rng.permutation(len(case.terms))]
    return replace(case, terms=terms, kind=kind.__name__)
