"""The true error of a solution, by Newton's method with SciPy's direct solver."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from random_problems import Case
from scipy import sparse
from scipy.sparse.linalg import splu


class Energy:
    """In extended precision, so that a stiff part's rounding does not hide a soft part's error."""

    def __init__(self, case: Case) -> None:
        self._case, self._D = case, case.D.astype(np.longdouble)

    def strain(self, u: NDArray) -> NDArray:
        return (self._D @ u).reshape(len(self._case.c), -1) + self._case.offset

    def work(self, strain: NDArray) -> float:
        case = self._case
        return (case.weights * case.c) @ np.sum(strain**2, axis=1) ** (case.p / 2)

    def __call__(self, u: NDArray) -> float:
        return self.work(self.strain(u)) / self._case.p - self._case.load @ u


def _newton_step(case: Case, g: NDArray, floor: float, bend: float) -> NDArray:
    """With `|g|` floored in the Hessian alone. A `bend` of 0 freezes the coefficient."""
    a, D, p = np.linalg.norm(g, axis=1), case.D[:, case.free], case.p
    weights, floored = case.weights * case.c, np.maximum(a, floor * a.max())
    flux = (weights * np.maximum(a, 1e-300) ** (p - 2))[:, None] * g
    axis = g / floored[:, None]
    blocks = np.eye(g.shape[1]) + bend * axis[:, :, None] * axis[:, None, :]
    blocks *= (weights * floored ** (p - 2))[:, None, None]
    count = len(a)
    hessian = D.T @ sparse.bsr_matrix((blocks, np.arange(count), np.arange(count + 1))) @ D
    scaling = sparse.diags(hessian.diagonal() ** -0.5)
    scaled = scaling @ hessian @ scaling + 1e-15 * sparse.identity(D.shape[1])
    step = np.zeros(len(case.load))
    right = scaling @ (case.load[case.free] - D.T @ flux.ravel())
    step[case.free] = scaling @ splu(scaled.tocsc()).solve(right)
    return step


def true_error(case: Case, u: NDArray, steps: int = 12) -> float:
    """How far a direct solve lowers the energy from `u`, over the least energy's size.

    Where the load's and the boundary's work cancel, that size is at least 1 % of the work.
    """
    energy, p = Energy(case), case.p
    best = u.astype(np.longdouble)
    first = least = energy(best)
    # Each step tries another regularisation, since no one suits every zone.
    shares = (1e-12, 1e-8, 1e-4)
    floors = [share ** (1 / max(p - 2, 1)) for share in shares]
    for index in range(steps):
        bend = 0.0 if p < 2 and index % 2 else p - 2
        with np.errstate(all="ignore"):
            try:
                step = _newton_step(
                    case, energy.strain(best).astype(float), floors[index % 3], bend
                )
            except RuntimeError:
                continue
            trials = [
                best + length * step
                for length in 2.0 ** np.array([4, 2, 1, 0, -1, -2, -4, -7, -11])
            ]
            energies = np.nan_to_num([energy(trial) for trial in trials], nan=np.inf)
        if energies.min() < least:
            best, least = trials[energies.argmin()], energies.min()
    size = max(abs(least), 0.01 * energy.work(energy.strain(best)))
    return float((first - least) / size) if size else 0.0
