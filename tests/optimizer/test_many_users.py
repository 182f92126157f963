"""The descent that many users need, against the barrier method and against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from tests.optimizer.cases import rician, with_places, without_users
from tris_hw.errors import Infeasible
from tris_hw.optimizer import optimize
from tris_hw.optimizer.scaled import Scaled

PLACES = with_places(rician(1, 12, 2, unit_dbm=0), 1, 2, 2, gain_share=0.1)
CASES = {
    "loose": rician(0, 16, 4, gain_share=0),
    "a sensing beam": rician(26, 4, 1, unit_dbm=0, gain_share=0.6),
    "more users than units": rician(3, 2, 3, min_rate=0.2),
    "places": PLACES,
    "no users": without_users(PLACES),
    "peak-limited": replace(rician(2, 16, 3, unit_dbm=-5), max_feed_power_w=0.1, crest_factor=1.3),
    "peak-limited, no users": replace(without_users(PLACES), max_feed_power_w=0.1),
}


@pytest.mark.parametrize("name", CASES)
def test_both_solvers_reach_one_optimum(name, monkeypatch):
    problem, newton = CASES[name], optimize(CASES[name])
    monkeypatch.setattr(Scaled, "suits_newton", False)
    descent = optimize(replace(problem))
    within = 1e-5 if problem.max_feed_power_w is None else 1e-3
    assert descent.energy_efficiency == pytest.approx(newton.energy_efficiency, rel=within)
    assert descent.consumed_power_w == pytest.approx(newton.consumed_power_w, rel=10 * within)


@pytest.mark.slow
def test_a_descent_proves_what_many_users_cannot_have():
    with pytest.raises(Infeasible) as caught:
        optimize(rician(3, 32, 12, min_rate=14))
    assert caught.value.proven
    assert optimize(rician(3, 32, 12, min_rate=caught.value.attainable)).feasible


def test_64_orthogonal_users_share_the_power_evenly():
    h = 1e-5 * np.fft.fft(np.eye(64))
    problem = replace(rician(0, 64, 64, gain_share=0), h_users=h, noise_w=1e-13)
    best = minimize_scalar(
        lambda p: -64 * np.log2(1 + 1e3 * p) / (1.25 * p + 0.3),
        bounds=(0, 0.64),
        options={"xatol": 1e-9},
    )
    design = optimize(problem)
    assert design.energy_efficiency == pytest.approx(-best.fun, rel=1e-6)
    assert -best.fun <= design.ee_upper_bound < -1.0001 * best.fun


@pytest.mark.slow
def test_64_users_on_1024_units_are_proven_optimal():
    design = optimize(rician(0, 1024, 64, unit_dbm=-15, gain_share=0.5))
    assert design.ee_upper_bound < 1.001 * design.energy_efficiency


@pytest.mark.slow
def test_33_peak_limited_users_get_their_rates():
    problem = replace(rician(0, 96, 33, gain_share=1e-3), max_feed_power_w=0.1)
    design = optimize(problem)
    assert design.rates.min() >= 1 - 1e-6
    assert design.energy_efficiency <= design.ee_upper_bound
