"""The paper's two algorithms."""

import logging

import cvxpy as cp
import pytest

from tests.optimizer.cases import bench, rician, stored_cases
from tests.optimizer.test_fast import assert_sound
from tris_hw.errors import InputError, TrisError
from tris_hw.optimizer import optimize

SMALL = {"units": 4, "unit_dbm": -5, "gain_share": 0.3}


def assert_close_behind_the_fast_method(problem, within):
    paper, fast = optimize(problem, "paper"), optimize(problem)
    assert_sound(problem, paper)
    assert paper.w_sense.shape == (problem.h_users.shape[1],) * 2
    assert 1 - within < paper.energy_efficiency / fast.energy_efficiency <= 1
    return paper


def failing(monkeypatch, fails):
    """Make the solvers fail where `fails(solver, earlier calls)`, and list the calls."""
    solve, calls = cp.Problem.solve, []

    def patched(self, solver, **options):
        calls.append(solver)
        if fails(solver, len(calls) - 1):
            raise cp.SolverError("as the test asks")
        return solve(self, solver=solver, **options)

    monkeypatch.setattr(cp.Problem, "solve", patched)
    return calls


@pytest.mark.parametrize("users", [1, 2])
def test_algorithm_1(users):
    paper = assert_close_behind_the_fast_method(rician(0, users=users, **SMALL), within=0.02)
    assert paper.history[0] < paper.history[-1]


def test_algorithm_1_without_sensing():
    assert_close_behind_the_fast_method(rician(1, 4, unit_dbm=-10, gain_share=0), within=0.02)


def test_algorithm_2():
    assert_close_behind_the_fast_method(rician(0, 3, error=0.05), within=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        name
        for name, (problem, best) in stored_cases().items()
        if best and problem.h_users.shape[1] <= (6 if problem.robust else 12)
    ],
)
def test_never_beats_the_fast_method_on_stored_cases(name):
    assert_close_behind_the_fast_method(stored_cases()[name][0], within=0.3)


def test_the_second_solver_takes_over(monkeypatch):
    problem = rician(0, **SMALL)
    expected = optimize(problem, "paper").energy_efficiency
    calls = failing(monkeypatch, lambda solver, earlier: solver == "CLARABEL" and earlier < 6)
    assert optimize(problem, "paper").energy_efficiency == pytest.approx(expected, rel=1e-3)
    assert calls[:2] == ["CLARABEL", "SCS"]


def test_failure_of_both_solvers_keeps_the_best_iterate_and_warns(monkeypatch, caplog):
    failing(monkeypatch, lambda _, earlier: earlier >= 2)
    with caplog.at_level(logging.WARNING):
        design = optimize(rician(0, **SMALL), "paper")
    assert design.feasible
    assert "both solvers failed at iteration 3" in caplog.text


def test_failure_from_the_start_is_an_error(monkeypatch):
    failing(monkeypatch, lambda *_: True)
    with pytest.raises(TrisError, match="Use the fast method"):
        optimize(rician(0, **SMALL), "paper")


def test_a_warm_start_begins_near_the_end():
    problem = rician(0, **SMALL)
    fast, cold = optimize(problem), optimize(problem, "paper")
    warm = optimize(problem, "paper", warm_start=fast)
    assert warm.energy_efficiency == pytest.approx(fast.energy_efficiency, rel=1e-3)
    assert len(warm.history) < len(cold.history)


@pytest.mark.parametrize("problem", [rician(0, 256), rician(0, 32, error=0.01), bench(4)])
def test_what_it_cannot_take_on_is_refused(problem):
    with pytest.raises(InputError, match="Use the fast method"):
        optimize(problem, "paper")
