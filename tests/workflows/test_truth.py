"""Reported levels against the simulator's field in watts, with none of the toolkit's arithmetic.

A measurement agrees with its prediction even where a fault is common to both. The field does not.
"""

import numpy as np
import pytest

from tests.labs import places, tris
from tests.noise import SIGMAS
from tris_hw import Lab

pytestmark = pytest.mark.usefixtures("no_reports")

# The fourth stream's pilot is two lines out, where holding the symbols takes 0.9 dB from it.
FOUR_USERS = {
    "bench.impairments": "ideal",
    "scene.users": places(-50, -20, 30, 55),
    "requirements.min_target_gain": "-52 dBm",
}
PILOTS = [0, 1, -1, 2]


def true_streams_dbm(simulator, azimuth_deg):
    symbols = simulator.true_field(np.radians(azimuth_deg), 0.0, 6.0).symbols()
    powers_w = 1e-3 * np.abs(np.fft.fft(symbols, norm="forward")[PILOTS]) ** 2
    return 30 + 10 * np.log10(powers_w)


def test_deploy_and_a_sweep_report_the_true_levels(config, simulators):
    with Lab(config(FOUR_USERS)) as lab:
        found = lab.deploy()
        assert (found.feed_power_dbm, len(found.streams)) == (pytest.approx(0, abs=1e-3), 4)
        own_dbm = [
            true_streams_dbm(simulators[0], az)[k] for k, az in enumerate([-50, -20, 30, 55])
        ]
        target_dbm = 10 * np.log10(np.sum(10 ** (true_streams_dbm(simulators[0], 5) / 10)))
        angles = np.arange(45, 65, 0.25)
        lobe_dbm = np.array([true_streams_dbm(simulators[0], az)[3] for az in angles])
        swept = lab.measure_pattern(range(45, 66, 5))
    noise_db = SIGMAS * found.uncertainty.target_gain_db
    for figures, target_db in ((found.predicted, 0.1), (found.measured, max(0.1, noise_db))):
        assert figures.user_sinr_db == pytest.approx(np.add(own_dbm, 70), abs=0.1)
        assert figures.target_gain_dbm == pytest.approx(target_dbm, abs=target_db)
    assert swept.measured_db["user 4"][2] == pytest.approx(own_dbm[3], abs=0.15)
    for figures in swept.summary["traces"]["user 4"].values():
        assert figures["peak_db"] == pytest.approx(lobe_dbm.max(), abs=0.15)
        assert figures["peak_deg"] == pytest.approx(angles[lobe_dbm.argmax()], abs=1)


@pytest.mark.parametrize(("error_db", "word"), [(6, "too high"), (-1.5, "too low"), (0.6, None)])
def test_a_level_far_from_its_prediction_is_named_either_way(config, simulators, error_db, word):
    def misstate_offset(simulator):
        simulator.power_offset_db += error_db

    config({"requirements.tolerance": "3 dB"})
    simulators.prepare = misstate_offset
    deployed, swept = (
        tris(f"{command} --json").json for command in ("deploy", "measure pattern --azimuth -25")
    )
    assert deployed["requirements_met"]
    if word is None:
        assert deployed["warnings"] == swept["warnings"] == []
        return
    (warning,) = deployed["warnings"]
    for figure in ("target gain", "user 1 SINR", "user 2 SINR"):
        assert f"{figure} is " in warning
    assert warning.count(word) == 3
    assert "power_offset" in warning
    assert word in swept["warnings"][0]


@pytest.mark.parametrize(("carrier", "warned"), [("3.5 GHz", False), ("28 GHz", True)])
def test_doctor_warns_of_grating_lobes(config, carrier, warned):
    config({"carrier": carrier, "requirements.min_target_gain": "-60 dBm"})
    assert ("grating lobe" in tris("doctor").out) == warned


def test_a_grating_lobe_is_where_doctor_says(config):
    # One wavelength apart: sin(-25 deg) + 1 = sin(35.3 deg).
    config(
        {"carrier": "7 GHz", "scene.users": places(-25), "scene.target": None, "requirements": {}}
    )
    assert "grating lobe at azimuth 35 deg, elevation 0 deg" in tris("doctor").out
    lobe, between = Lab("lab.yaml").plan().predict([35.3, 5])["total"]
    assert lobe > between + 10
