"""The part of a residual that is no derivative of a convex energy, which the host assembles."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from ...runtime.arrays import Floats
from ..forms.names import listed
from ..forms.residuals import SortedResidual
from ..forms.rest_forms import RestForms
from ..forms.splitting import Integral
from ..forms.strains import Strain
from ..tabulation.integrals import TabulatedFactors
from ..tabulation.library import Host


class Rest:
    """Its `residual` and `jacobian` are those at the host's present `u`. Every method is
    collective."""

    def __init__(self, host: Host, found: SortedResidual, forms: RestForms) -> None:
        self._host, self._forms, pieces = host, forms, [*found.rest, *found.lagged]
        self.names = listed([*(piece.name for piece in pieces), *forms.opaque_names])
        self.lags = bool(found.lagged)
        self.is_active = True
        self.factors: list[TabulatedFactors] = []
        is_sure = any(f.kind == "number" for piece in pieces for f in piece.factors)
        for where in (
            () if is_sure or forms.opaque_names else dict.fromkeys(p.where for p in pieces)
        ):
            factors = [f for piece in pieces if piece.where == where for f in piece.factors]
            integral = Integral(
                where[1], where[:1], (), Strain(np.empty((0, 0)), []), [], factors, []
            )
            self.factors.append(TabulatedFactors(integral, host))

    def follow(self) -> None:
        """Finds whether the present data make the rest vanish, as a symmetric tensor does for the
        skew part of its term. The `factors` must be up to date."""
        self.is_active = not self.factors or not all(each.are_zero for each in self.factors)

    @cached_property
    def _residual(self) -> Callable[[], Floats]:
        return self._host.vector(self._forms.residual)

    def residual(self) -> Floats | float:
        return self._residual() if self.is_active and self._forms.residual else 0.0

    @cached_property
    def jacobian(self) -> Callable[[], PETSc.Mat]:
        """It has the derivatives of the lagged coefficients too."""
        return self._host.matrix(self._forms.jacobian)
