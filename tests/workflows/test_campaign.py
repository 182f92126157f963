"""`campaign`: its rows, the probe's moves, drift, resuming and its limits."""

import json
import runpy
import shlex
import shutil
import subprocess
import time
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pandas
import pytest
import xarray

from tests.labs import NO_PLUTO, ROOT, STATIC_BOARD, TRIS_HW, assert_safe, manifest, places, tris
from tests.noise import SIGMAS
from tests.workflows.test_runner import stop_after
from tools.bench_campaign import errors_over_half_widths
from tris_hw import InputError, Lab, open_run
from tris_hw.report.interactive_figure import interactive_figure
from tris_sim import SimBench

pytestmark = pytest.mark.usefixtures("no_reports")

SMALL = {
    "surface.map": "tris-4x4-1bit",
    "scene.users": places(-25, distance="2 m"),
    "scene.target": {"azimuth": "15 deg", "distance": "2 m"},
    "requirements.min_target_gain": "-55 dBm",
    "bench.impairments": "ideal",
}
# One user on a static board takes the least time to plan and to read.
QUICK = STATIC_BOARD | {
    "scene.users": places(20),
    "scene.target": None,
    "requirements": {"min_rate": 1},
    "bench.impairments": "ideal",
}
STORED = ROOT / "tests/data/0.3/campaign"


def rows(folder="run"):
    return pandas.read_csv(Path(folder, "campaign.csv"))


@pytest.fixture
def moves(monkeypatch):
    made, place_probe = [], SimBench.place_probe
    monkeypatch.setattr(SimBench, "place_probe", lambda *a: made.append(a[1:]) or place_probe(*a))
    return made


def test_each_point_and_repeat_is_a_row_and_the_probe_goes_round_once(config, simulators, moves):
    config(SMALL)
    ran = tris(
        "campaign --vary scene.target.min_gain=-10dBm,-55dBm --vary design.method=optimal,mrt "
        "--repeats 2 --out run --json"
    )
    assert ran.code == 0, ran.err
    table = rows()
    assert list(
        zip(table["scene.target.min_gain"], table["design.method"], table.status, strict=True)
    )[::2] == [
        (-10, "optimal", "infeasible"),
        (-10, "mrt", "missed"),
        (-55, "optimal", "met"),
        (-55, "mrt", "met"),
    ]
    assert table["repeat"].tolist() == [1, 2] * 4
    assert len(moves) == ran.json["effort"]["moves"] == 4 and len(set(moves)) == 2
    journal = open_run("run").run.journal
    assert sum(line["kind"] == "place" for line in journal) == ran.json["effort"]["readings"] == 12
    assert_safe(simulators[0])

    met = table[table.status == "met"]
    # The ideal bench's error against the model is in docs/benchmarks.md.
    error_db = abs(met.target_gain_dbm - met.target_gain_dbm_predicted)
    assert all(error_db < 0.05 + SIGMAS * met.target_gain_dbm_sigma)
    assert met.energy_efficiency.tolist() == pytest.approx(met.sum_rate / met.consumed_power_w)
    assert met.energy_efficiency.is_unique

    with xarray.open_dataset("run/campaign.nc") as dataset:
        assert dataset["scene.target.min_gain"].units == "dBm"
        assert dataset.energy_efficiency.units == "bit/J/Hz"
        point = dataset.sel({"scene.target.min_gain": -55, "design.method": "mrt", "repeat": 2})
        assert point.energy_efficiency == pytest.approx(table.energy_efficiency.iloc[-1])
        assert point.status == "met"


def test_a_dry_run_sizes_a_surface_and_touches_no_device(config, simulators):
    config(SMALL | {"scene.users": places(-25, distance="20 m"), "scene.target": None})
    config_changes = {"requirements.min_target_gain": None, "feed.distance": "20 m"}
    with Lab("lab.yaml", overrides=config_changes | {"scene.noise": "-120 dBm"}) as lab:
        found = lab.campaign(
            {"surface.grid": "2x2,4x4", "surface.loss": ["1 dB", "4 dB"], "feed.max_power": "9dBm"},
            dry_run=True,
        )
    table = found.to_dataframe()
    assert not simulators and set(table.status) == {"predicted"}
    assert "energy_efficiency" not in table and "prediction" in found.notices()[0]
    # In the far field the gain grows with the square of the number of units.
    gain_db = table.user_1_sinr_db_predicted - table.feed_power_dbm_predicted
    assert (gain_db - gain_db[0]).tolist() == pytest.approx([0, -3, 12.04, 9.04], abs=0.3)


