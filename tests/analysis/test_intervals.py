"""Confidence intervals, against tables of Student's t and by counting how often they cover."""

import numpy as np
import pytest

from tests.noise import SIGMAS
from tris_hw.analysis.intervals import Estimate


def test_the_half_width_is_students():
    found = Estimate.of(np.array([1.0, np.nan, 2.0, 3.0]))
    half = 4.302653 / np.sqrt(3)
    assert (found.mean, found.low, found.high) == pytest.approx((2, 2 - half, 2 + half))


def test_one_sample_has_an_interval_only_if_its_noise_is_known():
    assert np.isnan(Estimate.of(np.ones(1), shared_sigma=1.0).high)
    assert Estimate.of(np.ones(1), 0.3, 0.4).high == pytest.approx(1 + 1.96 * 0.5, abs=1e-3)


@pytest.mark.parametrize("repeats", [1, 8])
def test_intervals_cover_the_truth_despite_a_shared_error(repeats):
    rng, trials = np.random.default_rng(0), 2000
    samples = rng.normal(0, 1, (trials, repeats)) + rng.normal(0, 2, (trials, 1))
    covered = np.mean([e.low < 0 < e.high for e in (Estimate.of(s, 1.0, 2.0) for s in samples)])
    assert covered == pytest.approx(0.95, abs=SIGMAS * np.sqrt(0.95 * 0.05 / trials))


def test_a_narrow_interval_is_not_written_as_none():
    assert Estimate(1.0, 0.999, 1.001).text(2) == "1.00±0.01"
