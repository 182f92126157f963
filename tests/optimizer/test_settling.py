"""The dual's prices as a solver, against the barrier method."""

import pytest

from tests.optimizer.cases import rician
from tris_hw.optimizer import evaluate, optimize
from tris_hw.optimizer.dual.settling import settle
from tris_hw.optimizer.fast import search
from tris_hw.optimizer.scaled import Scaled


@pytest.mark.parametrize(("unit_dbm", "gain_share"), [(10, 0), (10, 1e-3), (-10, 0.5), (-20, 0.1)])
@pytest.mark.parametrize("seed", [41, 42])
def test_settled_prices_give_the_barrier_methods_optimum(monkeypatch, seed, unit_dbm, gain_share):
    problem = rician(seed, 128, 12, unit_dbm=unit_dbm, gain_share=gain_share)
    scaled = Scaled.of(problem)
    priced = evaluate(problem, *scaled.to_watts(settle(scaled).beams))
    monkeypatch.setattr(search, "settle", lambda _: None)
    stepped = optimize(problem)
    assert priced.feasible
    assert priced.energy_efficiency == pytest.approx(stepped.energy_efficiency, rel=1e-6)
    assert priced.rates == pytest.approx(stepped.rates, abs=0.01)


def test_many_users_need_no_newton_step():
    assert len(optimize(rician(41, 256, 16, unit_dbm=-15, gain_share=0.5)).history) == 1


def test_a_least_rate_that_binds_is_still_met():
    free = optimize(rician(41, 64, 4))
    problem = rician(41, 64, 4, min_rate=free.rates.min() + 1)
    assert settle(Scaled.of(problem)).settled
    assert optimize(problem).rates.min() == pytest.approx(free.rates.min() + 1, abs=1e-4)


def test_prices_that_nearly_settle_lead_to_the_optimum_without_a_sensing_beam():
    problem = rician(2, 4096, 4, unit_dbm=-15, gain_share=0.5)
    assert not settle(Scaled.of(problem)).settled
    design = optimize(problem)
    assert design.w_sense.shape[1] == 0
    assert design.energy_efficiency == pytest.approx(173.4735, rel=2e-6)  # as release 0.1 finds