def test_the_simulator_builds_each_surface_and_draws_fresh_noise(config, simulators):
    config(QUICK | {"scene.noise": "-60 dBm"})
    with Lab("lab.yaml") as lab:
        table = lab.campaign({"surface.loss": "1dB,4dB"}, repeats=2).to_dataframe()
    assert table.user_1_sinr_db.is_unique
    error_db = abs(table.user_1_sinr_db - table.user_1_sinr_db_predicted)
    assert all(error_db < 0.03 + SIGMAS * table.user_1_sinr_db_sigma)
    for simulator in simulators:
        assert_safe(simulator)


def test_drift_is_no_trend_and_is_reported(config, simulators):
    def warm_up(simulator):
        errors = simulator.radio_errors
        errors.gain_error = lambda gain_db: 10 ** (0.01 * simulator.captures)

    config(QUICK)
    simulators.prepare = warm_up
    with Lab("lab.yaml") as lab:
        found = lab.campaign({"requirements.min_rate": "0.1:0.6:0.1"}, repeats=2)
    table = found.to_dataframe()
    assert np.ptp(table.user_1_sinr_db[table["repeat"] == 1]) > 0.45
    # A capture that sets the gain may fall on one point, and moves its mean by 0.05 dB.
    assert np.ptp(table.user_1_sinr_db_mean) < 0.15
    assert any("drifted by +" in warning for warning in found.warnings)


@pytest.mark.slow
def test_a_sector_is_judged_as_a_deployment_judges_it(config, moves):
    avoid = {"azimuth": "60 deg", "to_azimuth": "62 deg", "distance": "2 m", "max_power": "-60 dBm"}
    config(SMALL | {"scene.target": None, "scene.avoid": [avoid], "requirements": {"min_rate": 1}})
    with Lab("lab.yaml") as lab:
        table = lab.campaign({"requirements.min_rate": [1, 2]}).to_dataframe()
        assert len(moves) == len(set(moves))
        deployment = lab.deploy()
    assert table.status[0] == deployment.verdict
    sigma_db = np.sqrt(2) * deployment.uncertainty.sector_worst_db["avoid 1"]
    worst_dbm = deployment.measured.sector_worst_dbm["avoid 1"]
    assert table.avoid_1_worst_dbm[0] == pytest.approx(worst_dbm, abs=SIGMAS * sigma_db)


def test_a_person_is_asked_once_for_each_place_with_the_feed_off(serve):
    simulator = serve(QUICK, turntable=None, supply=False, **NO_PLUTO)
    asked = []

    def carry(request):
        assert simulator.feed_power_w == 0
        asked.append(request)
        simulator.place_probe(np.radians(float(request.split("azimuth ")[1].split()[0])), 0, 6)

    with Lab("lab.yaml", overrides={"bench.probe.prompt": True}, ask=carry) as lab:
        found = lab.campaign(
            {"feed.max_power": "-3dBm,0dBm", "scene.users.0.azimuth": "10deg,20deg"}
        )
        for key, value in {"feed.distance": "40cm", "bench.feed.path_gain": "-9dB"}.items():
            with pytest.raises(InputError, match="a campaign cannot change that"):
                lab.campaign({key: value})
    table = found.to_dataframe()
    assert len(asked) == 2 and set(table.status) == {"met"}
    assert table.energy_efficiency.isna().all() and "No supply was read" in found.warnings[-1]
    assert table.energy_efficiency_with_modelled_power.notna().all()
    assert_safe(simulator)
    assert "has not been built" in tris("deploy --set surface.bits=1").err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary feed.max_power=0dBm,1dBm", "1 dBm is above the 0 dBm of lab.yaml"),
        ("--set feed.max_power=9dBm --vary requirements.min_rate=1,2", "9 dBm is above the 0 dBm"),
        ("--vary 'feed={distance: 1m, gain: 9dBi, max_power: 1W}'", "30 dBm is above the 0 dBm"),
        ("--vary feed.max_pwr=0dBm", "Did you mean 'max_power'"),
        ("--vary scene.users.0.azimuth=0deg,95deg", "at scene.users.0.azimuth = 95 deg"),
        ("--vary a=1:100:1 --vary b=1:100:1 --repeats 2", "20,000 rows, and the limit is 10,000"),
        ("--repeats 0", "from 1 up"),
    ],
)
def test_a_campaign_that_may_not_run_is_refused_at_once(config, simulators, options, message):
    config(QUICK)
    ran = tris(["campaign", *shlex.split(options), "--out", "run"])
    assert ran.code == 2 and message in ran.err
    assert not simulators and not Path("run").exists()


