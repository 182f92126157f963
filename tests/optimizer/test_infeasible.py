"""What `Infeasible` says must be true: its proofs, and how far a requirement can go."""

import pickle
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from tests.optimizer.cases import bench, rician, stored_cases
from tris_hw.errors import Infeasible
from tris_hw.optimizer import optimize
from tris_hw.optimizer.certificate import is_proven_infeasible
from tris_hw.optimizer.scaled import Scaled


def refusal(problem, method="fast"):
    with pytest.raises(Infeasible) as caught:
        optimize(problem, method)
    error = caught.value
    assert str(error).startswith(f"{error.requirement}: ")
    assert error.attainable < error.required
    assert ("(proven)" in str(error)) == error.proven
    return error


def largest_gain_by_relaxation(problem):
    """For known channels and mean limits, the semidefinite relaxation is tight."""
    users, units = problem.h_users.shape
    beams = [cp.Variable((units, units), hermitian=True) for _ in range(users + 1)]
    total, limit_w = sum(beams), problem.unit_power_w[0]
    constraints = [beam >> 0 for beam in beams] + [cp.real(cp.diag(total)) <= 1]
    for h, beam, rate in zip(problem.h_users, beams, problem.min_rate, strict=False):
        size = np.linalg.norm(h)
        form = (beam / (1 - 2**-rate)) - total
        noise = problem.noise_w[0] / limit_w / size**2
        constraints.append(cp.real(h.conj() / size @ form @ (h / size)) >= noise)
    aim = problem.h_target / np.linalg.norm(problem.h_target)
    program = cp.Problem(cp.Maximize(cp.real(aim.conj() @ total @ aim)), constraints)
    best = program.solve(solver="SCS", eps_abs=1e-8, eps_rel=1e-8)
    return best * limit_w * np.linalg.norm(problem.h_target) ** 2


@pytest.mark.parametrize("method", ["fast", "paper"])
@pytest.mark.parametrize(
    ("name", "requirement"),
    [("gain", "min_target_gain_w"), ("rate", "min_rate"), ("twins", "min_rate")],
)
def test_stored_cases_are_proven_infeasible(name, requirement, method):
    error = refusal(stored_cases()[f"infeasible-{name}"][0], method)
    assert (error.requirement, error.proven) == (requirement, True)


@pytest.mark.parametrize("seed", range(3))
def test_the_edge_of_feasibility_is_that_of_the_relaxation(seed):
    problem = rician(seed, 4, 2, min_rate=2)
    edge_w = largest_gain_by_relaxation(problem)
    inside = replace(problem, min_target_gain_w=0.9999 * edge_w)
    assert optimize(inside).feasible
    assert not is_proven_infeasible(Scaled.of(inside))
    error = refusal(replace(problem, min_target_gain_w=1.0005 * edge_w))
    assert error.proven
    assert error.attainable / edge_w == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        rician(1, min_rate=25),
        rician(1, min_rate=9, error=0.1),
        pytest.param(rician(1, gain_share=0.9, error=0.1), marks=pytest.mark.slow),
        rician(1, 2, 4, min_rate=3),
        bench(min_rate=12),
        pytest.param(bench(gain_dbm=-30, error=0.05), marks=pytest.mark.slow),
    ],
)
def test_asking_for_the_attainable_figure_succeeds(problem):
    error = refusal(problem)
    assert optimize(replace(problem, **{error.requirement: error.attainable})).feasible


def test_a_search_that_only_found_nothing_says_so():
    """Mean limits would allow this gain, so the certificate cannot exist."""
    reached_w = refusal(bench(min_rate=8, gain_dbm=-30)).attainable
    error = refusal(replace(bench(min_rate=8), min_target_gain_w=1.02 * reached_w))
    assert not error.proven
    assert "not proven" in str(error)


def test_unequal_rates_name_the_user_and_survive_a_worker_process():
    error = pickle.loads(pickle.dumps(refusal(replace(rician(0), min_rate=[1, 30]))))
    assert (error.user, error.required) == (1, 30)


def test_both_requirements_out_of_reach():
    assert "out of reach too" in str(refusal(rician(0, min_rate=40, gain_share=2)))


def test_a_proof_about_the_target_is_not_passed_off_as_one_about_the_rates():
    """The gain is beyond the surface. The rates are missed too, but only under the peak limits."""
    rates_alone = replace(bench(min_rate=12), min_target_gain_w=0)
    just_over = 1.01 * refusal(rates_alone).attainable
    error = refusal(bench(min_rate=just_over, gain_dbm=-20))
    assert (error.requirement, error.proven) == ("min_rate", False)


def test_a_proof_says_what_it_covers():
    error = refusal(rician(1, gain_share=0.95, error=0.1))
    assert "(proven) together with the least rates for every channel error allowed" in str(error)
