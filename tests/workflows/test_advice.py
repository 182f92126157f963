"""A message's advice can be followed, helps when it is, and is not a step already taken."""

import re

import numpy as np
import pytest

from tests.labs import ROOT, STATIC_BOARD
from tests.planning.setups import SCENE, setup_with
from tris_hw import Infeasible, InputError, Lab
from tris_hw.model.capabilities import Capabilities
from tris_hw.planning.channels import Channels
from tris_hw.planning.performance import performance
from tris_hw.planning.verdict import disagreements, level_disagreements

pytestmark = pytest.mark.usefixtures("no_reports")

STORED = ROOT / "tests/data/v1/runs"
POWERS_W = np.array([[200.0, 0], [0, 200], [10, 10], [10, 10], [0, 0]])


def warnings(predicted_w, measured_w, channels=None, refined=False):
    figures = (performance(SCENE, powers_w, None) for powers_w in (predicted_w, measured_w))
    return disagreements(channels or Channels(setup_with()), *figures, refined)


@pytest.mark.parametrize("refined", [False, True])
@pytest.mark.parametrize("calibrated", [False, True])
def test_a_step_that_was_taken_is_not_advised(calibrated, refined):
    channels = Lab(STORED / "lab.yaml").plan(calibration=STORED / "calibration").channels
    channels = Channels(setup_with(), channels.measured if calibrated else None)
    (warning,) = warnings(POWERS_W, 2 * POWERS_W, channels, refined)
    assert ("'tris-hw calibrate'" in warning) == (not calibrated)
    assert ("--refine 3" in warning) == (not refined)


def test_a_static_board_is_not_told_to_refine(config):
    channels = Lab(config(STATIC_BOARD)).plan().channels
    (warning,) = level_disagreements(channels, {"total": (-40.0, -45.0)})
    assert warning.endswith("deploy with --search.")


def test_levels_far_under_the_noise_are_not_compared():
    silent, faint = POWERS_W * [[0], [1], [0], [1], [1]], POWERS_W * [[1e-6], [1], [1e-4], [1], [1]]
    assert warnings(silent, faint) == warnings(faint, silent) == []
    assert level_disagreements(Channels(setup_with()), {"user 1": (-300.0, 10.0)}) == []
    # An SINR of 20 dB that is lost is still reported, down to -10 dB.
    assert "user 1 SINR is over 30.0 dB too low" in warnings(POWERS_W, silent)[0]


def test_a_user_without_a_stream_is_named_and_the_bench_is_not_blamed(config):
    with Lab(config()) as lab:
        beams = lab.plan().beams
        beams[:, 0] = 0
        deployment = lab.deploy(plan=lab.plan(beams=beams))
    assert deployment.warnings == ["user 1 has no stream: its beam is zero."]
    assert deployment.requirements_met is False


def test_each_number_advised_for_a_full_memory_is_allowed_and_is_the_limit():
    rng, advised = np.random.default_rng(2), set()
    for _ in range(300):
        memory, slots, payload = (
            int(2 ** rng.uniform(*span)) for span in [(7, 13), (2, 6), (4, 11)]
        )
        symbols = 32 + payload
        if symbols * slots <= memory:
            continue
        with pytest.raises(InputError) as refused:
            Capabilities(memory, 1e6).require(symbols * slots, 1e5, symbols, payload)
        text = str(refused.value).replace(",", "")
        if found := re.search(r"slots to (\d+)", text):
            assert int(found[1]) >= 4 and 0 <= memory - symbols * int(found[1]) < symbols
            advised.add("slots")
        if found := re.search(r"at most (\d+)", text):
            assert int(found[1]) >= 16 and 0 <= memory - (32 + int(found[1])) * slots < slots
            advised.add("payload")
    assert advised == {"slots", "payload"}


def test_the_payload_that_is_advised_can_be_sent(config):
    with Lab(config()) as lab:
        with pytest.raises(InputError, match="Without streaming, a table holds 480 symbols"):
            lab.measure_link("64qam", symbols=10_000)
        assert lab.measure_link(symbols=480).bit_errors == [0, 0]


def refusal(min_rate):
    lab = Lab(STORED / "lab.yaml", overrides={"requirements.min_rate": min_rate})
    with pytest.raises(Infeasible) as refused:
        lab.plan(calibration=STORED / "calibration")
    return refused.value


def test_the_radii_are_blamed_only_if_an_exact_calibration_would_do():
    hopeless = refusal(20)
    assert "A better calibration would not help" in hopeless.__notes__[0]
    assert "--refine 3" in refusal(1.01 * hopeless.attainable).__notes__[0]
