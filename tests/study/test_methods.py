"""A study takes every `design.method` of a config."""

import pytest

from tris_hw.study.draws import Draw
from tris_hw.study.scenario import Scenario
from tris_hw.study.trial import _outcome


def outcome(method, **changes):
    scenario = Scenario.model_validate({"method": method, "transmitter": "as-built"} | changes)
    return _outcome(scenario, Draw(0, 0), keep_history=False)


@pytest.mark.parametrize(("name", "older"), [("optimal", "fast"), ("mrt", "matched-filter")])
def test_a_method_has_the_configs_name_too(name, older):
    assert outcome(name)["energy_efficiency"] == outcome(older)["energy_efficiency"]


def test_the_optimum_lies_between_the_baselines():
    optimal, random, sensing = map(outcome, ["optimal", "random", "sensing-only"])
    assert 0 == sensing["sum_rate"] < random["sum_rate"] < optimal["sum_rate"]
    assert sensing["target_gain"] > max(optimal["target_gain"], random["target_gain"])
    assert sensing["status"] == "missed"


@pytest.mark.parametrize("csi_error", ["0 %", "2 %"])
def test_symbol_level_beats_the_optimal_linear_design_at_its_power(csi_error):
    linear, precoded = (
        outcome(m, users=4, csi_error=csi_error) for m in ("optimal", "symbol-level")
    )
    assert precoded["status"] == "met"
    assert precoded["consumed_power"] == linear["consumed_power"]
    assert precoded["sum_rate"] > linear["sum_rate"]
    assert precoded["evm"] < 1e-2
