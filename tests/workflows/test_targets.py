"""Sectors, several targets and places to avoid, judged by the simulator's own field."""

import numpy as np
import pytest

from tests.labs import ROOT, STATIC_BOARD, places, tris
from tests.noise import SIGMAS
from tris_hw import Infeasible, Lab

pytestmark = pytest.mark.usefixtures("no_reports")

SEVERAL = ROOT / "tests/data/0.2/config/targets.yaml"
IDEAL = {"bench.impairments": "ideal"}


def true_dbm(simulator, plan, azimuths_deg, elevations_deg, distance_m=6.0):
    """The mean power of the +1 harmonic's symbols, from the table that is playing."""
    powers = [
        np.mean(np.abs(simulator.true_field(az, el, distance_m).symbols()) ** 2)
        for az in np.radians(azimuths_deg)
        for el in np.radians(elevations_deg)
    ]
    return 10 * np.log10(1e3 * plan.feed_power_w * np.array(powers))


@pytest.mark.parametrize("half_deg", [5, 10])
def test_the_gain_holds_at_every_angle_of_a_sector(config, simulators, half_deg):
    with Lab(config(IDEAL | {"scene.target.uncertainty": f"{half_deg} deg"})) as lab:
        deployment = lab.deploy()
        offsets = np.linspace(-half_deg, half_deg, 14)  # on neither of the planner's grids
        levels = true_dbm(simulators[0], deployment.plan, 5 + offsets, offsets)
    assert deployment.requirements_met
    assert -45.02 < levels.min() < -44.5  # met, and with little wasted


def test_a_sector_that_is_out_of_reach_names_a_gain_that_is_not(config):
    sector = {"scene.target.uncertainty": "5 deg", "requirements.min_target_gain": "-30 dBm"}
    with pytest.raises(Infeasible, match=r"-30\.00 dBm over the whole sector of target") as raised:
        Lab(config(sector)).plan()
    assert raised.value.proven
    attainable = {"requirements.min_target_gain": f"{raised.value.attainable} W"}
    plan = Lab(config(sector | attainable)).plan()
    offsets = np.linspace(-5, 5, 31)
    least_dbm = plan.predict(5 + offsets, offsets[:, None])["total"].min()
    assert least_dbm >= 10 * np.log10(1e3 * raised.value.attainable) - 0.02
    assert least_dbm > -42


def test_a_proof_holds_for_the_board_and_not_only_for_our_model_of_it(config):
    alone = {"scene.users": [], "requirements.min_target_gain": "-30 dBm"}
    with pytest.raises(Infeasible) as far:
        Lab(config(alone)).plan()
    assert far.value.proven
    # Between the amplitude that a unit reaches at every phase and its largest, nothing is proven.
    just_over = {"requirements.min_target_gain": f"{1.01 * far.value.attainable} W"}
    with pytest.raises(Infeasible, match="not proven impossible") as near:
        Lab(config(alone | just_over)).plan()
    assert not near.value.proven


def test_several_targets_and_a_mask_are_met(config, simulators):
    with Lab(SEVERAL, overrides=IDEAL) as lab:
        found = lab.deploy()
        mask_dbm = true_dbm(simulators[0], found.plan, np.linspace(50, 70, 42), [0])
        third_dbm = true_dbm(simulators[0], found.plan, [-5], [-20])
    names = ["user 1", "target 1", "target 2", "target 3", "avoid 1", "avoid 2"]
    assert [place["name"] for place in found.summary["places"]] == names
    assert found.requirements_met
    assert found.required.min_power_dbm == pytest.approx(
        {"target 1": -50, "target 2": -52, "target 3": -55}
    )
    assert mask_dbm.max() < -69.98
    tolerance_db = SIGMAS * found.uncertainty.power_db["target 3"]
    assert found.measured.power_dbm["target 3"] == pytest.approx(third_dbm[0], abs=tolerance_db)
    assert found.measured.target_gain_dbm == found.measured.power_dbm["target 1"]


def test_each_targets_miss_and_each_excess_is_named(config):
    plain = Lab(config({"scene.users": places(-25)})).plan()
    with Lab(SEVERAL) as lab:
        found = lab.deploy(plan=plain)
    assert found.requirements_met is False
    missed = [text.split(" by ")[0] for text in found.missed]
    assert {"target 3 gain", "avoid 2 power"} <= set(missed)
    assert "target 1 gain" not in missed


def test_the_target_that_binds_is_named_with_its_line(config):
    targets = [*places(5), {**places(-50)[0], "min_gain": "-25 dBm"}]
    config({"scene.target": None, "scene.targets": targets})
    ran = tris("deploy --dry-run")
    assert ran.code == 3
    assert "scene.targets[1].min_gain: -25.00 dBm at target 2 cannot be met (proven)" in ran.err


def test_with_no_users_the_feed_is_the_least_that_lights_the_target(config):
    with Lab(config({"scene.users": []})) as lab:
        problem, found = lab.problem(), lab.deploy()
    # Every unit at its limit, and in phase at the target.
    most_w = np.sum(np.abs(problem.h_target) * np.sqrt(problem.unit_power_w)) ** 2
    least_dbm = 10 * np.log10(problem.min_target_gain_w / most_w)
    assert found.feed_power_dbm == pytest.approx(least_dbm + 0.05, abs=0.06)
    assert found.requirements_met


def test_a_static_board_holds_a_sector_or_says_that_it_does_not(config):
    wide = {"azimuth": "20 deg", "distance": "6 m", "uncertainty": "12 deg"}
    with pytest.raises(Infeasible, match="over the whole sector") as raised:
        Lab(config(STATIC_BOARD | {"scene.target": wide})).plan()
    assert not raised.value.proven
