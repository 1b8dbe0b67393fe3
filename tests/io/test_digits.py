import re
from decimal import Decimal

import numpy as np
import pytest

from dualtpd_snes.io.digits import with_uncertainty


@pytest.mark.parametrize(
    "value, uncertainty, text",
    [
        (-87.2134, 0.123, "-87.21 +/- 0.13"),
        (-467.56, 0.44, "-467.6 +/- 0.5"),
        (8.1124e-7, 4.2e-9, "(8.11 +/- 0.05)e-07"),
        (12812.0, 1240.0, "(1.28 +/- 0.13)e+04"),
        (-0.001, 1.75, "0.0 +/- 1.8"),
        (0.0, 0.0, "0"),
        (0.5, 0.0, "0.5000000000000 +/- 0.0000000000005"),
    ],
)
def test_only_supported_digits_are_printed(value, uncertainty, text):
    assert with_uncertainty(value, uncertainty) == text


def test_the_printed_range_holds_the_given_one_and_little_more():
    random = np.random.default_rng(0)
    for value, share in zip(random.normal(size=500), 10 ** random.uniform(-9, 3, 500), strict=True):
        value *= 10 ** random.uniform(-20, 20)
        bar = abs(value) * share
        parts = re.fullmatch(r"\(?(\S+) \+/- ([\d.]+)\)?(e.*)?", with_uncertainty(value, bar))
        middle, reach = (Decimal(text + (parts[3] or "")) for text in parts.group(1, 2))
        assert abs(middle - Decimal(value)) + Decimal(bar) <= reach <= Decimal(1.6 * bar)
