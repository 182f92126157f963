"""Deploying on the in-process simulator, which shares no physics with the prediction."""

from pathlib import Path

import numpy as np
import pytest

from tests.labs import STATIC_BOARD, UNCALIBRATED, assert_safe, manifest, places, tris
from tests.noise import SIGMAS
from tris_hw import Infeasible, InputError, Lab
from tris_hw.model import scene

pytestmark = pytest.mark.usefixtures("no_reports")

AGREEMENT_DB = {"ideal": (0.1, 0.3), "typical": (0.5, 1.0)}
OTHER_LABS = {
    "example": {},
    "other angles": {"scene.users": places(-42, 18), "scene.target.azimuth": "-10 deg"},
    "raised and near": {
        "scene.users": [
            {"azimuth": "-30 deg", "elevation": "12 deg", "distance": "2 m"},
            {"azimuth": "10 deg", "elevation": "-20 deg", "distance": "9 m"},
        ]
    },
    "one user": {"scene.users": places(30)},
    "four users": {
        "scene.users": places(-50, -20, 25, 50),
        "requirements.min_target_gain": "-50 dBm",
    },
    "no target": {"scene.target": None, "requirements.min_target_gain": None},
    "4x4": {"surface.map": "tris-4x4-1bit", "requirements.min_target_gain": "-56 dBm"},
    "16x16": {"surface.map": "tris-16x16-1bit"},
    "2-bit": {"surface.map": "tris-16x16-2bit"},
    "robust": {"requirements.csi_error": "5 %"},
    "uncertain target": {"scene.target.uncertainty": "1 deg"},
    "single pulse": {"modulation.mapping": "single-pulse"},
}


def check_agreement(config, changes, preset, seed):
    with Lab.open(config(changes | {"bench.impairments": preset, "bench.seed": seed})) as lab:
        run = lab.deploy()
    gain_db, sinr_db = AGREEMENT_DB[preset]
    gain_db = max(gain_db, SIGMAS * (run.uncertainty.target_gain_db or 0))
    assert run.requirements_met
    assert run.measured.target_gain_dbm == pytest.approx(run.predicted.target_gain_dbm, abs=gain_db)
    assert run.measured.user_sinr_db == pytest.approx(run.predicted.user_sinr_db, abs=sinr_db)


@pytest.mark.parametrize("preset", AGREEMENT_DB)
@pytest.mark.parametrize("name", OTHER_LABS)
def test_measurement_agrees_with_prediction(config, name, preset):
    check_agreement(config, OTHER_LABS[name], preset, seed=len(name))


