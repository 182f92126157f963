"""A 28 GHz surface, with emulated instruments behind emulated mixers."""

from pathlib import Path

import numpy as np
import pytest

from tests.labs import NO_PLUTO, ROOT, assert_safe, edit_config, places, tris
from tests.sim.benches import needs_libiio
from tris_hw import Lab

pytestmark = pytest.mark.usefixtures("no_reports")

UPPER, LOWER = {"lo": "25 GHz", "side": "upper"}, {"lo": "30.5 GHz", "side": "lower"}
VNA = {"feed": "vna", "receiver": "vna"}


def at_28_ghz(up, down):
    board = ROOT / "firmware_maps/tris-4x4-1bit.yaml"
    edit_config(board, "map.yaml", {"grid.pitch": {"horizontal": "5.35 mm", "vertical": "5.35 mm"}})
    return {
        "carrier": "28 GHz",
        "surface.map": "map.yaml",
        "feed.distance": "3 cm",
        "scene.users": places(-25, distance="40 cm"),
        "scene.target": places(20, distance="40 cm")[0],
        "bench.feed.converter": up | {"gain": "-8.5 dB"},
        "bench.receiver.converter": down | {"gain": "12.3 dB"},
    }


@pytest.mark.parametrize(
    ("instruments", "up", "down"),
    [
        pytest.param({}, LOWER, LOWER, marks=needs_libiio, id="Pluto, lower"),
        pytest.param({}, LOWER, UPPER, marks=[needs_libiio, pytest.mark.slow], id="Pluto, two LOs"),
        pytest.param(NO_PLUTO, UPPER, LOWER, id="generator and analyser"),
        pytest.param(VNA, LOWER, LOWER, id="network analyser"),
    ],
)
def test_the_harmonics_are_read_on_their_own_sides(config, serve, instruments, up, down):
    stepped = {"modulation.stepped": instruments is VNA}
    simulator = serve(at_28_ghz(up, down) | stepped, **instruments)
    with Lab.open("lab.yaml") as lab:
        pattern = lab.measure_pattern([-25], harmonics=[-1, 1])
    below, above = (pattern.predicted_dbm[f"harmonic {order}"] for order in (-1, 1))
    assert above - below > 6  # so that a mirror would show
    for name in ("user 1", "harmonic -1", "harmonic 1"):
        assert pattern.measured_db[name] == pytest.approx(pattern.predicted_dbm[name], abs=0.5)
    assert_safe(simulator)


@needs_libiio
def test_the_lower_side_does_mirror_what_the_radio_gets(config, serve):
    """Told of an upper side with the same IF, the tool takes the -1 harmonic for the +1."""
    told = {"bench.receiver.converter": {"lo": "25.5 GHz", "side": "upper", "gain": "12.3 dB"}}
    serve(at_28_ghz(LOWER, LOWER), afterwards=told)
    with Lab.open("lab.yaml") as lab:
        pattern = lab.measure_pattern([-25], harmonics=[-1, 1])
    mirrored = pattern.predicted_dbm["harmonic 1"]
    assert pattern.measured_db["harmonic -1"] == pytest.approx(mirrored, abs=0.5)


@pytest.mark.parametrize(
    "instruments", [pytest.param({}, marks=needs_libiio), VNA], ids=["Pluto", "network analyser"]
)
def test_a_calibration_through_the_lower_side_keeps_the_sign_of_its_phases(
    config, serve, instruments
):
    changes = at_28_ghz(LOWER, LOWER) | {"bench.impairments": "uncalibrated"}
    simulator = serve(changes | {"scene.users": []}, **instruments)
    with Lab.open("lab.yaml") as lab:
        (found,) = np.load(lab.calibrate().run_dir / "calibration.npz")["transfers"]
    true = simulator.true_transfer(*simulator.probe)
    found = found * np.exp(1j * np.angle(np.vdot(found, true)))
    assert np.linalg.norm(found - true) < 0.03 * np.linalg.norm(true)


@needs_libiio
def test_doctor_holds_the_radio_to_the_if_and_not_the_carrier(config, serve):
    serve(at_28_ghz(UPPER, UPPER))
    assert tris("doctor").code == 0
    ran = tris("doctor --set bench.receiver.converter.lo=18GHz")
    assert ran.code == 2
    assert "bench.receiver.converter: " in ran.out


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"bench.feed.converter.side": "lower"}, "28 GHz, is not on the lower side of an LO at 25"),
        ({"bench.feed.converter.lo": "25 dB"}, "bench.feed.converter.lo: "),
        ({"bench.vna": {}, "bench.feed.converter.gain": None}, "gain"),
        ({"bench.vna": {}, "bench.feed.converter.lo": "24 GHz"}, "both on one LO"),
        ({"bench.vna": {}, "bench.receiver.converter": None}, "a converter on each side"),
        (
            {
                "bench.backend": "hardware",
                "bench.controller.port": "COM4",
                "bench.receiver.uri": "ip:127.0.0.1",
            },
            "more than the -1.50 dBm that the radio puts into the horn",
        ),
    ],
)
def test_converters_that_cannot_work_are_refused(config, changes, told):
    edit_config(config(at_28_ghz(UPPER, UPPER)), "lab.yaml", changes)
    ran = tris("deploy --dry-run")
    assert (ran.code, told in ran.err, Path("runs").exists()) == (2, True, False)
