"""Run folders with typed, keyed journals and a status, less their IQ and pictures."""

import shutil

import pytest

from tests.labs import ROOT
from tris_hw import Lab, open_run
from tris_hw.measurements.places import PlaceEntry
from tris_hw.measurements.sectors import SectorEntry


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(ROOT / "tests/data/0.3/runs", tmp_path / "runs"))


def test_a_deployment_with_a_measured_mask_opens():
    found = open_run("mask")
    assert (found.verdict, found.unconfirmed) == ("met", [])
    places, directions = (kind.among(found.run.journal) for kind in (PlaceEntry, SectorEntry))
    assert [entry.place for entry in places] == ["user 1", "target", "avoid 1"]
    worst_dbm = max(entry.powers.level_dbm() for entry in directions)
    assert found.measured.sector_worst_dbm == {"avoid 1": pytest.approx(worst_dbm)}


def test_an_unfinished_calibration_resumes(no_reports):
    told = []
    with Lab("lab.yaml", progress=lambda *step: told.append(step)) as lab:
        found = lab.calibrate(out="unfinished-calibration", resume=True)
    assert [done for _, done, _ in told] == [1, 2]
    assert [place.name for place in found.place_radii] == ["user 1", "target", "avoid 1"]
