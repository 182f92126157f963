"""Draws and transmitters against closed forms."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from tests.study.studies import scenario
from tris_hw.optimizer import optimize
from tris_hw.study import as_built
from tris_hw.study.draws import Draw
from tris_hw.study.plan import Job
from tris_hw.study.trial import pose, run_job
from tris_hw.tma.frame import Frame

AT_40_M = {"min_distance": "40 m", "max_distance": "40 m", "height": "30 m"}  # 50 m on the slant
ALONE = {"users": 1, "rician_factor": 1e12, "min_target_gain": "0 W", **AT_40_M}


def solved(trial=0, **keys):
    return run_job(Job("test", 0, trial, 0, (scenario(**keys),), False))["points"][0]


def best_efficiency(gain, limit_w, circuits_w):
    """One user, whose SNR is `gain` times the power that the amplifier pays for."""
    return -minimize_scalar(
        lambda p: -np.log2(1 + gain * p / 1e-12) / (1.25 * p + circuits_w),
        bounds=(0, limit_w),
        options={"xatol": 1e-12},
    ).fun


@pytest.mark.parametrize(
    ("units", "grid"), [(4, (2, 2)), (6, (3, 2)), (10, (5, 2)), (12, (4, 3)), (7, (7, 1))]
)
def test_the_grid_is_as_square_as_can_be(units, grid):
    assert scenario(units=units).grid == grid


def test_fading_has_the_stated_power_and_rician_factor():
    h = np.array([Draw(1, t).problem(scenario(units=256, **AT_40_M)).h_users for t in range(40)])
    power = np.abs(h) ** 2 / (1e-3 * 50**-3.2)
    assert power.mean() == pytest.approx(1, abs=0.02)
    assert power.var() == pytest.approx((1 + 2 * 2) / (1 + 2) ** 2, abs=0.03)


def test_the_target_is_uniform_in_the_sector():
    level = scenario(units=2, height="0 m")
    h = np.array([Draw(2, trial).problem(level).h_target for trial in range(400)])
    distance_m = np.sort((np.abs(h[:, 0]) ** 2 / 1e-3) ** (-1 / 2.2))
    azimuth_deg = np.sort(np.degrees(np.arcsin(-np.angle(h[:, 1] / h[:, 0]) / np.pi)))
    assert distance_m == pytest.approx(np.linspace(20, 50, 400), abs=2.5)
    assert azimuth_deg == pytest.approx(np.linspace(-60, 60, 400), abs=10)


def test_a_draw_stays_when_the_surface_or_the_crowd_grows():
    small = Draw(3, 7).problem(scenario(units=12, users=2))
    large = Draw(3, 7).problem(scenario(units=120, users=4))
    assert np.allclose(
        large.h_users.reshape(4, 12, 10)[:2, :4, :3].reshape(2, 12), small.h_users, atol=0
    )
    assert np.allclose(large.h_target.reshape(12, 10)[:4, :3].ravel(), small.h_target, atol=0)


def test_a_draw_only_scales_with_the_path_loss():
    near, far = (Draw(3, 7).problem(scenario(path_loss_exponent=a, **AT_40_M)) for a in (2, 4))
    assert np.allclose(near.h_users, 50 * far.h_users, atol=0)


def test_seeds_trials_users_and_tiles_are_independent():
    draws = [Draw(0, 1), Draw(1, 0), Draw(1, 1)]
    h = [draw.problem(scenario(units=256, rician_factor=0)).h_users for draw in draws]
    tiles = np.array(h).reshape(12, 8, 2, 8).swapaxes(1, 2).reshape(24, 64)
    assert np.abs(np.corrcoef(tiles) - np.eye(24)).max() < 0.45


@pytest.mark.parametrize(("keys", "target"), [({}, 0.05), ({"target_csi_error": "0 %"}, 0)])
def test_error_radii_are_shares_of_the_norm(keys, target):
    problem = Draw(0, 0).problem(scenario(csi_error="5 %", **keys))
    assert problem.user_radius / np.linalg.norm(problem.h_users, axis=1) == pytest.approx(0.05)
    assert problem.target_radius / np.linalg.norm(problem.h_target) == pytest.approx(target)


@pytest.mark.parametrize("method", ["fast", "zero-forcing", "matched-filter"])
@pytest.mark.parametrize(("transmitter", "circuits_w"), [("ideal", 0.3), ("conventional", 3.3)])
def test_one_user_gets_the_closed_form(transmitter, circuits_w, method):
    expected = best_efficiency(16 * 1e-3 * 50**-3.2, 0.16, circuits_w)
    outcome = solved(transmitter=transmitter, method=method, **ALONE)
    assert outcome["energy_efficiency"] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(("bits", "harmonic"), [(1, 2 / np.pi), (2, 0.9003)])
def test_as_built_pays_for_spill_over_loss_and_harmonics(bits, harmonic):
    across = (np.arange(4) - 1.5) * 0.5
    range_squared = 1.75**2 + across[:, None] ** 2 + across**2
    cosine, gain = 1.75 / np.sqrt(range_squared), 10**1.2
    caught = gain * cosine ** (gain / 2 - 1) * 0.25 * cosine / (4 * np.pi * range_squared)
    amplitude = np.sqrt(caught).sum() * harmonic * 10 ** (-1 / 20)
    expected = best_efficiency(amplitude**2 * 1e-3 * 50**-3.2, 0.16, 0.3 + 16 * 0.002)
    outcome = solved(transmitter="as-built", bits=bits, switching="2 mW", **ALONE)
    # Sixteen slots reach 2 % less than the ideal harmonic between two of their phases.
    assert 0.994 * expected < outcome["energy_efficiency"] < expected


def test_scaling_to_fit_misses_what_the_peak_limited_design_meets():
    keys = {"transmitter": "as-built", "unit_power": "0 dBm", "min_target_gain": "-52 dBm"}
    scaled, designed = solved(method="scaled-to-fit", **keys), solved(**keys)
    assert (scaled["status"], designed["status"]) == ("missed", "met")
    assert scaled["target_gain"] < 10**-8.2 <= designed["target_gain"] * 1.00001


@pytest.mark.parametrize("constellation", ["qpsk", "16qam"])
def test_evm_agrees_with_the_waveform_at_the_users(constellation, monkeypatch):
    played = []
    synthesize = as_built.synthesize

    def recording(x, states, *rest):
        played.extend([x, states, synthesize(x, states, *rest)])
        return played[-1]

    monkeypatch.setattr(as_built, "synthesize", recording)
    keys = scenario(transmitter="as-built", mapping="nearest", constellation=constellation)
    problem = pose(keys, Draw(0, 0))
    design = optimize(problem)
    found = as_built.evm(keys, problem, design, Draw(0, 0))

    x, states, indices = played
    transfers = problem.h_users.conj() * as_built.horn_illumination(keys)
    transfers *= np.sqrt(design.feed_power_w)
    lines = [Frame(one[None], 1.0).lines(states, transfers, np.array([1]))[:, 0] for one in indices]
    signal_w = np.abs(np.diag(problem.h_users.conj() @ design.w_comm)) ** 2
    assert found == pytest.approx(np.mean(np.abs(lines - x @ transfers.T) ** 2 / signal_w))
    assert np.mean(np.abs(lines) ** 2, axis=0) == pytest.approx(signal_w, rel=0.25)


def test_sequences_chosen_together_beat_the_nearest_and_a_single_pulse():
    joint, nearest, pulse = (
        np.mean([solved(t, transmitter="as-built", mapping=mapping)["evm"] for t in range(3)])
        for mapping in ("joint", "nearest", "single-pulse")
    )
    assert 5 * joint < nearest < pulse < 1e-2


def test_a_user_who_is_switched_off_does_not_spoil_the_evm():
    crowded = {"units": 2, "users": 4, "min_rate": 0, "min_target_gain": "0 W"}
    assert solved(transmitter="as-built", **crowded)["evm"] < 1e-2


def test_an_impossible_draw_names_its_requirement():
    outcome = solved(min_target_gain="0 dBm")
    assert (outcome["status"], outcome["reason"]) == ("infeasible", "min_target_gain")


def test_a_further_target_leaves_the_draw_as_it_was():
    one, three = (Draw(0, 0).problem(scenario(targets=count)) for count in (1, 3))
    assert np.array_equal(three.h_users, one.h_users)
    assert np.array_equal(three.h_target[0], one.h_target)
    assert np.linalg.matrix_rank(three.h_target) == 3


@pytest.mark.parametrize("transmitter", ["ideal", "as-built"])
def test_every_target_gets_its_gain_and_costs_efficiency(transmitter):
    keys = {"transmitter": transmitter, "min_target_gain": "-48 dBm"}
    one, three = solved(**keys), solved(targets=3, **keys)
    assert three["target_gain"] == pytest.approx(10**-7.8, rel=1e-3)
    assert three["energy_efficiency"] < one["energy_efficiency"]
