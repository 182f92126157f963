"""A board with 8 pins and 256 lossy states a unit, through the command line."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.labs import tris
from tests.tma.test_many_states import varactor

STATES = varactor(320)
CODES = np.arange(256) ^ np.arange(256) >> 1  # Gray's, so that no code is its state's index


@pytest.fixture
def lab(config):
    states = "".join(
        f"  - {{name: v{at}, code: {code}, transmission: "
        f"{{gain: {20 * np.log10(abs(value))} dB, phase: {np.angle(value)} rad}}}}\n"
        for at, (code, value) in enumerate(zip(CODES, STATES, strict=True))
    )
    Path("varactor.yaml").write_text(
        "version: 1\nname: varactor\nsafe_state: v0\n"
        "grid: {columns: 8, rows: 8, pitch: {horizontal: 42.8 mm, vertical: 42.8 mm}}\n"
        "wiring: {layout: raster, lanes: 16, bits_per_lane: 32}\n"
        f"limits: {{max_slot_rate: 1 MHz, memory_slots: 1024}}\nstates:\n{states}"
    )
    return lambda changes=None: config({"surface.map": "varactor.yaml", **(changes or {})})


def test_a_deploy_measures_what_it_predicts(lab):
    lab()
    result = tris("deploy --json").json
    predicted, measured = result["predicted"], result["measured"]
    assert result["requirements_met"]
    assert measured["target_gain_dbm"] == pytest.approx(predicted["target_gain_dbm"], abs=0.3)
    assert measured["user_sinr_db"] == pytest.approx(predicted["user_sinr_db"], abs=0.3)


@pytest.mark.slow
def test_an_export_holds_the_code_of_every_state(lab):
    lab()
    assert tris("compile --format csv --out table").code == 0
    levels = pd.read_csv("table/table.csv").filter(like="_bit").to_numpy().reshape(-1, 64, 8)
    with np.load("table/plan.npz") as plan:
        indices = plan["indices"].reshape(-1, 64)
    assert indices.max() > 127
    assert np.array_equal(levels @ 2 ** np.arange(8), CODES[indices])


@pytest.mark.slow
def test_a_calibration_restores_the_rates_and_names_the_pins_it_left_out(lab):
    lab({"bench.impairments": "uncalibrated", "requirements.min_rate": 6})
    warnings = tris("calibrate --out cal --json").json["warnings"]
    assert any(warning.startswith("Pins 0, 1, 2, 3") for warning in warnings)
    assert not tris("deploy --json").json["requirements_met"]
    assert tris("deploy --calibration cal --json").json["requirements_met"]
