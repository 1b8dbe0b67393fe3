"""Seeded random problems that are hard to certify, as SciPy matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu


@dataclass
class Case:
    """Minimise `sum w c |D u + offset|^p / p - load.u`, with `u[fixed] = values`."""

    D: sparse.csr_matrix
    weights: NDArray
    load: NDArray
    fixed: NDArray
    values: NDArray
    places: NDArray  # of the points, in the unit box
    offset: NDArray | float = 0.0
    p: float = 2.0
    c: NDArray = field(default_factory=lambda: np.ones(1))
    family: str = ""
    contrast: float = 1.0

    @property
    def free(self) -> NDArray:
        return np.setdiff1d(np.arange(len(self.load)), self.fixed)

    def strain(self, u: NDArray) -> NDArray:
        return (self.D @ u).reshape(len(self.weights), -1) + self.offset


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _axis(rng: Generator, cells: int) -> NDArray:
    """Graded by up to 1000."""
    sizes = np.geomspace(1, log_uniform(rng, 1, 1000) if rng.random() < 0.4 else 1, cells)
    sizes = np.cumsum(sizes * rng.uniform(0.7, 1.3, cells))
    return np.append(0, sizes / sizes[-1])


def triangles(rng: Generator, nx: int, ny: int, height: float) -> tuple[NDArray, ...]:
    """The nodes in the unit square; the gradient, areas and masses on [0, 1] x [0, height]."""
    nodes = np.stack(np.meshgrid(_axis(rng, nx), _axis(rng, ny), indexing="ij"), -1).reshape(-1, 2)
    grid = np.arange(len(nodes)).reshape(nx + 1, ny + 1)
    a, b, c, d = (v.ravel() for v in (grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]))
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([a, c, d])])
    sides = (nodes[cells[:, 1:]] - nodes[cells[:, :1]]) * [1, height]
    areas = np.abs(np.linalg.det(sides)) / 2
    entries = np.linalg.inv(sides) @ np.array([[-1, 1, 0], [-1, 0, 1.0]])
    rows, columns = np.repeat(np.arange(2 * len(cells)), 3), np.repeat(cells, 2, 0).ravel()
    gradient = sparse.csr_matrix((entries.ravel(), (rows, columns)))
    masses = np.bincount(cells.ravel(), np.repeat(areas / 3, 3))
    return nodes, gradient, areas, masses, nodes[cells].mean(axis=1)


def wave(rng: Generator, places: NDArray) -> NDArray:
    return rng.uniform(-1, 1) + np.sin(places @ rng.uniform(-6, 6, places.shape[1]) + rng.random())


def _interleaved(components: list[sparse.spmatrix]) -> sparse.csr_matrix:
    count = components[0].shape[0]
    order = np.arange(count * len(components)).reshape(-1, count).T.ravel()
    return sparse.vstack(components).tocsr()[order]


def stretched(rng: Generator, size: int) -> Case:
    """A gradient on cells stretched by up to 1e4, fixed at one end or all round."""
    nx, ny = rng.integers(size // 2, size + 1, 2)
    nodes, D, areas, masses, centres = triangles(rng, nx, ny, 1 / log_uniform(rng, 1, 1e4))
    x, y = nodes.T
    fixed = np.flatnonzero(
        [x == 0, x * (1 - x) == 0, x * (1 - x) * y * (1 - y) == 0][rng.integers(3)]
    )
    return Case(D, areas, masses * wave(rng, nodes), fixed, wave(rng, nodes[fixed]), centres)


def beam(rng: Generator, size: int) -> Case:
    """The symmetric gradient on a cantilever up to 50 times as long as it is high."""
    nx, ny, height = (
        rng.integers(size, 3 * size),
        rng.integers(2, size // 3 + 3),
        1 / log_uniform(rng, 1, 50),
    )
    nodes, D, areas, masses, centres = triangles(rng, nx, ny, height)
    (xx, xy), (yx, yy) = ([sparse.kron(D[j::2], [e]) for j in (0, 1)] for e in ([1, 0], [0, 1]))
    x = np.repeat(nodes[:, 0], 2)
    fixed = np.flatnonzero(x == 0 if rng.random() < 0.5 else x * (1 - x) == 0)
    load = np.column_stack([masses * wave(rng, nodes) for _ in range(2)]).ravel()
    values = np.column_stack([wave(rng, nodes * [1, height]) for _ in range(2)]).ravel()[fixed]
    return Case(_interleaved([xx, yy, (xy + yx) / 2**0.5]), areas, load, fixed, values, centres)


def plate(rng: Generator, size: int) -> Case:
    """The Hessian by differences, on a plate clamped at one side or at two."""
    nx, ny, height = *rng.integers(size // 2 + 3, size + 4, 2), 1 / log_uniform(rng, 1, 10)

    def differences(n: int, h: float) -> list[sparse.spmatrix]:
        stencils = [0, 1, 0], [-0.5 / h, 0, 0.5 / h], [h**-2, -2 * h**-2, h**-2]
        return [sparse.diags(s, [0, 1, 2], (n - 1, n + 1), dtype=float) for s in stencils]

    X, Y = differences(nx, 1 / nx), differences(ny, height / ny)
    D = _interleaved(
        [sparse.kron(X[2], Y[0]), sparse.kron(X[0], Y[2]), sparse.kron(X[1], Y[1]) * 2**0.5]
    )
    i, j = np.divmod(np.arange((nx + 1) * (ny + 1)), ny + 1)
    nodes, area = np.column_stack([i / nx, j / ny]), height / nx / ny
    # A corner node is in one stencil only, and would be free to turn.
    fixed = np.flatnonzero((i < 2) | (i > nx - 2 if rng.random() < 0.5 else i == nx))
    inside = nodes[(i % nx > 0) & (j % ny > 0)]
    values = wave(rng, nodes * [1, height])[fixed]
    return Case(D, np.full(len(inside), area), area * wave(rng, nodes), fixed, values, inside)


def dense(rng: Generator, size: int) -> Case:
    """A fit by monomials, or by random columns whose sizes differ by up to 1e8."""
    points, components = rng.integers(3 * size, 8 * size), rng.integers(1, 4)
    places = rng.random((points, 1))
    if rng.random() < 0.5:
        D = np.repeat(places, components, 0) ** np.arange(rng.integers(3, 10))
        D = D * rng.uniform(0.5, 1.5, (len(D), 1))
    else:
        D = rng.normal(size=(points * components, rng.integers(3, size + 3)))
        D = D * log_uniform(rng, 1, 1e8) ** rng.uniform(-0.5, 0.5, D.shape[1])
    load, offset = D.T @ rng.normal(size=len(D)), rng.normal(size=(points, components))
    nothing = np.empty(0, int)
    return Case(sparse.csr_matrix(D), np.ones(points), load, nothing, 0.0 * nothing, places, offset)


FAMILIES: list[Callable[[Generator, int], Case]] = [stretched, beam, plate, dense]


def random_case(seed: int, size: int) -> Case:
    """`size` is about the cells along a side."""
    rng, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    case = replace(family(rng, size), p=1 + log_uniform(rng, 0.05, 99), family=family.__name__)
    case.c = np.ones(len(case.weights))
    if rng.random() < 0.5:
        # An inclusion, stiffer or softer than the rest.
        case.contrast = log_uniform(rng, 1, 1e12)
        centre = rng.random(case.places.shape[1])
        inside = (np.abs(case.places - centre) < rng.uniform(0.1, 0.35, len(centre))).all(axis=1)
        case.c[inside] = case.contrast ** rng.choice([-1, 1])
    has_load, has_data = [(1, 0), (0, 1), (1, 1)][rng.integers(3)]
    return _in_range(case, has_load, has_data)


def _in_range(case: Case, has_load: int, has_data: int) -> Case:
    """Scales the data by the linear problem's solutions, since `t^99` leaves little room."""
    D, free = case.D[:, case.free], case.free
    weighted = D.T @ sparse.diags(np.repeat(case.weights * case.c, D.shape[0] // len(case.c)))
    factors, u = splu((weighted @ D).tocsc()), np.zeros(len(case.load))
    u[free] = factors.solve(case.load[free])
    by_load = np.linalg.norm((case.D @ u).reshape(len(case.c), -1), axis=1).max()
    u[free], u[case.fixed] = 0, case.values
    u[free] = -factors.solve(weighted @ case.strain(u).ravel())
    by_data = np.linalg.norm(case.strain(u), axis=1).max()
    return replace(
        case,
        load=case.load * has_load / by_load,
        values=case.values * has_data / by_data,
        offset=case.offset * has_data / by_data,
    )


def changed(case: Case, rng: Generator) -> Case:
    """With a load and boundary values that differ by between 1e-10 and 1 of themselves."""
    share = log_uniform(rng, 1e-10, 1)
    load = case.load * (1 + share * rng.uniform(-1, 1) + share * rng.uniform(-1, 1, len(case.load)))
    return replace(case, load=load, values=case.values * (1 + share * rng.uniform(-0.5, 0.5)))
