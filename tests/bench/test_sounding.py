"""One place's sounding, without the workflow round it."""

from contextlib import closing

import numpy as np
import pytest

from tris_hw.bench.bench import Bench
from tris_hw.bench.sounding import codes_for, sound
from tris_hw.config.lab import load_config
from tris_hw.dsp.sounding import aligning_phase


def test_one_set_is_one_capture_and_gives_the_transfer_with_its_variance(config, simulators):
    loaded, heard = load_config(config({"bench.impairments": "uncalibrated"})), []
    setup = loaded.setup
    codes = codes_for(setup, setup.board.transmissions(setup.carrier_hz), np.ones(64))
    with closing(Bench(loaded, None)) as bench, bench.transmitting(codes.first_frame, 1e-3):
        found = sound(bench, codes, most_sets=1, on_frame=heard.append)
    true = simulators[0].true_transfer(*simulators[0].probe)
    error = np.linalg.norm(found.transfer * aligning_phase(found.transfer, true) - true)
    assert found.frames == len(heard) == 1
    assert error < 0.03 * np.linalg.norm(true)
    assert error == pytest.approx(np.sqrt(found.variance.sum()), rel=0.25)
