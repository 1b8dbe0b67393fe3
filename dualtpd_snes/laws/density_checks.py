"""Whether a density is convex, and its derivatives are its energy's, on samples."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..runtime.arrays import Bools, Floats
from ..runtime.errors import InputError, shown
from .density import Density, FluxDensity, ScaledDensity, YieldingDensity
from .extended import Extended
from .radial import dots, norms
from .varying import filled, varies

_SAMPLES = 400
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class NotConvex(InputError):
    """A law is not convex at some of its samples."""


def trial_strains(points: int, components: int) -> Floats:
    """Random strains of size about 0.01 to 2, at which to check a density before a solve."""
    rng = np.random.default_rng(0)
    sizes = 10 ** rng.uniform(-2, 0.3, (_SAMPLES, 1))
    return np.resize(sizes * rng.normal(size=(_SAMPLES, components)), (points, components))


def finite_scale(density: Density, components: int) -> float:
    """The power of ten nearest to 1 by which to scale the trial strains, so that the density is
    finite at a quarter of them. A law may have its pole or its overflow at a strain of any size."""
    g = trial_strains(_SAMPLES + 1, components)
    sample = density.at(np.linspace(0, len(filled(density, 0)) - 1, len(g), dtype=int))
    samples = _Samples(sample, g, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        for exponent in (*range(0, -30, -1), *range(1, 30)):
            if (norms(samples.flux_at(10.0**exponent * g)) < 1e100).mean() > 0.25:
                return 10.0**exponent
    return 1.0


def falls_at(density: Density, g: Floats) -> Bools:
    """Whether the density's slope falls along a short line through each of the strains."""
    # It may fall in its softest direction alone.
    samples, widths = _Samples(density, g, np.random.default_rng(0)), 1e-3 * norms(g)[:, None]
    steps = [widths * unit for unit in np.eye(g.shape[1])]
    changes = np.stack([samples.flux_at(g + s) - samples.flux_at(g - s) for s in steps], 1)
    changes = np.nan_to_num(changes, posinf=0, neginf=0)
    step = widths * np.linalg.eigh(changes + changes.swapaxes(1, 2))[1][:, :, 0]
    ahead, behind = samples.flux_at(g + step), samples.flux_at(g - step)
    rounding = 1e-10 * (norms(ahead) + norms(behind)) * widths[:, 0]
    return np.asarray(dots(ahead - behind, step) < -rounding)


def check_at_trial_strains(density: Density, shape: tuple[int, int]) -> None:
    """`check_density` before a solve, at strains at which the density is finite."""
    if shape[0]:
        check_density(density, finite_scale(density, shape[1]) * trial_strains(*shape))


def check_density(density: Density, g: Floats) -> None:
    """Raises InputError if the density is not convex, or its derivatives are wrong, at a sample of
    the strains `g` or between them. `g` has one row for each point."""
    if isinstance(density, ScaledDensity | YieldingDensity):
        return check_density(density.density, g)
    if not (len(g) and np.isfinite(g).all()):
        return None
    rng, sizes = np.random.default_rng(0), norms(np.ascontiguousarray(g))
    # Far below the largest strain, a sound formula may cancel.
    large = np.flatnonzero(sizes >= 1e-2 * sizes.max())
    points = np.append(rng.choice(large, _SAMPLES), sizes.argmax())
    with np.errstate(all="ignore"):
        _Samples(density.at(points) if varies(density) else density, g[points], rng).check()
    return None


