"""The figures that Chen, Guo, Wei and Zou print, from their coarsest mesh to their finest.

Each column belongs to one line of the table's list of cases. None marks our default method.
"""

from __future__ import annotations

Column = tuple[str, list[int] | None]

_DISK_METHODS = ("J", "M", "PGD", "PGD, step 0.2", "default")
_DISK_CASES = [f"{method}, {start}" for method in _DISK_METHODS for start in ("zero", "random")]
_EXPONENTS = [f"{m}, p = {p}" for m in ("J", "M", "default") for p in (1.05, 1.3, 1.5, 4, 10)]


def _named(names: list[str], *counts: list[int]) -> list[Column]:
    return [(name, counts[i] if i < len(counts) else None) for i, name in enumerate(names)]


COUNTS: dict[str, list[Column]] = {
    "table2": _named(
        [f"{m}, p = {p}" for p in (1.5, 4) for m in "JM"] + ["default, p = 1.5", "default, p = 4"],
        *([5] * 5, [16, 17, 17, 17, 17], [20, 20, 20, 20, 22], [26, 25, 25, 25, 25]),
    ),
    "table3": _named(
        _DISK_CASES,
        *([4, 4, 4], [11, 12, 14], [12, 11, 10], [23, 23, 24]),
        *([43, 38, 56], [51, 37, 60], [134, 133, 133], [172, 182, 192]),
    ),
    "table4": _named(
        _DISK_CASES,
        *([105, 114, 125], [114, 127, 136], [65, 65, 64], [59, 60, 62]),
        *([38, 35, 38], [70, 65, 69], [93, 93, 94], [122, 114, 112]),
    ),
    "table5": _named(
        _EXPONENTS,
        *([5] * 4, [6] * 4, [4] * 4, [22] * 4, [105, 114, 125, 127]),
        *([5] * 4, [22, 22, 22, 23], [12, 11, 10, 10], [17] * 4, [65, 65, 64, 64]),
    ),
    "table7": [("DualTPD", [18, 17, 16, 15, 14]), ("default", None)],
    "table8": [
        ("DualTPD", [18, 17, 16]),
        ("default", None),
        ("DualPD", [26, 26, 33]),
        ("PrimalTPD", [32, 48, 72]),
    ],
    "table9": _named(
        [f"{m}, p = {p}" for p in (1.5, 3) for m in ("DualTPD", "DualPD")]
        + ["default, p = 1.5", "default, p = 3"],
        *([11, 10, 10, 10], [74, 121, 200, 320], [11, 12, 12, 12], [68, 113, 185, 283]),
    ),
}
ERRORS = {
    "table1": {
        "u_l2": [1.45e-5, 3.61e-6, 9.04e-7, 2.26e-7, 5.65e-8],
        "sigma_l2": [2.11e-4, 1.06e-4, 5.29e-5, 2.64e-5, 1.32e-5],
    },
    "table6": {
        "u_l2": [1.17, 0.428, 0.139, 0.0710, 0.0350],
        "du_l2": [3.00, 1.45, 0.769, 0.398, 0.195],
        "sigma_l2": [36.4, 17.6, 9.75, 4.91, 2.44],
        "phi_l2": [5.50, 2.34, 0.241, 0.150, 0.0568],
    },
}
FERROMAGNETIC_CG_STEPS = [7.8, 9.2, 9.3, 8.8, 9.9]
FERROMAGNETIC_SECONDS = [2.6, 11, 103, 778, 6693]
