"""Boundary conditions."""

from __future__ import annotations

from dataclasses import dataclass

from . import arguments as a


@dataclass(frozen=True)
class Dirichlet:
    """`u = value`; with edge elements, for the tangential part of `u`.

    In magnetostatics `Dirichlet(0)` lets no flux cross the boundary.

    >>> Dirichlet("sin(pi*x)")
    Dirichlet(value='sin(pi*x)')
    """

    value: a.Formula = 0.0

    def __post_init__(self) -> None:
        a.check_fields(self, {"value": a.formula})


@dataclass(frozen=True)
class Neumann:
    """`sigma . n = flux`; with edge elements, `H x n = flux`.

    `Neumann(0)` is the natural condition: an insulated wall, or a plane of symmetry that the
    magnetic flux crosses at right angles.

    >>> Neumann()
    Neumann(flux=0.0)
    """

    flux: a.Formula = 0.0

    def __post_init__(self) -> None:
        a.check_fields(self, {"flux": a.formula})


@dataclass(frozen=True)
class Robin:
    """`sigma . n + coefficient u = flux` for a scalar `u`, with `coefficient >= 0`.

    A wall that loses heat at the rate `3 (u - 20)`:

    >>> Robin(3, flux=3 * 20)
    Robin(coefficient=3.0, flux=60.0)
    """

    coefficient: a.Formula
    flux: a.Formula = 0.0

    def __post_init__(self) -> None:
        a.check_fields(self, {"coefficient": a.formula, "flux": a.formula})


Condition = Dirichlet | Neumann | Robin
