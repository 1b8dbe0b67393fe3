"""The system of a SNES that offers only a saddle residual `(r, q)` and Jacobian `[[A, B], [C, E]]`.

In the host's own scaling `y = -K r`, `D = -B`, and `S = E - C K B`. For a radial law `K` is the
secant block of a fitted law. Otherwise it is `A^-1`, with its eigenvalues kept within a range.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from ..core.certifiable import Equilibration
from ..core.gap import Gap, TermGap
from ..core.stepping import Aim, Direction, Line, Linearisation, Origin, PaperBlocks
from ..core.system import Start, System
from ..core.triangular import sigma_solver
from ..laws.points import Fit
from ..linalg.fallback import FallbackHistory, view_block_solver
from ..linalg.inner import InnerSolver
from ..linalg.operators.matrix import absolute
from ..linalg.preconditioning import Preconditioning
from ..runtime.arrays import Floats, Ints, peak
from ..runtime.errors import InputError
from ..runtime.parallel import anywhere, largest, summed, total
from ..runtime.petsc_compat import free_dropped_objects
from .callbacks import HostCallbacks, HostSchur
from .fitted_law import FittedLaw

# How far a block's eigenvalues may lie from those where sigma is largest.
_RANGE = 1e9
_NUDGE = 1e-150


class _LatestSchur:
    """Holds the present `S` for the inner solver, which must not hold a reference to the system."""

    schur: HostSchur

    def product(self, x: PETSc.Vec, out: PETSc.Vec) -> None:
        self.schur.product(x, out)


class CallbackSystem(System):
    """The `System` that steps and certifies through the host's residual and Jacobian alone."""

    # An error in equilibrium would mislead the search along ds.
    usual_rtol = 1e-4
    calls_the_host = True
    inner: InnerSolver

    def __init__(self, snes: PETSc.SNES, fits_the_law: bool) -> None:
        self.comm, self._prefix = snes.comm.tompi4py(), snes.getOptionsPrefix() or ""
        self._host = host = HostCallbacks(snes)
        self._first, self._second = host.fields.first, host.fields.second
        self._x, self._f = host.generic.duplicate(), host.generic.duplicate()
        with np.errstate(all="ignore"):
            self._law = FittedLaw.if_radial(snes, host) if fits_the_law else None
        self._latest, self._sigma_ksp = _LatestSchur(), PETSc.KSP()
        prefix, kind = self._prefix + "fieldsplit_u_", Preconditioning(host.blocks.largest)
        self.inner = InnerSolver(self.comm, prefix, kind, FallbackHistory(), self._latest.product)
        self._snes = PETSc.SNES()

    def load(self, snes: PETSc.SNES, b: PETSc.Vec | None, x: PETSc.Vec, start: Start) -> Origin:
        self._snes = snes
        x.copy(self._x)
        if not math.isfinite(x.norm()):
            self._x.set(0)
        is_zero, self._is_blank = not self._x.norm(), not anywhere(self.comm, self.sigma.any())
        self._evaluate_or_nudge()
        self._load = self._f.norm() if is_zero else 0.0
        return Origin.ZERO if self._is_blank else start.origin

    def finish(self) -> None:
        self._snes = PETSc.SNES()

    def _residual(self, x: PETSc.Vec, out: PETSc.Vec | None = None) -> PETSc.Vec:
        return self._host.residual(self._snes, x, out)

    def _evaluate_or_nudge(self) -> None:
        """Evaluates, and moves `sigma` off 0 if the residual is NaN there, as `|sigma|^k sigma` is
        for `k < 0`."""
        self._evaluate()
        at_origin = self._first[np.abs(self.sigma) < _NUDGE]
        if math.isnan(self.work) and anywhere(self.comm, len(at_origin)):
            self._x.array[at_origin] = _NUDGE
            self._evaluate()

    def _evaluate(self) -> None:
        """Computes the residual, the Jacobian and the gap. The host is last called at the
        iterate."""
        host, x = self._host, self._x
        # Every step makes new matrices and vectors.
        free_dropped_objects(self._snes.comm)
        is_nudged = self._is_blank and anywhere(self.comm, self.sigma.any())
        needs_odd_part = is_nudged if self._is_blank else self._law
        odd_part = host.odd_part(self._snes, x) if needs_odd_part else np.zeros(len(self._first))
        self._residual(x, self._f)
        if is_nudged:
            self._f.array[self._first] -= odd_part
        self.fenchel_young = self.work = math.nan
        if not math.isfinite(self._f.norm()):
            return
        A, self._B, self._C, self._E = host.jacobian(self._snes, x)
        self._dense = host.blocks.dense(A)
        with np.errstate(all="ignore"):
            self._measure(odd_part)

    def _measure(self, odd_part: Floats) -> None:
        r, strain = self._r, self._B * self._second_field(self.u)
        gap = None
        if self._law and not self._is_blank:
            gap = self._law.fit(self._x, odd_part, r, self._dense)
        self._is_fitted, self._is_softened = gap is not None, False
        self.work, squares = summed(self.comm, [np.abs(self.sigma) @ np.abs(strain.array_r), r @ r])
        if gap is None:
            flux = self._host.blocks.matrix(self._regularised_inverses()) * self._first_field(r)
            # Where sigma is wrongly zero, a stiff block hides the error from r . K r.
            misfit = squares / (strain.norm() or 1.0) ** 2
            gap = max(total(self.comm, abs(r @ flux.array_r)), self.work * misfit * (misfit > 1e-4))
        self.fenchel_young = abs(gap) + self.work * 1e4 * self._boundary_misfit() ** 2

    def _boundary_misfit(self) -> float:
        """The largest residual of an identity row, as a fraction of `max |u|`."""
        misfit, size = largest(self.comm, [peak(self._identity_rows()[1]), peak(self.u)])
        return float(misfit / max(size, misfit)) if misfit > 1e-14 * size else 0.0

    def _identity_rows(self) -> tuple[Ints, Floats]:
        """The rows of `q` that prescribe `u`, and `u - value` in each."""
        rows = np.flatnonzero(np.diff(self._C.getValuesCSR()[0]) == 0)
        diagonal = self._E.getDiagonal().array_r[rows] if self._E else np.ones(len(rows))
        return rows, self._q[rows] / diagonal

    def publish(self, x: PETSc.Vec, f: PETSc.Vec) -> float:
        self._x.copy(x)
        self._f.copy(f)
        return float(f.norm())

    @property
    def sigma(self) -> Floats:
        return np.asarray(self._x.array_r[self._first])

    @property
    def u(self) -> Floats:
        return np.asarray(self._x.array_r[self._second])

    @property
    def _r(self) -> Floats:
        return np.asarray(self._f.array_r[self._first])

    @property
    def _q(self) -> Floats:
        return np.asarray(self._f.array_r[self._second])

    def _first_field(self, values: Floats) -> PETSc.Vec:
        vector = self._B.createVecLeft()
        vector.array[:] = values
        return vector

    def _second_field(self, values: Floats) -> PETSc.Vec:
        vector = self._C.createVecLeft()
        vector.array[:] = values
        return vector

    def _regularised_inverses(self) -> list[Floats]:
        host, sigma, spectra = self._host, self.sigma, []
        strongest = np.array([0.0, 1.0])
        for members, a, w in zip(host.blocks.members, self._dense, host.weights, strict=True):
            a = a / w[:, None, None]
            broken = ~np.isfinite(a).all(axis=(1, 2)) | self._is_blank
            a[broken] = np.eye(a.shape[1])
            values, vectors = np.linalg.eigh((a + a.transpose(0, 2, 1)) / 2)
            spectra.append((values, vectors, broken))
            sizes = np.where(broken, 0, np.linalg.norm(sigma[members], axis=1))
            if sizes.max() > strongest[0] and values[sizes.argmax()].mean() > 0:
                strongest = np.array([sizes.max(), values[sizes.argmax()].mean()])
        holds_it = strongest[0] == largest(self.comm, strongest[:1])[0]
        typical = largest(self.comm, [strongest[1] * holds_it])[0]

        inverses = []
        for (values, vectors, broken), w in zip(spectra, host.weights, strict=True):
            values[broken] = typical
            values = w[:, None] * np.clip(values, typical / _RANGE, typical * _RANGE)
            inverses.append(vectors / values[:, None] @ vectors.transpose(0, 2, 1))
        return inverses

    def linearise_at_zero(self) -> Linearisation:
        return self.linearise(Aim(1.0))

    def soften(self, gap: float) -> None:
        if self._law and self._is_fitted:
            self._law.soften(gap)
            self._is_softened = True

    def linearise(self, aim: Aim, paper: PaperBlocks | None = None) -> Linearisation:
        if paper and not paper.jacobian:
            raise InputError("the mass block needs the law, from an attached SaddleProblem")
        blocks, y = self._host.blocks, None
        if self._law and self._is_fitted:
            inverses, y = self._law.secant(max(aim.gap, min(1.0, self.fenchel_young_gap)))
        else:
            inverses = self._regularised_inverses()
        K, is_first = blocks.matrix(inverses), not self._sigma_ksp
        block = blocks.matrix([np.linalg.inv(inverse) for inverse in inverses])
        self._sigma_ksp = sigma_solver(self._prefix, block, K)
        if y is None:
            y = np.zeros(len(self._first))
            self.add_flux(-self._r, y)
        self._schur = self._latest.schur = HostSchur(K, self._B, self._C, self._E)
        self._complete(self._schur, aim)
        if is_first:
            self.inner.is_symmetric = self._schur.is_symmetric()
        self.inner.set_matrix(self._schur.matrix)
        return Linearisation(y, Fit.ROUGH)

    def _complete(self, schur: HostSchur, aim: Aim) -> None:
        """Adds to `S` whatever the host's Jacobian lacks."""

    def _curvature(self, du: PETSc.Vec) -> float:
        return float(abs(du.dot(self._E * du))) if self._E else 0.0

    def equilibrium_residual(self, y: Floats) -> PETSc.Vec:
        right = -(self._C * self._first_field(y))
        right.array[:] -= self._q
        self._prescribed = self._schur.reduce(right)
        return right

    def solve_schur(
        self, right: PETSc.Vec, rtol: float, if_slow: float = 0.0
    ) -> tuple[PETSc.Vec, float | None]:
        du = right.duplicate()
        remainder = self.inner.solve(right, du, min(rtol, 1e-8) if self._is_blank else rtol, 0.0)
        du.array[self._schur.fixed] = 0
        du.axpy(1, self._prescribed)
        return du, remainder

    def strain(self, du: PETSc.Vec) -> Floats:
        return np.asarray(-(self._B * du).array_r)

    def add_flux(self, strain: Floats, out: Floats) -> None:
        flux = self._B.createVecLeft()
        self._sigma_ksp.solve(self._first_field(strain), flux)
        out += flux.array_r

    def _moved(self, direction: Direction, primal: float, dual: float) -> PETSc.Vec:
        x = self._x.copy()
        x.array[self._first] += dual * direction.ds
        x.array[self._second] += primal * direction.du.array_r
        return x

    def primal_line(self, direction: Direction, fit: Fit) -> Line | None:
        if not (self._law and (self._is_fitted or self._is_blank)):
            return None
        if self._prescribed.norm():
            # Only a full step meets the identity rows.
            return Line(lambda t: 0.0, math.nan)
        if self._is_blank:
            x = self._moved(direction, 0.0, 1.0)
            odd_part = self._host.odd_part(self._snes, x)
            r = self._residual(x).array_r[self._first]
            dense = self._host.blocks.dense(self._host.jacobian(self._snes, x)[0])
            if self._law.fit(x, odd_part, r, dense) is None:
                return None
        curvature = self._curvature(direction.du)
        return self._law.primal_line(direction.dg, self.sigma + direction.ds, curvature)

    def dual_line(self, direction: Direction) -> tuple[Line, float]:
        """As `Steppable.dual_line`. Without a fitted law, `u` and `sigma` take the same step
        length, and the line is that of the dual energy."""
        signed = self._host.signs * direction.ds
        products = [self._r @ signed, direction.dg @ signed, self._q @ direction.du.array_r]
        at_rest, along_dg, by_equilibrium = summed(self.comm, products)

        def slope(t: float) -> float:
            f = self._residual(self._moved(direction, 1.0 if self._is_fitted else t, t))
            result = total(self.comm, f.array_r[self._first] @ signed)
            return math.inf if math.isnan(result) else result

        if self._law and self._is_softened:
            return self._law.dual_line(direction.dg, direction.ds), by_equilibrium
        if self._is_fitted:
            return Line(slope, at_rest - along_dg), by_equilibrium
        # Only a full step meets the second field's equations, which are linear.
        is_far = abs(by_equilibrium) > 0.1 * abs(at_rest - along_dg)
        return Line(slope, math.nan if is_far else at_rest), 0.0

    def move(self, direction: Direction, primal: float, dual: float) -> bool:
        self._x, self._is_blank = self._moved(direction, primal, dual), False
        self._evaluate_or_nudge()
        return primal == 1 or not self._E

    def gap(self) -> Gap:
        return Gap((TermGap(self.fenchel_young, self.work),))

    def equilibration(self) -> Equilibration:
        if not self._sigma_ksp:
            self.linearise(Aim(1.0))
        residual = self._second_field(self._q) * self._schur.signs
        residual.array[self._schur.fixed] = 0
        sizes = absolute(self._C) * abs(self._first_field(self.sigma))
        if self._E:
            sizes += absolute(self._E) * abs(self._second_field(self.u))
        sizes = np.array(sizes.array_r)
        return _Equilibration(self._schur, self.gap(), residual, sizes, self.sigma, residual)

    def flux_at_rest(self) -> Floats | None:
        return None if self._f.norm() or self.work else self.sigma

    def load_norm(self) -> float:
        return float(self._load)

    def field_error(self, negligible: float) -> float:
        if not (self._law and self._is_fitted):
            return 0.0

        def at_unknowns(values: Floats) -> Floats:
            return np.array((absolute(self._C) * self._first_field(values)).array_r)

        return self._law.field_error(at_unknowns, negligible)

    def view(self, viewer: PETSc.Viewer) -> None:
        kind = "secant" if self._law else "jacobian"
        viewer.printfASCII(
            f"  from callbacks, with {kind} blocks of size {self._host.blocks.largest}\n"
        )
        if self._sigma_ksp:
            view_block_solver(viewer, "sigma", self._sigma_ksp)
        self.inner.view(viewer)

    def destroy(self) -> None:
        for owned in (self._sigma_ksp, self.inner, self._x, self._f):
            if owned:
                owned.destroy()


@dataclass
class _Equilibration:
    """The `Equilibration` of a host without an energy. The gap is not evaluated again at the
    corrected `sigma`; it gains the correction's energy instead."""

    schur: HostSchur
    first_gap: Gap
    first_residual: PETSc.Vec
    sizes: Floats
    sigma: Floats
    residual: PETSc.Vec
    energy: float = 0.0  # of the corrections so far
    field_change: float = 0.0

    def corrected(self, d: PETSc.Vec) -> Equilibration:
        residual = d.duplicate()
        self.schur.product(d, residual)
        residual.aypx(-1, self.residual)
        return replace(self, residual=residual, energy=self.energy + self.first_residual.dot(d) / 2)

    def force_sizes(self) -> Floats:
        return self.sizes

    def gap(self) -> Gap:
        return replace(self.first_gap, equilibrium=self.energy)
