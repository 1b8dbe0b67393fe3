"""The law that a program's pointwise function states."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from mpi4py import MPI

from ...laws.base import Law
from ...laws.checks import check_law
from ...laws.density import Density, FluxDensity
from ...laws.density_checks import NotConvex, check_at_trial_strains, trial_strains
from ...laws.recognition import recognised
from ...runtime.arrays import Bools, Floats, Ints, chunks
from ...runtime.errors import InputError
from ...runtime.parallel import anywhere
from .pointwise import Recording

_SAMPLES = 400
_ROUNDING = 2e-15


class PointwiseFunction(FluxDensity):
    """A program's `f1(u_x)` or `f0(u)`, less any finite value at zero, as a density's gradient. The
    argument's components are in the orthonormal `basis`, if there is one."""

    by_point = ("points", "at_zero", "side")

    def __init__(
        self, recording: Recording, points: Ints, basis: Floats | None, gain: float, scale: float
    ) -> None:
        """A time stepper may multiply the argument by a `gain`, and the output by a `scale`."""
        self.gain, self._scale = gain, scale
        self._recording, self.points, self._basis = recording, points, basis
        self.at_zero: Floats | float = 0.0
        self.side: Floats | float = 0.0
        size = recording.size(recording.form.is_flux) if basis is None else len(basis)
        self.shape = len(points), size
        at_zero = self.gradient(np.zeros(self.shape))
        # A monotone function that is infinite at zero lives on one side. -1 / u goes on beyond it.
        if np.isinf(at_zero).any():
            self.side = np.where(np.isinf(at_zero), -np.sign(at_zero), 0.0)
        if (at_zero := np.nan_to_num(at_zero, posinf=0, neginf=0)).any():
            self.at_zero = at_zero

    def gradient(self, g: Floats) -> Floats:
        recording, basis = self._recording, self._basis
        argument = g if self.gain == 1 else self.gain * g
        flux = recording.output(
            self.points, argument if basis is None else argument @ basis, recording.form.is_flux
        )
        flux = flux if basis is None else flux @ basis.T
        flux *= self._scale
        if np.ndim(self.side):
            flux[self.side * g < 0] = np.nan
        return flux - self.at_zero if np.ndim(self.at_zero) else flux

    def law(self) -> Law | Density:
        """The simplest law that equals this function. Raises InputError if it is not monotone."""
        rounding = np.abs(self.at_zero).max(axis=1) if np.ndim(self.at_zero) else 0.0
        law = recognised(self, self.shape, _ROUNDING * rounding)
        with self.naming():
            try:
                sample = self.at(_sample_of(len(self.points)))
                check_at_trial_strains(sample, (len(sample.points), self.shape[1]))
            except NotConvex as error:
                # It may still be monotone on a range, or up to a pole.
                try:
                    check_law(law, self.shape)
                except InputError:
                    raise error from None
        return law

    @contextmanager
    def naming(self) -> Iterator[None]:
        """Puts this function's name into the message of any InputError from the block."""
        try:
            yield
        except InputError as error:
            cause = str(error).split(": ", 1)[-1].replace("not convex", "not monotone")
            cause = cause.replace("its slope", "it")
            raise _refusal(self._recording, f"is refused because {cause}") from None


def _sample_of(count: int) -> Ints:
    return np.random.default_rng(0).integers(count or 1, size=_SAMPLES if count else 0)


def _refusal(recording: Recording, cause: str) -> InputError:
    return InputError(
        f"the PetscDS's {recording.form.name} {cause}. DualTPD minimises a convex energy: f1 must "
        "be the derivative of a convex function of grad u, and f0 of one of u. For "
        "other terms, compose D and a law onto the SNES, which then keeps its own residual"
    )


def _differ(first: Floats, second: Floats) -> Bools:
    """Whether the two arrays differ by more than rounding error, at each point."""
    sizes = np.abs(first).max(axis=1, keepdims=True)
    is_equal = (np.abs(first - second) <= 1e-13 * sizes) | np.isnan(first) & np.isnan(second)
    return np.asarray(~(is_equal | (first == second)).all(axis=1))


def refuse_couplings(recording: Recording) -> None:
    """Raises InputError unless `f1` in the cells depends on `u_x` alone, and `f0` on `u` alone."""
    points, is_flux = _sample_of(len(recording)), recording.form.is_flux
    for of_gradient in (False, True):
        if of_gradient == is_flux and not (is_flux and recording.form.is_boundary):
            continue
        strains = trial_strains(len(points), recording.size(of_gradient))
        first, second = (recording.output(points, g, of_gradient) for g in (strains, -2 * strains))
        if _differ(first, second).any():
            raise _refusal(recording, f"depends on {'grad u' if of_gradient else 'u'}")


def responds(recording: Recording) -> Bools:
    """The points at which the output depends on its argument. Elsewhere it is a load."""
    found, is_flux = np.zeros(len(recording), bool), recording.form.is_flux
    direction = np.random.default_rng(0).uniform(0.5, 1, recording.size(is_flux))
    for run in chunks(len(recording)):
        points = np.arange(run.start, run.stop)
        at_zero = recording.output(points, np.zeros((len(points), len(direction))), is_flux)
        # A monotone function that is constant out to both ends is constant between them.
        for size in (1e15, -1e15):
            there = recording.output(points, np.tile(size * direction, (len(points), 1)), is_flux)
            found[run] |= (there != at_zero).any(axis=1)
            if found[run].all():
                break
    return found


def strain_basis(comm: MPI.Comm, recording: Recording) -> Floats | None:
    """Collective. An orthonormal basis of the symmetric matrices, if the flux is symmetric and
    depends only on the symmetric gradient. Otherwise None."""
    d, points = recording.space, _sample_of(len(recording))
    if not recording.form.is_flux or recording.components != d or d == 1:
        return None
    pairs = list(itertools.combinations_with_replacement(range(d), 2))
    basis = np.zeros((len(pairs), d, d))
    for unit, (i, j) in zip(basis, pairs, strict=True):
        unit[i, j] = unit[j, i] = 1 if i == j else 0.5**0.5
    basis = basis.reshape(len(pairs), d * d)
    g, projector = trial_strains(len(points), d * d), basis.T @ basis
    for size in np.logspace(0, -30, 11):
        flux, symmetric = (recording.output(points, size * e, True) for e in (g, g @ projector))
        # Beyond a limit on the strain, the flux shows nothing.
        if np.isfinite(flux + symmetric).all():
            break
    misfit, size = (np.abs(each).max(axis=1) for each in (flux - symmetric @ projector, flux))
    return None if anywhere(comm, (misfit > 1e-10 * size).any()) else basis
