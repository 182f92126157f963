"""The arithmetic of line powers, on numbers that can be checked by hand."""

import numpy as np
import pytest

from tris_hw.dsp.lines import Powers


def test_noise_is_taken_off_and_sets_the_uncertainty():
    # A line of power P in noise N has the variance 2 P N + N^2.
    powers = Powers.less_noise(np.array([10.0, 2.5, 1.0]), 2.0)
    assert powers.power_w == pytest.approx([8, 0.5, -1])
    assert powers.sigma_w == pytest.approx([6, 6**0.5, 2])
    assert Powers.less_noise(np.array([10.0]), 2.0, averages=9).sigma_w == pytest.approx([2])
    assert Powers.less_noise(np.array([15.0]), 3.0).sigma_w == pytest.approx([9])


def test_readings_average_and_lines_add_up():
    first, second = (
        Powers(np.array(power), np.array(sigma))
        for power, sigma in (([1, 10], [3.6, 6.4]), ([3, 20], [4.8, 4.8]))
    )
    mean = Powers.mean([first, second])
    assert (mean.power_w.tolist(), mean.sigma_w.tolist()) == ([2, 15], pytest.approx([3, 4]))
    assert mean.total() == pytest.approx((17, 5))
    assert mean.part(slice(1, 2)).total() == pytest.approx((15, 4))


@pytest.mark.parametrize(
    ("power_w", "sigma_w", "level_dbm", "sigma_db"),
    [(1e-6, 1e-8, -30, 0.04343), (-1e-9, 1e-8, -50, 4.343), (0, 0, -300, 0)],
)
def test_a_line_under_the_noise_reads_as_its_uncertainty(power_w, sigma_w, level_dbm, sigma_db):
    line = Powers(np.array([power_w]), np.array([sigma_w]))
    assert (line.level_dbm(), line.sigma_db()) == pytest.approx((level_dbm, sigma_db), rel=1e-4)


@pytest.mark.parametrize(
    ("raw_w", "upward_w", "level_w"), [(5, 1 + 10**0.5, 4), (0.2, 1 + 2**0.5, 1)]
)
def test_the_upward_uncertainty_is_that_of_the_higher_power(raw_w, upward_w, level_w):
    line = Powers.less_noise(np.array([raw_w * 1e-9]), 1e-9)
    assert line.upward_sigma_db() == pytest.approx(10 / np.log(10) * upward_w / level_w)
    assert Powers(np.zeros(1), np.zeros(1)).upward_sigma_db() == 0


def test_a_line_just_above_the_noise_is_within_its_stated_uncertainty():
    noise = np.random.default_rng(0).normal(0, 0.5**0.5, (2000, 2)) @ [1, 1j]
    for raw_w in np.abs(7**0.5 + noise) ** 2:
        line = Powers.less_noise(np.array([raw_w]), 1.0)
        assert max(line.total()) * (1 + 5 * line.upward_sigma_db() * np.log(10) / 10) > 7
