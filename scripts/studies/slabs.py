"""Random slabs with rough data against their exact energies, for docs/accuracy.md.

The data depend on x alone, u = T on the left side, and the flux g enters on the right. So
`sigma(x) = g + int_x f`, and the least energy is `-int F*(sigma) - T sigma(left)`.
"""

from __future__ import annotations

import argparse
import shlex
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from common import Report, publish, table
from scipy import optimize, special

KINDS = "smooth", "jump", "strip", "bump", "wave", "kink", "cusp", "singular"
# The exact energies are known to this share of the sizes of their two terms.
ACCURACY = 1e-12
Function = Callable[[Any], Any]


@dataclass
class Shape:
    """A function of s in [0, 1] that is not negative, and is rough at its `breaks`."""

    text: str
    value: Function
    primitive: Function
    breaks: list[float]


def shape(kind: str, rng: np.random.Generator) -> Shape:
    a = round(rng.uniform(0.05, 0.95), 3)
    if rng.random() < 0.25:
        # On a line of the mesh, or nearer to one than any quadrature point.
        a = float(rng.choice([0.25, 0.5, 0.75]) + rng.choice([0, 1e-4, -2e-3]))
    w, k = float(f"{10 ** rng.uniform(-3.5, -1.4):.2g}"), round(10 ** rng.uniform(0.5, 1.9), 1)
    if kind == "smooth":
        k = round(rng.uniform(0.3, 3), 2)
        return Shape(f"exp({k}*(s-1))", lambda s: np.exp(k * (s - 1)), _exponential(k), [])
    if kind == "jump":
        return Shape(f"(s>{a})", lambda s: 1.0 * (s > a), lambda s: np.maximum(s - a, 0), [a])
    if kind == "strip":
        return Shape(
            f"(abs(s-{a})<{w})",
            lambda s: 1.0 * (abs(s - a) < w),
            lambda s: np.clip(s - a, -w, w),
            [a - w, a + w],
        )
    if kind == "bump":
        return Shape(
            f"exp(-((s-{a})/{w})^2)",
            lambda s: np.exp(-(((s - a) / w) ** 2)),
            lambda s: w * np.sqrt(np.pi) / 2 * special.erf((s - a) / w),
            [a + w * j for j in range(-7, 8)],
        )
    if kind == "wave":
        return Shape(
            f"(1+sin({k}*s+{a}))/2",
            lambda s: (1 + np.sin(k * s + a)) / 2,
            lambda s: (s - np.cos(k * s + a) / k) / 2,
            list((np.arange(1, 52) * np.pi / 2 - a) / k),
        )
    power = {"kink": 1.0, "cusp": round(rng.uniform(0.2, 0.8), 2)}.get(kind)
    exponent = power or -round(rng.uniform(0.1, 0.4), 2)
    # No quadrature point may meet a pole.
    a += 1e-5 * np.pi * (exponent < 0)
    return Shape(
        f"abs(s-{a})" + f"^({exponent})" * (exponent != 1),
        lambda s: np.maximum(abs(s - a), 1e-17) ** exponent,
        lambda s: np.sign(s - a) * abs(s - a) ** (exponent + 1) / (exponent + 1),
        [a],
    )


def _exponential(k: float) -> Function:
    return lambda s: np.exp(k * (s - 1)) / k


def integral(function: Function, breaks: list[float]) -> float:
    """Over [0, 1], by a tanh-sinh rule between the breaks, which may be singular points."""
    ends = np.unique(np.clip([*np.linspace(0, 1, 9), *breaks], 0, 1))
    levels = np.arange(-128, 129) / 40
    nodes = 1 / (1 + np.exp(-np.pi * np.sinh(levels)))
    weights = np.pi / 40 * np.cosh(levels) * nodes * nodes[::-1]
    lengths = np.diff(ends)
    return float(lengths @ function(ends[:-1, None] + lengths[:, None] * nodes) @ weights)


def roots(function: Function) -> list[float]:
    grid = np.linspace(0, 1, 20001)
    changes = np.flatnonzero(np.diff(function(grid) > 0))
    return [optimize.brentq(function, grid[i], grid[i + 1], xtol=1e-15) for i in changes]


@dataclass
class Slab:
    kind: str
    options: str
    energy: float
    uncertainty: float

    def is_within(self, report: Report) -> bool:
        lower, upper = report["energy_bounds"]
        return bool(lower - self.uncertainty <= self.energy <= upper + self.uncertainty)


