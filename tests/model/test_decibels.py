import numpy as np
import pytest

from tris_hw.model.decibels import from_db, from_dbm, to_db, to_dbm
from tris_hw.model.levels import levels_dbm


@pytest.mark.parametrize(("watts", "dbm"), [(1e-3, 0), (1, 30), (2e-9, -56.9897000434)])
def test_watts_and_dbm(watts, dbm):
    assert [to_dbm(watts), *levels_dbm(np.array([watts]))] == pytest.approx([dbm] * 2, abs=1e-9)
    assert from_dbm(dbm) == pytest.approx(watts, rel=1e-9, abs=0)
    assert to_db(watts) == pytest.approx(dbm - 30, abs=1e-9)
    assert from_db(dbm - 30) == pytest.approx(watts, rel=1e-9, abs=0)


def test_no_power_has_a_level_that_json_can_hold():
    assert [to_db(0), to_dbm(-1e-12), *levels_dbm(np.zeros(1))] == [-300] * 3
