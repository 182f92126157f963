"""Sectors and masks are confirmed by measuring across them, against the simulator's own field."""

import numpy as np
import pytest

from tests.labs import NO_PLUTO, places, tris
from tests.workflows.test_runner import SMALL
from tests.workflows.test_targets import true_dbm
from tris_hw import Lab

pytestmark = pytest.mark.usefixtures("no_reports")


def mask(max_power, distance="6 m"):
    place = places(-65, distance=distance)[0]
    return {"scene.avoid": [place | {"to_azimuth": "-45 deg", "max_power": max_power}]}


@pytest.mark.parametrize(
    ("preset", "ceiling_dbm", "met"), [("ideal", -76, True), ("indoor", -76, False)]
)
def test_a_mask_is_judged_by_its_worst_measured_direction(
    config, simulators, preset, ceiling_dbm, met
):
    changes = {"bench.impairments": preset, "requirements.min_target_gain": "-52 dBm"}
    with Lab(config(mask(f"{ceiling_dbm} dBm") | changes)) as lab:
        found = lab.deploy()
        worst_dbm = true_dbm(simulators[0], found.plan, np.linspace(-65, -45, 81), [0]).max()
    assert (worst_dbm < ceiling_dbm + found.required.tolerance_db) == met
    assert found.predicted.sector_worst_dbm["avoid 1"] < ceiling_dbm + 0.1
    assert any("avoid 1 power across its sector" in text for text in found.missed) != met
    allowed_db = 4 * found.uncertainty.sector_worst_db["avoid 1"] + 0.05  # and the truth's grid
    assert found.measured.sector_worst_dbm["avoid 1"] == pytest.approx(worst_dbm, abs=allowed_db)


def test_a_sector_that_the_probe_cannot_cross_is_not_confirmed(serve):
    changes = {"scene.target.uncertainty": "3 deg", "scene.users": places(-25, distance="2 m")}
    serve(SMALL | changes, **NO_PLUTO)  # a turntable gives no other elevation
    ran = tris("deploy --json")
    assert (ran.code, ran.json["requirements_met"]) == (0, None)
    assert ran.json["unconfirmed"] == ["target gain across its sector"]
    assert ran.json["measured"]["sector_worst_dbm"] == {}
    assert "target was not measured across its whole sector" in ran.json["warnings"][0]
