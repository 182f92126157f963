"""The bound is tight, no design is above it, and its checker can say no."""

import ast
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

from tests.optimizer.cases import bench, drawn, rician, with_places
from tests.optimizer.reference import best_of_random_starts
from tris_hw.errors import Infeasible
from tris_hw.optimizer import checker, evaluate, optimality, optimize
from tris_hw.optimizer.dual.branch import Tree
from tris_hw.optimizer.fast.search import Search
from tris_hw.optimizer.scaled import Scaled

KINDS = {
    "loose": rician(0, 16, 3, gain_share=1e-3),
    "a sensing beam": rician(26, 4, 1, unit_dbm=0, gain_share=0.6),
    "a target that no one set of prices covers": drawn(25),
    "low SINR": rician(2, 8, 4, unit_dbm=-20, min_rate=0),
    "more users than units": rician(3, 2, 3, min_rate=0.2),
    "nearly parallel users": rician(3, 6, 3, apart=0.05, min_rate=0.5),
    "several places": with_places(rician(1, 8, 2, unit_dbm=0), 1, 3, 2, gain_share=0.1),
    "a dark unit": replace(rician(4), unit_power_w=[0, *np.geomspace(1e-3, 1e-2, 7)]),
    "no target": replace(rician(5, 8, 3), h_target=None, min_target_gain_w=0),
    "many users": rician(0, 64, 24, unit_dbm=0, gain_share=0.05),
}


def checked(problem, certificate, **changes):
    return checker.check(vars(problem), vars(certificate) | changes)


def brute_force(problem):
    """The best efficiency of two users on two units, from a sample of all three beams, polished."""
    limits = np.sqrt(problem.unit_power_w)[:, None]
    rows = np.vstack([problem.h_users, problem.h_target]).conj()

    def figures(x):
        w = limits * x.view(complex).reshape(*x.shape[:-1], 2, 3)
        heard, radiated = np.abs(rows @ w) ** 2, np.sum(np.abs(w) ** 2, axis=-1)
        own, total = heard[..., [0, 1], [0, 1]], heard.sum(-1)
        rates = np.log2(1 + own / (total[..., :2] - own + problem.noise_w))
        gain = total[..., 2:] / problem.min_target_gain_w
        room = [rates - problem.min_rate, gain - 1, 1 - radiated / problem.unit_power_w]
        consumed_w = problem.inefficiency * radiated.sum(-1) + problem.circuit_power_w
        return rates.sum(-1) / consumed_w, np.concatenate(room, axis=-1)

    rng = np.random.default_rng(0)
    x = rng.normal(size=(50_000, 2, 6)) * np.repeat(rng.random((50_000, 1, 3)) ** 2, 2, axis=2)
    x = (x / np.linalg.norm(x, axis=2, keepdims=True) * rng.random((50_000, 2, 1)) ** 0.2).reshape(
        -1, 12
    )
    efficiency, room = figures(x)
    inside = {"type": "ineq", "fun": lambda x: figures(x)[1] - 1e-7}
    ends = [
        minimize(lambda x: -figures(x)[0], x[index], method="SLSQP", constraints=inside).x
        for index in np.argsort(-np.where(room.min(1) >= 0, efficiency, room.min(1)))[:4]
    ]
    efficiency, room = figures(np.vstack([x, ends]))
    return efficiency[room.min(1) >= 0].max()


@pytest.mark.parametrize("kind", KINDS)
def test_the_bound_is_tight_and_the_checker_agrees(kind):
    design = optimize(KINDS[kind])
    assert 1 <= design.ee_upper_bound / design.energy_efficiency < 1.001
    assert checked(KINDS[kind], design.certificate) == pytest.approx(
        design.ee_upper_bound, rel=1e-4
    )


@pytest.mark.parametrize("seed", range(5))
def test_brute_force_for_two_users_comes_up_to_the_bound_and_not_past_it(seed):
    problem = rician(
        seed, 2, 2, unit_dbm=-10, gain_share=0.15 * (seed + 1), min_rate=0.01 * (seed % 2)
    )
    assert 0.998 < brute_force(problem) / optimize(problem).ee_upper_bound <= 1


@pytest.mark.parametrize("seed", range(12))
def test_no_prices_prove_a_level_that_a_design_passes(seed):
    """The tree is given wrong prices too, and a level just under the optimum."""
    rng = np.random.default_rng(seed)
    problem = rician(
        seed, 4, 2 + seed % 3, unit_dbm=rng.uniform(-10, 10), min_rate=0.05 * (seed % 2)
    )
    problem = with_places(
        problem, seed, 1 + seed % 2, seed % 3 // 2, gain_share=rng.uniform(0.01, 0.2)
    )
    found = Search(Scaled.of(problem)).from_nothing()
    wrong = replace(found.prices, units=found.prices.units * rng.uniform(1, 1.3, 4))
    for prices in (found.prices, wrong):
        tree = Tree(prices, found.efficiency * (1 - 1e-5), 1e-3)
        tree.grow(400, 5)
        assert tree.bound >= found.efficiency


