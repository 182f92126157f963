"""Run folders as release 0.1 wrote them, less their IQ and pictures. Every release opens them."""

import shutil
from pathlib import Path

import pytest

from tests.labs import ROOT, tris
from tris_hw import Lab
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


def test_its_calibration_reads_the_same_and_serves_a_deploy(no_reports):
    calibration = load_calibration(Path("calibration"), load_config("lab.yaml").setup)
    assert calibration.transfers[0, 0] == pytest.approx(-2.0255845e-4 - 5.0946229e-4j)
    assert calibration.radii == pytest.approx([6.17314085e-5, 6.14973678e-5, 6.49914643e-5])
    with Lab.open("lab.yaml") as lab:
        assert lab.deploy(calibration="calibration").requirements_met


def test_its_unfinished_sweep_resumes(no_reports):
    with Lab.open("lab.yaml") as lab:
        assert lab.resume_pattern("unfinished-sweep").azimuth_deg.tolist() == [-20, 0, 20, 40]
