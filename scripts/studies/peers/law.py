"""A case's law at the quadrature points, in NumPy. The peers' own tables and powers are slower."""

import numpy as np
from newton import Case


def coefficients(
    case: Case, iron: np.ndarray, b: np.ndarray, linear: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`nu` and `bend` of the tangent `nu I + bend g g^T`, where `b = |g|`; or the start's."""
    b = np.ones_like(b) if linear else np.maximum(b, 1e-6 * b.max() or 1e-6)
    if p := float(case["p"]):
        nu = b ** (p - 2)
        slope = (p - 1) * nu
    elif "B" in case:
        nu, slope = np.full((2, len(b)), float(case["air"]))
        B, H, own = case["B"], case["H"], b[iron]
        nu[iron], slope[iron] = np.interp(own, B, H) / own, np.interp(own, B, np.gradient(H, B))
    else:
        decay = 73.89 * np.exp(-b)
        nu, slope = 10 + decay, 10 + (1 - b) * decay
    return nu, np.zeros_like(b) if linear else (slope - nu) / b**2


def stored(case: Case, iron: np.ndarray, b: np.ndarray) -> np.ndarray:
    if p := float(case["p"]):
        return b**p / p
    if "B" not in case:
        return 5 * b * b + 73.89 * (1 - (1 + b) * np.exp(-b))
    B, H, W, own, result = case["B"], case["H"], case["W"], b[iron], case["air"] * b * b / 2
    piece = np.searchsorted(B, own, side="right") - 1
    result[iron] = W[piece] + (own - B[piece]) * (H[piece] + np.interp(own, B, H)) / 2
    return result
