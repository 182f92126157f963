"""Several targets, places to avoid, and no users."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from tests.optimizer.cases import bench, rician, sector, with_places, without_users
from tests.optimizer.relaxation import least_power_w
from tris_hw.errors import Infeasible, InputError
from tris_hw.optimizer import matched_filter, optimize, worst_case, zero_forcing


def powers_w(design, h):
    return np.sum(np.abs(h.conj() @ np.hstack([design.w_comm, design.w_sense])) ** 2, axis=-1)


def radiated_w(design):
    return np.linalg.norm(design.w_comm) ** 2 + np.linalg.norm(design.w_sense) ** 2


def refusal(problem):
    with pytest.raises(Infeasible) as caught:
        optimize(problem)
    return pickle.loads(pickle.dumps(caught.value))


@pytest.mark.parametrize(("users", "targets", "avoided"), [(1, 3, 0), (2, 2, 1), (1, 4, 1)])
def test_the_power_is_that_of_the_relaxation_at_the_same_rates(users, targets, avoided):
    problem = with_places(rician(1, 6, users, unit_dbm=0), 1, targets, avoided, gain_share=0.1)
    problem = replace(problem, noise_w=1e-11, min_rate=0.5)  # at high SINR Clarabel is inexact
    design = optimize(problem)
    assert design.target_gain_w == pytest.approx(powers_w(design, problem.h_target))
    assert design.avoid_w == pytest.approx(powers_w(design, problem.h_avoid))
    assert radiated_w(design) == pytest.approx(least_power_w(problem, design.sinr), rel=1e-4)


@pytest.mark.parametrize("error", [0, 0.03])
@pytest.mark.parametrize("seed", range(2))
def test_no_users_get_the_least_power_of_the_relaxation(seed, error):
    problem = without_users(with_places(rician(0, 5), seed, 5, 1, error=error))
    design = optimize(problem)
    assert radiated_w(design) == pytest.approx(least_power_w(problem, []), rel=1e-4)
    assert design.w_comm.shape == (5, 0)
    assert design.energy_efficiency == design.ee_upper_bound == 0


def test_targets_all_round_need_several_sensing_beams():
    """Over all directions of two units, one beam always has a null."""
    rows = np.array([[1, 0], [0, 1], [1, 1], [1, -1], [1, 1j], [1, -1j]])
    rows = 1e-3 * rows / np.linalg.norm(rows, axis=1, keepdims=True)
    design = optimize(replace(without_users(rician(0, 2)), h_target=rows, min_target_gain_w=1e-9))
    assert design.w_sense.shape == (2, 2)
    assert radiated_w(design) == pytest.approx(2e-3, rel=1e-6)


def test_one_target_and_no_users_get_the_least_feed_power():
    problem = without_users(bench())
    full_w = (np.abs(problem.h_target) @ np.sqrt(problem.unit_power_w)) ** 2
    least_w = problem.max_feed_power_w * problem.min_target_gain_w / full_w
    assert optimize(problem).feed_power_w == pytest.approx(least_w, rel=1e-6)


def test_one_target_may_be_a_vector_or_a_row():
    problem = rician(0)
    vector, row = optimize(problem), optimize(replace(problem, h_target=[problem.h_target]))
    assert type(problem.min_target_gain_w) is type(vector.target_gain_w) is float
    assert row.target_gain_w.tolist() == [vector.target_gain_w]


def test_a_target_that_asks_for_nothing_changes_nothing():
    problem = rician(0, gain_share=0.5)
    rows = [1e-3 * np.ones(8), problem.h_target]
    both = optimize(
        replace(problem, h_target=rows, min_target_gain_w=[0, problem.min_target_gain_w])
    )
    assert both.energy_efficiency == optimize(problem).energy_efficiency
    assert both.target_gain_w[0] == pytest.approx(powers_w(both, rows[0]))


@pytest.mark.parametrize("max_feed_power_w", [None, 0.05])
def test_no_channel_in_the_balls_breaks_a_robust_design(max_feed_power_w):
    problem = with_places(rician(2, 8, 2, error=0.02), 2, 2, 2, gain_share=0.03, error=0.02)
    problem = replace(problem, max_feed_power_w=max_feed_power_w)
    design = optimize(problem)
    worst = worst_case(problem, design.w_comm, design.w_sense)
    errors = np.random.default_rng(0).normal(size=(2000, 1, 16)).view(complex)
    errors *= problem.avoid_radius[0] / np.linalg.norm(errors, axis=2, keepdims=True)
    assert (powers_w(design, problem.h_target + errors) >= design.target_gain_w).all()
    assert (powers_w(design, problem.h_avoid + errors) <= design.avoid_w).all()
    assert np.linalg.norm(worst.h_avoid - problem.h_avoid, axis=1) == pytest.approx(
        problem.avoid_radius
    )
    assert design.margins["max_avoid_w"] == pytest.approx(0, abs=1e-4)


def test_a_sector_costs_little_and_a_warm_start_survives_added_rows():
    def over(points):
        offsets = np.linspace(-5, 5, points)
        return replace(
            bench(),
            h_target=sector(5 + offsets, offsets),
            h_avoid=sector(60 + offsets),
            max_avoid_w=1e-9,
        )

    coarse = optimize(over(2))
    fine = optimize(over(5), warm_start=coarse)
    assert (powers_w(fine, over(5).h_target) >= bench().min_target_gain_w).all()
    assert (powers_w(fine, over(5).h_avoid) <= 1e-9).all()
    assert fine.energy_efficiency > 0.97 * optimize(bench()).energy_efficiency
    assert len(fine.history) < 40


def test_the_target_that_binds_is_named():
    problem = with_places(rician(0), 0, 3)
    problem = replace(problem, min_target_gain_w=problem.min_target_gain_w * [0, 0.1, 100])
    error = refusal(problem)
    assert (error.requirement, error.row, error.proven) == ("min_target_gain_w", 2, True)
    assert error.required == problem.min_target_gain_w[2]
    eased = problem.min_target_gain_w * error.attainable / error.required
    assert optimize(replace(problem, min_target_gain_w=eased)).feasible


@pytest.mark.parametrize("problem", [bench(4, gain_dbm=-55), without_users(bench(4, gain_dbm=-55))])
def test_the_place_to_avoid_that_binds_is_named(problem):
    problem = replace(problem, h_avoid=sector([-60, 6], side=4), max_avoid_w=1e-13)
    error = refusal(problem)
    assert (error.requirement, error.row, error.proven) == ("max_avoid_w", 1, True)
    assert "together with the target gain" in str(error)
    assert optimize(replace(problem, max_avoid_w=1.001 * error.attainable)).feasible


def test_the_papers_method_refuses_what_it_does_not_cover():
    for problem in (
        with_places(rician(0), 0, 2),
        with_places(rician(0), 0, 1, 1),
        without_users(rician(0)),
    ):
        with pytest.raises(InputError, match=r"one target.*Use the fast method"):
            optimize(problem, "paper")


@pytest.mark.parametrize("baseline", [zero_forcing, matched_filter])
def test_baselines_light_every_target(baseline):
    problem = with_places(rician(0, 16, min_rate=0), 0, 3, gain_share=0.02)
    assert baseline(problem).feasible
    assert baseline(without_users(problem)).feasible
