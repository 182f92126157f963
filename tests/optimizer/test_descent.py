"""The solver for error radii and many users, against the checker, the barrier and closed forms."""

from dataclasses import replace

import numpy as np
import pytest

from tests.optimizer.cases import bench, crowd, rician, with_places, with_sector_and_mask
from tests.optimizer.test_fast import assert_sound
from tris_hw.optimizer import evaluate, optimize, worst_case
from tris_hw.optimizer.lagrangian.function import Lagrangian
from tris_hw.optimizer.lagrangian.rates import WorstRates
from tris_hw.optimizer.scaled import Scaled

UNCERTAIN = with_places(rician(1, 6, 2, error=0.1), 1, 2, 1, error=0.1)


def random_beams(seed, scaled, beams):
    """Each user's beam is near its channel, so that no error can cancel it."""
    rng = np.random.default_rng(seed)
    w = rng.normal(size=(len(scaled.limits), 2 * beams)).view(complex) / 10
    w[:, : scaled.users] += (scaled.channels.T / scaled.norms)[:, : scaled.users]
    return w


@pytest.mark.parametrize("beams", [2, 4, 8])
def test_the_solvers_rates_are_the_checkers_worst_case(beams):
    scaled = Scaled.of(UNCERTAIN)
    rates = WorstRates(scaled, beams)
    for seed in range(3):
        w = random_beams(seed, scaled, beams)
        worst = worst_case(UNCERTAIN, *scaled.to_watts(w))
        gains = worst.target_gain_w / UNCERTAIN.min_target_gain_w
        levels = [*worst.sinr, *gains, *(worst.avoid_w / UNCERTAIN.max_avoid_w)]
        assert np.expm1(np.abs(rates.at(w).rates)) == pytest.approx(levels, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("raising", [False, True])
@pytest.mark.parametrize("max_feed_power_w", [None, 0.05])
def test_the_gradient_is_the_slope_of_the_value(max_feed_power_w, raising):
    scaled = Scaled.of(replace(UNCERTAIN, max_feed_power_w=max_feed_power_w, crest_factor=1.3))
    w = random_beams(0, scaled, 3)
    function = Lagrangian(scaled, w, scaled.is_target if raising else None)
    x = function.variables(w)
    function.prepare(x, smoothing=1e-3, margin=0.01, firmness=1)
    away, step = np.random.default_rng(1).normal(size=(2, len(x)))
    x, step = x + 0.1 * away, 1e-5 * step
    (above, _), (below, _), (_, gradient) = function(x + step), function(x - step), function(x)
    assert gradient @ step == pytest.approx((above - below) / 2, rel=1e-3)


@pytest.mark.parametrize("users", [2, 20])
def test_orthogonal_users_share_a_peak_limited_surface_as_the_closed_form_says(users):
    """Each user hears its own two units. An error of norm r either weakens or leaks.

    At the full amplitude a, the worst SINR is the least, over the angle p between the two, of
    2 a^2 (|h| - r cos p)^2 / (2 a^2 (r sin p)^2 + noise).
    """
    h, radius = 1e-3 * np.repeat(np.eye(users), 2, axis=1), 1e-4
    problem = replace(
        crowd(0, users, 0),
        h_users=h,
        h_target=None,
        min_target_gain_w=0,
        user_radius=radius,
        unit_power_w=1e-3,
    )
    angles = np.linspace(0, np.pi / 2, 10_001)
    signal = 2e-3 * (np.sqrt(2) * 1e-3 - radius * np.cos(angles)) ** 2
    sinr = np.min(signal / (2e-3 * (radius * np.sin(angles)) ** 2 + 1e-10))
    best = users * np.log2(1 + sinr) / (1.25e-3 + 0.3)
    assert optimize(problem).energy_efficiency == pytest.approx(best, rel=3e-4)


def test_eight_users_keep_the_efficiency_that_newtons_method_reaches():
    problem = crowd(1, 8, 0.05)
    design = optimize(problem)
    assert design.feasible
    assert design.energy_efficiency > 0.997 * 117.651  # the best of nine starts of a barrier method


def test_a_sector_a_mask_and_the_feed_power_are_met_together():
    problem = with_sector_and_mask(bench(error=0.02, max_feed_power_w=1), 0.02, points=2)
    design = optimize(problem)
    assert design.feasible
    assert design.margins["max_avoid_w"] < 0.01
    # The feed is far below its limit, and the best: more or less of it is less efficient.
    assert design.feed_power_w < 0.1
    for scale in (0.9, 1.1):
        other = evaluate(problem, scale * design.w_comm, scale * design.w_sense)
        assert not other.feasible or other.energy_efficiency < design.energy_efficiency


def test_an_error_that_could_cancel_the_first_guess_does_not_leave_everyone_dark():
    problem = rician(304, 16, 3, gain_share=0.07, min_rate=0, error=0.4)
    design = optimize(problem)
    assert_sound(problem, design)
    assert design.rates.max() > 1


@pytest.mark.slow
def test_32_uncertain_users_get_their_rates():
    design = optimize(crowd(0, 32, 0.02, side=16))
    assert design.feasible and design.rates.min() >= 1
