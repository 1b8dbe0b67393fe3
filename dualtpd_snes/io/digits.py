"""Numbers with only the digits that their uncertainty supports."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Context, Decimal

# No computed result has more.
_MOST_DIGITS = 12


def with_uncertainty(value: float, uncertainty: float) -> str:
    """Such as `-87.21 +/- 0.13`, or `(8.11 +/- 0.05)e-07`.

    The printed range contains the given one. The uncertainty keeps two digits if its first is 1
    or 2, and else one.
    """
    exact, bar = Decimal(value), Decimal(uncertainty)
    if not (bar or exact):
        return "0"
    bar = max(bar, abs(exact).scaleb(-_MOST_DIGITS))
    place = Decimal(1).scaleb(bar.adjusted() - (bar.scaleb(-bar.adjusted()) < 3))
    context = Context(2 * _MOST_DIGITS)
    rounded = exact.quantize(place, ROUND_HALF_EVEN, context)
    rounded = rounded or rounded.copy_abs()
    bar = (bar + abs(rounded - exact)).quantize(place, ROUND_CEILING, context)
    exponent = max(rounded.copy_abs(), bar).adjusted()
    if exponent >= -4 and place.adjusted() <= 0:
        return f"{rounded:f} +/- {bar:f}"
    return f"({rounded.scaleb(-exponent):f} +/- {bar.scaleb(-exponent):f})e{exponent:+03d}"
