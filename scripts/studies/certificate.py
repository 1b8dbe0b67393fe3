"""Random problems against a direct solve. It rewrites the tables in docs/certificate.md.

scripts/python scripts/studies/certificate.py [CASES [TABLE ...]]

The tables are random, laws and bounds.
"""

from __future__ import annotations

import dualtpd_snes

# isort: split
import sys
import warnings
from dataclasses import dataclass

import numpy as np
from common import publish, table
from direct_solve import true_error
from numpy.typing import NDArray
from petsc4py import PETSc
from random_bounds import CONTACTS, BoundedCase
from random_laws import KINDS, KnownCase
from random_problems import FAMILIES, Case, changed, random_case

TOLERANCES = (1e-8, 1e-8, 1e-6, 1e-10)
# Every tenth case is too large to be factorised from the start.
SMALL, LARGE = 16, 90
MOST_STEPS_WITH_BOUNDS = 100


class ScaledPower(dualtpd_snes.Law):
    def __init__(self, c: float, p: float) -> None:
        self.c, self.p = c, p

    def phi(self, t: NDArray) -> NDArray:
        return self.c * t ** (self.p - 1)

    def slope(self, t: NDArray) -> NDArray:
        return self.c * (self.p - 1) * t ** (self.p - 2)

    def inverse(self, s: NDArray) -> NDArray:
        return (s / self.c) ** (1 / (self.p - 1))

    def energy(self, t: NDArray) -> NDArray:
        return self.c * t**self.p / self.p


@dataclass
class Result:
    seed: int
    family: str
    is_warm: bool
    converged: bool
    is_guaranteed: bool
    steps: int
    error: float  # the true one, over the tolerance


def problem_of(case: Case, by_weights: bool) -> dualtpd_snes.SaddleProblem:
    """A contrast may lie in the weights, or in a user's own law."""
    law: dualtpd_snes.Law = dualtpd_snes.PowerLaw(case.p)
    weights = case.weights * case.c
    if not by_weights:
        factors, which = np.unique(case.c, return_inverse=True)
        law = dualtpd_snes.PiecewiseLaw([ScaledPower(c, case.p) for c in factors], which)
        weights = case.weights
    offset = case.offset if np.ndim(case.offset) else None
    return dualtpd_snes.SaddleProblem(
        case.D, weights, law, case.load, fixed=case.fixed, values=case.values, offset=offset
    )


def solve(
    problem: dualtpd_snes.SaddleProblem, formulation: str, tolerance: float, start: NDArray | None
) -> tuple[bool, int, NDArray, bool]:
    """Whether it has converged, its steps, `x`, and whether its gap is guaranteed."""
    snes = PETSc.SNES().create(problem.comm)
    x = problem.attach(snes, formulation)
    if start is not None:
        x.array[:] = start
    PETSc.Options()["snes_dualtpd_gap_rtol"] = tolerance
    snes.setType("dualtpd")
    snes.setFromOptions()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            snes.solve(None, x)
        return snes.reason > 0, snes.its, x.array.copy(), snes.getPythonContext().gap_guaranteed
    except (dualtpd_snes.InputError, PETSc.Error):
        return False, snes.its, x.array.copy(), False
    finally:
        snes.destroy()


def trial(seed: int, size: int | None = None) -> Result:
    """One case in three starts from the solution for other data."""
    rng = np.random.default_rng([seed, 1])
    case = random_case(seed, size or (LARGE if rng.random() < 0.1 else SMALL))
    by_weights, is_warm = rng.random() < 0.7, rng.random() < 1 / 3
    formulation, tolerance = rng.choice(["saddle", "primal"]), rng.choice(TOLERANCES)
    converged, steps, x, is_bound = solve(
        problem_of(case, by_weights), formulation, tolerance, None
    )
    if is_warm:
        case = changed(case, rng)
        converged, steps, x, is_bound = solve(
            problem_of(case, by_weights), formulation, tolerance, x
        )
    error = true_error(case, x[-len(case.load) :]) / tolerance if converged else 0.0
    return Result(seed, case.family, is_warm, converged, is_bound, steps, error)


def law_trial(seed: int, size: int | None = None) -> Result:
    """The same with a law of another kind, whose solution is known."""
    rng = np.random.default_rng([seed, 1])
    case = KnownCase(seed, size or (LARGE if rng.random() < 0.05 else SMALL))
    return _known_trial(seed, case.kind, case, rng)


def bounded_trial(seed: int, size: int | None = None) -> Result:
    """The same with bounds or inequalities. A `u` that violates them has an infinite error."""
    rng = np.random.default_rng([seed, 1])
    case = BoundedCase(seed, size or (LARGE if rng.random() < 0.05 else SMALL))
    PETSc.Options()["snes_max_it"] = MOST_STEPS_WITH_BOUNDS
    result = _known_trial(seed, case.contact, case, rng)
    PETSc.Options().delValue("snes_max_it")
    return result


def _known_trial(seed: int, group: str, case: KnownCase, rng: np.random.Generator) -> Result:
    is_warm = rng.random() < 1 / 3
    formulation, tolerance = rng.choice(["saddle", "primal"]), rng.choice(TOLERANCES)
    converged, steps, x, is_bound = solve(case.problem(), formulation, tolerance, None)
    if is_warm:
        case.change()
        converged, steps, x, is_bound = solve(case.problem(), formulation, tolerance, x)
    error = np.nan_to_num(case.error(x) / tolerance, nan=np.inf) if converged else 0.0
    return Result(seed, group, is_warm, converged, is_bound, steps, error)


def row(name: str, results: list[Result]) -> list[object]:
    solved = [result for result in results if result.converged]
    steps = [result.steps for result in solved] or [0]
    return [
        name,
        len(results),
        f"{len(solved) / len(results):.1%}",
        f"{sum(result.is_guaranteed for result in solved) / len(results):.1%}",
        sum(result.error > 10 for result in solved),
        f"{max((result.error for result in solved), default=0):.2g}",
        f"{np.median(steps):.0f} / {np.percentile(steps, 95):.0f}",
    ]


def study(name: str, kind: str, groups: list[str], results: list[Result]) -> bool:
    """Whether no solve converged wrongly."""
    rows = [row(group, [r for r in results if r.family == group]) for group in groups]
    rows += [
        row("warm starts among them", [r for r in results if r.is_warm]),
        row("**all**", results),
    ]
    header = [kind, "cases", "converged", "guaranteed", "wrongly", "largest true error / tolerance"]
    publish("certificate.md", name, table([*header, "steps: median / 95 %"], rows))
    print("not converged:", *(result.seed for result in results if not result.converged))
    return not any(result.error > 10 for result in results)


def main(count: int, names: list[str]) -> int:
    tables = {
        "random": ("family", [family.__name__ for family in FAMILIES], trial, count),
        "laws": ("law", [k.__name__.replace("_", " ") for k in KINDS], law_trial, count * 2 // 5),
        "bounds": ("inequalities", CONTACTS, bounded_trial, count // 5),
    }
    are_sound = []
    for name in names or tables:
        kind, groups, run, cases = tables[name]
        are_sound.append(study(name, kind, groups, [run(seed) for seed in range(cases)]))
    return int(not all(are_sound))


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000, sys.argv[2:]))
