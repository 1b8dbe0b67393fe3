"""Convex energies that need not be radial."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.arrays import Floats
from .base import GAUSS_NODES, GAUSS_WEIGHTS
from .radial import dots, norms, ratios, scaled
from .varying import Varying, as_parameter


class Density(Varying, ABC):
    """A convex and differentiable energy density `F(g)`, which need not depend on `|g|` alone.

    A density goes wherever a `Law` does. Subclass this, and define `energy` and `gradient`. Their
    argument `g` is an array (points, components). `hessian` and `inverse` are optional, and make
    the solve faster. List any parameter that has a value at each point in `by_point`.

    This density is `F = gx^2 / 2 + gy^4 / 4`:

    >>> import numpy as np
    >>> class Anisotropic(Density):
    ...     def energy(self, g):
    ...         return g[:, 0] ** 2 / 2 + g[:, 1] ** 4 / 4
    ...
    ...     def gradient(self, g):
    ...         return np.column_stack([g[:, 0], g[:, 1] ** 3])

    The solution for `D = I` satisfies `grad F(u) = load`:

    >>> from petsc4py import PETSc
    >>> from scipy import sparse
    >>> from dualtpd_snes import SaddleProblem
    >>> problem = SaddleProblem(sparse.eye(2), [1.0], Anisotropic(), load=[3.0, 8.0])
    >>> snes = PETSc.SNES().create(problem.comm)
    >>> u = problem.attach(snes, "primal")
    >>> snes.setType("dualtpd")
    >>> snes.solve(None, u)
    >>> u.array.round(3).tolist()
    [3.0, 2.0]
    """

    @abstractmethod
    def energy(self, g: Floats) -> Floats:
        """`F(g)`, an array (points,)."""

    @abstractmethod
    def gradient(self, g: Floats) -> Floats:
        """The flux `sigma = grad F(g)`, an array of the shape of `g`."""

    def hessian(self, g: Floats) -> Floats | None:
        """The Hessian of `F`, an array (points, components, components). By default the solver uses
        finite differences of `gradient`."""
        return None

    def inverse(self, s: Floats) -> Floats | None:
        """The `g` whose gradient is `s`, if that has a closed form. It only saves time."""
        return None


class FluxDensity(Density):
    """A density given by its gradient alone. `energy` integrates `gradient(t g).g` over `t` from 0
    to 1, to a few digits."""

    def energy(self, g: Floats) -> Floats:
        # Powers below 1 are smooth in the root of the distance.
        nodes, weights = GAUSS_NODES**2, 2 * GAUSS_NODES * GAUSS_WEIGHTS
        slopes = [dots(self.gradient(node * g), g) for node in nodes]
        return np.asarray(weights @ np.array(slopes))


def energy_of(density: Density, g: Floats) -> Floats:
    return np.asarray(density.energy(g), dtype=float).reshape(len(g))


def gradient_of(density: Density, g: Floats) -> Floats:
    values = np.array(density.gradient(g), dtype=float, order="C").reshape(g.shape)
    if g.shape[1] == 1 and not isinstance(density, FluxDensity):
        # A barrier's formula goes on beyond its pole. For reactions that is cheap to see.
        values[np.isnan(energy_of(density, g))] = np.nan
    return values


class ScaledDensity(Density):
    """`coefficient * F(g)`, which `ScaledLaw` returns for a density `F`."""

    by_point = ("density", "coefficient")

    def __init__(self, density: Density, coefficient: ArrayLike) -> None:
        self.density, self.coefficient = density, as_parameter(coefficient)

    def energy(self, g: Floats) -> Floats:
        return self.coefficient * np.ravel(self.density.energy(g))

    def gradient(self, g: Floats) -> Floats:
        return np.reshape(self.coefficient, (-1, 1)) * self.density.gradient(g)

    def hessian(self, g: Floats) -> Floats | None:
        own = self.density.hessian(g)
        if own is None:
            return None
        return np.reshape(self.coefficient, (-1, 1, 1)) * np.reshape(own, (*g.shape, g.shape[1]))

    def inverse(self, s: Floats) -> Floats | None:
        return self.density.inverse(s / np.reshape(self.coefficient, (-1, 1)))


class YieldingDensity(Density):
    """`stress |g| + F(g)`, which `YieldLaw` returns for a density `F`."""

    by_point = ("density", "stress")

    def __init__(self, density: Density, stress: ArrayLike) -> None:
        self.density, self.stress = density, as_parameter(stress)

    def energy(self, g: Floats) -> Floats:
        return self.stress * norms(g) + np.ravel(self.density.energy(g))

    def gradient(self, g: Floats) -> Floats:
        return scaled(ratios(self.stress, norms(g)), g) + self.density.gradient(g)
