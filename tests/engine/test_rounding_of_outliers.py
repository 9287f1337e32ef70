"""A value far from the rest of its cell is rounded on its own scale."""

import numpy as np
import pytest

from mcstudy.engine.checks.recomputing import _gaps


@pytest.mark.parametrize(("change", "beyond"), [(1e-10, False), (1e-7, True)])
def test_the_largest_of_many_tiny_pvalues(change, beyond):
    stored = np.r_[1e-10, np.logspace(-40, -20, 99)]
    assert _gaps(stored[:1], stored[:1] * (1 + change), stored)[1].item() is beyond


def test_a_common_offset_hides_no_change():
    stored = 1e9 + np.random.default_rng(1).normal(size=100)
    assert _gaps(stored, stored + 0.01, stored)[1].all()
