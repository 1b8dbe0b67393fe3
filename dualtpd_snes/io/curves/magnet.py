"""A magnet's curve of the second quadrant."""

from __future__ import annotations

import numpy as np

from ...laws.table import MU0
from ...runtime.arrays import Floats
from ...runtime.errors import InputError
from ..table import Table

# No magnet's recoil is beyond these. Below the first, the table is one of J that is called B.
_RECOIL = 0.9, 100.0


def is_second_quadrant(B: Floats, H: Floats) -> bool:
    """Whether `H <= 0` throughout, and B is positive and largest at the largest H."""
    return bool(len(H) > 1 and H.max() <= 0 < B[H.argmax()] == B.max())


def magnet_curve(table: Table, B: Floats, H: Floats, advice: str) -> tuple[Floats, Floats, float]:
    """Returns `remanence - B` and `-H`, both increasing from zero, and the remanence."""
    rows = np.arange(len(B))
    rows = rows if H[0] > H[-1] else rows[::-1]
    B, H = B[rows], H[rows]
    kept = np.append(True, (np.diff(B) != 0) | (np.diff(H) != 0))
    rows, B, H = rows[kept], B[kept], H[kept]
    if H[0] < 1e-6 * H[-1]:
        raise table.error(rows[0], "a magnet's curve must reach H = 0, where B is its remanence")
    for step in np.flatnonzero(~((np.diff(B) < 0) & (np.diff(H) < 0)))[:1]:
        raise table.error(
            rows[step + 1],
            f"B and H do not both fall from B = {B[step]:g} T, H = {H[step]:g} A/m to "
            f"B = {B[step + 1]:g} T, H = {H[step + 1]:g} A/m. Give one branch of B, or name the "
            "column J if it is the polarisation",
        )
    loss, opposing = B[0] - B, H[0] - H
    # The first points may be too close together for their rounding.
    middle = max(int(np.searchsorted(opposing, opposing[-1] / 4)), 1)
    recoil = loss[middle] / (MU0 * opposing[middle])
    if not (_RECOIL[0] < recoil < _RECOIL[1] and B[0] < 3):
        raise InputError(
            f"{table.path} has a remanence of {B[0]:g} T and a recoil mu_r of {recoil:.3g}, which "
            "is no known magnet. If it holds the polarisation, name that column J; or " + advice
        )
    if len(loss) == 2:
        # A straight line needs a third point for its spline.
        loss, opposing = np.linspace(0, loss[1], 9), np.linspace(0, opposing[1], 9)
    return loss, opposing, float(B[0])
