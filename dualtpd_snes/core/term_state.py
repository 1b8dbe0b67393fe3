"""One term's pointwise state `(g, s)`, with `g = D u + offset`, and all work done on it.

Throughout, `a = |g|` and `b = |grad F*(s)|`, so for a radial law `|s| = Phi(b)`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
from mpi4py import MPI

from ..laws import radial
from ..laws.base import Law
from ..laws.kernels.base import ConstitutiveKernel, Trait, united
from ..laws.kernels.choice import Material, kernel_of
from ..laws.kernels.inert import Inert
from ..laws.kernels.mixed import Mixed
from ..laws.points import Fit, Floor, Points, Sums
from ..native import compiled
from ..runtime.arrays import Floats, Ints, chunks
from ..runtime.parallel import largest, total

_NONE: Ints = np.empty(0, np.int64)


def _within(points: Ints, run: slice) -> Ints:
    """Those of the rising `points` that lie in the run, counted from its start."""
    first, last = np.searchsorted(points, [run.start, run.stop])
    return np.asarray(points[first:last] - run.start)


class TermState:
    """One term's strain `g`, flux `s` and constitutive residual at this rank's quadrature points.

    Its methods apply the law's `ConstitutiveKernel` to one chunk of points after another.
    """

    def __init__(self, weights: Floats, law: Material, s: Floats, residual: Floats) -> None:
        self.s, self.residual, self.g = s, residual, np.empty(s.shape)
        self.a, self.phi_a, self.b, self.phi_b = np.empty((4, len(s)))
        self.points = Points(self.g, s, self.a, self.phi_a, self.b, self.phi_b)
        self._reach, self._is_rough = 1.0, False
        self.use(weights, law)

    def use(
        self, weights: Floats, law: Material, inert: Ints = _NONE, is_alone: bool = True
    ) -> None:
        """Switches to these weights and this law. The `inert` points count only in the energy.
        `is_alone` is as for `kernel_of`."""
        self.weights, self.law, self.inert, self._is_alone = weights, law, inert, is_alone
        self._active_weights = weights
        if len(inert):
            self._active_weights = weights.copy()
            self._active_weights[inert] = 0
        # Chunks of the points, each with its law. `runs` may hold regularised ones for one step.
        with np.errstate(all="ignore"):
            self._true = [(run, self._kernel(run)) for run in chunks(len(weights))]
        self.runs = self._stated = self._true
        self.traits = united(each.traits for _, each in self.runs)

    def extend(self, law: Material) -> None:
        """Switches to a convex extension of the law."""
        stated = self._stated
        self.use(self.weights, law, self.inert, self._is_alone)
        self._stated = stated

    def stated_flux(self) -> Floats:
        """`grad F(g)` by the law as it was given, without any extension."""
        out = np.empty_like(self.g)
        for run, each in self._stated:
            out[run] = each.flux(self.g[run])
        return out

    def _kernel(self, run: slice) -> ConstitutiveKernel:
        law, inert = self.law.at(run), _within(self.inert, run)
        if not len(inert):
            return kernel_of(law, self._is_alone)
        groups: list[tuple[ConstitutiveKernel, Ints]]
        groups = [(Inert(kernel_of(law.at(inert))), inert)]
        active = np.delete(np.arange(run.stop - run.start), inert)
        if len(active):
            groups.insert(0, (kernel_of(law.at(active), self._is_alone), active))
        return Mixed(groups)

    def follow_law_where_inert(self) -> None:
        if len(inert := self.inert):
            self.s[inert] = Inert(kernel_of(self.law.at(inert))).flux(self.g[inert])

    def regularise(self, change: Callable[[ConstitutiveKernel], ConstitutiveKernel] | None) -> None:
        """Replaces each chunk's kernel by `change(kernel)`. None brings back the true laws."""
        self.runs = [(run, change(each)) for run, each in self.runs] if change else self._true

    def replace_kernel(self, kernel: ConstitutiveKernel) -> None:
        """Uses one kernel for all points, until `regularise(None)`."""
        self.runs = [(slice(0, len(self.weights)), kernel)]

    def soften(self, comm: MPI.Comm, gap: float) -> None:
        """Collective. Makes a degenerate law linear near the origin, adding at most a tenth to
        `gap`."""
        volume, strain = total(comm, self.weights.sum()), largest(comm, [self.largest()[0]])[0]
        self.regularise(lambda each: each.softened(0.1 * gap / (volume * strain)))

    def confine(self, reach: float, is_rough: bool) -> None:
        """As `ConstitutiveKernel.confine`."""
        self._reach, self._is_rough = reach, is_rough
        for _, each in self.runs:
            each.confine(reach, is_rough)

    def evaluate(self) -> Sums:
        """Updates the magnitudes and the residual `w (grad F*(s) - g)`. Returns this rank's
        sums."""
        sums = np.zeros(len(Sums._fields))
        for run, each in self.runs:
            sums += each.evaluate(self.weights[run], self.points.at(run), self.residual[run])
        return Sums._make(sums)

    def sums_with(self, s: Floats) -> Sums:
        """This rank's sums for `g` and another flux `s`, never rough. The state does not change."""
        sums = np.zeros(len(Sums._fields))
        for run, each in self.runs:
            points = Points.of(self.g[run], s[run])
            each.confine(self._reach)
            sums += each.evaluate(self.weights[run], points, np.empty_like(points.s))
            each.confine(self._reach, self._is_rough)
        return Sums._make(sums)

    def project_on_rest(self, s: Floats) -> None:
        """Takes `s` to the nearest flux that the true laws allow without strain."""
        for run, each in self._true:
            s[run] = each.flux_at_rest(s[run])

    def least_stiffness(self, floor: float, flux_norm: float | None, skipped: Ints) -> float:
        """The least `ConstitutiveKernel.least_stiffness` outside the `skipped` points.

        A change of the flux with the weighted norm `flux_norm` may all fall on one point.
        """
        least = math.inf
        for run, each in self._true:
            change = None if flux_norm is None else flux_norm / np.sqrt(self.weights[run])
            chords = each.least_stiffness(self.points.at(run), floor, change)
            chords[_within(skipped, run)] = math.inf
            least = min(least, np.nan_to_num(chords.min(), posinf=math.inf))
        return least

    def energy(self) -> float:
        return float(sum(self.weights[r] @ each.energy(self.g[r]) for r, each in self.runs))

    def law_flux(self, out: Floats | None = None, strain: Floats | None = None) -> Floats:
        """`grad F` at `g`, or at another `strain`."""
        out = np.empty_like(self.g) if out is None else out
        strain = self.g if strain is None else strain
        for run, each in self.runs:
            out[run] = each.flux(strain[run])
        return out

    def dot(self, first: Floats, second: Floats) -> float:
        """`sum w first.second`."""
        (count, components), result = first.shape, np.empty(1)
        compiled.weighted_dot(count, components, self._active_weights, first, second, result)
        return float(result[0])

    def slope(self, v: Floats, dv: Floats, t: float, dual: bool = False) -> float:
        """The derivative in `t` of `sum w F(v + t dv)`, or with `dual` of `F*`."""
        return sum(each.slope(self.weights[r], v[r], dv[r], t, dual) for r, each in self.runs)

    def dual_slope(self, ds: Floats, dg: Floats, t: float) -> float:
        """As `ConstitutiveKernel.dual_slope`."""
        weights, at = self.weights, self.points.at
        return sum(each.dual_slope(weights[r], at(r), ds[r], dg[r], t) for r, each in self.runs)

    def fractions_of_bound(self, v: Floats, dual: bool) -> Iterator[tuple[slice, Floats]]:
        """`v` divided by the bound on `g`, or with `dual` on `s`, in each chunk that has a
        bound."""
        for run, each in self._true:
            if each.traits & (
                Trait.BOUNDED_FLUX | Trait.NEARLY_KINKED if dual else Trait.BOUNDED_STRAIN
            ):
                yield run, v[run] / np.reshape(each.bound(dual), (-1, 1))

    def largest(self) -> tuple[float, float]:
        """This rank's largest `|g|` and largest `|s|`."""
        return self.a.max(initial=0), self.phi_b.max(initial=0)

    def stiffness_and_misfit(self) -> tuple[Floats, Floats]:
        """At each point: about `|K|`, and how far `g` is from `grad F*(s)`, up to its own size."""
        stiffness = radial.ratios(self.phi_a + self.phi_b, self.a + self.b)
        return stiffness, np.minimum(radial.norms(self.residual) / self.weights, self.a)

    def start_blocks(self, blocks: Floats) -> Fit:
        return min((each.start_blocks(blocks[run]) for run, each in self.runs), default=Fit.EXACT)

    def secant_blocks(self, floor: Floor, blocks: Floats, y: Floats) -> Fit:
        fits = (
            each.secant_blocks(self.points.at(r), floor, blocks[r], y[r]) for r, each in self.runs
        )
        return min(fits, default=Fit.EXACT)

    def tangent_blocks(self, floor: Floor, blocks: Floats, dual: bool) -> None:
        for run, each in self.runs:
            each.tangent_blocks(self.points.at(run), floor, blocks[run], dual)

    def _radial_laws(self) -> Iterator[tuple[slice, Law]]:
        """Each chunk with its `Law`, for the paper's methods, which take only radial laws."""
        for run, _ in self.runs:
            law = self.law.at(run)
            assert isinstance(law, Law)
            yield run, law

    def paper_blocks(self, jacobian: bool, shift: float, threshold: float, blocks: Floats) -> None:
        for run, law in self._radial_laws():
            radial.paper_blocks(law, self.points.at(run), jacobian, shift, threshold, blocks[run])

    def frozen_coefficient(self, epsilon: float, shift: float) -> Floats:
        result = np.empty(len(self.a))
        for run, law in self._radial_laws():
            result[run] = radial.frozen_coefficient(law, self.a[run], epsilon, shift)
        return result

    def stiffening(self) -> float:
        """The largest `Phi'(a) a / Phi(a)`, or 1."""
        a, phi = self.a, self.phi_a
        ratios = (law.slope(a[run]) * a[run] / phi[run] for run, law in self._radial_laws())
        return max((np.max(r, where=np.isfinite(r), initial=1) for r in ratios), default=1.0)
