"""Laws of one's own. The command finds this file beside the options file that names them."""

import numpy as np
from numpy.typing import NDArray

import dualtpd_snes


class AxisPowers(dualtpd_snes.Density):
    """`F = sum |g_i|^p_i / p_i`."""

    def __init__(self, *p: float) -> None:
        self.p = np.array(p)

    def energy(self, g: NDArray) -> NDArray:
        return (np.abs(g) ** self.p / self.p).sum(axis=1)

    def gradient(self, g: NDArray) -> NDArray:
        return np.sign(g) * np.abs(g) ** (self.p - 1)


class Forchheimer(dualtpd_snes.Law):
    """The pressure's gradient, as the flux of a fast flow through a porous medium drives it."""

    def __init__(self, inertia: float) -> None:
        self.inertia = inertia

    def inverse(self, s: NDArray) -> NDArray:
        return s + self.inertia * s**2
