"""Results as users hold them: printed, plotted, opened again and compared."""

import json
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest

import tris_hw
from tests.labs import places, tris
from tris_hw import DeviceError, InputError, Lab, open_run

pytestmark = pytest.mark.usefixtures("no_reports")

SMALL = {"surface.map": "tris-4x4-1bit", "requirements.min_target_gain": "-60 dBm"}
RUNS = {
    "deploy": lambda lab: lab.deploy(),
    "calibrate": lambda lab: lab.calibrate(),
    "pattern": lambda lab: lab.measure_pattern([-25, 5], harmonics=[0]),
    "link": lambda lab: lab.measure_link(symbols=32),
    "units": lambda lab: lab.measure_units(),
    "compile": lambda lab: lab.compile(formats=["csv"]),
}


@pytest.mark.parametrize("command", RUNS)
def test_a_result_is_brief_and_opens_again_the_same(config, command):
    with Lab(config(SMALL)) as lab:
        result = RUNS[command](lab)
    opened = open_run(result.run_dir)
    assert type(opened) is type(result)
    assert (
        opened.summary == result.summary == json.loads((result.run_dir / "result.json").read_text())
    )
    assert repr(opened) == repr(result)
    assert len(repr(result)) < 120
    assert len(result.to_dataframe())
    assert opened.to_dataframe().equals(result.to_dataframe())
    page = opened._repr_html_()
    assert "<table>" in page
    assert "image/png" in page
    assert ("Simulated" in page) == (command != "compile")


def test_the_results_that_were_dicts_still_are(config):
    with Lab(config(SMALL)) as lab:
        reference = lab.measure_reference(1e-8)
    assert reference["power_offset_db"] == reference.power_offset_db
    assert json.loads(json.dumps(reference)) == reference == open_run(reference.run_dir)
    with pytest.raises(InputError, match="nothing to plot"):
        reference.plot()


def test_a_plans_picture_holds_its_prediction(config):
    plan = Lab(config()).plan()
    line = plan.plot().axes[0].lines[0]
    assert line.get_ydata() == pytest.approx(plan.predict(line.get_xdata())["user 1"])
    image = plan.plot_2d("user 2").axes[0].images[0].get_array()
    angles = np.linspace(-80, 80, len(image))
    assert image.data == pytest.approx(plan.predict(angles, angles[:, None])["user 2"])
    assert plan.to_dataframe()["total_predicted_dbm"][2] == pytest.approx(-44.96, abs=0.05)
    assert len(repr(plan)) < 120
    assert "Every figure here is a prediction" in plan._repr_html_()


def test_an_unfinished_run_and_one_of_optimize_open_too(config):
    def fail(what, done, total):
        if (what, done) == ("Sweeping", 2):
            raise DeviceError("the cable came off")

    with pytest.raises(DeviceError), Lab(config(SMALL), progress=fail) as lab:
        lab.measure_pattern(out="run")
    run = open_run("run")
    assert (run.status, run.error) == ("failed", "the cable came off")
    assert run.to_dataframe()["azimuth_deg"].tolist() == [-60, -58]
    printed = tris("optimize --out best --json").json
    assert open_run("best").summary == printed


def test_the_default_sweep_finds_the_nulls_at_the_users(config, monkeypatch):
    monkeypatch.setattr("tris_hw.measurements.sweeps._USUAL_AZIMUTHS_DEG", range(-60, 61, 30))
    with Lab(config()) as lab:
        plan = lab.plan()
        swept = lab.measure_pattern(plan=plan)
    assert {-25, 5, 35} <= set(swept.azimuth_deg)
    peak_dbm = plan.predict(np.arange(-30, -20, 0.01))["user 1"].max()
    null_db = plan.predict(35)["user 1"] - peak_dbm
    assert null_db < -50
    assert swept.traces["user 1"].predicted.null_depth_db == pytest.approx(null_db, abs=0.01)


@pytest.mark.parametrize(("bench", "lost"), [("ideal", True), ("uncalibrated", False)])
def test_a_null_in_the_noise_is_said_to_be_unknown(config, bench, lost):
    config({"bench.impairments": bench})
    assert ("is in the noise" in tris("measure pattern --azimuth -25,35").out) == lost


def test_a_coarse_sweeps_peak_is_the_beams(config):
    with Lab(config()) as lab:
        plan = lab.plan()
        figures = lab.measure_pattern(range(-40, -9, 10), plan=plan).traces["user 1"]
    true_dbm = plan.predict(np.arange(-40, -10, 0.01))["user 1"].max()
    assert figures.predicted.peak_db == pytest.approx(true_dbm, abs=0.01)
    assert figures.measured.peak_db == pytest.approx(true_dbm, abs=0.35)


def test_an_elevation_cut_peaks_at_a_raised_user(config):
    user = {"azimuth": "-25 deg", "elevation": "15 deg", "distance": "6 m"}
    config({"scene.users": [user, *places(35)], "feed.elevation": "-20 deg"})
    ran = tris("measure pattern --azimuth -25 --elevation 0:30:5 --out run --json")
    assert ran.json["traces"]["user 1"]["measured"]["peak_deg"] == pytest.approx(15, abs=1.5)
    swept = open_run("run")
    assert swept.to_dataframe()["elevation_deg"].tolist() == list(range(0, 31, 5))
    assert swept.measured_db["user 1"][3] == pytest.approx(
        swept.predicted_dbm["user 1"][3], abs=0.2
    )
    assert "not both" in tris("measure pattern --azimuth 0,1 --elevation 0,1").err


def test_a_comparison_lists_what_differs_and_overlays_the_patterns(config):
    config(SMALL)
    tris("measure pattern --azimuth -25,5 --out a")
    changes = "--set scene.users.1.azimuth=40deg --set feed.gain=10dBi"
    tris(f"measure pattern --azimuth -25,5 --out b {changes}")
    ran = tris("compare a b --out both --json")
    assert ran.json["settings"] == {
        "feed.gain": ["12 dB", "10 dB"],
        "scene.users.1.azimuth": ["35 deg", "40 deg"],
    }
    dots = [line for line in open_run("both").plot().axes[0].lines if line.get_marker() == "o"]
    for line, run in zip(dots, "ab", strict=True):
        assert line.get_ydata() == pytest.approx(open_run(run).measured_db["user 1"])
    assert "two runs or more" in tris("compare a").err
    with pytest.raises(InputError, match="named twice"):
        tris_hw.compare("a", "a")


def test_init_writes_the_example_script(config):
    assert tris("init --script").code == 0
    assert "lab.calibrate()" in Path("measure_beam.py").read_text()
    assert "exists already" in tris("init --script").err


@pytest.mark.slow
def test_the_example_notebook_runs(config, tmp_path, monkeypatch):
    config()
    assert tris("init --notebook").code == 0
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read("own_beams.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    shown = [
        out["data"] for cell in notebook.cells for out in cell.get("outputs", []) if "data" in out
    ]
    assert any("image/png" in data for data in shown)
    comparison = next(data for data in shown if data["text/plain"].startswith("<Comparison"))
    assert "<td>beams from</td><td>given beams</td><td>optimiser</td>" in comparison["text/html"]
