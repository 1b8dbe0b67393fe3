"""Problems with bounds on u, and their right answers."""

import numpy as np
from scipy.optimize import brentq

DISTANCE = "min(min(x,1-x),min(y,1-y))"
CASES = {
    "cap": "-lower_bound 0.3-3*((x-0.5)^2+(y-0.5)^2)",
    "waves": "-source -8 -lower_bound 0.4*sin(9*x)*sin(7*y)*sqrt(x*(1-x)*y*(1-y))-0.05",
    "torsion": f"-source 10 -lower_bound 0-{DISTANCE} -upper_bound {DISTANCE}",
}
EXPONENTS = 1.2, 2, 4, 10
# On the 64 x 64 square, by another code's direct solves to a gap of 1e-11.
ENERGIES = {
    "cap": (0.33365362, 0.14732182, 0.028988318, 7.7654633e-4),
    "waves": (-0.046158549, -0.21024814, -0.31497046, -0.34721418),
    "torsion": (-0.89383409, -1.2040789, -1.4377741, -1.5750069),
}


def rod_under_ceiling(p, ceiling, load=1.0, cells=40):
    """The nodal values of `support.rod(PowerLaw(p))` under a flat ceiling that it touches.

    The flux falls by `load / cells` at each free node, and is 0 along the contact.
    """
    h = 1 / cells

    def slopes(first):
        return np.maximum(first - load * h * np.arange(cells // 2), 0) ** (1 / (p - 1))

    first = brentq(lambda s: h * slopes(s).sum() - ceiling, 0, load / 2, xtol=1e-16)
    half = np.append(0, np.cumsum(h * slopes(first)))
    return np.append(half, half[-2::-1])
