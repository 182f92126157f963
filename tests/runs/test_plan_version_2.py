"""A calibrated and refined plan as release 0.2 saved it. Every release opens it."""

import numpy as np
import pytest

from tests.labs import ROOT
from tris_hw import InputError, Lab

SAVED = ROOT / "tests/data/0.2/plans/refined.npz"


@pytest.fixture
def lab():
    with Lab(ROOT / "tests/data/v1/runs/lab.yaml") as opened:
        yield opened


def test_it_predicts_what_it_did_when_it_was_saved(lab):
    plan = lab.load_plan(SAVED)
    (warning,) = plan.warnings
    assert plan.origin == "refinement" and "refined on the simulator" in warning
    assert plan.predicted.target_gain_dbm == pytest.approx(-57.893, abs=1e-3)
    assert plan.predicted.user_sinr_db == pytest.approx([16.954, 16.923], abs=0.02)


@pytest.mark.parametrize(
    ("changes", "told"),
    [({"plan_version": 4}, "Upgrade tris-hw"), ({"made_for": "{"}, "is damaged")],
)
def test_a_later_or_a_damaged_plan_is_refused(lab, tmp_path, changes, told):
    with np.load(SAVED) as arrays:
        np.savez(tmp_path / "other.npz", **dict(arrays) | changes)
    with pytest.raises(InputError, match=told):
        lab.load_plan(tmp_path / "other.npz")
