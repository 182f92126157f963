"""Symbol-level plans through the whole simulated bench, judged by the simulator's own field."""

from pathlib import Path

import numpy as np
import pytest

from tests.labs import ROOT, places, tris
from tests.noise import evm_tolerance_db
from tests.workflows.test_send import FAST, assert_arrived, files
from tools.bench_symbol_level import SYMBOL_LEVEL, drawn_scene, true_figures
from tris_hw import Infeasible, InputError, Lab, open_run

pytestmark = pytest.mark.usefixtures("no_reports")

STORED = ROOT / "tests/data/0.3/designs"


def test_four_users_gain_what_was_predicted_and_the_target_keeps_its_power(config, simulators):
    scene = drawn_scene(4, seed=1, target_dbm=-46) | {"bench.impairments": "ideal"}
    with Lab(config(scene | SYMBOL_LEVEL)) as lab:
        result = lab.deploy()
        true_db, true_dbm = true_figures(simulators[0], result.plan)
        linear_db, _ = true_figures(simulators[0], Lab(config(scene, "linear.yaml")).plan())
    found = open_run(result.run_dir).design_method
    assert result.verdict == "met" and not result.warnings
    assert found.gain_over_linear_db > 3.5 and 0 < found.under_bound_db < 0.3
    # The linear plan's interference adds a little to the gain in signal power.
    assert true_db - linear_db == pytest.approx(found.gain_over_linear_db, abs=0.3)
    assert np.mean(result.measured.user_sinr_db) == pytest.approx(true_db, abs=0.2)
    assert result.measured.target_gain_dbm == pytest.approx(true_dbm, abs=0.2)
    assert true_dbm > -46.2


def test_files_and_test_patterns_arrive_at_the_predicted_evm(config):
    config(FAST | drawn_scene(2, 0) | SYMBOL_LEVEL)
    paths = files(600, 900)
    with Lab("lab.yaml") as lab:
        lab.deploy(dry_run=True)  # its plan is for QPSK, so 16-QAM needs another
        sent = lab.send(paths, modulation="16qam")
        link = lab.measure_link()
    assert_arrived(sent.run_dir, paths)
    for user in sent.summary["users"]:
        assert user["evm_db"] == pytest.approx(user["predicted_evm_db"], abs=0.7)
    assert link.evm_db == pytest.approx(link.predicted_evm_db, abs=evm_tolerance_db(link))


def test_a_pattern_shows_the_streams_at_their_full_level_and_says_what_it_leaves_out(config):
    with Lab(config(drawn_scene(2, 0) | SYMBOL_LEVEL | {"bench.impairments": "ideal"})) as lab:
        plan = lab.plan()
        assert plan.place_powers_w()[:2].diagonal() == pytest.approx(
            plan.received_w()[:2].diagonal(), rel=0.01
        )
        target = plan.setup.scene.targets[0].sector.centre
        total = plan.predict(*np.degrees([target.azimuth_rad, target.elevation_rad]))["total"]
        assert total == pytest.approx(plan.predicted.target_gain_dbm, abs=0.1)
        (warning,) = lab.measure_pattern([0], plan=plan).warnings
    assert "only the linear part" in warning


@pytest.mark.slow
def test_refining_raises_the_true_sinr_of_an_uncalibrated_bench(config, simulators):
    quiet = {"bench.impairments": "uncalibrated", "scene.noise": "-80 dBm"}
    with Lab(config(drawn_scene(3, 0) | SYMBOL_LEVEL | quiet)) as lab:
        first, result = lab.plan(), lab.deploy(refine=2)
        before, after = (true_figures(simulators[0], plan)[0] for plan in (first, result.plan))
        loaded = lab.load_plan(result.run_dir)
    assert result.verdict == "met"
    assert after > before + 1
    assert np.mean(result.measured.user_sinr_db) == pytest.approx(after, abs=0.5)
    assert np.array_equal(loaded.known_data.frame.indices, result.plan.known_data.frame.indices)


def test_it_meets_a_rate_that_no_linear_plan_can(config):
    scene = drawn_scene(4, seed=1) | {"requirements.min_rate": 9}
    with pytest.raises(Infeasible) as refused:
        Lab(config(scene)).plan()
    scene["requirements.min_rate"] = rate = float(refused.value.attainable) + 1
    plan = Lab(config(scene | SYMBOL_LEVEL)).plan()
    assert min(plan.predicted.user_rate) >= rate
    assert plan.symbol_level.gain_db is None
    with pytest.raises(
        Infeasible, match=r"min_rate.*With symbol-level precoding, .* is attainable"
    ):
        Lab(config(scene | SYMBOL_LEVEL | {"requirements.min_rate": 9})).plan()


def test_a_stored_plan_gives_its_users_their_symbols_whatever_the_configs_method():
    lab = Lab(STORED / "lab.yaml", overrides={"design": {}})
    plan = lab.load_plan(STORED / "symbol-level.npz")
    assert "Design: symbol-level. The users' signals are predicted +2.0 dB" in str(plan.parts())
    powers_w = plan.received_w()
    assert powers_w[:2].sum() < 1.001 * np.trace(powers_w[:2])
    assert plan.predicted.target_gain_dbm > -60
    with pytest.raises(InputError, match="symbol-level plan for other modulation settings"):
        Lab(STORED / "lab.yaml", overrides={"modulation.slots": 8}).load_plan(
            STORED / "symbol-level.npz"
        )


@pytest.mark.parametrize(
    "damage",
    [
        {"symbol_level_modulation": "bpsk"},
        {"symbol_level_transfers": np.zeros((3, 64))},
        {"symbol_level_gains": np.ones(3)},
        {"symbol_level_reach": -1.0},
    ],
)
def test_a_damaged_precoder_is_refused(tmp_path, damage):
    np.savez(tmp_path / "plan.npz", **dict(np.load(STORED / "symbol-level.npz")) | damage)
    with pytest.raises(InputError, match="is damaged"):
        Lab(STORED / "lab.yaml").load_plan(tmp_path / "plan.npz")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scene.target.uncertainty": "3 deg"}, "does not take a target's uncertainty"),
        ({"scene.users": places(*range(-60, 61, 15))}, "at most 8 users of QPSK, not 9"),
        ({"requirements.max_harmonic": "-5 dB"}, "does not take requirements.max_harmonic"),
    ],
)
def test_a_scene_that_it_cannot_serve_is_refused_before_any_run(config, changes, message):
    config(changes | SYMBOL_LEVEL)
    ran = tris("deploy")
    assert "design.method: symbol-level" in ran.err and message in " ".join(ran.err.split())
    assert not Path("runs").exists()
