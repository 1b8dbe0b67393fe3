"""Error bounds under obstacles against exact energies, for docs/accuracy.md.

A slab's data depend on x alone. Its source pushes it onto a concave obstacle, so it touches that
in one interval. On either side, `sigma` is linear, and one number fixes it.
"""

from __future__ import annotations

import argparse
import contextlib
import io
from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from common import Report, publish, table
from scipy import optimize
from slabs import Function, Slab, integral, report_of

KINDS = "flat", "sloping", "parabola", "tent", "sine", "Signorini"
# The exact energies are known to this share of the sizes of their terms.
ACCURACY = 1e-11
SLAB = "-flux 0 -boundary_left_dirichlet 0 -boundary_right_dirichlet 0"


def _root(function: Function, low: float, high: float) -> float:
    """Of a rising function, or the end that is nearest to one."""
    if function(low) >= 0 or function(high) <= 0:
        return low if function(low) >= 0 else high
    return float(optimize.brentq(function, low, high, xtol=1e-16, maxiter=500))


@dataclass
class String:
    """The least `int (|u'|^p / p - f u) - sum g u` on [0, 1] with `u >= height`, for `f <= 0`."""

    p: float
    f: float
    height: Function
    slope: Function
    ends: list[tuple[bool, float]]  # whether `u` is given there; and its value, or `g`
    kinks: tuple[float, ...] = ()

    def _strain(self, sigma: Any) -> Any:
        return np.sign(sigma) * abs(sigma) ** (1 / (self.p - 1))

    def _rise(self, sigma: float, x: Any) -> Any:
        """`u(x) - u(0)` without contact, from `sigma(0)`."""
        if not self.f:
            return self._strain(sigma) * x
        q = self.p / (self.p - 1)
        return (abs(sigma) ** q - abs(sigma - self.f * x) ** q) / (q * self.f)

    def _nearest(self, sigma: float) -> tuple[float, float]:
        """Where that free curve is nearest to the obstacle, and the `u(0)` at which it touches."""
        x = _root(lambda x: self._strain(sigma - self.f * x) - self.slope(x), 0, 1)
        return x, self.height(x) - self._rise(sigma, x)

    def _free_part(self, sigma: float, start: float, end: float) -> float:
        def density(t: Any) -> Any:
            u = start + self._rise(sigma, end * t)
            return abs(self._strain(sigma - self.f * end * t)) ** self.p / self.p - self.f * u

        is_given, g = self.ends[0]
        zeros = [sigma / (self.f * end)] if self.f * end else []
        return end * integral(density, zeros) - (not is_given) * g * start

    def _left_part(self) -> tuple[float, float]:
        """Where contact begins, and the energy before that."""
        is_given, value = self.ends[0]
        # Where the obstacle meets the given value, `u` leaves along it.
        if is_given and self.height(0.0) >= value:
            return 0.0, 0.0
        sigma = _root(lambda s: value - self._nearest(s)[1], -1e9, 1e9) if is_given else -value
        x, start = self._nearest(sigma)
        return x, self._free_part(sigma, start, x)

    def unhindered(self) -> tuple[float, float] | None:
        """`sigma(0)` and `u(0)` without the obstacle, if an end holds the string."""
        (has_left, left), (has_right, right) = self.ends
        if has_left and has_right:
            return _root(lambda s: left + self._rise(s, 1.0) - right, -1e9, 1e9), left
        if has_left or has_right:
            return (right + self.f, left) if has_left else (-left, right - self._rise(-left, 1.0))
        return None

    def energy(self) -> float:
        if (free := self.unhindered()) and free[1] >= self._nearest(free[0])[1]:
            is_given, g = self.ends[1]
            last = free[1] + self._rise(free[0], 1.0)
            return float(self._free_part(*free, 1.0) - (not is_given) * g * last)
        mirrored = replace(
            self,
            height=lambda x: self.height(1 - x),
            slope=lambda x: -self.slope(1 - x),
            ends=self.ends[::-1],
        )
        (a, left), (b, right) = self._left_part(), mirrored._left_part()
        length = 1 - a - b

        def density(t: Any) -> Any:
            x = a + length * t
            return abs(self.slope(x)) ** self.p / self.p - self.f * self.height(x)

        breaks = [(x - a) / length for x in self.kinks if length > 0]
        return float(left + right + length * integral(density, breaks))


