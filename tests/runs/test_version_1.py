"""Run folders as release 0.1 wrote them, less their IQ and pictures. Every release opens them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.labs import ROOT, tris
from tris_hw import Lab, compare, open_run
from tris_hw.config.lab import load_config
from tris_hw.workflows.stored import load_calibration


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/data/v1/runs", tmp_path / "runs"))


@pytest.mark.parametrize(
    ("folder", "shown"),
    [
        ("deploy", "<td>-57.25 +/- "),
        ("calibration", "<td>stuck units</td><td>1</td>"),
        ("link", "<td>0 of 64</td>"),
        ("sweep", "<td>harmonic -1</td>"),
        ("unfinished-sweep", "This run was interrupted"),
    ],
)
def test_its_report_is_rebuilt(folder, shown):
    assert tris(f"report {folder}").code == 0
    assert shown in Path(folder, "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("folder", ["deploy", "calibration", "link", "sweep", "unfinished-sweep"])
def test_it_opens_as_a_result(folder):
    result = open_run(folder)
    assert len(result.to_dataframe())
    assert result.plot().axes
    if Path(folder, "result.json").exists():
        assert_within(json.loads(Path(folder, "result.json").read_text()), result.summary)


def assert_within(stored, opened):
    for key, value in stored.items():
        if isinstance(value, dict):
            assert_within(value, opened[key])
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            for pair in zip(value, opened[key], strict=True):
                assert_within(*pair)
        elif key != "run_dir":
            assert opened[key] == value, key


@pytest.mark.parametrize("folder", ["deploy", "sweep", "link"])
def test_its_design_is_played_again(folder):
    with Lab.open("lab.yaml") as lab:
        weights = lab.load_plan(folder).weights
    assert weights == pytest.approx(np.load(f"{folder}/plan.npz")["weights"], abs=1e-4)


def test_it_is_compared_with_a_new_run_without_false_differences(no_reports):
    with Lab.open("lab.yaml") as lab:
        new = lab.deploy(plan=lab.load_plan("deploy"))
    settings = compare("deploy", new).settings
    assert [text.split(", ")[1] for text in settings.pop("devices.controller")] == [
        "protocol 1",
        "protocol 2",
    ]
    assert not [key for key in settings if key != "calibration"]


def test_its_calibration_reads_the_same_and_serves_a_deploy(no_reports):
    calibration = load_calibration(Path("calibration"), load_config("lab.yaml").setup)
    assert calibration.transfers[0, 0] == pytest.approx(-2.0255845e-4 - 5.0946229e-4j)
    assert calibration.radii == pytest.approx([6.17314085e-5, 6.14973678e-5, 6.49914643e-5])
    with Lab.open("lab.yaml") as lab:
        assert lab.deploy(calibration="calibration").requirements_met


def test_its_unfinished_sweep_resumes(no_reports):
    with Lab.open("lab.yaml") as lab:
        assert lab.resume_pattern("unfinished-sweep").azimuth_deg.tolist() == [-20, 0, 20, 40]