def slab(seed: int) -> Slab:
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    role = rng.choice(
        ["source", "coefficient", "both", "p", "yield"], p=[0.45, 0.25, 0.2, 0.05, 0.05]
    )
    rough, other = shape(kind, rng), shape(str(rng.choice(KINDS[:-1])), rng)
    if kind == "singular" and role in ("p", "yield"):
        role = "source"
    is_solid = rng.random() < 0.06
    length, area = (2, 4) if is_solid else (1, 1)
    order = int(rng.integers(1, 3 if is_solid else 5))
    cells = 2 if is_solid else int(rng.choice([2, 4, 8]))
    words = ["-mesh cube -define_s (x+1)/2" if is_solid else "-define_s x"]
    words += ["-problem pcurl"] * (not is_solid and rng.random() < 0.15)

    base, g = (float(rng.choice([0, round(rng.uniform(-1, 2), 2)])) for _ in range(2))
    height = 0.0
    if role in ("source", "both"):
        # Narrow features carry a load that matters.
        mean = rough.primitive(1.0) - rough.primitive(0.0)
        height = float(f"{rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 0.5) / mean:.3g}")
    elif not (base or g):
        g = 1.0
    words.append(f"-source {base}" + f"+{height}*{rough.text}" * bool(height))

    def sigma(s: Any) -> Any:
        return g + length * (base * (1 - s) + height * (rough.primitive(1.0) - rough.primitive(s)))

    p, p_rise, stress, contrast = float(rng.choice([2, 2, 2, 1.3, 1.5, 3, 4, 8])), 0.0, 0.0, 0.0
    material = other if role == "both" else rough
    if role in ("coefficient", "both"):
        contrast = round(10 ** rng.uniform(-2, 2) - 1, 3)
        contrast = abs(contrast) if material is rough and kind == "singular" else contrast
        words.append(f"-coefficient 1+{contrast}*{material.text}")
    elif role == "p":
        p_rise = round(rng.uniform(0.2, 2), 2)
    elif role == "yield":
        stress = round(rng.uniform(0.1, 0.6) * float(abs(sigma(np.linspace(0, 1, 9))).max()), 4)
        words.append(f"-yield_stress {stress}*{material.text}")
    words.append(f"-p {p}" + f"+{p_rise}*{material.text}" * bool(p_rise))

    def excess(s: Any) -> Any:
        return abs(sigma(s)) - stress * material.value(s)

    def conjugate(s: Any) -> Any:
        c, q = 1 + contrast * material.value(s), 1 + 1 / (p + p_rise * material.value(s) - 1)
        return c * (np.maximum(excess(s), 0) / c) ** q / q

    held = float(rng.choice([0, 0, 293, -1e4]))
    words.append(f"-flux 0 -boundary_left_dirichlet {held} -boundary_right_flux {g}")
    words.append(f"-order {order} -mesh_cells {cells} -error_bound")
    breaks = rough.breaks + material.breaks + roots(sigma) + roots(excess) * bool(stress)
    stored, shift = length * area * integral(conjugate, breaks), held * area * float(sigma(0.0))
    return Slab(kind, " ".join(words), -stored - shift, ACCURACY * (stored + abs(shift)))


def report_of(options: str) -> Report:
    """From a run in this process. It is empty if the input is refused."""
    import petsc4py

    petsc4py.init([])
    from mpi4py import MPI

    from dualtpd_snes import InputError
    from dualtpd_snes.cli.options import table as known
    from dualtpd_snes.cli.options.files import OptionReader
    from dualtpd_snes.cli.run import Runner

    reader = OptionReader(known.is_known, known.is_formula)
    try:
        return Runner(MPI.COMM_WORLD).run(reader.command_line(shlex.split(options)))
    except InputError:
        return {}


def study(seeds: range, is_verbose: bool) -> str:
    counts: Counter[tuple[str, str]] = Counter()
    widths: dict[str, list[float]] = {kind: [] for kind in (*KINDS, "all")}
    for seed in seeds:
        case, began = slab(seed), time.perf_counter()
        report = report_of(case.options)
        is_guaranteed = report.get("bounds_guaranteed", False)
        is_false = is_guaranteed and not case.is_within(report)
        for kind in (case.kind, "all"):
            counts[kind, "slabs"] += 1
            counts[kind, "refused"] += not report
            counts[kind, "guaranteed"] += is_guaranteed
            counts[kind, "false"] += is_false
            widths[kind] += [report["error_bound"]] if is_guaranteed else []
        if is_false or is_verbose:
            verdict = "FALSE" if is_false else "guaranteed" if is_guaranteed else "estimate"
            figures = f"{report.get('error_bound')} {time.perf_counter() - began:.2f}s"
            print(seed, verdict, figures, case.energy, report.get("energy_bounds"), case.options)
    columns = "slabs", "refused", "guaranteed", "false"
    rows = [
        [kind, *(counts[kind, c] for c in columns), f"{np.median(own):.1e}" if own else ""]
        for kind, own in widths.items()
    ]
    return table(["rough feature", *columns, "median `error_bound` of the guaranteed"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, help="the first and the end; writes no page")
    parser.add_argument("--verbose", action="store_true", help="prints each case")
    chosen = parser.parse_args()
    text = study(range(*chosen.seeds or [2000]), chosen.verbose)
    publish(None if chosen.seeds else "accuracy.md", "slabs", text)