def _obstacle(kind: str, rng: np.random.Generator) -> tuple[str, Function, Function, float]:
    """A concave formula whose top is 0, its values and slopes, and where it is not smooth."""
    a = float(rng.choice([0.5, round(rng.uniform(0.15, 0.85), 3)]))
    k = round(10 ** rng.uniform(-0.7, 0.4), 2)
    if kind == "sloping":
        return f"-{k}*s", lambda s: -k * s, lambda s: -k + 0 * s, a
    if kind == "parabola":
        return f"-{k}*(s-{a})^2", lambda s: -k * (s - a) ** 2, lambda s: -2 * k * (s - a), a
    if kind == "tent":
        return f"-{k}*abs(s-{a})", lambda s: -k * abs(s - a), lambda s: -k * np.sign(s - a), a
    if kind == "sine":
        text = f"{k}*(cos(1.5*(s-{a}))-1)"
        return (
            text,
            lambda s: k * (np.cos(1.5 * (s - a)) - 1),
            lambda s: -1.5 * k * np.sin(1.5 * (s - a)),
            a,
        )
    return "0", lambda s: 0 * s, lambda s: 0 * s, a


def slab(seed: int) -> Slab:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    text, height, slope, kink = _obstacle(kind, rng)
    p = float(rng.choice([2, 2, 1.3, 1.5, 3, 4, 8]))
    f = -round(10 ** rng.uniform(-0.3, 1), 2) * (rng.random() < 0.8 or text == "0")
    ends = []
    for x in (0.0, 1.0):
        # Some values are on the obstacle.
        above = float(rng.choice([0, *10 ** rng.uniform(-2, -0.5, 5)]))
        is_given = rng.random() < 0.6
        value = float(height(x)) + above if is_given else -round(rng.uniform(0.05, 1), 2)
        ends.append((is_given, value))
    if kind == "Signorini":
        ends[1] = False, -0.2
    string = String(p, f, height, slope, ends, (kink,))
    if kind == "Signorini":
        # The right end is on its bound, unless it would stay above that anyway.
        clear = replace(string, height=lambda s: 0 * s - 1e12)
        energy = replace(clear, ends=[ends[0], (True, 0.0)]).energy()
        if (free := clear.unhindered()) and free[1] + clear._rise(free[0], 1.0) > 0:
            energy = clear.energy()
    else:
        energy = string.energy()

    sign, shift = int(rng.choice([1, -1])), float(rng.choice([0, 0, 0, 293]))
    is_solid = rng.random() < 0.08
    # The cube's side is 2, so `u` is twice the string's and the source is half.
    size, volume = (2, 8) if is_solid else (1, 1)
    words = ["-mesh cube -define_s (x+1)/2" if is_solid else "-define_s x"]
    words.append(f"-p {p} -source {sign * f / size} -flux 0")
    for name, (is_given, value) in zip(("left", "right"), ends, strict=True):
        given = f"dirichlet {shift + sign * size * value!r}" if is_given else f"flux {sign * value}"
        words.append(f"-boundary_{name}_{given}")
    own, other = ("lower", "upper")[::sign]
    place = "-boundary_right_" if kind == "Signorini" else "-"
    words.append(f"{place}{own}_bound {shift}+{sign * size}*({text})")
    words += [f"-{other}_bound {shift + sign * 5}"] * (rng.random() < 0.2)
    order = int(rng.integers(1, 3 if is_solid else 5))
    cells = 2 if is_solid else int(rng.choice([2, 4, 8]))
    words.append(f"-order {order} -mesh_cells {cells} -error_bound")
    # The bounds hold for an unfinished solve too.
    words += ["-snes_max_it 2"] * (rng.random() < 0.1)
    work = sign * shift / size * (f + sum(g for is_given, g in ends if not is_given))
    uncertainty = ACCURACY * volume * (1 + abs(energy) + abs(work))
    return Slab(kind, " ".join(words), volume * (energy - work), uncertainty)


