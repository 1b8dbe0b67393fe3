"""Which kind a law is of."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import rows_by_value
from ..laws.base import Law
from ..laws.density import Density
from ..laws.inverse import inverted
from ..laws.outline import bounds_of, smooth_part, without_yield
from ..laws.piecewise import PiecewiseLaw
from ..laws.varying import Which
from .general import General
from .limited import Limited
from .mirrored import Capped, Mirrored
from .mixed import Mixed
from .response import Response
from .smooth import Smooth
from .yielding import Yielding


@dataclass
class Conjugate:
    """The law whose energy is another one's convex conjugate."""

    law: Law | Density
    reach: float  # see `Response.confine`

    def at(self, points: Which) -> Conjugate:
        return Conjugate(self.law.at(points), self.reach)


Material = Law | Density | Conjugate


def response_of(law: Material) -> Response:
    if isinstance(law, Conjugate):
        (response := response_of(law.law)).confine(law.reach)
        return (
            Smooth(inverted(response.law)) if isinstance(response, Smooth) else Mirrored(response)
        )
    if isinstance(law, Density):
        smooth, stress = smooth_part(law)
        return Yielding(stress, General(smooth)) if np.any(stress) else General(smooth)
    if isinstance(law, PiecewiseLaw):
        groups = [(response_of(each), which) for each, which in law.groups()]
        return Smooth(law) if all(isinstance(each, Smooth) for each, _ in groups) else Mixed(groups)
    rest, stress = without_yield(law)
    if rest is None:
        return Yielding(stress, None)
    limit, cap = bounds_of(rest)
    kinds = np.select([np.equal(limit, 0), np.isfinite(limit), np.isfinite(cap)], [1, 2, 3])
    if np.ptp(kinds):
        return Mixed([(response_of(law.at(which)), which) for _, which in rows_by_value(kinds)])
    kind = kinds.flat[0]
    base = Capped(rest, cap) if kind == 3 else Limited(rest, limit) if kind == 2 else Smooth(rest)
    return Yielding(stress, None if kind == 1 else base) if np.any(stress) else base
