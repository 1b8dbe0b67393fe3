"""Exact energies, with no mesh error."""

import numpy as np
from scipy import special
from support import MU0, STEEL

from dualtpd_snes import TableLaw

# With f = 1: the first is published, and the second comes from another code's two-sided bounds.
LSHAPE = {2: (-0.107037905, -0.107037895), 4: (-0.3433342091, -0.3433342079)}
STEEL_LAW = TableLaw(*np.loadtxt(STEEL, delimiter=",", skiprows=1).T)


def ball_energy(p, dimension=2):
    """With f = 1, sigma is -x / d whatever the law."""
    q, surface = p / (p - 1), 2 * np.pi * (dimension - 1)
    return -surface / q * dimension**-q / (q + dimension)


def slab_energy(p):
    """Of a unit volume in which |sigma| rises evenly from 0 to 1."""
    q = p / (p - 1)
    return -1 / q / (q + 1)


def cube_energy():
    """For p = 2 and f = 1, from the Fourier series."""
    i, j, k = np.meshgrid(*[np.arange(1, 300, 2.0)] * 3, sparse=True)
    return -8192 / np.pi**8 * (1 / ((i * j * k) ** 2 * (i * i + j * j + k * k))).sum()


def _mean_coenergy(H, weights=None):
    B = STEEL_LAW.inverse(H)
    return np.average(B * H - STEEL_LAW.energy(B), weights=weights)


def _middles(low, high, count=400000):
    return low + (high - low) * (np.arange(count) + 0.5) / count


def steel_slab_energy(low, high):
    """Of a unit volume in which H rises evenly."""
    return -_mean_coenergy(_middles(low, high))


def ring_energy(current, wire, inner, outer, boundary):
    """A round wire inside a steel ring, with these radii: H = I / (2 pi r) outside the wire."""
    r = _middles(inner, outer)
    steel = np.pi * (outer**2 - inner**2) * _mean_coenergy(current / (2 * np.pi * r), r)
    air = 1 / 4 + np.log(inner / wire) + np.log(boundary / outer)
    return -steel - MU0 * current**2 / (4 * np.pi) * air


def ring_inductance(r, z, other_r, other_z):
    m = 4 * r * other_r / ((r + other_r) ** 2 + (z - other_z) ** 2)
    ellipses = (2 - m) * special.ellipk(m) - 2 * special.ellipe(m)
    return MU0 * np.sqrt(r * other_r / m) * ellipses