def planar(seed: int) -> str:
    """A problem with no closed form, without its order and its mesh's size."""
    rng = np.random.default_rng(seed)

    def any_of(*texts: str) -> str:
        numbers = {name: round(rng.uniform(0.2, 0.8), 2) for name in "abc"}
        return str(rng.choice(texts)).format(**numbers)

    obstacle = any_of(
        "{c}/3-2*((x-{a})^2+(y-{b})^2)-0.2*(1-16*x*y*(1-x)*(1-y))",
        "0.4*sin(9*{a}*x)*sin(7*y)*x*(1-x)*4*y*(1-y)-0.05",
        "0.3*((x-{a})^2+(y-{b})^2<0.02)-0.1",
        "0.15-abs(x-{a})-abs(y-{b})",
        "0.4*exp(-((x-{a})^2+(y-{b})^2)/0.001)-0.1",
        "-0.05-{a}*x*y/5",
    )
    words = [
        f"-lower_bound {obstacle}",
        any_of("", "", "-upper_bound 0.31+{a}*x/9"),
        any_of("-source -3", "-source 20*(x-{a})-7", "-source -1-4*(y>{b})"),
        any_of(
            "",
            "-p 1.5",
            "-p 3",
            "-coefficient 1+x",
            "-yield_stress 0.1",
            "-law huber -law_coefficients 9",
        ),
        any_of("", "", "-reaction 5", "-reaction 1e3*x"),
        any_of("", "-flux 0", "-robin 2", "-boundary_top_lower_bound {a}*x*(1-x)-0.05"),
        any_of("", "", "", "-axisymmetric"),
    ]
    return " ".join(word for word in words if word)


def quiet_report(options: str) -> Report:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        return report_of(options)


def random_study(seeds: range, is_verbose: bool) -> str:
    counts: Counter[tuple[str, str]] = Counter()

    def count(kind: str, options: str, report: Report, truth: Any) -> None:
        lower, upper = (np.nan if end is None else end for end in report["energy_bounds"])
        is_outside = bool(lower > truth[1] or upper < truth[0])
        is_guaranteed = report["bounds_guaranteed"]
        for row in (kind, "all"):
            counts[row, "cases"] += 1
            counts[row, "guaranteed"] += is_guaranteed
            counts[row, "false"] += is_guaranteed and is_outside
            counts[row, "estimates that miss"] += is_outside and not is_guaranteed
        if is_outside or (is_verbose and not is_guaranteed):
            print("MISS" * is_outside, options, truth, (lower, upper), report["warnings"])

    for seed in seeds:
        case = slab(seed)
        truth = case.energy - case.uncertainty, case.energy + case.uncertainty
        count(f"slab, {case.kind}", case.options, quiet_report(case.options), truth)
    for seed in seeds[::5]:
        options = f"{planar(seed)} -error_bound"
        fine = quiet_report(f"{options} -order 2 -mesh_cells 24")
        options += f" -order {1 + seed % 4} -mesh_cells {3 + seed % 3}"
        count("no closed form", options, quiet_report(options), fine["energy_bounds"])
    columns = "cases", "guaranteed", "false", "estimates that miss"
    kinds = [*(f"slab, {kind}" for kind in KINDS), "no closed form", "all"]
    return table(["problem", *columns], [[k, *(counts[k, c] for c in columns)] for k in kinds])


def torsion_energy(c: float) -> float:
    """Of the unit disk with the source `c > 2` and `u <= 1 - r`, which touches for `r >= 2 / c`."""
    a = 2 / c
    stored = c**2 * a**4 / 32 + (1 - a**2) / 4
    work = (1 - 1 / c) * a**2 / 2 - c * a**4 / 16 + (1 - a**2) / 2 - (1 - a**3) / 3
    return float(2 * np.pi * (stored - c * work))


