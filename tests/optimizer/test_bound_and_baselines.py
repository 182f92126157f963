from dataclasses import replace

import numpy as np
import pytest

from tests.optimizer.cases import bench, rician
from tris_hw.errors import InputError
from tris_hw.optimizer import (
    conventional_base_station,
    evaluate,
    matched_filter,
    optimize,
    scaled_to_fit,
    zero_forcing,
)
from tris_hw.optimizer.design import unit_load


@pytest.mark.parametrize("max_feed_power_w", [None, 0.05])
@pytest.mark.parametrize("error", [0, 0.02, 0.3])
@pytest.mark.parametrize("unit_dbm", [-20, 20])
def test_no_design_is_above_the_bound(unit_dbm, error, max_feed_power_w):
    """Orthogonal users of equal strength are where the bound is tightest."""
    problem = replace(
        rician(0, 4, 3, unit_dbm=unit_dbm, min_rate=0, gain_share=0),
        h_users=1e-4 * np.fft.fft(np.eye(4))[:3],
        user_radius=2e-4 * error,
        max_feed_power_w=max_feed_power_w,
    )
    best, rng = optimize(problem), np.random.default_rng(0)
    assert 0.6 * best.ee_upper_bound < best.energy_efficiency <= best.ee_upper_bound
    for _ in range(20):
        w = problem.h_users.T * 10 ** rng.uniform(-3, 0, 3)
        w *= 10 ** rng.uniform(-2, 0) / np.sqrt(unit_load(problem, w))
        assert evaluate(problem, w).energy_efficiency <= best.ee_upper_bound


def test_the_bound_counts_what_channel_errors_leak():
    design = optimize(rician(0, 32, 3, gain_share=0, error=0.03))
    assert design.ee_upper_bound < 1.1 * design.energy_efficiency


def test_zero_forcing_nulls_the_other_users():
    problem = rician(0, 8, 3, gain_share=0.2)
    design = zero_forcing(problem)
    heard = np.abs(problem.h_users.conj() @ np.hstack([design.w_comm, design.w_sense]))
    assert (heard * (1 - np.eye(*heard.shape))).max() < 1e-9 * heard.max()


def test_the_matched_filter_is_optimal_for_one_user():
    problem = rician(0, 8, 1, unit_dbm=30, gain_share=0)
    best = optimize(problem).energy_efficiency
    assert matched_filter(problem).energy_efficiency == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("baseline", [zero_forcing, matched_filter])
@pytest.mark.parametrize(
    "problem", [rician(1), rician(2, error=0.05), rician(3, 2, 3, min_rate=0), bench(gain_dbm=-50)]
)
def test_baselines_keep_the_unit_limits_and_never_win(baseline, problem):
    design = baseline(problem)
    assert design.margins["unit_power_w"] >= -1e-9
    assert design.energy_efficiency < optimize(problem).energy_efficiency


def test_a_baseline_that_misses_says_so():
    design = matched_filter(rician(0, apart=0.05, min_rate=3))
    assert not design.feasible
    assert design.margins["min_rate"] == pytest.approx(design.rates.min() / 3 - 1)


def test_the_conventional_base_station_pays_for_every_chain():
    assert conventional_base_station(rician(0), 0.2).circuit_power_w == pytest.approx(0.1 + 8 * 0.2)
    with pytest.raises(InputError, match="rf_chain_w"):
        conventional_base_station(rician(0), 0.5)


def test_scaling_to_fit_puts_the_highest_peak_at_its_limit():
    problem = bench()
    mean = optimize(replace(problem, max_feed_power_w=None))
    fitted = scaled_to_fit(problem, mean)
    peaks = np.abs(np.hstack([fitted.w_comm, fitted.w_sense])).sum(1)
    assert np.max(peaks**2 / problem.unit_power_w) == pytest.approx(1)
    with pytest.raises(InputError, match="max_feed_power_w"):
        scaled_to_fit(rician(0), mean)