def test_a_poor_local_optimum_gets_a_bound_that_covers_the_best(monkeypatch):
    monkeypatch.setattr(optimality, "_PRICES", 10)
    monkeypatch.setattr(optimality, "_NODES", 300)
    problem = rician(3, 6, 2, apart=0.02, min_rate=0, gain_share=0, unit_dbm=-10)
    best = optimize(problem)
    alone = replace(
        problem, min_rate=np.where(best.rates < best.rates.max(), best.rates.max() - 0.5, 0)
    )
    poor = optimize(problem, warm_start=optimize(alone))
    assert poor.energy_efficiency < best.energy_efficiency <= poor.ee_upper_bound


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(900, 920))
def test_a_second_solver_never_passes_the_bound(seed):
    problem = drawn(seed, most_users=4, most_units=8)
    other = best_of_random_starts(problem, 3)
    try:
        design = optimize(problem)
    except Infeasible:
        assert other is None
        return
    assert checked(problem, design.certificate) >= design.ee_upper_bound
    assert other is None or other.energy_efficiency <= design.ee_upper_bound


@pytest.mark.parametrize("changes", [{"error": 0.002}, {"error": 0.002, "gain_share": 0.7}])
def test_small_channel_errors_keep_the_bound_close(changes):
    design = optimize(rician(1, 8, 3, **changes))
    assert 1 <= design.ee_upper_bound / design.energy_efficiency < 1.02
    assert design.certificate is None


def test_many_users_on_one_channel_share_one_stream():
    problem = replace(rician(0, 1, 6, min_rate=0, gain_share=0), h_users=np.full((6, 1), 1e-4))
    design = optimize(problem)
    assert 1 <= design.ee_upper_bound / design.energy_efficiency < 1.001


def test_the_checker_refuses_what_is_not_proven():
    problem = KINDS["low SINR"]
    design = optimize(problem)
    proof = design.certificate
    for changes in (
        {"ee_upper_bound": 0.9999 * design.energy_efficiency},
        {"ee_upper_bound": np.nan},
        {"unit_prices": 1.05 * proof.unit_prices},
        {"target_prices": -1 - proof.target_prices},
        {"target_prices": 1e12 + proof.target_prices},
        {"uplink_powers": 1.01 * proof.uplink_powers},
        {"low": proof.high},
        {"children": proof.children * [1, 0]},
    ):
        with pytest.raises(ValueError, match=r"node|price|power|finite"):
            checked(problem, proof, **changes)
    with pytest.raises(ValueError, match=r"node|power"):
        checked(replace(problem, noise_w=0.99 * problem.noise_w), proof)


def test_the_checker_imports_nothing_of_the_solver():
    nodes = list(ast.walk(ast.parse(Path(checker.__file__).read_text(encoding="utf-8"))))
    names = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    names += [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    assert {name.split(".")[0] for name in names} == {
        "collections",
        "numpy",
        "pathlib",
        "sys",
        "typing",
    }


def test_the_bound_waits_until_it_is_read(monkeypatch):
    problem = rician(0)
    with monkeypatch.context() as patch:
        patch.setattr(optimality, "scaled_bound", None)
        design = pickle.loads(pickle.dumps(optimize(problem)))
        given = evaluate(problem, design.w_comm / 2)
    assert type(design.ee_upper_bound) is float
    assert replace(design, method="mine").ee_upper_bound == design.ee_upper_bound
    assert replace(design, ee_upper_bound=1.0).ee_upper_bound == 1
    assert given.ee_upper_bound == pytest.approx(design.ee_upper_bound)


def test_the_peak_limited_example_needs_no_tree(monkeypatch):
    monkeypatch.setattr(optimality, "Tree", None)
    design = optimize(bench())
    assert design.ee_upper_bound < 1.003 * design.energy_efficiency


def test_the_dual_leads_away_from_a_design_that_serves_the_wrong_users(monkeypatch):
    """The first optimum is 10 % short, and is not even a local maximum of the dual's problem."""
    monkeypatch.setattr("tris_hw.optimizer.fast.search.settle", lambda _: None)  # a cold start
    monkeypatch.setattr(Search, "_try_other_allocations", lambda _: None)
    found = optimize(drawn(7024)).energy_efficiency
    monkeypatch.setattr(Search, "_follow_the_dual", lambda _: True)
    assert found > 1.1 * optimize(drawn(7024)).energy_efficiency