def hemisphere() -> tuple[str, float]:
    """Bueler's membrane over the unit hemisphere, on the disk of radius 2, where it is zero. It is
    scaled to the unit disk, which keeps the energy."""
    a = _root(lambda a: a**2 * np.log(2 / a) - (1 - a**2), 0.1, 0.9)
    inside, outside = -(a**2 + np.log(1 - a**2)) / 2, a**4 / (1 - a**2) * np.log(2 / a)
    # Beyond r = 0.9 the obstacle goes on as its tangent cone.
    obstacle = "sqrt(1-min(4*(x^2+y^2),0.81))-0.9/sqrt(0.19)*max(2*r-0.9,0)"
    return f"-mesh disk -lower_bound {obstacle}", float(np.pi * (inside + outside))


def flat_slab(p: float) -> tuple[str, float]:
    string = String(p, -8.0, lambda s: 0 * s - 0.1, lambda s: 0 * s, [(True, 0.0)] * 2)
    return f"{SLAB} -p {p} -source -8 -lower_bound -0.1", string.energy()


def signorini() -> tuple[str, float]:
    """`u = Re (x - 1/2 + i y)^(3/2)` touches 0 on the left half of the square's bottom."""
    rho, angle = "sqrt((x-0.5)^2+y^2)", "atan2(y,x-0.5)"
    along, across = f"1.5*sqrt({rho})*cos({angle}/2)", f"-1.5*sqrt({rho})*sin({angle}/2)"
    fluxes = (
        f"-boundary_left_flux -{along} -boundary_right_flux {along} -boundary_top_flux {across}"
    )
    # The mean of `rho` over a rectangle with a corner at its origin.
    a, b, c = 0.5, 1.0, np.sqrt(1.25)
    mean = (2 * c + a**2 / b * np.log((b + c) / a) + b**2 / a * np.log((a + c) / b)) / 6
    return f"{fluxes} -boundary_bottom_lower_bound 0", float(-9 / 8 * mean)


def adaptive_study() -> str:
    cases = {
        "flat obstacle, p = 2": flat_slab(2),
        "flat obstacle, p = 4": flat_slab(4),
        "Signorini": signorini(),
        "hemisphere": hemisphere(),
        "torsion": ("-mesh disk -source 5 -upper_bound 1-r", torsion_energy(5)),
    }
    rows = []
    for name, (options, exact) in cases.items():
        for order, tolerance in (1, 2e-3), (2, 1e-4), (3, 3e-5):
            own = f"{options} -order {order}"
            tolerance /= 30 if name == "Signorini" else 1
            report = quiet_report(f"{own} -mesh_cells 4 -error_rtol {tolerance}")
            meshes, (lower, upper) = report["meshes"], report["energy_bounds"]
            assert lower <= exact <= upper, own
            sizes, widths = [], []
            for cells in (10, 14, 20, 28, 36):
                uniform = quiet_report(f"{own} -mesh_cells {cells} -error_bound")
                sizes.append(uniform["u_unknowns"])
                widths.append(uniform["error_bound"])
            rate, offset = np.polyfit(np.log(sizes), np.log(widths), 1)
            needed = float(f"{np.exp((np.log(report['error_bound']) - offset) / rate):.2g}")
            rows.append(
                [
                    name,
                    order,
                    "yes" if report["bounds_guaranteed"] else "no",
                    f"{report['error_bound']:.1e}",
                    f"{(upper - lower) / (upper - exact):.1f}",
                    f"{(upper - lower) / abs(report['energy'] - exact):.1f}",
                    f"{meshes[-1]['u_unknowns']:,}",
                    f"{needed:,.0f}",
                    max(mesh["iterations"] for mesh in meshes[1:] or meshes),
                ]
            )
    head = ["case", "order", "guaranteed", "bound", "width over error of `E(v)`", "of `energy`"]
    return table([*head, "unknowns", "uniform", "Schur solves"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", nargs="?", choices=["random", "adaptive"], help="or both")
    parser.add_argument("--seeds", type=int, nargs=2, help="the first and the end; writes no page")
    parser.add_argument("--verbose", action="store_true", help="prints each estimate")
    chosen = parser.parse_args()
    if chosen.table != "adaptive":
        text = random_study(range(*chosen.seeds or [420]), chosen.verbose)
        publish(None if chosen.seeds else "accuracy.md", "random obstacles", text)
    if chosen.table != "random":
        publish("accuracy.md", "adapted obstacles", adaptive_study())
