"""Plans as users hold them: predicted, saved, loaded, and made from beams of their own."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

import tris_hw
from tests.labs import ROOT, STATIC_BOARD, UNCALIBRATED, manifest, places, tris
from tests.noise import evm_tolerance_db
from tris_hw import InputError, Lab

pytestmark = pytest.mark.usefixtures("no_reports")


def zero_forcing(lab, calibration=None):
    problem = lab.problem(calibration)
    beams = np.linalg.pinv(np.vstack([problem.h_users, problem.h_target]).conj())
    lit = problem.unit_power_w > 0
    return beams / np.max(np.abs(beams[lit]).sum(axis=1) / np.sqrt(problem.unit_power_w[lit]))


@pytest.fixture
def lab(config):
    with Lab(config()) as opened:
        yield opened


def test_a_plan_touches_no_device_and_writes_nothing(lab, simulators):
    assert lab.plan().streams == ["user 1", "user 2"]
    assert not simulators
    assert not Path("runs").exists()


def test_a_prediction_broadcasts_and_its_total_is_the_sum(lab):
    plan = lab.plan()
    grid = plan.predict(np.array([-25, 5, 35])[:, None], [0, 10], distance_m=6)
    assert list(grid) == ["user 1", "user 2", "total"]
    assert grid["total"].shape == (3, 2)
    in_mw = {name: 10 ** (level / 10) for name, level in grid.items()}
    assert in_mw["total"] == pytest.approx(in_mw["user 1"] + in_mw["user 2"])
    assert plan.predict(5)["total"] == pytest.approx(grid["total"][1, 0])
    assert plan.predict(5)["total"] == pytest.approx(plan.predicted.target_gain_dbm)
    assert plan.predict([])["total"].shape == (0,)


def test_a_prediction_falls_with_the_square_of_the_distance(lab):
    near, far = lab.plan().predict(-25, distance_m=[100, 1000])["user 1"]
    assert near - far == pytest.approx(20, abs=0.01)


def test_a_prediction_at_another_carrier_is_what_the_simulator_gives_there(lab, config):
    plan = lab.plan()
    here, there = plan.predict(-33, 4, carrier_hz=[3.5e9, 3.8e9])["user 1"]
    with Lab(config(), overrides={"carrier": "3.8 GHz", "bench.impairments": "ideal"}) as other:
        # The same weights, so nearly the same table.
        beams = plan.weights * other.plan().channels.illumination[:, None] * 1e-3**0.5
        swept = other.measure_pattern([-33], elevation_deg=4, plan=other.plan(beams=0.999 * beams))
    assert swept.measured_db["user 1"][0] == pytest.approx(there, abs=0.2)
    assert abs(here - there) > 0.5


@pytest.mark.parametrize(
    ("arguments", "told"),
    [
        ({"azimuth_deg": 100}, "azimuth_deg: holds 100"),
        ({"azimuth_deg": "5 deg"}, "azimuth_deg: is '5 deg'"),
        ({"azimuth_deg": np.nan}, "azimuth_deg: holds nan"),
        ({"azimuth_deg": 0, "distance_m": 0}, "distance_m: holds 0"),
        ({"azimuth_deg": [1, 2], "elevation_deg": [1, 2, 3]}, "do not broadcast"),
    ],
)
def test_a_bad_direction_is_refused(lab, arguments, told):
    with pytest.raises(InputError, match=told):
        lab.plan().predict(**arguments)


def test_own_zero_forcing_beams_give_their_closed_form_on_the_bench(lab):
    problem, beams = lab.problem(), zero_forcing(lab)
    plan = lab.plan(beams=(beams[:, :2], beams[:, 2:]))
    wanted_w = np.abs(np.diag(problem.h_users.conj() @ beams)) ** 2
    deployment = lab.deploy(plan=plan)
    assert deployment.streams == ["user 1", "user 2", "sensing"]
    assert deployment.design is None
    assert deployment.measured.user_sinr_db == pytest.approx(
        10 * np.log10(wanted_w / problem.noise_w), abs=0.4
    )
    assert lab.deployed_plan is deployment.plan
    assert lab.measure_pattern([5]).predicted_dbm["sensing"] == pytest.approx(
        plan.predict(5)["sensing"]
    )
    link = lab.measure_link()
    assert np.negative(link.evm_db) == pytest.approx(
        deployment.measured.user_sinr_db, abs=evm_tolerance_db(link)
    )
    assert "weaker" in lab.measure_link("16qam", symbols=64).warnings[0]


def test_own_beams_are_corrected_by_a_calibration(config):
    with Lab(config(UNCALIBRATED)) as lab:
        calibration = lab.calibrate()
        blind = lab.deploy(plan=lab.plan(beams=zero_forcing(lab)))
        beams = zero_forcing(lab, calibration)
        corrected = lab.deploy(plan=lab.plan(calibration, beams))
        best = lab.plan(calibration)
        again = lab.plan(calibration, best.design)
    assert min(corrected.measured.user_sinr_db) > max(blind.measured.user_sinr_db) + 3
    assert corrected.measured.user_sinr_db == pytest.approx(
        corrected.predicted.user_sinr_db, abs=0.5
    )
    assert again.weights == pytest.approx(best.weights, abs=1e-5)


def test_a_saved_plan_keeps_its_table_and_its_calibration(config):
    with Lab(config(UNCALIBRATED)) as lab:
        plan = lab.plan(lab.calibrate(out="cal"))
        plan.save("mine.npz")
    shutil.rmtree("cal")
    with Lab("lab.yaml") as lab:
        loaded = lab.load_plan("mine.npz")
        assert np.array_equal(loaded.frame.indices, plan.frame.indices)
        assert loaded.predicted == plan.predicted
        assert lab.deploy(plan=loaded).requirements_met


@pytest.mark.parametrize(
    ("overrides", "told"),
    [
        ({"surface.map": "tris-16x16-1bit"}, "another map: tris-8x8-1bit differs from tris-16"),
        ({"carrier": "3.6 GHz"}, "a carrier of 3.5 GHz, not 3.6 GHz"),
        ({"feed.max_power": "-3 dBm"}, "needs a feed of 0.00 dBm, but feed.max_power is -3.00"),
        ({"scene.users": places(10)}, "a plan for 2 users, but the config has 1"),
    ],
)
def test_a_plan_for_another_bench_is_refused_with_the_reason(lab, overrides, told):
    plan = lab.plan()
    plan.save("mine.npz")
    with Lab("lab.yaml", overrides=overrides) as other:
        for use in (lambda: other.load_plan("mine.npz"), lambda: other.deploy(plan=plan)):
            with pytest.raises(InputError, match=told):
                use()


def test_yesterdays_plan_is_predicted_for_todays_scene(lab):
    lab.plan().save("mine.npz")
    with Lab("lab.yaml", overrides={"scene.target.azimuth": "-50 deg"}) as today:
        deployment = today.deploy(plan=today.load_plan("mine.npz"))
    assert deployment.requirements_met is False
    assert deployment.measured.target_gain_dbm == pytest.approx(
        deployment.predicted.target_gain_dbm, abs=1
    )
    assert "the place of target has changed" in deployment.warnings[0]


def test_a_plan_is_compiled_anew_for_another_modulation(lab):
    plan = lab.plan()
    with Lab(
        "lab.yaml", overrides={"modulation.slots": 32, "modulation.frequency": "20 kHz"}
    ) as slow:
        deployment = slow.deploy(plan=plan)
    assert deployment.slot_rate_hz == pytest.approx(640e3, rel=0.01)
    assert deployment.measured.user_sinr_db == pytest.approx(plan.predicted.user_sinr_db, abs=0.3)
    assert "compiled anew" in deployment.warnings[0]


def test_a_static_boards_plan_is_saved_too(config):
    with Lab(config(STATIC_BOARD)) as lab:
        found = lab.deploy(search=3, out="run")
        assert np.array_equal(lab.load_plan("run").frame.indices, found.plan.frame.indices)
        assert lab.load_plan("run").origin == "search"


def test_design_takes_beams_a_plan_or_a_run_folder(lab):
    beams = zero_forcing(lab)
    np.savez("zf.npz", w_comm=beams[:, :2], w_sense=beams[:, 2:])
    lab.plan(beams=beams).save("plan.npz")
    first = tris("deploy --design zf.npz --out zf --json").json
    assert first["streams"] == ["user 1", "user 2", "sensing"]
    for design in ("plan.npz", "zf", "zf/plan.npz"):
        again = tris(f"deploy --dry-run --json --design {design}").json
        assert again["predicted"]["user_sinr_db"] == pytest.approx(
            first["predicted"]["user_sinr_db"]
        )
    assert tris("measure pattern --design zf --azimuth 5 --json").json["traces"]["sensing"]
    assert tris("compile --design zf --json").json["streams"] == first["streams"]


def test_a_design_of_optimize_is_refused_on_another_board(lab):
    best = tris("optimize --out best --json").json["predicted"]["user_sinr_db"]
    ran = tris("deploy --design best --dry-run --json")
    assert ran.json["predicted"]["user_sinr_db"] == pytest.approx(best, abs=0.05)
    ran = tris("deploy --design best --set carrier=3.4GHz")
    assert ran.code == 2
    assert "is a design for a carrier of 3.5 GHz, not 3.4 GHz" in ran.err


@pytest.mark.parametrize(
    ("beams", "told"),
    [
        (np.ones((2, 64)), "w_comm is 2 x 64. Give one row for each of the map's 64 units"),
        (np.zeros((64, 2)), "all zero"),
        (np.full((64, 2), np.nan), "NaN"),
        (np.ones((64, 2)), "Scale them down, by a factor of"),
        ({"w": 1}, "has no w_comm"),
        ("nothing.npz", "nothing.npz"),
    ],
)
def test_bad_beams_are_refused(lab, beams, told):
    with pytest.raises(InputError, match=told):
        lab.plan(beams=beams)


def test_overrides_and_a_mapping_stand_for_the_file(config):
    moved = {"scene.target.azimuth": "-12 deg"}
    expected = Lab(config(moved, "moved.yaml")).plan().predicted
    settings = YAML(typ="safe").load(ROOT / "lab.yaml")
    assert Lab.open(config(), overrides=moved).plan().predicted == expected
    assert Lab.open(settings, overrides=moved).deploy(dry_run=True).predicted == expected
    ran = tris(["deploy", "--dry-run", "--set", "scene.target.azimuth=-12 deg", "--out", "run"])
    assert ran.code == 0
    Path("stored.yaml").write_text(manifest("run")["config_text"])
    assert Lab("stored.yaml").plan().predicted == expected


@pytest.mark.parametrize(
    "command",
    ["doctor", "safe", "deploy", "calibrate", "optimize", "compile", "firmware check", "sim serve"]
    + [f"measure {what}" for what in ("pattern", "link", "units", "reference --power 0dBm")],
)
def test_set_works_wherever_there_is_a_config(config, command):
    config()
    ran = tris(f"{command} --set feed.distanse=1m")
    assert ran.code == 2
    assert "override feed.distanse" in ran.out + ran.err


def test_the_package_lists_its_names_and_its_version():
    assert {"Lab", "open_run", "optimize", "__version__"} <= set(dir(tris_hw))
    assert all(getattr(tris_hw, name) for name in dir(tris_hw))
    assert f"version {tris_hw.__version__}" in tris("--version").out


def test_a_horns_own_pattern_is_used_and_agrees_with_the_simulator(config):
    own = ROOT / "tests/data/0.2/config/horn.yaml"
    with Lab(own, overrides={"feed.elevation": "0 deg"}) as lab:
        lit_db = 20 * np.log10(np.abs(lab.plan().channels.illumination)).reshape(8, 8)
        assert lab.plan().warnings == []
    # The edges are 26.6 degrees off the axis, where the table's planes are 4.9 dB apart.
    assert lit_db[0, 4] - lit_db[4, 0] == pytest.approx(4.8, abs=0.3)
    with Lab(own) as lab:
        found = lab.deploy()
    assert found.measured.user_sinr_db == pytest.approx(found.predicted.user_sinr_db, abs=0.3)
    louder = Lab(own, overrides={"feed.gain": "13 dBi"}).plan()
    assert "gives 12.0 dBi on the horn's axis" in louder.warnings[0]
