"""Seeded problems with bounds and inequalities `C u >= c`, whose solutions are known.

Each picks `u`, `sigma` and a contact set with forces `l >= 0`, and takes the load
`D^T w sigma - C^T l`.
"""

from __future__ import annotations

import dualtpd_snes as laws

# isort: split
from dataclasses import replace

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from random_laws import KINDS, KnownCase, power
from random_problems import FAMILIES, Case, log_uniform, wave
from scipy import sparse

CONTACTS = ["one bound", "two bounds", "rows", "bounds and rows", "contact alone"]


class Side:
    """The inequalities `C u >= c`. A level function is negative on their contact set."""

    def __init__(
        self, rng: Generator, C: sparse.csr_matrix, places: NDArray, is_rough: bool
    ) -> None:
        self.C, count = C, C.shape[0]
        level = rng.normal(size=count) if is_rough else wave(rng, places)
        self.level = (level - np.quantile(level, rng.uniform(0.05, 0.8))) / (np.ptp(level) or 1)
        self._clearance, self._exponent = log_uniform(rng, 0.01, 10), rng.integers(1, 3)
        # Some rows touch without a force.
        has_force = rng.random(count) >= rng.choice([0, 0.3])
        self._pressure = log_uniform(rng, 0.01, 100) * has_force * rng.uniform(0.5, 1, count)
        self.holds = np.zeros(count, bool)  # in contact with a force, whatever the level

    def slacks(self, reach: NDArray) -> NDArray:
        """`reach` is the size of each unknown."""
        opening = np.maximum(self.level, 0) ** self._exponent * ~self.holds
        return self._clearance * opening * (abs(self.C) @ reach)

    def forces(self, reach: NDArray, work: float) -> NDArray:
        shares = np.where(self.holds, self._pressure.max(), self._pressure * (self.level <= 0))
        return shares * work / max(np.count_nonzero(shares), 1) / (abs(self.C) @ reach)


class BoundedCase(KnownCase):
    """Half of the cases have a power law, and the rest a law of another kind."""

    def __init__(self, seed: int, size: int) -> None:
        rng = np.random.default_rng([seed, 3])
        self.contact = CONTACTS[seed % len(CONTACTS)]
        floats = self.contact == "contact alone"
        # The last family has no Dirichlet data to remove.
        family = rng.integers(len(FAMILIES) - floats)
        kind = power if rng.random() < 0.5 else KINDS[rng.integers(len(KINDS))]
        super().__init__(seed, size, (kind, len(FAMILIES) * seed + family))
        case, identity = self._case, sparse.eye(len(self._u), format="csr")
        self.family, self._is_dense = case.family, case.family == "dense"
        places, is_rough = _places_of_unknowns(case), self._is_dense or rng.random() < 0.2
        if floats:
            self._case = replace(case, fixed=case.fixed[:0])
        free = self._case.free

        def side(C: sparse.csr_matrix) -> Side:
            at = abs(C) @ places / (abs(C) @ np.ones((len(places), 1)))
            self._sides.append(Side(rng, C, at, is_rough))
            return self._sides[-1]

        self._sides: list[Side] = []
        self._rows: Side | None = None
        # Bounds on all of the free unknowns, or on those of a part of the domain.
        part = (places[free, 0] < rng.uniform(0.3, 2)) | np.isin(free, [free[0], *case.fixed])
        bounded = rng.choice([-1, 1]) * identity[free[part]]
        if self.contact != "rows":
            first = side(bounded)
            first.holds = np.isin(free[part], case.fixed)
        if self.contact == "two bounds":
            second = side(-bounded)
            # Where both levels are negative, the bounds meet. In half of the cases they never do.
            if rng.random() < 0.5:
                second.level = -first.level + rng.uniform(0.01, 0.3)
        if "rows" in self.contact:
            self._rows = side(self._random_rows(rng))
        self._press()

    def _reach(self) -> NDArray:
        """The dense family's unknowns each have a unit of their own."""
        return np.abs(self._u) if self._is_dense else np.full(len(self._u), np.abs(self._u).max())

    def _random_rows(self, rng: Generator) -> sparse.csr_matrix:
        """Each reads two or three consecutive unknowns, which its neighbours may read too."""
        free, width = self._case.free, rng.integers(2, 4)
        stride = rng.choice([width - 1, width, 3 * width])
        columns = free[np.arange(0, len(free) - width + 1, stride)[:, None] + np.arange(width)]
        entries = rng.normal(size=width) + rng.uniform(0, 0.5) * rng.normal(size=columns.shape)
        entries *= log_uniform(rng, 1e-3, 1e3) / self._reach()[columns]
        starts = np.arange(0, columns.size + 1, width)
        shape = len(columns), len(self._u)
        return sparse.csr_matrix((entries.ravel(), columns.ravel(), starts), shape)

    def _press(self) -> None:
        reach, count = self._reach(), len(self._u)
        self.lower, self.upper = np.full(count, -np.inf), np.full(count, np.inf)
        for side in self._sides:
            self._load -= side.C.T @ side.forces(reach, self._work())
            values = side.C @ self._u - side.slacks(reach)
            if side is self._rows:
                self._values = values
            else:
                sign = side.C.data[0]
                (self.lower if sign > 0 else self.upper)[side.C.indices] = sign * values

    def change(self) -> None:
        """The solution shrinks, and the contact set moves."""
        super().change()
        for side in self._sides:
            side.level += self._rng.choice([-1, 1]) * log_uniform(self._rng, 1e-3, 0.3)
        self._press()

    def problem(self) -> laws.SaddleProblem:
        problem = super().problem()
        problem.bound(self.lower, self.upper)
        if self._rows:
            problem.add_inequality(self._rows.C, self._values)
        return problem

    def error(self, x: NDArray) -> float:
        return super().error(x) if self.is_feasible(x) else np.inf

    def is_feasible(self, x: NDArray) -> bool:
        """Whether `u` meets its bounds exactly, and `B u >= values` up to rounding."""
        u = x[-len(self._u) :]
        if self._rows:
            B = self._rows.C
            if (B @ u - self._values < -1e-13 * np.abs(u).max() * abs(B).sum(axis=1).A1).any():
                return False
        return bool(((self.lower <= u) & (u <= self.upper)).all())


def _places_of_unknowns(case: Case) -> NDArray:
    """The mean place of the points that read each unknown."""
    reads = (case.D != 0).T.astype(float)
    places = np.repeat(case.places, case.D.shape[0] // len(case.places), axis=0)
    return reads @ places / np.maximum(reads @ np.ones((len(places), 1)), 1)
