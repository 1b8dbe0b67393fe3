"""Chooses the constitutive kernel that fits a law."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...runtime.arrays import rows_by_value
from ..base import Law
from ..density import Density
from ..inverse import inverted
from ..outline import (
    bounds_of,
    is_finite_at,
    is_nearly_kinked,
    smooth_part,
    without_wall,
    without_yield,
)
from ..piecewise import PiecewiseLaw
from ..varying import Which
from .base import ConstitutiveKernel
from .bounded_flux import BoundedFlux
from .contact import Contact, OneSided
from .general import General
from .mirrored import BoundedStrain, Mirrored
from .mixed import Mixed
from .nearly_kinked import NearlyKinked
from .smooth import Smooth
from .walled import Walled
from .yielding import Yielding


@dataclass
class Conjugate:
    """The law whose energy is another one's convex conjugate."""

    law: Law | Density
    reach: float  # see `ConstitutiveKernel.confine`

    def at(self, points: Which) -> Conjugate:
        return Conjugate(self.law.at(points), self.reach)


Material = Law | Density | Conjugate | OneSided


def kernel_of(law: Material, is_alone: bool = True) -> ConstitutiveKernel:
    """The kernel for this law, by its yield stress, its bounds and whether it is radial.

    `is_alone` says that the energy has no other term. Beside another term, a very small power is
    solved faster as a kink.
    """
    if isinstance(law, OneSided):
        return Contact(law)
    if isinstance(law, Conjugate):
        (kernel := kernel_of(law.law)).confine(law.reach)
        return Smooth(inverted(kernel.law)) if isinstance(kernel, Smooth) else Mirrored(kernel)
    if isinstance(law, Density):
        smooth, stress = smooth_part(law)
        return Yielding(stress, General(smooth)) if np.any(stress) else General(smooth)
    if isinstance(law, PiecewiseLaw):
        groups = [(kernel_of(each, is_alone), which) for each, which in law.groups()]
        return Smooth(law) if all(isinstance(each, Smooth) for each, _ in groups) else Mixed(groups)
    free, limit = without_wall(law)
    rest, stress = without_yield(free)
    flux_bound, strain_bound = bounds_of(rest) if rest else (0.0, np.inf)
    has_wall = limit < strain_bound
    if rest and np.isfinite(strain_bound).any():
        has_wall = has_wall | np.isfinite(strain_bound) & is_finite_at(rest, strain_bound)
    kinds = np.select(
        [
            has_wall,
            np.equal(flux_bound, 0),
            np.isfinite(flux_bound),
            np.isfinite(strain_bound),
            bool(rest) and not is_alone and is_nearly_kinked(rest or law),
        ],
        [4, 1, 2, 3, 5],
    )
    if np.ptp(kinds):
        groups = [(kernel_of(law.at(own), is_alone), own) for _, own in rows_by_value(kinds)]
        return Mixed(groups)
    kind = kinds.flat[0]
    base: ConstitutiveKernel
    if kind == 4:
        levels_off = bool(np.isfinite(flux_bound).any())
        base = Walled(rest, np.minimum(limit, strain_bound), levels_off, stress)
    elif kind == 1 or rest is None:
        return Yielding(stress, None)
    elif kind == 5:
        base = NearlyKinked(rest)
    elif kind == 3:
        base = BoundedStrain(rest, strain_bound)
    else:
        base = BoundedFlux(rest, flux_bound) if kind == 2 else Smooth(rest)
    return Yielding(stress, base) if np.any(stress) else base
