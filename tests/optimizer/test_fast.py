"""The fast method against stored optima, a second solver and closed forms."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from tests.optimizer.cases import bench, rician, stored_cases
from tests.optimizer.reference import best_of_random_starts
from tris_hw.errors import Infeasible
from tris_hw.optimizer import evaluate, optimize, scaled_to_fit

FEASIBLE = {name: case for name, case in stored_cases().items() if case[1] is not None}
HARD = {"n16-k4-p0-s0.9-e0-1019", "n8-k6-p5-s0.3-e0-1018"}  # their bounds take seconds
KINDS = {
    "plain": {"units": 8, "users": 2, "unit_dbm": 0, "gain_share": 0.6},
    "as many users as units": {"units": 4, "users": 4, "min_rate": 0.5},
    "more users than units": {"units": 2, "users": 3, "min_rate": 0.2},
    "nearly parallel": {"units": 6, "users": 3, "apart": 0.05, "min_rate": 0.5},
    "high SINR": {"units": 8, "users": 3, "unit_dbm": 40, "gain_share": 1e-4},
    "low SINR": {"units": 8, "users": 2, "unit_dbm": -25, "min_rate": 0.01},
    "nothing asked": {"units": 4, "users": 3, "min_rate": 0, "gain_share": 0, "unit_dbm": -10},
    "tight gain": {"units": 6, "users": 3, "gain_share": 0.85, "min_rate": 0.5},
    "robust": {"units": 4, "users": 2, "error": 0.05, "gain_share": 0.2},
}


def assert_sound(problem, design):
    """The constraints at the nominal channels, worked out here."""
    w = np.hstack([design.w_comm, design.w_sense])
    power = np.abs(problem.h_users.conj() @ w) ** 2
    signal = power.diagonal()
    rates = np.log2(1 + signal / (power.sum(1) - signal + problem.noise_w))
    assert (rates >= design.rates - 1e-6).all()
    assert (design.rates >= problem.min_rate * (1 - 1e-6)).all()
    assert design.target_gain_w >= problem.min_target_gain_w * (1 - 1e-6)
    if problem.max_feed_power_w is None:
        paid_w = np.sum(np.abs(w) ** 2)
        assert (np.sum(np.abs(w) ** 2, axis=1) <= problem.unit_power_w * (1 + 1e-6)).all()
    else:
        paid_w = design.feed_power_w
        peaks = problem.crest_factor * np.abs(design.w_comm).sum(1) + np.abs(design.w_sense).sum(1)
        assert paid_w <= problem.max_feed_power_w * (1 + 1e-6)
        limits = problem.unit_power_w * paid_w / problem.max_feed_power_w
        assert (peaks**2 <= limits * (1 + 1e-9)).all()
    if not problem.robust:
        assert design.rates == pytest.approx(rates, abs=1e-6)
    consumed_w = problem.inefficiency * paid_w + problem.circuit_power_w
    assert design.energy_efficiency == pytest.approx(design.rates.sum() / consumed_w)
    assert design.energy_efficiency <= design.ee_upper_bound
    assert design.history == tuple(sorted(design.history))
    assert design.history[-1] == design.energy_efficiency


def assert_no_worse_than_the_second_solver(problem, starts):
    other = best_of_random_starts(problem, starts)
    try:
        design = optimize(problem)
    except Infeasible:
        assert other is None
        return False
    assert_sound(problem, design)
    if other is not None:
        assert other.energy_efficiency <= design.ee_upper_bound
        assert design.energy_efficiency >= other.energy_efficiency * (1 - 1e-3)
    return other is not None


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in HARD)) for name in FEASIBLE]
)
def test_reaches_the_best_known_efficiency(name):
    problem, best = FEASIBLE[name]
    design = optimize(problem)
    assert_sound(problem, design)
    assert design.energy_efficiency >= best * (1 - 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_matches_a_second_solver(kind):
    assert assert_no_worse_than_the_second_solver(rician(3, **KINDS[kind]), starts=2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_matches_a_second_solver_on_many_channels(kind):
    problems = [rician(seed, **KINDS[kind]) for seed in range(10, 16)]
    assert sum(assert_no_worse_than_the_second_solver(problem, 4) for problem in problems) >= 4


def test_each_unit_and_user_may_have_its_own_figures():
    problem = replace(
        rician(1, 8, 3, unit_dbm=0),
        unit_power_w=np.geomspace(1e-4, 4e-3, 8),
        noise_w=[1e-12, 1e-11, 3e-13],
        min_rate=[0, 4, 1],
    )
    assert assert_no_worse_than_the_second_solver(problem, starts=2)


@pytest.mark.parametrize("error", [0, 0.2])
def test_one_user_gets_the_matched_filter_at_the_best_power(error):
    problem = rician(0, 8, 1, unit_dbm=40, gain_share=0, error=error)
    gain = ((1 - error) * np.linalg.norm(problem.h_users)) ** 2 / problem.noise_w[0]
    best = minimize_scalar(
        lambda log_w: -np.log2(1 + gain * np.exp(log_w)) / (1.25 * np.exp(log_w) + 0.3), (-5, -3)
    )
    design = optimize(problem)
    assert design.energy_efficiency == pytest.approx(-best.fun, rel=1e-6)
    assert design.ee_upper_bound == pytest.approx(-best.fun, rel=1e-4)


@pytest.mark.parametrize(("crest_factor", "max_feed_power_w"), [(1, 1e-3), (1.342, 1e-3), (1, 5)])
def test_one_peak_limited_user_gets_every_unit_in_phase(crest_factor, max_feed_power_w):
    problem = replace(
        bench(4, (20, 0), crest_factor=crest_factor, max_feed_power_w=max_feed_power_w),
        min_target_gain_w=0,
    )
    full = (np.abs(problem.h_users[0]) @ np.sqrt(problem.unit_power_w) / crest_factor) ** 2 / 1e-10
    shares = np.geomspace(1e-4, 1, 20_000)
    efficiency = np.log2(1 + full * shares) / (1.25 * shares * max_feed_power_w + 0.3)
    design = optimize(problem)
    assert design.energy_efficiency == pytest.approx(efficiency.max(), rel=1e-5)
    assert design.feed_power_w == pytest.approx(
        shares[efficiency.argmax()] * max_feed_power_w, rel=1e-2
    )


@pytest.mark.parametrize(("side", "error"), [(8, 0), (8, 0.005), (8, 0.05), (16, 0.02)])
def test_the_peak_limited_design_meets_what_the_scaled_one_misses(side, error):
    problem = bench(side, error=error, gain_dbm=-45 + 6 * (side == 16), crest_factor=1.342)
    design = optimize(problem)
    assert_sound(problem, design)
    relaxed = optimize(replace(problem, max_feed_power_w=None))
    assert design.rates.sum() < relaxed.rates.sum()
    assert scaled_to_fit(problem, relaxed).margins["min_target_gain_w"] < -0.1


def test_the_example_bench_is_solved_to_near_its_proven_bound():
    design = optimize(bench())
    assert design.energy_efficiency > 0.997 * design.ee_upper_bound


def test_a_sensing_beam_grows_from_nothing_to_its_full_share():
    """The best single beam is a saddle here, and the way down from it is shallow."""
    problem = rician(26, 4, 1, unit_dbm=0, gain_share=0.6)
    assert optimize(problem).w_sense.shape == (4, 1)
    assert assert_no_worse_than_the_second_solver(problem, starts=1)


def test_a_robust_design_beats_the_nominal_one_in_the_worst_case():
    problem = rician(2, 8, 3, error=0.1, gain_share=0.3)
    nominal = optimize(replace(problem, user_radius=0, target_radius=0))
    assert not evaluate(problem, nominal.w_comm, nominal.w_sense).feasible
    assert_sound(problem, optimize(problem))


@pytest.mark.slow
def test_robust_rates_at_the_edge_of_reach_are_still_optimised():
    problem = rician(6, 8, 3, error=0.1, unit_dbm=0, gain_share=0.6)
    with pytest.raises(Infeasible) as caught:
        optimize(replace(problem, min_rate=30))
    edge = replace(problem, min_rate=0.999 * caught.value.attainable)
    assert assert_no_worse_than_the_second_solver(edge, starts=1)


def test_the_order_of_users_who_may_go_dark_does_not_matter():
    problem = bench(4, (30, 33, -20), min_rate=0, gain_dbm=-48, error=0.05, max_feed_power_w=1)
    swapped = replace(problem, h_users=problem.h_users[::-1], user_radius=problem.user_radius[::-1])
    design = optimize(problem)
    assert design.rates.min() < 1e-3
    assert optimize(swapped).rates[::-1] == pytest.approx(design.rates, abs=1e-2)


@pytest.mark.parametrize("max_feed_power_w", [None, 0.1])
def test_a_unit_with_no_power_is_as_good_as_absent(max_feed_power_w):
    whole = replace(rician(4), max_feed_power_w=max_feed_power_w)
    design = optimize(replace(whole, unit_power_w=[0, *[0.01] * 7]))
    fewer = replace(
        whole, h_users=whole.h_users[:, 1:], h_target=whole.h_target[1:], unit_power_w=0.01
    )
    assert not design.w_comm[0].any()
    assert design.energy_efficiency == pytest.approx(optimize(fewer).energy_efficiency)


def test_no_target_means_no_sensing_beam():
    design = optimize(replace(rician(0), h_target=None, min_target_gain_w=0))
    assert design.w_sense.shape == (8, 0)
    assert set(design.margins) == {"unit_power_w", "min_rate"}


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_only_ratios_matter(scale):
    problem = rician(5, error=0.03)
    other = replace(
        problem,
        h_users=problem.h_users * scale,
        user_radius=problem.user_radius * scale,
        noise_w=problem.noise_w * scale**2,
    )
    assert optimize(other).energy_efficiency == pytest.approx(optimize(problem).energy_efficiency)


def test_a_large_surface():
    problem = rician(0, 4096, 4, unit_dbm=-15, gain_share=0.5)
    assert_sound(problem, optimize(problem))


@pytest.mark.parametrize(("error", "share"), [(0, 1 / 2), (0.02, 2 / 3)])  # of steps, of rounds
def test_a_warm_start_follows_a_moving_user_in_fewer_steps(error, share):
    earlier = optimize(bench(error=error))
    moved = bench(azimuths_deg=(-24, 35, 5), error=error)
    cold, warm = optimize(moved), optimize(moved, warm_start=earlier)
    assert_sound(moved, warm)
    assert warm.energy_efficiency == pytest.approx(cold.energy_efficiency, rel=2e-3)
    assert len(warm.history) < share * len(cold.history)


@pytest.mark.parametrize("size", [0, 1e-3, 1e3])
def test_a_useless_warm_start_does_no_harm(size):
    problem = rician(7)
    warm = optimize(problem, warm_start=evaluate(problem, np.full((8, 2), size)))
    assert warm.energy_efficiency == pytest.approx(optimize(problem).energy_efficiency, rel=1e-4)


@pytest.mark.parametrize(("seed", "efficiency"), [(10, 37.1215), (13, 29.4686), (15, 30.6498)])
def test_with_more_users_than_units_the_right_one_is_held_back(seed, efficiency):
    assert optimize(rician(seed, 2, 3, min_rate=0.2)).energy_efficiency > efficiency


def test_is_repeatable_and_reports_progress():
    told = []
    design = optimize(rician(0), progress=lambda *step: told.append(step))
    assert np.array_equal(design.w_comm, optimize(rician(0)).w_comm)
    assert [step for step, _ in told] == list(range(1, len(design.history) + 1))
    assert told[-1][1] == pytest.approx(design.energy_efficiency)


def test_does_not_import_cvxpy():
    script = (
        "import sys; from tris_hw import Problem, optimize\n"
        "optimize(Problem(h_users=[[1, 1j]], h_target=[1, 1], noise_w=1, unit_power_w=1,"
        " min_rate=1, min_target_gain_w=1, inefficiency=1, circuit_power_w=1))\n"
        "sys.exit('cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=120).returncode == 0
