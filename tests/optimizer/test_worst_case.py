"""The worst-case evaluator against sampling, the S-procedure's LMI and closed forms."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from tests.optimizer.cases import rician
from tris_hw.errors import InputError
from tris_hw.optimizer import angular_radius, worst_case


def normal(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def setting(seed, leak):
    """With no leak the beams are zero-forcing, which is the trust-region problem's hard case."""
    rng, problem = np.random.default_rng(seed), rician(seed, 3, 2, error=0.08)
    w = np.linalg.pinv(np.vstack([problem.h_users, problem.h_target]).conj())
    w = w / np.linalg.norm(w, axis=0) + leak * normal(rng, 3, 3)
    return problem, 0.05 * w


def sinr(h, w, user, noise_w):
    power = np.abs(h.conj() @ w) ** 2
    return power[..., user] / (power.sum(-1) - power[..., user] + noise_w)


def least_by_lmi(form, centre, radius):
    """The least h^H form h over the ball."""
    frame = np.column_stack([radius * np.eye(len(centre)), centre])
    lifted, corner = frame.conj().T @ form @ frame, np.diag([0.0] * len(centre) + [1.0])
    least, multiplier = cp.Variable(), cp.Variable(nonneg=True)
    size = np.abs(lifted).max()
    lmi = lifted / size + multiplier * (np.eye(len(corner)) - 2 * corner) - least * corner
    cp.Problem(cp.Maximize(least), [lmi >> 0]).solve(solver="SCS", eps_abs=1e-10, eps_rel=1e-10)
    return size * least.value


@pytest.mark.parametrize("leak", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_no_sample_is_worse_and_the_worst_channel_is_in_the_ball(seed, leak):
    problem, w = setting(seed, leak)
    worst = worst_case(problem, w[:, :2], w[:, 2:])
    errors = normal(np.random.default_rng(0), 40_000, 3)
    errors /= np.linalg.norm(errors, axis=1, keepdims=True)
    for k, (h, radius) in enumerate(zip(problem.h_users, problem.user_radius, strict=True)):
        assert np.linalg.norm(worst.h_users[k] - h) <= radius * (1 + 1e-9)
        assert sinr(worst.h_users[k], w, k, 1e-10) == pytest.approx(worst.sinr[k])
        assert worst.sinr[k] <= sinr(h + radius * errors, w, k, 1e-10).min() < 1.1 * worst.sinr[k]
    targets = problem.h_target + problem.target_radius * errors
    sampled = np.sum(np.abs(targets.conj() @ w) ** 2, axis=1).min()
    assert np.linalg.norm(worst.h_target - problem.h_target) <= problem.target_radius * (1 + 1e-9)
    assert worst.target_gain_w <= sampled < 1.1 * worst.target_gain_w


@pytest.mark.parametrize("leak", [0, 0.1])
@pytest.mark.parametrize("seed", range(3))
def test_agrees_with_the_lmi(seed, leak):
    problem, w = setting(seed, leak)
    worst = worst_case(problem, w[:, :2], w[:, 2:])
    for k, g in enumerate(worst.sinr):
        form = (w * np.where(np.arange(3) == k, 1, -g)) @ w.conj().T
        least = least_by_lmi(form, problem.h_users[k], problem.user_radius[k])
        assert least / problem.noise_w[k] == pytest.approx(g, rel=1e-5)
    least = least_by_lmi(w @ w.conj().T, problem.h_target, problem.target_radius)
    assert least / worst.target_gain_w == pytest.approx(1, rel=1e-6)


def test_one_beam_loses_the_radius_times_its_norm():
    problem = rician(0, 5, 1, error=0.1)
    w = problem.h_users.T * [[1], [2], [1j], [1], [3]]
    amplitude = abs(np.vdot(problem.h_users[0], w)) - problem.user_radius[0] * np.linalg.norm(w)
    assert worst_case(problem, w).sinr[0] / (amplitude**2 / 1e-10) == pytest.approx(1)


def test_a_ball_that_holds_a_null_of_the_beam_gives_nothing():
    problem = replace(rician(0, 2, 1), h_users=[[1, 0.1]], user_radius=0.2)
    assert worst_case(problem, [[0], [1]]).sinr[0] == pytest.approx(0, abs=1e-12)


def test_the_angular_radius_covers_the_region():
    def steering(angles):
        return 1e-3 * np.exp(1j * np.pi * np.multiply.outer(np.sin(angles), np.arange(8)))

    centre = steering(0.3)
    radius = angular_radius(centre, steering(np.linspace(0.28, 0.32, 5)))
    half_step = np.pi / 2 * (np.sin(0.3) - np.sin(0.28))
    likeness = np.sin(8 * half_step) / np.sin(half_step)
    assert radius == pytest.approx(1e-3 * np.sqrt(16 - 2 * likeness))

    problem = replace(rician(0, 8, 1), h_target=centre, target_radius=radius)
    w = steering(0.25)[:, None]
    gains = np.abs(steering(np.linspace(0.28, 0.32, 200)).conj() @ w) ** 2
    assert 0 < worst_case(problem, w).target_gain_w <= gains.min()


def test_wrong_shapes_are_named():
    with pytest.raises(InputError, match=r"needs \(8, 2\)"):
        worst_case(rician(0), np.ones((2, 8)))
    with pytest.raises(InputError, match="region"):
        angular_radius(np.ones(4), np.ones((4, 3)))