class _Samples:
    def __init__(self, density: Density, g: Floats, rng: np.random.Generator) -> None:
        self._density, self._g, self._rng = density, g, rng
        self._name = type(density.density if isinstance(density, Extended) else density).__name__

    def _call(self, method: str, g: Floats, rank: int) -> Floats:
        name, shape = f"{self._name}.{method}", (len(g), *[g.shape[1]] * rank)
        try:
            given = getattr(self._density, method)(g.copy())
            values = np.full(shape, np.nan) if given is None else np.array(given, float, order="C")
        except Exception as error:
            raise InputError(
                f"{name} fails on an array of shape {g.shape}: {type(error).__name__}: {error}"
            ) from None
        if values.shape != shape and not (g.shape[1] == 1 and values.size == len(g)):
            raise InputError(f"{name} must return the shape {shape}, not {values.shape}")
        return values.reshape(shape)

    def _refuse(
        self, is_wrong: np.ndarray, cause: Callable[[int], str], kind: type[InputError] = InputError
    ) -> None:
        if is_wrong.any():
            at = int(is_wrong.argmax())
            raise kind(f"{self._name}: {cause(at)}, near g = {shown(self._g[at])}")

    def flux_at(self, g: Floats) -> Floats:
        """The gradient, and NaN outside the energy's domain."""
        flux = self._call("gradient", g, 1)
        if not isinstance(self._density, FluxDensity):
            flux[~np.isfinite(self._call("energy", g, 0))] = np.nan
        return flux

    def _is_resolved(self, method: str, rank: int) -> Bools:
        """Whether the method's values are smooth over tiny steps. Far below the law's own size of
        strain, a sound formula cancels."""
        steps = 1e-6, -0.618e-4, 1.3e-3
        here, far, *near = (
            self._call(method, (1 + step) * self._g, rank).reshape(len(self._g), -1)
            for step in (0.0, 1e12, *steps)
        )
        first, *others = ((values - here) / step for values, step in zip(near, steps, strict=True))
        is_smooth = np.all([norms(slope - first) < 0.05 * norms(first) for slope in others], axis=0)
        return np.asarray(is_smooth | (far == here).all(axis=1))

    def check(self) -> None:
        g = self._g
        energy, flux = self._call("energy", g, 0), self._call("gradient", g, 1)
        self._call("inverse", np.nan_to_num(flux), 1)
        flux[~np.isfinite(energy)] = np.nan
        if not np.isfinite(norms(flux)).any():
            raise InputError(f"{self._name}: its energy or its gradient is never finite")
        if not isinstance(self._density, FluxDensity):
            self._check_derivatives(energy, flux)
        elif g.shape[1] > 1:
            self._check_symmetry(flux)
        others = g[self._rng.permutation(len(g))] * self._rng.uniform(0, 1, (len(g), 1))
        for step in (others - g, self._short_steps(1e-1), self._short_steps(1e-3)):
            there = self.flux_at(g + step)
            rounding = 1e-10 * (norms(flux) + norms(there)) * norms(step)
            self._refuse(
                dots(there - flux, step) < -rounding,
                lambda _: "it is not convex: its slope falls along a line",
                NotConvex,
            )

    def _short_steps(self, fraction: float) -> Floats:
        """Random steps of that relative size. They change no component's sign, since many densities
        are not smooth on the axes."""
        return fraction * self._g * self._rng.uniform(-1, 1, self._g.shape)

    def _check_symmetry(self, flux: Floats) -> None:
        """A flux whose Jacobian is not symmetric is the gradient of no energy."""
        steps = [self._short_steps(1e-4) for _ in range(2)]
        first, second = (
            self._call("gradient", self._g + step, 1) - self._call("gradient", self._g - step, 1)
            for step in steps
        )
        skew = np.abs(dots(first, steps[1]) - dots(second, steps[0]))
        size = norms(first) * norms(steps[1]) + norms(second) * norms(steps[0])
        is_wrong = skew > 1e-4 * size + 1e-14 * norms(flux) * norms(steps[0])
        is_wrong &= is_wrong.any() and self._is_resolved("gradient", 1)
        # A few steps may cross a jump of the Jacobian.
        self._refuse(
            is_wrong & (is_wrong.mean() > 0.05),
            lambda _: "it is the gradient of no energy: its Jacobian is not symmetric",
        )

    def _check_derivatives(self, energy: Floats, flux: Floats) -> None:
        g, step = self._g, self._short_steps(1e-3)
        change = self._call("gradient", g + step, 1) - flux
        rise = self._call("energy", g + step, 0) - energy
        places = [g + (1 + node) / 2 * step for node in _NODES]
        mean = np.tensordot(_WEIGHTS / 2, [self._call("gradient", p, 1) for p in places], 1)
        # A kink in the gradient costs the quadrature a part of the change.
        allowed = 0.2 * np.abs(change * step).sum(axis=1) + 1e-6 * np.abs(flux * step).sum(axis=1)
        allowed += 1e-12 * np.abs(energy) + 1e-9 * np.nanmedian(np.abs(energy)) + 4e-16
        is_wrong = np.abs(rise - dots(mean, step)) > allowed
        self._refuse(
            is_wrong & (is_wrong.any() and self._is_resolved("energy", 0)),
            lambda at: (
                f"gradient is not the derivative of energy: over a short step it gives a change "
                f"of {dots(mean, step)[at]:.6g}, and energy one of {rise[at]:.6g}"
            ),
        )
        dense = np.tensordot(_WEIGHTS / 2, [self._call("hessian", p, 2) for p in places], 1)
        misfit = norms(np.einsum("pij,pj->pi", dense, step) - change)
        is_wrong = misfit > 1e-2 * norms(change) + 1e-10 * norms(flux)
        is_wrong &= is_wrong.any() and self._is_resolved("gradient", 1)
        # A few steps may cross a jump of the Hessian.
        self._refuse(
            is_wrong & (is_wrong.mean() > 0.05),
            lambda _: "hessian is not the derivative of gradient",
        )