@pytest.mark.parametrize("steps", [1, 4, 7])
def test_a_resumed_campaign_has_every_row_once(config, monkeypatch, steps):
    config(QUICK)
    recorded = stop_after(monkeypatch, steps)
    assert tris("campaign --vary feed.max_power=-3dBm,-2dBm,0dBm --repeats 2 --out run").code == 130
    unfinished = open_run("run")
    assert unfinished.progress().share_done < 1
    assert interactive_figure(next(unfinished.charts()))["plots"]
    assert "another --repeats" in tris("campaign --repeats 3 --resume run").err
    assert tris("campaign --resume run").code == 0
    assert len(recorded) == len(set(recorded)) == 3 + 6 + 6
    assert rows().status.tolist() == ["met"] * 6 and rows().user_1_sinr_db.is_unique


@pytest.mark.slow
def test_a_killed_campaign_has_every_row_once(config):
    config(QUICK)
    command = [*TRIS_HW, "campaign", "--vary", "feed.max_power=-9dBm:0dBm:1dB", "--repeats", "4"]
    journal, deadline_s = Path("run/journal.jsonl"), time.monotonic() + 300
    with subprocess.Popen([*command, "--out", "run"], stderr=subprocess.DEVNULL) as process:
        while not (journal.exists() and journal.read_text().count('"row"') > 12):
            assert process.poll() is None and time.monotonic() < deadline_s
            time.sleep(0.02)
        process.kill()
    assert manifest("run")["status"] == "running"
    assert tris("campaign --resume run").code == 0
    keys = [json.loads(line)["key"] for line in journal.read_text().splitlines()]
    assert len(keys) == len(set(keys))
    assert rows().status.tolist() == ["met"] * 40 and rows().user_1_sinr_db.is_unique


@pytest.mark.slow
def test_an_indoor_benchs_truth_lies_within_the_stated_uncertainty():
    for name, ratios in errors_over_half_widths("indoor", seed=7, repeats=2).items():
        assert np.abs(ratios).max() < SIGMAS / 1.96, name


@pytest.mark.slow
def test_the_example_runs(config, capsys):
    config()
    assert tris("init --campaign").code == 0
    runpy.run_path("paper_campaigns.py")["main"](["lab.yaml", "units", "--dry-run"])
    table = rows("runs/paper/predicted/units")
    best = table[table["design.method"] == "optimal"].energy_efficiency_predicted
    assert best.notna().all() and best.is_monotonic_increasing


def test_a_stored_campaign_opens_and_goes_on(config):
    finished = open_run(STORED / "finished")
    stored, table = rows(STORED / "finished"), finished.to_dataframe()
    assert finished.statuses == {"infeasible": 2, "met": 4} and astuple(finished.effort)[:3] == (
        3,
        1,
        2,
    )
    for name in ("energy_efficiency", "energy_efficiency_ci95_high", "user_1_sinr_db_sigma"):
        assert table[name].tolist() == pytest.approx(stored[name].tolist(), nan_ok=True)
    with xarray.open_dataset(STORED / "finished/campaign.nc") as dataset:
        assert dict(dataset.sizes) == {"feed.max_power": 3, "repeat": 2}
    shutil.copytree(STORED / "unfinished", "run")
    with Lab(STORED / "lab.yaml") as lab:
        assert lab.campaign(out="run", resume=True).statuses == finished.statuses
