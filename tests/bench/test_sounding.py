"""One place's sounding, without the workflow round it."""

from contextlib import closing

import numpy as np
import pytest

from tris_hw.bench.bench import Bench
from tris_hw.bench.sounding import sound
from tris_hw.config.lab import load_config
from tris_hw.dsp.sounding import aligning_phase
from tris_hw.planning.sounding_codes import sounding_codes


def test_one_set_is_one_capture_and_gives_the_transfer_with_its_variance(config, simulators):
    loaded = load_config(config({"bench.impairments": "uncalibrated"}))
    codes = sounding_codes(loaded.setup)
    with closing(Bench(loaded, None)) as bench, bench.transmitting(codes.first_frame, 1e-3):
        fit = sound(bench, codes, most_sets=1)
    transfer, variance = fit.sounding().merged()
    true = simulators[0].true_transfer(*simulators[0].probe)
    error = np.linalg.norm(transfer * aligning_phase(transfer, true) - true)
    assert len(fit.readings) == 1
    assert error < 0.03 * np.linalg.norm(true)
    assert error == pytest.approx(np.sqrt(variance.sum()), rel=0.25)