def test_an_sinr_of_40_db_is_reached_on_an_ideal_bench(config):
    """On a typical one, the units' errors fill the nulls before that."""
    check_agreement(config, {"feed.max_power": "30 dBm"}, "ideal", seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("preset", AGREEMENT_DB)
def test_agreement_at_random_angles(config, preset, seed):
    rng = np.random.default_rng(seed)
    *users, target = rng.permutation([-35, 0, 35]) + rng.integers(-8, 9, 3)
    board = rng.choice(["tris-8x8-1bit", "tris-16x16-1bit", "tris-16x16-2bit"])
    changes = {"scene.users": places(*users), "scene.target.azimuth": f"{target} deg"}
    check_agreement(config, changes | {"surface.map": str(board)}, preset, seed)


def test_the_command_prints_the_promised_json_and_leaves_the_table_playing(config, simulators):
    config()
    ran = tris("deploy --config lab.yaml --out run --json")
    assert ran.code == 0
    result = ran.json
    assert (result["simulated"], result["run_dir"], result["requirements_met"]) == (
        True,
        "run",
        True,
    )
    for side in ("predicted", "measured"):
        assert result[side]["target_gain_dbm"] == pytest.approx(-45, abs=0.5)
        rates = np.log2(1 + 10 ** (np.array(result[side]["user_sinr_db"]) / 10))
        assert result[side]["energy_efficiency"] == pytest.approx(rates.sum() / 0.30125, rel=0.05)
    assert result["measured"] != result["predicted"]
    (simulator,) = simulators
    assert simulator.feed_power_w == 0
    assert not simulator.surface_safe
    assert manifest("run")["status"] == "done"


def test_the_table_names_every_figure_and_says_that_it_is_simulated(config):
    config()
    out = tris("deploy").out
    for words in ("Simulated", "required", "target gain", "user 2 SINR", "user 2 rate", "as built"):
        assert words in out


def test_a_held_feed_stays_on(config, simulators):
    config()
    assert "held ON" in tris("deploy --hold-feed --json").err
    assert simulators[0].feed_power_w == pytest.approx(1e-3, rel=0.01)


def test_a_with_block_ends_even_a_held_feed(config, simulators):
    with Lab.open(config()) as lab:
        lab.deploy(hold_feed=True)
        assert simulators[0].feed_power_w > 0
    assert_safe(simulators[0])
    with pytest.raises(InputError, match="closed"):
        lab.deploy()


def test_the_feed_power_is_chosen_for_efficiency(config, simulators):
    with Lab.open(config({"feed.max_power": "40 dBm"})) as lab:
        summary = lab.deploy().summary
    assert 5 < summary["feed_power_dbm"] < 25
    assert simulators[0].peak_feed_power_w < 0.3


def test_swapped_lanes_miss_the_requirements(config, simulators):
    config()
    simulators.options["swap_lanes"] = (1, 4)
    ran = tris("deploy --json")
    assert (ran.code, ran.json["requirements_met"]) == (4, False)


def test_a_conjugated_channel_misses_the_requirements(config, monkeypatch):
    config()
    channel = scene.channels
    monkeypatch.setattr(scene, "channels", lambda *args: channel(*args).conj())
    ran = tris("deploy --json")
    assert (ran.code, ran.json["requirements_met"]) == (4, False)


def test_the_tolerance_decides_what_is_a_miss(config):
    config(UNCALIBRATED | {"requirements.tolerance": "15 dB"})
    ran = tris("deploy")
    assert ran.code == 0
    assert "met, to a tolerance of 15 dB" in ran.out


def test_a_dry_run_touches_no_device_and_measures_nothing(config, simulators):
    config()
    result = tris("deploy --dry-run --json").json
    assert not simulators
    assert result["requirements_met"] is None
    assert result["measured"]["target_gain_dbm"] is None
    assert result["measured"]["energy_efficiency"] is None
    assert result["measured"]["user_sinr_db"] == [None, None]


@pytest.mark.parametrize(
    ("key", "value", "unit"), [("min_target_gain", "-20 dBm", "dBm"), ("min_rate", 15, "bit/s/Hz")]
)
def test_an_impossible_requirement_is_named_with_what_is_attainable(
    config, simulators, key, value, unit
):
    config({f"requirements.{key}": value})
    ran = tris("deploy --json")
    assert ran.code == 3
    assert f"requirements.{key}:" in ran.err
    assert "attainable" in ran.err
    assert not simulators
    assert [run["outcome"] for run in tris("runs --json").json["runs"]] == ["infeasible"]
    most = ran.json["attainable"]
    config({f"requirements.{key}": f"{0.98 * most} {'W' if unit == 'dBm' else unit}"})
    assert tris("deploy --dry-run").code == 0


def test_a_bad_config_names_file_line_and_key(config, simulators):
    path = config()
    path.write_text(path.read_text().replace("carrier: 3.5 GHz", "carrier: 3.5"))
    ran = tris("deploy")
    assert ran.code == 2
    assert ran.err.startswith("lab.yaml:2: carrier:")
    assert not simulators


def test_a_rate_that_the_controller_cannot_hold_is_refused_with_the_limit(config, simulators):
    config({"modulation.slots": 64, "modulation.frequency": "200 kHz"})
    ran = tris("deploy")
    assert (ran.code, simulators) == (2, [])
    assert "12,800,000 slots a second" in ran.err
    assert "limit" in ran.err


def test_a_run_folder_is_never_overwritten(config, simulators):
    config()
    Path("run").mkdir()
    Path("run/notes.txt").write_text("mine")
    assert tris("deploy --out run").code == 2
    assert [path.name for path in Path("run").iterdir()] == ["notes.txt"]
    assert not simulators


def test_a_divider_that_misses_the_rate_is_followed(config):
    with Lab.open(config({"modulation.frequency": "47 kHz"})) as lab:
        run = lab.deploy()
    assert run.summary["slot_rate_hz"] == pytest.approx(36e6 / 48)
    assert run.measured.user_sinr_db == pytest.approx(run.predicted.user_sinr_db, abs=1)


def test_a_static_board_gets_one_beam(config):
    with Lab.open(config(STATIC_BOARD)) as lab:
        run = lab.deploy()
        pattern = lab.measure_pattern(range(10, 31, 2))
    assert run.requirements_met
    assert run.measured.target_gain_dbm == pytest.approx(run.predicted.target_gain_dbm, abs=0.5)
    assert pattern.summary["traces"]["total"]["measured"]["peak_deg"] == pytest.approx(20, abs=1)


@pytest.mark.slow
def test_a_search_over_the_air_improves_a_static_beam(config, simulators):
    with Lab.open(config(STATIC_BOARD | {"bench.impairments": "uncalibrated"})) as lab:
        before = lab.deploy().measured.target_gain_dbm
        after = lab.deploy(search=100).measured.target_gain_dbm
    assert after > before + 0.3


@pytest.mark.parametrize(
    ("command", "changes", "reason"),
    [
        ("deploy", {"scene.users": places(-20)}, "several streams"),
        ("deploy", {"modulation": {"slots": 16}}, "cannot switch in time"),
        ("calibrate", {}, "cannot switch in time"),
        ("measure link", {}, "cannot switch in time"),
        ("measure units", {}, "--pause"),
        ("measure pattern --harmonic 1", {}, "no harmonics"),
    ],
)
def test_a_static_board_refuses_what_needs_tma(config, simulators, command, changes, reason):
    config(STATIC_BOARD | changes)
    ran = tris(command)
    assert (ran.code, simulators) == (2, [])
    assert reason in ran.err


def test_a_static_board_says_what_it_can_attain(config):
    path = config(STATIC_BOARD | {"requirements.min_target_gain": "-10 dBm"})
    with Lab.open(path) as lab, pytest.raises(Infeasible, match="attainable") as raised:
        lab.deploy()
    assert raised.value.proven
    assert 1e-8 < raised.value.attainable < 1e-4


def test_a_board_that_modulates_refuses_the_search(config, simulators):
    config()
    ran = tris("deploy --search 10")
    assert (ran.code, simulators) == (2, [])


@pytest.mark.parametrize("command", ["deploy", "deploy --dry-run", "compile", "doctor"])
def test_a_table_too_coarse_for_the_requirements_is_refused(config, command):
    coarse = {"modulation.mapping": "nearest", "scene.noise": "-100 dBm"}
    config(coarse | {"requirements.min_rate": 17})
    ran = tris(command)
    assert ran.code == 3
    assert "sequences are too coarse" in ran.err + ran.out


def test_the_simulator_takes_any_carrier(config):
    tris("init --map tris-8x8-1bit")
    own = Path("my-tris-8x8-1bit.yaml")
    own.write_text(own.read_text().replace("42.83 mm", "5.35 mm"))
    changes = {"carrier": "28 GHz", "surface.map": own.name, "feed.distance": "4 cm"}
    check_agreement(config, changes | {"feed.max_power": "20 dBm"}, "typical", seed=1)
