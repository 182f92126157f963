"""The workflows on the simulator, within a Mega's memory and slot rate."""

import pytest

from tests.labs import tris

pytestmark = pytest.mark.usefixtures("no_reports")


def on_a_mega(slots, frequency):
    modulation = {"slots": slots, "frequency": frequency}
    return {"surface.map": "tris-8x8-1bit-mega", "scene.noise": "-80 dBm", "modulation": modulation}


@pytest.mark.parametrize(
    ("command", "refused", "advice", "advised"),
    [
        ("deploy", (16, "50 kHz"), "divide it by 20 or more", (16, "2.5 kHz")),
        ("measure link", (16, "2.5 kHz"), "modulation.slots to 9 or less", (9, "2.5 kHz")),
    ],
)
def test_what_does_not_fit_says_what_to_change(config, command, refused, advice, advised):
    config(on_a_mega(*refused))
    ran = tris(command)
    assert ran.code == 2 and advice in ran.err
    config(on_a_mega(*advised))
    assert tris(command).code == 0


def test_the_simulated_controller_divides_the_megas_clock(config):
    config(on_a_mega(7, "5 kHz"))
    assert tris("deploy --json").json["slot_rate_hz"] == pytest.approx(16e6 / 457, rel=1e-9)
