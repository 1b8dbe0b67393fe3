"""A density with a radial law along each axis, as of anisotropic steel."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..runtime.arrays import Floats
from ..runtime.errors import InputError
from .base import Law
from .density import Density
from .outline import bounds_of, without_yield
from .varying import varies


class OrthotropicDensity(Density):
    """A radial law along each axis: `F(g) = sum_i F_i(|g_i|)`, with `F_i` the energy of `laws[i]`.

    Give one law for each component of `g`. A law must have no yield stress, no bound and no array
    parameter.

    >>> import numpy as np
    >>> from dualtpd_snes import LinearLaw, PowerLaw
    >>> density = OrthotropicDensity([LinearLaw(10), PowerLaw(4)])
    >>> density.gradient(np.array([[1.0, -2.0]])).tolist()
    [[10.0, -8.0]]
    """

    def __init__(self, laws: Sequence[Law]) -> None:
        self.laws = list(laws)
        for law in self.laws:
            is_plain = isinstance(law, Law) and not (varies(law) or hasattr(law, "which"))
            if not is_plain or without_yield(law)[1] or min(bounds_of(law)) < np.inf:
                raise InputError(
                    "each axis needs a radial law with no yield stress, no bound and no arrays"
                )

    def _by_axis(self, method: str, v: Floats) -> Floats:
        if v.shape[1] != len(self.laws):
            raise ValueError(f"it has {len(self.laws)} laws for {v.shape[1]} components")
        sizes = np.ascontiguousarray(np.abs(v).T)
        return np.column_stack(
            [getattr(law, method)(t) for law, t in zip(self.laws, sizes, strict=True)]
        )

    def energy(self, g: Floats) -> Floats:
        return np.asarray(self._by_axis("energy", g).sum(axis=1))

    def gradient(self, g: Floats) -> Floats:
        return np.sign(g) * self._by_axis("phi", g)

    def hessian(self, g: Floats) -> Floats:
        return np.asarray(self._by_axis("slope", g)[:, :, None] * np.eye(g.shape[1]))

    def inverse(self, s: Floats) -> Floats:
        return np.sign(s) * self._by_axis("inverse", s)
