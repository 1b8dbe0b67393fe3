"""Some of the random slabs of scripts/studies/slabs.py, against their exact energies."""

import numpy as np
import pytest
import slabs
from support import close, run


def test_the_exact_energies_integrate_a_pole():
    pole = slabs.integral(lambda s: np.maximum(np.abs(s - 0.3), 1e-17) ** -0.2, [0.3])
    assert close(pole, (0.3**0.8 + 0.7**0.8) / 0.8, 1e-12)


@pytest.mark.parametrize(
    "seeds", [range(1, 33), pytest.param(range(33, 97), marks=pytest.mark.slow)]
)
def test_bounded_data_get_a_true_guarantee(seeds):
    for case in map(slabs.slab, seeds):
        report = run(case.options)
        # The estimates for singular data hold the energy too.
        assert case.is_within(report), case
        assert report["bounds_guaranteed"] == (case.kind != "singular"), case
