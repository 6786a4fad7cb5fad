import numpy as np
import pytest

from sktime_cpd.calibration._counting import count_crossings


def test_crossings_are_counted_per_row_at_risk():
    draws = np.random.default_rng(3).random(200_000)
    # About 8,000 crossings are seen, which measures the rate to 1.1%.
    assert count_crossings(draws, 0.9, 15, strict=False) == pytest.approx(
        20_000, rel=0.04
    )


def test_a_tie_with_the_threshold_counts_unless_strict():
    assert count_crossings(np.ones(4), 1.0, 0, strict=False) == 4
    assert count_crossings(np.ones(4), 1.0, 0, strict=True) == 0
