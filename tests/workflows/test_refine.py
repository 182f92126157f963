"""The closed loop, judged by the simulator's own field."""

from itertools import pairwise

import numpy as np
import pytest

from tests.labs import STATIC_BOARD, assert_safe, tris
from tests.noise import SIGMAS, evm_tolerance_db
from tools.bench_refine import STAGES, run_scene, truth_of
from tris_hw import InputError, Lab, open_run

pytestmark = pytest.mark.usefixtures("no_reports")

INDOOR = {"bench.impairments": "indoor", "bench.seed": 2}
FULLWAVE = {"bench.impairments": "fullwave"}


def test_a_refined_plan_is_better_and_stays_so_wherever_it_goes(config, simulators):
    with Lab(config(INDOOR)) as lab:
        first = lab.plan()
        run = lab.deploy(plan=first, refine=2)
        link = lab.measure_link()
        run.plan.save("refined.npz")
        loaded = lab.load_plan("refined.npz")
        before, after = (truth_of(simulators[0], plan) for plan in (first, loaded))
    assert_safe(simulators[0])
    assert after.met
    assert max(after.leak_db) < min(-35, max(before.leak_db) - 8)
    # The indoor receiver's level is up to 0.2 dB off, the truth's own data take 0.1 dB, and
    # refining lets 0.05 dB pass.
    assert after.target_dbm == pytest.approx(
        -45, abs=0.35 + SIGMAS * run.uncertainty.target_gain_db
    )

    assert run.predicted.user_sinr_db == pytest.approx(first.predicted.user_sinr_db, abs=0.01)
    assert run.rounds[0].user_sinr_db == pytest.approx(before.sinr_db, abs=0.4)
    for sinr_db in (after.sinr_db, loaded.predicted.user_sinr_db):
        assert run.measured.user_sinr_db == pytest.approx(sinr_db, abs=0.5)
    tolerance_db = evm_tolerance_db(link) + 0.2  # the radio's phase noise is 40 dB down
    assert -np.array(link.evm_db) == pytest.approx(after.sinr_db, abs=tolerance_db)
    assert np.array_equal(loaded.frame.indices, run.plan.frame.indices)
    assert "refined on the simulator" in loaded.warnings[0]
    assert np.abs(loaded.weights).sum(axis=1).max() <= 2 / np.pi

    opened = open_run(run.run_dir)
    assert opened.rounds == run.rounds
    assert "Refinement" in [chart.heading for chart in opened.charts()]
    journal = opened.run.journal
    assert [entry["refine_round"] for entry in journal if "refine_round" in entry] == [0, 1, 2]
    visits = [entry["place"] for entry in journal if "place" in entry]
    assert sum(a != b for a, b in pairwise(visits)) == 6


@pytest.mark.slow
def test_distortion_counts_where_it_is_all_that_limits(config, simulators):
    with Lab(config(FULLWAVE | {"scene.noise": "-100 dBm"})) as lab:
        plan = lab.plan()
        run = lab.deploy(plan=plan, refine=5)  # each round clears some 5 to 10 dB of the leaks
        link = lab.measure_link()
    kept = [each for each in run.rounds if each.best_so_far][-1]
    assert min(kept.distortion_db) > max(kept.leak_db)
    assert run.measured.user_sinr_db == pytest.approx(
        -np.array(link.evm_db), abs=evm_tolerance_db(link)
    )


@pytest.mark.slow
def test_an_analyser_refines_from_powers_alone(serve):
    simulator = serve(FULLWAVE, feed="generator", receiver="analyser")
    with Lab("lab.yaml") as lab:
        first = lab.plan()
        run = lab.deploy(plan=first, refine=2)
    before, after = truth_of(simulator, first), truth_of(simulator, run.plan)
    assert after.met
    assert max(after.leak_db) < min(-35, max(before.leak_db) - 8)
    assert run.measured.user_sinr_db == pytest.approx(after.sinr_db, abs=0.5)


@pytest.mark.slow
def test_targets_are_restored_and_a_null_deepened_without_users(config):
    scene = {
        "scene.users": [],
        "scene.target": None,
        "scene.targets": [{"azimuth": f"{at} deg", "distance": "6 m"} for at in (-20, 15)],
        "scene.avoid": [{"azimuth": "35 deg", "distance": "6 m", "max_power": "-72 dBm"}],
    }
    with Lab(config(INDOOR | scene)) as lab:
        run = lab.deploy(refine=3)
    assert run.rounds[0].requirements_met is False
    assert run.requirements_met


@pytest.mark.slow
def test_own_beams_are_steered_to_their_prediction_on_a_relative_scale(serve):
    simulator = serve(FULLWAVE, {"bench.receiver.power_offset": None})
    with Lab("lab.yaml") as lab:
        own = lab.plan(beams=0.7 * lab.plan().beams)
        run = lab.deploy(plan=own, refine=2)
    before, after = truth_of(simulator, own), truth_of(simulator, run.plan)
    assert (run.plan.origin, run.requirements_met) == ("given beams", None)
    assert max(after.leak_db) < max(before.leak_db) - 8
    assert after.target_dbm == pytest.approx(own.predicted.target_gain_dbm, abs=1)


def test_the_loop_stops_when_a_round_gains_nothing(config, simulators):
    config(
        {"bench.impairments": "ideal", "scene.users": [{"azimuth": "-25 deg", "distance": "6 m"}]}
    )
    rounds = tris("deploy --refine 20 --out run --json").json["rounds"]
    assert len(rounds) <= 5
    assert not rounds[-1]["best_so_far"]
    (simulator,) = simulators
    assert simulator.feed_power_w == 0
    kept = np.load("run/plan.npz")["indices"].astype(int)
    playing = simulator.true_field(0.1, 0, 6).values
    assert playing == pytest.approx(simulator.true_field(0.1, 0, 6, kept, repeats=4).values)


@pytest.mark.parametrize(
    ("changes", "arguments", "reason"),
    [
        ({}, {"refine": -1}, "whole number"),
        ({}, {"refine": 1.5}, "whole number"),
        ({}, {"refine": 1, "dry_run": True}, "dry run"),
        (STATIC_BOARD, {"refine": 1}, "--search"),
    ],
)
def test_what_cannot_be_refined_is_refused(config, simulators, changes, arguments, reason):
    with Lab(config(changes)) as lab, pytest.raises(InputError, match=reason):
        lab.deploy(**arguments)
    assert not simulators


@pytest.mark.slow
@pytest.mark.parametrize("preset", ["indoor", "fullwave"])
@pytest.mark.parametrize("seed", [100])
def test_calibrating_and_refining_come_near_the_best(preset, seed):
    scene = run_scene(preset, seed)
    blind, _, alone, both = (scene.truths[stage] for stage in STAGES)
    assert both.met
    assert max(both.leak_db) < -38
    assert np.mean(both.sinr_db) > scene.best_sinr_db - 1.2
    assert np.mean(alone.sinr_db) > np.mean(blind.sinr_db)
